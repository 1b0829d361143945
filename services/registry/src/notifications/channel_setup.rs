//! Saving a channel, and sending a test message to it.

use rotorwatch_domain::{
    Error, Grant, Result,
    notification::{Channel, ChannelName, Destination, Subscription},
};

use super::{delivery::deliver, overview};
use crate::{
    messages::{destination::StoredDestination, message::Message},
    records::{
        audit::Author,
        channels::{self, ChannelChange},
    },
    state::Registry,
};

/// Creates a channel or replaces it, and has its task started.
pub(crate) async fn save_channel(
    registry: &Registry,
    mut author: Author,
    grant: Grant,
    name: ChannelName,
    destination: Destination,
    subscription: Subscription,
) -> Result<Channel> {
    subscription.check()?;
    let destination = StoredDestination::checked(destination)?;
    registry.notifier.check_settings(&destination)?;

    let latest_cursor = if subscription.digest_only {
        None
    } else {
        Some(registry.detector.alarm_cursor().await?)
    };
    let change = ChannelChange {
        name,
        destination,
        subscription,
        latest_cursor,
    };
    let stored = registry
        .records
        .write(move |records| channels::put(records, &mut author, &grant, change))
        .await?;
    registry.notifier.wake();
    Ok(stored.without_secrets())
}

/// Sends a test message or the current digest. If the delivery fails, the error says why.
pub(crate) async fn send_test(
    registry: &Registry,
    sender: &str,
    grant: Grant,
    name: ChannelName,
    wants_digest: bool,
) -> Result<()> {
    let channel = registry
        .records
        .read(move |records| channels::find(records, &name, &grant))
        .await?;
    let message = if wants_digest {
        let overview = overview::collect(registry, &channel.subscription).await?;
        overview.digest(&channel.subscription, registry.clock.now())
    } else {
        Message::test(&channel.name, &channel.subscription, sender)
    };

    let outcome = deliver(registry, &channel, &message, |_| {}).await;
    // The code must not be `Unavailable`, which would tell the caller that the registry is down.
    outcome.map_err(|error| {
        Error::precondition(format!(
            "the message to channel {} was not delivered: {error}",
            channel.name
        ))
    })
}
