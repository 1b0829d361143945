//! Every release can open the state that a feed of an earlier release stored, and loses none of it.
//!
//! Each zip file in `fixtures` holds the states of two feeds, and is never changed. When the format
//! changes, add the `fixture.zip` that the second test leaves in `target/tmp/feed-new-format`.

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

    // The state records that minutes 0 to 9 were sent, and holds the samples of minutes 10 to 13.
    // The new file completes their row.
    append(&folder.join("exports/later.csv"), ramp(14..20));
    feed_command(&folder, &server.url, FOLDER_FEED).succeeds();
    assert_eq!(
        stored(&server.detector(), "south").await.unwrap(),
        powers(&[(10, 1450.0)])
    );

    // The samples that waited for a server are sent, though the broker is gone.
    let arguments = tag_feed(&free_address()) + " --once";
    let status = feed_command(&folder, &server.url, &arguments).status();
    assert!(!status.unwrap().success());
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
    let feed_folder = folder.join("kept");
    let server = Server::start(&folder, "all", "");
    append(&feed_folder.join("exports/earlier.csv"), ramp(0..14));
    feed_command(&feed_folder, &server.url, FOLDER_FEED).succeeds();

    // The broker's feed has no server to send to, so its samples stay in its state.
    let broker = start_broker(&folder, "").await;
    let absent_server = format!("http://{}", free_address());
    let mut command = feed_command(&feed_folder, &absent_server, &tag_feed(&broker.address));
    let mut feed = ChildProcess::start(&mut command);
    await_subscription(&feed_folder).await;
    let bad_message = ("north/T01/state".to_owned(), "running".to_owned());
    let messages = [
        tag_message("T01", POWER, 0.0, 100.0),
        tag_message("T01", POWER, 1.0, 200.0),
        bad_message,
    ];
    publish(&broker.address, &messages).await;
    let log = || fs::read_to_string(feed_folder.join("feed.log")).unwrap();
    wait_until("the last message has come", async || {
        log().contains("a message is set aside")
    })
    .await;
    assert!(feed.terminate());

    fs::remove_file(feed_folder.join("feed.log")).unwrap();
    let fixture = folder.join("fixture.zip");
    zip_folder(&feed_folder, &fixture);
    assert_opens(&fixture, "feed-new-format-opened").await;
}
