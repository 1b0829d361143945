//! Compacting a farm's history, and deleting what has grown too old. It runs beside the farm's monitoring.

use std::sync::Arc;

use rotorwatch_domain::{Result, Timestamp};
use rotorwatch_store::Segment;

use crate::{Detector, farm::FarmHandle, monitoring::Progress};

impl Detector {
    /// Tidies after each pass. Ends when the farm has left.
    pub(crate) async fn keep_tidy(self, farm: Arc<FarmHandle>) {
        loop {
            farm.pass_ended.notified().await;
            if farm.stay().await.is_err() {
                return;
            }
            if let Err(error) = self.tidy(&farm).await {
                tracing::warn!(farm = %farm.id, %error, "the history was not compacted; will try with the next rows");
            }
        }
    }

    async fn tidy(&self, farm: &FarmHandle) -> Result<()> {
        let expiry = self.advance_expiry(farm).await?;
        let _turn = self.budget.compaction().await;
        let _stay = farm.stay().await?;
        let (segments, _) = farm.rows.snapshot().await?;
        let has_work = expiry > Timestamp::MIN || !Segment::due(&segments).is_empty();
        // A pass knows new rows by their segments, so those must not be merged with older ones before it has seen them.
        // No segment has a number below 0, so then only those that were replaced earlier are deleted.
        let monitored_below = if has_work {
            self.progress(&farm.id).await?.monitored_below
        } else {
            0
        };
        if segments
            .iter()
            .any(|segment| segment.window().until <= expiry && segment.sequence < monitored_below)
        {
            self.registry
                .record_expiry(
                    &farm.id,
                    format!("rows and scores before {}", expiry.date()),
                )
                .await?;
        }
        self.counts.deleted.add(
            "rows",
            farm.rows.tidy(expiry, monitored_below).await? as u64,
        );
        self.counts
            .deleted
            .add("scores", farm.scores.tidy(expiry, u64::MAX).await? as u64);
        Ok(())
    }

    /// The time before which the history may be deleted. It is stored first, so that no replay counts on
    /// those rows. Only what lies before a checkpoint expires.
    async fn advance_expiry(&self, farm: &FarmHandle) -> Result<Timestamp> {
        let Some(kept) = self.bounds.history else {
            return Ok(Timestamp::MIN);
        };
        let _stay = farm.stay().await?;
        let _no_pass = farm.memory.lock().await;
        let mut progress = self.progress(&farm.id).await?;
        let Some(end) = progress.monitored_until.or(progress.rows_end) else {
            return Ok(Timestamp::MIN);
        };
        let mut expiry = end.min(Timestamp::now()) - kept;
        if progress.monitored_until.is_some() {
            expiry = expiry.min(
                progress
                    .checkpoints
                    .last()
                    .map_or(Timestamp::MIN, |last| last.time),
            );
        }
        let expiry = expiry.floor(Segment::WINDOW);
        if progress.expired_before < Some(expiry) {
            progress.expired_before = Some(expiry);
            let key = Progress::key(&farm.id);
            self.records
                .write(move |records| records.put(key, &progress))
                .await?;
        }
        Ok(expiry)
    }
}
