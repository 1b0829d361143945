//! The registry: the record of farms, turbines, events, training jobs and model versions.

mod events;
mod farms;
mod jobs;
mod leases;
mod service;
mod versions;

use std::{path::Path, sync::Arc};

use rotorwatch_domain::{FarmId, Result};
use rotorwatch_proto::v1::registry_service_server::RegistryServiceServer;
use rotorwatch_rpc::{MAX_MESSAGE_BYTES, Services, Shutdown};
use rotorwatch_store::{Objects, Records};
use tokio::sync::{broadcast, watch};

use crate::leases::Leases;

/// Of the database.
const FORMAT: u32 = 1;

#[derive(Clone)]
struct Registry {
    records: Records,
    objects: Objects,
    leases: Arc<Leases>,
    farm_changed: broadcast::Sender<FarmId>,
    job_changed: watch::Sender<()>,
    /// Wakes the trainers that wait for a job.
    job_claimable: watch::Sender<()>,
    shutdown: Shutdown,
}

/// Opens the registry whose database is in `folder`, and adds it to `services`.
pub fn start(folder: &Path, objects: Objects, services: &mut Services, shutdown: Shutdown) -> Result<()> {
    let registry = Registry {
        records: Records::open(folder, FORMAT)?,
        objects,
        leases: Arc::default(),
        farm_changed: broadcast::Sender::new(1024),
        job_changed: watch::Sender::new(()),
        job_claimable: watch::Sender::new(()),
        shutdown,
    };
    services.add(RegistryServiceServer::new(registry).max_decoding_message_size(MAX_MESSAGE_BYTES));
    Ok(())
}

#[cfg(test)]
mod tests;
