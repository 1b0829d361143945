//! Turns a model's residuals (observed minus expected values) into alarms.
//!
//! When a model is trained, [`fit_limits`] learns what its residuals look like on a healthy
//! turbine, and [`compare_with_peers`] looks for faults that were already in the training rows. A
//! [`Monitor`] then checks a farm's new rows against those [`Limits`]. A [`Driver`] warms the
//! models up, requests their predictions and feeds the monitor.
//!
//! This crate must not do I/O or read the system clock: the only time that it knows is that of the
//! rows. Rows that arrive in time order must give the same result however they are batched.
//!
//! # From a reading to a drift alarm
//!
//! 1. [`Monitor::advance`] gives each row to its turbine's `Watch`.
//! 2. `Watch::check_row` checks the sensors, looks for sudden steps, and adds each valid residual
//!    to the day's sums.
//! 3. With the next day's first row, `Watch::close_day_if_over` scores the day against the peers,
//!    and adds the scores to the CUSUMs. `Watch::interim_check` previews that every three hours.
//! 4. `Watch::drift_finding` turns a chart that has reached its limit into a finding.
//! 5. `Incidents::report` raises an alarm for the finding, or updates the component's alarm.
//!
//! # Terms
//!
//! - A *row* is one turbine's values for ten minutes. Its *load* is its power as a share of rated.
//! - A *target* is a signal that the model predicts. An *input* is one that it reads.
//! - A value named *error* is a residual: observed minus expected, in the signal's unit.
//! - The *charted unit* is the signal's unit, except that power is charted as the percentage that
//!   is lost. So up is the *harmful* direction for temperatures and power alike.
//! - A *baseline* is a target's current healthy residual. A *departure* is the distance from it.
//!   The baseline's *anchor* is where it started, and its *reach* is how far from there it may go.
//! - A *scale* is the day-to-day standard deviation of a daily statistic on a healthy turbine. A
//!   *score* is a departure divided by its scale.
//! - A *chart* is a control chart. Its *level* is a share of its limit, so an alarm is raised at 1.
//! - A *channel* is what a set of drift charts watches: one target, or the mean of a component's
//!   temperatures.
//! - A turbine's *peers* are the turbines that it is compared with: up to 12 of its farm, which are
//!   its neighbours in the order of names.
//! - A *check* is one test that can raise an alarm, and a *finding* is what it reports.
//! - An *incident* is one turbine's alarm, with the checks that keep it active. A *notice* is an
//!   alarm that can cover several turbines, such as one about a sensor or the data feed.
//! - A *trouble* is something that is currently wrong on one turbine, which a notice reports. The
//!   troubles that a notice covers are its *members*.
//! - A turbine's *ledger* is its account of lost energy, month by month.
//! - A *verdict* is an operator's decision on an alarm. The alarm is then *judged*.
//! - A *course* is a target's daily sizes, from which an alarm gets its trend.
//!
//! # Where to start reading
//!
//! | To learn | Read |
//! |---|---|
//! | What can be tuned | `settings.rs` |
//! | How slow faults are found | `drift/statistics.rs`, then `drift/mod.rs` |
//! | How sudden faults, bad sensors and yaw faults are found | `checks/` |
//! | In what order it all runs | `monitor.rs` for the farm, then `watch/` for one turbine |
//! | How findings become alarms | `alarms/` |
//! | How an alarm gets its current size and its trend | `course/`, then `watch/figures.rs` |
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
mod wind_bins;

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
