//! Calibrates the predicted deviation: in training on the held-out residuals, and in serving on the
//! last few weeks.

use std::collections::BTreeMap;

use rayon::prelude::*;
use rotorwatch_domain::{Condition, Forecast, SignalForecast, SignalName, Timestamp, stats};
use rotorwatch_prepare::{FilteredRows, TargetGroup};
use serde::{Deserialize, Serialize};

use super::Ensemble;

/// A central interval of the standard normal distribution.
struct Interval {
    /// The share of values that fall within it.
    coverage: f32,
    half_width: f32,
    /// Its weight in [`Tracker::recalibrate`]. Training weighs all intervals equally.
    weight: f32,
}

/// The intervals whose coverage is calibrated.
const INTERVALS: [Interval; 3] = [
    Interval {
        coverage: 0.5,
        half_width: 0.674_49,
        weight: 1.0,
    },
    Interval {
        coverage: 0.8,
        half_width: 1.281_55,
        weight: 1.0,
    },
    Interval {
        coverage: 0.95,
        half_width: 1.959_96,
        weight: 3.0,
    },
];

/// How fast a row moves the logarithm of the tracked factor. At this rate, the factor follows the
/// last few weeks.
const TRACKING_RATE: f32 = 5e-4;
/// These bounds keep the tracked factor between 0.5 and 2.7.
const MIN_LOG_FACTOR: f32 = -0.7;
const MAX_LOG_FACTOR: f32 = 1.0;

/// Fitting a factor or an offset takes at least this many residuals, which is about two days.
const MIN_RESIDUALS: usize = 300;
/// The floor on the factor that training fits.
const MIN_TRAINED_FACTOR: f32 = 0.1;
/// Widens the deviation of a turbine with too few residuals, because it may differ from the farm by
/// more than the other turbines do.
const UNCALIBRATED_MARGIN: f32 = 1.5;
/// A temperature's offset is measured on this many normal rows at the end of training, which is
/// about six weeks.
const FINAL_ROWS: usize = 4000;
/// The share of that offset that is taken to last. The rest is put down to the weather of those
/// weeks.
const LASTING_SHARE: f32 = 0.75;

/// A turbine's fine-tuned model, and its held-out forecast of the training rows.
pub(super) struct TunedTurbine {
    pub(super) model: Ensemble,
    pub(super) held_out: Forecast,
}

impl TunedTurbine {
    /// The factor that each target's residuals call for, or NaN where there are too few.
    fn deviation_factors(&self) -> Vec<f32> {
        let targets = self.model.heads.iter().flat_map(|head| &head.targets);
        targets
            .map(|target| match self.held_out.signal(&target.signal.name) {
                Some(forecast) => deviation_factor(forecast, &self.held_out.conditions),
                None => f32::NAN,
            })
            .collect()
    }

    /// Applies one factor for each target, to both the model and the held-out forecast. Also shifts
    /// each temperature by its final offset, in the model only.
    fn calibrate(&mut self, factors: impl Iterator<Item = f32>) {
        let targets = self
            .model
            .heads
            .iter_mut()
            .flat_map(|head| &mut head.targets);
        for (target, factor) in targets.zip(factors) {
            target.calibration = factor;

            let mut forecasts = self.held_out.signals.iter_mut();
            let Some(forecast) = forecasts.find(|forecast| forecast.signal == target.signal.name)
            else {
                continue;
            };
            for std in forecast.std.iter_mut().chain(&mut forecast.trained_std) {
                *std *= factor;
            }
            if TargetGroup::of(&target.signal) == TargetGroup::Thermal {
                target.centre += final_offset(forecast, &self.held_out.conditions);
            }
        }
    }
}

/// Fits each target's deviation to its held-out residuals, or to the other turbines' if it has too
/// few. Also fits each temperature's level to the end of the training period.
pub(super) fn fit(turbines: &mut [&mut TunedTurbine]) {
    let farm_factors: Vec<Vec<f32>> = turbines
        .par_iter()
        .map(|turbine| turbine.deviation_factors())
        .collect();

    for (turbine, turbine_factors) in turbines.iter_mut().zip(&farm_factors) {
        let factors = turbine_factors.iter().enumerate().map(|(target, &factor)| {
            if factor.is_nan() {
                fallback_factor(&farm_factors, target)
            } else {
                factor
            }
        });
        turbine.calibrate(factors);
    }
}

