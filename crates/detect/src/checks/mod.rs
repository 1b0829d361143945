//! The checks other than the drift charts. Each is a small state machine that is fed rows or days.
//! `watch/` runs them, and turns their results into findings.

pub(crate) mod instruments;
pub(crate) mod offset;
pub(crate) mod sensors;
pub(crate) mod settling;
pub(crate) mod sudden;
pub(crate) mod yaw;
