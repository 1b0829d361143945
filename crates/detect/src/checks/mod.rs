//! The checks other than the drift charts. Each is a small piece of state that takes rows or days and says what it
//! sees. `watch/` runs them, and turns what they see into findings.

pub(crate) mod instruments;
pub(crate) mod offset;
pub(crate) mod sensors;
pub(crate) mod settling;
pub(crate) mod sudden;
pub(crate) mod yaw;
