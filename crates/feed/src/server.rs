//! The feed's calls to the registry and the detector. A token with the role `ingest` for the one
//! farm may make all of them.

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

/// Set once the farm has been found or created.
const HAS_SEEN_FARM: Table<bool> = Table::new("has_seen_farm");
/// A feed reports at least this many times within `Timing::silent_after`.
const REPORTS_PER_SILENCE_LIMIT: u32 = 4;
const USUAL_REPORT_INTERVAL: Duration = Duration::from_secs(30);
/// The shortest pause between reports, so that a burst of changes makes one report.
const SHORTEST_REPORT_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Clients {
    pub registry: Registry,
    pub detector: Detector,
}

/// The farm's signals and turbines, as the registry has them.
#[derive(Clone)]
pub(crate) struct RegisteredFarm {
    pub(crate) signals: Vec<Signal>,
    pub(crate) turbines: Vec<TurbineId>,
}

impl RegisteredFarm {
    /// The options for reading files that add to this farm.
    pub(crate) fn options(&self, options: &Options) -> Options {
        Options {
            known_signals: self.signals.clone(),
            known_turbines: self.turbines.clone(),
            ..options.clone()
        }
    }
}

/// Attached as an error's source, to mark the failures that the feed handles specially.
#[derive(Debug, PartialEq)]
enum Cause {
    FarmDeleted,
    /// The server rejected the data that it was sent.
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
    let source = error.source.as_deref();
    source.and_then(|source| source.downcast_ref()) == Some(cause)
}

pub(crate) fn is_farm_deleted(error: &Error) -> bool {
    has_cause(error, &Cause::FarmDeleted)
}

/// Whether the server rejected the rows, events or signals themselves. An outage or a bad token is
/// not a refusal.
pub(crate) fn is_refusal(error: &Error) -> bool {
    has_cause(error, &Cause::Refused)
}

/// For `map_err`: marks an error of one of these codes as a refusal.
fn refusal_if(codes: &[Code]) -> impl Fn(Error) -> Error {
    move |error| {
        if codes.contains(&error.code) {
            error.at(Cause::Refused).caused_by(Cause::Refused)
        } else {
            error
        }
    }
}

/// The feed's client of the registry and the detector.
pub(crate) struct Server {
    farm: FarmId,
    name: FeedName,
    state_folder: PathBuf,
    records: Records,
    health: Health,
    report_interval: Duration,
    connect: Arc<dyn Fn() -> Result<Clients> + Send + Sync>,
    clients: Mutex<Clients>,
    /// Held while the farm is looked up and created. Otherwise a task that did not find the farm
    /// could see that another has just created it, and conclude that it was deleted.
    farm_lookup_lock: tokio::sync::Mutex<()>,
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
            report_interval: USUAL_REPORT_INTERVAL
                .min(settings.timing.silent_after / REPORTS_PER_SILENCE_LIMIT),
            connect: settings.connect.clone(),
            clients: Mutex::new((settings.connect)()?),
            farm_lookup_lock: tokio::sync::Mutex::default(),
        })
    }

    fn clients(&self) -> Clients {
        self.clients
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Reads the token and the certificates again. If that fails, the current clients stay in use.
    fn reconnect(&self) {
        if let Ok(clients) = (self.connect)() {
            *self.clients.lock().unwrap_or_else(PoisonError::into_inner) = clients;
        }
    }

    /// Checks that the farm exists, and returns its signals. The farm is created at the feed's
    /// first start, and never again.
    ///
    /// Call this before every write to the server, since a write would recreate a deleted farm.
    async fn require_farm(&self) -> Result<Vec<Signal>> {
        let _lookup_guard = self.farm_lookup_lock.lock().await;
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
                    "farm {} is no longer on the server, so the feed ends. \
                     To make the farm again and send all of the source anew, delete {}",
                    self.farm,
                    self.state_folder.display()
                );
                return Err(Error::not_found(message).caused_by(Cause::FarmDeleted));
            }
            Err(error) if error.code == Code::NotFound => {
                let notes = registry
                    .register_farm(&self.farm, Vec::new(), Vec::new(), None)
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

    pub(crate) async fn farm(&self) -> Result<RegisteredFarm> {
        let signals = self.require_farm().await?;
        let turbines = self.clients().registry.turbines(&self.farm).await?;
        Ok(RegisteredFarm {
            signals,
            turbines: turbines.into_iter().map(|turbine| turbine.id).collect(),
        })
    }

    /// Adds signals and turbines to the farm, or updates them.
    pub(crate) async fn register(
        &self,
        signals: Vec<Signal>,
        turbines: Vec<Turbine>,
    ) -> Result<()> {
        if signals.is_empty() && turbines.is_empty() {
            return Ok(());
        }
        self.require_farm().await?;
        let result = self
            .clients()
            .registry
            .register_farm(&self.farm, signals, turbines, None)
            .await;
        // The registry refuses a change of a signal's unit with `Code::Precondition`.
        let notes = result.map_err(refusal_if(&[Code::Invalid, Code::Precondition]))?;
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

    /// Sends rows to the detector, and returns once they are durable.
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
                    retry.reset();
                    tokio::time::sleep(SHORTEST_REPORT_INTERVAL).await;
                    let remaining_interval = self
                        .report_interval
                        .saturating_sub(SHORTEST_REPORT_INTERVAL);
                    // Running out of time only means that nothing has changed.
                    let _ = tokio::time::timeout(remaining_interval, self.health.changed()).await;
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
