//! The recipes of published methods, run through the same services as the default recipe.

use crate::{binary::*, checks::*, farm::*};

#[test]
fn an_edited_recipe_is_trained_served_and_charted_and_the_default_can_follow_it() {
    let folder = folder("recipe");
    write_rows(&folder.join("scada.csv"), before(day(25)));
    write_rows(&folder.join("later.csv"), days(25, DAYS));
    let built_in = rotorwatch(&folder, "recipes show bangalore").succeeds();
    let edited = built_in
        .replace("candidates = 300", "candidates = 2")
        .replace("\"gearbox\"", "\"generator\"");
    std::fs::write(folder.join("mine.toml"), edited).unwrap();

    let line =
        format!("run scada.csv {TRAIN_FLAGS} --recipe mine.toml --set model.hidden=4 --out out");
    let notes = rotorwatch(&folder, &line).notes();
    assert_contains(&notes, "which the farm lacks: nacelle temperature");

    let predicted = read_predictions(&folder.join("out/predictions.parquet"));
    assert_eq!(predicted.len(), 3);
    assert!(
        predicted
            .keys()
            .all(|(_, signal)| signal.starts_with("Stator"))
    );
    let alarms = read_csv(&folder.join("out/alarms.csv"));
    let warning = alarms
        .iter()
        .find(|alarm| alarm["turbine"] == "WT02" && alarm["severity"] == "warning")
        .unwrap();
    assert!(
        days(20, 22).contains(warning["raised_at"].parse().unwrap()),
        "{warning:?}"
    );

    let server = Server::start(&folder, "all", "--data-dir out/state");
    let listed = &server.command(&folder, "models list").json()[0];
    assert_eq!(listed["model"], "narx");
    assert_eq!(listed["detector"], "mahalanobis");
    assert_eq!(listed["live"], true);

    // A model of the default recipe takes over.
    server.run(&folder, &format!("train {TRAIN_FLAGS} --hold"));
    server.run(&folder, "models promote --force --model-version 2");
    server.run(&folder, "import later.csv --wait");
    let turbines = server.command(&folder, "turbines list").json();
    assert_eq!(turbines[0]["status"]["model_version"], 2);
}

#[test]
fn compare_sets_methods_side_by_side_and_says_which_it_could_not_train() {
    let folder = folder("compare");
    write_rows(&folder.join("scada.csv"), before(day(DAYS)));
    let torque_recipe = "base = 'meyer-tree'\ntargets = [{ role = 'torque' }]";
    let stump_recipe = "base = 'meyer-tree'\nmodel.depth = 1";
    std::fs::write(folder.join("=torque.toml"), torque_recipe).unwrap();
    std::fs::write(folder.join("=stump.toml"), stump_recipe).unwrap();

    let recipes = "./=stump.toml,=stump.toml,./=torque.toml";
    let line = format!(
        "compare scada.csv {TRAIN_FLAGS} --model tree --recipe {recipes} --detector p-value \
         --yaw-degrees 45 --out out"
    );
    let comparison = rotorwatch(&folder, &line).json();

    let tree = |figure: &str| as_number(&comparison["entrants"][0][figure]);
    let stump = |figure: &str| as_number(&comparison["entrants"][1][figure]);
    assert!(
        tree("power_rmse_kw") < 0.3 * stump("power_rmse_kw"),
        "{comparison}"
    );
    assert!(tree("bytes_per_turbine") > stump("bytes_per_turbine"));
    assert!((0.9..0.99).contains(&tree("coverage_95")), "{comparison}");
    assert!(
        tree("yaw_faults_found") > stump("yaw_faults_found"),
        "{comparison}"
    );
    assert!(tree("median_yaw_minutes") <= 20.0, "{comparison}");
    assert_contains(
        &comparison["notes"].to_string(),
        "=torque.toml + p-value is left out: the farm has none of the targets",
    );

    let table = read_csv(&folder.join("out/comparison.csv"));
    assert_eq!(table.len(), 3);
    assert_eq!(table[2]["name"].as_str(), "'=stump.toml + p-value");
    let page = read_text(folder.join("out/comparison.html"));
    assert_contains(&page, "Calibration of tree + p-value");
}

#[test]
fn a_new_farm_starts_from_the_users_own_simulations() {
    let folder = folder("simulations");
    write_rows(&folder.join("scada.csv"), days(-10, 2));
    let rows: String = (0..1000)
        .map(|row| format!("{},{}\n", row as f32 / 40.0, row))
        .collect();
    std::fs::write(folder.join("mine.csv"), format!("wind_speed,power\n{rows}")).unwrap();

    let line = format!(
        "run scada.csv {TRAIN_FLAGS} --model sim-ann --simulations mine.csv --set model.frozen=4 \
         --out out"
    );
    rotorwatch(&folder, &line).succeeds();

    // With every layer frozen, the model predicts 40 kW for each m/s, as the simulations do.
    let (_, wt01_rows) = &ROWS[0];
    let winds = wt01_rows
        .column(&"Wind speed (m/s)".parse().unwrap())
        .unwrap();
    let predictions = read_predictions(&folder.join("out/predictions.parquet"));
    let power = &predictions[&("WT01".into(), "Power (kW)".into())];
    let errors = power.iter().map(|(time, [_, mean, _])| {
        let row = wt01_rows.times().binary_search(time).unwrap();
        (mean - 40.0 * winds[row]).abs()
    });
    assert!(rotorwatch_domain::stats::mean(errors) < 10.0);
}

#[test]
fn a_wrong_choice_is_refused_before_any_work() {
    let folder = folder("choices");
    std::fs::write(folder.join("broken.toml"), "base = 'pandit'\nfilters = [").unwrap();
    std::fs::write(folder.join("few.csv"), "wind_speed,power\n1,x\n2,3\n").unwrap();
    let cases = [
        (
            "--model oracle",
            "unknown model \"oracle\"; use one of bnn, cnn, default",
        ),
        ("--detector oracle", "unknown detector"),
        ("--recipe nobody", "recipes list"),
        ("--recipe broken.toml", "broken.toml, line 2"),
        (
            "--model knn --set model.neighbours=0",
            "0 is outside 1 to 10000",
        ),
        ("--set model.epochs=3", "unknown field `epochs`"),
        ("--model sim-ann --simulations few.csv", "few.csv, line 2"),
    ];

    for (flags, cause) in cases {
        let error = rotorwatch(&folder, &format!("run absent.csv {flags}")).fails();
        assert_contains(&error, cause);
    }
}
