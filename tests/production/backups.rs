//! The commands of a scheduled backup, and of a restore that runs before every start.

use std::path::Path;

use super::{
    metric,
    outside::{Process, free_address},
};
use crate::{binary::*, farm::*};

/// `stored` is the folder in which the backups at `location` can be seen.
async fn back_up_and_restore(
    folder: &Path,
    location: &str,
    stored: &Path,
    settings: &[(&str, String)],
) {
    let restore = |flags: &str| {
        let mut command = rotorwatch(folder, &format!("restore {location} {flags}"));
        command.envs(settings.to_vec());
        command
    };
    let registry_if_empty = "--data-dir restored --only registry --if-empty";
    assert!(restore(registry_if_empty).succeeds().contains("no backup"));
    assert!(
        restore("--data-dir restored")
            .fails()
            .contains("no complete backup")
    );
    assert!(
        restore("--data-dir restored --if-empty")
            .fails()
            .contains("--only registry")
    );

    let metrics = free_address();
    let server = Server::start(
        folder,
        "all",
        &format!("--data-dir state --metrics {metrics}"),
    );
    std::fs::write(folder.join("file"), "").unwrap();
    server
        .client(folder, "backup file/backups --keep 2")
        .fails();
    assert!(metric(&metrics, "last_backup_age_seconds").await.is_nan());
    for farm in ["east", "north", "west"] {
        server
            .registry()
            .put_farm(&farm.parse().unwrap(), rotorwatch_simulate::signals(), None)
            .await
            .unwrap();
        server
            .client(folder, &format!("backup {location} --keep 2"))
            .envs(settings.to_vec())
            .succeeds();
    }
    let mut manifests = files_in(stored);
    manifests.retain(|file| file.ends_with("backup.json"));
    manifests.sort();
    assert_eq!(manifests.len(), 2);
    assert!(metric(&metrics, "last_backup_age_seconds").await < 3600.0);
    drop(server);

    assert!(restore("--dry-run").succeeds().contains("is whole"));
    assert!(restore(registry_if_empty).succeeds().contains("Restored"));
    assert!(
        restore(registry_if_empty)
            .succeeds()
            .contains("has records already")
    );
    assert!(
        restore("--data-dir restored --only registry")
            .fails()
            .contains("not empty")
    );
    assert!(
        restore("--data-dir restored --only detector --shard 1 --if-empty")
            .succeeds()
            .contains("no shard 1")
    );
    assert!(
        restore("--data-dir restored --only detector --shard 0 --if-empty")
            .succeeds()
            .contains("Restored")
    );

    let older = manifests[0]
        .parent()
        .unwrap()
        .file_name()
        .unwrap()
        .to_str()
        .unwrap();
    let line = format!("restore {location}/{older} --data-dir older --only registry");
    rotorwatch(folder, &line).envs(settings.to_vec()).succeeds();
    for (data_dir, farms) in [("restored", 3), ("older", 2)] {
        let restored = Server::start(
            folder,
            "registry",
            &format!("--data-dir {data_dir} --objects state/objects"),
        );
        assert_eq!(restored.registry().farms().await.unwrap().len(), farms);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn dated_backups_in_a_folder_are_pruned_and_restored_only_where_records_are_missing() {
    let folder = folder("dated_backups");
    back_up_and_restore(&folder, "backups", &folder.join("backups"), &[]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs"]
async fn dated_backups_in_a_bucket_are_too_and_its_absence_matters_only_to_an_empty_volume() {
    let folder = folder("dated_backups_on_s3");
    let s3 = Process::s3(&folder).await;
    let mut settings = s3.s3_settings();
    settings.retain(|(name, _)| name.starts_with("AWS_"));
    back_up_and_restore(
        &folder,
        "s3://bucket/backups",
        &folder.join("s3/bucket/backups"),
        &settings,
    )
    .await;

    let without_store = |data_dir: &str| {
        let line =
            format!("restore s3://bucket/backups --data-dir {data_dir} --only registry --if-empty");
        let mut command = rotorwatch(&folder, &line);
        command
            .envs(settings.clone())
            .env("AWS_ENDPOINT_URL", format!("http://{}", free_address()));
        command
    };
    assert!(
        without_store("restored")
            .succeeds()
            .contains("has records already")
    );
    assert!(
        without_store("new")
            .fails()
            .contains("object storage failed")
    );
}
