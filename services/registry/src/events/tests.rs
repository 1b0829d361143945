use std::collections::HashSet;

use rotorwatch_domain::{Code, Event, EventKind, Period, Result, Span, Timestamp};
use rotorwatch_rpc::EventFilter;
use rotorwatch_store::{Objects, Records};

use super::{
    archive::Archive,
    archiving,
    change_log::{self, CHANGES, changed_since},
    editing,
    filter::matches_filter,
    index, listing, recalling,
    stored::EVENTS,
};
use crate::{
    records::{audit::Author, farms},
    testing::{day, farm},
};

fn author() -> Author {
    Author::new("test", day(0))
}

/// Status events of three turbines, 100 a day. Their lengths differ, so their ends are in another
/// order than their starts.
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

/// One farm's records and archive, in a temporary folder.
struct TestArchive {
    folder: tempfile::TempDir,
    archive: Archive,
}

impl TestArchive {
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
        let store = Self { folder, archive };
        store.put(events.to_vec()).await;
        store
    }

    async fn put(&self, events: Vec<Event>) {
        recalling::recall_and_put(&self.archive, &farm(), author(), events)
            .await
            .unwrap();
    }

    async fn archive_at(&self, now: Timestamp) {
        archiving::archive_old_events(&self.archive, &farm(), now)
            .await
            .unwrap();
    }

    async fn expire(&self, retention: Option<Span>, now: Timestamp) {
        archiving::expire(&self.archive, &farm(), retention, now)
            .await
            .unwrap();
    }

    async fn try_list(&self, filter: &EventFilter, page_size: i32) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        let mut token = String::new();
        loop {
            let (page, next_token) =
                listing::list(&self.archive, &farm(), filter, page_size, &token).await?;
            assert!(page.len() <= page_size as usize);
            events.extend(page);
            if next_token.is_empty() {
                return Ok(events);
            }
            token = next_token;
        }
    }

    /// Asserts that several listings each give what a plain filter of `expected` gives.
    async fn assert_holds(&self, expected: &[Event]) {
        let mut expected = expected.to_vec();
        expected.sort_by_cached_key(|event| (event.rows().until, event.id()));

        let two_days = EventFilter {
            period: Period::new(day(39), day(41)),
            ..EventFilter::ALL
        };
        let warnings = EventFilter {
            kind: Some(EventKind::Warning),
            ..EventFilter::ALL
        };
        let turbine_b = EventFilter {
            turbine: Some("B".parse().unwrap()),
            ..EventFilter::ALL
        };
        let cases = [
            (EventFilter::ALL, 1000),
            (two_days, 333),
            (warnings, 7),
            (turbine_b, 1000),
        ];

        for (filter, page_size) in cases {
            let wanted: Vec<Event> = expected
                .iter()
                .filter(|event| matches_filter(&filter, event))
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
            .read(|records| change_log::revision(records, &farm()))
            .await
            .unwrap()
    }
}

