//! One factor on all drift limits, for a farm whose training days cross them too often.
//!
//! The charts are run over the held-out days. Every component and statistic counts together, so the budget is the
//! turbine's and not each chart's. The factor only ever raises the limits: a few quiet months do not prove that
//! lower ones would hold.

use rotorwatch_domain::{Farm, Span};

use super::{TrainingDays, ranked, training_days::peer_medians};
use crate::{
    Limits, Settings,
    drift::{Drift, Side, peers::PeerMedian},
};

pub(super) fn fit(days: &TrainingDays, limits: &mut [Limits], settings: &Settings) {
    // With the highest limits that can come out, no chart's ceiling hides a peak that matters.
    for limits in limits.iter_mut() {
        limits.limit_factor = settings.most_limit_factor;
    }
    let turbine_days: usize = days.0.iter().map(|days| days.len()).sum();
    let allowed_alarms =
        f64::from(settings.training_alarm_rate) * Span::days(turbine_days as i64).per(Span::YEAR);
    let level = ranked(peaks(days, limits), allowed_alarms as usize);
    for limits in limits {
        limits.limit_factor =
            (level * settings.most_limit_factor).clamp(1.0, settings.most_limit_factor);
    }
}

/// The highest level of each excursion of each component's harmful charts.
fn peaks(days: &TrainingDays, limits: &[Limits]) -> Vec<f32> {
    let mut drifts = vec![Drift::default(); limits.len()];
    for (drift, limits) in drifts.iter_mut().zip(limits) {
        drift.adopt(limits, |_| None, |_| false);
    }
    let mut rising: Vec<Vec<f32>> = limits
        .iter()
        .map(|limits| vec![0.0; limits.components().len()])
        .collect();
    let mut peaks = Vec::new();
    for day in days.calendar() {
        for (drift, days) in drifts.iter_mut().zip(&days.0) {
            for (signal, summed) in drift
                .signals
                .iter_mut()
                .zip(days.get(&day).into_iter().flatten())
            {
                signal.today = summed.today.clone();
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
            for (peak, component) in rising[turbine].iter_mut().zip(limits.components()) {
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
    peaks.extend(rising.concat());
    peaks
}
