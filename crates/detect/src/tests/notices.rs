//! One cause gives one alarm, however many turbines and signals it affects.

use super::*;

fn affected(alarm: &Alarm) -> Vec<&str> {
    alarm
        .affected
        .iter()
        .map(|affected| affected.turbine.as_str())
        .collect()
}

#[test]
fn an_input_that_fails_across_the_farm_is_one_alarm_that_ends_with_its_last_turbine() {
    let mut scene = Scene::new();
    for turbine in 0..TURBINES {
        let start = day(10) + Span::hours(3 * turbine as i64);
        scene.misread(
            turbine,
            "air",
            Period::new(start, day(14 + turbine as i64)),
            Reading::Impossible,
        );
    }
    assert_eq!(
        scene.deliver(|_| days(0, 30)).alarm_labels(),
        ["T0 instruments sensor_failed warning"]
    );
    let alarm = &scene.alarms[0];
    assert_eq!(affected(alarm), ["T0", "T1", "T2", "T3"]);
    assert!(
        alarm
            .summary
            .starts_with("T0, T1, T2 and T3: air has given impossible"),
        "{}",
        alarm.summary
    );
    assert_eq!(
        [
            alarm.affected[0].until.unwrap().format_date(),
            alarm.cleared_at.unwrap().format_date()
        ],
        [day(14).format_date(), day(17).format_date()]
    );
    assert_eq!(scene.steps.len(), 3, "raised, escalated and cleared");
}

#[test]
fn signals_that_go_missing_together_are_one_alarm_on_the_feed() {
    let mut scene = Scene::new();
    for signal in ["oil", "stator", "core"] {
        scene.misread(1, signal, days(10, 12), Reading::Missing);
    }
    assert_eq!(
        scene.deliver(|_| days(0, 20)).alarm_labels(),
        ["T1 data_feed missing_data warning"]
    );
    assert!(
        scene.alarms[0]
            .summary
            .contains("oil, stator and core have been missing"),
        "{}",
        scene.alarms[0].summary
    );
}

#[test]
fn unrelated_troubles_stay_apart() {
    let mut scene = Scene::new();
    scene
        .misread(0, "oil", days(10, 40), Reading::Missing)
        .misread(1, "oil", days(20, 40), Reading::Missing);
    scene.misread(2, "core", days(10, 40), Reading::Missing);
    assert_eq!(scene.deliver(|_| days(0, 30)).alarms.len(), 3);
    assert!(scene.alarms.iter().all(|alarm| alarm.affected.is_empty()));
}

#[test]
fn turbines_that_fall_silent_together_are_one_alarm_and_a_later_one_is_another() {
    let mut scene = Scene::new();
    scene.deliver(|turbine| days(0, [20, 10, 10, 12][turbine]));
    assert_eq!(
        scene.alarm_labels(),
        [
            "T1 data_feed missing_data info",
            "T3 data_feed missing_data info"
        ]
    );
    assert_eq!(affected(&scene.alarms[0]), ["T1", "T2"]);
}

#[test]
fn a_turbine_that_falls_silent_again_is_announced_though_its_first_notice_is_still_open() {
    let mut scene = Scene::new();
    scene.deliver(|turbine| days(0, [12, 10, 10, 12][turbine]));
    scene.deliver(|turbine| days(12, [16, 12, 14, 16][turbine]));
    assert_eq!(
        scene.alarm_labels(),
        [
            "T1 data_feed missing_data info",
            "T2 data_feed missing_data info"
        ]
    );
}

#[test]
fn a_brief_freeze_is_not_worth_a_message() {
    let mut scene = Scene::new();
    scene.misread(
        0,
        "oil",
        Period::new(day(10), day(10) + Span::hours(8)),
        Reading::Frozen,
    );
    scene.misread(
        1,
        "oil",
        Period::new(day(15), day(15) + Span::hours(16)),
        Reading::Frozen,
    );
    assert_eq!(
        scene.deliver(|_| days(0, 20)).alarm_labels(),
        ["T1 gearbox sensor_frozen info"]
    );
}

#[test]
fn a_closed_notice_stays_quiet_while_it_lasts_and_the_next_trouble_is_new() {
    let mut scene = Scene::new();
    let forecast = &mut scene.turbines[0].forecast;
    let is_missing =
        |time: &Timestamp| days(10, 20).contains(*time) || days(25, 27).contains(*time);
    let readings = forecast.times.iter().map(|time| {
        if is_missing(time) {
            Reading::Missing
        } else {
            Reading::Good
        }
    });
    forecast.sensors.push(SensorTrace {
        signal: "oil".parse().unwrap(),
        readings: readings.collect(),
    });
    scene.deliver(|_| days(0, 12)).close(0, Verdict::Sensor);
    assert_eq!(scene.deliver(|_| days(12, 25)).alarms.len(), 1);
    assert_eq!(scene.deliver(|_| days(25, 30)).alarms.len(), 2);
}
