//! Messages about alarms by mail, Slack and Microsoft Teams.
//!
//! Each channel follows the detector's log of steps from a stored cursor, which moves only after a delivery. Its next
//! digest has a stored time, which moves the same way. So both are delivered at least once, whatever restarts in between.

mod alarm_entry;
mod batch;
pub(crate) mod channels;
mod destination;
mod digest;
mod digest_task;
mod http;
mod mail;
mod message;
mod public_url;
mod slack;
mod smtp_url;
mod step_task;
mod tasks;
mod teams;
#[cfg(test)]
mod testing;

use std::time::Duration;

use rotorwatch_domain::{
    Error, Grant, Result, Timestamp,
    notification::{Channel, ChannelName, Destination, Subscription},
};
use rotorwatch_rpc::{Metrics, Tally};
use tokio::sync::watch;

use self::{
    channels::{ChannelChange, StoredChannel},
    destination::StoredDestination,
    message::Message,
};
pub use self::{
    mail::{Mailer, SmtpSettings},
    public_url::PublicUrl,
};
use crate::{Registry, audit::Author};

/// The pause after a failed delivery doubles up to this, as it does for webhooks.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// What the registry needs to send notifications.
#[derive(Clone, Default)]
pub struct NotificationSettings {
    /// Without it no message could link to its alarm, so no channel can be added.
    pub public_url: Option<PublicUrl>,
    /// Without it no mail channel can be added.
    pub mailer: Option<Mailer>,
}

/// The settings and the signals that all channels share.
pub(crate) struct Notifier {
    settings: NotificationSettings,
    /// Counts messages, by whether they were delivered.
    deliveries: Tally,
    /// Wakes the tasks that wait for a change of the channels, or of a manual clock.
    changed: watch::Sender<()>,
}

impl Notifier {
    pub(crate) fn new(settings: NotificationSettings, metrics: &Metrics) -> Self {
        let deliveries = metrics.tally(
            "notifications",
            "Messages to notification channels, by whether they were delivered",
            "outcome",
            &["delivered", "failed"],
        );
        Self {
            settings,
            deliveries,
            changed: watch::Sender::new(()),
        }
    }

    pub(crate) fn wake(&self) {
        self.changed.send_replace(());
    }

    pub(crate) fn public_url(&self) -> Result<&PublicUrl> {
        self.settings.public_url.as_ref().ok_or_else(|| {
            Error::precondition(
                "messages link to the console, whose address the registry does not know; serve it with --public-url",
            )
        })
    }

    fn mailer(&self) -> Result<&Mailer> {
        self.settings.mailer.as_ref().ok_or_else(|| {
            Error::precondition(
                "the registry has no mail server; serve it with --smtp-url and --smtp-from",
            )
        })
    }

    async fn send(&self, destination: &StoredDestination, message: &Message) -> Result<()> {
        let public_url = self.public_url()?;
        match destination {
            StoredDestination::Mail(recipients) => {
                self.mailer()?.send(recipients, message, public_url).await
            }
            StoredDestination::Slack(url) => {
                http::post(url, slack::payload(message, public_url)).await
            }
            StoredDestination::Teams(url) => {
                http::post(url, teams::payload(message, public_url)).await
            }
        }
    }
}

impl Registry {
    pub(crate) async fn save_channel(
        &self,
        mut by: Author,
        grant: Grant,
        name: ChannelName,
        destination: Destination,
        subscription: Subscription,
    ) -> Result<Channel> {
        subscription.check()?;
        let destination = StoredDestination::checked(destination)?;
        self.notifier.public_url()?;
        if matches!(destination, StoredDestination::Mail(_)) {
            self.notifier.mailer()?;
        }
        let latest_cursor = if subscription.digest_only {
            None
        } else {
            Some(self.detector.alarm_cursor().await?)
        };
        let change = ChannelChange {
            name,
            destination,
            subscription,
            latest_cursor,
        };
        let stored = self
            .records
            .write(move |records| channels::put(records, &mut by, &grant, change))
            .await?;
        self.notifier.wake();
        Ok(stored.without_secrets())
    }

    /// Sends a test message or the present digest, and gives the cause if that fails.
    pub(crate) async fn send_test(
        &self,
        by: Author,
        grant: Grant,
        name: ChannelName,
        wants_digest: bool,
    ) -> Result<()> {
        let channel = self
            .records
            .read(move |records| channels::find(records, &name, &grant))
            .await?;
        let message = if wants_digest {
            self.survey(&channel.subscription)
                .await?
                .digest(&channel.subscription, self.clock.now())
        } else {
            Message::test(&channel.name, &channel.subscription, &by.name)
        };
        // The code is not `Unavailable`, which would tell the caller that the registry is away.
        self.deliver(&channel, &message, |_| {})
            .await
            .map_err(|error| {
                Error::precondition(format!(
                    "the message to channel {} was not delivered: {error}",
                    channel.name
                ))
            })
    }

    /// Sends a message and records the outcome. `on_delivery` changes the channel in the write that records a success.
    async fn deliver(
        &self,
        channel: &StoredChannel,
        message: &Message,
        on_delivery: impl FnOnce(&mut StoredChannel) + Send + 'static,
    ) -> Result<()> {
        let outcome = self.notifier.send(&channel.destination, message).await;
        self.notifier.deliveries.add(
            if outcome.is_ok() {
                "delivered"
            } else {
                "failed"
            },
            1,
        );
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
        self.record_progress(channel, record_outcome).await;
        outcome
    }

    /// A failed write is only logged. The tasks keep their progress in memory too, so a full disk does not make them
    /// repeat a message until the next restart.
    async fn record_progress(
        &self,
        channel: &StoredChannel,
        change: impl FnOnce(&mut StoredChannel) + Send + 'static,
    ) {
        let name = channel.name.clone();
        let revision = channel.revision;
        let written = self
            .records
            .write(move |records| channels::update(records, &name, revision, change))
            .await;
        if let Err(error) = written {
            tracing::warn!(channel = %channel.name, %error, "a channel's progress was not stored");
        }
    }
}
