//! What lies where.
//!
//! In object storage:
//!
//! ```text
//! artifacts/<sha-256>
//! history/<farm>/rows/<sequence>_<from>_<until>[_<first sequence>].parquet
//! history/<farm>/scores/<sequence>_<from>_<until>[_<first sequence>].parquet
//! history/<farm>/checkpoints/<time>_<digest>.msgpack.gz
//! ```
//!
//! Small records that change, which the registry and the detector each keep, are in sled: see [`Records`].

pub mod backup;
mod checkpoints;
mod compaction;
mod corrected;
mod disk;
mod history;
mod location;
mod objects;
mod pages;
mod parquet;
mod records;
mod scores;
mod segment;
mod spool;

pub use checkpoints::{CheckpointName, Checkpoints};
pub use disk::StateFolder;
pub use history::{Frames, History, Query, RowsEnd};
pub use location::Location;
pub use objects::{Objects, StoredArtifact, checksum};
pub use pages::{Page, PageRequest};
pub use records::{Key, RawRecord, Reader, Records, Table, Writer, decode, encode};
pub use scores::{chart_of, score_columns, scores_from_frame, scores_to_frame};
pub use segment::Segment;
pub use spool::Spool;

/// Runs work that blocks or computes, off the async threads.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> rotorwatch_domain::Result<T> + Send + 'static,
) -> rotorwatch_domain::Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(rotorwatch_domain::Error::internal)?
}
