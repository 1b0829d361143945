//! Checks one sensor's values for readings that are missing, impossible or frozen.

use rotorwatch_domain::{Frame, Reading, Role, Signal, Statistic, stats};
use serde::{Deserialize, Serialize};

/// No sensor counts as frozen before it has repeated itself for this many producing rows.
const SHORTEST_FREEZE: u32 = 6;
/// A sensor is frozen once it has held a value this many times as long as its long steady runs.
const FREEZE_FACTOR: f32 = 10.0;
/// The quantile of a signal's run lengths that counts as a long steady run.
const LONG_RUN_QUANTILE: f64 = 0.99;
/// The possible values of a signal whose role sets no limits.
const WIDEST_RANGE: (f32, f32) = (-1e12, 1e12);
/// The lowest and the highest possible power, as shares of rated power. The highest also bounds
/// the size of the reactive power.
const MIN_LOAD: f32 = -0.25;
pub(crate) const MAX_LOAD: f32 = 2.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sensor {
    pub(crate) signal: Signal,
    /// The sensor is frozen after this many producing rows with one value. `None` if it is normal
    /// for the signal to stay constant.
    pub(crate) frozen_after: Option<u32>,
    /// The values at which a thermostat or a heater holds a healthy signal, in the standard unit.
    #[serde(default)]
    pub(crate) resting_values: Vec<f32>,
}

/// A sensor's last value, and for how many producing rows it has had it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) value: f32,
    pub(crate) rows: u32,
    /// The number of those rows whose other readings show that the value is wrong.
    #[serde(default)]
    pub(crate) contradicted: u32,
}

impl Run {
    /// Takes the next value, and returns the length of the run that it ends, if any.
    fn advance(&mut self, value: f32, producing: bool) -> Option<u32> {
        let mut ended_rows = 0;
        if value != self.value {
            ended_rows = self.rows;
            *self = Self {
                value,
                rows: 0,
                contradicted: 0,
            };
        }
        self.rows = self.rows.saturating_add(u32::from(producing));
        (ended_rows > 0).then_some(ended_rows)
    }
}

/// A signal's values in the standard unit; all NaN if the rows lack it.
pub(crate) fn standard_values(signal: &Signal, rows: &Frame) -> Vec<f32> {
    let (scale, offset) = signal.to_standard();
    match rows.column(&signal.name) {
        Some(values) => values
            .iter()
            .map(|&value| (f64::from(value) * scale + offset) as f32)
            .collect(),
        None => vec![f32::NAN; rows.len()],
    }
}

impl Sensor {
    /// A sensor that may hold any one value for any time.
    pub(crate) fn steady(signal: &Signal) -> Self {
        Self {
            signal: signal.clone(),
            frozen_after: None,
            resting_values: Vec::new(),
        }
    }

    /// Learns how long the signal normally stays constant, from each turbine's values and power.
    /// Thermostats and whole-degree readings make some signals hold still for hours.
    pub(crate) fn learn(
        signal: &Signal,
        turbines: impl Iterator<Item = (Vec<f32>, impl AsRef<[f32]>)>,
    ) -> Self {
        // A controller may hold any signal but these at a set value for days.
        let controlled = !matches!(
            signal.role,
            Some(
                Role::WindSpeed
                    | Role::WindDirection
                    | Role::Vane
                    | Role::AmbientTemperature
                    | Role::Temperature
            )
        );
        if controlled || signal.statistic != Statistic::Mean {
            return Self::steady(signal);
        }
        let mut run_lengths = Vec::new();
        let mut producing_values = Vec::new();
        for (values, powers) in turbines {
            let mut run = Run::default();
            for (&value, &power) in values.iter().zip(powers.as_ref()) {
                if value.is_nan() {
                    continue;
                }
                let is_producing = power > 0.0;
                if is_producing {
                    producing_values.push(value);
                }
                if let Some(length) = run.advance(value, is_producing) {
                    run_lengths.push(length as f32);
                }
            }
        }

        let long_run = stats::quantile(run_lengths, LONG_RUN_QUANTILE);
        Self {
            signal: signal.clone(),
            frozen_after: Some(((FREEZE_FACTOR * long_run) as u32).max(SHORTEST_FREEZE)),
            resting_values: stats::resting_values(&producing_values),
        }
    }

    /// Whether physics allows a value, in the standard unit.
    pub(crate) fn is_possible(&self, value: f32, rated_kw: f32) -> bool {
        // A role's limits do not apply to its standard deviation.
        let is_deviation = self.signal.statistic == Statistic::Std;
        let role = if is_deviation { None } else { self.signal.role };
        let (low, high) = match role {
            Some(Role::Power | Role::PowerSetpoint) => (MIN_LOAD * rated_kw, MAX_LOAD * rated_kw),
            Some(Role::ReactivePower) => (-MAX_LOAD * rated_kw, MAX_LOAD * rated_kw),
            role => role.and_then(Role::possible_range).unwrap_or(WIDEST_RANGE),
        };
        (low..=high).contains(&value)
    }

    /// Classifies the next value, and adds it to `run` unless it is missing or impossible.
    pub(crate) fn read(
        &self,
        value: f32,
        producing: bool,
        rated_kw: f32,
        run: &mut Run,
    ) -> Reading {
        if value.is_nan() {
            return Reading::Missing;
        }
        if !self.is_possible(value, rated_kw) {
            return Reading::Impossible;
        }
        run.advance(value, producing);
        let has_held_too_long = self.frozen_after.is_some_and(|limit| run.rows > limit);
        if has_held_too_long && !self.resting_values.contains(&value) {
            Reading::Frozen
        } else {
            Reading::Good
        }
    }
}
