//! Warnings that something is not being watched: a silent feed, a turbine with no usable model, or
//! monitoring that has stalled.
//!
//! A warning is published as an alarm, and is not to be confused with the severity `Warning`, which
//! the monitor's alarms can have too. It is raised outside the monitor, so a replay neither raises
//! nor withdraws it. Start at `update.rs`.

pub(crate) mod checks;
mod description;
mod problems;
pub(crate) mod update;
