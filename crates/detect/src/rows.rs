//! One turbine's rows and their forecast, lined up with its limits.

use rotorwatch_domain::{
    Condition, Forecast, Frame, Reading, Role, Signal, SignalForecast, Timestamp, stats,
};

use crate::Limits;

/// One turbine's rows with their forecast. Targets and inputs are addressed by their index in
/// `limits`.
pub(crate) struct Rows<'a> {
    pub(crate) limits: &'a Limits,
    pub(crate) forecast: &'a Forecast,
    /// Each target's forecast. `None` if the model gave none.
    targets: Vec<Option<&'a SignalForecast>>,
    /// The quality of each row's reading, for each target and then each input. `None` if the model
    /// reported nothing about the sensor.
    readings: Vec<Option<&'a [Reading]>>,
    /// Each input's values in its standard unit. NaN where the reading is missing or bad.
    inputs: Vec<Vec<f32>>,
    pub(crate) rated_kw: f32,
}

/// A target's observed and expected value on one row, in the signal's unit.
#[derive(Clone, Copy)]
pub(crate) struct Residual {
    pub(crate) observed: f32,
    pub(crate) expected: f32,
    /// The standard deviation that the model gives the expected value.
    pub(crate) std: f32,
}

impl Residual {
    /// Returns `None` if a value is missing or the standard deviation is not positive.
    pub(crate) fn from_forecast(forecast: &SignalForecast, row: usize) -> Option<Self> {
        let residual = Self {
            observed: forecast.observed[row],
            expected: forecast.mean[row],
            std: forecast.trained_std[row],
        };
        (residual.error().is_finite() && residual.std > 0.0).then_some(residual)
    }

    /// Observed minus expected.
    pub(crate) fn error(self) -> f32 {
        self.observed - self.expected
    }
}

impl<'a> Rows<'a> {
    /// `frame` and `forecast` must have the same times.
    pub(crate) fn new(limits: &'a Limits, frame: &Frame, forecast: &'a Forecast) -> Self {
        let targets = limits
            .targets
            .iter()
            .map(|target| forecast.signal(&target.signal.name));
        let readings = limits
            .sensors()
            .map(|signal| forecast.readings(&signal.name));
        let inputs = limits
            .inputs
            .iter()
            .map(|signal| standard_values(signal, frame, forecast));
        Self {
            limits,
            rated_kw: limits.rated_kw(),
            forecast,
            targets: targets.collect(),
            readings: readings.collect(),
            inputs: inputs.collect(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.forecast.times.len()
    }

    pub(crate) fn time(&self, row: usize) -> Timestamp {
        self.forecast.times[row]
    }

    pub(crate) fn condition(&self, row: usize) -> Condition {
        self.forecast.conditions[row]
    }

    /// The quality of a sensor's reading. `sensor` is an index into [`Limits::sensors`].
    pub(crate) fn reading(&self, sensor: usize, row: usize) -> Reading {
        if let Some(readings) = self.readings[sensor] {
            return readings[row];
        }
        // The model reports only on the sensors that it reads, so an input may be missing
        // unreported.
        match sensor.checked_sub(self.targets.len()) {
            Some(input) if self.inputs[input][row].is_nan() => Reading::Missing,
            _ => Reading::Good,
        }
    }

    /// Returns `None` unless the row is normal and the target's reading is good.
    pub(crate) fn residual(&self, target: usize, row: usize) -> Option<Residual> {
        let forecast = self.targets[target]?;
        if self.condition(row) != Condition::Normal || self.reading(target, row) != Reading::Good {
            return None;
        }
        Residual::from_forecast(forecast, row)
    }

    /// A target's value as it was reported, whatever the row's condition.
    pub(crate) fn observed(&self, target: usize, row: usize) -> f32 {
        self.targets[target].map_or(f32::NAN, |forecast| forecast.observed[row])
    }

    /// Whether the model learnt power from this training row: the row is normal, and its power was
    /// not excluded because of a fault.
    pub(crate) fn was_power_learnt(&self, row: usize) -> bool {
        self.condition(row) == Condition::Normal
            && self
                .limits
                .power_target()
                .is_none_or(|target| self.residual(target, row).is_some())
    }

    /// The value of the input that has this role, in its standard unit. NaN if it is unknown.
    pub(crate) fn input(&self, role: Role, row: usize) -> f32 {
        let position = self.limits.inputs.iter().position(|signal| signal.is(role));
        position.map_or(f32::NAN, |position| self.inputs[position][row])
    }

    /// Power as a share of rated power. Zero if the power is negative or unknown.
    pub(crate) fn load(&self, row: usize) -> f32 {
        (self.input(Role::Power, row) / self.rated_kw).max(0.0)
    }

    /// The angle between the wind and the nacelle's axis, in degrees. Without a vane signal, it is
    /// derived from the wind direction and the nacelle's position.
    pub(crate) fn yaw_error(&self, row: usize) -> f32 {
        let degrees = if self.limits.input(Role::Vane).is_some() {
            self.input(Role::Vane, row)
        } else {
            self.input(Role::WindDirection, row) - self.input(Role::NacellePosition, row)
        };
        stats::wrap_degrees(degrees)
    }

    /// Whether the turbine is producing and its inputs are valid, even if the charts are paused.
    pub(crate) fn is_producing(&self, row: usize) -> bool {
        use Condition::{
            BeforeOutage, Curtailed, NearFailure, Normal, Outlier, Settling, Unfamiliar,
        };
        matches!(
            self.condition(row),
            Normal | Curtailed | Unfamiliar | Settling | BeforeOutage | NearFailure | Outlier
        )
    }
}

/// An input's values in its standard unit. NaN where the reading is missing or bad.
fn standard_values(signal: &Signal, frame: &Frame, forecast: &Forecast) -> Vec<f32> {
    let Some(values) = frame.column(&signal.name) else {
        return vec![f32::NAN; frame.len()];
    };
    let (scale, offset) = signal.unit.to_standard();
    let readings = forecast.readings(&signal.name);

    let standard_value = |row: usize| {
        let is_good = readings.is_none_or(|readings| readings[row] == Reading::Good);
        let value = (f64::from(values[row]) * scale + offset) as f32;
        if is_good && value.is_finite() {
            value
        } else {
            f32::NAN
        }
    };
    (0..frame.len()).map(standard_value).collect()
}

/// Locates one row among a farm's [`Rows`]. Entries sort by time, and then by turbine.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimelineEntry {
    pub(crate) time: Timestamp,
    pub(crate) turbine: usize,
    pub(crate) row: usize,
}

/// Lists every row of every turbine in time order.
pub(crate) fn timeline(turbines: &[Rows]) -> Vec<TimelineEntry> {
    let mut entries = Vec::new();
    for (turbine, rows) in turbines.iter().enumerate() {
        entries.extend((0..rows.len()).map(|row| TimelineEntry {
            time: rows.time(row),
            turbine,
            row,
        }));
    }
    entries.sort();
    entries
}
