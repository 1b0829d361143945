//! Each test makes a mistake and undoes it. The results must be what they would have been without
//! the mistake.

use super::*;

/// The time of raising and the size of each alarm, which do not depend on the signals' names.
fn times_and_sizes(results: &Results) -> Vec<(Timestamp, f64)> {
    results
        .alarms
        .iter()
        .map(|alarm| (alarm.raised_at, alarm.size))
        .collect()
}

/// The change to the second model version, from the start of day 16.
fn second_version_from_day_16() -> ModelChange {
    ModelChange {
        version: Version(2),
        from: day(16),
    }
}

#[tokio::test]
async fn an_alarm_from_wrong_values_is_withdrawn_with_them_and_comes_back_as_it_was() {
    let site = Site::from("wrong-values", &FULL_RUN);
    let earlier_step_count = site.steps_after(0).await.len();
    site.send(overheated(only("WT03", rows(days(25, DAYS)))))
        .await;
    let wrong_alarm = site.open_alarm_of("WT03").await;
    site.run(&format!("alarms ack {} --note seen", wrong_alarm.id));
    let withdraw = |flags: &str| {
        let line =
            format!("rows withdraw --turbine WT03 --from 2024-07-26 --actor kari {flags} --signal");
        rotorwatch(&site.folder, &line)
            .args([STATOR, "--server", &site.server.url])
            .succeeds()
    };

    let row_count = rows(days(25, DAYS))[2].1.len();
    let dry_run = withdraw("--dry-run");
    let expected = format!("Would withdraw {row_count} values in {row_count} rows");
    assert!(dry_run.starts_with(&expected), "{dry_run}");
    let corrections = site.client("corrections list").json();
    assert_eq!(corrections, serde_json::json!([]));

    assert_contains(&withdraw("--note loose-wire"), "corrections undo 1");
    let withdrawn_alarm = site.alarm(wrong_alarm.id).await;
    assert!(withdrawn_alarm.withdrawn);
    assert!(!withdrawn_alarm.is_open());
    let audit = site.run("audit --by kari");
    assert_contains(&audit, "loose-wire");

    site.run("corrections undo 1");
    let reinstated_alarm = site.alarm(wrong_alarm.id).await;
    assert!(reinstated_alarm.is_open());
    assert!(reinstated_alarm.acknowledged);
    let steps = site.steps_after(earlier_step_count).await;
    assert!(steps.contains(&"WT03 withdrawn".to_owned()), "{steps:?}");
    assert!(
        steps.ends_with(&["WT03 reinstated".to_owned()]),
        "{steps:?}"
    );

    withdraw("");
    site.send(rows(days(25, DAYS))).await;
    assert_eq!(site.results().await, *IN_ORDER);

    let error = site.client("rows withdraw").fails();
    assert_contains(&error, "say what to withdraw");
    let error = site.client("rows withdraw --turbine WT09").fails();
    assert_contains(&error, "no stored value");
}

#[tokio::test]
async fn withdrawn_rows_lose_their_scores_and_an_older_training_still_reproduces() {
    let site = Site::from("withdrawn-rows", &FULL_RUN);

    // The rows that remain are those of the `EARLY` run.
    site.run("rows withdraw --from 2024-07-02");
    let results = site.results().await;
    let reference = Site::from("withdrawn-rows-reference", &EARLY_RUN);
    assert_eq!(results, reference.results().await);
    drop(reference);

    site.run("rows withdraw --turbine WT01 --until 2024-05-01");
    site.run("corrections undo 1");
    assert_eq!(site.results().await, *IN_ORDER);
    let reproduction = site.run("models reproduce --turbine WT01");
    assert_contains(&reproduction, "to the bit");
}

