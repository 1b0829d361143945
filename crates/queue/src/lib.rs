//! The work queue that carries job ids from the registry to the trainers, on NATS JetStream.
//!
//! Start with [`Queue`]: the registry calls [`offer`](Queue::offer), and trainers call
//! [`take`](Queue::take).
//!
//! The queue must not hold a job's state, which only the registry keeps. A trainer that receives an
//! id must still claim the job there, and the registry offers a job again until it is claimed. So a
//! lost, late or repeated message does no harm.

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

use crate::health::{Health, Operation};

const STREAM: &str = "ROTORWATCH_JOBS";
const SUBJECT: &str = "rotorwatch.jobs";
/// A trial offer has this text in place of a job's id.
const TRIAL: &str = "trial";
const CONSUMER: &str = "trainers";
/// How long a trainer waits for a message before it asks again.
const PULL_WAIT: Duration = Duration::from_secs(3);
/// How long NATS may take to respond. It is shorter than a readiness check's timeout, so that the
/// check logs the cause.
const RESPONSE_TIMEOUT: Duration = Duration::from_millis(2500);
/// An id that is not acknowledged in this time goes to another trainer.
const ACKNOWLEDGE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the stream keeps a message. The registry offers a job again long before it expires.
const MAX_MESSAGE_AGE: Duration = Duration::from_secs(3600);

/// A connection to the work queue. Clones share the connection.
#[derive(Clone)]
pub struct Queue {
    client: Client,
    context: Context,
    health: Arc<Health>,
    /// The cached stream. It is cleared after any failure, because the server may have lost its
    /// state.
    stream: Arc<Mutex<Option<Stream>>>,
}

/// A message that has been taken. It is delivered again unless it is acknowledged.
pub struct Delivery(jetstream::Message);

fn queue_error(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::unavailable_from(error).at("the work queue failed")
}

/// Returns the pause before an attempt to connect. The client counts its attempts from 1, and
/// restarts the count after each success.
fn reconnect_delay(attempt: usize) -> Duration {
    /// The pauses reach their maximum well before this many attempts.
    const MAX_COUNTED_ATTEMPTS: usize = 10;

    let mut retry = Retry::default();
    let mut pause = Duration::ZERO;
    for _ in 1..attempt.min(MAX_COUNTED_ATTEMPTS) {
        pause = retry.next_pause();
    }
    pause
}

/// Parses a server's address. The error does not quote the text, which may contain a password.
fn parse_server_url(text: &str) -> Result<Url> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "nats" | "tls") && url.has_host() => Ok(url),
        _ => Err(Error::invalid(
            "write NATS's address as nats://host:4222 or tls://user:password@host:4222",
        )),
    }
}

/// Moves the credentials from `url` to the options. A user name without a password is a token.
fn move_credentials(options: ConnectOptions, url: &mut Url) -> ConnectOptions {
    let decode = |text: &str| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .into_owned()
    };
    let user = decode(url.username());
    let password = url.password().map(decode);

    // These calls fail only for a URL that cannot have credentials.
    let _ = url.set_password(None);
    let _ = url.set_username("");

    match password {
        Some(password) => options.user_and_password(user, password),
        None if !user.is_empty() => options.token(user),
        None => options,
    }
}

impl Queue {
    /// Connects in the background, and reconnects whenever the connection breaks. `urls` lists the
    /// servers of a cluster, separated by commas.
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
            .reconnect_delay_callback(reconnect_delay);

        let mut servers = Vec::new();
        for text in urls.reveal().split(',') {
            let mut url = parse_server_url(text)?;
            options = move_credentials(options, &mut url);
            servers.push(url.to_string());
        }

