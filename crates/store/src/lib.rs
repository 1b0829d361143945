//! What lies where.
//!
//! In object storage:
//!
//! ```text
//! owners/<service>.json
//! artifacts/<sha-256>
//! history/<farm>/rows/<sequence>_<from>_<until>[_<first sequence>].parquet
//! history/<farm>/scores/<sequence>_<from>_<until>[_<first sequence>].parquet
//! history/<farm>/checkpoints/<time>_<digest>.msgpack.gz
//! ```
//!
//! Small records that change, which the registry and the detector each keep, are in sled: see [`Records`].

pub mod backup;
mod bucket;
mod checkpoints;
mod cloud;
mod compaction;
mod corrected;
mod database;
mod disk;
mod history;
mod location;
mod objects;
mod ownership;
mod pages;
mod parquet;
mod records;
mod scores;
mod segment;
mod spool;
#[cfg(test)]
mod tests;
mod threads;
mod upload;
mod variables;

pub use bucket::{Bucket, BucketObject};
pub use checkpoints::{CheckpointName, Checkpoints};
pub use disk::StateFolder;
pub use history::{Frames, History, MostValues, Query, RowsEnd, Slice};
pub use location::Location;
pub use objects::{Objects, StoredArtifact, check_artifact, checksum};
pub use ownership::{ForeignStore, Owner, Ownership};
pub use pages::{Page, PageRequest};
pub use records::{Key, RawRecord, Reader, Records, Table, Writer, decode, encode};
pub use scores::{chart_of, score_columns, scores_from_frame, scores_to_frame};
pub use segment::Segment;
pub use spool::Spool;
pub use threads::{blocking, computing, computing_sized};
