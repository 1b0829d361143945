//! From residuals to alarms.
//!
//! [`fit_limits`] learns what healthy residuals look like. A [`Monitor`] then takes a farm's rows in the order of
//! their times, and has no other clock: however the rows are batched, it says the same.

mod cusum;
mod day;
mod drift;
mod fit;
mod incidents;
mod instruments;
mod level;
mod limits;
mod methods;
mod monitor;
mod rows;
mod sensors;
mod sudden;
mod watch;
mod wording;
mod yaw;

pub use fit::{HeldOut, fit_limits};
pub use limits::Limits;
pub use methods::check_detector;
pub use monitor::{Batch, Monitor, Outcome, WARM_UP};
pub use watch::Handover;

#[cfg(test)]
mod tests;
