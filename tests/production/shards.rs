//! Two detectors that each answer for any farm, and a farm that moves between them.

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::{AlarmFilter, RequestId};
use serde_json::json;

use super::{cluster::*, row_stream, wait_until, with_retries};
use crate::{binary::*, farm::*, operators};

#[tokio::test(flavor = "multi_thread")]
async fn a_farm_moves_with_its_charts_alarms_and_undelivered_steps() {
    let flags = "--log info,rotorwatch_calls=debug";
    let mut cluster = Cluster::start("shards", Backend::Local, flags).await;
    let registry = &cluster.registry.clone();
    let [detector_0, detector_1] = &cluster.detectors.clone();
    let moved_farm: &FarmId = &"north".parse().unwrap();
    let fixed_farm: &FarmId = &"south".parse().unwrap();
    for farm in [moved_farm, fixed_farm] {
        create_trained_farm(registry, detector_1, farm, "default").await;
        detector_1.move_farm(farm, 0).await.unwrap();
    }
    let webhook_address = super::outside::free_address();
    let secret = Secret::new(operators::SECRET);
    detector_1
        .put_webhook(
            moved_farm,
            format!("http://{webhook_address}/alarms"),
            &secret,
            Severity::Warning,
        )
        .await
        .unwrap();
    let mut steps = detector_1
        .watch_alarms(None, &Cursor::default())
        .await
        .unwrap();

    // Raise the gearbox's alarm. Nothing listens at the webhook's address, so the step is
    // undelivered.
    let request_id = RequestId::given_or_new(Some("tick-16"));
    request_id
        .scope(detector_1.ingest(moved_farm, row_stream(Period::new(day(0), day(16)))))
        .await
        .unwrap();
    wait_until("its id reaches inference", async || {
        (cluster.log("inference-0") + &cluster.log("inference-1")).contains("tick-16")
    })
    .await;
    for name in ["detector-0", "detector-1", "registry"] {
        assert!(cluster.log(name).contains("tick-16"), "{name}");
    }
    let (cursor, open_alarm) = steps.try_next().await.unwrap().unwrap();
    assert_eq!(cursor.to_string(), "1");
    assert_eq!(open_alarm.turbine.as_str(), "WT01");

    // A move to a shard that is down, or does not exist, fails.
    cluster.process("detector-1").kill();
    let error = cluster.client(0, "shards move --farm north --to 1").fails();
    assert!(error.contains("stays on shard 0"), "{error}");
    let error = cluster.client(0, "shards move --farm north --to 2").fails();
    assert!(error.contains("no shard 2"), "{error}");

    // After a move that succeeds, the new shard delivers the step.
    cluster.process("detector-1").restart().await;
    cluster
        .client(1, "shards move --farm north --to 1")
        .succeeds();
    let shards = cluster.client(0, "shards list").json();
    assert_eq!(
        [&shards[0]["farms"], &shards[1]["farms"]],
        [&json!(["south"]), &json!(["north"])]
    );
    let (_, posts) = operators::start_webhook_receiver(&webhook_address);
    assert_eq!(
        posts.recv_timeout(TIMEOUT).unwrap().0["alarm"]["id"],
        open_alarm.id.to_string()
    );

    // The farm that moved ends with the same alarms as the farm that did not.
    detector_0
        .ingest(moved_farm, row_stream(Period::new(day(16), day(DAYS))))
        .await
        .unwrap();
    with_retries(async || {
        detector_1
            .ingest(fixed_farm, row_stream(Period::new(day(0), day(DAYS))))
            .await
    })
    .await;
    let summaries_and_histories = |alarms: Vec<Alarm>| -> Vec<_> {
        alarms
            .into_iter()
            .map(|alarm| (alarm.summary, alarm.history))
            .collect()
    };
    let expected = summaries_and_histories(await_alarms(detector_1, fixed_farm).await);
    let actual = summaries_and_histories(await_alarms(detector_0, moved_farm).await);
    assert_eq!(actual, expected);
    assert_rows_intact(detector_0, moved_farm, day(DAYS)).await;
    assert_eq!(
        detector_0
            .alarms(&AlarmFilter::default())
            .await
            .unwrap()
            .len(),
        2 * expected.len()
    );

    // One cursor spans both logs, and an alarm is found by its id from either side.
    let cursor = detector_0.alarm_cursor().await.unwrap();
    assert!(cursor.position_in(0) > 0 && cursor.position_in(1) > 0);
    let id_prefix = open_alarm.id.to_string()[..8].to_owned();
    detector_0
        .act(id_prefix, Action::Acknowledge, String::new())
        .await
        .unwrap();
    let mut later_steps = detector_0.watch_alarms(None, &cursor).await.unwrap();
    let (next_cursor, alarm) = later_steps.try_next().await.unwrap().unwrap();
    drop(later_steps);
    assert_eq!(
        next_cursor,
        cursor.clone().with_position(1, cursor.position_in(1) + 1)
    );
    assert_eq!(alarm.history.last().unwrap().by.as_str(), "tester");

    // Each shard takes rows while the registry is down, and the registry gives the farms' statuses
    // while a shard is down.
    cluster.process("registry").kill();
    for (detector, farm) in [(detector_0, moved_farm), (detector_1, fixed_farm)] {
        detector
            .ingest(farm, row_stream(Period::new(day(1), day(2))))
            .await
            .unwrap();
    }
    cluster.process("detector-1").kill();
    cluster.process("registry").restart().await;
    let statuses = with_retries(async || registry.farm_statuses(None).await).await;
    assert_eq!(
        Vec::from_iter(statuses.iter().map(|status| status.monitoring.is_some())),
        [false, true]
    );

    // A shard's state cannot be opened as another shard.
    let mut misnumbered = rotorwatch(
        &cluster.folder,
        "serve detector --data-dir detector-1 --listen 127.0.0.1:0",
    );
    let error = misnumbered.fails();
    assert!(
        error.contains("the state of shard 1, not of shard 0"),
        "{error}"
    );
}
