//! Logbook and status log entries, and the log of their changes that the detector follows.
//!
//! Every change to an event is made in the records. Old status events move to the *archive*, which
//! is a set of chunks in object storage. Each file uses only those below it in this table:
//!
//! | File | Job |
//! |---|---|
//! | `recalling.rs` | Copies back to the records the archived events that a change may touch |
//! | `listing.rs` | Lists events from the records and the archive together |
//! | `archiving.rs` | Moves old events to the archive, and expires the oldest chunks |
//! | `archive.rs` | Loads and caches chunks, and holds each farm's lock |
//! | `editing.rs` | Adds, edits and deletes events for a caller, with the audit entries |
//! | `writer.rs` | Changes events in the records, and reports that to the log of changes |
//! | `change_log.rs` | The log of changes that the detector follows |
//! | `stored.rs` | The tables of the events that are in the records |
//! | `filter.rs` | Which events match a filter, and which belong to the logbook |
//! | `index.rs` | The tables that index the chunks |
//! | `chunk.rs` | A chunk's stored form |

pub(crate) mod archive;
pub(crate) mod archiving;
pub(crate) mod change_log;
mod chunk;
pub(crate) mod editing;
mod filter;
pub(crate) mod index;
pub(crate) mod listing;
pub(crate) mod recalling;
pub(crate) mod stored;
#[cfg(test)]
mod tests;
pub(crate) mod writer;
