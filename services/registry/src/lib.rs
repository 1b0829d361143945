//! The registry: the record of farms, turbines, events, corrections, training jobs and model versions, and their schedules.
//! It also sends the notifications.

mod audit;
mod clock;
mod corrections;
mod deletion;
mod dispatch;
mod downloads;
mod evaluations;
mod events;
mod farms;
mod feeds;
mod handlers;
mod housekeeping;
mod jobs;
mod leases;
mod notifications;
mod observing;
mod placements;
mod policies;
mod promotion;
mod renames;
mod retention;
mod scheduler;
mod status;
mod tokens;
mod transfers;
mod triggers;
mod versions;

use std::{path::PathBuf, sync::Arc};

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{FarmId, Result};
use rotorwatch_proto::v1::{
    access_service_server::AccessServiceServer, correction_service_server::CorrectionServiceServer,
    feed_service_server::FeedServiceServer, notification_service_server::NotificationServiceServer,
    portfolio_service_server::PortfolioServiceServer,
    registry_service_server::RegistryServiceServer,
};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{
    Detector, Keyring, MAX_MESSAGE_BYTES, ServiceTokens, Services, Shutdown, Tally,
};
use rotorwatch_store::{ForeignStore, Objects, Owner, Ownership, Records};
use tokio::sync::{Mutex, RwLock, broadcast, watch};

pub use crate::{
    clock::Clock,
    housekeeping::Retention,
    leases::Patience,
    notifications::{Mailer, NotificationSettings, PublicUrl, SmtpSettings},
};
use crate::{events::Archive, leases::Leases, notifications::Notifier, transfers::Transfers};

/// Of the database.
const FORMAT: u32 = 3;

#[derive(Clone)]
struct Registry {
    records: Records,
    objects: Objects,
    ownership: Ownership,
    events: Arc<Archive>,
    retention: Retention,
    transfers: Transfers,
    /// For the triggers, the status and the notifications. All else works without it.
    detector: Detector,
    notifier: Arc<Notifier>,
    clock: Clock,
    leases: Arc<Leases>,
    /// Held while schedules are checked.
    scheduling: Arc<Mutex<()>>,
    /// Shared by the jobs that are being completed and by the archiving of events, and held alone by retention.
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

/// The settings that have defaults.
#[derive(Clone, Default)]
pub struct Options {
    pub retention: Retention,
    pub foreign_store: ForeignStore,
    /// Their changes are entered in the audit log.
    pub service_tokens: Option<ServiceTokens>,
}

/// Opens the registry, starts its scheduler, and adds it to `services`. Gives its tokens, for the guard.
///
/// On a store that belongs to another registry it starts, but is not ready, and deletes nothing.
pub fn start(
    settings: Settings,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<Arc<dyn Keyring>> {
    let queue = settings.queue.clone();
    let notifications = NotificationSettings::default();
    Ok(Registry::open(
        settings,
        &Options::default(),
        notifications,
        services,
        shutdown,
    )?
    .serve(queue, services))
}

/// The same with options. It refuses to start on a store that belongs to another registry, unless told to adopt it.
#[compiled_once]
pub async fn start_with(
    settings: Settings,
    options: Options,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<Arc<dyn Keyring>> {
    start_with_notifications(
        settings,
        options,
        NotificationSettings::default(),
        services,
        shutdown,
    )
    .await
}

/// The same, with what it needs to send notifications.
#[compiled_once]
pub async fn start_with_notifications(
    settings: Settings,
    options: Options,
    notifications: NotificationSettings,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<Arc<dyn Keyring>> {
    let queue = settings.queue.clone();
    let registry = Registry::open(settings, &options, notifications, services, shutdown)?;
    registry.ownership.check().await?;
    if let Some(service_tokens) = options.service_tokens {
        let auditing = registry
            .clone()
            .audit_service_tokens(service_tokens.changes());
        services.background(&registry.shutdown).spawn(auditing);
    }
    Ok(registry.serve(queue, services))
}

impl Registry {
    fn open(
        settings: Settings,
        options: &Options,
        notifications: NotificationSettings,
        services: &Services,
        shutdown: Shutdown,
    ) -> Result<Self> {
        let Settings {
            folder,
            objects,
            detector,
            queue: _,
            clock,
            patience,
        } = settings;
        let records = Records::open(&folder, FORMAT)?;
        let has_farms = !records.read_blocking(farms::ids)?.is_empty();
        Ok(Self {
            ownership: Ownership::new(
                Owner::Registry,
                &records,
                has_farms,
                &objects,
                options.foreign_store,
            )?,
            events: Arc::new(Archive::new(records.clone(), objects.clone())),
            retention: options.retention,
            transfers: Transfers::default(),
            records,
            objects,
            detector,
            notifier: Arc::new(Notifier::new(notifications, &services.metrics)),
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
            shutdown,
        })
    }

    fn serve(self, queue: Option<Queue>, services: &mut Services) -> Arc<dyn Keyring> {
        self.observe(services);
        let background = services.background(&self.shutdown);
        if !self.clock.is_manual() {
            background.spawn(self.clone().keep_schedules());
        }
        background.spawn(self.clone().archive_imports());
        background.spawn(self.clone().run_channels(background.clone()));
        if let Some(queue) = queue {
            background.spawn(self.clone().dispatch(queue));
        }
        services.add(
            AccessServiceServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES),
        );
        services.add(
            CorrectionServiceServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES),
        );
        services
            .add(FeedServiceServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES));
        services.add(
            NotificationServiceServer::new(self.clone())
                .max_decoding_message_size(MAX_MESSAGE_BYTES),
        );
        services.add(
            PortfolioServiceServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES),
        );
        services.add(
            RegistryServiceServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES),
        );
        Arc::new(self)
    }

    fn announce(&self, farm: FarmId) {
        // An error only says that nobody is watching.
        let _ = self.farm_changed.send(farm);
    }
}

#[cfg(test)]
mod tests;
