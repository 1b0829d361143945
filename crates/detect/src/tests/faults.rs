//! Which faults of components, power and yaw raise an alarm, and which harmless changes do not.

use super::*;

#[test]
fn a_healthy_farm_is_quiet() {
    assert_eq!(Scene::new().run().alarm_labels(), NO_ALARMS);
}

#[test]
fn a_drift_is_one_explained_incident_for_the_component() {
    let mut scene = Scene::new();
    scene
        .heat(1, &["oil", "shaft"], days(30, 60), |share| 4.0 * share)
        .run();
    assert_eq!(scene.alarm_labels(), ["T1 gearbox drift warning"]);
    let alarm = &scene.alarms[0];
    assert!(
        days(34, 46).contains(alarm.raised_at)
            && days(28, 40).contains(alarm.onset)
            && days(60, 68).contains(alarm.cleared_at.unwrap()),
        "{alarm:?}"
    );
    assert!(
        (3.2..4.6).contains(&alarm.size)
            && alarm.contributions.len() == 2
            && alarm.peers.unwrap().turbines == 3,
        "{alarm:?}"
    );
    assert!(
        alarm.summary.contains("gearbox running hot")
            && alarm
                .summary
                .contains("The 3 other turbines are as expected"),
        "{}",
        alarm.summary
    );
}

#[test]
fn a_smaller_budget_waits_for_more_evidence() {
    let raised = |budget| {
        let mut scene = Scene::new();
        scene.farm.alarm_budget = budget;
        scene
            .heat(1, &["stator"], days(30, 90), |share| 4.0 * share)
            .run();
        scene
            .alarms
            .iter()
            .find(|alarm| alarm.turbine.as_str() == "T1" && alarm.signal.as_str() == "stator")
            .unwrap()
            .raised_at
    };
    assert!(raised(8.0) < raised(1.0) && raised(1.0) < raised(0.1));
}

#[test]
fn a_gross_step_is_critical_within_the_hour() {
    let mut scene = Scene::new();
    let from = day(20) + Span::hours(9);
    scene
        .heat(0, &["stator"], Period::new(from, day(22)), |_| 20.0)
        .run();
    assert_eq!(scene.alarm_labels(), ["T0 generator sudden critical"]);
    assert_eq!(scene.alarms[0].onset, from);
    assert_eq!(scene.alarms[0].raised_at - from, Span::ROW * 2);
}

#[test]
fn lost_power_warns_and_a_cooler_part_is_only_information() {
    let mut scene = Scene::new();
    scene
        .change(2, "power", days(10, 40), |power, _| 0.94 * power)
        .heat(3, &["core"], days(100, DAYS), |_| -5.0)
        .run();
    assert_eq!(
        scene.alarm_labels(),
        ["T2 performance drift warning", "T3 transformer change info"]
    );
    assert!(
        (-85.0..-50.0).contains(&scene.alarms[0].size) && scene.alarms[0].unit.as_str() == "kW"
    );
}

#[test]
fn a_very_slow_fault_does_not_become_normal() {
    let mut scene = Scene::new();
    scene
        .heat(0, &["core"], days(0, DAYS), |share| 3.0 * share)
        .run();
    // While it is still barely above the noise, its alarm may come and go once.
    let labels = scene.alarm_labels();
    assert!(
        labels.len() <= 2
            && labels
                .iter()
                .all(|alarm| alarm == "T0 transformer drift warning"),
        "{labels:?}"
    );
    let last = scene.alarms.last().unwrap();
    assert!(last.is_open() && last.raised_at < day(150), "{last:?}");
}

#[test]
fn a_slow_fault_is_critical_by_its_whole_size_though_the_baseline_took_up_its_start() {
    let mut scene = Scene::new();
    scene
        .heat(0, &["core"], days(0, DAYS), |share| {
            if share < 0.5 { 2.0 * share } else { 10.2 }
        })
        .run();
    assert_eq!(scene.alarm_labels(), ["T0 transformer drift critical"]);
}

#[test]
fn weather_that_moves_the_whole_farm_raises_nothing() {
    for kelvin in [2.0, 6.0, 20.0, -6.0] {
        let mut scene = Scene::new();
        for turbine in 0..TURBINES {
            scene
                .heat(turbine, &TEMPERATURES, days(50, 70), |_| kelvin)
                .change(turbine, "power", days(50, 70), |power, _| 0.9 * power);
        }
        assert_eq!(scene.run().alarm_labels(), NO_ALARMS, "{kelvin} K");
    }
}

