//! Fits one factor on all drift limits, for a farm whose training days would cross them too often.
//!
//! The charts are run over the held-out training days. All components and statistics count
//! together, so the budget applies to the turbine and not to each chart. The factor can only raise
//! the limits, because a few quiet months do not prove that lower ones would be safe.

use rotorwatch_domain::{Farm, Span};

use super::{TrainingDays, nth_highest, training_days::peer_medians};
use crate::{
    Limits, Settings,
    drift::{Drift, Side, peers::PeerMedian},
};

pub(super) fn fit(days: &TrainingDays, limits: &mut [Limits], settings: &Settings) {
    // The charts run with the highest possible limits, so that their ceiling hides no peak that
    // could affect the result.
    for limits in limits.iter_mut() {
        limits.limit_factor = settings.most_limit_factor;
    }

    let turbine_days: usize = days.by_turbine.iter().map(|days| days.len()).sum();
    let allowed_alarms =
        f64::from(settings.training_alarm_rate) * Span::days(turbine_days as i64).per(Span::YEAR);
    // The level, as a share of those limits, that only the allowed number of peaks exceed.
    let level = nth_highest(excursion_peaks(days, limits), allowed_alarms as usize);

    for limits in limits {
        limits.limit_factor =
            (level * settings.most_limit_factor).clamp(1.0, settings.most_limit_factor);
    }
}

/// The highest level of each excursion of each component's harmful charts. An excursion ends when
/// the level falls below `clear_level` times its peak.
fn excursion_peaks(days: &TrainingDays, limits: &[Limits]) -> Vec<f32> {
    let mut drifts = vec![Drift::default(); limits.len()];
    for (drift, limits) in drifts.iter_mut().zip(limits) {
        let no_shift = |_: &_| None;
        let no_departure = |_: &_| false;
        drift.adopt(limits, no_shift, no_departure);
    }
    // For each turbine and component, the peak of the current excursion so far.
    let mut open_peaks: Vec<Vec<f32>> = limits
        .iter()
        .map(|limits| vec![0.0; limits.components().len()])
        .collect();
    let mut peaks = Vec::new();

    for day in days.calendar() {
        for (drift, turbine_days) in drifts.iter_mut().zip(&days.by_turbine) {
            let Some(day_sums) = turbine_days.get(&day) else {
                continue;
            };
            for (signal, sums) in drift.signals.iter_mut().zip(day_sums) {
                signal.today = sums.today.clone();
            }
        }

        let medians_of =
            |turbine: usize| peer_medians(turbine, limits, |peer| Some(&drifts[peer].signals));
        let peers: Vec<Vec<PeerMedian>> = (0..limits.len()).map(medians_of).collect();

        for (turbine, (drift, limits)) in drifts.iter_mut().zip(limits).enumerate() {
            let scores = drift.scores(&peers[turbine], limits);
            drift.close_day(
                day,
                &scores,
                &peers[turbine],
                limits,
                Farm::DEFAULT_ALARM_BUDGET,
            );
            for (peak, component) in open_peaks[turbine].iter_mut().zip(limits.components()) {
                let level = drift
                    .highest(component, Side::Harmful, limits)
                    .map_or(0.0, |highest| highest.cusum.level);
                *peak = peak.max(level);
                if level < limits.settings.clear_level * *peak {
                    peaks.push(std::mem::take(peak));
                }
            }
        }
    }
    peaks.extend(open_peaks.concat());
    peaks
}
