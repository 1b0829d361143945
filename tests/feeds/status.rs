//! What the farm's status says of a feed, and what a feed refuses.

use std::fs;

use super::{files::*, *};

#[tokio::test]
async fn a_bad_file_is_set_aside_with_its_reason_until_it_is_mended() {
    let folder = folder("feed-bad-file");
    let server = Server::start(&folder, "all", "");
    let bad_file = folder.join("exports/<b>.csv");
    append(
        &bad_file,
        format!("{HEADER}T01,13/07/2024 00:00,1\nT01,07/14/2024 00:00,2\n"),
    );
    append(
        &folder.join("exports/good.csv"),
        export(&[(0, 100.0), (10, 200.0)]),
    );

    let _feed = start_feed(&folder, &server, "exports --farm north --name nightly");
    let expected = powers(&[(0, 100.0), (10, 200.0)]);
    await_stored(&server.detector(), "north", &expected).await;
    let feed = await_report(&server, "the file is set aside", |feed| {
        feed.trouble.is_some()
    })
    .await;
    let reason = &feed.report.set_aside[0].reason;
    assert!(
        reason.starts_with("line 3") && !reason.contains("staging"),
        "{reason}"
    );

    // The command line and the console both give the reason.
    let output = server.command(&folder, "feeds list").succeeds();
    assert!(output.contains(reason), "{output}");
    let status = server.command(&folder, "status").output().unwrap().stdout;
    let status = String::from_utf8(status).unwrap();
    assert!(status.contains("feed nightly has set aside 1 file (<b>.csv: line 3"));
    let console = server.console();
    for page in ["/", "/farm?farm=north"] {
        let (_, html) = get(&format!("{console}{page}")).await;
        assert!(
            html.contains("feed nightly has set aside 1 file (&lt;b&gt;.csv"),
            "{page}"
        );
    }

    fs::write(&bad_file, export(&[(20, 300.0), (30, 400.0)])).unwrap();
    await_report(&server, "all is sent", |feed| {
        feed.trouble.is_none() && feed.report.rows == 4
    })
    .await;
}

#[tokio::test]
async fn a_feed_that_has_lost_its_source_or_has_died_needs_attention() {
    let folder = folder("feed-silent");
    let server = Server::start(&folder, "all", "");
    let mut feed = start_feed(
        &folder,
        &server,
        "exports --farm north --name nightly --silent-after 3s",
    );

    let cannot_list = |feed: &Feed| has_trouble(feed, "the source cannot be listed");
    await_report(&server, "the missing folder is reported", cannot_list).await;
    fs::create_dir(folder.join("exports")).unwrap();
    await_report(&server, "the feed is well", |feed| feed.trouble.is_none()).await;

    feed.kill();
    let is_silent = |feed: &Feed| has_trouble(feed, "has not reported since");
    await_report(&server, "the silence is reported", is_silent).await;

    let failing_feeds = async || {
        let mut statuses = server.registry().farm_statuses(None).await.unwrap();
        statuses.remove(0).failing_feeds
    };
    assert_eq!(failing_feeds().await.len(), 1);
    server.command(&folder, "feeds delete nightly").succeeds();
    assert_eq!(failing_feeds().await, []);
}

#[tokio::test]
async fn a_feed_does_not_bring_a_deleted_farm_back() {
    let folder = folder("feed-deleted-farm");
    let server = Server::start(&folder, "all", "");
    append(
        &folder.join("exports/a.csv"),
        export(&[(0, 100.0), (10, 200.0)]),
    );
    let line = "feed exports --farm north --once --settle 0s --log error";
    let run_once = || server.command(&folder, line);
    run_once().succeeds();

    server.command(&folder, "farms delete north").succeeds();

    let error = run_once().fails();
    assert!(
        error.contains("farm north is no longer on the server"),
        "{error}"
    );
    assert_eq!(server.registry().farms().await.unwrap(), []);
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused_at_once() {
    let folder = folder("feed-refused");
    let server = Server::start(&folder, "all", "");
    append(
        &folder.join("exports/a.csv"),
        export(&[(0, 100.0), (10, 200.0)]),
    );
    let _running = start_feed(&folder, &server, "exports --farm north");
    await_report(&server, "the first feed runs", |_| true).await;

    let cases = [
        ("exports", "the state of feed exports-"),
        ("exports/a.csv", "it is a file"),
        (".", "would lie inside the source"),
        ("ftp://user:hush@127.0.0.1", "write a folder, or a URL"),
        ("exports --topic a/b", "--topic is for a broker"),
        ("exports --mapping absent.toml", "absent.toml"),
    ];
    for (arguments, cause) in cases {
        let line = format!("feed {arguments} --farm north --log error");
        let error = server.command(&folder, &line).fails();
        assert!(
            error.contains(cause) && !error.contains("hush"),
            "{arguments}: {error}"
        );
    }
}
