//! What a release has stored opens, whole, in every later one.
//!
//! Each `tests/fixtures/*.zip` holds a simulated turbine's state folder and backup, with its history and a model of every
//! family, and what the release that wrote them answered. A fixture is never changed. When a format changes, add the
//! `fixture.zip` that the second test leaves in `target/tmp/new-format`.

use std::{collections::BTreeSet, fs, io::Write, path::Path};

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::Selection;
use rotorwatch_simulate::Simulation;
use serde_json::{Value, json};

use crate::{binary::*, farm::*};

/// A small one of each family, with each detector among them.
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
const LISTINGS: [&str; 11] = [
    "farms list",
    "farms policy --farm north",
    "turbines list --farm north",
    "events list --farm north",
    "models list",
    "jobs list",
    "audit",
    "alarms list",
    "webhooks list",
    "notifications list",
    "tokens list",
];
const PORTFOLIO: &str = "format = 1\n[farms.north]\nalarm_budget = 3\nkeep_versions = 50\nmapping = 'mapping.toml'\n\
    energy_price = 65\ncurrency = 'EUR'\ncosts = [{ component = 'gearbox', replacement = 90000, repair = 20000, inspection = 5000 }]\n\
    turbines.WT01 = { rated_power_kw = 2000, latitude = 55, longitude = 3 }\n[farms.empty]\npromotion = 'manual'\n";

fn serve(folder: &Path, data_dir: &str) -> Server {
    let flags =
        format!("--data-dir {data_dir} --manual-clock --public-url https://console.invalid");
    Server::start(folder, "all", &flags)
}

/// The listings, the sum of each column of the history, and each version's predictions.
async fn answers(server: &Server, folder: &Path) -> Value {
    let mut answers = json!({});
    for line in LISTINGS {
        answers[line] = server.client(folder, line).json();
    }
    // A stake is worked out again when the farm changes, and a later release may have another rule.
    for alarm in answers["alarms list"].as_array_mut().unwrap() {
        alarm.as_object_mut().unwrap().remove("stake");
    }
    answers["feeds list"] = server.client(folder, "feeds list").json();
    // Whether a feed is silent depends on the day on which this runs.
    for feed in answers["feeds list"].as_array_mut().unwrap() {
        feed.as_object_mut().unwrap().remove("trouble");
    }
    let jobs = server.registry().jobs(&Default::default()).await.unwrap();
    if let Some(job) = jobs.iter().find(|job| job.spec.kind == JobKind::Evaluate) {
        answers["evaluation"] = server
            .client(folder, &format!("jobs show {}", job.id))
            .json();
    }
    let job = answers["models list"][0]["job"]
        .as_str()
        .unwrap()
        .to_owned();
    answers["jobs show"] = server.client(folder, &format!("jobs show {job}")).json();
    let mut add = |name: String, values: &[f32]| {
        let sum: f64 = values
            .iter()
            .filter(|value| value.is_finite())
            .map(|&value| f64::from(value))
            .sum();
        answers["history"][&name] = json!(answers["history"][&name].as_f64().unwrap_or(0.0) + sum);
    };
    let detector = server.detector();
    let all = Selection::of(&"north".parse().unwrap(), Period::ALWAYS);
    for (_, rows) in detector
        .rows(&all)
        .await
        .unwrap()
        .try_collect::<Vec<_>>()
        .await
        .unwrap()
    {
        rows.columns()
            .iter()
            .for_each(|(name, values)| add(format!("rows/{name}"), values));
    }
    for (_, scores) in detector
        .scores(&all)
        .await
        .unwrap()
        .try_collect::<Vec<_>>()
        .await
        .unwrap()
    {
        scores
            .charts
            .iter()
            .for_each(|chart| add(format!("chart/{}", chart.component), &chart.levels));
        for own in &scores.forecast.signals {
            add(format!("mean/{}", own.signal), &own.mean);
            add(format!("std/{}", own.signal), &own.std);
        }
    }
    for version in 1..=answers["models list"].as_array().unwrap().len() {
        server
            .client(
                folder,
                &format!(
                    "predict later.csv --farm north --model-version {version} --output last.csv"
                ),
            )
            .succeeds();
        let records = read_csv(&folder.join("last.csv"));
        let last = records[records.len() - 5..]
            .iter()
            .map(|row| ["mean", "std"].map(|name| row[name].parse::<f64>().unwrap()));
        answers["predictions"][version.to_string()] = json!(last.collect::<Vec<_>>());
    }
    answers
}

/// A later release may say more, and sum in another order.
fn assert_holds(found: &Value, expected: &Value, place: &str) {
    match (found, expected) {
        (_, Value::Object(fields)) => fields.iter().for_each(|(name, value)| {
            assert_holds(&found[name], value, &format!("{place}.{name}"))
        }),
        (Value::Array(own), Value::Array(items)) if own.len() == items.len() => own
            .iter()
            .zip(items)
            .for_each(|(own, item)| assert_holds(own, item, place)),
        (Value::Number(own), Value::Number(number)) if number.is_f64() => {
            let own = own.as_f64().unwrap();
            let number = number.as_f64().unwrap();
            assert!(
                (own - number).abs() <= 1e-5 * number.abs().max(1.0),
                "{place}: {own} for {number}"
            );
        }
        _ => assert_eq!(found, expected, "{place}"),
    }
}

