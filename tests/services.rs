//! Four processes, from import to a streamed alarm.

use rotorwatch_domain::Period;
use serde_json::Value;

use crate::{binary::*, farm::*};

#[test]
fn four_processes_go_from_import_to_a_streamed_alarm_and_outlast_an_outage() {
    let folder = folder("four");
    write(&folder.join("past.csv"), before(day(0)));
    write(&folder.join("first.csv"), Period::new(day(0), day(18)));
    write(&folder.join("second.csv"), Period::new(day(18), day(DAYS)));
    let registry = Server::start(&folder, "registry", "");
    let peers = format!("--registry-url {}", registry.url);
    let mut inference = Server::start(&folder, "inference", &peers);
    let detector = Server::start(
        &folder,
        "detector",
        &format!("{peers} --inference-url {}", inference.url),
    );
    let trainer = Server::start(
        &folder,
        "trainer",
        &format!("{peers} --detector-url {}", detector.url),
    );
    let settings = format!(
        "server = {:?}\ninference-url = {:?}\ndetector_url = {:?}\n[train]\nseed = 5\n",
        registry.url, inference.url, detector.url
    );
    std::fs::write(folder.join("settings.toml"), settings).unwrap();
    let client = |line: &str| rotorwatch(&folder, &format!("{line} --config settings.toml"));

    assert!(
        client("import past.csv")
            .succeeds()
            .contains("of 3 turbines")
    );
    assert!(client("train").succeeds().contains("registered 3 models"));
    assert_eq!(client("jobs list").json()[0]["state"], "succeeded");
    let following = Running::start(&mut client("alarms follow --json --cursor 0"));
    let next = || serde_json::from_str::<Value>(&following.line()).unwrap();
    client("import first.csv").succeeds();
    let first = next();
    assert_eq!(
        (&first["cursor"], first["id"].as_str()),
        (
            &"1".into(),
            Some(read_csv(&WHOLE.join("alarms.csv"))[0]["id"].as_str())
        )
    );

    client("predict first.csv --output predicted.csv").succeeds();
    let predicted = read_csv(&folder.join("predicted.csv"));
    let error = |row: &Record| {
        (row["observed"].parse::<f64>().unwrap() - row["mean"].parse::<f64>().unwrap()).abs()
    };
    let errors: Vec<f64> = predicted
        .iter()
        .filter(|row| row["signal"].starts_with("Stator"))
        .map(error)
        .collect();
    assert!(errors.len() > 5000 && errors.iter().sum::<f64>() < 1.5 * errors.len() as f64);

    // Rows are taken while inference is away, and monitored when it is back.
    client("import first.csv --wait").succeeds();
    inference.process.kill();
    client("import second.csv").succeeds();
    assert!(
        client("predict first.csv")
            .fails()
            .contains("cannot reach the inference service")
    );
    let inference = Server::start(
        &folder,
        "inference",
        &format!(
            "{peers} --listen {}",
            inference.url.trim_start_matches("http://")
        ),
    );
    assert_eq!(
        (0..3)
            .map(|_| next())
            .find(|alarm| alarm["turbine"] == "WT02")
            .unwrap()["severity"],
        "critical"
    );

    // They stop although a stream is open.
    for mut server in [detector, inference, trainer, registry] {
        assert!(server.process.terminate());
    }
    for service in ["registry", "trainer", "inference", "detector"] {
        let log = std::fs::read_to_string(folder.join(format!("{service}.log"))).unwrap();
        let lines: Vec<Value> = log
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        assert_eq!(lines.last().unwrap()["message"], "stopped", "{log}");
    }
}

#[test]
fn a_flag_beats_a_variable_and_a_variable_the_file() {
    let folder = folder("settings");
    std::fs::write(folder.join("a.csv"), "time,power\n2021-03-14 10:00,1\n").unwrap();
    std::fs::write(
        folder.join("settings.toml"),
        "turbine = 'top'\n[inspect]\nturbine = 'file'\n",
    )
    .unwrap();
    let turbine = |flags: &str, variable: Option<&str>| {
        let mut command = rotorwatch(&folder, &format!("inspect a.csv {flags}"));
        command
            .env("ROTORWATCH_CONFIG", "settings.toml")
            .envs(variable.map(|name| ("ROTORWATCH_TURBINE", name)))
            .json()["turbines"][0]["id"]
            .clone()
    };
    assert_eq!(
        [
            turbine("", None),
            turbine("", Some("variable")),
            turbine("--turbine flag", Some("variable"))
        ],
        ["file", "variable", "flag"]
    );
    std::fs::write(folder.join("settings.toml"), "turbin = 'x'").unwrap();
    assert!(
        rotorwatch(&folder, "inspect a.csv --config settings.toml")
            .fails()
            .contains(r#"settings.toml: unknown setting "turbin""#)
    );
}
