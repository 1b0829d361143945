//! What lies where.
//!
//! In object storage:
//!
//! ```text
//! artifacts/<sha-256>
//! history/<farm>/rows/<sequence>_<from>_<until>.parquet
//! history/<farm>/scores/<sequence>_<from>_<until>.parquet
//! ```
//!
//! Small records that change, which the registry and the detector each keep, are in sled: see [`Records`].

mod history;
mod objects;
mod records;
mod scores;
mod segment;

pub use history::{Frames, History, Segment};
pub use objects::{Objects, StoredArtifact, checksum};
pub use records::{Key, Page, PageRequest, Reader, Records, Table, Writer, decode, encode};
pub use scores::{scores_from_frame, scores_to_frame};

/// Runs work that blocks or computes, off the async threads.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> rotorwatch_domain::Result<T> + Send + 'static,
) -> rotorwatch_domain::Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(rotorwatch_domain::Error::internal)?
}
