//! The tables of the registry's database, with one file for each kind of record.
//!
//! A table is private to its file. A function that takes a `Reader` or a `Writer` runs inside a
//! read or a write that its caller has opened. Events are stored by the `events` module.
//!
//! Inside a write, `get` sees the changes made so far, but `scan` and `page` see the records as
//! they were before the write.

pub(crate) mod audit;
pub(crate) mod channels;
pub(crate) mod corrections;
pub(crate) mod evaluations;
pub(crate) mod farms;
pub(crate) mod feeds;
pub(crate) mod jobs;
pub(crate) mod maintenance;
pub(crate) mod merges;
pub(crate) mod placements;
pub(crate) mod policies;
pub(crate) mod timetables;
pub(crate) mod tokens;
pub(crate) mod triggers;
pub(crate) mod turbines;
pub(crate) mod versions;
