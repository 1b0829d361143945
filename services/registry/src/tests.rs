use std::{sync::Arc, time::Duration};

use rotorwatch_domain::*;
use rotorwatch_store::{PageRequest, Records};
use tokio::time::Instant;

use crate::{events, farms, jobs, leases::Leases, versions};

fn farm() -> FarmId {
    "north".parse().unwrap()
}

async fn registry() -> (tempfile::TempDir, Records) {
    let folder = tempfile::tempdir().unwrap();
    let records = Records::open(folder.path(), 1).unwrap();
    records.write(|records| farms::put(records, farm(), &[], None)).await.unwrap();
    (folder, records)
}

async fn submit(records: &Records, request_id: &'static str) -> Job {
    let spec =
        JobSpec { farm: farm(), recipe: Recipe::default(), period: Period::ALWAYS, seed: 0, hold: false };
    records.write(move |records| jobs::create(records, spec, request_id)).await.unwrap()
}

async fn complete(records: &Records, job: &Job) -> Result<FarmId> {
    let record = ModelRecord {
        turbine: "A".parse().unwrap(),
        artifact: [0; 32].into(),
        artifact_bytes: 0,
        parent: None,
        trained: Period::ALWAYS,
        rows: RowCounts::new(),
        values_left_out: Default::default(),
        accuracy: Vec::new(),
        software: String::new(),
    };
    let (id, attempt) = (job.id, job.attempt);
    records.write(move |records| jobs::complete(records, id, attempt, vec![record], Vec::new())).await
}

async fn claim(records: &Records, leases: &Arc<Leases>, now: Instant) -> Option<Job> {
    let leases = leases.clone();
    records.write(move |records| jobs::claim(records, &leases, now)).await.unwrap()
}

async fn live_flags(records: &Records) -> Vec<(u32, bool)> {
    let page = records
        .read(|records| versions::list(records, None, None, false, &PageRequest::default()))
        .await
        .unwrap();
    page.items.iter().map(|model| (model.version.0, model.live)).collect()
}

#[tokio::test]
async fn a_job_whose_trainer_goes_silent_is_taken_again_and_registers_once() {
    let ((_folder, records), leases, now) = (registry().await, Arc::default(), Instant::now());
    assert_eq!(submit(&records, "r").await.id, submit(&records, "r").await.id);
    let next = submit(&records, "").await;
    let first = claim(&records, &leases, now).await.unwrap();
    assert_eq!(claim(&records, &leases, now + Duration::from_secs(29)).await, None);
    let second = claim(&records, &leases, now + Duration::from_secs(31)).await.unwrap();
    assert_eq!((second.id, second.attempt), (first.id, 2));

    assert_eq!(complete(&records, &first).await.unwrap_err().code, Code::Precondition);
    complete(&records, &second).await.unwrap();
    complete(&records, &second).await.unwrap();
    assert_eq!(live_flags(&records).await, [(1, true)]);

    let third = claim(&records, &leases, now).await.unwrap();
    assert_eq!(third.id, next.id);
    complete(&records, &third).await.unwrap();
    assert_eq!(live_flags(&records).await, [(1, false), (2, true)]);
}

#[tokio::test]
async fn a_job_fails_after_three_silent_attempts() {
    let ((_folder, records), leases, now) = (registry().await, Arc::default(), Instant::now());
    let id = submit(&records, "").await.id;
    for minute in 0..4 {
        assert_eq!(
            claim(&records, &leases, now + Duration::from_secs(60 * minute)).await.is_some(),
            minute < 3
        );
    }
    assert_eq!(records.read(move |records| jobs::get(records, id)).await.unwrap().state, JobState::Failed);
}

#[tokio::test]
async fn an_event_sent_again_only_gets_its_new_end() {
    let (_folder, records) = registry().await;
    let day = |number| Timestamp::from_unix(0).unwrap() + Span::days(number);
    for end in [None, Some(day(9)), Some(day(5))] {
        let stop = Event {
            turbine: "A".parse().unwrap(),
            kind: EventKind::Stop,
            component: None,
            start: day(1),
            end,
            text: "ice".into(),
        };
        records.write(move |records| events::put(records, &farm(), vec![stop])).await.unwrap();
    }
    for (period, expected) in [
        (Period::ALWAYS, 1),
        (Period::new(day(4), day(6)), 1),
        (Period::new(day(5), day(9)), 0),
        (Period::new(day(0), day(1)), 0),
    ] {
        let page = records
            .read(move |records| events::list(records, &farm(), period, &PageRequest::default()))
            .await
            .unwrap();
        assert_eq!(page.items.len(), expected, "{period:?}");
    }
}
