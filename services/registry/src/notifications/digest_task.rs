//! The task that sends one channel's digests.

use std::time::Duration;

use rotorwatch_domain::{Result, Timestamp, notification::DigestSchedule};
use rotorwatch_rpc::Retry;
use tokio::time::{Instant, sleep, timeout};

use super::{LONGEST_PAUSE, channels::StoredChannel, digest::Survey};
use crate::Registry;

/// The clock is read this often, since it can jump and a sleep does not follow it.
const CLOCK_INTERVAL: Duration = Duration::from_secs(30);
/// A digest waits this long for a detector that is away, which may only be starting. Then it reports the outage.
const DETECTOR_PATIENCE: Duration = Duration::from_secs(120);
const DETECTOR_INTERVAL: Duration = Duration::from_secs(10);

impl Registry {
    /// Never returns.
    pub(super) async fn deliver_digests(
        &self,
        channel: &StoredChannel,
        schedule: &DigestSchedule,
        mut due: Timestamp,
    ) {
        let mut changes = self.notifier.changed.subscribe();
        let mut retry = Retry::up_to(LONGEST_PAUSE);
        loop {
            match self.send_digest_if_due(channel, schedule, due).await {
                Ok(next_due) => {
                    due = next_due;
                    retry.succeeded();
                    let _ = timeout(CLOCK_INTERVAL, changes.changed()).await;
                }
                Err(error) => {
                    if !retry.is_failing() {
                        tracing::warn!(channel = %channel.name, %error, "a digest is overdue; will try again");
                    }
                    retry.pause().await;
                }
            }
        }
    }

    /// Gives the time at which the next digest is due. However many were missed, it sends one.
    async fn send_digest_if_due(
        &self,
        channel: &StoredChannel,
        schedule: &DigestSchedule,
        due: Timestamp,
    ) -> Result<Timestamp> {
        let now = self.clock.now();
        let next_due = schedule.next_after(now)?;
        let store_next_due =
            move |stored: &mut StoredChannel| stored.next_digest_at = Some(next_due);
        if due <= now {
            let digest = self
                .survey_patiently(channel)
                .await?
                .digest(&channel.subscription, now);
            self.deliver(channel, &digest, store_next_due).await?;
        } else if next_due != due {
            // The clock has been set back, and the digests must not wait for it to catch up.
            self.record_progress(channel, store_next_due).await;
        }
        Ok(next_due)
    }

    async fn survey_patiently(&self, channel: &StoredChannel) -> Result<Survey> {
        let deadline = Instant::now() + DETECTOR_PATIENCE;
        loop {
            let survey = self.survey(&channel.subscription).await?;
            if survey.is_complete() || Instant::now() >= deadline {
                return Ok(survey);
            }
            sleep(DETECTOR_INTERVAL).await;
        }
    }
}
