//! What the detector holds in memory of one farm, and its worker.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_detect::Limits;
use rotorwatch_domain::{ColumnName, FarmId, Result, SignalName, TurbineId, Version};
use rotorwatch_store::{Frames, History, Segment, Table};
use tokio::sync::{Notify, watch};

use crate::{Detector, RETRY};

/// The farms that the registry has vouched for, so that their rows are taken while it is away. By name.
const KNOWN: Table<FarmId> = Table::new("farm");
const LONGEST_RETRY: Duration = Duration::from_secs(30);

pub(crate) struct FarmHandle {
    pub(crate) id: FarmId,
    pub(crate) rows: Series<SignalName>,
    pub(crate) scores: Series<String>,
    /// Held for a whole pass of monitoring. It keeps each turbine's limits between passes.
    pub(crate) pass: tokio::sync::Mutex<HashMap<TurbineId, (Version, Arc<Limits>)>>,
    /// Held while the farm's stored state is read, changed and written back.
    pub(crate) state: Arc<tokio::sync::Mutex<()>>,
    /// Of the pass that is running.
    pub(crate) progress: watch::Sender<f32>,
    waiting: Notify,
}

/// A history, and which segments it has.
pub(crate) struct Series<K> {
    pub(crate) history: History<K>,
    index: Mutex<Index>,
}

#[derive(Default)]
struct Index {
    published: Vec<Segment>,
    /// The numbers of segments that are being written, or whose call has not ended.
    reserved: BTreeSet<u64>,
    next: u64,
}

/// Segments that become visible together, when this is dropped.
pub(crate) struct Draft<'a, K> {
    series: &'a Series<K>,
    numbers: Vec<u64>,
    written: Vec<Segment>,
}

impl<K> Series<K> {
    fn index(&self) -> MutexGuard<'_, Index> {
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The visible segments, and the number below which no other will ever appear.
    pub(crate) fn snapshot(&self) -> (Vec<Segment>, u64) {
        let index = self.index();
        (index.published.clone(), index.reserved.first().copied().unwrap_or(index.next))
    }

    pub(crate) fn draft(&self) -> Draft<'_, K> {
        Draft { series: self, numbers: Vec::new(), written: Vec::new() }
    }
}

impl<K: ColumnName> Series<K> {
    /// Numbers start at `least`, or after the last that is stored.
    async fn open(history: History<K>, least: u64) -> Result<Self> {
        let published = history.segments().await?;
        let next = published.last().map_or(0, |last| last.sequence + 1).max(least);
        Ok(Self { history, index: Mutex::new(Index { published, next, ..Index::default() }) })
    }
}

impl<K: ColumnName> Draft<'_, K> {
    pub(crate) async fn write(&mut self, frames: &Frames<K>) -> Result<()> {
        let reserve = || {
            let mut index = self.series.index();
            let number = index.next;
            index.next += 1;
            index.reserved.insert(number);
            self.numbers.push(number);
            number
        };
        self.series.history.append(frames, reserve, |segment| self.written.push(segment)).await
    }
}

impl<K> Drop for Draft<'_, K> {
    fn drop(&mut self) {
        let mut index = self.series.index();
        index.published.append(&mut self.written);
        index.reserved.retain(|number| !self.numbers.contains(number));
    }
}

impl FarmHandle {
    /// Has the worker look for rows to monitor.
    pub(crate) fn wake(&self) {
        self.waiting.notify_one();
    }
}

impl Detector {
    /// The farm's handle. The first call for a farm starts its worker.
    pub(crate) async fn farm(&self, id: &FarmId) -> Result<Arc<FarmHandle>> {
        if let Some(farm) = self.farms.lock().await.get(id) {
            return Ok(farm.clone());
        }
        let (key, name) = (KNOWN.key().name(id), id.clone());
        if self.records.read(move |records| records.get(&key)).await?.is_none() {
            self.registry.farm(id).await?;
            self.records.write(move |records| records.put(KNOWN.key().name(&name), &name)).await?;
        }
        let opened = Arc::new(FarmHandle {
            id: id.clone(),
            rows: Series::open(History::rows(&self.objects, id), self.state(id).await?.monitored_below)
                .await?,
            scores: Series::open(History::scores(&self.objects, id), 0).await?,
            pass: Default::default(),
            state: Default::default(),
            progress: watch::Sender::new(0.0),
            waiting: Notify::new(),
        });
        let mut farms = self.farms.lock().await;
        let farm = farms.entry(id.clone()).or_insert_with(|| {
            self.spawn(self.clone().work(opened.clone()));
            opened
        });
        Ok(farm.clone())
    }

    async fn work(self, farm: Arc<FarmHandle>) {
        loop {
            farm.waiting.notified().await;
            let mut pause = RETRY;
            while let Err(error) = self.monitor(&farm).await {
                tracing::warn!(farm = %farm.id, %error, "monitoring is behind; will try again");
                let _ = tokio::time::timeout(pause, farm.waiting.notified()).await;
                pause = (2 * pause).min(LONGEST_RETRY);
            }
        }
    }
}
