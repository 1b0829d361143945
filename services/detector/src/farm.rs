//! What the detector holds in memory of one farm, and its worker.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use rotorwatch_domain::{Code, FarmId, Result, SignalName};
use rotorwatch_rpc::{RequestId, Retry};
use rotorwatch_store::{Checkpoints, History};
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock, watch};

use crate::{
    Detector,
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
    /// Wakes the task that compacts the history.
    pub(crate) pass_ended: Notify,
    /// When rows last came, or else when this process opened the farm.
    pub(crate) rows_came_at: watch::Sender<Instant>,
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
            backlog
                .waiting
                .as_ref()
                .map_or_else(Instant::now, |(since, _)| *since),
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
    pub(crate) async fn progress(&self, farm: &FarmId) -> Result<Progress> {
        let farm = farm.clone();
        self.records
            .read(move |records| Progress::read(records, &farm))
            .await
    }

    /// Starts its worker, and the task that compacts its history.
    pub(crate) async fn open_farm(&self, id: &FarmId) -> Result<Arc<FarmHandle>> {
        let rows = History::rows(&self.objects, id).with_spool(self.spool.clone());
        let Progress {
            corrections,
            monitored_below,
            ..
        } = self.progress(id).await?;
        rows.set_corrections(corrections);
        let farm = Arc::new(FarmHandle {
            id: id.clone(),
            rows: Series::new(rows, monitored_below),
            scores: Series::new(History::scores(&self.objects, id), 0),
            checkpoints: Checkpoints::of(&self.objects, id),
            present: Arc::new(RwLock::new(true)),
            memory: Default::default(),
            share_done: watch::Sender::new(0.0),
            pass_ended: Notify::new(),
            rows_came_at: watch::Sender::new(Instant::now()),
            backlog: Mutex::default(),
            woken: Notify::new(),
        });
        self.spawn(self.clone().work(farm.clone()));
        self.spawn(self.clone().keep_tidy(farm.clone()));
        Ok(farm)
    }

    /// Ends when the farm has left.
    async fn work(self, farm: Arc<FarmHandle>) {
        let mut retry = Retry::up_to(LONGEST_RETRY);
        let mut pause = None;
        loop {
            match pause {
                Some(pause) => drop(tokio::time::timeout(pause, farm.woken.notified()).await),
                None => farm.woken.notified().await,
            }
            if farm.stay().await.is_err() {
                // That task ends too.
                farm.pass_ended.notify_one();
                return;
            }
            let (since, request) = farm.backlog().waiting.take().unzip();
            let taken = farm.backlog().taken.or(since);
            farm.backlog().taken = taken;
            let passed = request
                .unwrap_or_else(RequestId::current)
                .follow(self.pass(&farm))
                .await;
            if passed {
                retry.succeeded();
            }
            pause = (!passed).then(|| retry.next_pause());
        }
    }

    async fn pass(&self, farm: &FarmHandle) -> bool {
        if let Err(error) = self.monitor(farm).await {
            tracing::warn!(farm = %farm.id, %error, "monitoring is behind; will try again");
            let stall =
                (error.code == Code::Corrupt || farm.lag() >= STALL).then(|| error.to_string());
            // If the warnings cannot be written either, the timer that watches the feeds says so.
            let _ = self.check_warnings(farm, stall).await;
            return false;
        }
        farm.backlog().taken = None;
        farm.pass_ended.notify_one();
        true
    }
}
