//! When an alarm is critical, and what follows when it gets worse.

use super::*;
use crate::alarms::{
    contribution,
    incidents::{Check, Finding, Incidents},
    wording::Wording,
};

/// A farm with one target, in which only the drift charts can raise an alarm.
fn scene_without_steps(turbines: usize, target: &str) -> Scene {
    let mut limits = limits_with_scale(&[target], 1.0);
    limits.targets[0].leap = f32::MAX;
    limits.targets[0].jump = f32::MAX;
    noiseless_scene(turbines, limits)
}

fn first_critical_step(scene: &Scene) -> Option<Timestamp> {
    let mut steps = scene.steps.iter();
    let alarm = steps.find(|alarm| alarm.severity == Severity::Critical)?;
    Some(alarm.history.last()?.at)
}

#[test]
fn a_drift_is_critical_after_three_large_days_and_stays_so_when_it_shrinks() {
    // The size is 20 × (1 − 0.6²) = 12.8 K after two days, so only the count of days is missing.
    let mut scene = scene_without_steps(1, "oil");
    scene
        .heat(0, &["oil"], days(0, 4), |_| 20.0)
        .heat(0, &["oil"], days(4, 12), |_| 5.0)
        .run();
    assert_eq!(first_critical_step(&scene), Some(day(3)));
    assert_eq!(scene.alarm_labels(), ["T0 gearbox drift critical"]);
}

#[test]
fn a_drift_of_less_than_four_scales_is_not_critical() {
    let mut scene = scene_without_steps(1, "oil");
    scene.limits[0].targets[0].scale = 6.0;
    scene.heat(0, &["oil"], days(0, 6), |_| 20.0).run();
    assert_eq!(scene.alarm_labels(), ["T0 gearbox drift warning"]);
}

#[test]
fn a_loss_of_power_is_critical_from_20_percent() {
    for (share_kept, critical_at) in [(0.85, None), (0.7, Some(day(3)))] {
        let mut scene = scene_without_steps(1, "power");
        scene
            .change(0, "power", days(0, 12), |power, _| share_kept * power)
            .run();
        assert_eq!(scene.alarms.len(), 1);
        assert_eq!(first_critical_step(&scene), critical_at);
    }
}

#[test]
fn a_peer_under_an_alarm_does_not_hide_the_same_fault_on_another_turbine() {
    // T0 is compared with T2 alone. Each day adds 3 − 1.1 to its sum, so three days pass 5.3.
    let mut scene = scene_without_steps(3, "oil");
    scene
        .heat(1, &["oil"], days(0, 12), |_| 8.0)
        .heat(0, &["oil"], days(4, 12), |_| 3.0)
        .deliver(|_| days(0, 7));
    assert_eq!(
        scene.alarm_labels(),
        ["T1 gearbox drift warning", "T0 gearbox drift warning"]
    );
    assert_eq!(scene.alarms[1].peers.unwrap().turbines, 1);
}

/// The incidents after a stuck nacelle's warning, an operator's action on it, and then a critical
/// finding of the same check.
fn worsened_after(action: Action) -> Incidents {
    let report = |incidents: &mut Incidents, severity, now| {
        let mut finding = Finding::warning(
            Component::yaw(),
            AlarmKind::YawStuck,
            Wording::StuckNacelle,
            day(0),
            contribution(&signals()[0], 30.0),
        );
        finding.severity = severity;
        incidents.report(Check::StuckNacelle, finding, now, &Settings::default());
    };

    let mut incidents = Incidents::new("farm".parse().unwrap(), "T0".parse().unwrap(), Version(1));
    report(&mut incidents, Severity::Warning, day(0));
    let alarm = &mut incidents.incidents[0].alarm;
    alarm.apply(action, "", "", day(0)).unwrap();
    report(&mut incidents, Severity::Critical, day(1));
    incidents
}

#[test]
fn an_alarm_that_escalates_must_be_acknowledged_again() {
    let alarm = &worsened_after(Action::Acknowledge).incidents[0].alarm;
    assert_eq!(alarm.raised_at, day(0));
    assert_eq!(alarm.severity, Severity::Critical);
    assert!(!alarm.acknowledged);
}

#[test]
fn a_judged_stuck_nacelle_that_gets_worse_is_a_new_alarm() {
    let alarm = &worsened_after(Action::Close(Verdict::Confirmed)).incidents[0].alarm;
    assert_eq!(alarm.raised_at, day(1));
    assert_eq!(alarm.severity, Severity::Critical);
    assert!(alarm.is_open());
}
