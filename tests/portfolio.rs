//! The portfolio file, approval, lineage, retention and jobs, through the command line.

use serde_json::Value;

use crate::{binary::*, checks::*, farm::*};

/// One field of each item of a JSON listing, joined by spaces.
fn column(listing: &Value, key: &str) -> String {
    let cells: Vec<String> = as_list(listing)
        .iter()
        .map(|item| item[key].to_string().replace('"', ""))
        .collect();
    cells.join(" ")
}

/// Sets the registry's clock to a day, waits for the jobs that are then due, and returns their
/// reasons, concatenated.
fn run_due_jobs(server: &Server, folder: &std::path::Path, today: i64) -> String {
    let line = format!("schedules check --now {}", day(today));
    let due_jobs = server.command(folder, &line).json();

    let mut reasons = String::new();
    for job in as_list(&due_jobs) {
        server.run(folder, &format!("jobs follow {}", as_text(&job["id"])));
        reasons += as_text(&job["spec"]["reason"]);
    }
    reasons
}

#[test]
fn a_portfolio_is_applied_once_and_a_new_farm_starts_from_another() {
    let folder = with_state("apply", &EARLY_RUN);
    let turbines = "turbines = { WT01.turbine_type = 'S-2000', WT02.turbine_type = 'S-2000', \
                    WT03.turbine_type = 'S-2000' }";
    let portfolio = format!(
        "[defaults]\nseed = 5\nmapping = 'mapping.toml'\n\
         [farms.farm]\nalarm_budget = 1\n{turbines}\n\
         [farms.south]\nstart_from = 'farm'\ntriggers = ['new_turbine']\n{turbines}"
    );
    std::fs::write(folder.join("portfolio.toml"), portfolio).unwrap();
    write_rows(&folder.join("south.csv"), days(-20, 0));
    rotorwatch(&folder, "inspect south.csv --write-mapping mapping.toml").succeeds();
    let server = Server::start(&folder, "all", "--data-dir state --manual-clock");
    let client = |line: &str| server.command(&folder, line);

    let planned_changes = column(&client("apply portfolio.toml --dry-run").json(), "detail");
    assert_contains(&planned_changes, "alarm_budget: 2 → 1");
    assert_eq!(column(&client("farms list").json(), "id"), "farm");

    let applied = client("apply portfolio.toml --actor kari").json();
    assert_eq!(column(&applied, "detail"), planned_changes);
    let audit = client("audit --by kari").json();
    assert_eq!(column(&audit, "detail"), planned_changes);
    assert_eq!(run_due_jobs(&server, &folder, -20), "");

    client("import south.csv --farm south").succeeds();
    let output = client("apply portfolio.toml").succeeds();
    assert_eq!(output, "Nothing to change.\n");
    assert_contains(&run_due_jobs(&server, &folder, 0), "WT03 is new");

    // The six live models of both farms have the same parent, a SHA-256 of 64 hex digits.
    let parents = column(&client("models list --stage live").json(), "parent");
    let first_parent = &parents[..64];
    assert_eq!(parents, [first_parent; 6].join(" "));
    assert_eq!(run_due_jobs(&server, &folder, 200), "");
    let status = client("status").succeeds();
    assert_contains(
        &status,
        "2 farms, 6 turbines: 0 open alarms of warning or above, 0 silent turbines, 0 stale models",
    );
}

#[test]
fn a_version_waits_for_approval_or_in_the_shadow_and_old_ones_are_pruned() {
    let folder = with_state("approval", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state --manual-clock");
    let client = |line: &str| server.command(&folder, line);
    let apply = |promotion_settings: &str| {
        let portfolio = format!(
            "[farms.farm]\nseed = 5\ntolerance = 0.5\nkeep_versions = 1\n{promotion_settings}"
        );
        std::fs::write(folder.join("portfolio.toml"), portfolio).unwrap();
        client("apply portfolio.toml").succeeds();
    };
    let import = |from, until| {
        write_rows(&folder.join("rows.csv"), days(from, until));
        client("import rows.csv --wait").succeeds();
    };
    let stages = || column(&client("models list --turbine WT03").json(), "stage");

    apply("promotion = 'manual'");
    let output = client(&format!("train {TRAIN_FLAGS}")).succeeds();
    assert_contains(&output, "registered 0 models");
    import(1, 18);
    client("train --fine-tune --turbine WT03").succeeds();
    assert_eq!(stages(), "live candidate");
    let error = client("models promote --turbine WT03 --if-live 2").fails();
    assert_contains(&error, "version 1 is live, not 2");
    client("models promote --if-live 1 --turbine WT03").succeeds();

    apply("promotion = 'shadow'\nshadow_days = 10");
    client("train --fine-tune --turbine WT03").succeeds();
    assert_eq!(run_due_jobs(&server, &folder, 18), "");
    assert_eq!(stages(), "retired live candidate");
    import(18, DAYS);
    assert_contains(&run_due_jobs(&server, &folder, DAYS), "judged");
    assert_eq!(stages(), "retired retired live");

    // Pruning removes version 1. It keeps the rollback target, and what is needed to reproduce it.
    let pruned = client("models prune --grace-hours 0").json();
    assert_eq!(pruned["artifacts"], 1);
    let models = client("models list --turbine WT03").json();
    assert_eq!(column(&models, "version"), "2 3");
    client("models rollback --turbine WT03").succeeds();
    let reproduction = client("models reproduce --turbine WT03").succeeds();
    assert_contains(&reproduction, "Version 2 of WT03 came out the same");
    let description = client("models show --turbine WT03").succeeds();
    assert_contains(&description, "passed, on 2024-07-05 to 2024-07-18");
}

#[test]
fn a_killed_trainers_job_registers_once_and_a_cancelled_one_never() {
    let folder = folder("killed");
    write_rows(&folder.join("past.csv"), before(day(0)));
    let registry = Server::start(&folder, "registry", "");
    let peers = format!("--registry-url {}", registry.url);
    let inference = Server::start(&folder, "inference", &peers);
    let detector = Server::start(
        &folder,
        "detector",
        &format!("{peers} --inference-url {}", inference.url),
    );
    let start_trainer = || {
        Server::start(
            &folder,
            "trainer",
            &format!("{peers} --detector-url {}", detector.url),
        )
    };
    let client =
        |line: &str| registry.command(&folder, &format!("{line} --detector-url {}", detector.url));
    client("import past.csv").succeeds();

    // A repeated request id gives the same job.
    let submit =
        |request_id: &str| client(&format!("train --detach --request-id {request_id}")).succeeds();
    let cancelled_id = submit("a");
    let id = submit("b");
    assert_eq!(id, submit("b"));
    client(&format!("jobs cancel {cancelled_id}")).succeeds();

    // The first trainer is killed as soon as it has reported a loss.
    let follower = ChildProcess::start(&mut client(&format!("jobs follow --json {id}")));
    let mut first_trainer = start_trainer();
    loop {
        let step: Value = serde_json::from_str(&follower.next_line()).unwrap();
        if step["loss"].is_number() {
            break;
        }
    }
    first_trainer.process.kill();
    let _second_trainer = start_trainer();
    client(&format!("jobs follow {id}")).succeeds();

    let job = client(&format!("jobs show {id}")).json();
    assert_eq!(job["attempt"], 2, "{job}");
    assert!(as_list(&job["losses"]).len() > 1, "{job}");
    assert_eq!(column(&client("models list").json(), "version"), "1 1 1");
    assert_eq!(
        column(&client("jobs list --state cancelled").json(), "id"),
        cancelled_id.trim()
    );
}
