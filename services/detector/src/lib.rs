//! The detector: takes SCADA rows, keeps them, has them predicted, charts the residuals, and keeps the alarms.
//!
//! Storing and monitoring are separate steps. Rows are acknowledged once they are in object storage; a worker for
//! each farm then monitors whatever is stored and not yet monitored, and so catches up after any outage.

mod alarms;
mod farm;
mod ingest;
mod monitoring;
mod service;
mod summary;
mod webhooks;

use std::{collections::HashMap, path::Path, sync::Arc, time::Duration};

use futures::TryStreamExt;
use rotorwatch_domain::{FarmId, Result};
use rotorwatch_proto::v1::detector_service_server::DetectorServiceServer;
use rotorwatch_rpc::{Inference, MAX_MESSAGE_BYTES, Registry, Services, Shutdown};
use rotorwatch_store::{Objects, Records};
use tokio::sync::{Mutex, Semaphore, watch};

use crate::farm::FarmHandle;

/// Of the database.
const FORMAT: u32 = 1;
const CONCURRENT_FARMS: usize = 8;
const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone)]
struct Detector {
    records: Records,
    objects: Objects,
    registry: Registry,
    inference: Inference,
    farms: Arc<Mutex<HashMap<FarmId, Arc<FarmHandle>>>>,
    /// Farms take turns, a window at a time. That bounds the memory, and what inference is asked at once.
    turns: Arc<Semaphore>,
    alarm_logged: watch::Sender<()>,
    deliveries: Arc<Mutex<webhooks::Deliveries>>,
    shutdown: Shutdown,
}

/// Opens the detector whose database is in `folder`, starts its workers, and adds it to `services`.
pub async fn start(
    folder: &Path,
    objects: Objects,
    registry: Registry,
    inference: Inference,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<()> {
    let records = Records::open(folder, FORMAT)?;
    let detector = Detector {
        records,
        objects,
        registry,
        inference,
        farms: Arc::default(),
        turns: Arc::new(Semaphore::new(CONCURRENT_FARMS)),
        deliveries: Arc::default(),
        alarm_logged: watch::Sender::new(()),
        shutdown,
    };
    detector.start_deliveries().await?;
    detector.spawn(detector.clone().follow_registry());
    services.add(DetectorServiceServer::new(detector).max_decoding_message_size(MAX_MESSAGE_BYTES));
    Ok(())
}

impl Detector {
    /// Runs a task until shutdown. Every task can be cut off at any point without loss.
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.shutdown.clone().run_until_cancelled_owned(task));
    }

    /// Wakes a farm's worker whenever the registry has news of it, such as its first models.
    async fn follow_registry(self) {
        let mut reachable = true;
        loop {
            let following = async {
                let mut changes = self.registry.watch_farms().await?;
                while let Some(farm) = changes.try_next().await? {
                    reachable = true;
                    self.farm(&farm).await?.wake();
                }
                Result::<()>::Ok(())
            };
            if let Err(error) = following.await
                && std::mem::take(&mut reachable)
            {
                tracing::warn!(%error, "cannot follow the registry; will keep trying");
            }
            tokio::time::sleep(RETRY).await;
        }
    }
}
