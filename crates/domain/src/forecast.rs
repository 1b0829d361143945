//! A model's predictions for rows, and the control charts that the detector makes from them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Component, EventKind, Frame, SignalName, Timestamp, TurbineId, Version};

vocabulary! {
    /// Whether a row shows normal operation, and if not, why. Only normal rows are trained on and
    /// charted. [`describe`](Self::describe) explains each variant.
    Condition, "condition" {
        Normal = "normal",
        Missing = "missing",
        Impossible = "impossible",
        Frozen = "frozen",
        Stopped = "stopped",
        Curtailed = "curtailed",
        Unfamiliar = "unfamiliar",
        Settling = "settling",
        LoggedStop = "logged_stop",
        LoggedStandby = "logged_standby",
        LoggedWarning = "logged_warning",
        BeforeOutage = "before_outage",
        NearFailure = "near_failure",
        Outlier = "outlier",
        UnderAlarm = "under_alarm",
    }
}

impl Condition {
    /// The condition of the rows that an event covers. `None` for failures and repairs, which
    /// affect the time around them instead.
    pub fn during(kind: EventKind) -> Option<Self> {
        match kind {
            EventKind::Failure | EventKind::Repair => None,
            EventKind::Maintenance | EventKind::ForcedOutage | EventKind::Stop => {
                Some(Self::LoggedStop)
            }
            EventKind::Standby => Some(Self::LoggedStandby),
            EventKind::Warning => Some(Self::LoggedWarning),
            EventKind::Curtailment => Some(Self::Curtailed),
        }
    }

    /// The condition as a phrase for users.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Normal => "Normal operation",
            Self::Missing => "An input is missing",
            Self::Impossible => "An input is physically impossible",
            Self::Frozen => "The logger or an input is frozen",
            Self::Stopped => "Not producing, or below cut-in",
            Self::Curtailed => "Curtailed or derated",
            Self::Unfamiliar => "Conditions outside the training range",
            Self::Settling => "Less than an hour of continuous operation",
            Self::LoggedStop => "Stop in the status log",
            Self::LoggedStandby => "Standby in the status log",
            Self::LoggedWarning => "Warning in the status log",
            Self::BeforeOutage => "The week before a forced outage",
            Self::NearFailure => "Near a logged failure",
            Self::UnderAlarm => "Under an alarm about the instruments",
            Self::Outlier => "Far from its Ward cluster of operating points",
        }
    }
}

/// How many rows were in each condition.
pub type RowCounts = BTreeMap<Condition, u64>;

vocabulary! {
    /// Whether one sensor's value can be believed.
    Reading, "reading" {
        Good = "good",
        Missing = "missing",
        Impossible = "impossible",
        Frozen = "frozen",
    }
}

/// A model's predictions for some rows. Every column has one entry for each time.
#[derive(Clone, Debug, Default)]
pub struct Forecast {
    pub times: Vec<Timestamp>,
    pub conditions: Vec<Condition>,
    pub signals: Vec<SignalForecast>,
    /// The inputs and targets that have at least one bad reading in these rows.
    pub sensors: Vec<SensorTrace>,
}

/// One target's values and their predictive distributions, in the user's unit. NaN where there is
/// none.
#[derive(Clone, Debug)]
pub struct SignalForecast {
    pub signal: SignalName,
    pub observed: Vec<f32>,
    pub mean: Vec<f32>,
    /// The standard deviation, continually recalibrated on the preceding weeks.
    pub std: Vec<f32>,
    /// The standard deviation as calibrated in training. Charts use this one, so that a fault
    /// cannot widen its own limits.
    pub trained_std: Vec<f32>,
}

/// The quality of one sensor's reading in each row.
#[derive(Clone, Debug, PartialEq)]
pub struct SensorTrace {
    pub signal: SignalName,
    pub readings: Vec<Reading>,
}

impl SignalForecast {
    /// A forecast of `rows` rows in which every value is NaN.
    pub fn missing(signal: SignalName, rows: usize) -> Self {
        let nans = vec![f32::NAN; rows];
        Self {
            signal,
            observed: nans.clone(),
            mean: nans.clone(),
            std: nans.clone(),
            trained_std: nans,
        }
    }

    fn columns(&mut self) -> [&mut Vec<f32>; 4] {
        [
            &mut self.observed,
            &mut self.mean,
            &mut self.std,
            &mut self.trained_std,
        ]
    }
}

