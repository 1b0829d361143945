//! Feeds from a folder and from a bucket.

use std::{fs, ops::Range};

use rotorwatch_domain::Period;

use super::*;
use crate::{http::client::gzip, production::outside::Process};

pub(super) const HEADER: &str = "Turbine,Time,Active power\n";

/// The rows of turbine T01 for these minutes and powers.
pub(super) fn lines(rows: &[(i64, f32)]) -> String {
    rows.iter()
        .map(|(start, power)| format!("T01,{},{power}\n", minute(*start)))
        .collect()
}

pub(super) fn export(rows: &[(i64, f32)]) -> String {
    format!("{HEADER}{}", lines(rows))
}

/// An export with one sample a minute, whose power is 100 times the minute's number. The mean of
/// ten minutes is therefore 450 more than their first sample.
pub(super) fn ramp(minutes: Range<i64>) -> String {
    let samples: Vec<_> = minutes.map(|start| (start, 100.0 * start as f32)).collect();
    export(&samples)
}

/// The values that a farm stores for turbine T01, given these minutes and powers.
pub(super) fn powers(rows: &[(i64, f32)]) -> Values {
    let entries: Vec<_> = rows
        .iter()
        .map(|&(start, power)| ("T01", POWER, start, power))
        .collect();
    values(&entries)
}

#[tokio::test]
async fn exports_that_come_one_by_one_give_the_farm_that_import_gives() {
    let folder = folder("feed-like-import");
    let server = Server::start(&folder, "all", "");
    let exports = folder.join("exports");
    append(
        &exports.join("log.csv"),
        "Turbine,Component,Time,Remarks\nWT01,Gearbox,2024-07-02,Damaged\n",
    );
    let mut feed = start_feed(&folder, &server, "exports --farm fed");

    // The first export covers ten minutes, which is too little to show what its columns mean.
    let boundaries = [day(0), minute(10), day(1), day(2), day(6)];
    for (number, pair) in boundaries.windows(2).enumerate() {
        let period = Period::new(pair[0], pair[1]);
        write_rows(&exports.join(format!("{number}.csv")), period);
        let is_sent = |feed: &Feed| feed.report.last_row == Some(period.until - Span::ROW);
        await_report(&server, "the export is sent", is_sent).await;
    }

    server
        .command(&folder, "import exports --farm imported")
        .succeeds();
    let imported = stored(&server.detector(), "imported").await.unwrap();
    await_stored(&server.detector(), "fed", &imported).await;
    let signals = |farm: &str| {
        server
            .command(&folder, &format!("signals list --farm {farm}"))
            .json()
    };
    assert_eq!(signals("fed"), signals("imported"));
    let events = async |farm: &str| {
        server
            .registry()
            .events(&farm.parse().unwrap(), Period::ALWAYS)
            .await
    };
    assert_eq!(events("fed").await.unwrap().len(), 1);
    assert_eq!(events("fed").await, events("imported").await);
    assert!(feed.terminate());

    // No row is sent twice, also if a file is written again.
    write_rows(&exports.join("3.csv"), Period::new(day(2), day(6)));
    feed_command(&folder, &server.url, "exports --farm fed --once").succeeds();
    let row_count: usize = ROWS
        .iter()
        .map(|(_, rows)| rows.during(Period::new(day(0), day(6))).len())
        .sum();
    assert_eq!(
        server.command(&folder, "feeds list").json()[0]["rows"],
        row_count
    );
}

