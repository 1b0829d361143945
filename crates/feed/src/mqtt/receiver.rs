//! Keeps a session with the broker. Each message is stored before it is acknowledged.

use std::time::{Duration, Instant};

use rotorwatch_domain::{Code, Error, Result, Timestamp};
use rotorwatch_rpc::Retry;
use rotorwatch_scada::Options;
use rotorwatch_store::Table;
use rumqttc::QoS;
use serde::{Deserialize, Serialize};

use super::{
    connection::{Connection, Message},
    intake::Intake,
    set_aside,
    topics::TopicPattern,
};
use crate::{
    Broker, Feed,
    health::{self, Part},
};

const SESSION: Table<Session> = Table::new("session");
/// The longest pause before reconnecting. A connection that lasts longer than this resets the
/// backoff.
const LONGEST_RECONNECTION_PAUSE: Duration = Duration::from_secs(10);
/// A feed that runs once stops receiving after this long, if the broker is never quiet.
const LONGEST_SINGLE_RUN: Duration = Duration::from_secs(60);
/// The broker counts as quiet after `Timing::settle` without a message, but no sooner than this.
const SHORTEST_QUIET_PERIOD: Duration = Duration::from_secs(1);
/// Messages are left with the broker unless this much of the disk is free. The sender needs that
/// space to record its progress.
const SPARE_BYTES: u64 = 64 << 20;

/// The feed's session at the broker.
#[derive(Clone, Serialize, Deserialize)]
struct Session {
    client_id: String,
    /// The topic filters whose subscription the broker has confirmed.
    filters: Vec<String>,
}

pub(super) struct Receiver<'a> {
    pub(super) feed: &'a Feed,
    pub(super) broker: &'a Broker,
    pub(super) options: Options,
}

/// A client id of 22 letters and digits. Every broker accepts up to 23.
fn random_client_id() -> String {
    let hex_digits = uuid::Uuid::new_v4().simple().to_string();
    format!("rotorwatch{hex_digits:.12}")
}

