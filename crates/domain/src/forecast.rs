//! What a model says of rows, and what the detector makes of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Component, EventKind, Frame, SignalName, Timestamp, TurbineId, Version};

vocabulary! {
    /// Whether a row shows normal operation, and if not, why. Only normal rows are learnt from and charted.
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
    /// What a status entry makes of the rows that it covers.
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

    /// The reason, for people.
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

/// A model's answer for some rows. Every column has one entry for each time.
#[derive(Clone, Debug, Default)]
pub struct Forecast {
    pub times: Vec<Timestamp>,
    pub conditions: Vec<Condition>,
    pub signals: Vec<SignalForecast>,
    /// The inputs and targets that have a reading other than good among these rows.
    pub sensors: Vec<SensorTrace>,
}

/// One target's values and their predictive distributions, in the user's unit. NaN where there is none.
#[derive(Clone, Debug)]
pub struct SignalForecast {
    pub signal: SignalName,
    pub observed: Vec<f32>,
    pub mean: Vec<f32>,
    /// Kept calibrated on the trailing weeks.
    pub std: Vec<f32>,
    /// As calibrated in training. Charts use this one, so that a fault cannot widen its own limits.
    pub trained_std: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SensorTrace {
    pub signal: SignalName,
    pub readings: Vec<Reading>,
}

impl SignalForecast {
    /// A forecast of nothing, for so many rows.
    pub fn missing(signal: SignalName, rows: usize) -> Self {
        let none = vec![f32::NAN; rows];
        Self {
            signal,
            observed: none.clone(),
            mean: none.clone(),
            std: none.clone(),
            trained_std: none,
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
    /// Adds the forecast of later rows, which may be of other signals.
    pub fn append(&mut self, later: Self) {
        let before = self.times.len();
        let all = self.times.len() + later.times.len();
        self.times.extend(later.times);
        self.conditions.extend(later.conditions);
        for mut added in later.signals {
            let index = self
                .signals
                .iter()
                .position(|own| own.signal == added.signal)
                .unwrap_or_else(|| {
                    self.signals
                        .push(SignalForecast::missing(added.signal.clone(), before));
                    self.signals.len() - 1
                });
            self.signals[index]
                .columns()
                .into_iter()
                .zip(added.columns())
                .for_each(|(own, added)| own.append(added));
        }
        for added in later.sensors {
            match self
                .sensors
                .iter_mut()
                .find(|own| own.signal == added.signal)
            {
                Some(own) => own.readings.extend(added.readings),
                None => self.sensors.push(SensorTrace {
                    readings: [vec![Reading::Good; before], added.readings].concat(),
                    ..added
                }),
            }
        }
        self.signals
            .iter_mut()
            .flat_map(SignalForecast::columns)
            .for_each(|values| values.resize(all, f32::NAN));
        self.sensors
            .iter_mut()
            .for_each(|sensor| sensor.readings.resize(all, Reading::Good));
    }

    /// Takes the observed values from the rows that it is of, as the turbine reported them.
    pub fn observe(&mut self, rows: &Frame) {
        for signal in &mut self.signals {
            if let Some(observed) = rows.column(&signal.signal) {
                signal.observed.copy_from_slice(observed);
            }
        }
    }

    pub fn signal(&self, name: &SignalName) -> Option<&SignalForecast> {
        self.signals.iter().find(|own| own.signal == *name)
    }

    /// A sensor's readings, or `None` if all are good.
    pub fn readings(&self, name: &SignalName) -> Option<&[Reading]> {
        self.sensors
            .iter()
            .find(|own| own.signal == *name)
            .map(|own| own.readings.as_slice())
    }
}

/// A component's control chart, row by row, as a share of its limit: an alarm is raised at 1.
#[derive(Clone, Debug)]
pub struct ChartTrace {
    pub component: Component,
    pub levels: Vec<f32>,
}

/// Monitored rows: what was expected of them, and where they put the charts.
#[derive(Clone, Debug, Default)]
pub struct Scores {
    pub forecast: Forecast,
    pub charts: Vec<ChartTrace>,
}

impl Scores {
    /// Adds the scores of later rows.
    pub fn append(&mut self, later: Self) {
        let before = self.forecast.times.len();
        self.forecast.append(later.forecast);
        for added in later.charts {
            match self
                .charts
                .iter_mut()
                .find(|own| own.component == added.component)
            {
                Some(own) => own.levels.extend(added.levels),
                None => self.charts.push(ChartTrace {
                    levels: [vec![f32::NAN; before], added.levels].concat(),
                    ..added
                }),
            }
        }
        self.charts
            .iter_mut()
            .for_each(|chart| chart.levels.resize(self.forecast.times.len(), f32::NAN));
    }
}

/// A model takes over a turbine.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelChange {
    pub version: Version,
    /// It predicted the rows from this time on.
    pub from: Timestamp,
}

/// How the monitoring of a turbine stands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TurbineStatus {
    pub turbine: TurbineId,
    pub model_version: Version,
    /// The last models that it has had, oldest first.
    pub model_changes: Vec<ModelChange>,
    /// The time of the last row that was monitored.
    pub last_row: Option<Timestamp>,
    /// That row's condition. The charts are paused unless it is normal.
    pub condition: Condition,
    /// Since when the charts have been paused.
    pub paused_since: Option<Timestamp>,
    pub rows: RowCounts,
    /// The share of the last weeks' values, outside alarms, that the model's trained 95% band holds.
    pub coverage: Option<f32>,
}
