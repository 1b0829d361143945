//! One suite for both kinds of object store and of queue, and the effects of an outage of S3 or
//! NATS.

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{ModelFilter, Selection};

use super::{cluster::*, metric, row_stream, wait_until};
use crate::{binary::*, farm::*};

async fn from_import_to_restore(name: &str, backend: Backend) {
    let mut cluster = Cluster::start(name, backend, "--log trace").await;
    let objects_folder = match backend {
        Backend::Local => "objects",
        Backend::S3AndNats => "s3/bucket/plant",
    };
    let farm = &"../north".parse().unwrap();
    let registry = &cluster.registry.clone();
    let [detector, _] = &cluster.detectors.clone();
    create_trained_farm(registry, detector, farm, "default").await;
    let claims = match backend {
        Backend::Local => r#"jobs_claimed_total{via="registry"}"#,
        Backend::S3AndNats => r#"jobs_claimed_total{via="nats"}"#,
    };
    assert_eq!(metric(&cluster.metrics["registry"], claims).await, 1.0);

    // Overwrite a value of a training row, and then put the original row back.
    let (turbine, simulated) = &ROWS[0];
    let signal = simulated.columns()[0].0.clone();
    let changed_row = Frame::new(vec![day(-1)], vec![(signal, vec![1.0])]).unwrap();
    let original_row = simulated.during(Period::new(day(-1), day(-1) + Span::ROW));
    for row in [changed_row, original_row] {
        let upload = futures::stream::iter([(turbine.clone(), row)]);
        detector.ingest(farm, upload).await.unwrap();
    }

    // Send six hours a call. Each call repeats the last row of the one before.
    for step in 0..4 * DAYS {
        let from = day(0) + Span::hours(6) * step;
        let period = Period::new(from - Span::ROW, from + Span::hours(6));
        detector.ingest(farm, row_stream(period)).await.unwrap();
        catch_up(detector, farm).await.unwrap();
    }

    let history = cluster.folder.join(objects_folder).join("history");
    wait_until("the history is compacted", async || {
        (1..=2 * (5 + 32)).contains(&files_in(&history).len())
    })
    .await;
    assert_rows_intact(detector, farm, day(DAYS)).await;
    let output = cluster
        .client(0, "models reproduce --turbine WT01")
        .succeeds();
    assert!(output.contains("to the bit"), "{output}");
    for replica in ["inference-0", "inference-1"] {
        let batch_calls = r#"calls_total{method="BatchPredict",code="Ok"}"#;
        assert!(metric(&cluster.metrics[replica], batch_calls).await > 30.0);
    }

    // Close an alarm, so that the backup holds an operator's step too.
    let id = await_alarms(detector, farm).await[0].id;
    cluster
        .client(0, &format!("alarms close {id} --verdict confirmed"))
        .succeeds();
    let expected = await_alarms(detector, farm).await;
    let versions = registry
        .model_versions(&ModelFilter::default())
        .await
        .unwrap();
    cluster.client(1, "backup copy").succeeds();
    let error = cluster.client(1, "backup copy").fails();
    assert!(error.contains("not empty"), "{error}");

    // Everything is lost, and comes back from the backup.
    let settings = match backend {
        Backend::Local => vec![("ROTORWATCH_OBJECTS", "objects".into())],
        Backend::S3AndNats => cluster.process("s3").s3_settings(),
    };
    let services = ["registry", "detector-0", "detector-1"];
    for name in services {
        cluster.process(name).kill();
    }
    let restore = |flags: &str| {
        let mut command = rotorwatch(&cluster.folder, &format!("restore copy {flags}"));
        command.envs(settings.clone());
        command
    };
    let error = restore("--data-dir registry --only registry").fails();
    assert!(error.contains("not empty"), "{error}");
    for lost_folder in services.into_iter().chain([objects_folder]) {
        std::fs::remove_dir_all(cluster.folder.join(lost_folder)).unwrap();
    }
    let error = restore("--data-dir registry").fails();
    assert!(error.contains("--shard N"), "{error}");
    restore("--data-dir registry --only registry,objects").succeeds();
    for shard in 0..2 {
        let flags = format!("--data-dir detector-{shard} --only detector --shard {shard}");
        restore(&flags).succeeds();
    }
    for name in services {
        cluster.process(name).restart().await;
    }

    assert_eq!(await_alarms(detector, farm).await, expected);
    assert_eq!(
        registry
            .model_versions(&ModelFilter::default())
            .await
            .unwrap(),
        versions
    );
    assert_rows_intact(detector, farm, day(DAYS)).await;
    cluster.client(0, "train --model tree").succeeds();

    // No service logs a secret, even at the trace level.
    let token = cluster.admin_token();
    for log in cluster.metrics.keys().map(|name| cluster.log(name)) {
        assert!(log.contains("serving") && !log.contains("dummy-secret") && !log.contains(&token));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_suite_passes_on_a_folder_and_the_registrys_own_queue() {
    from_import_to_restore("suite_local", Backend::Local).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn the_suite_passes_on_s3_and_nats() {
    from_import_to_restore("suite_outside", Backend::S3AndNats).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn a_message_that_is_lost_or_repeated_or_never_sent_costs_nothing() {
    let mut cluster = Cluster::start("messages", Backend::S3AndNats, "--lease-seconds 3").await;
    let farm = "north".parse().unwrap();
    let registry = &cluster.registry.clone();
    let [detector, _] = &cluster.detectors.clone();
    create_trained_farm(registry, detector, &farm, "tree").await;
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

    // A job runs although its message is taken from the queue before any trainer sees it.
    cluster.process("trainer-0").kill();
    cluster.process("trainer-1").kill();
    let lost_job = submit().await;
    let take_message = async || match queue.take().await {
        Ok(Some(delivery)) if delivery.job() == Some(lost_job) => {
            delivery.acknowledge().await;
            true
        }
        _ => false,
    };
    wait_until("its message is taken away", take_message).await;
    cluster.process("trainer-0").restart().await;
    cluster.process("trainer-1").restart().await;
    await_job(registry, lost_job).await;

    // Repeated messages, and messages for finished or unknown jobs, cause no further claim.
    let repeated_job = submit().await;
    for job in [repeated_job, lost_job, JobId::nil()].repeat(10) {
        queue.offer(job).await.unwrap();
    }
    await_job(registry, repeated_job).await;
    let nats_claims = r#"jobs_claimed_total{via="nats"}"#;
    assert_eq!(metric(&cluster.metrics["registry"], nats_claims).await, 3.0);

    // A job runs although NATS is down.
    cluster.process("nats").kill();
    await_job(registry, submit().await).await;
    let versions = registry
        .model_versions(&ModelFilter::default())
        .await
        .unwrap();
    assert_eq!(versions.len(), 4 * ROWS.len());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn without_object_storage_rows_are_kept_up_to_the_bound_even_through_a_kill() {
    let mut cluster = Cluster::start("spool", Backend::S3AndNats, "--spool-size 1").await;
    let farm = &"north".parse().unwrap();
    let registry = &cluster.registry.clone();
    let [detector, _] = &cluster.detectors.clone();
    create_trained_farm(registry, detector, farm, "tree").await;
    detector.move_farm(farm, 0).await.unwrap();

    // Without S3, the detector spools rows on its disk, and keeps them through a kill.
    cluster.process("s3").kill();
    detector
        .ingest(farm, row_stream(Period::new(day(0), day(5))))
        .await
        .unwrap();
    cluster.process("detector-0").kill();
    cluster.process("detector-0").restart().await;
    super::with_retries(async || detector.statuses(farm).await).await;
    detector
        .ingest(farm, row_stream(Period::new(day(5), day(DAYS))))
        .await
        .unwrap();
    let readiness =
        async |name: &str| get(&format!("http://{}/readyz", cluster.metrics[name])).await;
    let (status, checks) = readiness("detector-0").await;
    assert!(
        status == 200 && checks.contains("object_storage: failing"),
        "{checks}"
    );
    assert_eq!(readiness("trainer-0").await.0, 503);

    // A full spool refuses rows.
    let mut first_refusal = None;
    for _ in 0..100 {
        let first_day = row_stream(Period::new(day(0), day(1)));
        let outcome = detector.ingest(farm, first_day).await;
        first_refusal = first_refusal.or(outcome.err());
    }
    assert_eq!(first_refusal.unwrap().code, Code::Exhausted);
    wait_until("it is not ready", async || {
        readiness("detector-0").await.0 == 503
    })
    .await;
    let selection = Selection::of(farm, Period::ALWAYS);
    let first_piece = detector.rows(&selection).await.unwrap().try_next().await;
    assert!(first_piece.is_err());

    // When S3 is back, the spool drains, and no row is lost.
    cluster.process("s3").restart().await;
    let spooled = async || metric(&cluster.metrics["detector-0"], "spool_bytes").await;
    wait_until("the spool is empty", async || spooled().await == 0.0).await;
    await_alarms(detector, farm).await;
    assert_rows_intact(detector, farm, day(DAYS)).await;
}

#[tokio::test]
async fn history_beyond_the_retention_goes_and_late_repeated_and_stray_rows_are_counted() {
    let folder = with_state("retention", &EARLY_RUN);
    let server = Server::start(
        &folder,
        "all",
        "--data-dir state --history-days 30 --ingest-rows 20000",
    );
    let farm = &"farm".parse().unwrap();
    let detector = &server.detector();

    let too_many = detector
        .ingest(farm, row_stream(Period::ALWAYS))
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

    // The state has the rows of day 0 already, so they count as late.
    let stored = detector
        .ingest(farm, row_stream(Period::new(day(0), day(DAYS))))
        .await
        .unwrap();
    let repeated: usize = ROWS
        .iter()
        .map(|(_, rows)| rows.during(Period::new(day(0), day(1))).len())
        .sum();
    assert_eq!(stored.late_rows, repeated as u64);

    let first_row_time = async || {
        let selection = Selection::of(farm, Period::ALWAYS);
        let mut pieces = detector.rows(&selection).await.ok()?;
        let (_, rows) = pieces.try_next().await.ok()??;
        Some(rows.times()[0])
    };
    // History is deleted in whole windows of 30 days.
    wait_until("old rows are gone", async || {
        first_row_time().await.is_some_and(|time| time > day(-30))
    })
    .await;
    assert!(first_row_time().await.unwrap() <= day(0));
    assert_eq!(
        await_alarms(detector, farm).await.len(),
        read_csv(&FULL_RUN.join("alarms.csv")).len()
    );
}
