//! Prometheus metrics. Unless an administrator asks for it, no label holds a name that a user chose, so they are few,
//! and tell nothing of any farm.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError, atomic::AtomicU64},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::{Metric, Registry},
};
use rotorwatch_domain::{Error, Result};

const READ_TIMEOUT: Duration = Duration::from_secs(2);

type Refresh = Box<dyn Fn() -> BoxFuture<'static, ()> + Send + Sync>;

#[derive(Clone)]
pub struct Metrics {
    registry: Arc<Mutex<Registry>>,
    gauges: Arc<Mutex<Vec<Refresh>>>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            registry: Arc::new(Mutex::new(Registry::with_prefix("rotorwatch"))),
            gauges: Arc::default(),
        }
    }
}

/// Counts by the value of one label.
#[derive(Clone)]
pub struct Tally(
    &'static str,
    Family<[(&'static str, &'static str); 1], Counter>,
);

impl Tally {
    pub fn add(&self, value: &'static str, count: u64) {
        self.1.get_or_create(&[(self.0, value)]).inc_by(count);
    }
}

type FloatGauge = Gauge<f64, AtomicU64>;
type Labels = Vec<(&'static str, String)>;

/// The value of one series at a scrape.
pub struct Reading {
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
    fn set(&self, readings: Vec<Reading>) {
        for gauge in self.plain.values() {
            gauge.set(f64::NAN);
        }
        self.labelled.values().for_each(Family::clear);
        for Reading {
            gauge,
            labels,
            value,
        } in readings
        {
            if let Some(plain) = self.plain.get(gauge) {
                plain.set(value);
            } else if let Some(family) = self.labelled.get(gauge) {
                family.get_or_create(&labels).set(value);
            }
        }
    }
}

impl Metrics {
    pub(super) fn add<M: Metric + Clone>(&self, name: &str, help: &str, metric: M) -> M {
        self.registry
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .register(name, help, metric.clone());
        metric
    }

    /// Each of `values` starts at zero, so that a rate shows its first step.
    pub fn tally(
        &self,
        name: &str,
        help: &str,
        label: &'static str,
        values: &[&'static str],
    ) -> Tally {
        let tally = Tally(label, self.add(name, help, Family::default()));
        values.iter().for_each(|value| tally.add(value, 0));
        tally
    }

    /// A gauge that is read at each scrape. It is NaN if the read fails.
    pub fn gauge<F>(&self, name: &str, help: &str, read: impl Fn() -> F + Send + Sync + 'static)
    where
        F: Future<Output = Result<f64>> + Send + 'static,
    {
        let gauge = self.add(name, help, FloatGauge::default());
        self.at_each_scrape(read, move |value| {
            gauge.set(value.unwrap_or(f64::NAN));
        });
    }

    /// Gauges that one read gives at each scrape. `plain` and `labelled` hold each one's name and help. A plain gauge
    /// that the read does not give is NaN, and a labelled one has only the series that it gives.
    pub fn gauges<F>(
        &self,
        plain: &[(&'static str, &str)],
        labelled: &[(&'static str, &str)],
        read: impl Fn() -> F + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<Vec<Reading>>> + Send + 'static,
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
            let _no_scrape = registry.lock().unwrap_or_else(PoisonError::into_inner);
            gauges.set(readings.unwrap_or_default());
        });
    }

    /// Calls `read` before each scrape, and passes its result to `set`: `None` if it failed or took too long.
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
        self.gauges
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(Box::new(refresh));
    }

    /// In the OpenMetrics format.
    pub(super) async fn text(&self) -> Result<String> {
        let reads: Vec<_> = self
            .gauges
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .map(|read| read())
            .collect();
        futures::future::join_all(reads).await;
        let mut text = String::new();
        let registry = self.registry.lock().unwrap_or_else(PoisonError::into_inner);
        prometheus_client::encoding::text::encode(&mut text, &registry)
            .map_err(Error::internal_from)?;
        Ok(text)
    }
}
