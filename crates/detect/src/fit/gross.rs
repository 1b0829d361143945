//! Fits the limits for sudden faults and frozen sensors.
//!
//! The limits lie well beyond everything in the training rows, except for a few worst days that may
//! have been unlogged faults. So they use almost none of the alarm budget.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use rotorwatch_domain::{Condition, SignalName, Span, Timestamp, stats};

use super::{HeldOut, nth_highest, turbine_years};
use crate::{
    Limits, Settings,
    checks::{
        sensors::Stillness,
        sudden::{LastHour, Step},
    },
    rows::Rows,
};

/// The margin over the training rows stops growing when they are shorter than a year divided by
/// this: about three weeks.
const MAX_YEAR_RATIO: f32 = 16.0;

/// One day's largest value of each kind of evidence.
#[derive(Clone, Copy, Default)]
struct DayPeaks {
    /// The largest step within one row.
    leap: f32,
    /// The largest step within an hour.
    jump: f32,
    /// The largest harmful residual that held for several rows, in standard deviations.
    held_score: f32,
    /// The strongest evidence of a frozen reading.
    stillness: f32,
}

/// Finds the values at which a thermostat holds each target, from the whole farm's normal rows.
pub(super) fn find_resting_values(turbines: &[HeldOut], limits: &mut [Limits]) {
    let resting_on_farm = |signal: &SignalName| {
        let mut values = Vec::new();
        for forecast in turbines.iter().map(|turbine| turbine.forecast) {
            let observed = forecast
                .signal(signal)
                .into_iter()
                .flat_map(|target| &target.observed);
            let normal = observed
                .zip(&forecast.conditions)
                .filter(|(_, condition)| **condition == Condition::Normal);
            values.extend(normal.map(|(&value, _)| value));
        }
        stats::resting_values(&values)
    };

    let signals: BTreeSet<SignalName> = limits
        .iter()
        .flat_map(|limits| &limits.targets)
        .map(|target| target.signal.name.clone())
        .collect();
    let signals = Vec::from_iter(signals);
    let values: Vec<Vec<f32>> = signals.par_iter().map(resting_on_farm).collect();
    let resting: BTreeMap<SignalName, Vec<f32>> = signals.into_iter().zip(values).collect();

    for target in limits.iter_mut().flat_map(|limits| &mut limits.targets) {
        target.resting_values = resting[&target.signal.name].clone();
    }
}

/// Sets each target's limits from the peaks of the same signal on the whole farm.
pub(super) fn fit(turbines: &[Rows], limits: &mut [Limits], settings: &Settings) {
    let mut farm_peaks = BTreeMap::<&SignalName, Vec<DayPeaks>>::new();
    for rows in turbines {
        let targets = &rows.limits.targets;
        let peaks: Vec<Vec<DayPeaks>> = (0..targets.len())
            .into_par_iter()
            .map(|index| daily_peaks(rows, index))
            .collect();
        for (target, peaks) in targets.iter().zip(peaks) {
            farm_peaks
                .entry(&target.signal.name)
                .or_default()
                .extend(peaks);
        }
    }

    let years = turbine_years(turbines);
    let ignored_worst_days = (settings.ignored_worst_days * years) as usize;
    // Less than a year of rows has shown less of what is normal. So the margin grows with the
    // eighth root of the shortfall, up to a factor of √2.
    let year_ratio = (1.0 / years).clamp(1.0, MAX_YEAR_RATIO);
    let margin = settings.training_margin * year_ratio.sqrt().sqrt().sqrt();

    for limits in limits {
        for target in &mut limits.targets {
            let Some(days) = farm_peaks.get(&target.signal.name) else {
                continue;
            };
            let beyond_training = |peak_of: fn(&DayPeaks) -> f32| {
                margin * nth_highest(days.iter().map(peak_of).collect(), ignored_worst_days)
            };
            // The lowest allowed limit. The arguments apply to temperatures only.
            let floor = |kelvin: f32, scales: f32| {
                if target.is_temperature() {
                    target.kelvin(kelvin).max(scales * target.scale)
                } else if target.is_power() {
                    settings.least_jump_load * limits.rated_power
                } else {
                    target.usual_deviation.map_or(f32::MAX, |deviation| {
                        settings.least_jump_deviations * deviation
                    })
                }
            };
            let min_leap = floor(settings.least_leap_kelvin, settings.least_leap_scales);
            let min_jump = floor(settings.least_jump_kelvin, settings.least_jump_scales);
            let min_stuck = floor(settings.least_stuck_kelvin, 0.0);

            target.leap = beyond_training(|day| day.leap).max(min_leap);
            target.jump = beyond_training(|day| day.jump).max(min_jump);
            target.stuck = beyond_training(|day| day.stillness).max(min_stuck);
            target.gross =
                beyond_training(|day| day.held_score).max(settings.least_gross_deviations);
        }
    }
}

/// Runs the per-row checks over one target's training rows, and returns each day's peaks.
fn daily_peaks(rows: &Rows, index: usize) -> Vec<DayPeaks> {
    let settings = &rows.limits.settings;
    let target = &rows.limits.targets[index];
    let size = |step: Option<Step>| step.map_or(0.0, |step| step.size.abs());
    let mut last_hour = LastHour::default();
    let mut stillness = None;
    let mut days = BTreeMap::<Timestamp, DayPeaks>::new();

    for row in 0..rows.len() {
        let Some(residual) = rows.residual(index, row) else {
            continue;
        };
        let time = rows.time(row);
        last_hour.push(time, residual, 0.0);
        let held_score = last_hour.held_score();
        let frozen_evidence = Stillness::advance(&mut stillness, time, residual, target);

        let peaks = days.entry(time.floor(Span::DAY)).or_default();
        peaks.leap = peaks.leap.max(size(last_hour.leap(peaks.leap, settings)));
        peaks.jump = peaks.jump.max(size(last_hour.jump(peaks.jump, settings)));
        if target.is_harmful(held_score) {
            peaks.held_score = peaks.held_score.max(held_score.abs());
        }
        peaks.stillness = peaks.stillness.max(frozen_evidence);
    }
    days.into_values().collect()
}
