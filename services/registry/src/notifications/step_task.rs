//! The task that tells one channel of the steps that alarms take.

use std::time::Duration;

use futures::StreamExt;
use rotorwatch_domain::{Code, Cursor, Error, Result, Timestamp, notification::Subscription};
use rotorwatch_rpc::Retry;
use tokio::time::{Instant, timeout_at};

use super::{
    delivery::{MAX_RETRY_PAUSE, deliver, record_progress},
    overview,
};
use crate::{
    messages::{
        batch::{self, Batch},
        message::Message,
    },
    records::channels::StoredChannel,
    state::Registry,
};

/// A batch ends when no step has come for this long.
const BATCH_IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// A batch ends this long after its first step, even if steps keep coming.
const MAX_BATCH_DURATION: Duration = Duration::from_secs(60);

/// The next message to send, and the channel's cursor once it is delivered.
struct PendingDelivery {
    /// `None` if the channel wants none of the steps.
    message: Option<Message>,
    cursor: Cursor,
}

/// Whether the detector will never accept the cursor: its steps have expired, or it is beyond the
/// end of a restored log.
fn is_cursor_refused(error: &Error) -> bool {
    matches!(error.code, Code::Invalid | Code::Precondition)
}

/// Delivers the steps after `cursor`, in batches. Never returns.
pub(super) async fn run(registry: &Registry, channel: &StoredChannel, mut cursor: Cursor) {
    let mut detector_retry = Retry::default();
    let mut delivery_retry = Retry::up_to(MAX_RETRY_PAUSE);
    loop {
        let pending = match next_batch(registry, &channel.subscription, &cursor).await {
            Err(refusal) if is_cursor_refused(&refusal) => {
                skip_to_latest(registry, channel, &cursor, refusal).await
            }
            pending => pending,
        };
        let pending = match pending {
            Ok(pending) => pending,
            Err(error) => {
                if !detector_retry.is_failing() {
                    tracing::warn!(
                        channel = %channel.name,
                        %error,
                        "a channel waits for the detector"
                    );
                }
                detector_retry.pause().await;
                continue;
            }
        };
        detector_retry.reset();

        let new_cursor = pending.cursor.clone();
        let move_cursor = move |stored: &mut StoredChannel| stored.cursor = Some(new_cursor);
        if let Some(message) = &pending.message {
            let outcome = deliver(registry, channel, message, move_cursor).await;
            if outcome.is_err() {
                // The next batch starts at the same cursor, so it repeats these steps, together
                // with those that come meanwhile.
                delivery_retry.pause().await;
                continue;
            }
            delivery_retry.reset();
        } else {
            record_progress(registry, channel, move_cursor).await;
        }
        cursor = pending.cursor;
    }
}

/// Waits for a step after `cursor`, and gathers the steps that follow it closely.
///
/// The stream is closed before the delivery, because a stream that is not read would hold up the
/// connection's other calls.
async fn next_batch(
    registry: &Registry,
    subscription: &Subscription,
    cursor: &Cursor,
) -> Result<PendingDelivery> {
    // The stream covers every farm, so that the cursor stays current for farms that are added to
    // the channel later.
    let mut steps = registry.detector.watch_alarms(None, cursor).await?;
    let first_step = steps
        .next()
        .await
        .ok_or_else(|| Error::unavailable("the detector ended its stream"))?;
    let (mut new_cursor, mut alarm) = first_step?;

    let deadline = Instant::now() + MAX_BATCH_DURATION;
    let mut batch = Batch::default();
    loop {
        if batch::is_wanted(subscription, &alarm, Timestamp::now()) {
            batch.add(alarm);
        }
        if batch.is_full() || Instant::now() >= deadline {
            break;
        }

        // An error or the end of the stream also ends the batch. If the cause lasts, the next batch
        // reports it.
        let step_deadline = deadline.min(Instant::now() + BATCH_IDLE_TIMEOUT);
        let Ok(Some(Ok(step))) = timeout_at(step_deadline, steps.next()).await else {
            break;
        };
        (new_cursor, alarm) = step;
    }
    Ok(PendingDelivery {
        message: batch.into_message(),
        cursor: new_cursor,
    })
}

/// Skips to the end of the log, with a message that says so and lists the open alarms.
async fn skip_to_latest(
    registry: &Registry,
    channel: &StoredChannel,
    refused: &Cursor,
    refusal: Error,
) -> Result<PendingDelivery> {
    // The cursor is read before the alarms, so that a step between the two is sent afterwards.
    let latest = registry.detector.alarm_cursor().await?;
    if latest == *refused {
        return Err(refusal);
    }

    let overview = overview::collect(registry, &channel.subscription).await?;
    if !overview.is_complete() {
        return Err(Error::unavailable(
            "a detector cannot be reached, so the open alarms are not known",
        ));
    }
    tracing::warn!(
        channel = %channel.name,
        %refusal,
        "a channel has lost its place; sending the open alarms"
    );
    Ok(PendingDelivery {
        message: Some(overview.gap_notice(&channel.subscription)),
        cursor: latest,
    })
}
