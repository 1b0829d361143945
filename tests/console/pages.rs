//! What the pages show, and what their forms do.

use rotorwatch_domain::*;
use rotorwatch_rpc::{ModelFilter, ModelName};

use super::Visitor;
use crate::{binary::*, farm::*, production::wait_until};

const OIL: &str = "signal=Gearbox+oil+temperature+%28%C2%B0C%29";

/// Writes the simulated farm's rows, with names of turbines and of a signal that look like HTML, a
/// spreadsheet formula or a path.
fn write_rows_with_hostile_names(path: &std::path::Path) {
    let turbine_names = ["<img src=x>", "=1+1", "../x"];
    let mut turbines = Vec::new();
    for (turbine_name, (_, rows)) in turbine_names.iter().zip(ROWS.iter()) {
        let mut columns = Vec::new();
        for (signal, values) in rows.columns() {
            let renamed = signal
                .as_str()
                .replace("Gearbox oil", "@<img src=y> gearbox oil");
            columns.push((renamed.parse().unwrap(), values.clone()));
        }
        let frame = Frame::new(rows.times().to_vec(), columns).unwrap();
        turbines.push((turbine_name.parse().unwrap(), frame));
    }
    write_frames(path, &turbines);
}

#[tokio::test]
async fn names_that_look_like_code_work_and_stay_text() {
    let folder = folder("console-names");
    write_rows_with_hostile_names(&folder.join("scada.csv"));
    let mut run = rotorwatch(&folder, &format!("run scada.csv {TRAIN_FLAGS}"));
    let printed = run
        .args(["--out", "it's out", "--farm", "../../<img src=z>"])
        .succeeds();

    // The last line that `run` prints is the command that opens the console. Run it on a free port.
    let line = printed.lines().last().unwrap().replace(":7380", ":0");
    let script = format!("exec {line} --listen 127.0.0.1:0 --log error");
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &script]).current_dir(&folder);
    let server = Server::from_command(&mut shell);
    let pages = Visitor::of(&server.console()).crawl().await;

    // Collect all the HTML and all the CSV that a user can get.
    let out = folder.join("it's out");
    let mut html_pages = vec![std::fs::read_to_string(out.join("report.html")).unwrap()];
    let mut csv_files = vec![
        std::fs::read_to_string(out.join("alarms.csv")).unwrap(),
        server.command(&folder, "predict scada.csv").succeeds(),
    ];
    for (path, page) in &pages {
        let policy = page.header("content-security-policy");
        assert!(policy.starts_with("default-src 'none'"), "{path}");
        if path.starts_with("/turbine.csv") || path.starts_with("/alarms.csv") {
            let name = page
                .header("content-disposition")
                .strip_prefix("attachment; filename=\"rotorwatch-")
                .unwrap();
            assert!(!name.contains(['/', '<', '=']), "{name}");
            csv_files.push(page.text.clone());
        } else {
            html_pages.push(page.text.replace("<img src=\"/icon.svg\"", ""));
        }
    }
    for start in [
        "/alarm?",
        "/alarms?",
        "/farm?",
        "/job?",
        "/models?",
        "/turbine?",
        "/turbine.csv?",
        "/version?",
    ] {
        assert!(pages.keys().any(|path| path.starts_with(start)), "{start}");
    }

    // HTML shows the names as text.
    for name in ["&lt;img src=x&gt;", "=1+1", "../x"] {
        let heading = format!("<h1>{name}</h1>");
        assert!(
            html_pages.iter().any(|html| html.contains(&heading)),
            "{name}"
        );
    }
    for html in &html_pages {
        assert!(!html.contains("<img") && !html.contains("<script"));
    }

    // No cell of a CSV file starts like a formula.
    for csv_file in &csv_files {
        for record in csv::Reader::from_reader(csv_file.as_bytes()).records() {
            let record = record.unwrap();
            assert!(
                record.iter().all(|cell| !cell.starts_with(['=', '@'])),
                "{record:?}"
            );
        }
    }
    let escaping_files = csv_files.iter().filter(|file| file.contains("'=1+1"));
    assert!(escaping_files.count() >= 3);

    // Every file that was written is inside the output folder, under a plain name.
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "/._-".contains(letter);
    for file in files_in(&folder) {
        if file.ends_with("scada.csv") {
            continue;
        }
        let relative_path = file.strip_prefix(&out).unwrap().to_str().unwrap();
        assert!(relative_path.chars().all(is_plain), "{file:?}");
    }
}

