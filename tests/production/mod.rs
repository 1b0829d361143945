//! The services as a portfolio runs them: apart, secured, on S3 and NATS, and under faults.

mod access;
mod backups;
mod chart;
pub(crate) mod cluster;
mod disks;
mod doors;
mod faults;
mod nats_refusals;
pub(crate) mod outside;
mod prometheus;
mod recovery;
mod retention;
mod rotation;
pub(crate) mod security;
mod shards;
mod sizes;
mod suite;

use std::time::{Duration, Instant};

use rotorwatch_domain::{Frame, Period, Result, TurbineId};

use crate::{binary::PATIENCE, farm::ROWS};

/// Asks until the answer is yes.
pub(crate) async fn until(what: &str, is_so: impl AsyncFn() -> bool) {
    let start = Instant::now();
    while !is_so().await {
        assert!(
            start.elapsed() < PATIENCE,
            "it never came about that {what}"
        );
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

pub(crate) async fn pause(milliseconds: u64) {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
}

/// A number from the environment, which makes a fault run longer or different.
pub(crate) fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap())
}

/// Calls again, as a sender should, while the answer is that something is away.
async fn insist<T>(call: impl AsyncFn() -> Result<T>) -> T {
    let start = Instant::now();
    loop {
        match call().await {
            Err(error) if error.is_passing() && start.elapsed() < PATIENCE => {
                tokio::time::sleep(Duration::from_millis(50)).await
            }
            answer => return answer.unwrap(),
        }
    }
}

fn rows(period: Period) -> impl futures::Stream<Item = (TurbineId, Frame)> + Send {
    futures::stream::iter(Vec::from_iter(
        ROWS.iter()
            .map(|(turbine, rows)| (turbine.clone(), rows.during(period))),
    ))
}

/// The value of one line of a process's metrics.
pub(crate) async fn metric(address: &str, name: &str) -> f64 {
    let (_, text) = crate::binary::get(&format!("http://{address}/metrics")).await;
    text.lines()
        .find_map(|line| line.strip_prefix(&format!("rotorwatch_{name} ")))
        .map_or(0.0, |value| value.parse().unwrap())
}
