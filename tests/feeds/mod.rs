//! `rotorwatch feed`.

mod broker;
mod files;
mod formats;
mod kills;
mod mqtt;
mod status;

use std::{
    collections::BTreeMap,
    fs::File,
    io::Write,
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use futures::TryStreamExt;
use rotorwatch_domain::{Period, Result, Span, Timestamp, feed::Feed};
use rotorwatch_rpc::{Detector, Selection};

use crate::{binary::*, farm::*, production::wait_until};

const POWER: &str = "Active power";

/// A farm's values, by turbine, signal and time.
type Values = BTreeMap<(String, String, Timestamp), f32>;

fn minute(number: i64) -> Timestamp {
    day(0) + Span::seconds(60 * number)
}

/// Each entry is a turbine, a signal, the minute at which the row starts, and the value.
fn values(entries: &[(&str, &str, i64, f32)]) -> Values {
    let mut values = Values::new();
    for &(turbine, signal, start, value) in entries {
        let key = (turbine.to_owned(), signal.to_owned(), minute(start));
        values.insert(key, value);
    }
    values
}

/// The command for a feed with short polling and settling times. Its log is `feed.log`.
fn feed_command(folder: &Path, server_url: &str, arguments: &str) -> Command {
    let mut command = rotorwatch(folder, &format!("feed {arguments} --server {server_url}"));
    command
        .env("ROTORWATCH_POLL", "100ms")
        .env("ROTORWATCH_SETTLE", "100ms");
    command.stderr(open_to_append(&folder.join("feed.log")));
    command
}

fn start_feed(folder: &Path, server: &Server, arguments: &str) -> ChildProcess {
    ChildProcess::start(&mut feed_command(folder, &server.url, arguments))
}

fn open_to_append(path: &Path) -> File {
    File::options()
        .create(true)
        .append(true)
        .open(path)
        .unwrap()
}

/// Appends to a file, and creates it and its folder if they are missing.
fn append(path: &Path, bytes: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    open_to_append(path).write_all(bytes.as_ref()).unwrap();
}

/// All the values that the detector has stored for a farm. Panics if it returns one twice.
async fn stored(detector: &Detector, farm: &str) -> Result<Values> {
    let everything = Selection::of(&farm.parse()?, Period::ALWAYS);
    let mut pieces = std::pin::pin!(detector.rows(&everything).await?);
    let mut values = Values::new();
    while let Some((turbine, rows)) = pieces.try_next().await? {
        for (signal, column) in rows.columns() {
            for (&time, &value) in rows.times().iter().zip(column) {
                if value.is_nan() {
                    continue;
                }
                let earlier = values.insert((turbine.to_string(), signal.to_string(), time), value);
                assert_eq!(earlier, None, "{turbine} has {signal} twice at {time}");
            }
        }
    }
    Ok(values)
}

/// Waits until the farm has these values and no others.
async fn await_stored(detector: &Detector, farm: &str, expected: &Values) {
    let started = Instant::now();
    loop {
        let actual = stored(detector, farm).await.unwrap_or_default();
        if actual == *expected {
            return;
        }

        let mut keys = expected.keys().chain(actual.keys());
        let key = keys
            .find(|key| actual.get(key) != expected.get(key))
            .unwrap();
        let difference = format!(
            "{farm}: {key:?} is {:?}, not {:?}",
            actual.get(key),
            expected.get(key)
        );
        assert!(started.elapsed() < TIMEOUT, "{difference}");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

/// Waits until the server's only feed meets `condition`, and returns that feed.
async fn await_report(server: &Server, what: &str, condition: impl Fn(&Feed) -> bool) -> Feed {
    let feed = async || server.registry().feeds(None).await.unwrap().pop();
    wait_until(what, async || feed().await.as_ref().is_some_and(&condition)).await;
    feed().await.unwrap()
}

fn has_trouble(feed: &Feed, words: &str) -> bool {
    feed.trouble
        .as_ref()
        .is_some_and(|trouble| trouble.contains(words))
}

#[track_caller]
fn assert_trouble(feed: &Feed, words: &str) {
    assert!(has_trouble(feed, words), "{words}: {:?}", feed.trouble);
}

fn has_note(feed: &Feed, words: &str) -> bool {
    feed.report.notes.iter().any(|note| note.contains(words))
}
