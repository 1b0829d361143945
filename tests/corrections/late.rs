//! Rows that come late, in parts, or with a wrong date.

use super::*;

#[tokio::test]
async fn a_backfill_after_a_live_row_is_monitored_and_its_fault_is_found() {
    let site = Site::from("backfill", &EARLY);
    site.send(rows(days(1, 19))).await;
    let mut others = rows(days(19, 22));
    others.remove(1);
    site.send(others).await;
    site.send(rows(Period::new(day(22), day(22) + Span::ROW)))
        .await;
    let of_wt02 = async |kind| {
        site.alarms()
            .await
            .into_iter()
            .find(|alarm| alarm.covers(&ROWS[1].0) && alarm.kind == kind)
    };
    assert!(
        of_wt02(AlarmKind::Sudden).await.is_none()
            && !of_wt02(AlarmKind::MissingData).await.unwrap().withdrawn
    );

    let backfill = site.send(only("WT02", rows(days(19, 22)))).await;
    assert_eq!(backfill.late_rows, backfill.rows);
    assert_eq!(
        of_wt02(AlarmKind::Sudden).await.unwrap().severity,
        Severity::Critical
    );
    assert!(of_wt02(AlarmKind::MissingData).await.unwrap().withdrawn);
    site.send(rows(days(22, DAYS))).await;
    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn power_and_temperatures_in_separate_calls_give_what_whole_rows_do() {
    let site = Site::from("split", &EARLY);
    let ticks = (0..12).map(|row| day(20) + Span::ROW * row);
    let cuts: Vec<Timestamp> = [day(1)]
        .into_iter()
        .chain(ticks)
        .chain([day(DAYS)])
        .collect();
    for pair in cuts.windows(2) {
        for temperatures in [false, true] {
            let mut part = rows(Period::new(pair[0], pair[1]));
            part.iter_mut().for_each(|(_, frame)| {
                frame.retain(|name| name.as_str().contains("°C") == temperatures)
            });
            site.send(part).await;
        }
    }
    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn a_turbine_that_is_always_an_hour_late_is_monitored_in_full_also_across_a_kill() {
    let mut site = Site::from("always-late", &EARLY);
    let start = day(20) - Span::hours(2);
    site.send(rows(Period::new(day(1), start - Span::HOUR)))
        .await;
    for tick in 0..36 {
        let now = start + Span::ROW * tick;
        let first_unsent = if tick == 0 { now - Span::HOUR } else { now };
        let mut sent = rows(Period::new(first_unsent, now + Span::ROW));
        sent[1] = rows(Period::new(now - Span::HOUR, now - Span::HOUR + Span::ROW)).remove(1);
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
    let site = Site::from("ahead", &EARLY);
    let one_row = Period::new(day(10), day(10) + Span::ROW);
    site.send(shifted(only("WT02", rows(one_row)), Span::days(28)))
        .await;
    site.send(rows(days(1, DAYS))).await;
    assert_eq!(site.results().await, *IN_ORDER);
    assert!(
        site.client("status")
            .succeeds()
            .contains("A row of 2024-08-08 00:00 UTC lies far ahead")
    );
    site.client("rows withdraw --turbine WT02 --at 2024-08-08")
        .succeeds();
    assert!(!site.client("status").succeeds().contains("far ahead"));
}

#[tokio::test]
async fn lone_rows_and_a_typo_move_no_training_period_and_get_no_model() {
    let site = Site::start(folder("lone"), "");
    let one_row = || only("WT01", rows(Period::new(day(-1), day(-1) + Span::ROW)));
    write(&site.folder.join("rows.csv"), before(day(0)));
    site.client("import rows.csv").succeeds();
    site.send(shifted(one_row(), Span::days(365))).await;
    site.send(shifted(one_row(), Span::days(-3000))).await;
    site.send(vec![("WTO1".parse().unwrap(), one_row().remove(0).1)])
        .await;
    assert!(
        notes(&mut site.client("train --seed 5")).contains("WTO1 gets no model: it has only 1 row")
    );
    site.send(rows(days(0, DAYS))).await;
    // The very models of the run that never saw those rows.
    let artifacts = |site: &Site| {
        let models = site.client("models list").json();
        Vec::from_iter(
            models
                .as_array()
                .unwrap()
                .iter()
                .map(|model| ["artifact", "trained"].map(|key| model[key].to_string())),
        )
    };
    assert!(artifacts(&site)[0][1].contains("2024-07-01"));
    assert_eq!(
        artifacts(&site),
        artifacts(&Site::from("lone-reference", &EARLY))
    );
    assert_eq!(site.results().await.scores, IN_ORDER.scores);
}

#[tokio::test]
async fn a_typo_does_not_keep_a_new_farm_from_starting_from_another() {
    let site = Site::from("typo-in-new-farm", &EARLY);
    let turbines =
        "turbines = { WT01.turbine_type = 'S', WT02.turbine_type = 'S', WT03.turbine_type = 'S' }";
    let portfolio =
        format!("[farms.farm]\n{turbines}\n[farms.south]\nstart_from = 'farm'\n{turbines}");
    std::fs::write(site.folder.join("portfolio.toml"), portfolio).unwrap();
    let mut sent = rows(days(-20, 0));
    sent.push(("WTO1".parse().unwrap(), sent[0].1.slice(0..1)));
    write_frames(&site.folder.join("rows.csv"), &sent);
    site.client("import rows.csv --farm south --wait")
        .succeeds();
    site.client("apply portfolio.toml").succeeds();
    assert!(
        site.client("train --farm south")
            .succeeds()
            .contains("registered 3 models")
    );
}

#[tokio::test]
async fn a_change_beyond_the_limit_is_told_and_a_replay_takes_it_in() {
    let site = Site::start(with_state("too-late", &EARLY), "--replay-days 5");
    let mut with_gap = rows(days(1, DAYS));
    with_gap[1].1 = Frame::merge(vec![
        with_gap[1].1.during(days(1, 19)),
        with_gap[1].1.during(days(23, DAYS)),
    ]);
    site.send(with_gap).await;
    // Rows that only repeat the stored ones change nothing, however old they are.
    site.send(rows(days(-90, 19))).await;
    assert!(!site.client("status").succeeds().contains("replay"));
    site.send(rows(days(19, 23))).await;
    assert!(
        site.client("status")
            .succeeds()
            .contains("`rotorwatch replay --from 2024-07-20`")
    );
    assert_ne!(site.results().await, *IN_ORDER);
    site.client("replay --from 2024-07-20").succeeds();
    assert!(!site.client("status").succeeds().contains("replay"));
    assert_eq!(site.results().await, *IN_ORDER);
    assert!(site.client("audit").succeeds().contains("from 2024-07-20"));
}

#[tokio::test]
async fn a_replay_across_a_retraining_and_a_verdict_and_without_checkpoints_changes_and_sends_nothing()
 {
    let mut site = Site::from("replay", &EARLY);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.client(&format!("alarms ack {id}")).succeeds();
    site.send(rows(days(16, 17))).await;
    site.client(&format!("alarms close {id} --verdict false"))
        .succeeds();
    site.client("train --seed 6 --hold").succeeds();
    site.client("models promote --force").succeeds();
    site.client("farms set --alarm-budget 20").succeeds();
    site.send(rows(days(17, DAYS))).await;
    let results = site.results().await;
    let alarms = site.alarms().await;
    let steps = site.steps_after(0).await;
    assert_eq!(results.statuses[0].model_changes.len(), 2);

    site.client("replay").succeeds();
    assert_eq!(site.results().await, results);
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
    checkpoints
        .into_iter()
        .for_each(|path| std::fs::write(path, b"damaged").unwrap());
    site.kill_and_restart();
    site.client("replay --from 2024-07-25").succeeds();
    assert_eq!(
        (
            site.results().await,
            site.alarms().await,
            site.steps_after(0).await
        ),
        (results, alarms, steps)
    );
}