#[tokio::test]
async fn a_half_written_file_is_never_read_as_whole() {
    let folder = folder("feed-half-written");
    let server = Server::start(&folder, "all", "");
    let path = |name: &str| folder.join("exports").join(name);
    let text = export(&[(0, 100.0), (10, 200.0), (20, 1234.0)]);
    let (text_start, text_end) = text.split_at(text.len() - "34\n".len());
    let compressed = gzip(export(&[(100, 300.0), (110, 400.0)]).as_bytes());
    let (compressed_start, compressed_end) = compressed.split_at(compressed.len() - 6);
    let unfinished_record = |start| {
        format!(
            r#"{{"Turbine": "T01", "Time": "{}", "Active power": 50"#,
            minute(start)
        )
    };

    // Write the first part of a file in each format.
    append(&path("a.csv"), text_start);
    append(&path("b.csv.gz"), compressed_start);
    append(&path("c.csv.part"), export(&[(200, 600.0), (210, 700.0)]));
    append(
        &path("d.json"),
        format!("[{}0}}, {}", unfinished_record(300), unfinished_record(310)),
    );
    append(
        &path("e.jsonl"),
        format!("{}0}}\n{}", unfinished_record(400), unfinished_record(410)),
    );
    append(&path("f.csv"), HEADER);
    let run_once = || feed_command(&folder, &server.url, "exports --farm north --once").succeeds();
    run_once();
    let mut expected = vec![(0, 100.0), (10, 200.0), (400, 500.0)];
    assert_eq!(
        stored(&server.detector(), "north").await.unwrap(),
        powers(&expected)
    );

    // Finish the files.
    append(&path("a.csv"), text_end);
    append(&path("b.csv.gz"), compressed_end);
    fs::rename(path("c.csv.part"), path("c.csv")).unwrap();
    append(&path("d.json"), "1}]");
    append(&path("e.jsonl"), "2}\n");
    run_once();
    expected.extend([
        (20, 1234.0),
        (100, 300.0),
        (110, 400.0),
        (200, 600.0),
        (210, 700.0),
    ]);
    expected.extend([(300, 500.0), (310, 501.0), (410, 502.0)]);
    assert_eq!(
        stored(&server.detector(), "north").await.unwrap(),
        powers(&expected)
    );
    let feed = server.registry().feeds(None).await.unwrap().remove(0);
    assert!(
        feed.trouble.is_none() && has_note(&feed, "f.csv: it has no rows so far"),
        "{feed:?}"
    );
}

#[tokio::test]
async fn a_last_line_without_a_break_is_sent_once_its_file_has_stopped_changing() {
    let folder = folder("feed-last-line");
    let server = Server::start(&folder, "all", "");
    append(
        &folder.join("exports/full.csv"),
        export(&[(0, 100.0), (10, 200.0)]).trim_end(),
    );
    append(
        &folder.join("exports/cut.csv"),
        export(&[(20, 300.0), (30, 400.0)]) + "T01,2024-07",
    );

    let _feed = start_feed(&folder, &server, "exports --farm north --last-line 2s");

    let expected = powers(&[(0, 100.0), (10, 200.0), (20, 300.0), (30, 400.0)]);
    await_stored(&server.detector(), "north", &expected).await;
    let feed = await_report(&server, "a file is set aside", |feed| {
        feed.report.files_set_aside == 1
    })
    .await;
    assert_trouble(&feed, "cut.csv: it ends in the middle of a line");
}

#[tokio::test]
async fn ten_minutes_whose_samples_lie_in_several_files_are_averaged_whole() {
    let folder = folder("feed-edges");
    let server = Server::start(&folder, "all", "");

    let pieces = [0..4, 4..17, 17..18, 18..19, 19..30];
    for (number, minutes) in pieces.into_iter().enumerate() {
        append(&folder.join(format!("exports/{number}.csv")), ramp(minutes));
        feed_command(&folder, &server.url, "exports --farm north --once").succeeds();
    }

    let expected = powers(&[(0, 450.0), (10, 1450.0), (20, 2450.0)]);
    assert_eq!(stored(&server.detector(), "north").await.unwrap(), expected);
}

#[tokio::test]
async fn a_file_that_grows_after_its_first_samples_have_expired_keeps_their_whole_average() {
    let folder = folder("feed-expired-edge");
    let server = Server::start(&folder, "all", "");
    let changes = [
        ("a.csv", ramp(0..5)),
        ("b.csv", ramp(5..20)),
        ("b.csv", ramp(20..30).replace(HEADER, "")),
    ];

    for (name, text) in changes {
        append(&folder.join("exports").join(name), text);
        let arguments = "exports --farm north --once --keep-samples 0s";
        feed_command(&folder, &server.url, arguments).succeeds();
    }

    let expected = powers(&[(0, 450.0), (10, 1450.0), (20, 2450.0)]);
    assert_eq!(stored(&server.detector(), "north").await.unwrap(), expected);
}

