//! Transfers that take longer than the idle timeout.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use futures::future::try_join_all;
use object_store::path::Path;
use rotorwatch_domain::Code;

use super::{
    bytes_under,
    link::Link,
    pattern,
    servers::{Server, s3_objects},
};
use crate::{Objects, Spool, spool::Destination};

const MIB: usize = 1 << 20;

/// An S3 store that is reached over a slow link, with an idle timeout of two seconds.
struct SlowStore {
    objects: Objects,
    link: Arc<Link>,
    server: Server,
}

impl SlowStore {
    async fn start(bytes_per_second: usize) -> Self {
        let server = Server::s3().await;
        let link = Link::to(server.address, bytes_per_second as u64).await;
        let objects = s3_objects(
            "s3://bucket/plant",
            &[("AWS_ENDPOINT", &link.url), ("AWS_TIMEOUT", "2s")],
        );
        Self {
            objects,
            link,
            server,
        }
    }
}

async fn wait_until(condition: impl Fn() -> bool) {
    let waiting = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting)
        .await
        .unwrap();
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn transfers_that_share_a_slow_link_all_finish() {
    let SlowStore { objects, .. } = &SlowStore::start(3 * MIB).await;
    let contents = [pattern(6 * MIB), pattern(3 * MIB), pattern(3 * MIB + 1)];
    let paths = ["a", "b", "c"].map(Path::from);
    let uploads = paths
        .iter()
        .zip(&contents)
        .map(|(path, bytes)| objects.put(path, bytes.clone()));
    try_join_all(uploads).await.unwrap();

    let ranges = [1..10, 20..3 * MIB as u64];
    let wholes = try_join_all(paths[..2].iter().map(|path| objects.get(path)));
    let (wholes, parts) = tokio::try_join!(wholes, objects.get_ranges(&paths[2], &ranges)).unwrap();
    assert!(wholes == contents[..2]);
    assert!(parts == [contents[2].slice(1..10), contents[2].slice(20..3 * MIB)]);
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_download_goes_on_after_each_broken_connection() {
    let SlowStore { objects, link, .. } = &SlowStore::start(100 * MIB).await;
    let path = Path::from("a");
    objects.put(&path, pattern(2 * MIB)).await.unwrap();
    link.cut_after_bytes.store(100_000, SeqCst);
    assert!(objects.get(&path).await.unwrap() == pattern(2 * MIB));
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_store_that_hangs_in_the_middle_of_transfers_fails_them() {
    let SlowStore { objects, link, .. } = &SlowStore::start(4 * MIB).await;
    let stored = Path::from("stored");
    let new = Path::from("new");
    objects.put(&stored, pattern(2 * MIB)).await.unwrap();
    let hang = async {
        wait_until(|| link.carried_bytes.load(SeqCst) > 3 * MIB as u64).await;
        link.is_hung.store(true, SeqCst);
    };
    let transfers = async {
        tokio::join!(
            objects.put(&new, pattern(6 * MIB)),
            objects.get(&stored),
            hang
        )
    };
    // If the hang went unnoticed, the upload would wait for over an hour.
    let (upload, download, ()) = tokio::time::timeout(Duration::from_secs(60), transfers)
        .await
        .unwrap();
    assert_eq!(upload.unwrap_err().code, Code::Unavailable);
    assert_eq!(download.map(drop).unwrap_err().code, Code::Unavailable);
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn an_upload_that_fails_or_is_dropped_leaves_no_parts() {
    let SlowStore {
        objects,
        link,
        server,
    } = &SlowStore::start(20 * MIB).await;
    let path = Path::from("a");
    let stored_bytes = || bytes_under(server.folder.path());
    tokio::select! {
        _ = objects.put(&path, pattern(30 * MIB)) => panic!("the upload has ended"),
        () = wait_until(|| stored_bytes() > 6 * MIB as u64) => {}
    }
    wait_until(|| stored_bytes() < MIB as u64).await;

    let cut = async {
        wait_until(|| stored_bytes() > 6 * MIB as u64).await;
        link.cut_after_bytes.store(100_000, SeqCst);
    };
    let (upload, ()) = tokio::join!(objects.put(&path, pattern(30 * MIB)), cut);
    upload.unwrap_err();
    wait_until(|| stored_bytes() < MIB as u64).await;
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn rows_wait_in_the_spool_for_a_slow_link_and_get_there_later() {
    let SlowStore { objects, .. } = &SlowStore::start(MIB / 2).await;
    let folder = tempfile::tempdir().unwrap();
    let spool = Spool::open(folder.path(), 100 * MIB as u64).await.unwrap();
    let put = async |path: &str, bytes: usize| {
        spool
            .put(objects, &path.into(), pattern(bytes))
            .await
            .unwrap()
    };
    assert_eq!(put("north/large", 2 * MIB).await, Destination::Spool);
    assert_eq!(put("south/small", 10).await, Destination::Spool);

    spool.drain(objects, &"north".into()).await.unwrap();
    assert_eq!(
        put("south/next", 10).await,
        Destination::Spool,
        "a backlog is left"
    );

    spool.drain(objects, &"south".into()).await.unwrap();
    assert_eq!(spool.bytes(), 0);
    assert_eq!(
        objects.list(&"north".into()).await.unwrap(),
        [(Path::from("north/large"), 2 * MIB as u64)]
    );
    assert_eq!(put("south/last", 10).await, Destination::Store);
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn rows_that_would_never_fit_the_spool_wait_for_the_link() {
    let SlowStore { objects, .. } = &SlowStore::start(MIB / 2).await;
    let folder = tempfile::tempdir().unwrap();
    let spool = Spool::open(folder.path(), MIB as u64).await.unwrap();
    let destination = spool.put(objects, &"large".into(), pattern(2 * MIB)).await;
    assert_eq!(destination.unwrap(), Destination::Store);
}
