//! Every later release must open all that an earlier release has stored.
//!
//! Each `tests/fixtures/*.zip` holds the state folder and the backup of one simulated turbine, with
//! its history and a model of every family. It also holds `answers.json`, the answers of the
//! release that wrote it. A fixture is never changed. When a format changes, add the `fixture.zip`
//! that `what_this_release_stores_opens_whole` leaves in `target/tmp/new-format`, and do the same
//! for each release. The number in a name like `format-8.zip` only counts the fixtures.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    io::Write,
    path::Path,
};

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::Selection;
use rotorwatch_simulate::Simulation;
use serde_json::{Value, json};

use crate::{binary::*, checks::*, farm::*};

/// A recipe of each model family, with the settings that make it small. Between them they use every
/// detector.
const RECIPES: [(&str, &str); 14] = [
    ("fiocchi-pmlp", "shared=[6] branch=[] epochs=5"),
    ("fiocchi", "shared=[6] branch=[] farm_epochs=5 epochs=2"),
    ("fiocchi-bnn", "shared=[6] branch=[] epochs=5 draws=2"),
    ("fiocchi-sparse-gp", "inducing_points=10 steps=20"),
    ("pandit", "rows=30"),
    ("meyer-tree", "depth=4"),
    ("meyer-forest", "trees=3 depth=4"),
    ("meyer-knn", "neighbours=5"),
    ("meyer-mlp", "hidden=[4] epochs=5"),
    ("meyer-cnn", "filters=[3] window=10 hidden=[] epochs=3"),
    ("meyer-lstm", "hidden=[3] window=4 epochs=3"),
    ("bangalore", "hidden=3 candidates=2 kept=1"),
    (
        "schroeder",
        "hidden=[4,4,4] simulated_rows=2000 simulated_epochs=3 epochs=3",
    ),
    (
        "schroeder-autoencoder",
        "hidden=[5,4] code=2 simulated_rows=2000 simulated_epochs=3 epochs=3",
    ),
];
const LISTINGS: [&str; 12] = [
    "farms list",
    "farms policy --farm north",
    "turbines list --farm north",
    "events list --farm north",
    "corrections list --farm north",
    "models list",
    "jobs list",
    "audit",
    "alarms list",
    "webhooks list",
    "notifications list",
    "tokens list",
];
const PORTFOLIO: &str = "\
format = 1
[farms.north]
alarm_budget = 3
keep_versions = 50
mapping = 'mapping.toml'
timezone = 'Europe/Oslo'
display_names.'Gearbox oil temperature (°C)' = 'Oil'
trip_limits.'Gearbox oil temperature (°C)' = 95
energy_price = 65
currency = 'EUR'
costs = [{ component = 'gearbox', replacement = 90000, repair = 20000, inspection = 5000 }]
turbines.WT01 = { rated_power_kw = 2000, latitude = 55, longitude = 3 }
[farms.empty]
promotion = 'manual'
";
/// The parts of a mapping file that `inspect --write-mapping` does not write for the fixture's rows.
const LOG_MAPPING: &str = "
[logs]
'alarms.csv' = 'status_log'
[log_columns]
text = 'Meldetext'
[texts]
'Fan # on' = 'normal'
";

fn serve(folder: &Path, data_dir: &str) -> Server {
    let flags =
        format!("--data-dir {data_dir} --manual-clock --public-url https://console.invalid");
    Server::start(folder, "all", &flags)
}

/// What `answers.json` holds: the listings, sums of the history, and each version's predictions.
async fn answers(server: &Server, folder: &Path) -> Value {
    let mut answers = json!({});
    for line in LISTINGS {
        answers[line] = server.command(folder, line).json();
    }
    // A stake is computed again when the farm changes, and a later release may use another rule.
    for alarm in answers["alarms list"].as_array_mut().unwrap() {
        alarm.as_object_mut().unwrap().remove("stake");
    }

    answers["feeds list"] = server.command(folder, "feeds list").json();
    // Whether a feed is silent depends on the day on which this runs.
    for feed in answers["feeds list"].as_array_mut().unwrap() {
        feed.as_object_mut().unwrap().remove("trouble");
    }

    let jobs = server.registry().jobs(&Default::default()).await.unwrap();
    if let Some(job) = jobs.iter().find(|job| job.spec.kind == JobKind::Evaluate) {
        answers["evaluation"] = server
            .command(folder, &format!("jobs show {}", job.id))
            .json();
    }
    let first_job = as_text(&answers["models list"][0]["job"]);
    let show_job = format!("jobs show {first_job}");
    answers["jobs show"] = server.command(folder, &show_job).json();

    answers["history"] = history_sums(server).await;
    for version in 1..=as_list(&answers["models list"]).len() {
        answers["predictions"][version.to_string()] = last_predictions(server, folder, version);
    }
    answers
}

