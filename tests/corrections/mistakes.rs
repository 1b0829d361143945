//! Each kind of mistake is made and undone, and the results become what they would have been without it.

use super::*;

#[tokio::test]
async fn an_alarm_from_wrong_values_is_withdrawn_with_them_and_comes_back_as_it_was() {
    let site = Site::from("wrong-values", &WHOLE);
    let sent_before = site.steps_after(0).await.len();
    site.send(overheated(only("WT03", rows(days(25, DAYS)))))
        .await;
    let wrong = site
        .open_alarms()
        .await
        .into_iter()
        .find(|alarm| alarm.turbine.as_str() == "WT03")
        .unwrap();
    site.client(&format!("alarms ack {} --note seen", wrong.id))
        .succeeds();
    let withdraw = |flags: &str| {
        let line =
            format!("rows withdraw --turbine WT03 --from 2024-07-26 --actor kari {flags} --signal");
        rotorwatch(&site.folder, &line)
            .args([STATOR, "--server", &site.server.url])
            .succeeds()
    };
    let values = rows(days(25, DAYS))[2].1.len();
    assert!(
        withdraw("--dry-run")
            .starts_with(&format!("Would withdraw {values} values in {values} rows"))
    );
    assert_eq!(
        site.client("corrections list").json(),
        serde_json::json!([])
    );

    assert!(withdraw("--note loose-wire").contains("corrections undo 1"));
    let stored = async || {
        site.server
            .detector()
            .alarm(wrong.id.to_string())
            .await
            .unwrap()
    };
    assert!(stored().await.withdrawn && !stored().await.is_open());
    assert!(
        site.client("audit --by kari")
            .succeeds()
            .contains("loose-wire")
    );
    site.client("corrections undo 1").succeeds();
    assert!(stored().await.is_open() && stored().await.acknowledged);
    let steps = site.steps_after(sent_before).await;
    assert!(
        steps.contains(&"WT03 withdrawn".to_owned())
            && steps.ends_with(&["WT03 reinstated".to_owned()]),
        "{steps:?}"
    );

    withdraw("");
    site.send(rows(days(25, DAYS))).await;
    assert_eq!(site.results().await, *IN_ORDER);
    assert!(
        site.client("rows withdraw")
            .fails()
            .contains("say what to withdraw")
    );
    assert!(
        site.client("rows withdraw --turbine WT09")
            .fails()
            .contains("no stored value")
    );
}

#[tokio::test]
async fn withdrawn_rows_lose_their_scores_and_an_older_training_still_reproduces() {
    let site = Site::from("withdrawn-rows", &WHOLE);
    site.client("rows withdraw --from 2024-07-02").succeeds();
    assert_eq!(
        site.results().await,
        Site::from("withdrawn-rows-reference", &EARLY)
            .results()
            .await
    );
    site.client("rows withdraw --turbine WT01 --until 2024-05-01")
        .succeeds();
    site.client("corrections undo 1").succeeds();
    assert_eq!(site.results().await, *IN_ORDER);
    assert!(
        site.client("models reproduce --turbine WT01")
            .succeeds()
            .contains("to the bit")
    );
}

#[tokio::test]
async fn what_was_done_while_misdated_rows_had_moved_the_clock_takes_effect_once_they_are_withdrawn()
 {
    let site = Site::from("misdated", &EARLY);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.send(shifted(rows(days(15, 16)), Span::days(200)))
        .await;
    site.client(&format!("alarms close {id} --verdict expected_change"))
        .succeeds();
    site.client("train --seed 6 --train-until 2024-07-01 --hold")
        .succeeds();
    site.client("models promote --force").succeeds();
    site.client("turbines retire WT03").succeeds();
    site.client("rows withdraw --from 2024-09-01").succeeds();
    site.send(rows(days(16, 18))).await;
    let Results {
        statuses, alarms, ..
    } = site.results().await;
    assert_eq!(
        statuses[0].model_changes[1],
        ModelChange {
            version: Version(2),
            from: day(16)
        }
    );
    assert!(statuses[2].last_row < Some(day(16)));
    assert_eq!((alarms[0].id, alarms[0].cleared_at), (id, Some(day(16))));
}

