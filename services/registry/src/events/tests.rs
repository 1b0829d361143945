use std::collections::HashSet;

use rotorwatch_domain::Code;
use rotorwatch_store::{Objects, Records};

use super::*;
use crate::tests::{author, day, farm};

/// Status events of three turbines, 100 a day. Their lengths differ, so their ends are in another order than their starts.
fn status_log(count: i64) -> Vec<Event> {
    let event = |number: i64| {
        let start = day(0) + Span::seconds(864 * number);
        Event {
            turbine: ["A", "B", "C"][number as usize % 3].parse().unwrap(),
            kind: if number % 50 == 0 {
                EventKind::Warning
            } else {
                EventKind::Stop
            },
            component: None,
            start,
            end: (number % 7 > 0).then(|| start + Span::hours(number * 37 % 800)),
            text: format!("code {}", number % 11),
        }
    };
    (0..count).map(event).collect()
}

struct Logs {
    folder: tempfile::TempDir,
    archive: Archive,
}

impl Logs {
    async fn with(events: &[Event]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(&folder.path().join("registry"), 1).unwrap();
        records
            .write(|records| farms::put(records, &mut author(), farm(), &[], None))
            .await
            .unwrap();
        let archive = Archive::new(
            records,
            Objects::in_folder(&folder.path().join("objects")).unwrap(),
        );
        archive
            .put(&farm(), author(), events.to_vec())
            .await
            .unwrap();
        Self { folder, archive }
    }

    async fn try_list(&self, filter: &EventFilter, page_size: i32) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        let mut token = String::new();
        loop {
            let (page, next_token) = self
                .archive
                .list(&farm(), filter, page_size, &token)
                .await?;
            assert!(page.len() <= page_size as usize);
            events.extend(page);
            if next_token.is_empty() {
                return Ok(events);
            }
            token = next_token;
        }
    }

    /// Every listing gives what a plain filter of `expected` does.
    async fn assert_holds(&self, expected: &[Event]) {
        let mut expected = expected.to_vec();
        expected.sort_by_cached_key(|event| (event.rows().until, event.id()));
        let cases = [
            (EventFilter::ALL, 1000),
            (
                EventFilter {
                    period: Period::new(day(39), day(41)),
                    ..EventFilter::ALL
                },
                333,
            ),
            (
                EventFilter {
                    kind: Some(EventKind::Warning),
                    ..EventFilter::ALL
                },
                7,
            ),
            (
                EventFilter {
                    turbine: Some("B".parse().unwrap()),
                    ..EventFilter::ALL
                },
                1000,
            ),
        ];
        for (filter, page_size) in cases {
            let wanted: Vec<Event> = expected
                .iter()
                .filter(|event| passes(&filter, event))
                .cloned()
                .collect();
            assert!(
                self.try_list(&filter, page_size).await.unwrap() == wanted,
                "{:?}",
                filter.period
            );
        }
    }

    async fn count_in_records(&self) -> usize {
        self.archive
            .records
            .read(|records| Ok(records.scan(&EVENTS.key()).count()))
            .await
            .unwrap()
    }

    async fn revision(&self) -> u64 {
        self.archive
            .records
            .read(|records| revision(records, &farm()))
            .await
            .unwrap()
    }
}

#[tokio::test]
async fn an_event_sent_again_only_gets_its_new_end() {
    let logs = Logs::with(&[]).await;
    for end in [None, Some(day(9)), Some(day(5))] {
        let stop = Event {
            start: day(1),
            end,
            ..status_log(1).remove(0)
        };
        logs.archive
            .put(&farm(), author(), vec![stop])
            .await
            .unwrap();
        logs.archive.archive(&farm(), day(100)).await.unwrap();
    }
    for (period, expected) in [
        (Period::ALWAYS, 1),
        (Period::new(day(4), day(6)), 1),
        (Period::new(day(5), day(9)), 0),
        (Period::new(day(0), day(1)), 0),
    ] {
        let listed = logs
            .try_list(
                &EventFilter {
                    period,
                    ..EventFilter::ALL
                },
                10,
            )
            .await
            .unwrap();
        assert_eq!(listed.len(), expected, "{period:?}");
    }
}

#[tokio::test]
async fn archiving_empties_the_records_and_changes_no_listing() {
    let events = status_log(11_000);
    let (of_turbine_b, of_other_turbines): (Vec<Event>, Vec<Event>) = events
        .iter()
        .cloned()
        .partition(|event| event.turbine.as_str() == "B");
    let logs = Logs::with(&of_other_turbines).await;
    logs.archive.archive(&farm(), day(80)).await.unwrap();
    logs.assert_holds(&of_other_turbines).await;

    // These fall between the archived ones.
    logs.archive
        .put(&farm(), author(), of_turbine_b)
        .await
        .unwrap();
    logs.assert_holds(&events).await;
    let revision = logs.revision().await;
    logs.archive.archive(&farm(), day(400)).await.unwrap();
    logs.assert_holds(&events).await;
    let too_long = events
        .iter()
        .filter(|event| event.rows().length() > Span::days(30))
        .count();
    assert_eq!(logs.count_in_records().await, too_long);

    // Neither archiving nor sending the same again has the detector go back.
    logs.archive
        .put(&farm(), author(), events[..5000].to_vec())
        .await
        .unwrap();
    logs.assert_holds(&events).await;
    assert_eq!(logs.revision().await, revision);
    let forgotten = logs
        .archive
        .records
        .write(|records| forget(records, &farm()))
        .await
        .unwrap();
    assert_eq!(forgotten, 11_000);
}

