//! After any verdict, the judged level raises no further alarm, but a departure beyond it does.

use super::*;

const LASTING_VERDICTS: [Verdict; 3] = [Verdict::False, Verdict::Confirmed, Verdict::Sensor];
const GEARBOX: [&str; 2] = ["oil", "shaft"];

#[test]
fn a_judged_offset_stays_quiet_and_as_much_again_is_a_new_alarm() {
    for &verdict in Verdict::ALL {
        let mut scene = Scene::new();
        scene
            .heat(0, &GEARBOX, days(10, DAYS), |_| 4.0)
            .heat(0, &GEARBOX, days(80, DAYS), |_| 4.0);
        scene.deliver(|_| days(0, 20)).close(0, verdict);
        assert_eq!(scene.deliver(|_| days(20, 80)).alarms.len(), 1, "{verdict}");
        assert_eq!(
            scene.deliver(|_| days(80, 86)).alarm_labels(),
            ["T0 gearbox drift warning"; 2],
            "{verdict}"
        );
        assert!(
            scene.alarms[1].is_open() && scene.alarms[1].onset >= day(79),
            "{verdict}"
        );
    }
}

#[test]
fn a_judged_fault_ends_when_it_is_gone_and_is_raised_when_it_comes_back() {
    for verdict in LASTING_VERDICTS {
        let mut scene = Scene::new();
        scene.heat(0, &["stator"], days(10, 60), |_| 5.0).heat(
            0,
            &["stator"],
            days(100, 110),
            |_| 5.0,
        );
        scene.deliver(|_| days(0, 20)).close(0, verdict);
        // Retraining leaves a confirmed fault out until its alarm ends.
        assert_eq!(
            scene.deliver(|_| days(20, 60)).alarms[0].cleared_at,
            None,
            "{verdict}"
        );
        assert_eq!(
            scene.deliver(|_| days(60, DAYS)).alarm_labels(),
            ["T0 generator drift warning"; 2],
            "{verdict}"
        );
        assert!(
            days(60, 70).contains(scene.alarms[0].cleared_at.unwrap()),
            "{verdict}"
        );
    }
}

#[test]
fn a_sudden_step_that_is_judged_at_once_stays_quiet_until_it_steps_again() {
    let start = day(20) + Span::hours(9);
    let judged_at = start + Span::HOUR;
    let mut scene = Scene::new();
    scene
        .heat(0, &["stator"], Period::new(start, day(DAYS)), |_| 25.0)
        .heat(0, &["stator"], days(50, DAYS), |_| 25.0);
    scene
        .deliver(|_| Period::new(day(0), judged_at))
        .close(0, Verdict::Confirmed);
    assert_eq!(
        scene
            .deliver(|_| Period::new(judged_at, day(50)))
            .alarms
            .len(),
        1
    );
    assert_eq!(
        scene.deliver(|_| days(50, 51)).alarm_labels(),
        ["T0 generator sudden critical"; 2]
    );
}

#[test]
fn a_judged_loss_of_power_stays_quiet_until_more_is_lost() {
    let mut scene = Scene::new();
    scene
        .change(0, "power", days(10, DAYS), |power, _| 0.94 * power)
        .change(0, "power", days(80, DAYS), |power, _| 0.92 * power);
    scene.deliver(|_| days(0, 20)).close(0, Verdict::False);
    assert_eq!(scene.deliver(|_| days(20, 80)).alarms.len(), 1);
    assert_eq!(
        scene.deliver(|_| days(80, 88)).alarm_labels(),
        ["T0 performance drift warning"; 2]
    );
}

#[test]
fn after_a_verdict_on_the_thermometer_the_parts_are_watched_again_and_its_repair_raises_nothing() {
    for limits in [LIMITS.clone(), fit(1)] {
        let mut scene = Scene::with(limits);
        scene.heat(0, &["air"], days(10, 100), |_| -6.0).heat(
            0,
            &TEMPERATURES,
            days(10, 100),
            |_| 6.0,
        );
        scene.heat(0, &["stator"], days(40, 50), |_| 5.0);
        scene.deliver(|_| days(0, 20)).close(0, Verdict::Sensor);
        scene.deliver(|_| days(20, DAYS));
        assert_eq!(
            scene.alarm_labels(),
            [
                "T0 instruments sensor_shifted warning",
                "T0 generator drift warning"
            ]
        );
        assert!(days(100, 104).contains(scene.alarms[0].cleared_at.unwrap()));
    }
}

#[test]
fn a_new_model_takes_a_level_that_was_judged_false_as_its_baseline() {
    let mut scene = Scene::new();
    scene.heat(0, &["stator"], days(10, DAYS), |_| 6.0).heat(
        0,
        &["stator"],
        days(80, DAYS),
        |_| 2.5,
    );
    scene.deliver(|_| days(0, 20)).close(0, Verdict::False);
    scene
        .deliver(|_| days(20, 40))
        .retrain(40, &[("stator", 6.0)]);
    assert_eq!(scene.deliver(|_| days(40, 80)).alarms.len(), 1);
    assert!(scene.alarms[0].cleared_at.is_some());
    assert_eq!(
        scene.deliver(|_| days(80, 88)).alarm_labels(),
        ["T0 generator drift warning"; 2]
    );
}