/// A site on which WT01 has been retired with an open alarm, and WT02 has had a second model and a verdict since.
async fn site_with_a_past(name: &str) -> Site {
    let site = Site::from(name, &EARLY);
    site.send(rows(days(1, 16))).await;
    site.client("turbines retire WT01").succeeds();
    site.client("train --seed 6 --train-until 2024-07-15 --hold")
        .succeeds();
    site.client("models promote --turbine WT02 --model-version 2 --force")
        .succeeds();
    site.send(rows(days(16, 21))).await;
    let id = site.open_alarms().await[0].id;
    site.client(&format!("alarms close {id} --verdict expected_change"))
        .succeeds();
    site.send(rows(days(21, DAYS))).await;
    site
}

#[tokio::test]
async fn models_retirements_and_verdicts_keep_their_times_when_the_newest_rows_are_withdrawn_and_come_back()
 {
    let site = site_with_a_past("withdrawn-past").await;
    let expected = site.results().await;
    assert_eq!(
        expected.statuses[1].model_changes[1],
        ModelChange {
            version: Version(2),
            from: day(16)
        }
    );
    assert_eq!(expected.alarms[0].cleared_at, Some(day(16)));
    let last_day_of_wt01 = day(16) - Span::HOUR;
    assert!(expected.alarms[0].raised_at < last_day_of_wt01);

    // While WT01's alarm was open, before it was raised, and before any row was monitored.
    for (number, from) in [(1, last_day_of_wt01), (2, day(5)), (3, day(-10))] {
        site.client(&format!("rows withdraw --from {from}"))
            .succeeds();
        site.catch_up().await;
        assert!(site.open_alarms().await.is_empty(), "from {from}");
        site.client(&format!("corrections undo {number}"))
            .succeeds();
        assert_eq!(site.results().await, expected, "from {from}");
    }

    site.client("rows withdraw --from 2024-07-06").succeeds();
    site.send(rows(days(5, DAYS))).await;
    assert_eq!(site.results().await, expected);
}

#[tokio::test]
async fn a_turbine_that_is_brought_back_uses_the_model_that_went_live_just_before_it_was_retired() {
    let site = Site::from("promoted-and-retired", &EARLY);
    site.send(rows(days(1, 16))).await;
    site.client("train --seed 6 --train-until 2024-07-01 --turbine WT03 --hold")
        .succeeds();
    site.client("models promote --turbine WT03 --model-version 2 --force")
        .succeeds();
    site.client("turbines retire WT03").succeeds();
    site.send(rows(days(16, 18))).await;
    site.client("turbines restore WT03").succeeds();
    let model_changes = &site.results().await.statuses[2].model_changes;
    assert_eq!(
        model_changes[1..],
        [ModelChange {
            version: Version(2),
            from: day(16)
        }]
    );
}

#[tokio::test]
async fn a_replay_keeps_the_scores_of_a_retired_turbine_whose_earlier_model_is_lost() {
    let mut site = Site::from("retired-without-model", &EARLY);
    site.send(rows(days(1, 5))).await;
    site.client("train --seed 6 --train-until 2024-07-01 --turbine WT01 --hold")
        .succeeds();
    site.client("models promote --turbine WT01 --model-version 2 --force")
        .succeeds();
    site.send(rows(days(5, 7))).await;
    site.client("turbines retire WT01").succeeds();
    let (scored_rows, _) = site.results().await.scores[&ROWS[0].0];

    std::fs::remove_file(artifact(&site.folder, &|line| site.client(line), 1)).unwrap();
    site.kill_and_restart();
    site.client("replay").succeeds();
    assert_eq!(site.results().await.scores[&ROWS[0].0].0, scored_rows);
}

