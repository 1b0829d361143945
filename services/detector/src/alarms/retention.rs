//! The background task that deletes old steps from the alarm log.

use std::time::Duration;

use rotorwatch_domain::{Result, Span, Timestamp, counted};

use crate::{records::log_expiry, state::detector::Detector};

const CHECK_INTERVAL: Duration = Duration::from_secs(3600);

/// Deletes the steps that are older than `retention`, at once and then every hour. Never returns.
pub(crate) async fn expire_steps_periodically(detector: Detector, retention: Span) {
    loop {
        if let Err(error) = expire_steps(&detector, retention).await {
            tracing::warn!(%error, "old steps of alarms were not deleted; will try in an hour");
        }
        tokio::time::sleep(CHECK_INTERVAL).await;
    }
}

async fn expire_steps(detector: &Detector, retention: Span) -> Result<()> {
    let shard = detector.shard;
    let last_cursor = detector
        .records
        .write(move |records| log_expiry::cursor_at_expiry(records, retention, Timestamp::now()))
        .await?;
    let expired = detector
        .records
        .read(move |records| log_expiry::expired_steps(records, shard, last_cursor))
        .await?;

    for (farm, cursors) in expired {
        let description = format!(
            "{} of alarms, from the log that subscribers follow",
            counted(cursors.len(), "step")
        );
        detector.registry.record_expiry(&farm, description).await?;
        detector
            .records
            .write(move |records| log_expiry::delete_steps(records, farm, &cursors))
            .await?;
    }
    Ok(())
}
