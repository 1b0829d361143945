//! A feed from an MQTT broker.
//!
//! The [`Receiver`] stores the messages' samples and acknowledges them. The [`Sender`] averages the
//! samples and sends the rows. They run concurrently, so an outage of the broker or the server
//! stops only one of them.

mod averages;
mod connection;
mod intake;
mod names;
mod receiver;
mod sender;
mod set_aside;
mod slots;
mod topics;
mod units;

use std::time::{Duration, Instant};

use rotorwatch_domain::{Error, Result};
use rotorwatch_rpc::Retry;
use rotorwatch_scada::Options;

pub use self::topics::TopicPattern;
use self::{connection::tls_connector, receiver::Receiver, sender::Sender};
use crate::{Broker, Feed, health::Part, server::is_farm_deleted};

/// How often the sender looks for slots that are due.
const SENDER_TICK: Duration = Duration::from_millis(500);
/// How often expired samples are deleted, unless `Timing::keep_samples` is shorter.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(60);

/// Follows a broker. Unless the feed runs once, it ends only with an error that no retry can fix.
pub(crate) async fn run(feed: &Feed, broker: &Broker, options: Options) -> Result<()> {
    if broker.uses_tls {
        // A bad certificate file must fail the start, rather than be retried for ever.
        tls_connector(broker)?;
    }
    let receiver = Receiver {
        feed,
        broker,
        options: options.clone(),
    };
    let mut sender = Sender::new(feed, options);
    if feed.settings.once {
        // Samples that earlier runs stored are sent even if the broker is unreachable.
        let received = receiver.receive().await;
        sender.send_due(None).await?;
        return close_expired(feed).await.and(received);
    }
    tokio::select! {
        error = receiver.keep_receiving() => Err(error),
        error = keep_sending(feed, sender) => Err(error),
    }
}

/// Sends slots as they become due, and retries after failures. Ends only if the farm is deleted.
async fn keep_sending(feed: &Feed, mut sender: Sender<'_>) -> Error {
    let timing = feed.settings.timing;
    let mut retry = Retry::default();
    let mut last_expiry = Instant::now();
    loop {
        let mut outcome = sender.send_due(Some(timing.settle)).await;
        if last_expiry.elapsed() >= EXPIRY_INTERVAL.min(timing.keep_samples) {
            last_expiry = Instant::now();
            outcome = outcome.and(close_expired(feed).await);
        }
        match outcome {
            Ok(()) => {
                feed.health.succeeded(Part::Sending);
                retry.reset();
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

/// Deletes all expired samples, in as many writes as that takes.
async fn close_expired(feed: &Feed) -> Result<()> {
    let keep = feed.settings.timing.keep_samples;
    let records = &feed.state.records;
    loop {
        let has_closed_any = records
            .write(move |records| slots::close_expired(records, keep))
            .await?;
        if !has_closed_any {
            return Ok(());
        }
    }
}