#[tokio::test]
async fn a_wrong_event_is_edited_and_deleted() {
    let site = Site::from("wrong-event", &WHOLE);
    site.client("events add stop --turbine WT02 --at 2024-07-20 --end 2024-07-30")
        .succeeds();
    assert_eq!(site.results().await.alarms.len(), IN_ORDER.alarms.len() - 1);
    let status = site.client("status").succeeds();
    assert!(
        status.contains("covered by the status log")
            && status.contains("under half of the time on WT02"),
        "{status}"
    );
    let id = || site.client("events list").json()[0]["id"].as_str().unwrap()[..8].to_owned();
    site.client(&format!("events edit {} --at 2024-07-27", id()))
        .succeeds();
    assert_eq!(site.results().await.alarms.len(), IN_ORDER.alarms.len());
    assert!(
        site.client(&format!("events delete {} --dry-run", id()))
            .succeeds()
            .contains("nothing was changed")
    );
    site.client(&format!("events delete {}", id())).succeeds();
    assert_eq!(site.results().await, *IN_ORDER);
    assert!(
        site.client("events delete")
            .fails()
            .contains("say which events")
    );
    let audit = site.client("audit").succeeds();
    assert!(
        audit.contains("edit_event") && audit.contains("delete_event"),
        "{audit}"
    );

    // A logbook entry can be logged again from the audit log, however many events went with it.
    for number in 1..=21 {
        site.client(&format!(
            "events add stop --turbine WT02 --at 2024-06-{number:02}"
        ))
        .succeeds();
    }
    site.client("events add failure --turbine WT02 --at 2024-06-25 --note cracked-tooth")
        .succeeds();
    site.client("events delete --turbine WT02").succeeds();
    let audit = site.client("audit").succeeds();
    assert!(
        audit.contains("(cracked-tooth)") && audit.contains("21 events of the status log"),
        "{audit}"
    );
}

#[tokio::test]
async fn a_verdict_follows_an_alarm_that_moves_and_can_be_taken_back() {
    let site = Site::from("verdict", &EARLY);
    site.send(rows(days(1, 16))).await;
    let first = site.open_alarms().await.remove(0);
    site.client(&format!(
        "alarms close {} --verdict expected_change --note new-oil",
        first.id
    ))
    .succeeds();
    site.send(rows(days(16, DAYS))).await;
    // Without the day before it was raised, the same drift is found later.
    let last_day = format!(
        "--from {} --until {}",
        first.raised_at - Span::DAY,
        first.raised_at
    );
    site.client(&format!("rows withdraw --turbine WT01 {last_day}"))
        .succeeds();
    let alarms = site.alarms().await;
    let moved = alarms
        .iter()
        .find(|alarm| alarm.component == first.component && !alarm.withdrawn)
        .unwrap();
    assert!(
        moved.raised_at > first.raised_at && moved.verdict == Some(Verdict::ExpectedChange),
        "{alarms:#?}"
    );
    assert!(
        moved.history.iter().any(|change| change.note == "new-oil") && moved.cleared_at.is_some()
    );

    site.client("corrections undo 1").succeeds();
    site.client(&format!("alarms reopen {}", first.id))
        .succeeds();
    assert_eq!(site.results().await, *IN_ORDER);
}

