//! The task that delivers one channel's steps.

use std::time::Duration;

use futures::StreamExt;
use rotorwatch_domain::{Code, Cursor, Error, Result, Timestamp, notification::Subscription};
use rotorwatch_rpc::Retry;
use tokio::time::{Instant, timeout_at};

use super::{
    LONGEST_PAUSE,
    batch::{self, Batch},
    channels::StoredChannel,
    message::Message,
};
use crate::Registry;

/// A batch ends when no step has come for this long.
const QUIET: Duration = Duration::from_secs(2);
/// A batch ends this long after its first step, even if steps keep coming.
const LONGEST_BATCH: Duration = Duration::from_secs(60);

/// What to send next, and where the channel stands once that is delivered.
struct Pending {
    /// Absent if the channel wants none of the steps.
    message: Option<Message>,
    cursor: Cursor,
}

/// Whether asking again with the same cursor is futile: its steps have expired, or it is beyond a restored log's end.
fn is_refusal(error: &Error) -> bool {
    matches!(error.code, Code::Invalid | Code::Precondition)
}

impl Registry {
    /// Never returns.
    pub(super) async fn deliver_steps(&self, channel: &StoredChannel, mut cursor: Cursor) {
        let mut detector_retry = Retry::default();
        let mut delivery_retry = Retry::up_to(LONGEST_PAUSE);
        loop {
            let pending = match self.next_batch(&channel.subscription, &cursor).await {
                Err(refusal) if is_refusal(&refusal) => {
                    self.skip_to_latest(channel, &cursor, refusal).await
                }
                pending => pending,
            };
            let pending = match pending {
                Ok(pending) => pending,
                Err(error) => {
                    if !detector_retry.is_failing() {
                        tracing::warn!(channel = %channel.name, %error, "a channel waits for the detector");
                    }
                    detector_retry.pause().await;
                    continue;
                }
            };
            detector_retry.succeeded();

            let reached = pending.cursor.clone();
            let move_cursor = move |stored: &mut StoredChannel| stored.cursor = Some(reached);
            if let Some(message) = &pending.message {
                if self.deliver(channel, message, move_cursor).await.is_err() {
                    // The next batch starts at the same cursor, so it also has the steps that come meanwhile.
                    delivery_retry.pause().await;
                    continue;
                }
                delivery_retry.succeeded();
            } else {
                self.record_progress(channel, move_cursor).await;
            }
            cursor = pending.cursor;
        }
    }

    /// Waits for a step after `cursor`, and gathers those that come with it.
    ///
    /// The stream is closed before the delivery. One that is not read would hold up the connection's other calls.
    async fn next_batch(&self, subscription: &Subscription, cursor: &Cursor) -> Result<Pending> {
        // It follows every farm, so that its cursor stays current for farms that are added to the channel later.
        let mut steps = self.detector.watch_alarms(None, cursor).await?;
        let first_step = steps
            .next()
            .await
            .ok_or_else(|| Error::unavailable("the detector ended its stream"))?;
        let (mut reached, mut alarm) = first_step?;
        let deadline = Instant::now() + LONGEST_BATCH;
        let mut batch = Batch::default();
        loop {
            if batch::is_wanted(subscription, &alarm, Timestamp::now()) {
                batch.add(alarm);
            }
            if batch.is_full() || Instant::now() >= deadline {
                break;
            }
            // An error ends the batch too. If it lasts, the next batch starts with it.
            let Ok(Some(Ok(step))) =
                timeout_at(deadline.min(Instant::now() + QUIET), steps.next()).await
            else {
                break;
            };
            (reached, alarm) = step;
        }
        Ok(Pending {
            message: batch.into_message(),
            cursor: reached,
        })
    }

    /// Goes on from the end of the log, with a message that says so and lists the open alarms.
    async fn skip_to_latest(
        &self,
        channel: &StoredChannel,
        refused: &Cursor,
        refusal: Error,
    ) -> Result<Pending> {
        // The cursor is read before the alarms, so that a step between the two is sent afterwards.
        let latest = self.detector.alarm_cursor().await?;
        if latest == *refused {
            return Err(refusal);
        }
        let survey = self.survey(&channel.subscription).await?;
        if !survey.is_complete() {
            return Err(Error::unavailable(
                "a detector cannot be reached, so the open alarms are not known",
            ));
        }
        tracing::warn!(channel = %channel.name, %refusal, "a channel has lost its place; sending the open alarms");
        Ok(Pending {
            message: Some(survey.gap_notice(&channel.subscription)),
            cursor: latest,
        })
    }
}