#[test]
fn a_verdict_on_a_cooler_signal_does_not_hide_the_fault_of_another() {
    for verdict in [Verdict::False, Verdict::ExpectedChange] {
        let mut scene = Scene::new();
        scene.heat(0, &["oil"], days(10, DAYS), |share| {
            -(200.0 * share).min(6.0)
        });
        scene.heat(0, &["shaft"], days(25, DAYS), |share| {
            (200.0 * share).min(8.0)
        });
        let labels = ["T0 gearbox change info", "T0 gearbox drift warning"];
        assert_eq!(
            scene.deliver(|_| days(0, 38)).alarm_labels(),
            labels,
            "{verdict}"
        );
        scene.close(0, verdict);
        scene
            .deliver(|_| days(38, 50))
            .retrain(50, &[("oil", -6.0)]);
        assert_eq!(
            scene.deliver(|_| days(50, 90)).alarm_labels(),
            labels,
            "{verdict}"
        );
        assert!(scene.alarms[1].is_open(), "{verdict}");
    }
}

#[test]
fn a_new_model_keeps_a_confirmed_fault_though_its_growth_was_judged_false() {
    let mut scene = Scene::new();
    scene.heat(0, &["stator"], days(10, DAYS), |_| 4.0).heat(
        0,
        &["stator"],
        days(30, DAYS),
        |_| 4.0,
    );
    scene.deliver(|_| days(0, 20)).close(0, Verdict::Confirmed);
    scene.deliver(|_| days(20, 40)).close(1, Verdict::False);
    scene.deliver(|_| days(40, 50)).retrain(50, &[]);
    assert_eq!(scene.deliver(|_| days(50, 80)).alarms.len(), 2);
    assert_eq!(scene.alarms[0].cleared_at, None);
}

#[test]
fn after_any_verdict_on_an_instrument_it_stays_quiet() {
    for &verdict in Verdict::ALL {
        let mut scene = Scene::new();
        scene.change(0, "vane", days(10, DAYS), |vane, _| vane + 40.0);
        scene.change(1, "wind", days(12, DAYS), |wind, _| 1.1 * wind);
        scene.change(1, "power", days(12, DAYS), |power, _| 0.85 * power);
        let labels = [
            "T0 instruments sensor_shifted info",
            "T1 instruments sensor_shifted warning",
        ];
        assert_eq!(scene.deliver(|_| days(0, 25)).alarm_labels(), labels);
        scene.close(0, verdict);
        scene.close(1, verdict);
        assert_eq!(
            scene.deliver(|_| days(25, 80)).alarm_labels(),
            labels,
            "{verdict}"
        );
    }
}

#[test]
fn judged_heat_on_the_whole_farm_stays_quiet_until_it_grows() {
    for &verdict in Verdict::ALL {
        let mut scene = Scene::new();
        for turbine in 0..TURBINES {
            scene.heat(turbine, &["stator"], days(10, DAYS), |_| 5.0);
            scene.heat(turbine, &["stator"], days(70, DAYS), |_| 6.0);
        }
        scene.deliver(|_| days(0, 30)).close(0, verdict);
        assert_eq!(scene.deliver(|_| days(30, 70)).alarms.len(), 1, "{verdict}");
        assert_eq!(
            scene.deliver(|_| days(70, 90)).alarm_labels(),
            ["T0 generator drift info"; 2],
            "{verdict}"
        );
    }
}

#[test]
fn a_step_of_power_that_is_judged_after_a_calm_night_does_not_hide_the_next_loss() {
    let start = day(20) + Span::hours(20);
    let judged_at = start + Span::HOUR;
    let mut scene = Scene::new();
    let forecast = &mut scene.turbines[0].forecast;
    let calm_rows = Period::new(day(20), start - Span::hours(2)).rows(&forecast.times);
    forecast.signals[POWER].mean[calm_rows.clone()].fill(100.0);
    forecast.signals[POWER].observed[calm_rows].fill(100.0);
    scene.change(0, "power", Period::new(start, day(21)), |power, _| {
        power - 900.0
    });
    scene
        .deliver(|_| Period::new(day(0), judged_at))
        .close(0, Verdict::False);
    scene.deliver(|_| Period::new(judged_at, judged_at + Span::ROW));
    let watch = scene.monitor.turbines.values().next().unwrap();
    let percent_lost =
        watch
            .drift
            .judged_level(POWER, crate::drift::Side::Harmful, &scene.limits[0]);
    assert!((50.0..=100.0).contains(&percent_lost), "{percent_lost}");
}
