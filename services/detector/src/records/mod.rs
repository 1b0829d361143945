//! The records in the detector's database: their tables, their types and the rules that keep them
//! consistent.
//!
//! The functions here are synchronous. They work on the `Reader` or `Writer` that they are given,
//! so a caller can combine several of them in one atomic write.

pub(crate) mod alarm_log;
pub(crate) mod alarms;
pub(crate) mod assessments;
pub(crate) mod export;
pub(crate) mod feed;
pub(crate) mod legacy_state;
pub(crate) mod log_expiry;
pub(crate) mod losses;
pub(crate) mod origins;
pub(crate) mod overview;
pub(crate) mod placements;
pub(crate) mod progress;
pub(crate) mod renames;
pub(crate) mod replay_marks;
pub(crate) mod statuses;
pub(crate) mod timeline;
pub(crate) mod verdicts;
pub(crate) mod warnings;
pub(crate) mod webhooks;

/// The version of the database's format.
pub(crate) const FORMAT: u32 = 3;