#[tokio::test]
async fn what_was_done_while_misdated_rows_had_moved_the_clock_takes_effect_once_they_are_withdrawn()
 {
    let site = Site::from("misdated", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;

    site.send(shifted(rows(days(15, 16)), Span::days(200)))
        .await;
    site.run(&format!("alarms close {id} --verdict expected_change"));
    site.run("train --seed 6 --train-until 2024-07-01 --hold");
    site.run("models promote --force");
    site.run("turbines retire WT03");

    site.run("rows withdraw --from 2024-09-01");
    site.send(rows(days(16, 18))).await;

    let Results {
        statuses, alarms, ..
    } = site.results().await;
    assert_eq!(statuses[0].model_changes[1], second_version_from_day_16());
    assert!(statuses[2].last_row < Some(day(16)));
    assert_eq!(alarms[0].id, id);
    assert_eq!(alarms[0].cleared_at, Some(day(16)));
}

/// A site on which WT01 was retired with an open alarm, and WT02 then got a second model and a
/// verdict on its alarm.
async fn site_with_a_past(name: &str) -> Site {
    let site = Site::from(name, &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    site.run("turbines retire WT01");
    site.run("train --seed 6 --train-until 2024-07-15 --hold");
    site.run("models promote --turbine WT02 --model-version 2 --force");
    site.send(rows(days(16, 21))).await;
    let id = site.open_alarms().await[0].id;
    site.run(&format!("alarms close {id} --verdict expected_change"));
    site.send(rows(days(21, DAYS))).await;
    site
}

#[tokio::test]
async fn models_retirements_and_verdicts_keep_their_times_when_the_newest_rows_are_withdrawn_and_come_back()
 {
    let site = site_with_a_past("withdrawn-past").await;
    let expected = site.results().await;
    let wt02_changes = &expected.statuses[1].model_changes;
    assert_eq!(wt02_changes[1], second_version_from_day_16());
    assert_eq!(expected.alarms[0].cleared_at, Some(day(16)));
    let last_hour_of_wt01 = day(16) - Span::HOUR;
    assert!(expected.alarms[0].raised_at < last_hour_of_wt01);

    // Withdraw from a time when WT01's alarm was open, from before it was raised, and from before
    // any row was monitored.
    for (correction, from) in [(1, last_hour_of_wt01), (2, day(5)), (3, day(-10))] {
        site.run(&format!("rows withdraw --from {from}"));
        site.catch_up().await;
        assert!(site.open_alarms().await.is_empty(), "from {from}");
        site.run(&format!("corrections undo {correction}"));
        assert_eq!(site.results().await, expected, "from {from}");
    }

    // Sending the rows again has the same effect as undoing the withdrawal.
    site.run("rows withdraw --from 2024-07-06");
    site.send(rows(days(5, DAYS))).await;
    assert_eq!(site.results().await, expected);
}

#[tokio::test]
async fn a_turbine_that_is_brought_back_uses_the_model_that_went_live_just_before_it_was_retired() {
    let site = Site::from("promoted-and-retired", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    site.run("train --seed 6 --train-until 2024-07-01 --turbine WT03 --hold");
    site.run("models promote --turbine WT03 --model-version 2 --force");
    site.run("turbines retire WT03");
    site.send(rows(days(16, 18))).await;

    site.run("turbines restore WT03");

    let model_changes = &site.results().await.statuses[2].model_changes;
    assert_eq!(model_changes[1..], [second_version_from_day_16()]);
}

#[tokio::test]
async fn a_replay_keeps_the_scores_of_a_retired_turbine_whose_earlier_model_is_lost() {
    let mut site = Site::from("retired-without-model", &EARLY_RUN);
    site.send(rows(days(1, 5))).await;
    site.run("train --seed 6 --train-until 2024-07-01 --turbine WT01 --hold");
    site.run("models promote --turbine WT01 --model-version 2 --force");
    site.send(rows(days(5, 7))).await;
    site.run("turbines retire WT01");
    let scored_rows = site.results().await.scores[&ROWS[0].0].rows;

    std::fs::remove_file(wt01_artifact(&site.folder, &|line| site.client(line), 1)).unwrap();
    site.kill_and_restart();
    site.run("replay");

    assert_eq!(site.results().await.scores[&ROWS[0].0].rows, scored_rows);
}

#[tokio::test]
async fn a_wrong_event_is_edited_and_deleted() {
    let site = Site::from("wrong-event", &FULL_RUN);
    site.run("events add stop --turbine WT02 --at 2024-07-20 --end 2024-07-30");
    assert_eq!(site.results().await.alarms.len(), IN_ORDER.alarms.len() - 1);
    let status = site.run("status");
    assert_contains(&status, "covered by the status log");
    assert_contains(&status, "under half of the time on WT02");

    // An edit changes the event's id, so it is looked up each time. A prefix of it is enough.
    let id = || as_text(&site.client("events list").json()[0]["id"])[..8].to_owned();
    site.run(&format!("events edit {} --at 2024-07-27", id()));
    assert_eq!(site.results().await.alarms.len(), IN_ORDER.alarms.len());

    let dry_run = site.run(&format!("events delete {} --dry-run", id()));
    assert_contains(&dry_run, "nothing was changed");
    site.run(&format!("events delete {}", id()));
    assert_eq!(site.results().await, *IN_ORDER);

    let error = site.client("events delete").fails();
    assert_contains(&error, "say which events");
    let audit = site.run("audit");
    assert_contains(&audit, "edit_event");
    assert_contains(&audit, "delete_event");

    // The audit log keeps the text of a deleted logbook entry, so that it can be logged again,
    // however many status events were deleted with it.
    for number in 1..=21 {
        site.run(&format!(
            "events add stop --turbine WT02 --at 2024-06-{number:02}"
        ));
    }
    site.run("events add failure --turbine WT02 --at 2024-06-25 --note cracked-tooth");
    site.run("events delete --turbine WT02");
    let audit = site.run("audit");
    assert_contains(&audit, "(cracked-tooth)");
    assert_contains(&audit, "21 events of the status log");
}

#[tokio::test]
async fn a_verdict_follows_an_alarm_that_moves_and_can_be_taken_back() {
    let site = Site::from("verdict", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    let original = site.open_alarms().await.remove(0);
    site.run(&format!(
        "alarms close {} --verdict expected_change --note new-oil",
        original.id
    ));
    site.send(rows(days(16, DAYS))).await;

    // Without the rows of the day before the alarm was raised, the same drift is found later.
    let day_before_raising = format!(
        "--from {} --until {}",
        original.raised_at - Span::DAY,
        original.raised_at
    );
    site.run(&format!(
        "rows withdraw --turbine WT01 {day_before_raising}"
    ));
    let alarms = site.alarms().await;
    let moved = alarms
        .iter()
        .find(|alarm| alarm.component == original.component && !alarm.withdrawn)
        .unwrap();
    assert!(moved.raised_at > original.raised_at, "{alarms:#?}");
    assert_eq!(moved.verdict, Some(Verdict::ExpectedChange), "{alarms:#?}");
    assert!(moved.history.iter().any(|change| change.note == "new-oil"));
    assert!(moved.cleared_at.is_some());

    site.run("corrections undo 1");
    site.run(&format!("alarms reopen {}", original.id));
    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn a_misspelt_turbine_is_announced_warned_of_and_merged() {
    let site = Site::from("typo", &EARLY_RUN);
    site.send(rows(days(1, 10))).await;
    let mut misspelt = rows(days(10, 11));
    // The name has the letter O in place of a zero.
    misspelt[0].0 = "WTO1".parse().unwrap();
    write_frames(&site.folder.join("rows.csv"), &misspelt);

    let notes = site.client("import rows.csv --wait").notes();
    assert_contains(&notes, "New turbine: WTO1.");
    assert_contains(&notes, r#""WTO1" looks like "WT01""#);

    site.run("events add failure --turbine WTO1 --at 2024-07-11");
    let warning = site
        .open_alarms()
        .await
        .into_iter()
        .find(|alarm| alarm.kind == AlarmKind::NotMonitored)
        .unwrap();
    assert_eq!(warning.severity, Severity::Warning);
    assert!(warning.summary.starts_with("WTO1: not monitored"));

    let error = site.client("turbines rename WTO1 WT01").fails();
    assert_contains(&error, "merge WTO1 into it");

    site.run("turbines retire WT01");
    let error = site.client("turbines merge WTO1 WT01").fails();
    assert_contains(&error, "bring WT01 back first");
    site.run("turbines restore WT01");

    let dry_run = site.run("turbines merge WTO1 WT01 --dry-run");
    assert_contains(&dry_run, "1 event moved");
    let turbine_count = || as_list(&site.client("turbines list").json()).len();
    assert_eq!(turbine_count(), 4);

    site.run("turbines merge WTO1 WT01");
    site.run("corrections undo 1");
    assert_eq!(turbine_count(), 4);
    assert_eq!(site.client("events list").json()[0]["turbine"], "WTO1");
    site.run("turbines merge WTO1 WT01");
    // The feed keeps sending the misspelt name, and its rows go to the merged turbine.
    let mut later = rows(days(11, DAYS));
    later[0].0 = "WTO1".parse().unwrap();
    site.send(later).await;
    assert_eq!(turbine_count(), 3);
    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn two_real_turbines_that_were_merged_by_mistake_come_apart_with_their_models_and_verdicts() {
    let site = Site::from("wrong-merge", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.run(&format!("alarms close {id} --verdict expected_change"));
    site.run("train --seed 6 --train-until 2024-07-01 --turbine WT01 --hold");
    site.run("models promote --turbine WT01 --model-version 2 --force");
    site.send(rows(days(16, DAYS))).await;
    let results = site.results().await;
    let models = site.client("models list").json();
    assert_eq!(results.statuses[0].model_changes.len(), 2);

    let output = site.run("turbines merge WT01 WT03");
    assert_contains(&output, "2 model versions set aside");
    assert_eq!(site.results().await.statuses.len(), 2);

    site.run("models prune --grace-hours 0");
    site.run("corrections undo 1");
    assert_eq!(site.client("models list").json(), models);
    assert_eq!(site.results().await, results);
    let reproduction = site.run("models reproduce --turbine WT01");
    assert_contains(&reproduction, "to the bit");
}

#[tokio::test]
async fn undoing_a_merge_gives_a_renamed_turbine_its_verdicts_and_each_turbine_its_events_ends() {
    let site = Site::from("merge-after-rename", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.run(&format!("alarms close {id} --verdict expected_change"));
    site.send(rows(days(16, DAYS))).await;
    site.run("events add stop --turbine WT01 --at 2024-07-02 --end 2024-07-03");
    site.run("events add stop --turbine WT03 --at 2024-07-02 --end 2024-07-04");
    site.run("turbines rename WT01 N1");
    let results = site.results().await;
    let events = site.client("events list").json();

    site.run("turbines merge N1 WT03");
    site.run("corrections undo 2");

    assert_eq!(site.client("events list").json(), events);
    assert_eq!(site.results().await, results);
}

#[tokio::test]
async fn a_model_that_was_trained_under_a_wrong_name_goes_on_working_when_the_name_is_put_right() {
    let site = Site::from("wrong-signal-name", &EARLY_RUN);
    let rename = |from: &str, to: &str| {
        rotorwatch(&site.folder, "signals rename")
            .args([from, to, "--server", &site.server.url])
            .succeeds()
    };
    rename(STATOR, "Outside");
    site.run("train --seed 6 --train-until 2024-07-01 --hold");
    site.run("models promote --force");
    site.send(rows(days(1, DAYS))).await;
    write_rows(&site.folder.join("rows.csv"), days(3, 4));
    let predicted_means = || -> Vec<(String, String)> {
        site.run("predict rows.csv --output predictions.csv");
        let records = read_csv(&site.folder.join("predictions.csv"));
        records
            .iter()
            .map(|record| (record["observed"].clone(), record["mean"].clone()))
            .collect()
    };
    let before = site.results().await;
    let means_before = predicted_means();

    // The name "Outside" was meant for the ambient temperature.
    site.run("corrections undo 1");
    let mut columns = ROWS[0].1.columns().iter().map(|(name, _)| name.as_str());
    let ambient = columns.find(|name| name.starts_with("Ambient")).unwrap();
    rename(ambient, "Outside");

    let after = site.results().await;
    assert_eq!(times_and_sizes(&after), times_and_sizes(&before));
    assert_eq!(after.coverage, before.coverage);
    let is_about_stator = |alarm: &Alarm| alarm.signal.as_str() == STATOR;
    assert!(
        after.alarms.iter().any(is_about_stator),
        "{:#?}",
        after.alarms
    );
    assert!(predicted_means() == means_before);
}

#[tokio::test]
async fn a_renamed_turbine_keeps_its_models_its_alarms_and_their_verdicts() {
    let site = Site::from("rename", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.run(&format!("alarms close {id} --verdict confirmed"));
    site.send(rows(days(16, DAYS))).await;
    let before = site.results().await;
    let steps = site.steps_after(0).await;

    site.run("turbines rename WT01 N1");
    site.run("replay --from 2024-07-05");

    let after = site.results().await;
    let renamed = after.alarms.iter().find(|alarm| alarm.id == id).unwrap();
    assert_eq!(renamed.turbine.as_str(), "N1", "{renamed:?}");
    assert!(renamed.summary.starts_with("N1: "), "{renamed:?}");
    assert_eq!(after.scores.len(), 3);
    assert_eq!(
        after.scores[&"N1".parse().unwrap()],
        before.scores[&ROWS[0].0]
    );
    let reproduction = site.run("models reproduce --turbine N1");
    assert_contains(&reproduction, "to the bit");

    // Rows that are sent under the former name belong to the renamed turbine.
    let sent_again = site.send(only("WT01", rows(days(3, 4)))).await;
    assert!(sent_again.rows > 0);
    assert_eq!(sent_again.late_rows, sent_again.rows);
    let error = site.client("turbines rename WT02 WT01").fails();
    assert_contains(&error, "former name");

    site.run("corrections undo 1");
    assert_eq!(site.results().await, before);
    assert_eq!(site.steps_after(0).await, steps);
}

#[tokio::test]
async fn a_renamed_column_stays_in_training_and_a_merge_joins_its_history() {
    const NEW_NAME: &str = "Stator winding temperature (°C)";
    let site = Site::from("renamed-column", &EARLY_RUN);
    let mut renamed = rows(days(1, DAYS));
    for (_, frame) in &mut renamed {
        frame.copy_column(&STATOR.parse().unwrap(), &NEW_NAME.parse().unwrap());
        frame.retain(|name| name.as_str() != STATOR);
    }
    write_frames(&site.folder.join("rows.csv"), &renamed);

    let notes = site.client("import rows.csv --wait").notes();
    assert_contains(&notes, "`rotorwatch signals merge` joins them");
    let coverage = site.results().await.coverage;
    let generator = &coverage.turbines[2].components[&"generator".parse().unwrap()];
    assert_eq!(generator.share(), Some(0.0), "{generator:?}");
    assert!(
        generator.share_of(GapReason::BadSensor) > 0.8,
        "{generator:?}"
    );

    let train_wt03_and_get_gate = |flags: &str| {
        site.run(&format!("train --seed 5 --hold --turbine WT03 {flags}"));
        let models = site.client("models list --turbine WT03").json();
        let model = as_list(&models).last().unwrap();
        assert_contains(&model["accuracy"].to_string(), NEW_NAME);
        model["gate"].clone()
    };
    assert!(train_wt03_and_get_gate("")["error_ratio"].is_number());

    rotorwatch(&site.folder, "signals merge")
        .args([STATOR, NEW_NAME, "--server", &site.server.url])
        .succeeds();
    let after = site.results().await;
    assert_eq!(times_and_sizes(&after), times_and_sizes(&IN_ORDER));
    assert_eq!(after.coverage, IN_ORDER.coverage);
    assert_eq!(after.alarms[1].signal.as_str(), NEW_NAME);

    // The live model knows the signal by its old name, and the gate still compares it on that one.
    let gate = train_wt03_and_get_gate("--fine-tune");
    assert_contains(&gate["signals"].to_string(), NEW_NAME);
}

#[tokio::test]
async fn a_retired_turbine_is_left_alone_until_it_is_brought_back() {
    let site = Site::from("retired", &EARLY_RUN);
    site.send(rows(days(1, 16))).await;

    site.run("turbines retire WT01 --note dismantled");
    assert_eq!(site.steps_after(0).await, ["WT01 raised", "WT01 cleared"]);

    site.send(rows(days(16, DAYS))).await;
    let results = site.results().await;
    assert!(results.statuses[0].last_row < Some(day(16)));
    assert_eq!(results.coverage.turbines.len(), 2);
    let turbines = site.run("turbines list");
    let wt01_line = turbines.lines().nth(1).unwrap();
    assert_contains(wt01_line, "retired");
    let error = site.client("train --turbine WT01").fails();
    assert_contains(&error, "is retired");
    let notes = site
        .client("train --turbine WT01 --turbine WT03 --seed 6 --hold")
        .notes();
    assert_contains(&notes, "WT01 gets no model: it is retired");
    assert_contains(&notes, "WT03");

    site.run("turbines restore WT01");
    assert_eq!(site.results().await, *IN_ORDER);

    // An acknowledgement survives a retirement too.
    let id = site.open_alarm_of("WT01").await.id;
    site.run(&format!("alarms ack {id}"));
    site.run("turbines retire WT01");
    site.run("turbines restore WT01");
    let alarm = site.alarm(id).await;
    assert!(alarm.is_open(), "{alarm:#?}");
    assert!(alarm.acknowledged, "{alarm:#?}");
}

#[tokio::test]
async fn a_misspelt_farm_is_announced_cannot_be_followed_and_is_deleted_with_all_its_objects() {
    let mut site = Site::from("misspelt-farm", &FULL_RUN);
    let objects = site.folder.join("state/objects");
    site.catch_up().await;
    let objects_before = files_in(&objects);

    let error = site.client("alarms follow --farm fram").fails();
    assert_contains(&error, r#"there is no farm "fram""#);

    write_rows(&site.folder.join("rows.csv"), days(-40, 16));
    let notes = site.client("import rows.csv --farm fram").notes();
    assert_contains(&notes, "New farm: fram.");
    assert_contains(&notes, r#""fram" looks like "farm""#);

    site.run("train --farm fram --train-until 2024-07-01");
    site.run("import rows.csv --farm fram --wait");
    let cursor = site.server.detector().alarm_cursor().await.unwrap();
    let dry_run = site.run("farms delete fram --dry-run");
    assert_contains(&dry_run, "3 turbines, 0 events, 3 model versions");
    assert!(files_in(&objects).len() > objects_before.len() + 5);

    site.run("farms delete fram --actor kari");
    site.kill_and_restart();
    assert_eq!(files_in(&objects), objects_before);
    assert_eq!(site.results().await, *IN_ORDER);
    for listing in [
        "farms list",
        "models list",
        "jobs list",
        "alarms list",
        "status",
        "shards list",
    ] {
        let output = site.client(listing).json().to_string();
        assert!(!output.contains("fram"), "{listing}");
    }
    let audit = site.run("audit --farm fram --by kari");
    assert_contains(&audit, "delete_farm");
    assert_eq!(site.server.detector().alarm_cursor().await.unwrap(), cursor);

    // The name is free again, and has nothing of the old farm.
    let notes = site.client("import rows.csv --farm fram --wait").notes();
    assert_contains(&notes, "New farm");
    let turbines = site.client("turbines list --farm fram").json();
    assert!(turbines[0]["status"].is_null());
}
