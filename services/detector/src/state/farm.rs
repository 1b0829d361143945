//! What the detector holds in memory for one farm.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use rotorwatch_domain::{Error, FarmId, Result, SignalName};
use rotorwatch_rpc::RequestId;
use rotorwatch_store::Checkpoints;
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock, watch};

use super::{pass_cache::PassCache, series::Series};

/// A farm that is open on this shard.
pub(crate) struct FarmHandle {
    pub(crate) id: FarmId,
    pub(crate) rows: Series<SignalName>,
    pub(crate) scores: Series<String>,
    pub(crate) checkpoints: Checkpoints,
    /// Whether the farm is still on this shard. Every operation that changes the farm holds the
    /// read lock throughout, from [`Self::lock_placement`]. A move or a deletion takes the write
    /// lock.
    pub(crate) is_local: Arc<RwLock<bool>>,
    /// Locked for a whole monitoring pass, and by anything else that changes the farm's progress or
    /// its corrections.
    pub(crate) pass_cache: tokio::sync::Mutex<PassCache>,
    /// The fraction of the running pass that is done.
    pub(crate) fraction_done: watch::Sender<f32>,
    /// Wakes the task that compacts the history.
    pub(crate) pass_ended: Notify,
    /// When rows last arrived, or when this process opened the farm if none have.
    pub(crate) rows_received_at: watch::Sender<Instant>,
    backlog: Mutex<Backlog>,
    /// Wakes the farm's worker.
    pub(crate) woken: Notify,
}

/// The work that the farm's worker has been woken for and has not finished.
#[derive(Default)]
struct Backlog {
    /// When the worker was first woken for work that it has not started.
    waiting_since: Option<Instant>,
    /// The latest request that woke the worker for work that it has not started.
    latest_request: Option<RequestId>,
    /// When the worker was first woken for the work that it has started.
    started_work_since: Option<Instant>,
}

impl FarmHandle {
    pub(crate) fn new(
        id: FarmId,
        rows: Series<SignalName>,
        scores: Series<String>,
        checkpoints: Checkpoints,
    ) -> Self {
        Self {
            id,
            rows,
            scores,
            checkpoints,
            is_local: Arc::new(RwLock::new(true)),
            pass_cache: Default::default(),
            fraction_done: watch::Sender::new(0.0),
            pass_ended: Notify::new(),
            rows_received_at: watch::Sender::new(Instant::now()),
            backlog: Mutex::default(),
            woken: Notify::new(),
        }
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Asks the worker to run a pass.
    pub(crate) fn wake(&self) {
        let mut backlog = self.backlog();
        backlog.waiting_since.get_or_insert_with(Instant::now);
        backlog.latest_request = Some(RequestId::current());
        self.woken.notify_one();
    }

    /// Marks the waiting work as started. Returns the latest request that asked for it.
    pub(crate) fn start_work(&self) -> Option<RequestId> {
        let mut backlog = self.backlog();
        let waiting_since = backlog.waiting_since.take();
        backlog.started_work_since = backlog.started_work_since.or(waiting_since);
        backlog.latest_request.take()
    }

    /// Marks the started work as done, after a successful pass.
    pub(crate) fn finish_work(&self) {
        self.backlog().started_work_since = None;
    }

    /// How long the farm's oldest unmonitored rows have waited.
    pub(crate) fn lag(&self) -> Duration {
        let backlog = self.backlog();
        let oldest = backlog.started_work_since.or(backlog.waiting_since);
        oldest.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Keeps the farm from being moved or deleted until the guard is dropped. Many callers can hold
    /// this lock at once. Fails if the farm has already left this shard.
    pub(crate) async fn lock_placement(&self) -> Result<OwnedRwLockReadGuard<bool>> {
        let is_local = self.is_local.clone().read_owned().await;
        if *is_local {
            Ok(is_local)
        } else {
            Err(moving_error(&self.id))
        }
    }
}

/// The retryable error for a call about a farm that is being moved or deleted.
pub(crate) fn moving_error(farm: &FarmId) -> Error {
    Error::unavailable(format!(
        "farm {farm} is moving to another detector, or is being deleted; try again"
    ))
}