        let client = options.connect(servers).await.map_err(queue_error)?;
        Ok(Self {
            context: jetstream::new(client.clone()),
            client,
            health,
            stream: Arc::default(),
        })
    }

    /// Returns the cached stream, or else gets it from NATS, where it is created if needed.
    async fn get_or_create_stream(&self) -> Result<Stream> {
        let cached_stream = self.stream.lock().await.clone();
        if let Some(stream) = cached_stream {
            return Ok(stream);
        }

        let config = Config {
            name: STREAM.to_owned(),
            subjects: vec![format!("{SUBJECT}.*")],
            retention: RetentionPolicy::WorkQueue,
            // Each job has a separate subject, so an offer replaces that job's previous offer.
            max_messages_per_subject: 1,
            max_age: MAX_MESSAGE_AGE,
            ..Config::default()
        };
        self.context
            .get_or_create_stream(config)
            .await
            .map_err(queue_error)
    }

    /// Runs `work` on the stream, within `timeout`. The stream stays cached only if `work`
    /// succeeds.
    async fn on_stream<T, F: Future<Output = Result<T>>>(
        &self,
        timeout: Duration,
        work: impl FnOnce(Stream) -> F,
    ) -> Result<T> {
        let attempt = async {
            self.health.require_connection(&self.client).await?;
            let stream = self.get_or_create_stream().await?;
            let output = work(stream.clone()).await?;
            Ok((stream, output))
        };
        match self.health.run_until_refused(timeout, attempt).await {
            Ok((stream, output)) => {
                *self.stream.lock().await = Some(stream);
                Ok(output)
            }
            Err(error) => {
                *self.stream.lock().await = None;
                Err(error)
            }
        }
    }

    /// Fails unless NATS responds, and this process's last offer and last take both succeeded.
    #[compiled_once]
    pub async fn ping(&self) -> Result<()> {
        self.health.require_no_failed_operation()?;
        self.on_stream(RESPONSE_TIMEOUT, |stream| async move {
            stream.get_info().await.map(drop).map_err(queue_error)
        })
        .await
    }

    /// Offers a job to the trainers, and returns once NATS has stored the message.
    #[compiled_once]
    pub async fn offer(&self, job: JobId) -> Result<()> {
        self.publish(job.to_string()).await
    }

    /// Offers a message that names no job, to test whether NATS accepts offers. Trainers
    /// acknowledge it and do nothing.
    #[compiled_once]
    pub async fn offer_trial(&self) -> Result<()> {
        self.publish(TRIAL.to_owned()).await
    }

    async fn publish(&self, name: String) -> Result<()> {
        let publishing = self.on_stream(RESPONSE_TIMEOUT, |_| async move {
            let subject = format!("{SUBJECT}.{name}");
            let acknowledgement = self
                .context
                .publish(subject, name.into())
                .await
                .map_err(queue_error)?;
            acknowledgement.await.map_err(queue_error)?;
            Ok(())
        });
        self.health.record(Operation::Offer, publishing.await)
    }

    /// Waits a few seconds for a message. Returns `None` if none arrives.
    #[compiled_once]
    pub async fn take(&self) -> Result<Option<Delivery>> {
        // Normally NATS ends the wait. If NATS never got the request, the client ends the wait
        // later, as if the queue were empty. This timeout must expire before that.
        let outcome = self
            .on_stream(PULL_WAIT + RESPONSE_TIMEOUT, pull_message)
            .await;
        self.health.record(Operation::Take, outcome)
    }
}

/// Waits for one message on the consumer that all trainers share.
async fn pull_message(stream: Stream) -> Result<Option<Delivery>> {
    let config = pull::Config {
        durable_name: Some(CONSUMER.to_owned()),
        ack_wait: ACKNOWLEDGE_TIMEOUT,
        ..Default::default()
    };
    let consumer: PullConsumer = stream
        .get_or_create_consumer(CONSUMER, config)
        .await
        .map_err(queue_error)?;

    let request = consumer.batch().max_messages(1).expires(PULL_WAIT);
    let mut messages = request.messages().await.map_err(queue_error)?;
    match messages.next().await {
        Some(Ok(message)) => Ok(Some(Delivery(message))),
        Some(Err(error)) => Err(queue_error(std::io::Error::other(error))),
        None => Ok(None),
    }
}

impl Delivery {
    /// Returns the job's id, or `None` if the message is a trial or was not sent by Rotorwatch.
    pub fn job(&self) -> Option<JobId> {
        JobId::try_parse_ascii(&self.0.payload).ok()
    }

    /// Acknowledges the message. A failure is ignored, because it only means that the message is
    /// delivered again.
    #[compiled_once]
    pub async fn acknowledge(self) {
        let _ = self.0.ack().await;
    }
}
