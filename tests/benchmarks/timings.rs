//! Collects the durations of calls, and prints their quantiles.

use std::time::{Duration, Instant};

#[derive(Default)]
pub(crate) struct Timings(Vec<Duration>);

impl Timings {
    pub(crate) fn push(&mut self, duration: Duration) {
        self.0.push(duration);
    }

    pub(crate) async fn time<T>(&mut self, call: impl Future<Output = T>) -> T {
        let start = Instant::now();
        let result = call.await;
        self.push(start.elapsed());
        result
    }

    /// A quantile of the durations, by nearest rank. NaN if there are none.
    fn milliseconds(&mut self, quantile: f64) -> f64 {
        self.0.sort_unstable();
        let rank = (quantile * self.0.len() as f64).ceil() as usize;
        self.0
            .get(rank.max(1) - 1)
            .map_or(f64::NAN, |time| 1e3 * time.as_secs_f64())
    }

    pub(crate) fn report(mut self, name: &str) {
        println!(
            "{name:44} {:6} calls   median {:7.2} ms   99% {:7.2} ms",
            self.0.len(),
            self.milliseconds(0.5),
            self.milliseconds(0.99)
        );
    }
}
