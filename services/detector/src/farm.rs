//! What the detector holds in memory of one farm, and its worker.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use rotorwatch_domain::{Code, FarmId, Result, SignalName, Timestamp};
use rotorwatch_rpc::RequestId;
use rotorwatch_store::{Checkpoints, History, Segment};
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock, watch};

use crate::{
    Detector, RETRY,
    monitoring::{Memory, Progress},
    placement::on_the_move,
    series::Series,
};

const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// Passes that have failed for this long raise a warning. Damaged history does so at once.
const STALL: Duration = Duration::from_secs(15 * 60);

pub(crate) struct FarmHandle {
    pub(crate) id: FarmId,
    pub(crate) rows: Series<SignalName>,
    pub(crate) scores: Series<String>,
    pub(crate) checkpoints: Checkpoints,
    /// Whether the farm is still this shard's. Whatever changes the farm reads it throughout, and a move writes it.
    pub(crate) present: Arc<RwLock<bool>>,
    /// Held for a whole pass of monitoring, and by whatever else changes the farm's progress or its corrections.
    pub(crate) memory: tokio::sync::Mutex<Memory>,
    /// Of the pass that is running.
    pub(crate) share_done: watch::Sender<f32>,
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
    async fn progress(&self, farm: &FarmId) -> Result<Progress> {
        let farm = farm.clone();
        self.records.read(move |records| Progress::read(records, &farm)).await
    }

    /// Starts its worker.
    pub(crate) async fn open_farm(&self, id: &FarmId) -> Result<Arc<FarmHandle>> {
        let rows = History::rows(&self.objects, id).with_spool(self.spool.clone());
        let Progress { corrections, monitored_below, .. } = self.progress(id).await?;
        rows.set_corrections(corrections);
        let farm = Arc::new(FarmHandle {
            id: id.clone(),
            rows: Series::new(rows, monitored_below),
            scores: Series::new(History::scores(&self.objects, id), 0),
            checkpoints: Checkpoints::of(&self.objects, id),
            present: Arc::new(RwLock::new(true)),
            memory: Default::default(),
            share_done: watch::Sender::new(0.0),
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
            let stall = (error.code == Code::Corrupt || farm.lag() >= STALL).then(|| error.to_string());
            // If the warnings cannot be written either, the timer that watches the feeds says so.
            let _ = self.check_warnings(farm, stall).await;
            return false;
        }
        farm.backlog().taken = None;
        if let Err(error) = self.tidy(farm).await {
            tracing::warn!(farm = %farm.id, %error, "the history was not compacted; will try with the next rows");
        }
        true
    }

    async fn tidy(&self, farm: &FarmHandle) -> Result<()> {
        let _stay = farm.stay().await?;
        let expiry = self.expiry(farm).await?;
        let _turn = self.turns.acquire().await;
        // A pass tells new rows by their segments, so those must not be merged with older ones before it has seen them.
        let monitored_below = self.progress(&farm.id).await?.monitored_below;
        self.counts.deleted.add("rows", farm.rows.tidy(expiry, monitored_below).await? as u64);
        self.counts.deleted.add("scores", farm.scores.tidy(expiry, u64::MAX).await? as u64);
        Ok(())
    }

    /// The time before which the history may be deleted. It is stored first, so that no replay counts on those rows.
    /// Only what lies before a checkpoint expires.
    async fn expiry(&self, farm: &FarmHandle) -> Result<Timestamp> {
        let Some(kept) = self.bounds.history else { return Ok(Timestamp::MIN) };
        let _no_pass = farm.memory.lock().await;
        let mut progress = self.progress(&farm.id).await?;
        let Some(end) = progress.monitored_until.or(progress.rows_end) else { return Ok(Timestamp::MIN) };
        let mut expiry = end.min(Timestamp::now()) - kept;
        if progress.monitored_until.is_some() {
            expiry = expiry.min(progress.checkpoints.last().map_or(Timestamp::MIN, |last| last.time));
        }
        let expiry = expiry.floor(Segment::WINDOW);
        if progress.expired_before < Some(expiry) {
            progress.expired_before = Some(expiry);
            let key = Progress::key(&farm.id);
            self.records.write(move |records| records.put(key, &progress)).await?;
        }
        Ok(expiry)
    }
}
