//! Rotorwatch's storage: large, immutable data in an object store, and small records in sled.
//!
//! Start with [`Objects`], the object store, which is a local folder or a cloud's bucket.
//! [`History`] keeps a farm's rows and scores there, as Parquet [`Segment`]s. The store's layout
//! is:
//!
//! ```text
//! owners/<service>.json
//! artifacts/<sha-256>
//! history/<farm>/rows/<sequence>_<from>_<until>[_<first sequence>].parquet
//! history/<farm>/scores/<sequence>_<from>_<until>[_<first sequence>].parquet
//! history/<farm>/checkpoints/<time>_<digest>.msgpack.gz
//! ```
//!
//! The registry and the detector each keep their small, changing records in a sled database: see
//! [`Records`]. [`Ownership`] ties such a database to its object store, and [`backup`] copies both.
//!
//! This crate must not know the wire format, or the types of a service's records. It must not
//! acknowledge a write before the write is durable.

pub mod backup;
mod bucket;
mod checkpoints;
mod cloud;
mod compaction;
mod corrected;
mod database;
mod deprecated;
mod disk;
mod errors;
mod history;
mod location;
mod objects;
mod ownership;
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
pub use history::{Frames, History, Query, RowsEnd, SizeLimit, Slice};
pub use location::Location;
pub use objects::{Objects, StoredArtifact, check_artifact, checksum};
pub use ownership::{ForeignStore, Owner, Ownership};
pub use records::{
    Key, Page, PageRequest, RawRecord, Reader, Records, Table, Writer, decode, encode,
};
pub use scores::{chart_of, score_columns, scores_from_frame, scores_to_frame};
pub use segment::Segment;
pub use spool::Spool;
pub use threads::{blocking, compute, compute_inline_if_small};