/// The sum of the finite values of each stored column of rows and scores, as a JSON object.
async fn history_sums(server: &Server) -> Value {
    let mut sums = BTreeMap::<String, f64>::new();
    let mut add = |name: String, values: &[f32]| {
        let finite_values = values.iter().filter(|value| value.is_finite());
        let sum: f64 = finite_values.map(|&value| f64::from(value)).sum();
        *sums.entry(name).or_default() += sum;
    };
    let detector = server.detector();
    let whole_history = Selection::of(&"north".parse().unwrap(), Period::ALWAYS);

    let mut row_pieces = detector.rows(&whole_history).await.unwrap();
    while let Some((_, rows)) = row_pieces.try_next().await.unwrap() {
        for (name, values) in rows.columns() {
            add(format!("rows/{name}"), values);
        }
    }

    let mut score_pieces = detector.scores(&whole_history).await.unwrap();
    while let Some((_, scores)) = score_pieces.try_next().await.unwrap() {
        for chart in &scores.charts {
            add(format!("chart/{}", chart.component), &chart.levels);
        }
        for forecast in &scores.forecast.signals {
            add(format!("mean/{}", forecast.signal), &forecast.mean);
            add(format!("std/{}", forecast.signal), &forecast.std);
        }
    }
    json!(sums)
}

/// The last five `[mean, std]` that a model version predicts for `later.csv`.
fn last_predictions(server: &Server, folder: &Path, version: usize) -> Value {
    let line =
        format!("predict later.csv --farm north --model-version {version} --output last.csv");
    server.run(folder, &line);

    let records = read_csv(&folder.join("last.csv"));
    let predictions: Vec<[f64; 2]> = records[records.len() - 5..]
        .iter()
        .map(|row| [cell_number(row, "mean"), cell_number(row, "std")])
        .collect();
    json!(predictions)
}

/// Asserts that `actual` holds all that `expected` does. A later release may add fields, and may
/// sum in another order, so floats are compared with a tolerance. `path` is for the message.
fn assert_includes(actual: &Value, expected: &Value, path: &str) {
    match (actual, expected) {
        (_, Value::Object(expected_fields)) => {
            for (name, expected_field) in expected_fields {
                assert_includes(&actual[name], expected_field, &format!("{path}.{name}"));
            }
        }
        (Value::Array(items), Value::Array(expected_items))
            if items.len() == expected_items.len() =>
        {
            for (item, expected_item) in items.iter().zip(expected_items) {
                assert_includes(item, expected_item, path);
            }
        }
        (Value::Number(_), Value::Number(_)) if expected.is_f64() => {
            let actual = as_number(actual);
            let expected = as_number(expected);
            let tolerance = 1e-5 * expected.abs().max(1.0);
            assert!(
                (actual - expected).abs() <= tolerance,
                "{path}: {actual} for {expected}"
            );
        }
        _ => assert_eq!(actual, expected, "{path}"),
    }
}

