//! One suite for both kinds of object store and of queue, and what each outside server's absence does.

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{ModelFilter, Selection};

use super::{cluster::*, metric, rows, until};
use crate::{binary::*, farm::*};

async fn from_import_to_restore(name: &str, outside: bool) {
    let mut cluster = Cluster::start(name, outside, "--log trace").await;
    let farm = &"../north".parse().unwrap();
    let registry = &cluster.registry.clone();
    let [detector, _] = &cluster.detectors.clone();
    found_farm(registry, detector, farm, "default").await;
    let via = format!(
        "jobs_claimed_total{{via=\"{}\"}}",
        if outside { "nats" } else { "registry" }
    );
    assert_eq!(metric(&cluster.metrics["registry"], &via).await, 1.0);

    // A correction of a training row, and then many small calls.
    let (turbine, old) = &ROWS[0];
    let corrected =
        Frame::new(vec![day(-1)], vec![(old.columns()[0].0.clone(), vec![1.0])]).unwrap();
    for row in [
        corrected,
        old.during(Period::new(day(-1), day(-1) + Span::ROW)),
    ] {
        detector
            .ingest(farm, futures::stream::iter([(turbine.clone(), row)]))
            .await
            .unwrap();
    }
    for step in 0..4 * DAYS {
        let from = day(0) + Span::hours(6) * step;
        detector
            .ingest(
                farm,
                rows(Period::new(from - Span::ROW, from + Span::hours(6))),
            )
            .await
            .unwrap();
        detector
            .catch_up(farm)
            .await
            .unwrap()
            .try_collect::<Vec<f32>>()
            .await
            .unwrap();
    }
    let history = cluster.folder.join(if outside {
        "s3/bucket/plant/history"
    } else {
        "objects/history"
    });
    until("the history is compacted", async || {
        (1..=2 * (5 + 32)).contains(&files_in(&history).len())
    })
    .await;
    assert_whole(detector, farm, day(DAYS)).await;
    assert!(
        cluster
            .client(0, "models reproduce --turbine WT01")
            .succeeds()
            .contains("to the bit")
    );
    for replica in ["inference-0", "inference-1"] {
        assert!(
            metric(
                &cluster.metrics[replica],
                r#"calls_total{method="BatchPredict",code="Ok"}"#
            )
            .await
                > 30.0
        );
    }

    let id = alarms(detector, farm).await[0].id;
    cluster
        .client(0, &format!("alarms close {id} --verdict confirmed"))
        .succeeds();
    let expected = alarms(detector, farm).await;
    let versions = registry
        .model_versions(&ModelFilter::default())
        .await
        .unwrap();
    cluster.client(1, "backup copy").succeeds();
    assert!(
        cluster
            .client(1, "backup copy")
            .fails()
            .contains("not empty")
    );

    // Everything is lost, and comes back from the backup.
    let settings = if outside {
        cluster.process("s3").s3_settings()
    } else {
        vec![("ROTORWATCH_OBJECTS", "objects".into())]
    };
    let services = ["registry", "detector-0", "detector-1"];
    services
        .iter()
        .for_each(|name| cluster.process(name).kill());
    let restore = |flags: &str| {
        let mut command = rotorwatch(&cluster.folder, &format!("restore copy {flags}"));
        command.envs(settings.clone());
        command
    };
    assert!(
        restore("--data-dir registry --only registry")
            .fails()
            .contains("not empty")
    );
    for lost in services.iter().chain([&if outside {
        "s3/bucket/plant"
    } else {
        "objects"
    }]) {
        std::fs::remove_dir_all(cluster.folder.join(lost)).unwrap();
    }
    assert!(restore("--data-dir registry").fails().contains("--shard N"));
    restore("--data-dir registry --only registry,objects").succeeds();
    (0..2).for_each(|shard| {
        _ = restore(&format!(
            "--data-dir detector-{shard} --only detector --shard {shard}"
        ))
        .succeeds()
    });
    for name in services {
        cluster.process(name).restart().await;
    }
    assert_eq!(alarms(detector, farm).await, expected);
    assert_eq!(
        registry
            .model_versions(&ModelFilter::default())
            .await
            .unwrap(),
        versions
    );
    assert_whole(detector, farm, day(DAYS)).await;
    cluster.client(0, "train --model tree").succeeds();

    let token = std::fs::read_to_string(cluster.folder.join("token")).unwrap();
    for log in cluster.metrics.keys().map(|name| cluster.log(name)) {
        assert!(log.contains("serving") && !log.contains("dummy-secret") && !log.contains(&token));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_suite_passes_on_a_folder_and_the_registrys_own_queue() {
    from_import_to_restore("suite_local", false).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn the_suite_passes_on_s3_and_nats() {
    from_import_to_restore("suite_outside", true).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn a_message_that_is_lost_or_repeated_or_never_sent_costs_nothing() {
    let mut cluster = Cluster::start("messages", true, "--lease-seconds 3").await;
    let farm = "north".parse().unwrap();
    let registry = &cluster.registry.clone();
    let [detector, _] = &cluster.detectors.clone();
    found_farm(registry, detector, &farm, "tree").await;
    let submit = async || {
        let spec = JobSpec {
            force: true,
            ..JobSpec::new(farm.clone(), Recipe::of_model("tree").unwrap())
        };
        registry.create_job(spec, None).await.unwrap().id
    };
    let queue = Queue::connect(&Secret::new(&cluster.process("nats").nats_url()))
        .await
        .unwrap();

    ["trainer-0", "trainer-1"]
        .iter()
        .for_each(|name| cluster.process(name).kill());
    let lost = submit().await;
    let taken = async || match queue.take().await {
        Ok(Some(delivery)) if delivery.job() == Some(lost) => {
            delivery.acknowledge().await;
            true
        }
        _ => false,
    };
    until("its message is taken away", taken).await;
    cluster.process("trainer-0").restart().await;
    cluster.process("trainer-1").restart().await;
    finished(registry, lost).await;

    let repeated = submit().await;
    for job in [repeated, lost, JobId::nil()].repeat(10) {
        queue.offer(job).await.unwrap();
    }
    finished(registry, repeated).await;
    assert_eq!(
        metric(
            &cluster.metrics["registry"],
            r#"jobs_claimed_total{via="nats"}"#
        )
        .await,
        3.0
    );

    cluster.process("nats").kill();
    finished(registry, submit().await).await;
    let versions = registry
        .model_versions(&ModelFilter::default())
        .await
        .unwrap();
    assert_eq!(versions.len(), 4 * ROWS.len());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn without_object_storage_rows_are_kept_up_to_the_bound_even_through_a_kill() {
    let mut cluster = Cluster::start("spool", true, "--spool-size 1").await;
    let farm = &"north".parse().unwrap();
    let registry = &cluster.registry.clone();
    let [detector, _] = &cluster.detectors.clone();
    found_farm(registry, detector, farm, "tree").await;
    detector.move_farm(farm, 0).await.unwrap();
    cluster.process("s3").kill();
    detector
        .ingest(farm, rows(Period::new(day(0), day(5))))
        .await
        .unwrap();
    cluster.process("detector-0").kill();
    cluster.process("detector-0").restart().await;
    super::insist(async || detector.statuses(farm).await).await;
    detector
        .ingest(farm, rows(Period::new(day(5), day(DAYS))))
        .await
        .unwrap();
    let ready = async |name: &str| get(&format!("http://{}/readyz", cluster.metrics[name])).await;
    let (status, checks) = ready("detector-0").await;
    assert!(
        status == 200 && checks.contains("object_storage: failing"),
        "{checks}"
    );
    assert_eq!(ready("trainer-0").await.0, 503);

    let mut refusal = None;
    for _ in 0..100 {
        refusal = refusal.or(detector
            .ingest(farm, rows(Period::new(day(0), day(1))))
            .await
            .err());
    }
    assert_eq!(refusal.unwrap().code, Code::Exhausted);
    until("it is not ready", async || {
        ready("detector-0").await.0 == 503
    })
    .await;
    assert!(
        detector
            .rows(&Selection::of(farm, Period::ALWAYS))
            .await
            .unwrap()
            .try_next()
            .await
            .is_err()
    );

    cluster.process("s3").restart().await;
    let spooled = async || metric(&cluster.metrics["detector-0"], "spool_bytes").await;
    until("the spool is empty", async || spooled().await == 0.0).await;
    alarms(detector, farm).await;
    assert_whole(detector, farm, day(DAYS)).await;
}

#[tokio::test]
async fn history_beyond_the_retention_goes_and_late_repeated_and_stray_rows_are_counted() {
    let folder = with_state("retention", &EARLY);
    let server = Server::start(
        &folder,
        "all",
        "--data-dir state --history-days 30 --ingest-rows 20000",
    );
    let farm = &"farm".parse().unwrap();
    let detector = &server.detector();
    let too_many = detector
        .ingest(farm, rows(Period::ALWAYS))
        .await
        .unwrap_err();
    assert!(
        too_many.code == Code::Invalid && too_many.message.contains("at most 20000 rows"),
        "{too_many}"
    );
    let stray = Frame::new(vec!["2150-01-01".parse().unwrap()], Vec::new()).unwrap();
    let stored = detector
        .ingest(farm, futures::stream::iter([(ROWS[0].0.clone(), stray)]))
        .await
        .unwrap();
    assert_eq!((stored.rows, stored.stray_rows), (0, 1));
    let stored = detector
        .ingest(farm, rows(Period::new(day(0), day(DAYS))))
        .await
        .unwrap();
    let repeated: usize = ROWS
        .iter()
        .map(|(_, rows)| rows.during(Period::new(day(0), day(1))).len())
        .sum();
    assert_eq!(stored.late_rows, repeated as u64);

    let first = async || {
        let piece = detector
            .rows(&Selection::of(farm, Period::ALWAYS))
            .await
            .ok()?
            .try_next()
            .await
            .ok()?;
        piece.map(|(_, rows)| rows.times()[0])
    };
    // History goes in whole windows of 30 days.
    until("old rows are gone", async || {
        first().await.is_some_and(|first| first > day(-30))
    })
    .await;
    assert!(first().await.unwrap() <= day(0));
    assert_eq!(
        alarms(detector, farm).await.len(),
        read_csv(&WHOLE.join("alarms.csv")).len()
    );
}
