//! The four services as separate processes, and the precedence of settings.

use serde_json::Value;

use crate::{binary::*, checks::*, farm::*};

#[test]
fn four_processes_go_from_import_to_a_streamed_alarm_and_outlast_an_outage() {
    let folder = folder("four");
    write_rows(&folder.join("past.csv"), before(day(0)));
    write_rows(&folder.join("first.csv"), days(0, 18));
    write_rows(&folder.join("second.csv"), days(18, DAYS));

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

    let output = client("import past.csv").succeeds();
    assert_contains(&output, "of 3 turbines");
    let output = client("train").succeeds();
    assert_contains(&output, "registered 3 models");
    assert_eq!(client("jobs list").json()[0]["state"], "succeeded");

    let follower = ChildProcess::start(&mut client("alarms follow --json --cursor 0"));
    let next_alarm = || serde_json::from_str::<Value>(&follower.next_line()).unwrap();
    client("import first.csv").succeeds();
    let first_alarm = next_alarm();
    let alarms_of_run = read_csv(&FULL_RUN.join("alarms.csv"));
    assert_eq!(first_alarm["cursor"], "1");
    assert_eq!(first_alarm["id"], alarms_of_run[0]["id"]);

    client("predict first.csv --output predicted.csv").succeeds();
    let predicted = read_csv(&folder.join("predicted.csv"));
    let absolute_error =
        |row: &Record| (cell_number(row, "observed") - cell_number(row, "mean")).abs();
    let errors: Vec<f64> = predicted
        .iter()
        .filter(|row| row["signal"].starts_with("Stator"))
        .map(absolute_error)
        .collect();
    assert!(errors.len() > 5000);
    assert!(errors.iter().sum::<f64>() < 1.5 * errors.len() as f64);

    // Rows are accepted while inference is down, and monitored when it is back.
    client("import first.csv --wait").succeeds();
    inference.process.kill();
    client("import second.csv").succeeds();
    let error = client("predict first.csv").fails();
    assert_contains(&error, "cannot reach the inference service");
    let same_address = inference.url.trim_start_matches("http://");
    let flags = format!("{peers} --listen {same_address}");
    let inference = Server::start(&folder, "inference", &flags);
    let mut next_alarms = std::iter::repeat_with(next_alarm).take(3);
    let sudden_alarm = next_alarms.find(|alarm| alarm["turbine"] == "WT02");
    assert_eq!(sudden_alarm.unwrap()["severity"], "critical");

    // The services stop cleanly although the follower's stream is open.
    for mut server in [detector, inference, trainer, registry] {
        assert!(server.process.terminate());
    }
    for service in ["registry", "trainer", "inference", "detector"] {
        let log = read_text(folder.join(format!("{service}.log")));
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

    let turbine_name = |flags: &str, variable: Option<&str>| {
        let inspection = rotorwatch(&folder, &format!("inspect a.csv {flags}"))
            .env("ROTORWATCH_CONFIG", "settings.toml")
            .envs(variable.map(|name| ("ROTORWATCH_TURBINE", name)))
            .json();
        inspection["turbines"][0]["id"].clone()
    };

    assert_eq!(turbine_name("", None), "file");
    assert_eq!(turbine_name("", Some("variable")), "variable");
    assert_eq!(turbine_name("--turbine flag", Some("variable")), "flag");

    std::fs::write(folder.join("settings.toml"), "turbin = 'x'").unwrap();
    let error = rotorwatch(&folder, "inspect a.csv --config settings.toml").fails();
    assert_contains(&error, r#"settings.toml: unknown setting "turbin""#);
}
