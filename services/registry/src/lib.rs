//! The registry: the record of farms, turbines, events, training jobs and model versions, and their schedules.

mod audit;
mod clock;
mod events;
mod farms;
mod handlers;
mod jobs;
mod leases;
mod policies;
mod promotion;
mod retention;
mod scheduler;
mod status;
mod triggers;
mod versions;

use std::{path::Path, sync::Arc};

use rotorwatch_domain::{FarmId, Result};
use rotorwatch_proto::v1::{
    portfolio_service_server::PortfolioServiceServer, registry_service_server::RegistryServiceServer,
};
use rotorwatch_rpc::{Detector, MAX_MESSAGE_BYTES, Services, Shutdown};
use rotorwatch_store::{Objects, Records};
use tokio::sync::{Mutex, RwLock, broadcast, watch};

pub use crate::clock::Clock;
use crate::leases::Leases;

/// Of the database.
const FORMAT: u32 = 1;

#[derive(Clone)]
struct Registry {
    records: Records,
    objects: Objects,
    /// For the triggers and the status. All else works without it.
    detector: Detector,
    clock: Clock,
    leases: Arc<Leases>,
    /// Held while schedules are checked.
    scheduling: Arc<Mutex<()>>,
    /// Shared by the jobs that are being completed, and held alone by retention.
    artifacts: Arc<RwLock<()>>,
    farm_changed: broadcast::Sender<FarmId>,
    job_changed: watch::Sender<()>,
    /// Wakes the trainers that wait for a job.
    job_claimable: watch::Sender<()>,
    shutdown: Shutdown,
}

/// Opens the registry whose database is in `folder`, starts its scheduler, and adds it to `services`.
pub fn start(
    folder: &Path,
    objects: Objects,
    detector: Detector,
    clock: Clock,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<()> {
    let registry = Registry {
        records: Records::open(folder, FORMAT)?,
        objects,
        detector,
        clock,
        leases: Arc::default(),
        scheduling: Arc::default(),
        artifacts: Arc::default(),
        farm_changed: broadcast::Sender::new(1024),
        job_changed: watch::Sender::new(()),
        job_claimable: watch::Sender::new(()),
        shutdown: shutdown.clone(),
    };
    if !registry.clock.is_manual() {
        tokio::spawn(shutdown.run_until_cancelled_owned(registry.clone().keep_schedules()));
    }
    services.add(PortfolioServiceServer::new(registry.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
    services.add(RegistryServiceServer::new(registry).max_decoding_message_size(MAX_MESSAGE_BYTES));
    Ok(())
}

impl Registry {
    fn announce(&self, farm: FarmId) {
        // An error only says that nobody is watching.
        let _ = self.farm_changed.send(farm);
    }
}

#[cfg(test)]
mod tests;