#[test]
fn one_part_that_heats_on_every_turbine_is_information() {
    let mut scene = Scene::new();
    for turbine in 0..TURBINES {
        scene.heat(turbine, &["core"], days(50, 80), |_| 6.0);
    }
    scene.run();
    let [alarm] = &scene.alarms[..] else {
        panic!("{:?}", scene.alarm_labels())
    };
    assert_eq!(alarm.severity, Severity::Info);
    assert_eq!(alarm.affected.len(), TURBINES);
    assert!(
        alarm.summary.contains("as on the other turbines"),
        "{}",
        alarm.summary
    );
}

#[test]
fn a_lone_turbine_is_watched() {
    let mut scene = Scene::with(fit(1));
    scene
        .heat(0, &["tank"], days(30, 60), |share| 5.0 * share)
        .run();
    assert_eq!(scene.alarm_labels(), ["T0 hydraulics drift warning"]);
    assert_eq!(scene.alarms[0].peers, None);
}

#[test]
fn a_silent_turbine_holds_up_nobody_and_is_charted_when_it_comes_back() {
    let mut scene = Scene::new();
    scene
        .heat(0, &["stator"], days(20, 40), |_| 4.0)
        .heat(3, &["core"], days(20, 40), |_| 4.0);
    scene.deliver(|turbine| days(0, if turbine == 3 { 10 } else { 50 }));
    assert_eq!(
        scene.alarm_labels(),
        [
            "T3 data_feed missing_data info",
            "T0 generator drift warning"
        ]
    );
    scene.deliver(|turbine| days(if turbine == 3 { 10 } else { 50 }, 50));
    assert!(
        scene
            .alarm_labels()
            .contains(&"T3 transformer drift warning".to_owned())
            && scene.alarms.iter().all(|alarm| !alarm.is_open()),
        "{:?}",
        scene.alarms
    );
    assert!(scene.alarms[0].cleared_at >= Some(scene.alarms[0].raised_at));
}

#[test]
fn stops_and_logged_curtailment_pause_the_charts() {
    let mut scene = Scene::new();
    scene.heat(0, &["stator"], days(20, 60), |_| 9.0);
    scene.set_condition(0, days(20, 40), Condition::Unfamiliar);
    scene.events.push(Event {
        turbine: "T0".parse().unwrap(),
        kind: EventKind::Curtailment,
        component: None,
        start: day(40),
        end: Some(day(60)),
        text: String::new(),
    });
    assert_eq!(scene.deliver(|_| days(0, 50)).alarm_labels(), NO_ALARMS);
    let status = scene.monitor.statuses().next().unwrap();
    assert_eq!(status.condition, Condition::Curtailed);
    assert_eq!(status.paused_since, Some(day(20)));
    assert_eq!(status.rows[&Condition::Curtailed], 1440);
}

#[test]
fn a_stuck_or_misaligned_nacelle_is_named_and_its_lost_power_is_not() {
    let mut scene = Scene::new();
    scene
        .change(0, "nacelle", days(10, 15), |_, _| 77.0)
        .change(0, "vane", days(10, 15), |vane, _| vane + 25.0)
        .change(0, "power", days(10, 15), |power, _| 0.8 * power);
    scene
        .change(1, "vane", days(50, 70), |vane, _| vane - 9.0)
        .change(1, "power", days(50, 70), |power, _| 0.97 * power)
        .run();
    let kinds: Vec<AlarmKind> = scene.alarms.iter().map(|alarm| alarm.kind).collect();
    assert_eq!(
        kinds,
        [AlarmKind::YawStuck, AlarmKind::YawMisaligned],
        "{:?}",
        scene.alarm_labels()
    );
    assert!(
        scene.alarms[0].raised_at - day(10) <= Span::ROW * 4
            && scene.alarms[0].cleared_at == Some(day(15))
    );
}

#[test]
fn a_vane_that_hides_its_own_error_shows_against_the_other_nacelles() {
    let mut scene = Scene::new();
    scene
        .change(1, "nacelle", days(50, 70), |heading, _| heading + 18.0)
        .change(1, "power", days(50, 70), |power, _| 0.9 * power)
        .run();
    assert_eq!(scene.alarm_labels(), ["T1 yaw yaw_misaligned warning"]);
}
