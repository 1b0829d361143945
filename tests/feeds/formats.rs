//! The state that a feed of any release has stored opens, whole, in every later one.
//!
//! Each zip file in `fixtures` holds the states of two feeds, and is never changed. When the format changes, add the
//! `fixture.zip` that the second test leaves in `target/tmp/feed-new-format`.

use std::fs;

use super::{broker::*, files::*, mqtt::*, *};
use crate::{production::outside::free_address, release::formats::zip_folder};

const FOLDER_FEED: &str = "exports --farm south --name folder --once";

async fn assert_opens(fixture: &Path, name: &str) {
    let folder = folder(name);
    zip::ZipArchive::new(File::open(fixture).unwrap())
        .unwrap()
        .extract(&folder)
        .unwrap();
    let server = Server::start(&folder, "all", "--data-dir state");
    server
        .registry()
        .put_farm(&"south".parse().unwrap(), Vec::new(), None)
        .await
        .unwrap();

    // The first ten minutes are known as sent, and the samples of the second ten are joined by the rest.
    append(&folder.join("exports/later.csv"), ramp(14..20));
    feed_command(&folder, &server.url, FOLDER_FEED).succeeds();
    assert_eq!(
        stored(&server.detector(), "south").await.unwrap(),
        powers(&[(10, 1450.0)])
    );

    // The samples that waited for a server are sent, though the broker is gone.
    let without_broker = feed_command(
        &folder,
        &server.url,
        &(tag_feed(&free_address()) + " --once"),
    )
    .status();
    assert!(!without_broker.unwrap().success());
    assert_eq!(
        stored(&server.detector(), "north").await.unwrap(),
        powers(&[(0, 150.0)])
    );
}

#[tokio::test]
async fn what_each_release_stored_opens_whole() {
    let fixtures = files_in(&Path::new(ROOT).join("tests/feeds/fixtures"));
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        assert_opens(&fixture, "feed-old-format").await;
    }
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn what_this_release_stores_opens_whole() {
    let folder = folder("feed-new-format");
    let kept = folder.join("kept");
    let server = Server::start(&folder, "all", "");
    append(&kept.join("exports/earlier.csv"), ramp(0..14));
    feed_command(&kept, &server.url, FOLDER_FEED).succeeds();

    let broker = start_broker(&folder, "").await;
    let no_server = format!("http://{}", free_address());
    let mut feed = Running::start(&mut feed_command(
        &kept,
        &no_server,
        &tag_feed(&broker.address),
    ));
    await_subscription(&kept).await;
    let bad_message = ("north/T01/state".to_owned(), "running".to_owned());
    let messages = [
        tag_message("T01", POWER, 0.0, 100.0),
        tag_message("T01", POWER, 1.0, 200.0),
        bad_message,
    ];
    publish(&broker.address, &messages).await;
    let log = || fs::read_to_string(kept.join("feed.log")).unwrap();
    until("the last message has come", async || {
        log().contains("a message is set aside")
    })
    .await;
    assert!(feed.terminate());

    fs::remove_file(kept.join("feed.log")).unwrap();
    let fixture = folder.join("fixture.zip");
    zip_folder(&kept, &fixture);
    assert_opens(&fixture, "feed-new-format-opened").await;
}
