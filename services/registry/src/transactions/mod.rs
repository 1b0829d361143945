//! The rules that change several kinds of record together.
//!
//! Each function here runs inside one write of the database, so an error undoes all of its changes
//! to the records.

pub(crate) mod corrections;
pub(crate) mod job_queue;
pub(crate) mod portfolio;
pub(crate) mod promotion;
pub(crate) mod renames;
pub(crate) mod schedules;
