//! The published methods, through the same services as the default.

use rotorwatch_domain::Period;

use crate::{binary::*, farm::*};

#[test]
fn an_edited_recipe_is_trained_served_and_charted_and_the_default_can_follow_it() {
    let folder = folder("recipe");
    write(&folder.join("scada.csv"), before(day(25)));
    write(&folder.join("later.csv"), Period::new(day(25), day(DAYS)));
    let copy = rotorwatch(&folder, "recipes show bangalore").succeeds();
    let edited = copy
        .replace("candidates = 300", "candidates = 2")
        .replace("\"gearbox\"", "\"generator\"");
    std::fs::write(folder.join("mine.toml"), edited).unwrap();
    let run = rotorwatch(
        &folder,
        &format!("run scada.csv {TRAIN} --recipe mine.toml --set model.hidden=4 --out out"),
    )
    .output()
    .unwrap();
    let notes = String::from_utf8(run.stderr).unwrap();
    assert!(
        run.status.success() && notes.contains("which the farm lacks: nacelle temperature"),
        "{notes}"
    );

    let predicted = read_predictions(&folder.join("out/predictions.parquet"));
    assert!(
        predicted.len() == 3
            && predicted
                .keys()
                .all(|(_, signal)| signal.starts_with("Stator"))
    );
    let alarms = read_csv(&folder.join("out/alarms.csv"));
    let found = alarms
        .iter()
        .find(|alarm| alarm["turbine"] == "WT02" && alarm["severity"] == "warning")
        .unwrap();
    assert!(
        Period::new(day(20), day(22)).contains(found["raised_at"].parse().unwrap()),
        "{found:?}"
    );

    let server = Server::start(&folder, "all", "--data-dir out/state");
    let listed = &server.client(&folder, "models list").json()[0];
    assert_eq!(
        [&listed["model"], &listed["detector"], &listed["live"]],
        [
            &"narx".into(),
            &"mahalanobis".into(),
            &serde_json::json!(true)
        ]
    );
    server
        .client(&folder, &format!("train {TRAIN} --hold"))
        .succeeds();
    server
        .client(&folder, "models promote --force --model-version 2")
        .succeeds();
    server.client(&folder, "import later.csv --wait").succeeds();
    assert_eq!(
        server.client(&folder, "turbines list").json()[0]["status"]["model_version"],
        2
    );
}

#[test]
fn compare_sets_methods_side_by_side_and_says_which_it_could_not_train() {
    let folder = folder("compare");
    write(&folder.join("scada.csv"), before(day(DAYS)));
    std::fs::write(
        folder.join("=torque.toml"),
        "base = 'meyer-tree'\ntargets = [{ role = 'torque' }]",
    )
    .unwrap();
    std::fs::write(
        folder.join("=stump.toml"),
        "base = 'meyer-tree'\nmodel.depth = 1",
    )
    .unwrap();
    let line = format!(
        "compare scada.csv {TRAIN} --model tree --recipe ./=stump.toml,=stump.toml,./=torque.toml --detector p-value --yaw-degrees 45 --out out"
    );
    let found = rotorwatch(&folder, &line).json();
    let [tree, stump] = [0, 1].map(|index| &found["entrants"][index]);
    let figure = |own: &serde_json::Value, name: &str| own[name].as_f64().unwrap();
    assert!(
        figure(tree, "power_rmse_kw") < 0.3 * figure(stump, "power_rmse_kw"),
        "{found}"
    );
    assert!(figure(tree, "bytes_per_turbine") > figure(stump, "bytes_per_turbine"));
    assert!((0.9..0.99).contains(&figure(tree, "coverage_95")), "{tree}");
    assert!(
        figure(tree, "yaw_faults_found") > figure(stump, "yaw_faults_found")
            && figure(tree, "median_yaw_minutes") <= 20.0,
        "{found}"
    );
    assert!(
        found["notes"]
            .to_string()
            .contains("=torque.toml + p-value is left out: the farm has none of the targets")
    );

    let table = read_csv(&folder.join("out/comparison.csv"));
    assert_eq!(
        (table.len(), table[2]["name"].as_str()),
        (3, "'=stump.toml + p-value")
    );
    assert!(
        std::fs::read_to_string(folder.join("out/comparison.html"))
            .unwrap()
            .contains("Calibration of tree + p-value")
    );
}

#[test]
fn a_new_farm_starts_from_the_users_own_simulations() {
    let folder = folder("simulations");
    write(&folder.join("scada.csv"), Period::new(day(-10), day(2)));
    let rows: String = (0..1000)
        .map(|row| format!("{},{}\n", row as f32 / 40.0, row))
        .collect();
    std::fs::write(folder.join("mine.csv"), format!("wind_speed,power\n{rows}")).unwrap();
    rotorwatch(
        &folder,
        &format!(
            "run scada.csv {TRAIN} --model sim-ann --simulations mine.csv --set model.frozen=4 --out out"
        ),
    )
    .succeeds();
    // With every layer frozen it says 40 kW for each m/s, as the file does.
    let winds = ROWS[0]
        .1
        .column(&"Wind speed (m/s)".parse().unwrap())
        .unwrap();
    let predicted = &read_predictions(&folder.join("out/predictions.parquet"))
        [&("WT01".into(), "Power (kW)".into())];
    let errors = predicted.iter().map(|(time, [_, mean, _])| {
        (mean - 40.0 * winds[ROWS[0].1.times().binary_search(time).unwrap()]).abs()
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
        assert!(error.contains(cause), "{error}");
    }
}
