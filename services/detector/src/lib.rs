//! The detector: takes SCADA rows, keeps them, has them predicted, charts the residuals, and keeps the alarms.
//!
//! Storing and monitoring are separate steps. Rows are acknowledged once they are in object storage, or in the spool
//! while that is away. A worker for each farm then brings the scores and alarms up to date with what is stored, and so catches
//! up after any outage, and goes back for whatever came late or was corrected: see `monitoring/`. What is not being
//! watched is told by `warnings/` and `overview.rs`.

mod alarms;
mod assessing;
mod backup;
mod budget;
mod correcting;
mod coverage_metrics;
mod deletion;
mod farm;
mod feed;
mod ingest;
mod losses;
mod monitoring;
mod moving;
mod observing;
mod overview;
mod placement;
mod reading;
mod recognising;
mod routing;
mod series;
mod service;
mod step_retention;
mod summary;
mod tidying;
mod warnings;
mod webhooks;

use std::{collections::HashMap, sync::Arc};

use async_recursion::async_recursion as compiled_once;
use futures::TryStreamExt;
use rotorwatch_domain::{Code, CoverageDetail, FarmId, Result, Span};
use rotorwatch_proto::v1::detector_service_server::DetectorServiceServer;
use rotorwatch_rpc::{
    Address, Background, Inference, MAX_MESSAGE_BYTES, Registry, Retry, Services, Shutdown,
};
use rotorwatch_store::{ForeignStore, Objects, Owner, Ownership, Records, Spool, StateFolder};
use tokio::sync::{Mutex, watch};

use crate::{budget::Budget, farm::FarmHandle, observing::Counts, placement::Home};

/// Of the database.
const FORMAT: u32 = 3;

#[derive(Clone, Copy)]
pub struct Bounds {
    /// Of the rows that wait on the local disk while object storage is away.
    pub spool_bytes: u64,
    /// Of one call.
    pub ingest_rows: u64,
    /// How far before a farm's newest row its history is kept; for good if absent.
    pub history: Option<Span>,
    /// How far back monitoring goes by itself for late rows and changed events.
    pub replay: Span,
    /// How long a step stays in the log that subscribers follow; for good if absent.
    pub alarm_steps: Option<Span>,
    /// The finest level at which the metrics give coverage.
    pub coverage_detail: CoverageDetail,
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            spool_bytes: 1 << 30,
            ingest_rows: 100_000_000,
            history: None,
            replay: Span::days(180),
            alarm_steps: Some(Span::days(400)),
            coverage_detail: CoverageDetail::Totals,
        }
    }
}

pub struct Settings {
    pub folder: StateFolder,
    pub objects: Objects,
    pub registry: Registry,
    pub inference: Inference,
    /// This one's number among `shards`.
    pub shard: u32,
    /// Every detector, in order. None if this one is alone.
    pub shards: Vec<(Address, rotorwatch_rpc::Detector)>,
    pub bounds: Bounds,
}

#[derive(Clone)]
struct Detector {
    records: Records,
    objects: Objects,
    ownership: Ownership,
    spool: Arc<Spool>,
    registry: Registry,
    inference: Inference,
    shard: u32,
    shards: Arc<[(Address, rotorwatch_rpc::Detector)]>,
    bounds: Bounds,
    farms: Arc<Mutex<HashMap<FarmId, Arc<FarmHandle>>>>,
    /// Held while the registry is asked where a farm is and its answer is stored, and while a farm is given up.
    settling: Arc<Mutex<()>>,
    budget: Arc<Budget>,
    alarm_logged: watch::Sender<()>,
    deliveries: Arc<Mutex<webhooks::Deliveries>>,
    counts: Counts,
    background: Background,
    shutdown: Shutdown,
}

/// Opens the detector, starts its workers, and adds it to `services`.
#[compiled_once]
pub async fn start(settings: Settings, services: &mut Services, shutdown: Shutdown) -> Result<()> {
    start_with(settings, ForeignStore::Refuse, services, shutdown).await
}

/// The same, with a choice of what to do if the object store belongs to another detector of this shard.
#[compiled_once]
pub async fn start_with(
    settings: Settings,
    foreign_store: ForeignStore,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<()> {
    let Settings {
        folder,
        objects,
        registry,
        inference,
        shard,
        shards,
        bounds,
    } = settings;
    let records = Records::open(&folder.detector(), FORMAT)?;
    let has_farms = placement::claim_shard(&records, shard)
        .await
        .map_err(|error| error.at(folder.detector().display()))?;
    let ownership = Ownership::new(
        Owner::Detector { shard },
        &records,
        has_farms,
        &objects,
        foreign_store,
    )?;
    ownership.check().await?;
    let detector = Detector {
        records,
        ownership,
        spool: Arc::new(Spool::open(&folder.spool(), bounds.spool_bytes).await?),
        objects,
        registry,
        inference,
        shard,
        shards: shards.into(),
        bounds,
        farms: Arc::default(),
        settling: Arc::default(),
        budget: Arc::default(),
        deliveries: Arc::default(),
        alarm_logged: watch::Sender::new(()),
        counts: Counts::new(&services.metrics),
        background: services.background(&shutdown),
        shutdown,
    };
    detector
        .take_up_farms()
        .await
        .map_err(|error| error.at(folder.detector().display()))?;
    detector.start_deliveries().await?;
    detector.observe(services);
    detector.spawn(detector.clone().follow_registry());
    detector.spawn(detector.clone().watch_feeds());
    if let Some(kept) = bounds.alarm_steps {
        detector.spawn(detector.clone().keep_steps_for(kept));
    }
    services.add(DetectorServiceServer::new(detector).max_decoding_message_size(MAX_MESSAGE_BYTES));
    Ok(())
}

impl Detector {
    /// Runs a task until shutdown. Every task can be cut off at any point without loss.
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.background.spawn(task);
    }

    /// Wakes a farm's worker whenever the registry has news of it, such as its first models or its move to here.
    async fn follow_registry(self) {
        let mut retry = Retry::default();
        loop {
            let following = async {
                let mut changes = self.registry.watch_farms().await?;
                while let Some(farm) = changes.try_next().await? {
                    retry.succeeded();
                    match self.home(&farm, true).await {
                        Ok(Home::Here(farm)) => farm.wake(),
                        // The news is that the farm has been deleted.
                        Err(error) if error.code == Code::NotFound => {}
                        elsewhere => drop(elsewhere?),
                    }
                }
                Result::<()>::Ok(())
            };
            if let Err(error) = following.await
                && !retry.is_failing()
            {
                tracing::warn!(%error, "cannot follow the registry; will keep trying");
            }
            retry.pause().await;
        }
    }
}
