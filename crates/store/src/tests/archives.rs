//! Dated backups: writing, pruning, finding and restoring.

use std::{
    fs::{self, File},
    num::NonZeroUsize,
    path::{Path, PathBuf},
    time::SystemTime,
};

use futures::TryStreamExt;
use rotorwatch_domain::Code;

use super::pattern;
use crate::{
    Location, Objects, Records, Table,
    backup::{self, Archive, REGISTRY_FILE},
};

const GENERATION: Table<u32> = Table::new("generation");

fn keep(count: usize) -> NonZeroUsize {
    count.try_into().unwrap()
}

async fn put_record(folder: &Path, table: Table<u32>, value: u32) -> Records {
    let records = Records::open(folder, 1).unwrap();
    records
        .write(move |writer| writer.put(table.key(), &value))
        .await
        .unwrap();
    records
}

async fn generation_in(folder: &Path) -> Option<u32> {
    Records::open(folder, 1)
        .unwrap()
        .read(|reader| reader.get(&GENERATION.key()))
        .await
        .unwrap()
}

fn registry_in(state: &Path) -> [(String, PathBuf); 1] {
    [(REGISTRY_FILE.to_owned(), state.join("registry"))]
}

/// Adds a backup whose records hold `generation`, and returns the backup's name.
async fn back_up(archive: &Archive, generation: u32) -> String {
    let folder = tempfile::tempdir().unwrap();
    let records = put_record(folder.path(), GENERATION, generation).await;
    let mut pieces: Vec<_> = backup::records(records, REGISTRY_FILE.to_owned())
        .try_collect()
        .await
        .unwrap();
    pieces.push(("objects/artifacts/model".to_owned(), b"weights".to_vec()));
    let mut dated = archive.begin().await.unwrap();
    for piece in pieces {
        dated.draft().add(piece).unwrap();
    }
    let written = dated.finish(1).await.unwrap();
    written.location.rsplit('/').next().unwrap().to_owned()
}

/// Tests an archive at `location`. `objects` is the store at that location, and must be empty.
pub(super) async fn archive_suite(location: Location, objects: Objects) {
    let archive = Archive::new(location, objects.clone());
    let put = async |path: &str| objects.put(&path.into(), pattern(9)).await.unwrap();
    assert!(archive.newest().await.unwrap().is_none());

    let mut expected = Vec::from(
        [
            "notes.txt",
            "monday/registry.msgpack",
            "20200101T000000Z/notes.txt",
            "20200102T000000Z/backup.json",
        ]
        .map(str::to_owned),
    );
    for not_a_backup in &expected {
        put(not_a_backup).await;
    }
    put("20200101T000000Z/detector-3.msgpack").await;
    let mut names = Vec::new();
    for generation in 1..=3 {
        names.push(back_up(&archive, generation).await);
    }
    let still_being_written = "21000101T000000Z/registry.msgpack";
    for kept in [
        format!("{}/objects/notes.txt", names[0]),
        still_being_written.to_owned(),
    ] {
        put(&kept).await;
        expected.push(kept);
    }

    assert_eq!(
        archive.prune(keep(2)).await.unwrap(),
        2,
        "the oldest, and the abandoned one"
    );
    for name in &names[1..] {
        expected.extend(
            ["backup.json", REGISTRY_FILE, "objects/artifacts/model"]
                .map(|file| format!("{name}/{file}")),
        );
    }
    let listed = objects.list(&"".into()).await.unwrap();
    let mut left: Vec<String> = listed.iter().map(|(path, _)| path.to_string()).collect();
    left.sort();
    expected.sort();
    assert_eq!(left, expected);

    let newest = archive.newest().await.unwrap().unwrap();
    newest.verify().await.unwrap();
    let state = tempfile::tempdir().unwrap();
    let store = Objects::in_folder(&state.path().join("objects")).unwrap();
    newest
        .restore(&registry_in(state.path()), Some(&store), state.path())
        .await
        .unwrap();
    assert_eq!(generation_in(&state.path().join("registry")).await, Some(3));
    assert_eq!(
        store.get(&"artifacts/model".into()).await.unwrap(),
        &b"weights"[..]
    );
    assert_eq!(
        state.path().read_dir().unwrap().count(),
        2,
        "no download is left"
    );

    // A damaged object stops a restore that needs it, before anything is written. A restore without
    // objects still works.
    put(&format!("{}/objects/artifacts/model", names[2])).await;
    assert_eq!(newest.verify().await.unwrap_err().code, Code::Corrupt);
    let state = tempfile::tempdir().unwrap();
    let store = Objects::in_folder(&state.path().join("objects")).unwrap();
    let refusal = newest
        .restore(&registry_in(state.path()), Some(&store), state.path())
        .await
        .unwrap_err();
    assert_eq!(refusal.code, Code::Corrupt);
    assert!(store.is_empty().await.unwrap());
    newest
        .restore(&registry_in(state.path()), None, state.path())
        .await
        .unwrap();

    // The new backup is the one that is kept, although another folder's name is in the future.
    back_up(&archive, 4).await;
    assert_eq!(archive.prune(keep(1)).await.unwrap(), 2);
    let newest = archive.newest().await.unwrap().unwrap();
    newest.verify().await.unwrap();
}

