//! What the detector holds in memory of one farm, and its worker.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use rotorwatch_detect::Limits;
use rotorwatch_domain::{FarmId, Result, SignalName, Timestamp, TurbineId, Version};
use rotorwatch_rpc::RequestId;
use rotorwatch_store::History;
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock, watch};

use crate::{Detector, RETRY, placement::on_the_move, series::Series};

const LONGEST_RETRY: Duration = Duration::from_secs(30);

pub(crate) struct FarmHandle {
    pub(crate) id: FarmId,
    pub(crate) rows: Series<SignalName>,
    pub(crate) scores: Series<String>,
    /// Whether the farm is still this shard's. Whatever changes the farm reads it throughout, and a move writes it.
    pub(crate) present: Arc<RwLock<bool>>,
    /// Held for a whole pass of monitoring. It keeps each turbine's limits between passes.
    pub(crate) pass: tokio::sync::Mutex<HashMap<TurbineId, (Version, Arc<Limits>)>>,
    /// Held while the farm's stored state is read, changed and written back.
    pub(crate) state: Arc<tokio::sync::Mutex<()>>,
    /// Of the pass that is running.
    pub(crate) progress: watch::Sender<f32>,
    backlog: Mutex<Backlog>,
    woken: Notify,
}

#[derive(Default)]
struct Backlog {
    /// When the worker was first woken for what it has not taken up, and by which call last.
    waiting: Option<(Instant, RequestId)>,
    /// When for what it is working on.
    taken: Option<Instant>,
}

impl FarmHandle {
    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has the worker look for rows to monitor.
    pub(crate) fn wake(&self) {
        let mut backlog = self.backlog();
        backlog.waiting = Some((
            backlog.waiting.as_ref().map_or_else(Instant::now, |(since, _)| *since),
            RequestId::current(),
        ));
        self.woken.notify_one();
    }

    /// How long its oldest unmonitored rows have waited.
    pub(crate) fn lag(&self) -> Duration {
        let backlog = self.backlog();
        backlog
            .taken
            .or(backlog.waiting.as_ref().map(|(since, _)| *since))
            .map(|since| since.elapsed())
            .unwrap_or_default()
    }

    /// Keeps the farm on this shard until it is dropped.
    pub(crate) async fn stay(&self) -> Result<OwnedRwLockReadGuard<bool>> {
        Some(self.present.clone().read_owned().await)
            .filter(|present| **present)
            .ok_or_else(|| on_the_move(&self.id))
    }
}

impl Detector {
    /// Starts its worker.
    pub(crate) async fn open_farm(&self, id: &FarmId) -> Result<Arc<FarmHandle>> {
        let rows = History::rows(&self.objects, id).with_spool(self.spool.clone());
        let farm = Arc::new(FarmHandle {
            id: id.clone(),
            rows: Series::new(rows, self.state(id).await?.monitored_below),
            scores: Series::new(History::scores(&self.objects, id), 0),
            present: Arc::new(RwLock::new(true)),
            pass: Default::default(),
            state: Default::default(),
            progress: watch::Sender::new(0.0),
            backlog: Mutex::default(),
            woken: Notify::new(),
        });
        self.spawn(self.clone().work(farm.clone()));
        Ok(farm)
    }

    /// Ends when the farm has left.
    async fn work(self, farm: Arc<FarmHandle>) {
        let mut pause = None;
        loop {
            match pause {
                Some(pause) => drop(tokio::time::timeout(pause, farm.woken.notified()).await),
                None => farm.woken.notified().await,
            }
            if farm.stay().await.is_err() {
                return;
            }
            let (since, request) = farm.backlog().waiting.take().unzip();
            let taken = farm.backlog().taken.or(since);
            farm.backlog().taken = taken;
            let passed = request.unwrap_or_else(RequestId::current).follow(self.pass(&farm)).await;
            pause = (!passed).then(|| pause.map_or(RETRY, |pause| (2 * pause).min(LONGEST_RETRY)));
        }
    }

    async fn pass(&self, farm: &FarmHandle) -> bool {
        if let Err(error) = self.monitor(farm).await {
            tracing::warn!(farm = %farm.id, %error, "monitoring is behind; will try again");
            return false;
        }
        farm.backlog().taken = None;
        if let Err(error) = self.tidy(farm).await {
            tracing::warn!(farm = %farm.id, %error, "the history was not compacted; will try with the next rows");
        }
        true
    }

    /// Only what has been monitored expires.
    async fn tidy(&self, farm: &FarmHandle) -> Result<()> {
        let (_stay, _turn) = (farm.stay().await?, self.turns.acquire().await);
        let mut expiry = Timestamp::MIN;
        if let Some(kept) = self.bounds.history {
            let newest = farm.rows.snapshot().await?.0.iter().map(|segment| segment.period.until).max();
            let monitored = self.monitored_until(&farm.id).await?;
            expiry = monitored.or(newest).map_or(expiry, |end| end.min(Timestamp::now()) - kept);
        }
        self.counts.deleted.add("rows", farm.rows.tidy(expiry).await? as u64);
        self.counts.deleted.add("scores", farm.scores.tidy(expiry).await? as u64);
        Ok(())
    }
}
