//! Whatever is not being watched is told where users look for alarms.

use super::*;
use crate::{
    operators::{SECRET, receiver},
    production::{metric, outside::free_address, until},
};

/// The shared farm's rows of one day, dated so that they end this many hours ago.
fn ending_hours_ago(hours: i64) -> Rows {
    shifted(
        rows(days(1, 2)),
        (Timestamp::now() - Span::hours(hours)).floor(Span::ROW) - day(2),
    )
}

#[tokio::test]
async fn a_silent_live_farm_or_turbine_is_one_warning_that_clears_itself() {
    let metrics = free_address();
    let site = Site::start(
        with_state("silence", &EARLY),
        &format!("--metrics {metrics}"),
    );
    // Old data is neither silent nor stale.
    site.catch_up().await;
    assert!(
        site.client("status --check")
            .succeeds()
            .contains("0 silent turbines, 0 stale models")
    );
    let (url, received) = receiver("127.0.0.1:0");
    site.client(&format!("webhooks add {url} --secret {SECRET}"))
        .succeeds();
    let warnings = async || {
        let open = site.open_alarms().await.into_iter();
        open.filter(|alarm| {
            alarm.component == Component::data_feed() && alarm.severity == Severity::Warning
        })
        .collect::<Vec<_>>()
    };

    site.send(ending_hours_ago(40)).await;
    let [whole_farm] = &warnings().await[..] else {
        panic!("{:?}", site.alarms().await)
    };
    assert!(
        whole_farm.affected.len() == 3
            && whole_farm
                .summary
                .starts_with("All 3 turbines of farm: no fresh rows since")
    );
    let mut posted = std::iter::repeat_with(|| received.recv_timeout(PATIENCE).unwrap().0);
    assert!(posted.any(|body| body["alarm"]["id"] == whole_farm.id.to_string()));
    assert_eq!(
        [
            metric(&metrics, "silent_farms").await,
            metric(&metrics, "silent_turbines").await
        ],
        [1.0, 3.0]
    );
    // The wait counts from when the rows came, and not from their dates.
    let wait = metric(&metrics, "longest_wait_for_rows_seconds").await;
    assert!(wait > 0.0 && wait < 3600.0, "{wait}");
    assert!(metric(&metrics, r#"uncharted_ratio{reason="no_rows"}"#).await > 0.5);
    assert!(
        !get(&format!("http://{metrics}/metrics"))
            .await
            .1
            .contains("farm=\"")
    );
    assert!(
        site.client("turbines list")
            .succeeds()
            .contains("not monitored: no rows came")
    );
    assert!(
        site.client("status --check")
            .fails()
            .contains("attention is needed at farm")
    );

    // A row that holds no value does not end a silence.
    let now = Timestamp::now().floor(Span::ROW);
    let empty_row = Frame::new(vec![now], Vec::new()).unwrap();
    site.send(
        ROWS.iter()
            .map(|(turbine, _)| (turbine.clone(), empty_row.clone()))
            .collect(),
    )
    .await;
    assert!(warnings().await.len() == 1 && metric(&metrics, "silent_turbines").await == 3.0);
    site.client(&format!("rows withdraw --at {now}")).succeeds();
    // Nor do rows that hold only a value which no model reads.
    let times = Vec::from_iter((1..=3).rev().map(|rows_ago| now - Span::ROW * rows_ago));
    let counter = Frame::new(
        times,
        vec![("Heartbeat".parse().unwrap(), vec![1.0, 2.0, 3.0])],
    )
    .unwrap();
    site.send(
        ROWS.iter()
            .map(|(turbine, _)| (turbine.clone(), counter.clone()))
            .collect(),
    )
    .await;
    assert!(warnings().await.len() == 1 && metric(&metrics, "silent_turbines").await == 3.0);
    site.client(&format!("rows withdraw --from {}", now - Span::HOUR))
        .succeeds();

    site.send(ending_hours_ago(20)).await;
    assert!(warnings().await.is_empty() && metric(&metrics, "silent_turbines").await == 0.0);
    let mut two_of_three = ending_hours_ago(0);
    two_of_three.pop();
    site.send(two_of_three).await;
    // A row dated weeks ahead is not stored, and stops no check.
    assert_eq!(
        site.send(shifted(only("WT03", ending_hours_ago(0)), Span::days(28)))
            .await
            .rows,
        0
    );
    std::fs::write(
        site.folder.join("portfolio.toml"),
        "[farms.farm]\nsilent_hours = 12\n",
    )
    .unwrap();
    site.client("apply portfolio.toml").succeeds();
    until("one turbine is silent", async || {
        warnings().await.len() == 1
    })
    .await;
    assert!(
        warnings().await[0]
            .summary
            .starts_with("WT03: no fresh rows since")
    );
    site.client("turbines retire WT03").succeeds();
    assert!(warnings().await.is_empty());
}

#[tokio::test]
async fn a_live_turbine_whose_rows_hold_nothing_is_silent_too() {
    let site = Site::from("empty-rows", &EARLY);
    let mut sent = shifted(rows(days(1, 4)), Timestamp::now().floor(Span::ROW) - day(4));
    sent[1].1.retain(|_| false);
    site.send(sent).await;
    let open = site.open_alarms().await;
    let warnings: Vec<&Alarm> = open
        .iter()
        .filter(|alarm| alarm.severity == Severity::Warning)
        .collect();
    assert!(
        warnings.len() == 1 && warnings[0].summary.starts_with("WT02: no fresh rows since"),
        "{open:#?}"
    );
    // It is the same warning under another name.
    site.client("turbines rename WT02 N2").succeeds();
    let renamed = site
        .server
        .detector()
        .alarm(warnings[0].id.to_string())
        .await
        .unwrap();
    assert!(
        renamed.is_open() && renamed.summary.starts_with("N2: "),
        "{renamed:#?}"
    );
}

#[tokio::test]
async fn a_model_that_was_trained_on_rows_dated_a_year_ahead_is_warned_of_and_replaced() {
    let site = Site::start(folder("trained-ahead"), "");
    let now = Timestamp::now().floor(Span::ROW);
    let to_present = now - day(1);
    let to_next_year = now - day(1 - 365);
    let import = |period, shift| {
        write_frames(&site.folder.join("rows.csv"), &shifted(rows(period), shift));
        site.client("import rows.csv --wait").succeeds();
    };
    import(days(-40, 0), to_next_year);
    site.client("train --seed 5").succeeds();
    import(days(0, 1), to_next_year);
    site.client(&format!("rows withdraw --from {}", Timestamp::now()))
        .succeeds();

    import(days(-40, 0), to_present);
    let mut warnings = site.alarms().await;
    warnings.retain(|alarm| alarm.kind == AlarmKind::NotMonitored);
    let [warning] = &warnings[..] else {
        panic!("{warnings:#?}")
    };
    assert!(
        warning.is_open() && warning.summary.contains("which is in the future"),
        "{warning:#?}"
    );

    assert!(
        notes(&mut site.client("train --seed 5"))
            .contains("last training rows have been withdrawn")
    );
    import(days(0, 1), to_present);
    let statuses = site.results().await.statuses;
    assert!(
        statuses.len() == 3
            && statuses
                .iter()
                .all(|status| status.model_version == Version(2))
    );
    assert!(
        statuses
            .iter()
            .all(|status| status.last_row > Some(day(0) + to_present))
    );
    assert!(
        !site
            .server
            .detector()
            .alarm(warning.id.to_string())
            .await
            .unwrap()
            .is_open()
    );
}

#[test]
fn a_damaged_model_stops_no_other_turbine_is_warned_of_falls_back_and_is_replaced() {
    let folder = with_state("damaged", &EARLY);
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
        |line: &str| registry.client(&folder, &format!("{line} --detector-url {}", detector.url));
    let import = |from, until| {
        write(&folder.join("rows.csv"), days(from, until));
        client("import rows.csv --wait").succeeds();
    };
    let mut damage = |version| {
        std::fs::write(artifact(&folder, &client, version), b"damaged").unwrap();
        inference.process.kill();
        inference = Server::start(&folder, "inference", &inference_flags);
    };
    let warnings = || {
        let open = client("alarms list --open")
            .json()
            .as_array()
            .unwrap()
            .clone();
        let about_models = open
            .into_iter()
            .filter(|alarm| alarm["kind"] == "not_monitored" && alarm["severity"] == "warning");
        about_models
            .map(|alarm| alarm["summary"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
            .join("\n")
    };
    let status = |turbine: usize, key: &str| {
        client("turbines list").json()[turbine]["status"][key].to_string()
    };

    import(1, 2);
    damage(1);
    import(2, 23);
    assert!(
        warnings().starts_with("WT01: not monitored")
            && warnings().contains("does not match its checksum")
    );
    assert!(status(0, "last_row").contains("07-02") && status(1, "last_row").contains("07-23"));
    assert!(
        client("alarms list --turbine WT02")
            .succeeds()
            .contains("critical")
    );
    assert!(
        client("coverage --turbine WT01")
            .succeeds()
            .contains("100% its model cannot be used")
    );

    // The next training replaces it, and the rows since are monitored: the gearbox's drift lies in them.
    assert!(
        notes(&mut client("train --seed 6 --train-until 2024-07-01"))
            .contains("It replaces version 1, which is damaged")
    );
    import(23, 24);
    assert!(
        warnings().is_empty()
            && client("alarms list --turbine WT01")
                .succeeds()
                .contains("gearbox")
    );

    client("train --seed 7 --train-until 2024-07-01 --turbine WT01 --hold").succeeds();
    client("models promote --turbine WT01 --model-version 3 --force").succeeds();
    import(24, 25);
    damage(3);
    import(25, 26);
    assert!(warnings().contains("Version 2 stands in"), "{}", warnings());
    assert!(status(0, "model_version") == "2" && status(0, "last_row").contains("07-26"));
}

#[tokio::test]
async fn a_turbine_that_is_renamed_while_its_model_is_damaged_keeps_its_alarms() {
    let mut site = Site::from("renamed-while-damaged", &WHOLE);
    let id = site
        .open_alarms()
        .await
        .into_iter()
        .find(|alarm| alarm.turbine.as_str() == "WT01")
        .unwrap()
        .id;
    site.client(&format!("alarms ack {id}")).succeeds();
    let path = artifact(&site.folder, &|line| site.client(line), 1);
    let sound = std::fs::read(&path).unwrap();
    std::fs::write(&path, b"damaged").unwrap();
    site.kill_and_restart();
    site.client("turbines rename WT01 N1").succeeds();
    assert!(
        site.open_alarms()
            .await
            .iter()
            .any(|alarm| alarm.kind == AlarmKind::NotMonitored)
    );
    assert_eq!(
        site.server
            .detector()
            .alarm(id.to_string())
            .await
            .unwrap()
            .turbine
            .as_str(),
        "N1"
    );

    std::fs::write(&path, sound).unwrap();
    site.kill_and_restart();
    site.catch_up().await;
    let mut open = site.open_alarms().await;
    open.retain(|alarm| alarm.turbine.as_str() == "N1");
    let [alarm] = &open[..] else {
        panic!("{open:#?}")
    };
    assert!(
        alarm.id == id && alarm.acknowledged && alarm.summary.starts_with("N1: "),
        "{alarm:#?}"
    );
}

#[tokio::test]
async fn damaged_history_that_stalls_a_farm_is_a_warning() {
    let mut site = Site::from("stalled", &EARLY);
    site.send(rows(days(1, 2))).await;
    site.server.process.kill();
    let segments = files_in(&site.folder.join("state/objects/history"));
    let newest = segments
        .iter()
        .rfind(|path| path.parent().unwrap().ends_with("rows"))
        .unwrap();
    let sound = std::fs::read(newest).unwrap();
    std::fs::write(newest, vec![0; sound.len()]).unwrap();
    site.kill_and_restart();
    site.send_without_waiting(rows(Period::new(day(2) - Span::HOUR, day(3))))
        .await;
    until("there is a warning", async || {
        !site.open_alarms().await.is_empty()
    })
    .await;
    assert!(
        site.open_alarms().await[0]
            .summary
            .starts_with("All 3 turbines of farm: not monitored")
    );
    std::fs::write(newest, sound).unwrap();
    site.catch_up().await;
    assert!(site.open_alarms().await.is_empty());
}

#[tokio::test]
async fn coverage_counts_the_producing_rows_that_reached_each_chart() {
    let metrics = free_address();
    let flags = format!("--metrics {metrics} --coverage-metrics components");
    let site = Site::start(with_state("coverage", &EARLY), &flags);
    let mut sent = rows(days(1, 12));
    let lacking = days(9, 11).rows(sent[2].1.times());
    sent[2].1.column_mut(&STATOR.parse().unwrap()).unwrap()[lacking].fill(f32::NAN);
    site.send(sent).await;

    // Counted apart, from the stored scores of the eight days that end with the last row.
    let week = Selection {
        turbines: vec![ROWS[2].0.clone()],
        ..Selection::of(&site.farm, days(4, 12))
    };
    let mut forecast = Forecast::default();
    let pieces: Vec<_> = site
        .server
        .detector()
        .scores(&week)
        .await
        .unwrap()
        .try_collect()
        .await
        .unwrap();
    pieces
        .into_iter()
        .for_each(|(_, scores)| forecast.append(scores.forecast));
    let count = |is_counted: &dyn Fn(Timestamp, Condition) -> bool| {
        forecast
            .times
            .iter()
            .zip(&forecast.conditions)
            .filter(|(time, condition)| is_counted(**time, **condition))
            .count() as u64
    };
    let absent = 8 * 144 - forecast.times.len() as u64;
    let coverage = site.server.detector().coverage(&site.farm).await.unwrap();
    let [generator, gearbox] = ["generator", "gearbox"]
        .map(|name| &coverage.turbines[2].components[&name.parse().unwrap()]);
    assert_eq!(
        generator.producing_rows,
        count(&|_, condition| condition != Condition::Stopped) + absent
    );
    let without_sensor =
        count(&|time, condition| days(9, 11).contains(time) && condition == Condition::Normal);
    assert!(without_sensor > 100 && !gearbox.gaps.contains_key(&GapReason::BadSensor));
    assert_eq!(generator.gaps[&GapReason::BadSensor], without_sensor);
    assert!(
        site.client("status")
            .succeeds()
            .contains(&coverage.coverage.sentence())
    );
    let report = std::fs::read_to_string(WHOLE.join("report.html")).unwrap();
    assert!(
        report.contains(&IN_ORDER.coverage.coverage.percent())
            && report.contains("How much was watched")
    );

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
    site.client("turbines retire WT03").succeeds();
    assert!(
        !get(&format!("http://{metrics}/metrics"))
            .await
            .1
            .contains("WT03")
    );
}
