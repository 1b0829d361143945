//! Rows that arrive late, in parts, or with a wrong date.

use super::*;

#[tokio::test]
async fn a_backfill_after_a_live_row_is_monitored_and_its_fault_is_found() {
    let site = Site::from("backfill", &EARLY_RUN);
    site.send(rows(days(1, 19))).await;
    let mut without_wt02 = rows(days(19, 22));
    without_wt02.remove(1);
    site.send(without_wt02).await;
    site.send(rows(Period::new(day(22), day(22) + Span::ROW)))
        .await;
    let wt02_alarm = async |kind| {
        site.alarms()
            .await
            .into_iter()
            .find(|alarm| alarm.covers(&ROWS[1].0) && alarm.kind == kind)
    };
    assert!(wt02_alarm(AlarmKind::Sudden).await.is_none());
    assert!(!wt02_alarm(AlarmKind::MissingData).await.unwrap().withdrawn);

    let backfill = site.send(only("WT02", rows(days(19, 22)))).await;
    assert_eq!(backfill.late_rows, backfill.rows);
    assert_eq!(
        wt02_alarm(AlarmKind::Sudden).await.unwrap().severity,
        Severity::Critical
    );
    assert!(wt02_alarm(AlarmKind::MissingData).await.unwrap().withdrawn);

    site.send(rows(days(22, DAYS))).await;
    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn power_and_temperatures_in_separate_calls_give_what_whole_rows_do() {
    let site = Site::from("split", &EARLY_RUN);
    let ticks = (0..12).map(|row| day(20) + Span::ROW * row);
    let cuts: Vec<Timestamp> = [day(1)]
        .into_iter()
        .chain(ticks)
        .chain([day(DAYS)])
        .collect();

    for bounds in cuts.windows(2) {
        for is_temperature_part in [false, true] {
            let mut part = rows(Period::new(bounds[0], bounds[1]));
            for (_, frame) in &mut part {
                frame.retain(|name| name.as_str().contains("°C") == is_temperature_part);
            }
            site.send(part).await;
        }
    }

    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn a_turbine_that_is_always_an_hour_late_is_monitored_in_full_also_across_a_kill() {
    let mut site = Site::from("always-late", &EARLY_RUN);
    let start = day(20) - Span::hours(2);
    site.send(rows(Period::new(day(1), start - Span::HOUR)))
        .await;

    for tick in 0..36 {
        let now = start + Span::ROW * tick;
        let first_unsent = if tick == 0 { now - Span::HOUR } else { now };
        let mut sent = rows(Period::new(first_unsent, now + Span::ROW));
        // WT02 sends the row of an hour ago instead.
        let late_row = Period::new(now - Span::HOUR, now - Span::HOUR + Span::ROW);
        sent[1] = rows(late_row).remove(1);
        site.send(sent).await;
        if tick == 20 {
            site.kill_and_restart();
        }
    }

    assert_eq!(site.steps_after(0).await, ["WT01 raised", "WT02 raised"]);
    site.send(rows(days(20, DAYS))).await;
    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn a_row_four_weeks_ahead_blinds_nothing_and_can_be_withdrawn() {
    let site = Site::from("ahead", &EARLY_RUN);
    let one_row = Period::new(day(10), day(10) + Span::ROW);
    site.send(shifted(only("WT02", rows(one_row)), Span::days(28)))
        .await;
    site.send(rows(days(1, DAYS))).await;
    assert_eq!(site.results().await, *IN_ORDER);

    let status = site.run("status");
    assert_contains(&status, "A row of 2024-08-08 00:00 UTC lies far ahead");

    site.run("rows withdraw --turbine WT02 --at 2024-08-08");
    let status = site.run("status");
    assert_lacks(&status, "far ahead");
}

#[tokio::test]
async fn lone_rows_and_a_typo_move_no_training_period_and_get_no_model() {
    let site = Site::start(folder("lone"), "");
    let one_row = || only("WT01", rows(Period::new(day(-1), day(-1) + Span::ROW)));
    write_rows(&site.folder.join("rows.csv"), before(day(0)));
    site.run("import rows.csv");

    site.send(shifted(one_row(), Span::days(365))).await;
    site.send(shifted(one_row(), Span::days(-3000))).await;
    // The name has the letter O in place of a zero.
    let mut misspelt = one_row();
    misspelt[0].0 = "WTO1".parse().unwrap();
    site.send(misspelt).await;

    let notes = site.client("train --seed 5").notes();
    assert_contains(&notes, "WTO1 gets no model: it has only 1 row");
    site.send(rows(days(0, DAYS))).await;

    // The models are identical to those of a run that never saw the stray rows.
    let artifacts_and_periods = |site: &Site| -> Vec<(String, String)> {
        let models = site.client("models list").json();
        as_list(&models)
            .iter()
            .map(|model| (model["artifact"].to_string(), model["trained"].to_string()))
            .collect()
    };
    let models = artifacts_and_periods(&site);
    let (_, training_period) = &models[0];
    assert_contains(training_period, "2024-07-01");
    let reference = Site::from("lone-reference", &EARLY_RUN);
    assert_eq!(models, artifacts_and_periods(&reference));
    drop(reference);
    assert_eq!(site.results().await.scores, IN_ORDER.scores);
}

#[tokio::test]
async fn a_typo_does_not_keep_a_new_farm_from_starting_from_another() {
    let site = Site::from("typo-in-new-farm", &EARLY_RUN);
    let turbines =
        "turbines = { WT01.turbine_type = 'S', WT02.turbine_type = 'S', WT03.turbine_type = 'S' }";
    let portfolio =
        format!("[farms.farm]\n{turbines}\n[farms.south]\nstart_from = 'farm'\n{turbines}");
    std::fs::write(site.folder.join("portfolio.toml"), portfolio).unwrap();

    let mut sent = rows(days(-20, 0));
    sent.push(("WTO1".parse().unwrap(), sent[0].1.slice(0..1)));
    write_frames(&site.folder.join("rows.csv"), &sent);
    site.run("import rows.csv --farm south --wait");
    site.run("apply portfolio.toml");

    let output = site.run("train --farm south");
    assert_contains(&output, "registered 3 models");
}

#[tokio::test]
async fn a_change_beyond_the_limit_is_told_and_a_replay_takes_it_in() {
    let site = Site::start(with_state("too-late", &EARLY_RUN), "--replay-days 5");
    let mut with_gap = rows(days(1, DAYS));
    let (_, wt02_rows) = &mut with_gap[1];
    let before_gap = wt02_rows.during(days(1, 19));
    let after_gap = wt02_rows.during(days(23, DAYS));
    *wt02_rows = Frame::merge(vec![before_gap, after_gap]);
    site.send(with_gap).await;

    // Rows that only repeat the stored ones change nothing, however old they are.
    site.send(rows(days(-90, 19))).await;
    let status = site.run("status");
    assert_lacks(&status, "replay");

    // The rows of the gap are older than `--replay-days`, so they wait for a manual replay.
    site.send(rows(days(19, 23))).await;
    let status = site.run("status");
    assert_contains(&status, "`rotorwatch replay --from 2024-07-20`");
    assert_ne!(site.results().await, *IN_ORDER);

    site.run("replay --from 2024-07-20");
    let status = site.run("status");
    assert_lacks(&status, "replay");
    assert_eq!(site.results().await, *IN_ORDER);
    let audit = site.run("audit");
    assert_contains(&audit, "from 2024-07-20");
}

#[tokio::test]
async fn a_replay_across_a_retraining_and_a_verdict_and_without_checkpoints_changes_and_sends_nothing()
 {
    let mut site = Site::from("replay", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.run(&format!("alarms ack {id}"));
    site.send(rows(days(16, 17))).await;
    site.run(&format!("alarms close {id} --verdict false"));
    site.run("train --seed 6 --hold");
    site.run("models promote --force");
    site.run("farms set --alarm-budget 20");
    site.send(rows(days(17, DAYS))).await;
    let results = site.results().await;
    let alarms = site.alarms().await;
    let steps = site.steps_after(0).await;
    assert_eq!(results.statuses[0].model_changes.len(), 2);

    site.run("replay");
    assert_eq!(site.results().await, results);

    // A replay gives the same again when every checkpoint is damaged.
    site.server.process.kill();
    let history = files_in(&site.folder.join("state/objects/history"));
    let checkpoints: Vec<_> = history
        .iter()
        .filter(|path| path.extension().unwrap() == "gz")
        .collect();
    assert!(
        (30..45).contains(&checkpoints.len()),
        "{}",
        checkpoints.len()
    );
    for path in checkpoints {
        std::fs::write(path, b"damaged").unwrap();
    }
    site.kill_and_restart();
    site.run("replay --from 2024-07-25");
    assert_eq!(site.results().await, results);
    assert_eq!(site.alarms().await, alarms);
    assert_eq!(site.steps_after(0).await, steps);
}