impl Forecast {
    /// Appends the forecast of later rows. Where only one of the two has a signal, the other's rows
    /// are filled with NaN, or with [`Reading::Good`] for a sensor.
    pub fn append(&mut self, later: Self) {
        let earlier_rows = self.times.len();
        self.times.extend(later.times);
        self.conditions.extend(later.conditions);
        for signal in later.signals {
            self.append_signal(signal, earlier_rows);
        }
        for sensor in later.sensors {
            self.append_sensor(sensor, earlier_rows);
        }

        let total_rows = self.times.len();
        for column in self.signals.iter_mut().flat_map(SignalForecast::columns) {
            column.resize(total_rows, f32::NAN);
        }
        for sensor in &mut self.sensors {
            sensor.readings.resize(total_rows, Reading::Good);
        }
    }

    fn append_signal(&mut self, mut later: SignalForecast, earlier_rows: usize) {
        let is_same_signal = |forecast: &SignalForecast| forecast.signal == later.signal;
        let index = match self.signals.iter().position(is_same_signal) {
            Some(index) => index,
            None => {
                let padding = SignalForecast::missing(later.signal.clone(), earlier_rows);
                self.signals.push(padding);
                self.signals.len() - 1
            }
        };
        let columns = self.signals[index].columns();
        for (column, later_values) in columns.into_iter().zip(later.columns()) {
            column.append(later_values);
        }
    }

    fn append_sensor(&mut self, later: SensorTrace, earlier_rows: usize) {
        let mut sensors = self.sensors.iter_mut();
        match sensors.find(|sensor| sensor.signal == later.signal) {
            Some(sensor) => sensor.readings.extend(later.readings),
            None => self.sensors.push(SensorTrace {
                readings: [vec![Reading::Good; earlier_rows], later.readings].concat(),
                ..later
            }),
        }
    }

    /// Overwrites the observed values with those in `rows`, as the turbine reported them. `rows`
    /// must have the same times as the forecast.
    pub fn set_observed(&mut self, rows: &Frame) {
        for signal in &mut self.signals {
            if let Some(observed) = rows.column(&signal.signal) {
                signal.observed.copy_from_slice(observed);
            }
        }
    }

    pub fn signal(&self, name: &SignalName) -> Option<&SignalForecast> {
        self.signals
            .iter()
            .find(|forecast| forecast.signal == *name)
    }

    /// A sensor's readings, or `None` if all are good.
    pub fn readings(&self, name: &SignalName) -> Option<&[Reading]> {
        let sensor = self.sensors.iter().find(|sensor| sensor.signal == *name)?;
        Some(&sensor.readings)
    }
}

/// A component's control chart, row by row, as a share of its limit: an alarm is raised at 1.
#[derive(Clone, Debug)]
pub struct ChartTrace {
    pub component: Component,
    pub levels: Vec<f32>,
}

/// The result of monitoring some rows: their forecast, and the levels of the control charts.
#[derive(Clone, Debug, Default)]
pub struct Scores {
    pub forecast: Forecast,
    pub charts: Vec<ChartTrace>,
}

impl Scores {
    /// Appends the scores of later rows. Where only one of the two has a chart, the other's rows
    /// are filled with NaN.
    pub fn append(&mut self, later: Self) {
        let earlier_rows = self.forecast.times.len();
        self.forecast.append(later.forecast);
        for later_chart in later.charts {
            let mut charts = self.charts.iter_mut();
            match charts.find(|chart| chart.component == later_chart.component) {
                Some(chart) => chart.levels.extend(later_chart.levels),
                None => self.charts.push(ChartTrace {
                    levels: [vec![f32::NAN; earlier_rows], later_chart.levels].concat(),
                    ..later_chart
                }),
            }
        }

        let total_rows = self.forecast.times.len();
        for chart in &mut self.charts {
            chart.levels.resize(total_rows, f32::NAN);
        }
    }
}

/// The point at which a model version took over a turbine.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelChange {
    pub version: Version,
    /// The version predicted the rows from this time on.
    pub from: Timestamp,
}

/// The current state of a turbine's monitoring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TurbineStatus {
    pub turbine: TurbineId,
    pub model_version: Version,
    /// The turbine's most recent models, oldest first.
    pub model_changes: Vec<ModelChange>,
    /// The time of the last row that was monitored.
    pub last_row: Option<Timestamp>,
    /// The condition of the last row. The charts are paused unless it is normal.
    pub condition: Condition,
    /// Since when the charts have been paused.
    pub paused_since: Option<Timestamp>,
    pub rows: RowCounts,
    /// The share of recent weeks' values, outside alarms, that lie inside the model's 95% band as
    /// calibrated in training.
    pub coverage: Option<f32>,
}
