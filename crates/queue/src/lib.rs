//! The work queue that carries job ids from the registry to the trainers, on NATS JetStream.
//!
//! The registry is the record of every job. A trainer that gets an id must still claim the job there, and the registry
//! offers a job again until someone has. So a message that is lost, late or repeated costs nothing.

mod health;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

use async_nats::{
    Client, ConnectOptions,
    jetstream::{
        self, Context,
        consumer::{PullConsumer, pull},
        stream::{Config, RetentionPolicy, Stream},
    },
};
use async_recursion::async_recursion as compiled_once;
use futures::StreamExt;
use rotorwatch_domain::{Error, JobId, Result, Secret};
use rotorwatch_rpc::Retry;
use tokio::sync::Mutex;
use url::Url;

use crate::health::{Duty, Health};

const STREAM: &str = "ROTORWATCH_JOBS";
const SUBJECT: &str = "rotorwatch.jobs";
/// Stands in the place of a job's id in a trial offer.
const TRIAL: &str = "trial";
const CONSUMER: &str = "trainers";
/// How long a trainer waits for a message before it asks again.
const WAIT: Duration = Duration::from_secs(3);
/// How long NATS may take to answer. It is under a readiness check's limit, so that the check logs the cause.
const PATIENCE: Duration = Duration::from_millis(2500);
/// An id that is not acknowledged in this time goes to another trainer.
const ACKNOWLEDGE_WITHIN: Duration = Duration::from_secs(10);
/// The registry offers a job again long before.
const KEPT_FOR: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub struct Queue {
    client: Client,
    context: Context,
    health: Arc<Health>,
    /// Forgotten after any failure, as the server may have lost its state.
    stream: Arc<Mutex<Option<Stream>>>,
}

/// A message that has been taken, and comes again unless it is acknowledged.
pub struct Delivery(jetstream::Message);

fn failed(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::unavailable_from(error).at("the work queue failed")
}

/// The pause before a try to connect. The client counts its tries from 1, and anew after each success.
fn pause_before(attempt: usize) -> Duration {
    /// The pauses are as long as they get well before this many failures.
    const MOST_COUNTED: usize = 10;
    let mut retry = Retry::default();
    (1..attempt.min(MOST_COUNTED))
        .map(|_| retry.next_pause())
        .last()
        .unwrap_or_default()
}

/// Takes the user and password, or the token, out of a URL.
fn sign_in(options: ConnectOptions, url: &mut Url) -> ConnectOptions {
    let plain = |text: &str| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .into_owned()
    };
    let options = match (plain(url.username()), url.password().map(plain)) {
        (user, Some(password)) => options.user_and_password(user, password),
        (token, None) if !token.is_empty() => options.token(token),
        _ => options,
    };
    // They fail only on a URL that can have neither.
    let _ = (url.set_password(None), url.set_username(""));
    options
}

impl Queue {
    /// `urls` are a cluster's, with commas between them. It connects in the background, and again after a break.
    #[compiled_once]
    pub async fn connect(urls: &Secret) -> Result<Self> {
        let health = Arc::new(Health::default());
        let listener = health.clone();
        let mut options = ConnectOptions::new()
            .event_callback(move |event| {
                listener.on_event(event);
                std::future::ready(())
            })
            .name("rotorwatch")
            .retry_on_initial_connect()
            .max_reconnects(None)
            .reconnect_delay_callback(pause_before);
        let mut servers = Vec::new();
        for text in urls.reveal().split(',') {
            let url = Url::parse(text)
                .ok()
                .filter(|url| matches!(url.scheme(), "nats" | "tls") && url.has_host());
            let mut url = url.ok_or_else(|| {
                Error::invalid(
                    "write NATS's address as nats://host:4222 or tls://user:password@host:4222",
                )
            })?;
            options = sign_in(options, &mut url);
            servers.push(url.to_string());
        }
        let client = options.connect(servers).await.map_err(failed)?;
        Ok(Self {
            context: jetstream::new(client.clone()),
            client,
            health,
            stream: Arc::default(),
        })
    }

    /// Runs `work` on the stream, which is made if need be.
    async fn on_stream<T, F: Future<Output = Result<T>>>(
        &self,
        patience: Duration,
        work: impl FnOnce(Stream) -> F,
    ) -> Result<T> {
        let config = Config {
            name: STREAM.to_owned(),
            subjects: vec![format!("{SUBJECT}.*")],
            retention: RetentionPolicy::WorkQueue,
            // Each job has a subject of its own, so an offer replaces the one before.
            max_messages_per_subject: 1,
            max_age: KEPT_FOR,
            ..Config::default()
        };
        let working = async {
            self.health.require_connection(&self.client).await?;
            let known = self.stream.lock().await.clone();
            let stream = match known {
                Some(stream) => stream,
                None => self
                    .context
                    .get_or_create_stream(config)
                    .await
                    .map_err(failed)?,
            };
            let done = work(stream.clone()).await?;
            Ok((stream, done))
        };
        let outcome = self.health.watch(patience, working).await;
        *self.stream.lock().await = outcome.as_ref().ok().map(|(stream, _)| stream.clone());
        outcome.map(|(_, done)| done)
    }

    /// Fails unless NATS answers now, and this process's last offer and last wait for a message both went well.
    #[compiled_once]
    pub async fn ping(&self) -> Result<()> {
        self.health.require_no_failed_duty()?;
        self.on_stream(PATIENCE, |stream| async move {
            stream.get_info().await.map(drop).map_err(failed)
        })
        .await
    }

    #[compiled_once]
    pub async fn offer(&self, job: JobId) -> Result<()> {
        self.publish(job.to_string()).await
    }

    /// Offers a message that names no job, to learn whether offers are taken. Trainers acknowledge it and do nothing.
    #[compiled_once]
    pub async fn offer_trial(&self) -> Result<()> {
        self.publish(TRIAL.to_owned()).await
    }

    async fn publish(&self, name: String) -> Result<()> {
        let publishing = self.on_stream(PATIENCE, |_| async move {
            let sent = self
                .context
                .publish(format!("{SUBJECT}.{name}"), name.into())
                .await;
            sent.map_err(failed)?.await.map(drop).map_err(failed)
        });
        self.health.record(Duty::Offer, publishing.await)
    }

    /// Waits a few seconds for a message.
    #[compiled_once]
    pub async fn take(&self) -> Result<Option<Delivery>> {
        // NATS itself ends the wait. If it never got the request, the client ends it later as if the queue were empty,
        // so this limit must come first.
        let taking = self.on_stream(WAIT + PATIENCE, |stream| async move {
            let config = pull::Config {
                durable_name: Some(CONSUMER.to_owned()),
                ack_wait: ACKNOWLEDGE_WITHIN,
                ..Default::default()
            };
            let consumer: PullConsumer = stream
                .get_or_create_consumer(CONSUMER, config)
                .await
                .map_err(failed)?;
            let mut messages = consumer
                .batch()
                .max_messages(1)
                .expires(WAIT)
                .messages()
                .await
                .map_err(failed)?;
            let message = messages
                .next()
                .await
                .transpose()
                .map_err(std::io::Error::other)
                .map_err(failed)?;
            Ok(message.map(Delivery))
        });
        self.health.record(Duty::Take, taking.await)
    }
}

impl Delivery {
    /// Absent if the message is a trial, or not one of ours.
    pub fn job(&self) -> Option<JobId> {
        JobId::try_parse_ascii(&self.0.payload).ok()
    }

    /// If this does not arrive, the message only comes again.
    #[compiled_once]
    pub async fn acknowledge(self) {
        let _ = self.0.ack().await;
    }
}
