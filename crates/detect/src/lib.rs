//! From residuals to alarms. This crate does no I/O, and its only clock is the data's.
//!
//! When a model is trained, [`fit_limits`] learns what its healthy residuals look like, and [`compare_with_peers`]
//! looks for faults that were already there. A [`Monitor`] then takes a farm's rows. As long as they arrive in the
//! order of their times, it says the same however they are batched. A [`Driver`] warms the models up and feeds the
//! monitor.
//!
//! | To learn | Read |
//! |---|---|
//! | What can be tuned | `settings.rs` |
//! | How slow faults are found | `drift/statistics.rs`, then `drift/mod.rs` |
//! | How sudden faults, bad sensors and yaw faults are found | `checks/` |
//! | In what order it all runs | `monitor.rs` for the farm, then `watch/` for one turbine |
//! | How findings become alarms | `alarms/` |
//! | How an alarm gets its size now and its trend | `course/`, then `watch/figures.rs` |
//! | How lost energy is counted | `energy/`, then `watch/lost_energy.rs` |
//! | Where the limits come from | `fit/` |
//! | What is stored | `limits/` in each model's artifact, and `snapshot/` for the monitor |
//! | The papers' detectors | `methods/` |

mod alarms;
mod checkpoint;
mod checks;
mod course;
mod drift;
mod driver;
mod energy;
mod fit;
mod limits;
mod methods;
mod monitor;
mod renames;
mod rows;
mod settings;
mod snapshot;
mod watch;

pub use driver::{
    Carries, Driver, LiveModel, MonitoredWindow, PredictedWindow, PredictionAnswer,
    PredictionRequest, Source,
};
pub use fit::{HeldOut, TurbineFacts, compare_with_peers, fit_limits};
pub use limits::Limits;
pub use methods::check_detector;
pub use monitor::{Batch, Monitor, Outcome, WARM_UP};
pub use renames::SignalRenames;
pub use settings::{SettingDescription, Settings};
pub use watch::Handover;

#[cfg(test)]
mod tests;
