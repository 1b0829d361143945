//! The feed's calls of the registry and the detector. All of them are open to a token of the role `ingest` for one farm.

use std::{
    fmt,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{
    Code, Error, Event, FarmId, Frame, Result, Signal, Turbine, TurbineId, counted, feed::FeedName,
};
use rotorwatch_rpc::{Detector, Registry, Retry};
use rotorwatch_scada::Options;
use rotorwatch_store::{Records, Table};

use crate::{Settings, health::Health, state::State};

/// Set once the farm has been found or made.
const HAS_SEEN_FARM: Table<bool> = Table::new("has_seen_farm");
const USUAL_REPORT_INTERVAL: Duration = Duration::from_secs(30);
/// A burst of changes makes one report.
const SHORTEST_REPORT_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Clients {
    pub registry: Registry,
    pub detector: Detector,
}

/// What the registry has of the farm.
#[derive(Clone)]
pub(crate) struct KnownFarm {
    pub(crate) signals: Vec<Signal>,
    pub(crate) turbines: Vec<TurbineId>,
}

impl KnownFarm {
    /// The options for reading files that add to this farm.
    pub(crate) fn options(&self, options: &Options) -> Options {
        Options {
            known_signals: self.signals.clone(),
            known_turbines: self.turbines.clone(),
            ..options.clone()
        }
    }
}

/// The source of the errors that the feed tells apart.
#[derive(Debug, PartialEq)]
enum Cause {
    FarmDeleted,
    /// The server found fault with what it was sent.
    Refused,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::FarmDeleted => "the farm was deleted",
            Self::Refused => "the server refused it",
        })
    }
}

impl std::error::Error for Cause {}

fn has_cause(error: &Error, cause: &Cause) -> bool {
    error
        .source
        .as_deref()
        .and_then(|source| source.downcast_ref())
        == Some(cause)
}

pub(crate) fn is_farm_deleted(error: &Error) -> bool {
    has_cause(error, &Cause::FarmDeleted)
}

/// Whether the server found fault with the rows, events or signals themselves, rather than with the caller or itself.
pub(crate) fn is_refusal(error: &Error) -> bool {
    has_cause(error, &Cause::Refused)
}

/// For `map_err`: marks an error of one of these codes as a refusal.
fn refusal_if(codes: &[Code]) -> impl Fn(Error) -> Error {
    move |error| match codes.contains(&error.code) {
        true => error.at(Cause::Refused).caused_by(Cause::Refused),
        false => error,
    }
}

pub(crate) struct Server {
    farm: FarmId,
    name: FeedName,
    state_folder: PathBuf,
    records: Records,
    health: Health,
    report_interval: Duration,
    connect: Arc<dyn Fn() -> Result<Clients> + Send + Sync>,
    clients: Mutex<Clients>,
    /// Held while the farm is looked for and made, so that one task does not take the other's new farm for a deleted one.
    finding_farm: tokio::sync::Mutex<()>,
}

impl Server {
    pub(crate) fn new(
        settings: &Settings,
        name: FeedName,
        state: &State,
        health: Health,
    ) -> Result<Self> {
        Ok(Self {
            farm: settings.farm.clone(),
            name,
            state_folder: state.folder.clone(),
            records: state.records.clone(),
            health,
            report_interval: USUAL_REPORT_INTERVAL.min(settings.timing.silent_after / 4),
            connect: settings.connect.clone(),
            clients: Mutex::new((settings.connect)()?),
            finding_farm: tokio::sync::Mutex::default(),
        })
    }

