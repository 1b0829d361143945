//! Whatever is not being monitored is reported where users look for alarms.

use super::*;
use crate::{
    operators::{SECRET, start_webhook_receiver},
    production::{metric, outside::free_address, wait_until},
};

/// One day of the shared farm's rows, shifted so that it ends this many hours ago.
fn ending_hours_ago(hours: i64) -> Rows {
    let end = (Timestamp::now() - Span::hours(hours)).floor(Span::ROW);
    shifted(rows(days(1, 2)), end - day(2))
}

/// The same rows for each turbine of the shared farm.
fn for_every_turbine(frame: &Frame) -> Rows {
    ROWS.iter()
        .map(|(turbine, _)| (turbine.clone(), frame.clone()))
        .collect()
}

async fn metrics_page(address: &str) -> String {
    let (_, body) = get(&format!("http://{address}/metrics")).await;
    body
}

#[tokio::test]
async fn a_silent_live_farm_or_turbine_is_one_warning_that_clears_itself() {
    let metrics = free_address();
    let site = Site::start(
        with_state("silence", &EARLY_RUN),
        &format!("--metrics {metrics}"),
    );

    // Old data is neither silent nor stale.
    site.catch_up().await;
    let status = site.run("status --check");
    assert_contains(&status, "0 silent turbines, 0 stale models");

    let (url, received) = start_webhook_receiver("127.0.0.1:0");
    site.run(&format!("webhooks add {url} --secret {SECRET}"));
    let warnings = async || {
        let mut alarms = site.open_alarms().await;
        alarms.retain(|alarm| {
            alarm.component == Component::data_feed() && alarm.severity == Severity::Warning
        });
        alarms
    };

    // A whole farm that is silent gets one warning.
    site.send(ending_hours_ago(40)).await;
    let [whole_farm] = &warnings().await[..] else {
        panic!("{:?}", site.alarms().await)
    };
    assert_eq!(whole_farm.affected.len(), 3);
    assert!(
        whole_farm
            .summary
            .starts_with("All 3 turbines of farm: no fresh rows since")
    );
    let mut posted = std::iter::repeat_with(|| received.recv_timeout(TIMEOUT).unwrap().0);
    assert!(posted.any(|body| body["alarm"]["id"] == whole_farm.id.to_string()));

    assert_eq!(metric(&metrics, "silent_farms").await, 1.0);
    assert_eq!(metric(&metrics, "silent_turbines").await, 3.0);
    // The wait is counted from when the rows arrived, and not from their dates.
    let wait = metric(&metrics, "longest_wait_for_rows_seconds").await;
    assert!(wait > 0.0, "{wait}");
    assert!(wait < 3600.0, "{wait}");
    assert!(metric(&metrics, r#"uncharted_ratio{reason="no_rows"}"#).await > 0.5);
    assert_lacks(&metrics_page(&metrics).await, "farm=\"");

    let turbines = site.run("turbines list");
    assert_contains(&turbines, "not monitored: no rows came");
    let error = site.client("status --check").fails();
    assert_contains(&error, "attention is needed at farm");

    // A row that holds no value does not end a silence.
    let now = Timestamp::now().floor(Span::ROW);
    let empty_row = Frame::new(vec![now], Vec::new()).unwrap();
    site.send(for_every_turbine(&empty_row)).await;
    assert_eq!(warnings().await.len(), 1);
    assert_eq!(metric(&metrics, "silent_turbines").await, 3.0);
    site.run(&format!("rows withdraw --at {now}"));

    // Nor do rows whose only value is one that no model reads.
    let times = Vec::from_iter((1..=3).rev().map(|rows_ago| now - Span::ROW * rows_ago));
    let heartbeat = ("Heartbeat".parse().unwrap(), vec![1.0, 2.0, 3.0]);
    let heartbeat_rows = Frame::new(times, vec![heartbeat]).unwrap();
    site.send(for_every_turbine(&heartbeat_rows)).await;
    assert_eq!(warnings().await.len(), 1);
    assert_eq!(metric(&metrics, "silent_turbines").await, 3.0);
    site.run(&format!("rows withdraw --from {}", now - Span::HOUR));

    // Fresher rows clear the warning.
    site.send(ending_hours_ago(20)).await;
    assert!(warnings().await.is_empty());
    assert_eq!(metric(&metrics, "silent_turbines").await, 0.0);

    // WT03 alone gets no new rows. It is silent once the limit is lowered to 12 hours.
    let mut two_of_three = ending_hours_ago(0);
    two_of_three.pop();
    site.send(two_of_three).await;
    // Rows that are dated weeks ahead are not stored, and do not hide the silence.
    let future_rows = shifted(only("WT03", ending_hours_ago(0)), Span::days(28));
    assert_eq!(site.send(future_rows).await.rows, 0);
    let portfolio = "[farms.farm]\nsilent_hours = 12\n";
    std::fs::write(site.folder.join("portfolio.toml"), portfolio).unwrap();
    site.run("apply portfolio.toml");
    wait_until("one turbine is silent", async || {
        warnings().await.len() == 1
    })
    .await;
    let summary = &warnings().await[0].summary;
    assert!(
        summary.starts_with("WT03: no fresh rows since"),
        "{summary}"
    );

    site.run("turbines retire WT03");
    assert!(warnings().await.is_empty());
}

#[tokio::test]
async fn a_live_turbine_whose_rows_hold_nothing_is_silent_too() {
    let site = Site::from("empty-rows", &EARLY_RUN);
    let mut sent = shifted(rows(days(1, 4)), Timestamp::now().floor(Span::ROW) - day(4));
    let (_, wt02_rows) = &mut sent[1];
    wt02_rows.retain(|_| false);

    site.send(sent).await;

    let open = site.open_alarms().await;
    let warnings: Vec<&Alarm> = open
        .iter()
        .filter(|alarm| alarm.severity == Severity::Warning)
        .collect();
    assert_eq!(warnings.len(), 1, "{open:#?}");
    assert!(
        warnings[0].summary.starts_with("WT02: no fresh rows since"),
        "{open:#?}"
    );

    // After a rename, the same warning stays open under the new name.
    site.run("turbines rename WT02 N2");
    let renamed = site.alarm(warnings[0].id).await;
    assert!(renamed.is_open(), "{renamed:#?}");
    assert!(renamed.summary.starts_with("N2: "), "{renamed:#?}");
}

#[tokio::test]
async fn a_model_that_was_trained_on_rows_dated_a_year_ahead_is_warned_of_and_replaced() {
    let site = Site::start(folder("trained-ahead"), "");
    let now = Timestamp::now().floor(Span::ROW);
    let to_present = now - day(1);
    let to_next_year = now - day(1 - 365);
    let import = |period, shift| {
        write_frames(&site.folder.join("rows.csv"), &shifted(rows(period), shift));
        site.run("import rows.csv --wait");
    };

    import(days(-40, 0), to_next_year);
    site.run("train --seed 5");
    import(days(0, 1), to_next_year);
    site.run(&format!("rows withdraw --from {}", Timestamp::now()));

    import(days(-40, 0), to_present);
    let mut warnings = site.alarms().await;
    warnings.retain(|alarm| alarm.kind == AlarmKind::NotMonitored);
    let [warning] = &warnings[..] else {
        panic!("{warnings:#?}")
    };
    assert!(warning.is_open(), "{warning:#?}");
    assert!(
        warning.summary.contains("which is in the future"),
        "{warning:#?}"
    );

    let notes = site.client("train --seed 5").notes();
    assert_contains(&notes, "last training rows have been withdrawn");
    import(days(0, 1), to_present);
    let statuses = site.results().await.statuses;
    assert_eq!(statuses.len(), 3);
    for status in &statuses {
        assert_eq!(status.model_version, Version(2));
        assert!(status.last_row > Some(day(0) + to_present));
    }
    assert!(!site.alarm(warning.id).await.is_open());
}

#[test]
fn a_damaged_model_stops_no_other_turbine_is_warned_of_falls_back_and_is_replaced() {
    let folder = with_state("damaged", &EARLY_RUN);
    let registry = Server::start(&folder, "registry", "--data-dir state");
    let inference_flags = format!(
        "--registry-url {} --listen {}",
        registry.url,
        free_address()
    );
    let mut inference = Server::start(&folder, "inference", &inference_flags);
    let peers = format!(
        "--data-dir state --registry-url {} --inference-url {}",
        registry.url, inference.url
    );
    let detector = Server::start(&folder, "detector", &peers);
    let _trainer = Server::start(
        &folder,
        "trainer",
        &format!("{peers} --detector-url {}", detector.url),
    );

    let client =
        |line: &str| registry.command(&folder, &format!("{line} --detector-url {}", detector.url));
    let import = |from, until| {
        write_rows(&folder.join("rows.csv"), days(from, until));
        client("import rows.csv --wait").succeeds();
    };
    let mut damage_wt01_model = |version| {
        std::fs::write(wt01_artifact(&folder, &client, version), b"damaged").unwrap();
        inference.process.kill();
        inference = Server::start(&folder, "inference", &inference_flags);
    };
    let warnings = || {
        let open_alarms = client("alarms list --open").json();
        let summaries: Vec<&str> = as_list(&open_alarms)
            .iter()
            .filter(|alarm| alarm["kind"] == "not_monitored" && alarm["severity"] == "warning")
            .map(|alarm| as_text(&alarm["summary"]))
            .collect();
        summaries.join("\n")
    };
    let status = |turbine: usize, key: &str| {
        client("turbines list").json()[turbine]["status"][key].to_string()
    };

    // WT01's only model is damaged. The other turbines are still monitored.
    import(1, 2);
    damage_wt01_model(1);
    import(2, 23);
    assert!(warnings().starts_with("WT01: not monitored"));
    assert_contains(&warnings(), "does not match its checksum");
    assert_contains(&status(0, "last_row"), "07-02");
    assert_contains(&status(1, "last_row"), "07-23");
    let alarms = client("alarms list --turbine WT02").succeeds();
    assert_contains(&alarms, "critical");
    let coverage = client("coverage --turbine WT01").succeeds();
    assert_contains(&coverage, "100% its model cannot be used");

    // The next training replaces the model. The skipped rows, which hold the gearbox's drift, are
    // then monitored.
    let notes = client("train --seed 6 --train-until 2024-07-01").notes();
    assert_contains(&notes, "It replaces version 1, which is damaged");
    import(23, 24);
    assert!(warnings().is_empty());
    let alarms = client("alarms list --turbine WT01").succeeds();
    assert_contains(&alarms, "gearbox");

    // When a later version is damaged, the version before it is used.
    client("train --seed 7 --train-until 2024-07-01 --turbine WT01 --hold").succeeds();
    client("models promote --turbine WT01 --model-version 3 --force").succeeds();
    import(24, 25);
    damage_wt01_model(3);
    import(25, 26);
    assert_contains(&warnings(), "Version 2 stands in");
    assert_eq!(status(0, "model_version"), "2");
    assert_contains(&status(0, "last_row"), "07-26");
}

#[tokio::test]
async fn a_turbine_that_is_renamed_while_its_model_is_damaged_keeps_its_alarms() {
    let mut site = Site::from("renamed-while-damaged", &FULL_RUN);
    let id = site.open_alarm_of("WT01").await.id;
    site.run(&format!("alarms ack {id}"));
    let path = wt01_artifact(&site.folder, &|line| site.client(line), 1);
    let intact_bytes = std::fs::read(&path).unwrap();
    std::fs::write(&path, b"damaged").unwrap();
    site.kill_and_restart();

    site.run("turbines rename WT01 N1");
    let is_not_monitored = |alarm: &Alarm| alarm.kind == AlarmKind::NotMonitored;
    assert!(site.open_alarms().await.iter().any(is_not_monitored));
    assert_eq!(site.alarm(id).await.turbine.as_str(), "N1");

    std::fs::write(&path, intact_bytes).unwrap();
    site.kill_and_restart();
    site.catch_up().await;
    let mut open = site.open_alarms().await;
    open.retain(|alarm| alarm.turbine.as_str() == "N1");
    let [alarm] = &open[..] else {
        panic!("{open:#?}")
    };
    assert_eq!(alarm.id, id, "{alarm:#?}");
    assert!(alarm.acknowledged, "{alarm:#?}");
    assert!(alarm.summary.starts_with("N1: "), "{alarm:#?}");
}

#[tokio::test]
async fn damaged_history_that_stalls_a_farm_is_a_warning() {
    let mut site = Site::from("stalled", &EARLY_RUN);
    site.send(rows(days(1, 2))).await;
    site.server.process.kill();
    let history_files = files_in(&site.folder.join("state/objects/history"));
    let newest_segment = history_files
        .iter()
        .rfind(|path| path.parent().unwrap().ends_with("rows"))
        .unwrap();
    let intact_bytes = std::fs::read(newest_segment).unwrap();
    std::fs::write(newest_segment, vec![0; intact_bytes.len()]).unwrap();
    site.kill_and_restart();

    site.send_without_waiting(rows(Period::new(day(2) - Span::HOUR, day(3))))
        .await;
    wait_until("there is a warning", async || {
        !site.open_alarms().await.is_empty()
    })
    .await;
    let summary = &site.open_alarms().await[0].summary;
    assert!(
        summary.starts_with("All 3 turbines of farm: not monitored"),
        "{summary}"
    );

    std::fs::write(newest_segment, intact_bytes).unwrap();
    site.catch_up().await;
    assert!(site.open_alarms().await.is_empty());
}

#[tokio::test]
async fn coverage_counts_the_producing_rows_that_reached_each_chart() {
    let metrics = free_address();
    let flags = format!("--metrics {metrics} --coverage-metrics components");
    let site = Site::start(with_state("coverage", &EARLY_RUN), &flags);
    let sensor_outage = days(9, 11);
    let mut sent = rows(days(1, 12));
    let (_, wt03_rows) = &mut sent[2];
    let outage_rows = sensor_outage.rows(wt03_rows.times());
    wt03_rows.column_mut(&STATOR.parse().unwrap()).unwrap()[outage_rows].fill(f32::NAN);

    site.send(sent).await;

    // The expected counts come from WT03's stored scores of the last eight days.
    let last_days = Selection {
        turbines: vec![ROWS[2].0.clone()],
        ..Selection::of(&site.farm, days(4, 12))
    };
    let detector = site.server.detector();
    let mut pieces = detector.scores(&last_days).await.unwrap();
    let mut forecast = Forecast::default();
    while let Some((_, scores)) = pieces.try_next().await.unwrap() {
        forecast.append(scores.forecast);
    }
    let absent_rows = 8 * ROWS_PER_DAY as u64 - forecast.times.len() as u64;
    let mut running_rows = 0;
    let mut without_sensor = 0;
    for (&time, &condition) in forecast.times.iter().zip(&forecast.conditions) {
        if condition != Condition::Stopped {
            running_rows += 1;
        }
        if condition == Condition::Normal && sensor_outage.contains(time) {
            without_sensor += 1;
        }
    }

    let coverage = detector.coverage(&site.farm).await.unwrap();
    let wt03_components = &coverage.turbines[2].components;
    let generator = &wt03_components[&"generator".parse().unwrap()];
    let gearbox = &wt03_components[&"gearbox".parse().unwrap()];
    assert_eq!(generator.producing_rows, running_rows + absent_rows);
    assert!(without_sensor > 100);
    assert!(!gearbox.gaps.contains_key(&GapReason::BadSensor));
    assert_eq!(generator.gaps[&GapReason::BadSensor], without_sensor);

    // The status, the report and the metrics give the coverage too.
    let status = site.run("status");
    assert_contains(&status, &coverage.coverage.sentence());
    let report = read_text(FULL_RUN.join("report.html"));
    assert!(report.contains(&IN_ORDER.coverage.coverage.percent()));
    assert_contains(&report, "How much was watched");

    let series = [
        (r#"farm_coverage_ratio{farm="farm"}"#, &coverage.coverage),
        (
            r#"turbine_coverage_ratio{farm="farm",turbine="WT03"}"#,
            &coverage.turbines[2].coverage,
        ),
        (
            r#"component_coverage_ratio{farm="farm",turbine="WT03",component="generator"}"#,
            generator,
        ),
    ];
    for (name, coverage) in series {
        assert_eq!(
            Some(metric(&metrics, name).await),
            coverage.share(),
            "{name}"
        );
    }

    site.run("turbines retire WT03");
    assert_lacks(&metrics_page(&metrics).await, "WT03");
}