impl Receiver<'_> {
    /// Receives messages, and reconnects after failures. Ends only if a write to the database has
    /// failed, since that must then be reopened.
    pub(super) async fn keep_receiving(&self) -> Error {
        let mut retry = Retry::up_to(LONGEST_RECONNECTION_PAUSE);
        loop {
            let connected_at = Instant::now();
            if let Err(error) = self.receive().await {
                if self.feed.state.records.is_broken() {
                    return error;
                }
                self.feed.health.failed(Part::Receiving, &error);
            }
            if connected_at.elapsed() > LONGEST_RECONNECTION_PAUSE {
                retry.reset();
            }
            retry.pause().await;
        }
    }

    /// Receives messages over one connection. It succeeds only for a feed that runs once, when the
    /// broker is quiet or [`LONGEST_SINGLE_RUN`] has passed.
    pub(super) async fn receive(&self) -> Result<()> {
        self.require_disk_space()?;
        let patterns = match self.broker.topics.as_slice() {
            [] => vec![TopicPattern::everything()],
            given => given.to_vec(),
        };
        let filters: Vec<String> = patterns.iter().map(TopicPattern::filter).collect();
        let options = self.options.clone();
        let records = &self.feed.state.records;
        let mut intake = records
            .read(move |records| Intake::load(records, options, patterns))
            .await?;

        let session = self.session().await?;
        let mut connection = self.connect_and_subscribe(&session, &filters).await?;
        let mut unconfirmed_session = Some(Session { filters, ..session });

        let started_at = Instant::now();
        let mut last_message_at = started_at;
        let quiet_period = self.feed.settings.timing.settle.max(SHORTEST_QUIET_PERIOD);
        loop {
            let messages = connection
                .receive(quiet_period)
                .await
                .map_err(|error| self.at_broker(error))?;
            if !messages.is_empty() {
                let packet_ids = messages
                    .iter()
                    .filter_map(|message| message.packet_id)
                    .collect();
                intake = self.store(intake, messages).await?;
                connection
                    .acknowledge(packet_ids)
                    .await
                    .map_err(|error| self.at_broker(error))?;
                self.feed.health.show_notes(intake.take_notes()).await?;
                last_message_at = Instant::now();
            }
            if let Some(granted_qos) = connection.granted_qos
                && let Some(session) = unconfirmed_session.take()
            {
                self.confirm(session, granted_qos).await?;
            }
            let is_drained =
                unconfirmed_session.is_none() && last_message_at.elapsed() >= quiet_period;
            if self.feed.settings.once && (is_drained || started_at.elapsed() >= LONGEST_SINGLE_RUN)
            {
                return Ok(());
            }
        }
    }

    /// Connects, subscribes to `filters`, and unsubscribes from the session's other filters.
    async fn connect_and_subscribe(
        &self,
        session: &Session,
        filters: &[String],
    ) -> Result<Connection> {
        let mut connection = Connection::open(self.broker, &session.client_id)
            .await
            .map_err(|error| self.at_broker(error))?;
        if !connection.has_session && !session.filters.is_empty() {
            let note = format!(
                "At {} UTC the broker had lost the feed's session, so messages since the last \
                 connection are lost. Give the broker persistent storage.",
                Timestamp::now().format_minute()
            );
            self.feed.health.show_notes([note]).await?;
        }

        let mut former_filters = session.filters.clone();
        former_filters.retain(|filter| !filters.contains(filter));
        connection
            .subscribe(filters, former_filters)
            .await
            .map_err(|error| self.at_broker(error))?;
        Ok(connection)
    }

    /// Adds the broker's address to an error.
    fn at_broker(&self, error: Error) -> Error {
        error.at(format_args!("the broker at {}", self.broker))
    }

    /// The stored session. If there is none, or it has another client id than the settings give, a
    /// new one is stored before the broker learns of it.
    async fn session(&self) -> Result<Session> {
        let given_id = self.broker.client_id.clone();
        let opening = self.feed.state.records.write(move |records| {
            if let Some(stored) = records.get(&SESSION.key())?
                && given_id.as_ref().is_none_or(|id| *id == stored.client_id)
            {
                return Ok(stored);
            }
            let session = Session {
                client_id: given_id.unwrap_or_else(random_client_id),
                filters: Vec::new(),
            };
            records.put(SESSION.key(), &session)?;
            Ok(session)
        });
        opening.await
    }

    /// Stores the session once the broker has confirmed its subscription.
    async fn confirm(&self, session: Session, granted_qos: QoS) -> Result<()> {
        let filters = session.filters.join(" ");
        self.feed
            .state
            .records
            .write(move |records| records.put(SESSION.key(), &session))
            .await?;
        tracing::info!(filters, "subscribed");
        self.feed.health.succeeded(Part::Receiving);

        if granted_qos == QoS::AtMostOnce {
            let note = "The broker grants only QoS 0, \
                        so messages are lost whenever the feed is not connected.";
            self.feed.health.show_notes([note.to_owned()]).await?;
        }
        Ok(())
    }

    fn require_disk_space(&self) -> Result<()> {
        let folder = &self.feed.state.folder;
        if fs4::available_space(folder).is_ok_and(|free| free < SPARE_BYTES) {
            let message = format!(
                "the disk of {} is full, so messages are left with the broker",
                folder.display()
            );
            return Err(Error::new(Code::Exhausted, message));
        }
        Ok(())
    }

    /// Stores the messages' samples, and returns once they are on disk. The intake is handed back
    /// only on success, since it cannot be used after a failed write.
    async fn store(&self, mut intake: Intake, messages: Vec<Message>) -> Result<Intake> {
        self.require_disk_space()?;
        let folder = self.feed.state.folder.clone();
        let storing = self.feed.state.records.write(move |records| {
            let bad_messages = intake.store(records, &messages)?;
            let entries: Vec<_> = bad_messages
                .iter()
                .map(|message| message.entry.clone())
                .collect();
            if let Some(first) = entries.first() {
                set_aside::append(&folder, &bad_messages)?;
                if health::count_messages(records, &entries)? {
                    tracing::warn!(
                        topic = first.item,
                        reason = first.reason,
                        "a message is set aside; others in this hour are only counted"
                    );
                }
            }
            Ok((intake, !entries.is_empty()))
        });
        let (intake, has_bad_messages) = storing.await?;
        if has_bad_messages {
            self.feed.health.report_soon();
        }
        Ok(intake)
    }
}