/// Both the state folder and the backup give the answers of then, and go on monitoring with every model.
async fn assert_opens(fixture: &Path, name: &str) -> Value {
    let folder = folder(name);
    zip::ZipArchive::new(fs::File::open(fixture).unwrap())
        .unwrap()
        .extract(&folder)
        .unwrap();
    let expected: Value =
        serde_json::from_slice(&fs::read(folder.join("answers.json")).unwrap()).unwrap();
    copy(
        &folder.join("backup/objects"),
        &folder.join("state/objects"),
    );
    rotorwatch(&folder, "restore backup --data-dir restored").succeeds();
    assert_holds(
        &answers(&serve(&folder, "restored"), &folder).await,
        &expected,
        "the backup",
    );
    let server = serve(&folder, "state");
    assert_holds(&answers(&server, &folder).await, &expected, "the state");
    assert!(
        server
            .client(&folder, "apply portfolio.toml --dry-run")
            .succeeds()
            .contains("Nothing to change")
    );

    let later = fs::read_to_string(folder.join("later.csv")).unwrap();
    let lines: Vec<&str> = later.lines().collect();
    for (version, rows) in
        (1..=expected["models list"].as_array().unwrap().len()).zip(lines[1..].chunks(2))
    {
        fs::write(
            folder.join("next.csv"),
            [&lines[..1], rows].concat().join("\n"),
        )
        .unwrap();
        server
            .client(
                &folder,
                &format!("models pin --farm north --model-version {version} --force"),
            )
            .succeeds();
        server
            .client(&folder, "import next.csv --farm north --wait")
            .succeeds();
        let status =
            server.client(&folder, "turbines list --farm north").json()[0]["status"].take();
        assert!(
            status["model_version"] == version
                && rows[1].contains(status["last_row"].as_str().unwrap()),
            "{status}"
        );
        if version == 1 {
            let alarms = server.client(&folder, "alarms list --open").json();
            assert!(
                alarms
                    .as_array()
                    .unwrap()
                    .iter()
                    .any(|alarm| alarm["acknowledged"] == true),
                "{alarms}"
            );
        }
    }
    expected
}

#[tokio::test]
async fn what_each_release_stored_opens_whole() {
    let mut families = BTreeSet::new();
    for fixture in files_in(&Path::new(ROOT).join("tests/fixtures")) {
        let answers = assert_opens(&fixture, "old-format").await;
        families.extend(
            answers["models list"]
                .as_array()
                .unwrap()
                .iter()
                .map(|model| model["model"].as_str().unwrap().to_owned()),
        );
    }
    assert_eq!(
        families,
        Recipe::built_in()
            .iter()
            .map(|recipe| recipe.model.name.clone())
            .collect()
    );
}

/// Leaves the files of a fixture in `folder`.
async fn store(folder: &Path) {
    let faults = vec![heat(
        0,
        "gearbox",
        45.0,
        Period::new(day(2), day(9)),
        Span::ROW,
    )];
    let mut rows = Simulation {
        turbines: 1,
        start: day(-20),
        days: 28,
        seed: 2,
        faults,
    }
    .rows()
    .unwrap();
    rows[0].1.retain(|name| {
        ["Gearbox", "Ambient"]
            .iter()
            .any(|part| name.as_str().starts_with(part))
            || !name.as_str().contains("°C")
    });
    // The later rows are six hours of production.
    let late = rows[0].1.during(Period::new(day(3), day(8)));
    let mut stretches = late.columns()[0].1.windows(36);
    let cut = late.times()[stretches
        .position(|powers| powers.iter().all(|&power| power > 150.0))
        .unwrap()];
    for (file, period) in [
        ("rows.csv", before(cut)),
        ("later.csv", Period::new(cut, cut + Span::hours(6))),
    ] {
        write_frames(
            &folder.join(file),
            &[(rows[0].0.clone(), rows[0].1.during(period))],
        );
    }
    fs::write(folder.join("portfolio.toml"), PORTFOLIO).unwrap();
    rotorwatch(folder, "inspect rows.csv --write-mapping mapping.toml").succeeds();
    let mut server = serve(folder, "state");
    let run = |line: &str| {
        server
            .client(folder, line)
            .env("ROTORWATCH_ACTOR", "fixture")
            .succeeds()
    };
    run("apply portfolio.toml");
    run("import rows.csv --farm north");
    run(&format!("train --farm north {TRAIN}"));
    for (recipe, changes) in RECIPES {
        let changes: String = changes
            .split(' ')
            .map(|change| format!(" --set model.{change}"))
            .collect();
        run(&format!(
            "train --farm north {TRAIN} --hold --recipe {recipe}{changes}"
        ));
    }
    run("import rows.csv --farm north --wait");
    let alarm = server.client(folder, "alarms list --open").json()[0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    run(&format!("alarms acknowledge {alarm} --note seen"));
    run(&format!(
        "alarms assign {alarm} --assignee nights --work-order WO-1"
    ));
    run(&format!("alarms comment {alarm} --text sampled"));
    run("events add maintenance --farm north --turbine WT01 --at 2024-06-20 --note greased");
    // This farm has no alarms, so nothing is ever posted.
    run("webhooks add https://hook.invalid/ --farm empty --secret dummy-secret-of-a-webhook");
    run("notifications add chat --slack https://hook.invalid/ --farm empty");
    run("tokens create dummy --role viewer --farm north");
    run(&format!("evaluate --farm north {TRAIN} --rounds 1"));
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
    // The daily round moves this status event to object storage.
    run("events add stop --farm north --turbine WT01 --at 2024-06-01 --note iced");
    run("schedules check");
    run("backup backup");
    fs::write(
        folder.join("answers.json"),
        answers(&server, folder).await.to_string(),
    )
    .unwrap();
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
    store(&folder).await;
    // The backup has the same objects.
    fs::remove_dir_all(folder.join("state/objects")).unwrap();
    ["rows.csv", "last.csv", "all.log"]
        .iter()
        .for_each(|file| fs::remove_file(folder.join(file)).unwrap());
    let fixture = folder.join("fixture.zip");
    zip_folder(&folder, &fixture);
    assert_opens(&fixture, "new-format-opened").await;
}
