//! The results of an evaluation. Shares are from 0 to 1. `evaluation.proto` describes each figure.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Alarm, Component, Period, SignalName, Timestamp, TurbineId, Unit};

vocabulary! {
    /// How an injected fault develops over time.
    FaultShape, "shape of fault" {
        /// Friction: the same extra heat at every load, which grows.
        Ramp = "ramp",
        /// A blocked cooler: extra heat that follows the square of the load, and grows.
        Cooling = "cooling",
        /// A fan or a pump that cuts out: hot spells of some hours, which come more and more often.
        Spells = "spells",
        /// A small, lasting step.
        Step = "step",
        /// The power reading falls more and more, and nothing else changes.
        Power = "power",
    }
}

/// The result of one evaluation job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evaluation {
    pub training: Period,
    pub monitored: Period,
    pub alarm_budget: f64,
    pub is_comparison: bool,
    /// The set-ups that could be trained, in the order in which they were requested.
    pub setups: Vec<SetupResult>,
}

/// The result of one set-up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SetupResult {
    pub name: String,
    pub model: String,
    pub detector: String,
    /// The amount of data that was monitored. A day on which a turbine has no rows does not count.
    pub turbine_years: f64,
    /// All the injected faults together.
    pub faults: FaultGroup,
    pub faults_by_component: Vec<FaultGroup>,
    pub faults_by_shape: Vec<FaultGroup>,
    pub yaw: YawTrials,
    /// The alarms on the rows without injected faults, under the evaluation's budget.
    pub alarms: AlarmFigures,
    /// The same figures as `alarms` for each budget that was tried, smallest budget first.
    pub budgets: Vec<AlarmFigures>,
    pub failures: Vec<FailureNotice>,
    /// The share of the time for which a watched component was under a warning or a critical alarm.
    pub share_alarmed: Option<f64>,
    /// The standing findings. They count neither as alarms nor as messages.
    pub unlike_peers: Vec<Alarm>,
    /// The accuracy on the rows that every set-up takes for normal operation.
    pub accuracy: Vec<SignalAccuracy>,
    pub accuracy_summary: AccuracySummary,
    pub training_seconds: f64,
    pub bytes_per_turbine: u64,
}

/// How many of a group of injected faults were found, and how soon.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FaultGroup {
    /// `None` if the group covers all components.
    pub component: Option<Component>,
    /// `None` if the group covers all shapes.
    pub shape: Option<FaultShape>,
    pub faults: u32,
    pub found: u32,
    /// The median time from a fault's start to its warning, over the faults that were found.
    pub median_delay_days: Option<f32>,
    /// The mean time to a warning, over all faults. A missed fault counts with its whole duration.
    pub mean_days: Option<f32>,
}

/// The results of the trials in which a nacelle is stuck off the wind.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct YawTrials {
    pub faults: u32,
    pub found: u32,
    pub median_minutes: Option<f64>,
}

/// The alarms under one budget, compared with the logged failures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AlarmFigures {
    pub alarm_budget: f64,
    /// The number of warnings and critical alarms.
    pub alarms: u32,
    pub unexplained_per_turbine_year: f64,
    /// The rate of alarms of any severity, which is all that an operator has to read.
    pub messages_per_turbine_year: f64,
    pub precision: Option<f64>,
    pub recall: Option<f64>,
    pub mean_notice_days: Option<f64>,
    pub savings: Option<f64>,
    pub failures: u32,
    pub failures_warned: u32,
}

/// A failure, and how much warning there was of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailureNotice {
    pub turbine: TurbineId,
    pub component: Option<Component>,
    pub at: Timestamp,
    pub text: String,
    /// The days from the warning to the failure. `None` if there was no warning.
    pub notice_days: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignalAccuracy {
    pub signal: SignalName,
    pub unit: Unit,
    /// The metrics over all turbines together.
    pub metrics: ErrorMetrics,
    /// The metrics of each turbine. Empty in a comparison.
    pub turbines: BTreeMap<TurbineId, ErrorMetrics>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ErrorMetrics {
    pub rows: u64,
    pub mae: f64,
    pub rmse: f64,
    /// `mae` as a share of the observed range, which for power is about the rated power. Not finite
    /// if the signal never changed.
    pub nmae: f64,
    /// `rmse` as a share of the observed range.
    pub nrmse: f64,
    pub r2: f64,
    pub coverage_95: f64,
    pub coverage_99: f64,
    /// The largest gap between an interval's level and the share of values that it holds.
    pub max_calibration_error: f64,
}

/// A set-up's accuracy, in figures that can be compared between set-ups.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AccuracySummary {
    pub power_rmse_kw: Option<f64>,
    pub power_mae_kw: Option<f64>,
    /// The mean absolute error over the temperatures that are common to all set-ups that predict
    /// any.
    pub temperature_mae_k: Option<f64>,
    /// The share of all targets' values that lie inside the 95% interval.
    pub coverage_95: Option<f64>,
    /// The largest gap between a level and its share in `calibration`.
    pub calibration_error: Option<f64>,
    /// Each interval's level, and the share of the values that it holds.
    pub calibration: Vec<(f64, f64)>,
}
