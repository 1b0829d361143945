//! Snapshots and limits of each format.
//!
//! The files in `format-1/` were written by the first release, from this synthetic farm at 10:00 on
//! day 40. Never change them.

use super::*;

#[test]
fn the_first_releases_state_and_limits_go_on_with_their_alarms() {
    let limits: Vec<serde_json::Value> =
        serde_json::from_slice(include_bytes!("format-1/limits.json")).unwrap();
    let mut scene = Scene::with(
        limits
            .iter()
            .map(|limits| Limits::from_json(limits.to_string().as_bytes()).unwrap())
            .collect(),
    );
    scene.monitor = rmp_serde::from_slice(include_bytes!("format-1/monitor.msgpack")).unwrap();
    scene.alarms = serde_json::from_slice(include_bytes!("format-1/alarms.json")).unwrap();
    let stored_alarms = [
        "T1 gearbox drift warning",
        "T0 generator drift warning",
        "T2 hydraulics drift warning",
        "T2 transformer missing_data warning",
        "T3 data_feed missing_data info",
    ];
    assert_eq!(scene.alarm_labels(), stored_alarms);

    // T0's fault, which was acknowledged, goes on. T1's, which was closed as false, grows later.
    // T2's hydraulics, which had cleared, run hot again. T2's missing sensor and the silent T3 come
    // back.
    scene
        .heat(0, &["stator"], days(10, 70), |_| 4.0)
        .heat(2, &["tank"], days(42, 50), |_| 4.0);
    scene
        .heat(1, &["oil", "shaft"], days(10, DAYS), |_| 4.0)
        .heat(1, &["oil", "shaft"], days(80, DAYS), |_| 4.0);
    scene.misread(2, "core", days(38, 45), Reading::Missing);
    let stored_until = day(40) + Span::hours(10);
    scene
        .deliver(|turbine| Period::new(if turbine == 3 { day(41) } else { stored_until }, day(60)));
    assert_eq!(scene.alarm_labels(), stored_alarms);
    let [_, generator, hydraulics, sensor, feed] = &scene.alarms[..] else {
        unreachable!()
    };
    assert!(generator.is_open() && generator.acknowledged);
    assert!(
        hydraulics
            .history
            .iter()
            .any(|change| change.step == AlarmStep::Reopened)
    );
    assert_eq!(
        [sensor, feed].map(|alarm| alarm.cleared_at.unwrap().format_date()),
        [day(45).format_date(), day(41).format_date()]
    );

    scene.save_and_restore_monitor();
    assert_eq!(
        scene.deliver(|_| days(60, 90)).alarm_labels()[5..],
        ["T1 gearbox drift warning"]
    );
    assert!(days(70, 80).contains(scene.alarms[1].cleared_at.unwrap()));
}

#[test]
fn a_newer_format_is_refused_by_its_number() {
    let snapshot =
        rmp_serde::to_vec_named(&serde_json::json!({ "format": 3, "monitor": "unknown" })).unwrap();
    let snapshot_error = rmp_serde::from_slice::<Monitor>(&snapshot)
        .unwrap_err()
        .to_string();
    let limits_error = Limits::from_json(br#"{ "format": 3 }"#)
        .unwrap_err()
        .message;
    assert!(
        snapshot_error.contains("format 3") && limits_error.contains("format 3"),
        "{snapshot_error}; {limits_error}"
    );
}
