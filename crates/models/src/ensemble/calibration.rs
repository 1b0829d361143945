//! Keeps the deviation honest: first on the held-out residuals, then on the trailing weeks.

use std::collections::BTreeMap;

use rayon::prelude::*;
use rotorwatch_domain::{
    Condition, Forecast, Signal, SignalForecast, SignalName, Timestamp, stats,
};
use rotorwatch_prepare::{Group, Screened};
use serde::{Deserialize, Serialize};

use super::Ensemble;

/// Central intervals of the normal distribution, as their share and their half-width, with the weight that each
/// has in the calibration.
const INTERVALS: [(f32, f32, f32); 3] = [
    (0.5, 0.674_49, 1.0),
    (0.8, 1.281_55, 1.0),
    (0.95, 1.959_96, 3.0),
];

/// How far one row moves the logarithm of the factor. At this rate it follows the last few weeks.
const STEP: f32 = 5e-4;
/// The factor stays between a half and 2.7.
const LOG_FACTORS: (f32, f32) = (-0.7, 1.0);
/// Fewer residuals than this (two days) do not fix a factor.
const FEWEST_RESIDUALS: usize = 300;

/// For a turbine with too few residuals to calibrate on: it may differ from the farm by more than they show.
const UNKNOWN_TURBINE: f32 = 1.5;
/// A temperature's level is taken from this many normal rows at the end of training: about six weeks.
const FINAL_ROWS: usize = 4000;
/// The share of their offset that lasts. The rest is the weather of those weeks.
const LASTING: f32 = 0.75;

/// Fits each target's deviation to its held-out residuals, or failing those to the other turbines', and each
/// temperature's level to the end of the training period.
pub(super) fn fit(turbines: &mut [&mut (Ensemble, Forecast)]) {
    let own = |held_out: &Forecast, signal: &Signal| {
        held_out
            .signal(&signal.name)
            .map_or(f32::NAN, |forecast| factor(forecast, &held_out.conditions))
    };
    let factors: Vec<Vec<f32>> = (turbines.par_iter())
        .map(|(model, held_out)| {
            model
                .heads
                .iter()
                .flat_map(|head| &head.targets)
                .map(|t| own(held_out, &t.signal))
                .collect()
        })
        .collect();
    for ((model, held_out), own) in turbines.iter_mut().zip(&factors) {
        for (index, target) in model
            .heads
            .iter_mut()
            .flat_map(|head| &mut head.targets)
            .enumerate()
        {
            let farm =
                stats::median(factors.iter().map(|factors| factors[index])) * UNKNOWN_TURBINE;
            target.calibration = [own[index], farm]
                .into_iter()
                .find(|factor| !factor.is_nan())
                .unwrap_or(UNKNOWN_TURBINE);
            if let Some(forecast) = held_out
                .signals
                .iter_mut()
                .find(|forecast| forecast.signal == target.signal.name)
            {
                forecast
                    .std
                    .iter_mut()
                    .chain(&mut forecast.trained_std)
                    .for_each(|std| *std *= target.calibration);
                if Group::of(&target.signal) == Group::Thermal {
                    target.centre += final_offset(forecast, &held_out.conditions);
                }
            }
        }
    }
}

/// Repairs and new sensors shift a temperature for good, and a model should expect the turbine as it now is.
fn final_offset(forecast: &SignalForecast, conditions: &[Condition]) -> f32 {
    let rows = (0..conditions.len())
        .rev()
        .filter(|&row| conditions[row] == Condition::Normal);
    let errors = rows
        .map(|row| forecast.observed[row] - forecast.mean[row])
        .filter(|error| !error.is_nan());
    let errors: Vec<f32> = errors.take(FINAL_ROWS).collect();
    if errors.len() < FEWEST_RESIDUALS {
        0.0
    } else {
        LASTING * stats::median(errors)
    }
}

/// The factor that makes the deviation fit the errors of a forecast's normal rows; NaN if there are few.
fn factor(forecast: &SignalForecast, conditions: &[Condition]) -> f32 {
    let rows = (0..conditions.len()).filter(|&row| conditions[row] == Condition::Normal);
    let scores =
        rows.map(|row| ((forecast.observed[row] - forecast.mean[row]) / forecast.std[row]).abs());
    let scores: Vec<f32> = scores.filter(|score| !score.is_nan()).collect();
    if scores.len() < FEWEST_RESIDUALS {
        return f32::NAN;
    }
    let fits = INTERVALS
        .map(|(share, width, _)| stats::quantile(scores.iter().copied(), share.into()) / width);
    stats::mean(fits).max(0.1)
}

/// Each target's present factor on its trained deviation, as a logarithm.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Tracker {
    /// Names the model that the factors belong to. Another starts afresh.
    trained_through: Option<Timestamp>,
    log_factors: BTreeMap<SignalName, f32>,
}

impl Tracker {
    /// Scales each row's deviation by what the rows before it have shown. A row only counts as inside or outside
    /// each interval, so no error, however large, moves the factor by more than one small step.
    pub(super) fn recalibrate(
        &mut self,
        forecast: &mut Forecast,
        rows: &Screened,
        trained_through: Timestamp,
    ) {
        if self.trained_through != Some(trained_through) {
            *self = Self {
                trained_through: Some(trained_through),
                ..Self::default()
            };
        }
        for signal in &mut forecast.signals {
            let believed = rows.values(&signal.signal).unwrap_or_default();
            let log_factor = self.log_factors.entry(signal.signal.clone()).or_default();
            for (row, believed) in believed
                .iter()
                .enumerate()
                .filter(|&(row, _)| rows.is_answerable(row))
            {
                signal.std[row] *= libm::expf(*log_factor);
                if believed.is_nan()
                    || forecast.conditions[row] != Condition::Normal
                    || rows.times[row] <= trained_through
                {
                    continue;
                }
                let score = ((signal.observed[row] - signal.mean[row]) / signal.std[row]).abs();
                let excess: f32 = INTERVALS
                    .iter()
                    .map(|&(share, width, weight)| weight * (share - f32::from(score <= width)))
                    .sum();
                *log_factor = (*log_factor + STEP * excess).clamp(LOG_FACTORS.0, LOG_FACTORS.1);
            }
        }
    }
}
