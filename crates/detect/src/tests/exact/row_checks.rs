//! The checks on each row: sudden steps, and frozen or failing sensors.

use super::*;
use crate::checks::{
    sensors::{Health, Stillness},
    sudden::{LastHour, Step},
};

fn time(row: i64) -> Timestamp {
    day(0) + Span::ROW * row
}

/// Consecutive rows with these residuals, and a constant expected value.
fn last_hour(residuals: &[f32], std: f32, baseline: f32) -> LastHour {
    let mut hour = LastHour::default();
    for (row, &kelvin) in (0..).zip(residuals) {
        hour.push(time(row), residual(kelvin, 0.0, std), baseline);
    }
    hour
}

/// The size of the step that the default limits find: 11 K in a row, 18 K in an hour, or 18 K and
/// 8 standard deviations without a step.
fn step_size(mut hour: LastHour) -> Option<f32> {
    let limits = limits_with_scale(&["oil"], 1.0);
    let step = hour.detect_step(&limits.targets[0], &limits.settings)?;
    Some(step.size)
}

#[test]
fn a_step_needs_11_kelvin_in_a_row_or_18_in_an_hour() {
    let size = |residuals: &[f32]| step_size(last_hour(residuals, 5.0, 0.0));
    assert_eq!(size(&[0.0, 12.0, 12.0, 12.0]), Some(12.0));
    assert_eq!(size(&[0.0, 10.0, 10.0, 10.0]), None);
    assert_eq!(size(&[0.0, 7.0, 14.0, 19.0, 19.0, 19.0]), Some(19.0));
    assert_eq!(size(&[0.0, 7.0, 14.0, 17.0, 17.0, 17.0]), None);
}

#[test]
fn a_return_to_the_expected_value_is_no_step() {
    let hour = last_hour(&[-15.0, 0.0, 0.0, 0.0], 1.0, 0.0);
    assert_eq!(step_size(hour), None);
}

#[test]
fn a_fall_of_the_expected_value_is_no_step() {
    let mut hour = last_hour(&[0.0], 1.0, 0.0);
    for row in 1..4 {
        hour.push(time(row), residual(0.0, -15.0, 1.0), 0.0);
    }
    assert_eq!(step_size(hour), None);
}

#[test]
fn a_change_across_a_gap_is_no_step() {
    let mut hour = last_hour(&[0.0], 1.0, 0.0);
    for row in 2..5 {
        hour.push(time(row), residual(15.0, 0.0, 1.0), 0.0);
    }
    assert_eq!(step_size(hour), None);
}

#[test]
fn a_gross_departure_from_the_baseline_needs_no_step() {
    let residuals = [20.0, 21.0].repeat(3);
    assert_eq!(step_size(last_hour(&residuals, 1.0, 0.0)), Some(20.0));
    assert_eq!(step_size(last_hour(&residuals, 1.0, 5.0)), None);
}

#[test]
fn a_step_clears_after_six_healthy_rows_running() {
    let mut hour = LastHour::default();
    hour.alarm(Step {
        at: time(0),
        size: 20.0,
        instant: true,
    });
    let residuals = [[0.0; 5].as_slice(), &[20.0], &[0.0; 6]].concat();
    for (row, kelvin) in (0..).zip(residuals) {
        hour.push(time(row), residual(kelvin, 0.0, 1.0), 0.0);
        assert_eq!(hour.recovers(&Settings::default()), row == 11, "row {row}");
    }
}

#[test]
fn a_step_that_the_peers_or_the_other_components_share_raises_nothing() {
    let alarms_after_step = |turbines: &[usize], signals: &[&str]| {
        let mut scene = noiseless_scene(2, limits_with_scale(&TEMPERATURES, 1.0));
        for &turbine in turbines {
            scene.heat(turbine, signals, Period::new(time(6), time(12)), |_| 20.0);
        }
        scene
            .deliver(|_| Period::new(time(0), time(12)))
            .alarm_labels()
    };
    assert_eq!(
        alarms_after_step(&[0], &["stator"]),
        ["T0 generator sudden critical"]
    );
    assert_eq!(alarms_after_step(&[0, 1], &["stator"]), NO_ALARMS);
    assert_eq!(alarms_after_step(&[0], &TEMPERATURES), NO_ALARMS);
}

#[test]
fn time_adds_to_the_evidence_of_a_frozen_sensor_except_at_a_resting_value() {
    // For 48 rows the reading is 50 °C, and the expected value alternates between 51 and 53 °C.
    let evidence = |resting_values: Vec<f32>| {
        let mut target = limits_with_scale(&["oil"], 1.0).targets.remove(0);
        target.resting_values = resting_values;
        let mut stillness = None;
        let mut evidence = 0.0;
        for (row, expected) in (0..).zip([51.0, 53.0].repeat(24)) {
            let value = residual(50.0, expected, 1.0);
            evidence = Stillness::advance(&mut stillness, time(row), value, &target);
        }
        evidence
    };
    assert_close(evidence(Vec::new()), 2.0 * (48.0_f32 / 12.0).sqrt());
    assert_close(evidence(vec![50.0]), 53.0 - 50.0);
}

#[test]
fn a_frozen_sensor_discards_the_rows_of_its_day() {
    let mut scene = noiseless_scene(1, limits_with_scale(&["oil"], 1.0));
    scene
        .change(0, "oil", days(1, 2), |_, _| 60.0)
        .deliver(|_| days(0, 2));
    let watch = scene.monitor.turbines.values().next().unwrap();
    assert_eq!(watch.drift.signals[0].today.rows(), 0);
}

/// Whether a sensor is reported after these runs of readings.
fn is_reported(runs: &[(Reading, usize)]) -> bool {
    let mut health = Health::default();
    for &(reading, rows) in runs {
        for _ in 0..rows {
            health.read(reading, day(0), &Settings::default());
        }
    }
    health.reported.is_some()
}

#[test]
fn intermittent_impossible_values_add_up_but_missing_ones_do_not() {
    use Reading::{Good, Impossible, Missing};
    assert!(is_reported(&[(Impossible, 2), (Good, 1), (Impossible, 1)]));
    assert!(is_reported(&[(Missing, 36)]));
    assert!(!is_reported(&[(Missing, 35), (Good, 1), (Missing, 1)]));
}

#[test]
fn a_sensor_recovers_after_six_good_readings_running() {
    use Reading::{Good, Impossible};
    assert!(is_reported(&[(Good, 9), (Impossible, 3), (Good, 5)]));
    assert!(!is_reported(&[(Good, 9), (Impossible, 3), (Good, 6)]));
}
