//! The published detectors, run through the monitor.

use super::*;

/// A setting for each detector that suits this scene's normally distributed noise.
const DETECTORS: [(&str, &str, &str); 4] = [
    ("cusum", "detector.interval", "400"),
    ("mahalanobis", "detector.probability", "0.001"),
    ("p-value", "detector.threshold", "1e-9"),
    ("limits", "detector.eta", "6"),
];

fn scene((name, key, value): (&str, &str, &str)) -> Scene {
    let recipe = Recipe::default()
        .set("detector.name", name)
        .unwrap()
        .set(key, value)
        .unwrap();
    let mut scene = Scene::with(fit_with(1, &recipe.detector));
    scene
        .heat(0, &["oil"], days(10, 16), |_| 20.0)
        .heat(0, &["stator"], days(30, 36), |_| -20.0);
    scene
}

#[test]
fn each_detector_finds_a_step_in_either_direction_and_clears_however_the_rows_are_batched() {
    for detector in DETECTORS {
        let mut whole = scene(detector);
        let mut daily = scene(detector);
        let labels: Vec<_> = whole
            .run()
            .alarms
            .iter()
            .map(|alarm| (alarm.signal.as_str(), alarm.severity, alarm.is_open()))
            .collect();
        assert_eq!(
            labels,
            [
                ("oil", Severity::Warning, false),
                ("stator", Severity::Info, false)
            ],
            "{detector:?}"
        );
        assert!(
            days(10, 11).contains(whole.alarms[0].raised_at),
            "{detector:?}"
        );
        for day in 0..DAYS {
            daily.deliver(|_| days(day, day + 1));
            daily.save_and_restore_monitor();
        }
        assert_eq!(daily.alarms, whole.alarms);
    }
}

#[test]
fn another_detector_takes_over_without_leaving_an_alarm_open_for_ever() {
    let mut scene = scene(DETECTORS[0]);
    assert!(scene.deliver(|_| days(0, 15)).alarms[0].is_open());
    scene.limits = fit(1);
    scene.version = Version(2);
    assert!(!scene.deliver(|_| days(15, DAYS)).alarms[0].is_open());
}

#[test]
fn every_built_in_recipe_suits_its_detector_and_a_wrong_setting_is_named() {
    for recipe in Recipe::built_in().iter() {
        crate::check_detector(&recipe.detector).unwrap();
    }
    let wrong = Recipe::named("pandit")
        .unwrap()
        .set("detector.threshold", "3")
        .unwrap();
    assert!(
        crate::check_detector(&wrong.detector)
            .unwrap_err()
            .message
            .contains("3 is not between 0 and 1")
    );
}
