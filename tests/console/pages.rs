//! What the pages show, and what their forms do.

use rotorwatch_domain::*;
use rotorwatch_rpc::{ModelFilter, ModelName};

use super::Visitor;
use crate::{binary::*, farm::*, production::until};

const OIL: &str = "signal=Gearbox+oil+temperature+%28%C2%B0C%29";

#[tokio::test]
async fn names_that_look_like_code_work_and_stay_text() {
    let folder = folder("console-names");
    let names = ["<img src=x>", "=1+1", "../x"];
    let rename = |name: &SignalName| {
        name.as_str()
            .replace("Gearbox oil", "@<img src=y> gearbox oil")
            .parse()
            .unwrap()
    };
    let turbines = names.iter().zip(ROWS.iter()).map(|(name, (_, rows))| {
        let columns = rows
            .columns()
            .iter()
            .map(|(name, values)| (rename(name), values.clone()));
        (
            name.parse().unwrap(),
            Frame::new(rows.times().to_vec(), columns.collect()).unwrap(),
        )
    });
    write_frames(&folder.join("scada.csv"), &turbines.collect::<Vec<_>>());
    let mut run = rotorwatch(&folder, &format!("run scada.csv {TRAIN}"));
    let printed = run
        .args(["--out", "it's out", "--farm", "../../<img src=z>"])
        .succeeds();

    // The last line opens the console, once its port is a free one.
    let line = printed.lines().last().unwrap().replace(":7380", ":0");
    let mut shell = std::process::Command::new("sh");
    shell
        .args([
            "-c",
            &format!("exec {line} --listen 127.0.0.1:0 --log error"),
        ])
        .current_dir(&folder);
    let server = Server::of(&mut shell);
    let pages = Visitor::of(&server.console()).crawl().await;
    let out = folder.join("it's out");
    let mut texts = vec![std::fs::read_to_string(out.join("report.html")).unwrap()];
    let mut tables = vec![
        std::fs::read_to_string(out.join("alarms.csv")).unwrap(),
        server.client(&folder, "predict scada.csv").succeeds(),
    ];
    for (path, page) in &pages {
        assert!(
            page.header("content-security-policy")
                .starts_with("default-src 'none'"),
            "{path}"
        );
        if path.starts_with("/turbine.csv") || path.starts_with("/alarms.csv") {
            let name = page
                .header("content-disposition")
                .strip_prefix("attachment; filename=\"rotorwatch-")
                .unwrap();
            assert!(!name.contains(['/', '<', '=']), "{name}");
            tables.push(page.text.clone());
        } else {
            texts.push(page.text.replace("<img src=\"/icon.svg\"", ""));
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
    for heading in ["&lt;img src=x&gt;", "=1+1", "../x"] {
        assert!(
            texts
                .iter()
                .any(|text| text.contains(&format!("<h1>{heading}</h1>"))),
            "{heading}"
        );
    }
    assert!(
        texts
            .iter()
            .all(|text| !text.contains("<img") && !text.contains("<script"))
    );
    for table in &tables {
        for record in csv::Reader::from_reader(table.as_bytes())
            .records()
            .map(Result::unwrap)
        {
            assert!(
                record.iter().all(|cell| !cell.starts_with(['=', '@'])),
                "{record:?}"
            );
        }
    }
    assert!(
        tables
            .iter()
            .filter(|table| table.contains("'=1+1"))
            .count()
            >= 3
    );
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "/._-".contains(letter);
    for file in files_in(&folder)
        .iter()
        .filter(|file| !file.ends_with("scada.csv"))
    {
        assert!(
            file.strip_prefix(&out)
                .unwrap()
                .to_str()
                .unwrap()
                .chars()
                .all(is_plain),
            "{file:?}"
        );
    }
}

#[tokio::test]
async fn a_download_holds_the_runs_own_predictions_and_bad_addresses_are_explained() {
    let server = Server::start(&with_state("download", &WHOLE), "all", "--data-dir state");
    let mut visitor = Visitor::of(&server.console());
    let turbine = "farm=farm&turbine=WT01";
    let file = visitor
        .get(&format!(
            "/turbine.csv?{turbine}&{OIL}&from=2024-06-30&to=2024-07-03"
        ))
        .await
        .text;
    let records: Vec<Record> = csv::Reader::from_reader(file.as_bytes())
        .deserialize()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        records.len(),
        ROWS[0].1.during(Period::new(day(-1), day(3))).len()
    );
    let predicted = records
        .iter()
        .filter(|record| !record["mean"].is_empty())
        .map(|record| {
            (
                record["time"].parse().unwrap(),
                ["observed", "mean", "std"].map(|name| record[name].parse().unwrap()),
            )
        });
    let all = read_predictions(&WHOLE.join("predictions.parquet"));
    let expected =
        all[&("WT01".to_owned(), "Gearbox oil temperature (°C)".to_owned())].range(..day(3));
    assert_eq!(
        Vec::from_iter(predicted),
        Vec::from_iter(expected.map(|(&time, &values)| (time, values)))
    );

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
    let server = Server::start(
        &with_state("console-models", &WHOLE),
        "all",
        "--data-dir state",
    );
    let mut visitor = Visitor::of(&server.console());
    let registry = server.registry();
    let name = ModelName {
        farm: "farm".parse().unwrap(),
        turbine: "WT03".parse().unwrap(),
        version: None,
    };
    let own = "farm=farm&turbine=WT03";
    let live = async || registry.model_version(&name).await.unwrap().version.0;
    visitor
        .get(&format!("/models?{own}"))
        .await
        .says(200, "1 version");
    for _ in 0..2 {
        visitor
            .post(
                &format!("/retrain?{own}"),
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
    until("the version is there", async || versions().await.len() == 4).await;
    assert_eq!(registry.jobs(&Default::default()).await.unwrap().len(), 2);
    visitor
        .get(&format!("/job?id={}", versions().await[3].job))
        .await
        .says(200, "WT03, version 2");

    let page = visitor
        .get(&format!("/version?{own}&version=2"))
        .await
        .says(200, "Judged on");
    let target = page.attributes("action=\"").pop().unwrap();
    visitor
        .post(&target, "move=promote&force=on")
        .await
        .says(200, "Roll back to this");
    assert_eq!(live().await, 2);
    visitor
        .post(&target, "move=promote&force=on")
        .await
        .says(409, "version 2 is live, not 1");
    visitor
        .post(
            &format!("/models?{own}&version=1&if_live=2"),
            "move=roll_back",
        )
        .await
        .says(200, "rolled back");
    assert_eq!(live().await, 1);
    visitor
        .get(&format!("/version?{own}&version=1"))
        .await
        .says(200, "Calibration of Gearbox");
}

#[tokio::test]
async fn empty_pages_and_a_missing_service_say_what_to_do() {
    let folder = folder("console-empty");
    let mut server = Server::start(&folder, "all", "");
    let flags = format!("--registry-url {0} --detector-url {0}", server.url);
    let apart = Server::start(&folder, "console", &flags);
    let mut visitor = Visitor::of(&apart.url);
    visitor.get("/").await.says(200, "rotorwatch import");
    write(&folder.join("rows.csv"), Period::new(day(0), day(2)));
    server.client(&folder, "import rows.csv").succeeds();
    let pages = visitor.crawl().await;
    assert!(pages["/farm?farm=farm"].text.contains("train the models"));
    assert!(
        pages["/turbine?farm=farm&turbine=WT01"]
            .text
            .contains("Power curve\"")
    );
    server.process.kill();
    visitor
        .get("/")
        .await
        .says(503, "check that the services are running");
}
