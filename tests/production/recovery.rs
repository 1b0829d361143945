//! A volume is lost, and the object store is not.

use rotorwatch_domain::*;
use rotorwatch_rpc::ModelFilter;

use super::{
    cluster::{alarms, assert_whole, found_farm},
    rows, until,
};
use crate::{binary::*, farm::*};

const FLAGS: &str = "--data-dir volume --objects bucket --manual-clock";

/// Dates a folder's files back, beyond the day for which an unused artifact is spared. Gives the files.
fn make_old(folder: &std::path::Path) -> Vec<std::path::PathBuf> {
    let two_days_ago = std::time::SystemTime::now() - std::time::Duration::from_secs(2 * 86_400);
    let files = files_in(folder);
    for file in &files {
        std::fs::File::options()
            .write(true)
            .open(file)
            .unwrap()
            .set_modified(two_days_ago)
            .unwrap();
    }
    files
}

#[tokio::test]
async fn an_empty_volume_is_refused_and_a_backup_of_the_records_brings_all_back() {
    let folder = folder("lost_volume");
    let farm: FarmId = "north".parse().unwrap();
    let server = Server::start(&folder, "all", FLAGS);
    found_farm(&server.registry(), &server.detector(), &farm, "default").await;
    let events = super::retention::status_log(6000);
    server.registry().put_events(&farm, &events).await.unwrap();
    server.registry().check_schedules(None, None).await.unwrap();
    server
        .detector()
        .ingest(&farm, rows(Period::new(day(0), day(18))))
        .await
        .unwrap();
    let first_alarm = alarms(&server.detector(), &farm).await[0].id;
    server
        .client(&folder, &format!("alarms ack {first_alarm}"))
        .succeeds();
    server
        .client(&folder, "backup backups --keep 2 --records-only")
        .succeeds();

    // The store moves on after the backup: more rows, compaction, new checkpoints, and a chunk of events written anew.
    for number in 18..DAYS {
        for half in 0..2 {
            let from = day(number) + Span::hours(12 * half);
            server
                .detector()
                .ingest(&farm, rows(Period::new(from, from + Span::hours(12))))
                .await
                .unwrap();
        }
    }
    server
        .client(&folder, &format!("events delete {}", events[0].id()))
        .succeeds();
    server
        .registry()
        .check_schedules(None, Some(Timestamp::now() + Span::days(2)))
        .await
        .unwrap();
    server.registry().prune(Some(0), false).await.unwrap();
    let expected_alarms = alarms(&server.detector(), &farm).await;
    let expected_versions = server
        .registry()
        .model_versions(&ModelFilter::default())
        .await
        .unwrap();
    drop(server);
    std::fs::remove_dir_all(folder.join("volume")).unwrap();

    let objects_before = files_in(&folder.join("bucket"));
    for service in ["all", "registry", "detector"] {
        let refusal = rotorwatch(
            &folder,
            &format!("serve {service} --listen 127.0.0.1:0 {FLAGS}"),
        )
        .fails();
        assert!(
            refusal.contains("belongs to another") && refusal.contains("rotorwatch restore"),
            "{refusal}"
        );
    }
    assert_eq!(files_in(&folder.join("bucket")), objects_before);

    rotorwatch(
        &folder,
        "restore backups --data-dir volume --only registry,detector",
    )
    .succeeds();
    let server = Server::start(&folder, "all", FLAGS);
    let restored_alarms = alarms(&server.detector(), &farm).await;
    assert!(restored_alarms[0].acknowledged);
    assert_eq!(restored_alarms, expected_alarms);
    assert_whole(&server.detector(), &farm, day(DAYS)).await;
    assert_eq!(
        server
            .registry()
            .model_versions(&ModelFilter::default())
            .await
            .unwrap(),
        expected_versions
    );
    assert_eq!(
        server
            .registry()
            .events(&farm, Period::ALWAYS)
            .await
            .unwrap()
            .len(),
        events.len()
    );
    server.client(&folder, "train --model tree").succeeds();

    // The chunk that was written after the backup is in no record, and is spared all the same.
    let artifacts = make_old(&folder.join("bucket/artifacts"));
    server
        .registry()
        .check_schedules(None, Some(Timestamp::now() + Span::days(2)))
        .await
        .unwrap();
    assert_eq!(files_in(&folder.join("bucket/artifacts")), artifacts);
    assert!(server.registry().prune(None, true).await.unwrap().artifacts > 0);
}

#[tokio::test]
async fn a_registry_that_adopts_a_store_deletes_nothing_by_itself_and_audits_what_it_is_told_to() {
    let folder = with_state("adoption", &EARLY);
    let artifacts = make_old(&folder.join("state/objects/artifacts"));
    // A store of the first release does not say whose it is.
    std::fs::remove_dir_all(folder.join("state/objects/owners")).unwrap();
    let flags = "--data-dir empty --objects state/objects --manual-clock";
    rotorwatch(
        &folder,
        &format!("serve registry --listen 127.0.0.1:0 {flags}"),
    )
    .fails();

    let server = Server::start(&folder, "registry", &format!("{flags} --adopt-store"));
    let registry = server.registry();
    registry.check_schedules(None, None).await.unwrap();
    assert_eq!(files_in(&folder.join("state/objects/artifacts")), artifacts);

    assert_eq!(
        registry.prune(None, false).await.unwrap().artifacts,
        artifacts.len() as u64
    );
    let audit = registry.audit(None, None, None, 0).await.unwrap();
    assert_eq!(audit[0].deed, Deed::DeleteArtifacts);
    for artifact in &artifacts {
        assert!(
            audit[0]
                .detail
                .contains(artifact.file_name().unwrap().to_str().unwrap())
        );
    }

    // The store's first registry is now the stranger.
    rotorwatch(
        &folder,
        "serve registry --listen 127.0.0.1:0 --data-dir state",
    )
    .fails();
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
    assert_eq!(
        first
            .registry()
            .prune(Some(0), false)
            .await
            .unwrap_err()
            .code,
        Code::Precondition
    );
    let readiness = format!("http://{metrics}/readyz");
    until("it is not ready", async || {
        let (status, checks) = get(&readiness).await;
        status == 503 && checks.contains("store_owner: failing")
    })
    .await;
}
