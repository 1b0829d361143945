//! A service loses its volume, while the object store survives.

use rotorwatch_domain::*;
use rotorwatch_rpc::ModelFilter;

use super::{
    cluster::{assert_rows_intact, await_alarms, create_trained_farm},
    row_stream, wait_until,
};
use crate::{binary::*, farm::*};

const FLAGS: &str = "--data-dir volume --objects bucket --manual-clock";

/// Makes a folder's files older than the one day for which an unused artifact is kept. Returns the
/// files.
fn make_old(folder: &std::path::Path) -> Vec<std::path::PathBuf> {
    let two_days_ago = std::time::SystemTime::now() - std::time::Duration::from_secs(2 * 86_400);
    let files = files_in(folder);
    for file in &files {
        let file = std::fs::File::options().write(true).open(file).unwrap();
        file.set_modified(two_days_ago).unwrap();
    }
    files
}

/// Runs the registry's scheduled work as if two days had passed.
async fn check_schedules_in_two_days(server: &Server) {
    let in_two_days = Timestamp::now() + Span::days(2);
    server
        .registry()
        .check_schedules(None, Some(in_two_days))
        .await
        .unwrap();
}

async fn model_versions(server: &Server) -> Vec<ModelVersion> {
    server
        .registry()
        .model_versions(&ModelFilter::default())
        .await
        .unwrap()
}

#[tokio::test]
async fn an_empty_volume_is_refused_and_a_backup_of_the_records_brings_all_back() {
    let folder = folder("lost_volume");
    let farm: FarmId = "north".parse().unwrap();
    let server = Server::start(&folder, "all", FLAGS);
    create_trained_farm(&server.registry(), &server.detector(), &farm, "default").await;
    let events = super::retention::status_log(6000);
    server.registry().put_events(&farm, &events).await.unwrap();
    server.registry().check_schedules(None, None).await.unwrap();
    server
        .detector()
        .ingest(&farm, row_stream(Period::new(day(0), day(18))))
        .await
        .unwrap();
    let first_alarm = await_alarms(&server.detector(), &farm).await[0].id;
    server
        .command(&folder, &format!("alarms ack {first_alarm}"))
        .succeeds();
    server
        .command(&folder, "backup backups --keep 2 --records-only")
        .succeeds();

    // The store changes after the backup: it gets more rows, compaction, new checkpoints, and a
    // rewritten chunk of events.
    for number in 18..DAYS {
        for half in 0..2 {
            let from = day(number) + Span::hours(12 * half);
            let half_day = Period::new(from, from + Span::hours(12));
            server
                .detector()
                .ingest(&farm, row_stream(half_day))
                .await
                .unwrap();
        }
    }
    server
        .command(&folder, &format!("events delete {}", events[0].id()))
        .succeeds();
    check_schedules_in_two_days(&server).await;
    server.registry().prune(Some(0), false).await.unwrap();
    let expected_alarms = await_alarms(&server.detector(), &farm).await;
    let expected_versions = model_versions(&server).await;

    // With its volume lost, a service refuses to start, and leaves the store as it is.
    drop(server);
    std::fs::remove_dir_all(folder.join("volume")).unwrap();
    let objects_before = files_in(&folder.join("bucket"));
    for service in ["all", "registry", "detector"] {
        let line = format!("serve {service} --listen 127.0.0.1:0 {FLAGS}");
        let refusal = rotorwatch(&folder, &line).fails();
        assert!(
            refusal.contains("belongs to another") && refusal.contains("rotorwatch restore"),
            "{refusal}"
        );
    }
    assert_eq!(files_in(&folder.join("bucket")), objects_before);

    // The backup's records and the store together bring the farm back.
    let restore = "restore backups --data-dir volume --only registry,detector";
    rotorwatch(&folder, restore).succeeds();
    let server = Server::start(&folder, "all", FLAGS);
    let restored_alarms = await_alarms(&server.detector(), &farm).await;
    assert!(restored_alarms[0].acknowledged);
    assert_eq!(restored_alarms, expected_alarms);
    assert_rows_intact(&server.detector(), &farm, day(DAYS)).await;
    assert_eq!(model_versions(&server).await, expected_versions);
    let restored_events = server.registry().events(&farm, Period::ALWAYS).await;
    assert_eq!(restored_events.unwrap().len(), events.len());
    server.command(&folder, "train --model tree").succeeds();

    // No record names the chunk that was written after the backup, but it is not deleted unasked.
    let artifacts = make_old(&folder.join("bucket/artifacts"));
    check_schedules_in_two_days(&server).await;
    assert_eq!(files_in(&folder.join("bucket/artifacts")), artifacts);
    let dry_run = true;
    let prunable = server.registry().prune(None, dry_run).await.unwrap();
    assert!(prunable.artifacts > 0);
}

#[tokio::test]
async fn a_registry_that_adopts_a_store_deletes_nothing_by_itself_and_audits_what_it_is_told_to() {
    let folder = with_state("adoption", &EARLY_RUN);
    let artifacts = make_old(&folder.join("state/objects/artifacts"));
    // A store of the first release does not record its owner.
    std::fs::remove_dir_all(folder.join("state/objects/owners")).unwrap();
    let flags = "--data-dir empty --objects state/objects --manual-clock";
    let line = format!("serve registry --listen 127.0.0.1:0 {flags}");
    rotorwatch(&folder, &line).fails();

    let server = Server::start(&folder, "registry", &format!("{flags} --adopt-store"));
    let registry = server.registry();
    registry.check_schedules(None, None).await.unwrap();
    assert_eq!(files_in(&folder.join("state/objects/artifacts")), artifacts);

    let dry_run = false;
    let pruned = registry.prune(None, dry_run).await.unwrap();
    assert_eq!(pruned.artifacts, artifacts.len() as u64);
    let audit = registry.audit(None, None, None, 0).await.unwrap();
    assert_eq!(audit[0].deed, Deed::DeleteArtifacts);
    for artifact in &artifacts {
        let file_name = artifact.file_name().unwrap().to_str().unwrap();
        assert!(audit[0].detail.contains(file_name));
    }

    // The registry that first owned the store can no longer start on it.
    let line = "serve registry --listen 127.0.0.1:0 --data-dir state";
    rotorwatch(&folder, line).fails();
}

#[tokio::test]
async fn a_registry_that_loses_its_store_while_it_runs_stops_deleting_and_is_not_ready() {
    let folder = folder("store_taken");
    let metrics = super::outside::free_address();
    let first = Server::start(
        &folder,
        "registry",
        &format!("--data-dir first --objects bucket --metrics {metrics}"),
    );
    let _second = Server::start(
        &folder,
        "registry",
        "--data-dir second --objects bucket --adopt-store",
    );

    let refusal = first.registry().prune(Some(0), false).await.unwrap_err();
    assert_eq!(refusal.code, Code::Precondition);
    let readiness = format!("http://{metrics}/readyz");
    wait_until("it is not ready", async || {
        let (status, checks) = get(&readiness).await;
        status == 503 && checks.contains("store_owner: failing")
    })
    .await;
}
