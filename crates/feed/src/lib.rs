//! Keeps a farm supplied with rows from a folder, a bucket or an MQTT broker. A feed is a client of
//! the detector's `Ingest` call, and reports its health to the registry.
//!
//! Start reading at [`run`]. `files` follows a folder or a bucket, and `mqtt` follows a broker.
//! Both call the services through `server`, keep their progress in `state`, and report through
//! `health`.
//!
//! A feed must never write to a source's files, and must survive being killed at any point. So a
//! row is recorded as sent only after the server has acknowledged it, and a message is acknowledged
//! only after it is on the feed's disk. Sending again is harmless.

mod digest;
mod files;
mod health;
mod meanings;
mod mqtt;
mod samples;
mod server;
mod source;
mod state;
mod time;

use std::{path::PathBuf, sync::Arc, time::Duration};

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{FarmId, Result, feed::FeedName};
use rotorwatch_rpc::Shutdown;
use rotorwatch_scada::Options;

use crate::{health::Health, server::Server, state::State};
pub use crate::{
    mqtt::TopicPattern,
    server::Clients,
    source::{Broker, Source},
};

/// How long a feed that is ending waits for the server to take its last report.
const LAST_REPORT_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Settings {
    pub source: Source,
    pub farm: FarmId,
    /// The feed's name. If `None`, it is derived from the source.
    pub name: Option<FeedName>,
    /// The feed keeps its state in a subfolder of `<data_dir>/feeds`.
    pub data_dir: PathBuf,
    /// Whether to send what the source has now, and then end. An outage is then an error.
    pub once: bool,
    pub timing: Timing,
    /// Makes the clients. It is called again after a failure, to pick up a renewed token or
    /// certificate.
    pub connect: Arc<dyn Fn() -> Result<Clients> + Send + Sync>,
    /// Reads the options for parsing data. It is called at the start, and before each listing of
    /// files to pick up a changed mapping.
    pub read_options: Arc<dyn Fn() -> Result<Options> + Send + Sync>,
}

#[derive(Clone, Copy)]
pub struct Timing {
    /// The pause between listings of a folder or a bucket.
    pub poll: Duration,
    /// How long a file, or ten minutes of messages, must be unchanged before it is sent.
    pub settle: Duration,
    /// How long a file must be unchanged before a last line with no line break is taken as whole.
    pub last_line: Duration,
    /// How long the samples of an average are kept, so that late ones can join them.
    pub keep_samples: Duration,
    /// How long the registry may go without a report before the farm needs attention.
    pub silent_after: Duration,
}

/// What all parts of a running feed share.
struct Feed {
    settings: Settings,
    state: State,
    server: Server,
    health: Health,
}

/// Runs until `stop` completes. It fails if the settings or the state cannot be used, or if the
/// farm is deleted.
pub async fn run(settings: Settings, stop: impl Future<Output = ()>) -> Result<()> {
    let shutdown = Shutdown::new();
    let mut running = run_until(settings, shutdown.clone());
    tokio::select! {
        outcome = &mut running => return outcome,
        () = stop => shutdown.cancel(),
    }
    running.await
}

#[compiled_once(?Send)]
async fn run_until(settings: Settings, shutdown: Shutdown) -> Result<()> {
    let options = (settings.read_options)()?;
    let name = match &settings.name {
        Some(name) => name.clone(),
        None => settings.source.feed_name()?,
    };
    settings.source.check(&settings.data_dir)?;
    let state = State::open(&settings.data_dir, &settings.farm, &name)?;
    let health = Health::open(&state, &settings)?;
    let server = Server::new(&settings, name.clone(), &state, health.clone())?;
    let feed = Feed {
        settings,
        state,
        server,
        health,
    };
    tracing::info!(
        farm = %feed.settings.farm,
        feed = %name,
        source = %feed.settings.source,
        state = %feed.state.folder.display(),
        "the feed has started"
    );

    let follow_source = async {
        match &feed.settings.source {
            Source::Files(location) => files::run(&feed, location).await,
            Source::Broker(broker) => mqtt::run(&feed, broker, options).await,
        }
    };
    let outcome = tokio::select! {
        outcome = follow_source => outcome,
        error = feed.server.keep_reporting() => Err(error),
        () = shutdown.cancelled() => Ok(()),
    };

    if let Err(error) = &outcome {
        feed.health.ended_with(error);
    }
    let last_report = tokio::time::timeout(LAST_REPORT_TIMEOUT, feed.server.report()).await;
    if outcome.is_ok() && !matches!(last_report, Ok(Ok(()))) {
        tracing::warn!("the server did not take the feed's last report");
    }
    outcome
}