/// Asserts that a fixture's backup and its state folder both give the stored answers, and that the
/// state goes on monitoring with every model. Returns the stored answers.
async fn assert_opens(fixture: &Path, folder_name: &str) -> Value {
    let folder = folder(folder_name);
    let mut archive = zip::ZipArchive::new(fs::File::open(fixture).unwrap()).unwrap();
    archive.extract(&folder).unwrap();
    let stored_answers = fs::read(folder.join("answers.json")).unwrap();
    let expected: Value = serde_json::from_slice(&stored_answers).unwrap();
    // A fixture holds the artifacts and the history only once, in the backup.
    copy_folder(
        &folder.join("backup/objects"),
        &folder.join("state/objects"),
    );

    rotorwatch(&folder, "restore backup --data-dir restored").succeeds();
    let restored_server = serve(&folder, "restored");
    let restored_answers = answers(&restored_server, &folder).await;
    assert_includes(&restored_answers, &expected, "the backup");
    drop(restored_server);

    let server = serve(&folder, "state");
    assert_includes(&answers(&server, &folder).await, &expected, "the state");
    let dry_run = server.run(&folder, "apply portfolio.toml --dry-run");
    assert_contains(&dry_run, "Nothing to change");

    let version_count = as_list(&expected["models list"]).len();
    assert_every_version_monitors(&server, &folder, version_count);
    expected
}

/// Pins each model version in turn, and has it monitor the next two rows of `later.csv`.
fn assert_every_version_monitors(server: &Server, folder: &Path, version_count: usize) {
    let later = read_text(folder.join("later.csv"));
    let lines: Vec<&str> = later.lines().collect();
    let (header, later_rows) = lines.split_at(1);

    for (version, rows) in (1..=version_count).zip(later_rows.chunks(2)) {
        fs::write(folder.join("next.csv"), [header, rows].concat().join("\n")).unwrap();
        let pin = format!("models pin --farm north --model-version {version} --force");
        server.run(folder, &pin);
        server.run(folder, "import next.csv --farm north --wait");

        let turbines = server.command(folder, "turbines list --farm north").json();
        let status = &turbines[0]["status"];
        assert_eq!(status["model_version"], version, "{status}");
        assert_contains(rows[1], as_text(&status["last_row"]));
        if version == 1 {
            let alarms = server.command(folder, "alarms list --open").json();
            let is_acknowledged = |alarm: &Value| alarm["acknowledged"] == true;
            assert!(as_list(&alarms).iter().any(is_acknowledged), "{alarms}");
        }
    }
}

#[tokio::test]
async fn what_each_release_stored_opens_whole() {
    let mut families = BTreeSet::new();
    for fixture in files_in(&Path::new(ROOT).join("tests/fixtures")) {
        let answers = assert_opens(&fixture, "old-format").await;
        for model in as_list(&answers["models list"]) {
            families.insert(as_text(&model["model"]).to_owned());
        }
    }

    let built_in_families: BTreeSet<String> = Recipe::built_in()
        .iter()
        .map(|recipe| recipe.model.name.clone())
        .collect();
    assert_eq!(families, built_in_families);
}

/// Simulates one turbine with a hot gearbox. `later.csv` gets six hours of production during the
/// fault, and `rows.csv` gets all rows before them.
fn write_fixture_rows(folder: &Path) {
    let fault = heat_fault(0, "gearbox", 45.0, days(2, 9), Span::ROW);
    let simulation = Simulation {
        turbines: 1,
        start: day(-20),
        days: 28,
        seed: 2,
        faults: vec![fault],
    };
    let mut turbines = simulation.rows().unwrap();
    let (_, rows) = &mut turbines[0];
    rows.retain(|name| {
        let name = name.as_str();
        name.starts_with("Gearbox") || name.starts_with("Ambient") || !name.contains("°C")
    });

    const ROWS_IN_SIX_HOURS: usize = 36;
    let faulty_rows = rows.during(days(3, 8));
    let (_, power_kw) = &faulty_rows.columns()[0];
    let first_row = power_kw
        .windows(ROWS_IN_SIX_HOURS)
        .position(|window| window.iter().all(|&power| power > 150.0))
        .unwrap();
    let cut = faulty_rows.times()[first_row];

    let earlier_rows = rows_during(&turbines, before(cut));
    let later_rows = rows_during(&turbines, Period::new(cut, cut + Span::hours(6)));
    write_frames(&folder.join("rows.csv"), &earlier_rows);
    write_frames(&folder.join("later.csv"), &later_rows);
}

