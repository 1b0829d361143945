//! Opens a farm, and runs the worker that monitors it.

use std::{sync::Arc, time::Duration};

use rotorwatch_domain::{Code, FarmId, Result};
use rotorwatch_rpc::{RequestId, Retry};
use rotorwatch_store::{Checkpoints, History};

use crate::{
    history::compaction,
    monitoring::run,
    state::{detector::Detector, farm::FarmHandle, series::Series},
    warnings::checks,
};

/// The pause after a failed pass grows until it reaches this.
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(30);
/// Passes that have failed for this long raise a warning. A corrupt history raises it at once.
const STALL_AFTER: Duration = Duration::from_secs(15 * 60);

/// Creates a farm's handle, and starts its worker and its compaction task.
pub(super) async fn open_farm(detector: &Detector, id: &FarmId) -> Result<Arc<FarmHandle>> {
    let rows = History::rows(&detector.objects, id).with_spool(detector.spool.clone());
    let progress = detector.progress(id).await?;
    rows.set_corrections(progress.corrections);
    let farm = Arc::new(FarmHandle::new(
        id.clone(),
        Series::new(rows, progress.monitored_below),
        Series::new(History::scores(&detector.objects, id), 0),
        Checkpoints::of(&detector.objects, id),
    ));

    detector.spawn(run_worker(detector.clone(), farm.clone()));
    detector.spawn(compaction::compact_after_each_pass(
        detector.clone(),
        farm.clone(),
    ));
    Ok(farm)
}

/// Monitors the farm whenever it is woken, and retries after a failure. Returns when the farm has
/// left this shard.
async fn run_worker(detector: Detector, farm: Arc<FarmHandle>) {
    let mut retry = Retry::up_to(MAX_RETRY_PAUSE);
    let mut retry_pause = None;
    loop {
        match retry_pause {
            Some(pause) => drop(tokio::time::timeout(pause, farm.woken.notified()).await),
            None => farm.woken.notified().await,
        }
        if farm.lock_placement().await.is_err() {
            // Wake the compaction task, so that it also ends.
            farm.pass_ended.notify_one();
            return;
        }

        let request = farm.start_work().unwrap_or_else(RequestId::current);
        let has_succeeded = request.scope(try_catch_up(&detector, &farm)).await;
        if has_succeeded {
            retry.reset();
            retry_pause = None;
        } else {
            retry_pause = Some(retry.next_pause());
        }
    }
}

/// Brings the farm up to date, and reports a failure. Returns whether it succeeded.
async fn try_catch_up(detector: &Detector, farm: &FarmHandle) -> bool {
    if let Err(error) = run::catch_up(detector, farm).await {
        tracing::warn!(farm = %farm.id, %error, "monitoring is behind; will try again");
        let is_stalled = error.code == Code::Corrupt || farm.lag() >= STALL_AFTER;
        let stall = is_stalled.then(|| error.to_string());
        // If the warnings cannot be written either, the periodic check logs that.
        let _ = checks::check_farm(detector, farm, stall).await;
        return false;
    }

    farm.finish_work();
    farm.pass_ended.notify_one();
    true
}
