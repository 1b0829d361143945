//! The commands of a scheduled backup, and of a restore that runs before every start.

use std::path::Path;

use super::{
    metric,
    outside::{Process, free_address},
};
use crate::{binary::*, farm::*};

/// Makes backups at `location`, and restores from them. `stored` is the local folder in which their
/// files appear, and `settings` are the environment variables that reach `location`.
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

    // There is no backup yet.
    let output = restore(registry_if_empty).succeeds();
    assert!(output.contains("no backup"), "{output}");
    let error = restore("--data-dir restored").fails();
    assert!(error.contains("no complete backup"), "{error}");
    let error = restore("--data-dir restored --if-empty").fails();
    assert!(error.contains("--only registry"), "{error}");

    // A backup that fails does not count as the last backup.
    let metrics = free_address();
    let server = Server::start(
        folder,
        "all",
        &format!("--data-dir state --metrics {metrics}"),
    );
    std::fs::write(folder.join("file"), "").unwrap();
    server
        .command(folder, "backup file/backups --keep 2")
        .fails();
    assert!(metric(&metrics, "last_backup_age_seconds").await.is_nan());

    // Of three backups, each with one more farm, the last two are kept.
    for farm in ["east", "north", "west"] {
        server
            .registry()
            .put_farm(&farm.parse().unwrap(), rotorwatch_simulate::signals(), None)
            .await
            .unwrap();
        server
            .command(folder, &format!("backup {location} --keep 2"))
            .envs(settings.to_vec())
            .succeeds();
    }
    let mut manifests = files_in(stored);
    manifests.retain(|file| file.ends_with("backup.json"));
    manifests.sort();
    assert_eq!(manifests.len(), 2);
    assert!(metric(&metrics, "last_backup_age_seconds").await < 3600.0);
    drop(server);

    // A restore fills an empty folder only.
    let output = restore("--dry-run").succeeds();
    assert!(output.contains("is whole"), "{output}");
    let output = restore(registry_if_empty).succeeds();
    assert!(output.contains("Restored"), "{output}");
    let output = restore(registry_if_empty).succeeds();
    assert!(output.contains("has records already"), "{output}");
    let error = restore("--data-dir restored --only registry").fails();
    assert!(error.contains("not empty"), "{error}");
    let output = restore("--data-dir restored --only detector --shard 1 --if-empty").succeeds();
    assert!(output.contains("no shard 1"), "{output}");
    let output = restore("--data-dir restored --only detector --shard 0 --if-empty").succeeds();
    assert!(output.contains("Restored"), "{output}");

    // The older backup can be restored by its name.
    let older_folder = manifests[0].parent().unwrap();
    let older = older_folder.file_name().unwrap().to_str().unwrap();
    let line = format!("restore {location}/{older} --data-dir older --only registry");
    rotorwatch(folder, &line).envs(settings.to_vec()).succeeds();
    for (data_dir, farm_count) in [("restored", 3), ("older", 2)] {
        let restored = Server::start(
            folder,
            "registry",
            &format!("--data-dir {data_dir} --objects state/objects"),
        );
        assert_eq!(restored.registry().farms().await.unwrap().len(), farm_count);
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
    let settings = s3.aws_settings();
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
    let output = without_store("restored").succeeds();
    assert!(output.contains("has records already"), "{output}");
    let error = without_store("new").fails();
    assert!(error.contains("object storage failed"), "{error}");
}