#[tokio::test]
async fn a_later_export_corrects_an_earlier_one_and_stays_when_that_grows_or_is_rotated() {
    let folder = folder("feed-correction");
    let server = Server::start(&folder, "all", "");
    let changes = [
        ("day.csv", export(&[(0, 100.0), (10, 999.0)])),
        ("corrected.csv", export(&[(0, 100.0), (10, 200.0)])),
        ("day.csv", lines(&[(20, 300.0)])),
    ];

    for (name, text) in changes {
        append(&folder.join("exports").join(name), text);
        feed_command(&folder, &server.url, "exports --farm north --once").succeeds();
    }
    fs::rename(
        folder.join("exports/day.csv"),
        folder.join("exports/day.csv.1"),
    )
    .unwrap();
    feed_command(&folder, &server.url, "exports --farm north --once").succeeds();

    let expected = powers(&[(0, 100.0), (10, 200.0), (20, 300.0)]);
    assert_eq!(stored(&server.detector(), "north").await.unwrap(), expected);
}

#[tokio::test]
async fn neither_a_met_mast_nor_a_files_name_makes_a_further_turbine() {
    let folder = folder("feed-turbine-names");
    let server = Server::start(&folder, "all", "");
    let without_turbine =
        |rows: &[(i64, f32)]| export(rows).replace("Turbine,", "").replace("T01,", "");
    let mast = without_turbine(&[(0, 8.0), (10, 9.0)]).replace(POWER, "Wind speed");
    append(&folder.join("exports/a-metmast.csv"), mast);
    append(
        &folder.join("exports/T_01.csv"),
        without_turbine(&[(0, 100.0), (10, 200.0)]),
    );
    append(
        &folder.join("exports/z.csv"),
        export(&[(20, 300.0), (30, 400.0)]),
    );

    feed_command(&folder, &server.url, "exports --farm north --once").succeeds();

    let expected = powers(&[(0, 100.0), (10, 200.0), (20, 300.0), (30, 400.0)]);
    assert_eq!(stored(&server.detector(), "north").await.unwrap(), expected);
}

#[tokio::test]
async fn the_flags_and_the_mapping_of_import_apply() {
    let folder = folder("feed-mapping");
    let server = Server::start(&folder, "all", "");
    append(
        &folder.join("exports/a.csv"),
        "wann;x1\n01.07.2024 02:10;1,5\n01.07.2024 02:20;2,5\n",
    );
    append(
        &folder.join("mapping.toml"),
        "time = 'wann'\n[signals]\nx1 = { role = 'power', unit = 'MW' }\n",
    );

    let arguments = "exports --farm north --once --mapping mapping.toml \
        --timezone Europe/Berlin --date-format day-first --stamped end --turbine A";
    feed_command(&folder, &server.url, arguments).succeeds();

    let expected = values(&[("A", "x1", 0, 1.5), ("A", "x1", 10, 2.5)]);
    assert_eq!(stored(&server.detector(), "north").await.unwrap(), expected);
    let farms = server.registry().farms().await.unwrap();
    let signal = &farms[0].signals[0];
    assert!(
        signal.is(rotorwatch_domain::Role::Power) && signal.unit.as_str() == "MW",
        "{signal:?}"
    );
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_bucket_is_followed_through_an_outage() {
    let folder = folder("feed-bucket");
    let server = Server::start(&folder, "all", "");
    let mut s3 = Process::s3(&folder).await;
    let object = |key: &str| folder.join("s3/bucket").join(key);
    append(
        &object("exports/2024/week 1.csv"),
        export(&[(0, 100.0), (10, 200.0)]),
    );
    append(
        &object("elsewhere/a.csv"),
        export(&[(90, 100.0), (100, 200.0)]),
    );

    let mut command = feed_command(&folder, &server.url, "s3://bucket/exports --farm north");
    let _feed = ChildProcess::start(command.envs(s3.aws_settings()));
    let expected = powers(&[(0, 100.0), (10, 200.0)]);
    await_stored(&server.detector(), "north", &expected).await;

    s3.kill();
    let feed = await_report(&server, "the outage is reported", |feed| {
        feed.trouble.is_some()
    })
    .await;
    assert_trouble(&feed, "the source cannot be listed");

    append(&object("exports/2024/week 1.csv"), lines(&[(20, 300.0)]));
    s3.restart().await;
    let expected = powers(&[(0, 100.0), (10, 200.0), (20, 300.0)]);
    await_stored(&server.detector(), "north", &expected).await;
    await_report(&server, "the feed is well again", |feed| {
        feed.trouble.is_none()
    })
    .await;
}