/// The factor for a turbine with too few residuals of a target: the farm's median, with a margin.
fn fallback_factor(farm_factors: &[Vec<f32>], target: usize) -> f32 {
    let median = stats::median(farm_factors.iter().map(|factors| factors[target]));
    if median.is_nan() {
        UNCALIBRATED_MARGIN
    } else {
        median * UNCALIBRATED_MARGIN
    }
}

/// The lasting part of the residuals at the end of training, or zero if there are too few.
///
/// Repairs and new sensors shift a temperature for good, and a model should expect the turbine's
/// latest level.
fn final_offset(forecast: &SignalForecast, conditions: &[Condition]) -> f32 {
    let errors: Vec<f32> = (0..conditions.len())
        .rev()
        .filter(|&row| conditions[row] == Condition::Normal)
        .map(|row| forecast.observed[row] - forecast.mean[row])
        .filter(|error| !error.is_nan())
        .take(FINAL_ROWS)
        .collect();
    if errors.len() < MIN_RESIDUALS {
        return 0.0;
    }
    LASTING_SHARE * stats::median(errors)
}

/// The size of a row's error, in predicted standard deviations.
fn score(forecast: &SignalForecast, row: usize) -> f32 {
    ((forecast.observed[row] - forecast.mean[row]) / forecast.std[row]).abs()
}

/// The factor that makes the deviation fit the errors of a forecast's normal rows, or NaN if there
/// are too few.
fn deviation_factor(forecast: &SignalForecast, conditions: &[Condition]) -> f32 {
    let scores: Vec<f32> = (0..conditions.len())
        .filter(|&row| conditions[row] == Condition::Normal)
        .map(|row| score(forecast, row))
        .filter(|score| !score.is_nan())
        .collect();
    if scores.len() < MIN_RESIDUALS {
        return f32::NAN;
    }

    let interval_factors = INTERVALS.map(|interval| {
        stats::quantile(scores.iter().copied(), interval.coverage.into()) / interval.half_width
    });
    stats::mean(interval_factors).max(MIN_TRAINED_FACTOR)
}

/// How far one row's score calls for a wider band. It is positive for a score outside the
/// intervals, and has a mean of zero when they have their intended coverage.
fn undercoverage(score: f32) -> f32 {
    INTERVALS
        .iter()
        .map(|interval| {
            let is_covered = score <= interval.half_width;
            interval.weight * (interval.coverage - f32::from(is_covered))
        })
        .sum()
}

/// Tracks a factor on each target's trained deviation while the model is served.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Tracker {
    /// Identifies the model that the factors belong to. They are reset when the model changes.
    trained_through: Option<Timestamp>,
    log_factors: BTreeMap<SignalName, f32>,
}

impl Tracker {
    /// Scales each row's deviation by the factor that the rows before it have led to.
    ///
    /// A row counts only as inside or outside each interval. So no error, however large, moves the
    /// factor by more than one small step.
    pub(super) fn recalibrate(
        &mut self,
        forecast: &mut Forecast,
        rows: &FilteredRows,
        trained_through: Timestamp,
    ) {
        if self.trained_through != Some(trained_through) {
            *self = Self {
                trained_through: Some(trained_through),
                ..Self::default()
            };
        }

        for signal in &mut forecast.signals {
            let filtered_values = rows.values(&signal.signal).unwrap_or_default();
            let log_factor = self.log_factors.entry(signal.signal.clone()).or_default();
            for (row, value) in filtered_values.iter().enumerate() {
                if !rows.is_predictable(row) {
                    continue;
                }
                signal.std[row] *= libm::expf(*log_factor);

                let updates_factor = !value.is_nan()
                    && forecast.conditions[row] == Condition::Normal
                    && rows.times[row] > trained_through;
                if updates_factor {
                    let step = TRACKING_RATE * undercoverage(score(signal, row));
                    *log_factor = (*log_factor + step).clamp(MIN_LOG_FACTOR, MAX_LOG_FACTOR);
                }
            }
        }
    }
}