/// Has this release store one record of every kind, and leaves a fixture's files in `folder`.
async fn write_fixture_files(folder: &Path) {
    write_fixture_rows(folder);
    fs::write(folder.join("portfolio.toml"), PORTFOLIO).unwrap();
    rotorwatch(folder, "inspect rows.csv --write-mapping mapping.toml").succeeds();
    let signal_mapping = read_text(folder.join("mapping.toml"));
    let mapping = format!("repeats = 'keep_last'\n{signal_mapping}{LOG_MAPPING}");
    fs::write(folder.join("mapping.toml"), mapping).unwrap();
    let mut server = serve(folder, "state");
    let run = |line: &str| {
        server
            .command(folder, line)
            .env("ROTORWATCH_ACTOR", "fixture")
            .succeeds()
    };

    run("apply portfolio.toml");
    run("import rows.csv --farm north");
    run("rows withdraw --farm north --turbine WT01 --from 2024-06-15 --until 2024-06-16");
    run("turbines rename WT01 N1 --farm north");
    run("corrections undo 2 --farm north");
    run(&format!("train --farm north {TRAIN_FLAGS}"));
    for (recipe, changes) in RECIPES {
        let changes: String = changes
            .split(' ')
            .map(|change| format!(" --set model.{change}"))
            .collect();
        run(&format!(
            "train --farm north {TRAIN_FLAGS} --hold --recipe {recipe}{changes}"
        ));
    }

    run("import rows.csv --farm north --wait");
    let open_alarms = server.command(folder, "alarms list --open").json();
    let alarm = as_text(&open_alarms[0]["id"]);
    run(&format!("alarms acknowledge {alarm} --note seen"));
    run(&format!(
        "alarms assign {alarm} --assignee nights --work-order WO-1"
    ));
    run(&format!("alarms comment {alarm} --text sampled"));

    run("events add maintenance --farm north --turbine WT01 --at 2024-06-20 --note greased");
    // The farm `empty` has no alarms, so nothing is ever posted.
    run("webhooks add https://hook.invalid/ --farm empty --secret dummy-secret-of-a-webhook");
    run("notifications add chat --slack https://hook.invalid/ --farm empty");
    run("tokens create dummy --role viewer --farm north");
    run(&format!("evaluate --farm north {TRAIN_FLAGS} --rounds 1"));

    let set_aside = feed::SetAside {
        item: "notes.csv".into(),
        reason: "it has no rows".into(),
        at: day(0),
    };
    let report = feed::FeedReport {
        rows: 7,
        set_aside: vec![set_aside],
        ..Default::default()
    };
    let registry = server.registry();
    registry
        .report_feed(
            &"north".parse().unwrap(),
            &"exports".parse().unwrap(),
            report,
        )
        .await
        .unwrap();

    // The registry's daily maintenance, which `schedules check` starts, moves this old status event
    // to object storage.
    run("events add stop --farm north --turbine WT01 --at 2024-06-01 --note iced");
    run("schedules check");
    run("backup backup");

    let answers = answers(&server, folder).await;
    fs::write(folder.join("answers.json"), answers.to_string()).unwrap();
    assert!(server.process.terminate());
}

pub(crate) fn zip_folder(folder: &Path, archive: &Path) {
    let files = files_in(folder);
    let mut zip = zip::ZipWriter::new(fs::File::create(archive).unwrap());
    for file in files {
        let name = file.strip_prefix(folder).unwrap();
        zip.start_file_from_path(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        zip.write_all(&fs::read(file).unwrap()).unwrap();
    }
    zip.finish().unwrap();
}

#[tokio::test]
async fn what_this_release_stores_opens_whole() {
    let folder = folder("new-format");
    write_fixture_files(&folder).await;
    // The backup has the same artifacts and history, so the fixture leaves out those of the state.
    // The state keeps `objects/owners`, which no backup holds.
    for copied in ["artifacts", "history"] {
        fs::remove_dir_all(folder.join("state/objects").join(copied)).unwrap();
    }
    assert!(folder.join("state/objects/owners/registry.json").exists());
    for file in ["rows.csv", "last.csv", "all.log"] {
        fs::remove_file(folder.join(file)).unwrap();
    }
    let fixture = folder.join("fixture.zip");
    zip_folder(&folder, &fixture);

    assert_opens(&fixture, "new-format-opened").await;
}
