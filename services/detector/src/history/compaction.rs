//! Compacts a farm's history and deletes its expired rows, in a task that runs beside the farm's
//! monitoring.

use std::sync::Arc;

use rotorwatch_domain::{Result, Timestamp};
use rotorwatch_store::Segment;

use crate::{
    records::progress::Progress,
    state::{detector::Detector, farm::FarmHandle},
};

/// Compacts the history after each successful pass. Returns when the farm has left this shard.
pub(crate) async fn compact_after_each_pass(detector: Detector, farm: Arc<FarmHandle>) {
    loop {
        farm.pass_ended.notified().await;
        if farm.lock_placement().await.is_err() {
            return;
        }
        if let Err(error) = compact(&detector, &farm).await {
            tracing::warn!(
                farm = %farm.id,
                %error,
                "the history was not compacted; will try with the next rows"
            );
        }
    }
}

async fn compact(detector: &Detector, farm: &FarmHandle) -> Result<()> {
    let expiry = advance_expiry(detector, farm).await?;
    let _permit = detector.budget.compaction().await;
    let _placement_guard = farm.lock_placement().await?;
    let segments = farm.rows.snapshot().await?.segments;

    // A pass recognises new rows by their segments, so a segment must not be merged before a pass
    // has seen it. With a limit of 0 nothing is merged, and only the segments that were replaced
    // earlier are deleted.
    let has_work = expiry > Timestamp::MIN || !Segment::runs_to_merge(&segments).is_empty();
    let monitored_below = if has_work {
        detector.progress(&farm.id).await?.monitored_below
    } else {
        0
    };

    let has_expired_rows = segments
        .iter()
        .any(|segment| segment.window().until <= expiry && segment.sequence < monitored_below);
    if has_expired_rows {
        let description = format!("rows and scores before {}", expiry.format_date());
        detector
            .registry
            .record_expiry(&farm.id, description)
            .await?;
    }

    let deleted_segments = &detector.counters.deleted_segments;
    let deleted_row_segments = farm.rows.compact(expiry, monitored_below).await?;
    deleted_segments.add("rows", deleted_row_segments as u64);
    let deleted_score_segments = farm.scores.compact(expiry, u64::MAX).await?;
    deleted_segments.add("scores", deleted_score_segments as u64);
    Ok(())
}

/// Returns the time before which the history may be deleted, or `Timestamp::MIN` if none of it may.
///
/// The time is stored before anything is deleted, so that no replay relies on those rows. On a
/// monitored farm, only rows before the last checkpoint expire.
async fn advance_expiry(detector: &Detector, farm: &FarmHandle) -> Result<Timestamp> {
    let Some(retention) = detector.bounds.history else {
        return Ok(Timestamp::MIN);
    };
    let _placement_guard = farm.lock_placement().await?;
    let _pass_guard = farm.pass_cache.lock().await;
    let mut progress = detector.progress(&farm.id).await?;
    let Some(end) = progress.monitored_until.or(progress.rows_end) else {
        return Ok(Timestamp::MIN);
    };

    let mut expiry = end.min(Timestamp::now()) - retention;
    if progress.monitored_until.is_some() {
        let last_checkpoint = progress.checkpoints.last();
        expiry = expiry.min(last_checkpoint.map_or(Timestamp::MIN, |checkpoint| checkpoint.time));
    }
    let expiry = expiry.floor(Segment::WINDOW);

    if progress.expired_before < Some(expiry) {
        progress.expired_before = Some(expiry);
        let key = Progress::key(&farm.id);
        detector
            .records
            .write(move |records| records.put(key, &progress))
            .await?;
    }
    Ok(expiry)
}
