//! The services as they run in production: in separate processes, secured, on S3 and NATS, and
//! under faults.

mod access;
mod backups;
mod chart;
pub(crate) mod cluster;
mod disks;
mod faults;
mod nats_refusals;
pub(crate) mod outside;
mod prometheus;
mod protocols;
mod recovery;
mod retention;
mod rotation;
pub(crate) mod security;
mod shards;
mod sizes;
mod suite;

use std::time::{Duration, Instant};

use rotorwatch_domain::{Frame, Period, Result, TurbineId};

use crate::{binary::TIMEOUT, farm::ROWS};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Polls until `condition` holds. Panics after [`PATIENCE`], with `what` in the message.
pub(crate) async fn wait_until(what: &str, condition: impl AsyncFn() -> bool) {
    let start = Instant::now();
    while !condition().await {
        assert!(start.elapsed() < TIMEOUT, "timed out waiting until {what}");
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

pub(crate) async fn sleep_ms(milliseconds: u64) {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
}

/// The number in an environment variable, or `default` if the variable is not set.
pub(crate) fn number_from_env(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// Retries a call while its error is retryable, as a client should. Panics on any other error, or
/// after [`PATIENCE`].
async fn with_retries<T>(call: impl AsyncFn() -> Result<T>) -> T {
    let start = Instant::now();
    loop {
        match call().await {
            Err(error) if error.is_retryable() && start.elapsed() < TIMEOUT => {
                tokio::time::sleep(POLL_INTERVAL).await
            }
            answer => return answer.unwrap(),
        }
    }
}

/// The simulated farm's rows of this period, as the stream that `ingest` takes.
fn row_stream(period: Period) -> impl futures::Stream<Item = (TurbineId, Frame)> + Send {
    let turbines: Vec<_> = ROWS
        .iter()
        .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
        .collect();
    futures::stream::iter(turbines)
}

/// The value of a process's metric, or 0 if it is absent. `name` includes any labels, but not the
/// prefix `rotorwatch_`.
pub(crate) async fn metric(address: &str, name: &str) -> f64 {
    let (_, text) = crate::binary::get(&format!("http://{address}/metrics")).await;
    let prefix = format!("rotorwatch_{name} ");
    text.lines()
        .find_map(|line| line.strip_prefix(&prefix))
        .map_or(0.0, |value| value.parse().unwrap())
}
