//! A feed from an MQTT broker. One task stores the messages' samples and acknowledges them. Another averages and sends
//! them, so that neither side's outage stops the other.

mod averages;
mod connection;
mod intake;
mod names;
mod sender;
mod set_aside;
mod slots;
mod topics;
mod units;

use std::time::{Duration, Instant};

use rotorwatch_domain::{Code, Error, Result, Timestamp};
use rotorwatch_rpc::Retry;
use rotorwatch_scada::Options;
use rotorwatch_store::Table;
use rumqttc::QoS;
use serde::{Deserialize, Serialize};

pub use self::topics::TopicPattern;
use self::{
    connection::{Connection, Message, tls_connector},
    intake::Intake,
    sender::Sender,
};
use crate::{
    Broker, Feed,
    health::{self, Part},
    server::is_farm_deleted,
};

const SESSION: Table<Session> = Table::new("session");
/// How often the sender looks for slots that are due.
const SENDER_TICK: Duration = Duration::from_millis(500);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(60);
const LONGEST_RECONNECTION_PAUSE: Duration = Duration::from_secs(10);
/// A feed that runs once stops receiving after this long, if the broker is never quiet.
const LONGEST_SINGLE_RUN: Duration = Duration::from_secs(60);
/// Messages are left with the broker unless so much of the disk is free. The sender needs that room to record its progress.
const SPARE_BYTES: u64 = 64 << 20;

/// The feed's session at the broker.
#[derive(Clone, Serialize, Deserialize)]
struct Session {
    client_id: String,
    /// What the broker has confirmed as subscribed.
    filters: Vec<String>,
}

pub(crate) async fn run(feed: &Feed, broker: &Broker, options: Options) -> Result<()> {
    if broker.uses_tls {
        tls_connector(broker)?;
    }
    let receiver = Receiver {
        feed,
        broker,
        options: options.clone(),
    };
    let mut sender = Sender::new(feed, options);
    if feed.settings.once {
        // What earlier runs have stored is sent even if the broker is away.
        let received = receiver.receive().await;
        sender.send_due(None).await?;
        return close_expired(feed).await.and(received);
    }
    tokio::select! {
        error = receiver.keep_receiving() => Err(error),
        error = keep_sending(feed, sender) => Err(error),
    }
}

/// Ends only if the farm is deleted.
async fn keep_sending(feed: &Feed, mut sender: Sender<'_>) -> Error {
    let timing = feed.settings.timing;
    let mut retry = Retry::default();
    let mut expired_at = Instant::now();
    loop {
        let mut outcome = sender.send_due(Some(timing.settle)).await;
        if expired_at.elapsed() >= EXPIRY_INTERVAL.min(timing.keep_samples) {
            expired_at = Instant::now();
            outcome = outcome.and(close_expired(feed).await);
        }
        match outcome {
            Ok(()) => {
                feed.health.succeeded(Part::Sending);
                retry.succeeded();
                tokio::time::sleep(SENDER_TICK).await;
            }
            Err(error) if is_farm_deleted(&error) => return error,
            Err(error) => {
                feed.health.failed(Part::Sending, &error);
                retry.pause().await;
            }
        }
    }
}

async fn close_expired(feed: &Feed) -> Result<()> {
    let keep = feed.settings.timing.keep_samples;
    while feed
        .state
        .records
        .write(move |records| slots::close_expired(records, keep))
        .await?
    {}
    Ok(())
}

struct Receiver<'a> {
    feed: &'a Feed,
    broker: &'a Broker,
    options: Options,
}

