//! Delivers messages about alarms to the notification channels.
//!
//! Each channel follows the detector's log of steps from a stored cursor, which advances only after
//! a delivery. The stored time of its next digest advances in the same way. So steps and digests
//! are delivered at least once, whatever restarts in between.
//!
//! The `supervisor` runs a `step_task` and a `digest_task` for each channel. Both send through
//! `delivery`. The handlers call `channel_setup`.

pub(crate) mod channel_setup;
mod delivery;
mod digest_task;
mod overview;
mod step_task;
pub(crate) mod supervisor;
