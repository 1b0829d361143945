//! The registry: the record of farms, turbines, events, corrections, training jobs and model versions, and their schedules.

mod audit;
mod clock;
mod corrections;
mod deletion;
mod dispatch;
mod events;
mod farms;
mod handlers;
mod jobs;
mod leases;
mod placements;
mod policies;
mod promotion;
mod renames;
mod retention;
mod scheduler;
mod status;
mod tokens;
mod triggers;
mod versions;

use std::{path::PathBuf, sync::Arc};

use rotorwatch_domain::{FarmId, JobState, Result};
use rotorwatch_proto::v1::{
    access_service_server::AccessServiceServer, correction_service_server::CorrectionServiceServer,
    portfolio_service_server::PortfolioServiceServer, registry_service_server::RegistryServiceServer,
};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{Detector, Keyring, MAX_MESSAGE_BYTES, Services, Shutdown, Tally};
use rotorwatch_store::{Objects, Reader, Records};
use tokio::sync::{Mutex, RwLock, broadcast, watch};

use crate::leases::Leases;
pub use crate::{clock::Clock, leases::Patience};

/// Of the database.
const FORMAT: u32 = 2;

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
    /// Counts the jobs that trainers take, by how they heard of them.
    claims: Tally,
    shutdown: Shutdown,
}

pub struct Settings {
    /// Of the database.
    pub folder: PathBuf,
    pub objects: Objects,
    pub detector: Detector,
    /// Without one, trainers wait for their jobs in a call of the registry.
    pub queue: Option<Queue>,
    pub clock: Clock,
    pub patience: Patience,
}

/// Opens the registry, starts its scheduler, and adds it to `services`. Gives its tokens, for the guard.
pub fn start(settings: Settings, services: &mut Services, shutdown: Shutdown) -> Result<Arc<dyn Keyring>> {
    let Settings { folder, objects, detector, queue, clock, patience } = settings;
    let registry = Registry {
        records: Records::open(&folder, FORMAT)?,
        objects,
        detector,
        clock,
        leases: Arc::new(Leases::new(patience)),
        scheduling: Arc::default(),
        artifacts: Arc::default(),
        farm_changed: broadcast::Sender::new(1024),
        job_changed: watch::Sender::new(()),
        job_claimable: watch::Sender::new(()),
        claims: services.metrics.tally(
            "jobs_claimed",
            "Jobs that trainers took, by how they heard of them",
            "via",
            &["nats", "registry"],
        ),
        shutdown: shutdown.clone(),
    };
    registry.observe(services);
    let background = services.background(&shutdown);
    if !registry.clock.is_manual() {
        background.spawn(registry.clone().keep_schedules());
    }
    if let Some(queue) = queue {
        background.spawn(registry.clone().dispatch(queue));
    }
    services.add(AccessServiceServer::new(registry.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
    services.add(CorrectionServiceServer::new(registry.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
    services.add(PortfolioServiceServer::new(registry.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
    services.add(RegistryServiceServer::new(registry.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
    Ok(Arc::new(registry))
}

impl Registry {
    fn observe(&self, services: &mut Services) {
        let broken = self.records.clone();
        services.readiness.check("registry_disk", true, self.records.clone(), |records| {
            std::future::ready(records.require_writable())
        });
        services.restart_if(move || broken.is_broken());
        let gauge = |name: &str, help: &str, count: fn(&Reader) -> Result<usize>| {
            let records = self.records.clone();
            services.metrics.gauge(name, help, move || {
                let records = records.clone();
                async move { Ok(records.read(count).await? as f64) }
            });
        };
        gauge("jobs_queued", "Jobs that wait for a trainer", |records| {
            jobs::count(records, JobState::Queued)
        });
        gauge("jobs_running", "Jobs that a trainer holds", |records| jobs::count(records, JobState::Running));
        gauge("farms_failing", "Farms whose last training failed", jobs::failing_farms);
    }

    fn announce(&self, farm: FarmId) {
        // An error only says that nobody is watching.
        let _ = self.farm_changed.send(farm);
    }
}

#[cfg(test)]
mod tests;