impl Receiver<'_> {
    /// Ends only if a write has failed, since the database must then be opened anew.
    async fn keep_receiving(&self) -> Error {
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
                retry.succeeded();
            }
            retry.pause().await;
        }
    }

    /// Takes messages over one connection. It succeeds only for a feed that runs once, when the broker has no more.
    async fn receive(&self) -> Result<()> {
        let at_broker = |error: Error| error.at(format_args!("the broker at {}", self.broker));
        self.require_room()?;
        let patterns = match self.broker.topics.as_slice() {
            [] => vec![TopicPattern::everything()],
            given => given.to_vec(),
        };
        let filters: Vec<String> = patterns.iter().map(TopicPattern::filter).collect();
        let options = self.options.clone();
        let mut intake = self
            .feed
            .state
            .records
            .read(move |records| Intake::load(records, options, patterns))
            .await?;
        let session = self.session().await?;
        let mut connection = Connection::open(self.broker, &session.client_id)
            .await
            .map_err(at_broker)?;
        if !connection.has_session && !session.filters.is_empty() {
            let note = format!(
                "At {} UTC the broker had lost the feed's session, so messages since the last connection are lost. Give the broker persistent storage.",
                Timestamp::now().minute()
            );
            self.feed.health.show_notes([note]).await?;
        }
        let former_filters = session
            .filters
            .iter()
            .filter(|filter| !filters.contains(filter))
            .cloned()
            .collect();
        connection
            .subscribe(&filters, former_filters)
            .await
            .map_err(at_broker)?;
        let mut unconfirmed_session = Some(Session { filters, ..session });

        let started_at = Instant::now();
        let mut last_message_at = started_at;
        let quiet = self.feed.settings.timing.settle.max(Duration::from_secs(1));
        loop {
            let messages = connection.receive(quiet).await.map_err(at_broker)?;
            if !messages.is_empty() {
                let packet_ids = messages
                    .iter()
                    .filter_map(|message| message.packet_id)
                    .collect();
                intake = self.store(intake, messages).await?;
                connection
                    .acknowledge(packet_ids)
                    .await
                    .map_err(at_broker)?;
                self.feed.health.show_notes(intake.take_notes()).await?;
                last_message_at = Instant::now();
            }
            if let Some(granted) = connection.granted
                && let Some(session) = unconfirmed_session.take()
            {
                self.confirm(session, granted).await?;
            }
            let is_drained = unconfirmed_session.is_none() && last_message_at.elapsed() >= quiet;
            if self.feed.settings.once && (is_drained || started_at.elapsed() >= LONGEST_SINGLE_RUN)
            {
                return Ok(());
            }
        }
    }

    /// The stored session, or a new one that is stored before the broker hears of it.
    async fn session(&self) -> Result<Session> {
        let given_id = self.broker.client_id.clone();
        let opening = self.feed.state.records.write(move |records| {
            let stored = records.get(&SESSION.key())?;
            if let Some(stored) =
                stored.filter(|stored| given_id.as_ref().is_none_or(|id| *id == stored.client_id))
            {
                return Ok(stored);
            }
            // Every broker takes 23 letters and digits.
            let random_id = || {
                format!(
                    "rotorwatch{:.12}",
                    uuid::Uuid::new_v4().simple().to_string()
                )
            };
            let session = Session {
                client_id: given_id.unwrap_or_else(random_id),
                filters: Vec::new(),
            };
            records.put(SESSION.key(), &session).map(|()| session)
        });
        opening.await
    }

    async fn confirm(&self, session: Session, granted: QoS) -> Result<()> {
        let filters = session.filters.join(" ");
        self.feed
            .state
            .records
            .write(move |records| records.put(SESSION.key(), &session))
            .await?;
        tracing::info!(filters, "subscribed");
        self.feed.health.succeeded(Part::Receiving);
        let note = "The broker grants only QoS 0, so messages are lost whenever the feed is not connected.";
        self.feed
            .health
            .show_notes((granted == QoS::AtMostOnce).then(|| note.to_owned()))
            .await
    }

    fn require_room(&self) -> Result<()> {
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

    /// Returns once the messages' samples are on disk.
    async fn store(&self, mut intake: Intake, messages: Vec<Message>) -> Result<Intake> {
        self.require_room()?;
        let folder = self.feed.state.folder.clone();
        let storing = self.feed.state.records.write(move |records| {
            let bad_messages = intake.store(records, &messages)?;
            let entries: Vec<_> = bad_messages
                .iter()
                .map(|message| message.entry.clone())
                .collect();
            if let Some(first) = entries.first() {
                set_aside::keep(&folder, &bad_messages)?;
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