#[tokio::test]
async fn a_download_holds_the_runs_own_predictions_and_bad_addresses_are_explained() {
    let folder = with_state("download", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let mut visitor = Visitor::of(&server.console());
    let turbine = "farm=farm&turbine=WT01";

    let path = format!("/turbine.csv?{turbine}&{OIL}&from=2024-06-30&to=2024-07-03");
    let records = visitor.get(&path).await.csv_records();
    let sent_rows = ROWS[0].1.during(Period::new(day(-1), day(3)));
    assert_eq!(records.len(), sent_rows.len());

    let mut downloaded: Vec<(Timestamp, [f32; 3])> = Vec::new();
    for record in records.iter().filter(|record| !record["mean"].is_empty()) {
        let values = ["observed", "mean", "std"].map(|name| record[name].parse().unwrap());
        downloaded.push((record["time"].parse().unwrap(), values));
    }
    let predictions = read_predictions(&FULL_RUN.join("predictions.parquet"));
    let oil_key = ("WT01".to_owned(), "Gearbox oil temperature (°C)".to_owned());
    let expected: Vec<_> = predictions[&oil_key]
        .range(..day(3))
        .map(|(&time, &values)| (time, values))
        .collect();
    assert_eq!(downloaded, expected);

    let cases = [
        ("/nowhere".to_owned(), 404, "no such page"),
        ("/farm".to_owned(), 400, "“farm” is missing"),
        ("/farm?farm=south".to_owned(), 404, "south"),
        ("/farm?farm=%00%ff".to_owned(), 400, "control character"),
        (
            "/farm?farm=farm&days=65535&page=18446744073709551615".to_owned(),
            200,
            "WT03",
        ),
        (
            "/turbine?farm=farm&turbine=WT09".to_owned(),
            404,
            "no turbine",
        ),
        (
            format!("/turbine?{turbine}&from=yesterday"),
            400,
            "not a date",
        ),
        (
            format!("/turbine?{turbine}&from=2024-07-09&to=2024-07-01"),
            400,
            "after the last",
        ),
        (
            format!("/turbine?{turbine}&from=1900-01-01&to=2199-12-31"),
            200,
            "Control chart",
        ),
        (
            format!("/turbine?{turbine}&to=2001-01-01"),
            200,
            "no rows in this period",
        ),
        (
            format!("/turbine?{turbine}&signal=nothing&days=0"),
            200,
            "no rows in this period",
        ),
        (
            format!("/version?{turbine}&version=9"),
            404,
            "Check the address",
        ),
        ("/alarm?id=00000000".to_owned(), 404, "Check the address"),
        ("/job?id=7".to_owned(), 400, "“id” is wrong"),
    ];
    for (path, status, words) in cases {
        visitor.get(&path).await.says(status, words);
    }
}

#[tokio::test]
async fn an_operator_retrains_promotes_and_rolls_back() {
    let folder = with_state("console-models", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let mut visitor = Visitor::of(&server.console());
    let registry = server.registry();
    let name = ModelName {
        farm: "farm".parse().unwrap(),
        turbine: "WT03".parse().unwrap(),
        version: None,
    };
    let turbine_query = "farm=farm&turbine=WT03";
    let live_version = async || registry.model_version(&name).await.unwrap().version.0;
    visitor
        .get(&format!("/models?{turbine_query}"))
        .await
        .says(200, "1 version");

    // A form that is sent twice makes one job.
    for _ in 0..2 {
        visitor
            .post(
                &format!("/retrain?{turbine_query}"),
                "request=once&fine_tune=on&hold=on",
            )
            .await
            .says(200, "is submitted");
    }
    let versions = async || {
        registry
            .model_versions(&ModelFilter::of(&name.farm))
            .await
            .unwrap()
    };
    wait_until("the version is there", async || versions().await.len() == 4).await;
    assert_eq!(registry.jobs(&Default::default()).await.unwrap().len(), 2);
    visitor
        .get(&format!("/job?id={}", versions().await[3].job))
        .await
        .says(200, "WT03, version 2");

    // Promote the held version. The same form is then out of date, and is refused.
    let page = visitor
        .get(&format!("/version?{turbine_query}&version=2"))
        .await
        .says(200, "Judged on");
    let target = page.form_targets().pop().unwrap();
    visitor
        .post(&target, "move=promote&force=on")
        .await
        .says(200, "Roll back to this");
    assert_eq!(live_version().await, 2);
    visitor
        .post(&target, "move=promote&force=on")
        .await
        .says(409, "version 2 is live, not 1");

    visitor
        .post(
            &format!("/models?{turbine_query}&version=1&if_live=2"),
            "move=roll_back",
        )
        .await
        .says(200, "rolled back");
    assert_eq!(live_version().await, 1);
    visitor
        .get(&format!("/version?{turbine_query}&version=1"))
        .await
        .says(200, "Calibration of Gearbox");
}

#[tokio::test]
async fn empty_pages_and_a_missing_service_say_what_to_do() {
    let folder = folder("console-empty");
    let mut server = Server::start(&folder, "all", "");
    let flags = format!("--registry-url {0} --detector-url {0}", server.url);
    let console = Server::start(&folder, "console", &flags);
    let mut visitor = Visitor::of(&console.url);
    visitor.get("/").await.says(200, "rotorwatch import");

    write_rows(&folder.join("rows.csv"), Period::new(day(0), day(2)));
    server.command(&folder, "import rows.csv").succeeds();
    let pages = visitor.crawl().await;
    assert!(pages["/farm?farm=farm"].text.contains("train the models"));
    let turbine_page = &pages["/turbine?farm=farm&turbine=WT01"];
    assert!(turbine_page.text.contains("Power curve\""));

    server.process.kill();
    visitor
        .get("/")
        .await
        .says(503, "check that the services are running");
}
