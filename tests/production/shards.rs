//! Two detectors behind either address, and a farm that moves between them.

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::{AlarmFilter, RequestId};
use serde_json::json;

use super::{cluster::*, insist, rows, until};
use crate::{binary::*, farm::*, operators};

#[tokio::test(flavor = "multi_thread")]
async fn a_farm_moves_with_its_charts_alarms_and_undelivered_steps() {
    let mut cluster = Cluster::start("shards", false, "--log info,rotorwatch_calls=debug").await;
    let registry = &cluster.registry.clone();
    let [first, second] = &cluster.detectors.clone();
    let [moved, still]: &[FarmId; 2] = &["north", "south"].map(|name| name.parse().unwrap());
    for farm in [moved, still] {
        found_farm(registry, second, farm, "default").await;
        second.move_farm(farm, 0).await.unwrap();
    }
    let hook = super::outside::free_address();
    let secret = Secret::new(operators::SECRET);
    second
        .put_webhook(
            moved,
            format!("http://{hook}/alarms"),
            &secret,
            Severity::Warning,
        )
        .await
        .unwrap();
    let mut steps = second.watch_alarms(None, &Cursor::default()).await.unwrap();

    // The gearbox's alarm is open, and its webhook has not taken it.
    let request = RequestId::given(Some("tick-16"));
    request
        .follow(second.ingest(moved, rows(Period::new(day(0), day(16)))))
        .await
        .unwrap();
    until("its id reaches inference", async || {
        (cluster.log("inference-0") + &cluster.log("inference-1")).contains("tick-16")
    })
    .await;
    assert!(
        ["detector-0", "detector-1", "registry"]
            .iter()
            .all(|name| cluster.log(name).contains("tick-16"))
    );
    let (cursor, open) = steps.try_next().await.unwrap().unwrap();
    assert_eq!(
        (cursor.to_string().as_str(), open.turbine.as_str()),
        ("1", "WT01")
    );

    cluster.process("detector-1").kill();
    assert!(
        cluster
            .client(0, "shards move --farm north --to 1")
            .fails()
            .contains("stays on shard 0")
    );
    assert!(
        cluster
            .client(0, "shards move --farm north --to 2")
            .fails()
            .contains("no shard 2")
    );
    cluster.process("detector-1").restart().await;
    cluster
        .client(1, "shards move --farm north --to 1")
        .succeeds();
    let shards = cluster.client(0, "shards list").json();
    assert_eq!(
        [&shards[0]["farms"], &shards[1]["farms"]],
        [&json!(["south"]), &json!(["north"])]
    );
    let (_, posts) = operators::receiver(&hook);
    assert_eq!(
        posts.recv_timeout(PATIENCE).unwrap().0["alarm"]["id"],
        open.id.to_string()
    );

    first
        .ingest(moved, rows(Period::new(day(16), day(DAYS))))
        .await
        .unwrap();
    insist(async || {
        second
            .ingest(still, rows(Period::new(day(0), day(DAYS))))
            .await
    })
    .await;
    let told = |alarms: Vec<Alarm>| {
        Vec::from_iter(
            alarms
                .into_iter()
                .map(|alarm| (alarm.summary, alarm.history)),
        )
    };
    let expected = told(alarms(second, still).await);
    assert_eq!(told(alarms(first, moved).await), expected);
    assert_whole(first, moved, day(DAYS)).await;
    assert_eq!(
        first.alarms(&AlarmFilter::default()).await.unwrap().len(),
        2 * expected.len()
    );

    // One cursor spans both logs, and an alarm is found by its id from either side.
    let cursor = first.alarm_cursor().await.unwrap();
    assert!(cursor.of(0) > 0 && cursor.of(1) > 0);
    first
        .act(
            open.id.to_string()[..8].to_owned(),
            Action::Acknowledge,
            String::new(),
        )
        .await
        .unwrap();
    let (next, alarm) = first
        .watch_alarms(None, &cursor)
        .await
        .unwrap()
        .try_next()
        .await
        .unwrap()
        .unwrap();
    assert_eq!(
        (next, alarm.history.last().unwrap().by.as_str()),
        (cursor.clone().with(1, cursor.of(1) + 1), "tester")
    );

    // Each shard goes on without the registry, and the status without a shard.
    cluster.process("registry").kill();
    for (detector, farm) in [(first, moved), (second, still)] {
        detector
            .ingest(farm, rows(Period::new(day(1), day(2))))
            .await
            .unwrap();
    }
    cluster.process("detector-1").kill();
    cluster.process("registry").restart().await;
    let statuses = insist(async || registry.farm_statuses(None).await).await;
    assert_eq!(
        Vec::from_iter(statuses.iter().map(|status| status.monitoring.is_some())),
        [false, true]
    );
    let mut misnumbered = rotorwatch(
        &cluster.folder,
        "serve detector --data-dir detector-1 --listen 127.0.0.1:0",
    );
    assert!(
        misnumbered
            .fails()
            .contains("the state of shard 1, not of shard 0")
    );
}
