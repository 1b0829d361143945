//! Prometheus metrics.
//!
//! Unless an administrator asks for it, no label holds a name that a user chose. That keeps the
//! number of series small, and reveals nothing about any farm.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, atomic::AtomicU64},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::{Metric, Registry},
};
use rotorwatch_domain::{Error, Result};

/// The longest that a scrape waits for the value of a gauge.
const READ_TIMEOUT: Duration = Duration::from_secs(2);

/// Reads the current values of one or more gauges, and sets them.
type Refresh = Box<dyn Fn() -> BoxFuture<'static, ()> + Send + Sync>;

/// The metrics of one process. Its clones share them.
#[derive(Clone)]
pub struct Metrics {
    registry: Arc<Mutex<Registry>>,
    refreshes: Arc<Mutex<Vec<Refresh>>>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            registry: Arc::new(Mutex::new(Registry::with_prefix("rotorwatch"))),
            refreshes: Arc::default(),
        }
    }
}

/// A counter with one label.
#[derive(Clone)]
pub struct LabelledCounter {
    label: &'static str,
    counters: Family<[(&'static str, &'static str); 1], Counter>,
}

impl LabelledCounter {
    /// Adds `count` to the series whose label has this value.
    pub fn add(&self, value: &'static str, count: u64) {
        self.counters
            .get_or_create(&[(self.label, value)])
            .inc_by(count);
    }
}

type FloatGauge = Gauge<f64, AtomicU64>;
type Labels = Vec<(&'static str, String)>;

/// The value of one series at a scrape.
pub struct GaugeReading {
    /// The name of the gauge.
    pub gauge: &'static str,
    pub labels: Labels,
    pub value: f64,
}

/// Gauges that are set together, by their names.
struct GaugeSet {
    plain: HashMap<&'static str, FloatGauge>,
    labelled: HashMap<&'static str, Family<Labels, FloatGauge>>,
}

impl GaugeSet {
    /// Replaces all the values with `readings`.
    fn set(&self, readings: Vec<GaugeReading>) {
        for gauge in self.plain.values() {
            gauge.set(f64::NAN);
        }
        for family in self.labelled.values() {
            family.clear();
        }

        for reading in readings {
            if let Some(gauge) = self.plain.get(reading.gauge) {
                gauge.set(reading.value);
            } else if let Some(family) = self.labelled.get(reading.gauge) {
                family.get_or_create(&reading.labels).set(reading.value);
            }
        }
    }
}

/// Locks a mutex, even if a thread has panicked while holding it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Metrics {
    pub(super) fn add<M: Metric + Clone>(&self, name: &str, help: &str, metric: M) -> M {
        lock(&self.registry).register(name, help, metric.clone());
        metric
    }

    /// Registers a counter with one label. The series of each of `values` starts at zero, so that a
    /// rate shows its first increase.
    pub fn labelled_counter(
        &self,
        name: &str,
        help: &str,
        label: &'static str,
        values: &[&'static str],
    ) -> LabelledCounter {
        let tally = LabelledCounter {
            label,
            counters: self.add(name, help, Family::default()),
        };
        for value in values {
            tally.add(value, 0);
        }
        tally
    }

    /// Registers a gauge that `read` sets at each scrape. It is NaN if the read fails.
    pub fn gauge<F>(&self, name: &str, help: &str, read: impl Fn() -> F + Send + Sync + 'static)
    where
        F: Future<Output = Result<f64>> + Send + 'static,
    {
        let gauge = self.add(name, help, FloatGauge::default());
        self.at_each_scrape(read, move |value| {
            gauge.set(value.unwrap_or(f64::NAN));
        });
    }

    /// Registers several gauges that one call of `read` sets at each scrape.
    ///
    /// `plain` and `labelled` hold each gauge's name and help text. A plain gauge without a reading
    /// is NaN. A labelled gauge has only the series that have a reading.
    pub fn gauges<F>(
        &self,
        plain: &[(&'static str, &str)],
        labelled: &[(&'static str, &str)],
        read: impl Fn() -> F + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<Vec<GaugeReading>>> + Send + 'static,
    {
        let plain = plain
            .iter()
            .map(|&(name, help)| (name, self.add(name, help, FloatGauge::default())));
        let labelled = labelled
            .iter()
            .map(|&(name, help)| (name, self.add(name, help, Family::default())));
        let gauges = GaugeSet {
            plain: plain.collect(),
            labelled: labelled.collect(),
        };
        let registry = self.registry.clone();
        self.at_each_scrape(read, move |readings| {
            // Another scrape must not see the gauges half set.
            let _registry_lock = lock(&registry);
            gauges.set(readings.unwrap_or_default());
        });
    }

    /// Calls `read` before each scrape, and passes its result to `set`: `None` if it failed or took
    /// too long.
    fn at_each_scrape<T, F>(
        &self,
        read: impl Fn() -> F + Send + Sync + 'static,
        set: impl Fn(Option<T>) + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let set = Arc::new(set);
        let refresh = move || {
            let set = set.clone();
            let reading = tokio::time::timeout(READ_TIMEOUT, read());
            let setting = async move {
                let value = reading.await.ok().and_then(Result::ok);
                set(value);
            };
            setting.boxed()
        };
        lock(&self.refreshes).push(Box::new(refresh));
    }

    /// Refreshes the gauges, and returns all metrics in the OpenMetrics text format.
    pub(super) async fn text(&self) -> Result<String> {
        let refreshes: Vec<_> = lock(&self.refreshes)
            .iter()
            .map(|refresh| refresh())
            .collect();
        futures::future::join_all(refreshes).await;

        let mut text = String::new();
        let registry = lock(&self.registry);
        prometheus_client::encoding::text::encode(&mut text, &registry)
            .map_err(Error::internal_from)?;
        Ok(text)
    }
}
