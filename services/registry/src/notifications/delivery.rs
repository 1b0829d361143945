//! Sends one message to a channel, and stores the outcome in the channel's record.

use std::time::Duration;

use rotorwatch_domain::{Error, Result, Timestamp};

use crate::{
    messages::message::Message,
    records::channels::{self, StoredChannel},
    state::Registry,
};

/// The pause after a failed delivery doubles up to this, as it does for the detector's webhooks.
pub(super) const MAX_RETRY_PAUSE: Duration = Duration::from_secs(300);

/// Sends a message and records the outcome. If it is delivered, `on_delivery` changes the channel
/// in the same write.
pub(super) async fn deliver(
    registry: &Registry,
    channel: &StoredChannel,
    message: &Message,
    on_delivery: impl FnOnce(&mut StoredChannel) + Send + 'static,
) -> Result<()> {
    let outcome = registry.notifier.send(&channel.destination, message).await;

    let failure = outcome.as_ref().err().map(Error::to_string);
    if let Some(error) = &failure {
        tracing::warn!(channel = %channel.name, error, "a notification was not delivered");
    }

    let record_outcome = move |stored: &mut StoredChannel| {
        if failure.is_none() {
            stored.last_delivered_at = Some(Timestamp::now());
            on_delivery(stored);
        }
        stored.error = failure;
    };
    record_progress(registry, channel, record_outcome).await;
    outcome
}

/// Changes a channel's record. A failed write is only logged: the tasks also keep their progress in
/// memory, so a full disk does not make them repeat a message until the next restart.
pub(super) async fn record_progress(
    registry: &Registry,
    channel: &StoredChannel,
    change: impl FnOnce(&mut StoredChannel) + Send + 'static,
) {
    let name = channel.name.clone();
    let revision = channel.revision;
    let written = registry
        .records
        .write(move |records| channels::update(records, &name, revision, change))
        .await;
    if let Err(error) = written {
        tracing::warn!(channel = %channel.name, %error, "a channel's progress was not stored");
    }
}
