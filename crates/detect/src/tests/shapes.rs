//! Each daily statistic detects a pattern of fault that the others miss.

use super::*;

fn scene_with(key: &str, value: &str) -> Scene {
    let recipe = Recipe::default()
        .set(&format!("detector.{key}"), value)
        .unwrap();
    Scene::with(fit_with(TURBINES, &recipe.detector))
}

/// Heats the first turbine's stator. `kelvin` is given the row's number and its load.
fn add_heat(scene: &mut Scene, period: Period, kelvin: impl Fn(usize, f32) -> f32) {
    let TurbineData { rows, forecast } = &mut scene.turbines[0];
    let power = rows.column(&"power".parse().unwrap()).unwrap();
    let stator = &mut forecast.signals[STATOR];
    for row in period.rows(&forecast.times) {
        stator.observed[row] += kelvin(row, power[row] / RATED_KW);
    }
}

#[test]
fn hot_spells_that_hardly_move_the_mean_are_found_and_named() {
    let alarms_with_spells = |mut scene: Scene| {
        add_heat(&mut scene, days(20, 30), |row, _| {
            if row % 144 < 9 { 8.0 } else { 0.0 }
        });
        scene.deliver(|_| days(0, 40)).alarms.clone()
    };
    let alarms = alarms_with_spells(Scene::new());
    assert!(
        alarms.len() == 1 && alarms[0].summary.contains("hot in spells") && alarms[0].size > 5.0,
        "{alarms:?}"
    );
    assert_eq!(alarms_with_spells(scene_with("spell_allowance", "100")), []);
}

#[test]
fn heat_at_high_load_that_low_load_hides_is_found_and_named() {
    let alarms_with_heat = |mut scene: Scene| {
        add_heat(&mut scene, days(20, 40), |_, load| {
            8.0 * (load * load - 0.4)
        });
        scene.deliver(|_| days(0, 50)).alarms.clone()
    };
    let without_spells = |key: &str, value: &str| {
        let recipe = Recipe::default()
            .set("detector.spell_allowance", "100")
            .unwrap()
            .set(key, value)
            .unwrap();
        Scene::with(fit_with(TURBINES, &recipe.detector))
    };
    // Setting the recipe's description leaves the detector as it is.
    let alarms = alarms_with_heat(without_spells("about", "x"));
    assert!(
        alarms.len() == 1 && alarms[0].summary.contains("hot at high load"),
        "{alarms:?}"
    );
    assert_eq!(
        alarms_with_heat(without_spells("detector.load_allowance", "100")),
        []
    );
}

#[test]
fn a_real_loss_of_power_excuses_no_heat() {
    let raised_at = |power_kept: f32| {
        let mut scene = Scene::new();
        scene
            .change(0, "power", days(10, 60), |power, _| power_kept * power)
            .heat(0, &["stator"], days(30, 60), |_| 2.0);
        scene
            .deliver(|_| days(0, 60))
            .alarms
            .iter()
            .find(|alarm| alarm.signal.as_str() == "stator")
            .unwrap()
            .raised_at
    };
    // A meter that read 15% low would explain 3 K.
    assert!(raised_at(0.85) - raised_at(1.0) <= Span::DAY);
}

#[test]
fn a_few_kilowatts_are_not_worth_a_message() {
    let alarms_when_calm = |mut scene: Scene| {
        // In a calm month the turbine makes 100 kW, and 8% of that is lost.
        let power = scene.turbines[0].forecast.signals.last_mut().unwrap();
        for row in 20 * 144..50 * 144 {
            power.mean[row] = 100.0;
            power.observed[row] = 92.0;
        }
        scene.deliver(|_| days(0, 50)).alarm_labels()
    };
    assert_eq!(alarms_when_calm(Scene::new()), NO_ALARMS);
    assert_eq!(
        alarms_when_calm(scene_with("least_loss_percent", "0")),
        ["T0 performance drift warning"]
    );
}

#[test]
fn the_limits_record_their_settings_and_a_wrong_one_is_named() {
    let stored = serde_json::to_value(&scene_with("mean_limit", "7").limits[0]).unwrap();
    assert_eq!(stored["settings"]["mean_limit"], 7.0);
    assert_eq!(
        stored["settings"].as_object().unwrap().len(),
        Settings::descriptions().len()
    );
    for (key, value, cause) in [
        ("mean_limit", "0", "mean_limit is 0, outside 0.1 to 1000"),
        ("mean_limit", "nan", "NaN"),
        ("mean_limt", "3", "mean_limt"),
    ] {
        let recipe = Recipe::default()
            .set(&format!("detector.{key}"), value)
            .unwrap();
        let message = check_detector(&recipe.detector).unwrap_err().message;
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_fault_shows_in_a_season_for_which_the_model_expects_every_turbine_too_hot() {
    let mut scene = Scene::new();
    for turbine in 0..TURBINES {
        scene.heat(turbine, &TEMPERATURES, days(10, DAYS), |share| {
            -(40.0 * share).min(8.0)
        });
    }
    scene.heat(0, &["stator"], days(60, 80), |_| 5.0);
    assert_eq!(
        scene.deliver(|_| days(0, 80)).alarm_labels(),
        ["T0 generator drift warning"]
    );
    assert!(
        (4.0..6.0).contains(&scene.alarms[0].size),
        "{:?}",
        scene.alarms[0]
    );
}
