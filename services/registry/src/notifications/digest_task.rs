//! The task that sends one channel's digests.

use std::time::Duration;

use rotorwatch_domain::{Result, Timestamp, notification::DigestSchedule};
use rotorwatch_rpc::Retry;
use tokio::time::{Instant, sleep, timeout};

use super::{
    delivery::{MAX_RETRY_PAUSE, deliver, record_progress},
    overview,
};
use crate::{messages::digest::Overview, records::channels::StoredChannel, state::Registry};

/// The clock is read this often, since it can jump and a sleep does not follow it.
const CLOCK_INTERVAL: Duration = Duration::from_secs(30);
/// A digest waits this long for an unreachable detector, which may only be starting. After that,
/// the digest reports the outage.
const DETECTOR_TIMEOUT: Duration = Duration::from_secs(120);
const DETECTOR_POLL_INTERVAL: Duration = Duration::from_secs(10);

/// Sends each digest when it is due, starting with the one at `due`. Never returns.
pub(super) async fn run(
    registry: &Registry,
    channel: &StoredChannel,
    schedule: &DigestSchedule,
    mut due: Timestamp,
) {
    let mut changes = registry.notifier.subscribe();
    let mut retry = Retry::up_to(MAX_RETRY_PAUSE);
    loop {
        match send_digest_if_due(registry, channel, schedule, due).await {
            Ok(next_due) => {
                due = next_due;
                retry.reset();
                let _ = timeout(CLOCK_INTERVAL, changes.changed()).await;
            }
            Err(error) => {
                if !retry.is_failing() {
                    tracing::warn!(
                        channel = %channel.name,
                        %error,
                        "a digest is overdue; will try again"
                    );
                }
                retry.pause().await;
            }
        }
    }
}

/// Sends one digest if `due` has passed, however many were missed. Returns when the next is due.
async fn send_digest_if_due(
    registry: &Registry,
    channel: &StoredChannel,
    schedule: &DigestSchedule,
    due: Timestamp,
) -> Result<Timestamp> {
    let now = registry.clock.now();
    let next_due = schedule.next_after(now)?;
    let store_next_due = move |stored: &mut StoredChannel| stored.next_digest_at = Some(next_due);

    if due <= now {
        let overview = wait_for_overview(registry, channel).await?;
        let digest = overview.digest(&channel.subscription, now);
        deliver(registry, channel, &digest, store_next_due).await?;
    } else if next_due != due {
        // The clock has been set back, and the digests must not wait for it to catch up.
        record_progress(registry, channel, store_next_due).await;
    }
    Ok(next_due)
}

/// Collects the channel's overview, and retries for a while if a detector does not answer.
async fn wait_for_overview(registry: &Registry, channel: &StoredChannel) -> Result<Overview> {
    let deadline = Instant::now() + DETECTOR_TIMEOUT;
    loop {
        let overview = overview::collect(registry, &channel.subscription).await?;
        if overview.is_complete() || Instant::now() >= deadline {
            return Ok(overview);
        }
        sleep(DETECTOR_POLL_INTERVAL).await;
    }
}
