//! From a day's measurement to a chart's level: allowances, limits, widening and judged levels.

use super::*;
use crate::drift::cusum::Cusum;

/// What a day of 3 K adds to the sum of the daily mean.
const EXCESS: f32 = 3.0 - 0.85 - 0.25;

#[test]
fn a_sum_that_equals_its_limit_has_reached_it() {
    let onset_at = |level| {
        let since = Some(day(1));
        Cusum { level, since }.onset_if_above_limit(day(5))
    };
    assert_eq!(onset_at(0.999), None);
    assert_eq!(onset_at(1.0), Some(day(1)));
}

#[test]
fn the_budget_and_the_fitted_factor_multiply_the_limit() {
    for (budget, limit_factor, limit) in [(2.0, 1.0, 5.3), (0.5, 1.0, 10.6), (2.0, 1.5, 7.95)] {
        let mut charts = Charts::new(&["oil"]);
        charts.budget = budget;
        charts.limits.limit_factor = limit_factor;
        charts.fill_day(&[3.0]).close_day();
        assert_close(charts.level(Side::Harmful), EXCESS / limit);
    }
}

#[test]
fn the_harmless_direction_has_twice_the_limit() {
    let mut charts = Charts::new(&["oil"]);
    charts.fill_day(&[-3.0]).close_day();
    assert_close(charts.level(Side::Reverse), EXCESS / 10.6);
}

#[test]
fn one_of_several_temperatures_has_a_higher_allowance_and_limit() {
    let mut charts = Charts::new(&["oil", "shaft"]);
    charts.fill_day(&[3.0, 0.0]).close_day();
    assert_close(
        charts.level(Side::Harmful),
        (3.0 - 1.4 * 0.85 - 0.25) / (1.4 * 5.3),
    );
}

#[test]
fn an_interim_check_is_forgotten_if_the_day_is_not_charted() {
    let mut charts = Charts::new(&["oil"]);
    let scores = [charts.fill_day(&[3.0]).scores(0)];
    let Charts {
        limits,
        drift,
        peers,
        budget,
    } = &mut charts;
    drift.interim_check(day(0), 0.5, &scores, limits, *budget);
    assert_close(
        drift.channels[0].harmful[MEAN].current().level,
        0.5 * EXCESS / 5.3,
    );

    let paused = [ChannelScores::default()];
    drift.close_day(day(0), &paused, peers, limits, *budget);
    assert_close(charts.level(Side::Harmful), 0.0);
}

#[test]
fn an_outlier_in_either_direction_widens_the_scale_eight_days_later() {
    let mut charts = Charts::new(&["oil"]);
    charts.limits.settings.baseline_rate = 0.0;
    charts.fill_day(&[-2.0]).close_day();
    for _ in 0..8 {
        assert_close(charts.drift.channels[0].harmful[MEAN].widening, 1.0);
        charts.fill_day(&[0.0]).close_day();
    }

    let widening = libm::expf(0.05 * (1.0 - 0.2));
    charts.fill_day(&[3.0]).close_day();
    assert_close(charts.level(Side::Harmful), (3.0 / widening - 1.1) / 5.3);
}

#[test]
fn outliers_widen_nothing_once_the_baseline_is_at_its_reach() {
    for (baseline, widening) in [(1.9, libm::expf(0.04)), (2.0, 1.0)] {
        let mut charts = Charts::new(&["oil"]);
        charts.drift.signals[0].baseline.level = baseline;
        charts.drift.channels[0].harmful[MEAN].outlier_days = u32::MAX;
        charts.fill_day(&[baseline]).close_day();
        assert_close(charts.drift.channels[0].harmful[MEAN].widening, widening);
    }
}

/// The gearbox's charts after a verdict on a departure of 5 K.
fn judged_charts() -> Charts {
    let mut charts = Charts::new(&["oil"]);
    let gearbox = "gearbox".parse().unwrap();
    charts
        .drift
        .judge(&gearbox, Side::Harmful, &[5.0], &charts.limits);
    charts
}

#[test]
fn a_judged_level_is_the_new_zero_and_a_fifth_of_it_widens_the_scale() {
    let mut charts = judged_charts();
    charts.fill_day(&[9.0]).close_day();
    let score = (9.0 - 5.0) / 1.0_f32.hypot(5.0 / 5.0);
    assert_close(charts.level(Side::Harmful), (score - 1.1) / 5.3);
}

#[test]
fn a_judged_departure_ends_only_after_seven_healthy_days_running() {
    let mut charts = judged_charts();
    for kelvin in [[0.0; 6].as_slice(), &[5.0], &[0.0; 6]].concat() {
        charts.fill_day(&[kelvin]).close_day();
        assert_eq!(charts.drift.judged.len(), 1);
    }
    charts.fill_day(&[0.0]).close_day();
    assert!(charts.drift.judged.is_empty());
}