    fn clients(&self) -> Clients {
        self.clients
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Reads the token and the certificates again. If they cannot be read just now, the former ones stay.
    fn reconnect(&self) {
        if let Ok(clients) = (self.connect)() {
            *self.clients.lock().unwrap_or_else(PoisonError::into_inner) = clients;
        }
    }

    /// The farm's signals. It makes the farm at the feed's first start, and never again. Every write is preceded by this,
    /// since a write would bring a deleted farm back.
    async fn require_farm(&self) -> Result<Vec<Signal>> {
        let _finding = self.finding_farm.lock().await;
        let has_seen_farm = self
            .records
            .read(|records| records.get(&HAS_SEEN_FARM.key()))
            .await?
            .is_some();
        let registry = self.clients().registry;
        let signals = match registry.farm(&self.farm).await {
            Ok(farm) => farm.signals,
            Err(error) if error.code == Code::NotFound && has_seen_farm => {
                let message = format!(
                    "farm {} is no longer on the server, so the feed ends. To make the farm again and send all of the source anew, delete {}",
                    self.farm,
                    self.state_folder.display()
                );
                return Err(Error::not_found(message).caused_by(Cause::FarmDeleted));
            }
            Err(error) if error.code == Code::NotFound => {
                let notes = registry
                    .introduce(&self.farm, Vec::new(), Vec::new(), None)
                    .await?;
                self.health.show_notes(notes).await?;
                Vec::new()
            }
            Err(error) => {
                self.reconnect();
                return Err(error);
            }
        };
        if !has_seen_farm {
            self.records
                .write(|records| records.put(HAS_SEEN_FARM.key(), &true))
                .await?;
        }
        Ok(signals)
    }

    pub(crate) async fn farm(&self) -> Result<KnownFarm> {
        let signals = self.require_farm().await?;
        let turbines = self.clients().registry.turbines(&self.farm).await?;
        Ok(KnownFarm {
            signals,
            turbines: turbines.into_iter().map(|turbine| turbine.id).collect(),
        })
    }

    /// Adds or changes signals and turbines.
    pub(crate) async fn introduce(
        &self,
        signals: Vec<Signal>,
        turbines: Vec<Turbine>,
    ) -> Result<()> {
        if signals.is_empty() && turbines.is_empty() {
            return Ok(());
        }
        self.require_farm().await?;
        let introduced = self
            .clients()
            .registry
            .introduce(&self.farm, signals, turbines, None)
            .await;
        // A unit other than the stored one is a failed precondition.
        let notes = introduced.map_err(refusal_if(&[Code::Invalid, Code::Precondition]))?;
        self.health.show_notes(notes).await
    }

    pub(crate) async fn put_events(&self, events: &[Event]) -> Result<()> {
        self.require_farm().await?;
        self.clients()
            .registry
            .put_events(&self.farm, events)
            .await
            .map_err(refusal_if(&[Code::Invalid]))
    }

    /// Returns once the rows are durable.
    pub(crate) async fn ingest(&self, frames: Vec<(TurbineId, Frame)>) -> Result<()> {
        if frames.is_empty() {
            return Ok(());
        }
        self.require_farm().await?;
        let stored = self
            .clients()
            .detector
            .ingest(&self.farm, futures::stream::iter(frames))
            .await;
        let stored = stored.map_err(refusal_if(&[Code::Invalid]))?;
        self.health.report_soon();
        if stored.stray_rows == 0 {
            return Ok(());
        }
        let rows = counted(stored.stray_rows, "row");
        self.health
            .show_notes([format!(
                "The server left out {rows} dated far ahead of today and of all others."
            )])
            .await
    }

    pub(crate) async fn report(&self) -> Result<()> {
        self.require_farm().await?;
        let report = self.health.report().await;
        self.clients()
            .registry
            .report_feed(&self.farm, &self.name, report)
            .await
    }

    /// Reports at intervals and after each change. It ends only if the farm is deleted.
    pub(crate) async fn keep_reporting(&self) -> Error {
        let mut retry = Retry::default();
        loop {
            match self.report().await {
                Ok(()) => {
                    retry.succeeded();
                    tokio::time::sleep(SHORTEST_REPORT_INTERVAL).await;
                    let rest = self
                        .report_interval
                        .saturating_sub(SHORTEST_REPORT_INTERVAL);
                    // Running out of time only means that nothing has changed.
                    let _ = tokio::time::timeout(rest, self.health.changed()).await;
                }
                Err(error) if is_farm_deleted(&error) => return error,
                Err(error) => {
                    if !retry.is_failing() {
                        tracing::warn!(%error, "the feed cannot report, and will try again");
                    }
                    retry.pause().await;
                }
            }
        }
    }
}