#[tokio::test]
async fn a_location_is_one_backup_or_many_or_none_yet() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| Location::Folder(folder.path().join(name));
    let backup = Archive::find_backup(&at("backups")).await.unwrap();
    assert!(backup.is_none());
    assert!(!folder.path().join("backups").exists());

    let archive = Archive::open(&at("backups")).unwrap();
    let first = at(&format!("backups/{}", back_up(&archive, 1).await));
    back_up(&archive, 2).await;
    for (location, generation) in [(&first, 1), (&at("backups"), 2)] {
        let state = tempfile::tempdir().unwrap();
        let backup = Archive::find_backup(location).await.unwrap().unwrap();
        backup
            .restore(&registry_in(state.path()), None, state.path())
            .await
            .unwrap();
        assert_eq!(
            generation_in(&state.path().join("registry")).await,
            Some(generation)
        );
    }
    let mistyped = Archive::find_backup(&at("backups/20200101T000000Z")).await;
    assert_eq!(mistyped.err().unwrap().code, Code::NotFound);
    assert!(Archive::open(&first).unwrap().begin().await.is_err());
}

#[tokio::test]
async fn pruning_a_folder_removes_old_drafts_and_leaves_no_empty_folders() {
    let folder = tempfile::tempdir().unwrap();
    let archive = Archive::open(&Location::Folder(folder.path().to_owned())).unwrap();
    back_up(&archive, 1).await;
    let newest = back_up(&archive, 2).await;
    for draft in [".unfinished-old", ".unfinished-new"] {
        fs::create_dir(folder.path().join(draft)).unwrap();
    }
    File::open(folder.path().join(".unfinished-old"))
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH)
        .unwrap();
    archive.prune(keep(1)).await.unwrap();
    let mut left: Vec<_> = folder
        .path()
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name())
        .collect();
    left.sort();
    assert_eq!(left, [".unfinished-new", &newest]);
}

#[tokio::test]
async fn a_restore_writes_over_bookkeeping_and_over_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let archive = Archive::open(&Location::Folder(folder.path().join("backups"))).unwrap();
    back_up(&archive, 1).await;
    let backup = archive.newest().await.unwrap().unwrap();
    let databases = registry_in(folder.path());
    let (_, registry) = &databases[0];
    put_record(registry, Table::new("shard"), 0).await;
    let running = put_record(registry, Table::new("store_identity"), 7).await;
    let refusal = backup
        .restore(&databases, None, folder.path())
        .await
        .unwrap_err();
    assert!(
        refusal.message.contains("another Rotorwatch process"),
        "{refusal}"
    );
    drop(running);

    assert!(!Records::exist_in(registry).unwrap());
    backup
        .restore(&databases, None, folder.path())
        .await
        .unwrap();
    assert!(Records::exist_in(registry).unwrap());
    put_record(registry, GENERATION, 2).await;
    let refusal = backup
        .restore(&databases, None, folder.path())
        .await
        .unwrap_err();
    assert!(refusal.message.contains("not empty"), "{refusal}");
    assert_eq!(generation_in(registry).await, Some(2));
}
