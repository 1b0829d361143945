//! The files of a sled database, and how to reclaim the space that sled wastes in them.
//!
//! sled keeps a large node in a blob file, and tracks obsolete blobs only in memory, so every stop
//! leaks some. It never returns the space of deleted records either. The remedy is to copy the
//! records to a new database.

mod folder;
mod usage;

pub(crate) use self::{folder::DatabaseFolder, usage::Usage};
