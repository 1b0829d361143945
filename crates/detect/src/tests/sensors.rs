//! A bad sensor or instrument gives an alarm about itself, and none about a component.

use super::*;

#[test]
fn failed_missing_and_frozen_sensors_are_no_component_faults() {
    let mut scene = Scene::new();
    scene
        .change(0, "stator", days(10, 15), |_, _| 205.0)
        .misread(0, "stator", days(10, 15), Reading::Impossible);
    scene
        .change(1, "oil", days(30, 35), |_, _| f32::NAN)
        .misread(1, "oil", days(30, 35), Reading::Missing);
    scene.change(2, "core", days(50, 60), |_, _| 66.0);
    scene
        .misread(
            3,
            "tank",
            Period::new(day(70), day(70) + Span::HOUR),
            Reading::Impossible,
        )
        .run();
    let labels = [
        "T0 generator sensor_failed warning",
        "T1 gearbox missing_data warning",
        "T2 transformer sensor_frozen warning",
        "T3 hydraulics sensor_failed info",
    ];
    assert_eq!(scene.alarm_labels(), labels);
    assert!(scene.alarms.iter().all(|alarm| !alarm.is_open()));
}

#[test]
fn one_sensor_that_steps_alone_was_recalibrated() {
    for kelvin in [5.0, -5.0, 15.0] {
        let mut scene = Scene::new();
        let from = day(20) + Span::hours(9);
        scene
            .heat(0, &["oil"], Period::new(from, day(DAYS)), |_| kelvin)
            .deliver(|_| days(0, 45));
        assert_eq!(
            scene.alarm_labels(),
            ["T0 gearbox sensor_shifted warning"],
            "{kelvin} K"
        );
        assert_eq!(scene.alarms[0].signal.as_str(), "oil");
        assert_eq!(scene.alarms[0].onset, from);
    }
}

#[test]
fn a_wrong_thermometer_is_one_alarm_with_peers_and_without() {
    for (limits, error) in [
        (LIMITS.clone(), -3.0),
        (LIMITS.clone(), 18.0),
        (fit(1), -3.0),
        (fit(1), -18.0),
    ] {
        let mut scene = Scene::with(limits);
        scene
            .heat(0, &["air"], days(20, 50), |_| error)
            .heat(0, &TEMPERATURES, days(20, 50), |_| -error)
            .run();
        assert_eq!(
            scene.alarm_labels(),
            ["T0 instruments sensor_shifted warning"],
            "{error} K"
        );
        assert!(
            (scene.alarms[0].size - f64::from(error)).abs() < 1.0
                && scene.alarms[0].signal.as_str() == "air"
        );
    }
}

#[test]
fn a_power_meter_that_reads_low_is_one_alarm_though_every_part_then_looks_hot() {
    // At 15 K for each MW, a tenth of the power explains 1.7 K.
    let mut scene = Scene::new();
    scene.change(0, "power", days(20, 50), |power, share| {
        power * (1.0 - 0.1 * share)
    });
    scene
        .heat(0, &TEMPERATURES, days(20, 50), |share| 1.7 * share)
        .run();
    assert_eq!(scene.alarm_labels(), ["T0 performance drift warning"]);
}

#[test]
fn an_anemometer_that_reads_high_is_not_lost_power() {
    let mut scene = Scene::new();
    scene
        .change(0, "wind", days(20, 50), |wind, _| 1.1 * wind)
        .change(0, "power", days(20, 50), |power, _| 0.85 * power)
        .run();
    assert_eq!(
        scene.alarm_labels(),
        ["T0 instruments sensor_shifted warning"]
    );
    assert_eq!(scene.alarms[0].signal.as_str(), "wind");
}

#[test]
fn a_wind_that_would_cost_far_more_than_is_lost_does_not_excuse_the_loss() {
    let mut scene = Scene::new();
    scene
        .change(0, "wind", days(20, 50), |wind, _| 1.1 * wind)
        .change(0, "power", days(20, 50), |power, _| 0.96 * power)
        .run();
    assert_eq!(scene.alarm_labels(), ["T0 performance drift warning"]);
}

#[test]
fn a_direction_that_reads_off_while_no_power_is_lost_is_a_sensor_and_no_yaw_fault() {
    let mut scene = Scene::new();
    scene
        .change(0, "vane", days(10, 40), |vane, _| vane + 40.0)
        .deliver(|_| days(0, 50));
    assert_eq!(scene.alarm_labels(), ["T0 instruments sensor_shifted info"]);
    assert!(
        (scene.alarms[0].size - 40.0).abs() < 2.0,
        "{}",
        scene.alarms[0].size
    );
}

#[test]
fn a_nacelle_that_ignores_its_vane_for_hours_is_stuck_though_no_power_is_lost() {
    let mut scene = Scene::new();
    scene
        .change(0, "nacelle", days(10, 11), |_, _| 77.0)
        .change(0, "vane", days(10, 11), |vane, _| vane + 30.0)
        .change(0, "power", days(10, 11), |power, _| power + 75.0);
    let rows = &mut scene.turbines[0].rows;
    let input_power = rows.column_mut(&"power".parse().unwrap()).unwrap();
    input_power[10 * 144..11 * 144].fill(RATED_KW);
    assert_eq!(
        scene.deliver(|_| days(0, 12)).alarms[0].kind,
        AlarmKind::YawStuck
    );
    assert_eq!(scene.alarms[0].raised_at - day(10), Span::hours(2));
}

#[test]
fn a_heavy_part_is_not_blamed_for_the_hours_in_which_the_model_recovers_from_a_short_gap() {
    let mut scene = Scene::new();
    let gap = Period::new(day(10) + Span::hours(17), day(10) + Span::hours(20));
    scene.set_condition(0, gap, Condition::Missing);
    // A transformer with a time constant of four hours, which the model has cooled by 25 K.
    let next_day = Period::new(gap.until, gap.until + Span::DAY);
    scene.heat(0, &["core"], next_day, |share| 25.0 * (-6.0 * share).exp());
    assert_eq!(scene.deliver(|_| days(0, 20)).alarm_labels(), NO_ALARMS);
}

#[test]
fn the_heat_that_the_model_missed_during_a_bad_input_is_not_blamed_on_a_component() {
    let mut scene = Scene::new();
    scene.set_condition(0, days(10, 14), Condition::Frozen);
    scene.misread(0, "power", days(10, 14), Reading::Frozen);
    // The model has taken those days for rest, and expects a cold generator.
    scene.heat(
        0,
        &["stator"],
        Period::new(day(14), day(14) + Span::hours(8)),
        |share| 50.0 * (1.0 - share),
    );
    assert_eq!(
        scene.deliver(|_| days(0, 20)).alarm_labels(),
        ["T0 instruments sensor_frozen warning"]
    );
    assert_eq!(scene.alarms[0].signal.as_str(), "power");
}
