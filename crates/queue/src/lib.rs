//! The work queue that carries job ids from the registry to the trainers, on NATS JetStream.
//!
//! The registry is the record of every job. A trainer that gets an id must still claim the job there, and the registry
//! offers a job again until someone has. So a message that is lost, late or repeated costs nothing.

use std::{sync::Arc, time::Duration};

use async_nats::{
    Client, ConnectOptions,
    connection::State,
    jetstream::{
        self, Context,
        consumer::{PullConsumer, pull},
        stream::{Config, RetentionPolicy, Stream},
    },
};
use futures::StreamExt;
use rotorwatch_domain::{Error, JobId, Result, Secret};
use tokio::sync::Mutex;
use url::Url;

const STREAM: &str = "ROTORWATCH_JOBS";
const SUBJECT: &str = "rotorwatch.jobs";
const CONSUMER: &str = "trainers";
/// How long a trainer waits for a message before it asks again.
const WAIT: Duration = Duration::from_secs(3);
/// An id that is not acknowledged in this time goes to another trainer.
const ACKNOWLEDGE_WITHIN: Duration = Duration::from_secs(10);
/// The registry offers a job again long before.
const KEPT_FOR: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub struct Queue {
    client: Client,
    context: Context,
    /// Forgotten after any failure, as the server may have lost its state.
    stream: Arc<Mutex<Option<Stream>>>,
}

/// A message that has been taken, and comes again unless it is acknowledged.
pub struct Delivery(jetstream::Message);

fn failed(error: impl std::fmt::Display) -> Error {
    Error::unavailable(format!("the work queue failed: {error}"))
}

/// Takes the user and password, or the token, out of a URL.
fn sign_in(options: ConnectOptions, url: &mut Url) -> ConnectOptions {
    let plain = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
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
    pub async fn connect(urls: &Secret) -> Result<Self> {
        let mut options = ConnectOptions::new()
            .name("rotorwatch")
            .retry_on_initial_connect()
            .max_reconnects(None)
            .reconnect_delay_callback(|attempts| Duration::from_millis(100 * attempts.min(20) as u64));
        let mut servers = Vec::new();
        for text in urls.reveal().split(',') {
            let url =
                Url::parse(text).ok().filter(|url| matches!(url.scheme(), "nats" | "tls") && url.has_host());
            let mut url = url.ok_or_else(|| {
                Error::invalid("write NATS's address as nats://host:4222 or tls://user:password@host:4222")
            })?;
            options = sign_in(options, &mut url);
            servers.push(url.to_string());
        }
        let client = options.connect(servers).await.map_err(failed)?;
        Ok(Self { context: jetstream::new(client.clone()), client, stream: Arc::default() })
    }

    /// Runs `work` on the stream, which is made if need be.
    async fn on_stream<T, F: Future<Output = Result<T>>>(&self, work: impl FnOnce(Stream) -> F) -> Result<T> {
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
            if self.client.connection_state() != State::Connected {
                return Err(failed("there is no connection to NATS"));
            }
            let known = self.stream.lock().await.clone();
            let stream = match known {
                Some(stream) => stream,
                None => self.context.get_or_create_stream(config).await.map_err(failed)?,
            };
            let done = work(stream.clone()).await?;
            Ok((stream, done))
        };
        let outcome = working.await;
        *self.stream.lock().await = outcome.as_ref().ok().map(|(stream, _)| stream.clone());
        outcome.map(|(_, done)| done)
    }

    pub async fn ping(&self) -> Result<()> {
        self.on_stream(|stream| async move { stream.get_info().await.map(drop).map_err(failed) }).await
    }

    pub async fn offer(&self, job: JobId) -> Result<()> {
        self.on_stream(|_| async move {
            let sent = self.context.publish(format!("{SUBJECT}.{job}"), job.to_string().into()).await;
            sent.map_err(failed)?.await.map(drop).map_err(failed)
        })
        .await
    }

    /// Waits a few seconds for a message.
    pub async fn take(&self) -> Result<Option<Delivery>> {
        self.on_stream(|stream| async move {
            let config = pull::Config {
                durable_name: Some(CONSUMER.to_owned()),
                ack_wait: ACKNOWLEDGE_WITHIN,
                ..Default::default()
            };
            let consumer: PullConsumer =
                stream.get_or_create_consumer(CONSUMER, config).await.map_err(failed)?;
            let mut messages =
                consumer.batch().max_messages(1).expires(WAIT).messages().await.map_err(failed)?;
            Ok(messages.next().await.transpose().map_err(failed)?.map(Delivery))
        })
        .await
    }
}

impl Delivery {
    /// Absent if the message is not one of ours.
    pub fn job(&self) -> Option<JobId> {
        JobId::try_parse_ascii(&self.0.payload).ok()
    }

    /// If this does not arrive, the message only comes again.
    pub async fn acknowledge(self) {
        let _ = self.0.ack().await;
    }
}
