//! The state in memory that all of a detector's tasks and calls share.

pub(crate) mod budget;
pub(crate) mod counters;
pub(crate) mod detector;
pub(crate) mod driver_state;
pub(crate) mod farm;
pub(crate) mod pass_cache;
pub(crate) mod series;
