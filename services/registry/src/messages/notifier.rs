//! Sends a message to a destination, with the settings that all channels share.

use rotorwatch_domain::{Error, Result};
use rotorwatch_rpc::{LabelledCounter, Metrics};
use tokio::sync::watch;

use super::{
    destination::StoredDestination, http, mail::Mailer, message::Message, public_url::PublicUrl,
    slack, teams,
};

/// What the registry needs to send notifications.
#[derive(Clone, Default)]
pub struct NotificationSettings {
    /// The console's address. Messages link to it, so without it no channel can be added.
    pub public_url: Option<PublicUrl>,
    /// The mail server. Without it, no mail channel can be added.
    pub mailer: Option<Mailer>,
}

/// The settings and the signals that all channels share.
pub(crate) struct Notifier {
    settings: NotificationSettings,
    /// Counts messages, by whether they were delivered.
    deliveries: LabelledCounter,
    /// Wakes the tasks that wait for a change of the channels, or of a manual clock.
    changed: watch::Sender<()>,
}

impl Notifier {
    pub(crate) fn new(settings: NotificationSettings, metrics: &Metrics) -> Self {
        let deliveries = metrics.labelled_counter(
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

    /// Tells the channels' tasks that the channels or the manual clock have changed.
    pub(crate) fn wake(&self) {
        self.changed.send_replace(());
    }

    /// A receiver that is notified by [`wake`](Self::wake).
    pub(crate) fn subscribe(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    pub(crate) fn public_url(&self) -> Result<&PublicUrl> {
        self.settings.public_url.as_ref().ok_or_else(|| {
            Error::precondition(
                "messages link to the console, whose address the registry does not know; \
                 serve it with --public-url",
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

    /// Fails if a setting is missing that messages to this destination need.
    pub(crate) fn check_settings(&self, destination: &StoredDestination) -> Result<()> {
        self.public_url()?;
        if matches!(destination, StoredDestination::Mail(_)) {
            self.mailer()?;
        }
        Ok(())
    }

    /// Sends a message once, and counts the outcome.
    pub(crate) async fn send(
        &self,
        destination: &StoredDestination,
        message: &Message,
    ) -> Result<()> {
        let outcome = self.format_and_send(destination, message).await;
        let label = if outcome.is_ok() {
            "delivered"
        } else {
            "failed"
        };
        self.deliveries.add(label, 1);
        outcome
    }

    async fn format_and_send(
        &self,
        destination: &StoredDestination,
        message: &Message,
    ) -> Result<()> {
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