#[tokio::test]
async fn a_misspelt_turbine_is_announced_warned_of_and_merged() {
    let site = Site::from("typo", &EARLY);
    site.send(rows(days(1, 10))).await;
    let mut misspelt = rows(days(10, 11));
    misspelt[0].0 = "WTO1".parse().unwrap();
    write_frames(&site.folder.join("rows.csv"), &misspelt);
    let told = notes(&mut site.client("import rows.csv --wait"));
    assert!(
        told.contains("New turbine: WTO1.") && told.contains(r#""WTO1" looks like "WT01""#),
        "{told}"
    );
    site.client("events add failure --turbine WTO1 --at 2024-07-11")
        .succeeds();
    let warning = site
        .open_alarms()
        .await
        .into_iter()
        .find(|alarm| alarm.kind == AlarmKind::NotMonitored)
        .unwrap();
    assert!(
        warning.severity == Severity::Warning && warning.summary.starts_with("WTO1: not monitored")
    );

    assert!(
        site.client("turbines rename WTO1 WT01")
            .fails()
            .contains("merge WTO1 into it")
    );
    site.client("turbines retire WT01").succeeds();
    assert!(
        site.client("turbines merge WTO1 WT01")
            .fails()
            .contains("bring WT01 back first")
    );
    site.client("turbines restore WT01").succeeds();
    assert!(
        site.client("turbines merge WTO1 WT01 --dry-run")
            .succeeds()
            .contains("1 event moved")
    );
    let turbines = || {
        site.client("turbines list")
            .json()
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!(turbines(), 4);
    site.client("turbines merge WTO1 WT01").succeeds();
    site.client("corrections undo 1").succeeds();
    assert_eq!(
        (turbines(), &site.client("events list").json()[0]["turbine"]),
        (4, &"WTO1".into())
    );
    site.client("turbines merge WTO1 WT01").succeeds();
    // The feed goes on with the typo.
    let mut later = rows(days(11, DAYS));
    later[0].0 = "WTO1".parse().unwrap();
    site.send(later).await;
    assert_eq!((turbines(), &site.results().await), (3, &*IN_ORDER));
}

#[tokio::test]
async fn two_real_turbines_that_were_merged_by_mistake_come_apart_with_their_models_and_verdicts() {
    let site = Site::from("wrong-merge", &EARLY);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.client(&format!("alarms close {id} --verdict expected_change"))
        .succeeds();
    site.client("train --seed 6 --train-until 2024-07-01 --turbine WT01 --hold")
        .succeeds();
    site.client("models promote --turbine WT01 --model-version 2 --force")
        .succeeds();
    site.send(rows(days(16, DAYS))).await;
    let results = site.results().await;
    let models = site.client("models list").json();
    assert_eq!(results.statuses[0].model_changes.len(), 2);

    assert!(
        site.client("turbines merge WT01 WT03")
            .succeeds()
            .contains("2 model versions set aside")
    );
    assert_eq!(site.results().await.statuses.len(), 2);
    site.client("models prune --grace-hours 0").succeeds();
    site.client("corrections undo 1").succeeds();
    assert_eq!(site.client("models list").json(), models);
    assert_eq!(site.results().await, results);
    assert!(
        site.client("models reproduce --turbine WT01")
            .succeeds()
            .contains("to the bit")
    );
}

#[tokio::test]
async fn undoing_a_merge_gives_a_renamed_turbine_its_verdicts_and_each_turbine_its_events_ends() {
    let site = Site::from("merge-after-rename", &EARLY);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.client(&format!("alarms close {id} --verdict expected_change"))
        .succeeds();
    site.send(rows(days(16, DAYS))).await;
    site.client("events add stop --turbine WT01 --at 2024-07-02 --end 2024-07-03")
        .succeeds();
    site.client("events add stop --turbine WT03 --at 2024-07-02 --end 2024-07-04")
        .succeeds();
    site.client("turbines rename WT01 N1").succeeds();
    let results = site.results().await;
    let events = site.client("events list").json();

    site.client("turbines merge N1 WT03").succeeds();
    site.client("corrections undo 2").succeeds();
    assert_eq!(site.client("events list").json(), events);
    assert_eq!(site.results().await, results);
}

#[tokio::test]
async fn a_model_that_was_trained_under_a_wrong_name_goes_on_working_when_the_name_is_put_right() {
    let site = Site::from("wrong-signal-name", &EARLY);
    let rename = |from: &str, to: &str| {
        rotorwatch(&site.folder, "signals rename")
            .args([from, to, "--server", &site.server.url])
            .succeeds()
    };
    rename(STATOR, "Outside");
    site.client("train --seed 6 --train-until 2024-07-01 --hold")
        .succeeds();
    site.client("models promote --force").succeeds();
    site.send(rows(days(1, DAYS))).await;
    write(&site.folder.join("rows.csv"), days(3, 4));
    let predicted_means = || {
        site.client("predict rows.csv --output predictions.csv")
            .succeeds();
        let records = read_csv(&site.folder.join("predictions.csv"));
        Vec::from_iter(
            records
                .iter()
                .map(|record| (record["observed"].clone(), record["mean"].clone())),
        )
    };
    let before = site.results().await;
    let means_before = predicted_means();

    // It was another column that should have had the name.
    site.client("corrections undo 1").succeeds();
    let mut columns = ROWS[0].1.columns().iter().map(|(name, _)| name.as_str());
    rename(
        columns.find(|name| name.starts_with("Ambient")).unwrap(),
        "Outside",
    );
    let after = site.results().await;
    let raised = |results: &Results| {
        Vec::from_iter(
            results
                .alarms
                .iter()
                .map(|alarm| (alarm.raised_at, alarm.size)),
        )
    };
    assert_eq!(
        (raised(&after), &after.coverage),
        (raised(&before), &before.coverage)
    );
    assert!(
        after
            .alarms
            .iter()
            .any(|alarm| alarm.signal.as_str() == STATOR),
        "{:#?}",
        after.alarms
    );
    assert!(predicted_means() == means_before);
}

#[tokio::test]
async fn a_renamed_turbine_keeps_its_models_its_alarms_and_their_verdicts() {
    let site = Site::from("rename", &EARLY);
    site.send(rows(days(1, 16))).await;
    let id = site.open_alarms().await[0].id;
    site.client(&format!("alarms close {id} --verdict confirmed"))
        .succeeds();
    site.send(rows(days(16, DAYS))).await;
    let before = site.results().await;
    let steps = site.steps_after(0).await;
    site.client("turbines rename WT01 N1").succeeds();
    site.client("replay --from 2024-07-05").succeeds();
    let after = site.results().await;
    let renamed = after.alarms.iter().find(|alarm| alarm.id == id).unwrap();
    assert!(
        renamed.turbine.as_str() == "N1" && renamed.summary.starts_with("N1: "),
        "{renamed:?}"
    );
    assert_eq!(
        (after.scores.len(), &after.scores[&"N1".parse().unwrap()]),
        (3, &before.scores[&ROWS[0].0])
    );
    assert!(
        site.client("models reproduce --turbine N1")
            .succeeds()
            .contains("to the bit")
    );
    let sent_again = site.send(only("WT01", rows(days(3, 4)))).await;
    assert!(sent_again.rows > 0 && sent_again.late_rows == sent_again.rows);
    assert!(
        site.client("turbines rename WT02 WT01")
            .fails()
            .contains("former name")
    );
    site.client("corrections undo 1").succeeds();
    assert_eq!(
        (site.results().await, site.steps_after(0).await),
        (before, steps)
    );
}

#[tokio::test]
async fn a_renamed_column_stays_in_training_and_a_merge_joins_its_history() {
    const NEW: &str = "Stator winding temperature (°C)";
    let site = Site::from("renamed-column", &EARLY);
    let mut renamed = rows(days(1, DAYS));
    for (_, frame) in &mut renamed {
        frame.copy_column(&STATOR.parse().unwrap(), &NEW.parse().unwrap());
        frame.retain(|name| name.as_str() != STATOR);
    }
    write_frames(&site.folder.join("rows.csv"), &renamed);
    assert!(
        notes(&mut site.client("import rows.csv --wait"))
            .contains("`rotorwatch signals merge` joins them")
    );
    let generator =
        site.results().await.coverage.turbines[2].components[&"generator".parse().unwrap()].clone();
    assert!(
        generator.share() == Some(0.0) && generator.share_of(GapReason::BadSensor) > 0.8,
        "{generator:?}"
    );
    let verdict_on_wt03 = |flags: &str| {
        site.client(&format!("train --seed 5 --hold --turbine WT03 {flags}"))
            .succeeds();
        let model = site
            .client("models list --turbine WT03")
            .json()
            .as_array_mut()
            .unwrap()
            .pop()
            .unwrap();
        assert!(model["accuracy"].to_string().contains(NEW), "{model}");
        model["gate"].clone()
    };
    assert!(verdict_on_wt03("")["error_ratio"].is_number());

    let merge = [
        "signals",
        "merge",
        STATOR,
        NEW,
        "--server",
        &site.server.url,
    ];
    rotorwatch(&site.folder, "").args(merge).succeeds();
    let after = site.results().await;
    let raised = |results: &Results| {
        Vec::from_iter(
            results
                .alarms
                .iter()
                .map(|alarm| (alarm.raised_at, alarm.size)),
        )
    };
    assert_eq!(
        (raised(&after), &after.coverage),
        (raised(&IN_ORDER), &IN_ORDER.coverage)
    );
    assert_eq!(after.alarms[1].signal.as_str(), NEW);
    // The live model, which knows the old name, is compared with the candidate on that signal too.
    assert!(
        verdict_on_wt03("--fine-tune")["signals"]
            .to_string()
            .contains(NEW)
    );
}

#[tokio::test]
async fn a_retired_turbine_is_left_alone_until_it_is_brought_back() {
    let site = Site::from("retired", &EARLY);
    site.send(rows(days(1, 16))).await;
    site.client("turbines retire WT01 --note dismantled")
        .succeeds();
    assert_eq!(site.steps_after(0).await, ["WT01 raised", "WT01 cleared"]);
    site.send(rows(days(16, DAYS))).await;
    let results = site.results().await;
    assert!(results.statuses[0].last_row < Some(day(16)) && results.coverage.turbines.len() == 2);
    assert!(
        site.client("turbines list")
            .succeeds()
            .lines()
            .nth(1)
            .unwrap()
            .contains("retired")
    );
    assert!(
        site.client("train --turbine WT01")
            .fails()
            .contains("is retired")
    );
    let told = notes(&mut site.client("train --turbine WT01 --turbine WT03 --seed 6 --hold"));
    assert!(
        told.contains("WT01 gets no model: it is retired") && told.contains("WT03"),
        "{told}"
    );
    site.client("turbines restore WT01").succeeds();
    assert_eq!(site.results().await, *IN_ORDER);

    let id = site
        .open_alarms()
        .await
        .iter()
        .find(|alarm| alarm.turbine.as_str() == "WT01")
        .unwrap()
        .id;
    site.client(&format!("alarms ack {id}")).succeeds();
    site.client("turbines retire WT01").succeeds();
    site.client("turbines restore WT01").succeeds();
    let alarm = site.server.detector().alarm(id.to_string()).await.unwrap();
    assert!(alarm.is_open() && alarm.acknowledged, "{alarm:#?}");
}

#[tokio::test]
async fn a_misspelt_farm_is_announced_cannot_be_followed_and_is_deleted_with_all_its_objects() {
    let mut site = Site::from("misspelt-farm", &WHOLE);
    let objects = site.folder.join("state/objects");
    site.catch_up().await;
    let before = files_in(&objects);
    assert!(
        site.client("alarms follow --farm fram")
            .fails()
            .contains(r#"there is no farm "fram""#)
    );
    write(&site.folder.join("rows.csv"), days(-40, 16));
    let told = notes(&mut site.client("import rows.csv --farm fram"));
    assert!(
        told.contains("New farm: fram.") && told.contains(r#""fram" looks like "farm""#),
        "{told}"
    );
    site.client("train --farm fram --train-until 2024-07-01")
        .succeeds();
    site.client("import rows.csv --farm fram --wait").succeeds();
    let cursor = site.server.detector().alarm_cursor().await.unwrap();
    assert!(
        site.client("farms delete fram --dry-run")
            .succeeds()
            .contains("3 turbines, 0 events, 3 model versions")
    );
    assert!(files_in(&objects).len() > before.len() + 5);

    site.client("farms delete fram --actor kari").succeeds();
    site.kill_and_restart();
    assert_eq!(
        (files_in(&objects), &site.results().await),
        (before, &*IN_ORDER)
    );
    for listing in [
        "farms list",
        "models list",
        "jobs list",
        "alarms list",
        "status",
        "shards list",
    ] {
        assert!(
            !site.client(listing).json().to_string().contains("fram"),
            "{listing}"
        );
    }
    assert!(
        site.client("audit --farm fram --by kari")
            .succeeds()
            .contains("delete_farm")
    );
    assert_eq!(site.server.detector().alarm_cursor().await.unwrap(), cursor);
    // The name is free again, and has nothing of the old farm.
    assert!(notes(&mut site.client("import rows.csv --farm fram --wait")).contains("New farm"));
    assert!(site.client("turbines list --farm fram").json()[0]["status"].is_null());
}
