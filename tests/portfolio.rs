//! The portfolio file, approval, lineage, retention and jobs, through the command line.

use rotorwatch_domain::Period;
use serde_json::Value;

use crate::{binary::*, farm::*};

fn column(listing: &Value, key: &str) -> String {
    listing
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item[key].to_string().replace('"', ""))
        .collect::<Vec<_>>()
        .join(" ")
}

fn follow_due(server: &Server, folder: &std::path::Path, now: i64) -> String {
    let due = server
        .client(folder, &format!("schedules check --now {}", day(now)))
        .json();
    column(&due, "id").split_whitespace().for_each(|id| {
        _ = server
            .client(folder, &format!("jobs follow {id}"))
            .succeeds()
    });
    due.as_array()
        .unwrap()
        .iter()
        .map(|job| job["spec"]["reason"].as_str().unwrap())
        .collect()
}

#[test]
fn a_portfolio_is_applied_once_and_a_new_farm_starts_from_another() {
    let folder = with_state("apply", &EARLY);
    let turbines = "turbines = { WT01.turbine_type = 'S-2000', WT02.turbine_type = 'S-2000', WT03.turbine_type = 'S-2000' }";
    let portfolio = format!(
        "[defaults]\nseed = 5\nmapping = 'mapping.toml'\n[farms.farm]\nalarm_budget = 1\n{turbines}\n\
         [farms.south]\nstart_from = 'farm'\ntriggers = ['new_turbine']\n{turbines}"
    );
    std::fs::write(folder.join("portfolio.toml"), portfolio).unwrap();
    write(&folder.join("south.csv"), Period::new(day(-20), day(0)));
    rotorwatch(&folder, "inspect south.csv --write-mapping mapping.toml").succeeds();
    let server = Server::start(&folder, "all", "--data-dir state --manual-clock");
    let client = |line: &str| server.client(&folder, line);

    let planned = client("apply portfolio.toml --dry-run").json();
    assert!(
        column(&planned, "detail").contains("alarm_budget: 2 → 1"),
        "{planned}"
    );
    assert_eq!(column(&client("farms list").json(), "id"), "farm");
    assert_eq!(
        column(
            &client("apply portfolio.toml --actor kari").json(),
            "detail"
        ),
        column(&planned, "detail")
    );
    assert_eq!(
        column(&client("audit --by kari").json(), "detail"),
        column(&planned, "detail")
    );
    assert_eq!(follow_due(&server, &folder, -20), "");

    client("import south.csv --farm south").succeeds();
    assert_eq!(
        client("apply portfolio.toml").succeeds(),
        "Nothing to change.\n"
    );
    assert!(follow_due(&server, &folder, 0).contains("WT03 is new"));
    let parents = column(&client("models list --stage live").json(), "parent");
    assert_eq!(parents, [&parents[..64]; 6].join(" "));
    assert_eq!(follow_due(&server, &folder, 200), "");
    assert!(client("status").succeeds().contains(
        "2 farms, 6 turbines: 0 open alarms of warning or above, 0 silent turbines, 0 stale models"
    ));
}

#[test]
fn a_version_waits_for_approval_or_in_the_shadow_and_old_ones_are_pruned() {
    let folder = with_state("approval", &EARLY);
    let server = Server::start(&folder, "all", "--data-dir state --manual-clock");
    let client = |line: &str| server.client(&folder, line);
    let apply = |keys: &str| {
        std::fs::write(
            folder.join("portfolio.toml"),
            format!("[farms.farm]\nseed = 5\ntolerance = 0.5\nkeep_versions = 1\n{keys}"),
        )
        .unwrap();
        client("apply portfolio.toml").succeeds();
    };
    let import = |from, until| {
        write(&folder.join("rows.csv"), Period::new(day(from), day(until)));
        client("import rows.csv --wait").succeeds();
    };
    let stages = || column(&client("models list --turbine WT03").json(), "stage");

    apply("promotion = 'manual'");
    assert!(
        client(&format!("train {TRAIN}"))
            .succeeds()
            .contains("registered 0 models")
    );
    import(1, 18);
    client("train --fine-tune --turbine WT03").succeeds();
    assert_eq!(stages(), "live candidate");
    assert!(
        client("models promote --turbine WT03 --if-live 2")
            .fails()
            .contains("version 1 is live, not 2")
    );
    client("models promote --if-live 1 --turbine WT03").succeeds();

    apply("promotion = 'shadow'\nshadow_days = 10");
    client("train --fine-tune --turbine WT03").succeeds();
    assert_eq!(
        (follow_due(&server, &folder, 18), stages()),
        (String::new(), "retired live candidate".to_owned())
    );
    import(18, DAYS);
    assert!(follow_due(&server, &folder, DAYS).contains("judged"));
    assert_eq!(stages(), "retired retired live");

    // Version 1 goes. The rollback target stays, and so does all that it takes to train it again.
    assert_eq!(
        client("models prune --grace-hours 0").json()["artifacts"],
        1
    );
    assert_eq!(
        column(&client("models list --turbine WT03").json(), "version"),
        "2 3"
    );
    client("models rollback --turbine WT03").succeeds();
    assert!(
        client("models reproduce --turbine WT03")
            .succeeds()
            .contains("Version 2 of WT03 came out the same")
    );
    assert!(
        client("models show --turbine WT03")
            .succeeds()
            .contains("passed, on 2024-07-05 to 2024-07-18")
    );
}

#[test]
fn a_killed_trainers_job_registers_once_and_a_cancelled_one_never() {
    let folder = folder("killed");
    write(&folder.join("past.csv"), before(day(0)));
    let registry = Server::start(&folder, "registry", "");
    let peers = format!("--registry-url {}", registry.url);
    let inference = Server::start(&folder, "inference", &peers);
    let detector = Server::start(
        &folder,
        "detector",
        &format!("{peers} --inference-url {}", inference.url),
    );
    let trainer = || {
        Server::start(
            &folder,
            "trainer",
            &format!("{peers} --detector-url {}", detector.url),
        )
    };
    let client =
        |line: &str| registry.client(&folder, &format!("{line} --detector-url {}", detector.url));
    client("import past.csv").succeeds();
    let [cancelled, id, again] = ["a", "b", "b"]
        .map(|request| client(&format!("train --detach --request-id {request}")).succeeds());
    assert_eq!(id, again);
    client(&format!("jobs cancel {cancelled}")).succeeds();

    let steps = Running::start(&mut client(&format!("jobs follow --json {id}")));
    let mut first = trainer();
    while !serde_json::from_str::<Value>(&steps.line()).unwrap()["loss"].is_number() {}
    first.process.kill();
    let _second = trainer();
    client(&format!("jobs follow {id}")).succeeds();
    let job = client(&format!("jobs show {id}")).json();
    assert!(
        job["attempt"] == 2 && job["losses"].as_array().unwrap().len() > 1,
        "{job}"
    );
    assert_eq!(column(&client("models list").json(), "version"), "1 1 1");
    assert_eq!(
        column(&client("jobs list --state cancelled").json(), "id"),
        cancelled.trim()
    );
}
