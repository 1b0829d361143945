//! Writing, keeping and restoring backups.
//!
//! A backup is a folder that can be read without sled:
//!
//! ```text
//! backup.json            the format, and the SHA-256 of every other file; written last
//! registry.msgpack       the registry's records: keys and values in turn, as MessagePack binaries
//! detector-<n>.msgpack   the same for each detector shard
//! objects/               as in object storage
//! ```
//!
//! An [`Archive`] is a folder or a bucket's prefix with many backups, each named by its time.

mod archive;
mod archived;
mod folder;
mod manifest;
mod pieces;
mod records_file;

pub(crate) use self::pieces::object_if_present;
pub use self::{
    archive::{Archive, DatedDraft, FinishedBackup},
    archived::ArchivedBackup,
    folder::{Backup, Draft},
    pieces::{Piece, artifacts, records, segments},
};

/// The name of the file with the registry's records.
pub const REGISTRY_FILE: &str = "registry.msgpack";
/// The prefix of the names of the files that are copies of objects.
const OBJECTS_PREFIX: &str = "objects/";

/// The name of the file with the records of one detector shard.
pub fn detector_file(shard: u32) -> String {
    format!("detector-{shard}.msgpack")
}
