//! One turbine's rows and their forecast, lined up with its limits.

use rotorwatch_domain::{
    Condition, Forecast, Frame, Reading, Role, Signal, SignalForecast, Timestamp, stats,
};

use crate::Limits;

pub(crate) struct Rows<'a> {
    pub(crate) limits: &'a Limits,
    pub(crate) forecast: &'a Forecast,
    targets: Vec<Option<&'a SignalForecast>>,
    /// For the targets, then the inputs. Absent where all are good.
    readings: Vec<Option<&'a [Reading]>>,
    /// In their standard units, and NaN where they cannot be believed.
    inputs: Vec<Vec<f32>>,
    pub(crate) rated_kw: f32,
}

/// A target's believed value on a normal row.
#[derive(Clone, Copy)]
pub(crate) struct Residual {
    pub(crate) observed: f32,
    pub(crate) expected: f32,
    pub(crate) std: f32,
}

impl Residual {
    pub(crate) fn error(self) -> f32 {
        self.observed - self.expected
    }
}

impl<'a> Rows<'a> {
    /// `frame` and `forecast` have the same times.
    pub(crate) fn new(limits: &'a Limits, frame: &Frame, forecast: &'a Forecast) -> Self {
        let standard = |signal: &Signal| {
            let (scale, offset) = signal.unit.to_standard();
            let readings = forecast.readings(&signal.name);
            let believed = |row: usize| {
                frame
                    .column(&signal.name)
                    .filter(|_| readings.is_none_or(|own| own[row] == Reading::Good))
            };
            let values = (0..frame.len()).map(|row| {
                believed(row).map_or(f32::NAN, |values| {
                    (f64::from(values[row]) * scale + offset) as f32
                })
            });
            values
                .map(|value| if value.is_finite() { value } else { f32::NAN })
                .collect()
        };
        let sensors = limits
            .targets
            .iter()
            .map(|target| &target.signal)
            .chain(&limits.inputs);
        Self {
            limits,
            rated_kw: limits.rated_kw(),
            forecast,
            targets: limits
                .targets
                .iter()
                .map(|target| forecast.signal(&target.signal.name))
                .collect(),
            readings: sensors
                .map(|signal| forecast.readings(&signal.name))
                .collect(),
            inputs: limits.inputs.iter().map(standard).collect(),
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

    /// Of a target, or of an input counted on from the last target.
    pub(crate) fn reading(&self, sensor: usize, row: usize) -> Reading {
        // The model tells only of the sensors that it reads.
        let absent = || {
            sensor
                .checked_sub(self.targets.len())
                .is_some_and(|input| self.inputs[input][row].is_nan())
        };
        self.readings[sensor].map_or_else(
            || {
                if absent() {
                    Reading::Missing
                } else {
                    Reading::Good
                }
            },
            |readings| readings[row],
        )
    }

    pub(crate) fn residual(&self, target: usize, row: usize) -> Option<Residual> {
        let forecast = self.targets[target].filter(|_| {
            self.condition(row) == Condition::Normal && self.reading(target, row) == Reading::Good
        })?;
        let residual = Residual {
            observed: forecast.observed[row],
            expected: forecast.mean[row],
            std: forecast.trained_std[row],
        };
        (residual.error().is_finite() && residual.std > 0.0).then_some(residual)
    }

    /// A target's value as it was reported, whatever the row's condition.
    pub(crate) fn observed(&self, target: usize, row: usize) -> f32 {
        self.targets[target].map_or(f32::NAN, |forecast| forecast.observed[row])
    }

    /// Whether a training row is normal, and its power was not left out for a fault.
    pub(crate) fn was_power_learnt(&self, row: usize) -> bool {
        self.condition(row) == Condition::Normal
            && self
                .limits
                .power_target()
                .is_none_or(|target| self.residual(target, row).is_some())
    }

    pub(crate) fn input(&self, role: Role, row: usize) -> f32 {
        let position = self.limits.inputs.iter().position(|signal| signal.is(role));
        position.map_or(f32::NAN, |position| self.inputs[position][row])
    }

    /// Power as a share of rated; zero if it is not known.
    pub(crate) fn load(&self, row: usize) -> f32 {
        (self.input(Role::Power, row) / self.rated_kw).max(0.0)
    }

    /// The wind's angle from the nacelle's axis.
    pub(crate) fn vane(&self, row: usize) -> f32 {
        let derived =
            || self.input(Role::WindDirection, row) - self.input(Role::NacellePosition, row);
        stats::wrap_degrees(if self.limits.input(Role::Vane).is_some() {
            self.input(Role::Vane, row)
        } else {
            derived()
        })
    }

    /// Whether the turbine produces and its inputs are sound, even if the charts are paused.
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

/// Every row of every turbine, as its time, the turbine's position and the row's, in the order of time.
pub(crate) fn timeline(turbines: &[Rows]) -> Vec<(Timestamp, usize, usize)> {
    let rows = turbines
        .iter()
        .enumerate()
        .flat_map(|(turbine, rows)| (0..rows.len()).map(move |row| (rows.time(row), turbine, row)));
    let mut rows: Vec<_> = rows.collect();
    rows.sort();
    rows
}