#[tokio::test]
async fn an_archived_event_that_is_edited_or_deleted_does_not_come_back() {
    let mut events = status_log(5000);
    let logs = Logs::with(&events).await;
    logs.archive.archive(&farm(), day(400)).await.unwrap();

    let short_id = events[7].id().to_string()[..8].to_owned();
    events[7].text = "mended".to_owned();
    let edited = events[7].clone();
    let paused = logs
        .archive
        .recall_for_edit(&farm(), &short_id, &edited)
        .await
        .unwrap();
    let editing = logs
        .archive
        .records
        .write(move |records| edit(records, &mut author(), &farm(), &short_id, edited));
    editing.await.unwrap();
    drop(paused);

    let filter = EventFilter {
        turbine: Some("C".parse().unwrap()),
        period: Period::new(day(10), day(45)),
        ..EventFilter::ALL
    };
    events.retain(|event| !passes(&filter, event));
    let paused = logs
        .archive
        .recall_for_deletion(&farm(), &filter)
        .await
        .unwrap();
    logs.archive
        .records
        .write(move |records| delete(records, &mut author(), &farm(), &filter))
        .await
        .unwrap();
    drop(paused);

    logs.assert_holds(&events).await;
    logs.archive.archive(&farm(), day(400)).await.unwrap();
    logs.assert_holds(&events).await;
}

#[tokio::test]
async fn old_chunks_expire_and_their_artifacts_are_kept_for_five_more_weeks() {
    let logs = Logs::with(&status_log(13_500)).await;
    logs.archive.archive(&farm(), day(400)).await.unwrap();
    let kept_artifacts = async || {
        let artifacts = logs
            .archive
            .records
            .read(|records| artifacts(records, &farm()))
            .await
            .unwrap();
        HashSet::<_>::from_iter(artifacts).len()
    };
    assert_eq!(kept_artifacts().await, 4);

    // Each chunk has the starts of 34 days, so the first has ends up to day 64 and the second up to day 98. The newest
    // event ends near day 163.
    logs.archive
        .expire(&farm(), Some(Span::days(80)), day(400))
        .await
        .unwrap();
    let first_days = EventFilter {
        period: Period::new(day(0), day(32)),
        ..EventFilter::ALL
    };
    let left = logs.try_list(&first_days, 1000).await.unwrap();
    assert!(
        left.iter()
            .all(|event| event.rows().length() > Span::days(30))
    );
    logs.archive.expire(&farm(), None, day(434)).await.unwrap();
    assert_eq!(kept_artifacts().await, 4);
    logs.archive.expire(&farm(), None, day(435)).await.unwrap();
    assert_eq!(kept_artifacts().await, 3);
}

#[tokio::test]
async fn a_lost_chunk_is_told_of_and_importing_its_events_again_mends_it() {
    let events = status_log(500);
    let logs = Logs::with(&events).await;
    logs.archive.archive(&farm(), day(400)).await.unwrap();
    std::fs::remove_dir_all(logs.folder.path().join("objects/artifacts")).unwrap();

    let error = logs.try_list(&EventFilter::ALL, 1000).await.unwrap_err();
    assert_eq!(error.code, Code::Corrupt);
    assert!(
        error
            .message
            .contains("from 2024-01-01 to 2024-01-05 are lost"),
        "{error}"
    );
    logs.archive
        .put(&farm(), author(), events.clone())
        .await
        .unwrap();
    assert_eq!(logs.archive.busy_farms().await, [farm()]);
    logs.archive.archive(&farm(), day(400)).await.unwrap();
    logs.assert_holds(&events).await;
}

#[tokio::test]
async fn the_log_of_changes_stays_short_and_never_misses_a_change() {
    let events = status_log(1100);
    let logs = Logs::with(&[]).await;
    let sent = events.clone();
    let writing = logs.archive.records.write(move |records| {
        sent.into_iter()
            .try_for_each(|event| put(records, &mut author(), &farm(), vec![event]))
    });
    writing.await.unwrap();
    let reading = logs.archive.records.read(move |records| {
        assert_eq!(records.scan(&CHANGES.key()).count(), 1100 - 3 * 255);
        for since in [0, 100, 256, 700, 1099] {
            let changed = changed_since(records, &farm(), since)?.unwrap();
            assert!(
                events[since as usize..]
                    .iter()
                    .all(|event| event.rows().within(changed) == event.rows())
            );
        }
        assert_eq!(
            changed_since(records, &farm(), 1099)?,
            Some(events[1099].rows())
        );
        Ok(())
    });
    reading.await.unwrap();
}