#[tokio::test]
async fn an_event_sent_again_only_gets_its_new_end() {
    let store = TestArchive::with(&[]).await;
    for end in [None, Some(day(9)), Some(day(5))] {
        let stop = Event {
            start: day(1),
            end,
            ..status_log(1).remove(0)
        };
        store.put(vec![stop]).await;
        store.archive_at(day(100)).await;
    }
    for (period, expected) in [
        (Period::ALWAYS, 1),
        (Period::new(day(4), day(6)), 1),
        (Period::new(day(5), day(9)), 0),
        (Period::new(day(0), day(1)), 0),
    ] {
        let filter = EventFilter {
            period,
            ..EventFilter::ALL
        };
        let listed = store.try_list(&filter, 10).await.unwrap();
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
    let store = TestArchive::with(&of_other_turbines).await;
    store.archive_at(day(80)).await;
    store.assert_holds(&of_other_turbines).await;

    // Turbine B's events fall between the archived ones.
    store.put(of_turbine_b).await;
    store.assert_holds(&events).await;
    let revision = store.revision().await;
    store.archive_at(day(400)).await;
    store.assert_holds(&events).await;
    let too_long = events
        .iter()
        .filter(|event| event.rows().length() > Span::days(30))
        .count();
    assert_eq!(store.count_in_records().await, too_long);

    // Neither archiving nor sending the same events again makes the detector go back.
    store.put(events[..5000].to_vec()).await;
    store.assert_holds(&events).await;
    assert_eq!(store.revision().await, revision);
    let deleted_count = store
        .archive
        .records
        .write(|records| editing::delete_for_farm(records, &farm()))
        .await
        .unwrap();
    assert_eq!(deleted_count, 11_000);
}

#[tokio::test]
async fn an_archived_event_that_is_edited_or_deleted_does_not_come_back() {
    let mut events = status_log(5000);
    let store = TestArchive::with(&events).await;
    store.archive_at(day(400)).await;

    let short_id = events[7].id().to_string()[..8].to_owned();
    events[7].text = "mended".to_owned();
    let edited = events[7].clone();
    let paused = recalling::recall_for_edit(&store.archive, &farm(), &short_id, &edited)
        .await
        .unwrap();
    let editing = store
        .archive
        .records
        .write(move |records| editing::edit(records, &mut author(), &farm(), &short_id, edited));
    editing.await.unwrap();
    drop(paused);

    let filter = EventFilter {
        turbine: Some("C".parse().unwrap()),
        period: Period::new(day(10), day(45)),
        ..EventFilter::ALL
    };
    events.retain(|event| !matches_filter(&filter, event));
    let paused = recalling::recall_for_deletion(&store.archive, &farm(), &filter)
        .await
        .unwrap();
    store
        .archive
        .records
        .write(move |records| editing::delete(records, &mut author(), &farm(), &filter))
        .await
        .unwrap();
    drop(paused);

    store.assert_holds(&events).await;
    store.archive_at(day(400)).await;
    store.assert_holds(&events).await;
}

#[tokio::test]
async fn old_chunks_expire_and_their_artifacts_are_kept_for_five_more_weeks() {
    let store = TestArchive::with(&status_log(13_500)).await;
    store.archive_at(day(400)).await;
    let kept_artifacts = async || {
        let artifacts = store
            .archive
            .records
            .read(|records| index::artifacts(records, &farm()))
            .await
            .unwrap();
        HashSet::<_>::from_iter(artifacts).len()
    };
    assert_eq!(kept_artifacts().await, 4);

    // Each chunk has the starts of 34 days, so the first has ends up to day 64 and the second up
    // to day 98. The newest event ends near day 163.
    store.expire(Some(Span::days(80)), day(400)).await;
    let first_days = EventFilter {
        period: Period::new(day(0), day(32)),
        ..EventFilter::ALL
    };
    let left = store.try_list(&first_days, 1000).await.unwrap();
    assert!(
        left.iter()
            .all(|event| event.rows().length() > Span::days(30))
    );
    store.expire(None, day(434)).await;
    assert_eq!(kept_artifacts().await, 4);
    store.expire(None, day(435)).await;
    assert_eq!(kept_artifacts().await, 3);
}

#[tokio::test]
async fn a_lost_chunk_is_reported_and_importing_its_events_again_repairs_it() {
    let events = status_log(500);
    let store = TestArchive::with(&events).await;
    store.archive_at(day(400)).await;
    std::fs::remove_dir_all(store.folder.path().join("objects/artifacts")).unwrap();

    let error = store.try_list(&EventFilter::ALL, 1000).await.unwrap_err();
    assert_eq!(error.code, Code::Corrupt);
    assert!(
        error
            .message
            .contains("from 2024-01-01 to 2024-01-05 are lost"),
        "{error}"
    );
    store.put(events.clone()).await;
    assert_eq!(store.archive.wait_for_busy_farms().await, [farm()]);
    store.archive_at(day(400)).await;
    store.assert_holds(&events).await;
}

#[tokio::test]
async fn the_log_of_changes_stays_short_and_never_misses_a_change() {
    let events = status_log(1100);
    let store = TestArchive::with(&[]).await;
    let sent = events.clone();
    let writing = store.archive.records.write(move |records| {
        sent.into_iter()
            .try_for_each(|event| editing::put(records, &mut author(), &farm(), vec![event]))
    });
    writing.await.unwrap();
    let reading = store.archive.records.read(move |records| {
        // Three groups of 256 revisions have each been merged into one.
        assert_eq!(records.scan(&CHANGES.key()).count(), 1100 - 3 * 255);
        for since in [0, 100, 256, 700, 1099] {
            let changed = changed_since(records, &farm(), since)?.unwrap();
            assert!(
                events[since as usize..]
                    .iter()
                    .all(|event| event.rows().intersection(changed) == event.rows())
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
