//! Whether a single sensor's value can be believed.

use rotorwatch_domain::{Frame, Reading, Role, Signal, Statistic, stats};
use serde::{Deserialize, Serialize};

/// No sensor counts as frozen before it has repeated itself for this many producing rows.
const SHORTEST_FREEZE: u32 = 6;
/// A freeze is this many times longer than the signal's own long steady spells (their 99th percentile).
const FREEZE_FACTOR: f32 = 10.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sensor {
    pub(crate) signal: Signal,
    /// After how many producing rows with one value it counts as frozen. Absent where that is normal.
    pub(crate) frozen_after: Option<u32>,
    /// The values at which a thermostat or a heater holds it in good health, in the standard unit.
    #[serde(default)]
    pub(crate) resting_values: Vec<f32>,
}

/// A sensor's last value, and for how many producing rows it has had it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) value: f32,
    pub(crate) rows: u32,
    /// How many of those rows have shown by their other readings that the value is wrong.
    #[serde(default)]
    pub(crate) contradicted: u32,
}

impl Run {
    /// Takes the next value, and returns the length of the run that it ends, if any.
    fn advance(&mut self, value: f32, producing: bool) -> Option<u32> {
        let ended = (value != self.value).then(|| {
            std::mem::replace(
                self,
                Self {
                    value,
                    rows: 0,
                    contradicted: 0,
                },
            )
            .rows
        });
        self.rows = self.rows.saturating_add(u32::from(producing));
        ended.filter(|&rows| rows > 0)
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

    /// Learns how steady the signal is by nature, from each turbine's values and power. Thermostats and
    /// whole-degree readings make some hold still for hours.
    pub(crate) fn learn(
        signal: &Signal,
        turbines: impl Iterator<Item = (Vec<f32>, impl AsRef<[f32]>)>,
    ) -> Self {
        // A controller holds these at set values for days on end.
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
        let mut lengths = Vec::new();
        let mut producing_values = Vec::new();
        for (values, power) in turbines {
            let mut run = Run::default();
            let rows = values
                .iter()
                .zip(power.as_ref())
                .filter(|(value, _)| !value.is_nan());
            producing_values.extend(
                rows.clone()
                    .filter(|(_, power)| **power > 0.0)
                    .map(|(&value, _)| value),
            );
            lengths.extend(
                rows.filter_map(|(&value, &power)| run.advance(value, power > 0.0))
                    .map(|n| n as f32),
            );
        }
        let usual = stats::quantile(lengths, 0.99);
        Self {
            signal: signal.clone(),
            frozen_after: Some(((FREEZE_FACTOR * usual) as u32).max(SHORTEST_FREEZE)),
            resting_values: stats::resting_values(&producing_values),
        }
    }

    /// Whether physics allows a value, in the standard unit.
    pub(crate) fn is_possible(&self, value: f32, rated_kw: f32) -> bool {
        let (low, high) = match self
            .signal
            .role
            .filter(|_| self.signal.statistic != Statistic::Std)
        {
            Some(Role::Power | Role::PowerSetpoint) => (-0.25 * rated_kw, 2.0 * rated_kw),
            Some(Role::ReactivePower) => (-2.0 * rated_kw, 2.0 * rated_kw),
            role => role.and_then(Role::possible_range).unwrap_or((-1e12, 1e12)),
        };
        (low..=high).contains(&value)
    }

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
