//! How alarms reopen, escalate and end, and how they survive repairs, new models and batching.

use super::*;

fn steps(alarm: &Alarm) -> Vec<AlarmStep> {
    alarm.history.iter().map(|change| change.step).collect()
}

#[test]
fn a_departure_that_returns_soon_reopens_and_one_that_returns_late_does_not() {
    let mut scene = Scene::new();
    for period in [days(10, 20), days(26, 36), days(100, 110)] {
        scene.heat(0, &["stator"], period, |_| 4.0);
    }
    scene.run();
    use AlarmStep::*;
    assert_eq!(
        scene.alarms.iter().map(steps).collect::<Vec<_>>(),
        [
            vec![Raised, Cleared, Reopened, Cleared],
            vec![Raised, Cleared]
        ]
    );
}

#[test]
fn a_growing_fault_escalates_and_stays_one_alarm() {
    let mut scene = Scene::new();
    scene
        .heat(0, &["stator"], days(10, 70), |share| 25.0 * share)
        .run();
    assert_eq!(scene.alarm_labels(), ["T0 generator drift critical"]);
    assert_eq!(
        steps(&scene.alarms[0]),
        [AlarmStep::Raised, AlarmStep::Escalated, AlarmStep::Cleared]
    );
    assert_eq!(scene.steps[0].severity, Severity::Warning);
}

#[test]
fn a_repair_starts_a_new_baseline_from_which_the_next_fault_is_seen() {
    let mut scene = Scene::new();
    scene
        .heat(0, &["stator"], days(10, 30), |_| 4.0)
        .heat(0, &["stator"], days(30, DAYS), |_| -8.0)
        .heat(0, &["stator"], days(60, 80), |_| 4.0);
    scene.events.push(repair("generator", 30));
    assert_eq!(
        scene.run().alarm_labels(),
        ["T0 generator drift warning"; 2]
    );
    assert_eq!(scene.alarms[0].cleared_at, Some(day(30)));
    assert!(
        days(60, 66).contains(scene.alarms[1].raised_at)
            && (3.0..5.0).contains(&scene.alarms[1].size)
    );
}

#[test]
fn a_new_model_keeps_open_alarms_and_raises_nothing_itself() {
    let mut scene = Scene::new();
    scene
        .heat(0, &["stator"], days(10, DAYS), |_| 4.0)
        .deliver(|_| days(0, 30));
    // The new model has learnt the whole fault. It also expects the transformer 5 K too cool and
    // the converter 5 K too hot.
    scene.retrain(30, &[("stator", 4.0), ("core", -5.0), ("igbt", 5.0)]);
    assert_eq!(
        scene.deliver(|_| days(30, DAYS)).alarm_labels(),
        ["T0 generator drift warning"]
    );
    assert!(scene.alarms[0].is_open() && scene.alarms[0].model_version == Version(1));
}

#[test]
fn rows_one_at_a_time_in_any_turbine_order_give_the_alarms_of_one_batch() {
    let troubled = || {
        let mut scene = Scene::new();
        scene
            .heat(0, &["oil", "shaft"], days(2, 9), |_| 4.0)
            .heat(2, &["core"], days(5, 6), |_| 25.0)
            .heat(3, &["air"], days(3, 8), |_| 6.0);
        for turbine in 1..TURBINES {
            scene.misread(turbine, "tank", days(10, 12), Reading::Missing);
        }
        scene
    };
    let mut batch = troubled();
    let mut live = troubled();
    batch.deliver(|_| days(0, 16));
    for row in 0..16 * 144 {
        let time = day(0) + Span::ROW * row;
        for turn in 0..TURBINES {
            // One turbine at a time gets the row, and the order rotates with each row.
            let next_turbine = (turn + row as usize) % TURBINES;
            live.deliver(|turbine| {
                let until = if turbine == next_turbine {
                    time + Span::ROW
                } else {
                    time
                };
                Period::new(time, until)
            });
        }
        if row % 500 == 0 {
            live.save_and_restore_monitor();
        }
    }
    assert_eq!(batch.alarms.len(), 4);
    assert_eq!(batch.alarms, live.alarms);
}

#[test]
fn a_repair_of_the_anemometer_ends_the_alarm_that_the_powers_chart_raised() {
    let mut scene = Scene::new();
    scene.change(0, "wind", days(10, 30), |wind, _| 1.1 * wind);
    scene.change(0, "power", days(10, 30), |power, _| 0.85 * power);
    scene.events.push(repair("instruments", 30));
    assert_eq!(
        scene.deliver(|_| days(0, 50)).alarm_labels(),
        ["T0 instruments sensor_shifted warning"]
    );
    assert_eq!(scene.alarms[0].cleared_at, Some(day(30)));
}

#[test]
fn a_new_model_without_the_thermometer_or_yaw_ends_their_alarms_and_watches_the_parts_again() {
    let mut scene = Scene::new();
    scene.heat(0, &["air"], days(10, DAYS), |_| -6.0);
    scene.change(0, "vane", days(15, DAYS), |vane, _| vane + 40.0);
    scene.heat(0, &["stator"], days(40, DAYS), |_| 5.0);
    assert_eq!(scene.deliver(|_| days(0, 30)).alarms.len(), 2);
    scene.retrain(30, &[]);
    scene.limits[0]
        .inputs
        .retain(|signal| signal.is(Role::Power) || signal.is(Role::WindSpeed));
    scene.limits[0].yaw = None;
    assert_eq!(
        scene.deliver(|_| days(30, 50)).alarm_labels()[2..],
        ["T0 generator drift warning"]
    );
    assert!(scene.alarms[..2].iter().all(|alarm| !alarm.is_open()));
}
