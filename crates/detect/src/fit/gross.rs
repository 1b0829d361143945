//! The limits for sudden faults and frozen sensors. They lie well beyond all that healthy rows did, bar the few
//! days that may have been faults nobody logged, so they take next to nothing of the budget.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use rotorwatch_domain::{Condition, SignalName, Span, Timestamp, stats};

use super::{HeldOut, ranked, turbine_years};
use crate::{
    Limits, Settings,
    checks::{
        sensors::Stillness,
        sudden::{LastHour, Step},
    },
    rows::Rows,
};

/// The largest of each kind of evidence on one day.
#[derive(Clone, Copy, Default)]
struct DayPeaks {
    leap: f32,
    jump: f32,
    held_score: f32,
    stillness: f32,
}

/// Gives each target the values at which it rests on the farm's normal rows.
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
    let resting: Vec<Vec<f32>> = signals.par_iter().map(resting_on_farm).collect();
    let resting: BTreeMap<SignalName, Vec<f32>> = signals.into_iter().zip(resting).collect();
    for target in limits.iter_mut().flat_map(|limits| &mut limits.targets) {
        target.resting_values = resting[&target.signal.name].clone();
    }
}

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
    // Less than a year has shown less of what is normal. The margin grows slowly, to √2 times at three weeks.
    let margin = settings.training_margin * (1.0 / years).clamp(1.0, 16.0).sqrt().sqrt().sqrt();
    for limits in limits {
        for target in &mut limits.targets {
            let Some(days) = farm_peaks.get(&target.signal.name) else {
                continue;
            };
            let beyond_training = |peak_of: fn(&DayPeaks) -> f32| {
                margin * ranked(days.iter().map(peak_of).collect(), ignored_worst_days)
            };
            let least = |kelvin: f32, scales: f32| {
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
            let leap = beyond_training(|day| day.leap).max(least(
                settings.least_leap_kelvin,
                settings.least_leap_scales,
            ));
            let jump = beyond_training(|day| day.jump).max(least(
                settings.least_jump_kelvin,
                settings.least_jump_scales,
            ));
            let stuck =
                beyond_training(|day| day.stillness).max(least(settings.least_stuck_kelvin, 0.0));
            target.leap = leap;
            target.jump = jump;
            target.stuck = stuck;
            target.gross =
                beyond_training(|day| day.held_score).max(settings.least_gross_deviations);
        }
    }
}

fn daily_peaks(rows: &Rows, index: usize) -> Vec<DayPeaks> {
    let settings = &rows.limits.settings;
    let target = &rows.limits.targets[index];
    let size = |step: Option<Step>| step.map_or(0.0, |step| step.size.abs());
    let mut last_hour = LastHour::default();
    let mut stillness = None;
    let mut days = BTreeMap::<Timestamp, DayPeaks>::new();
    for (time, residual) in
        (0..rows.len()).filter_map(|row| Some((rows.time(row), rows.residual(index, row)?)))
    {
        last_hour.push(time, residual, 0.0);
        let held_score = Some(last_hour.held_score()).filter(|&score| target.is_harmful(score));
        let peaks = days.entry(time.floor(Span::DAY)).or_default();
        peaks.leap = peaks.leap.max(size(last_hour.leap(peaks.leap, settings)));
        peaks.jump = peaks.jump.max(size(last_hour.jump(peaks.jump, settings)));
        peaks.held_score = peaks.held_score.max(held_score.map_or(0.0, f32::abs));
        peaks.stillness =
            peaks
                .stillness
                .max(Stillness::advance(&mut stillness, time, residual, target));
    }
    days.into_values().collect()
}
