//! Opens the registry, spawns its background tasks and adds its gRPC services to the server.

use std::{path::PathBuf, sync::Arc};

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::Result;
use rotorwatch_proto::v1::{
    access_service_server::AccessServiceServer, correction_service_server::CorrectionServiceServer,
    feed_service_server::FeedServiceServer, notification_service_server::NotificationServiceServer,
    portfolio_service_server::PortfolioServiceServer,
    registry_service_server::RegistryServiceServer,
};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{Detector, Keyring, MAX_MESSAGE_BYTES, ServiceTokens, Services, Shutdown};
use rotorwatch_store::{ForeignStore, Objects, Owner, Ownership, Records};
use tokio::sync::{broadcast, watch};

use crate::{
    events::archive::Archive,
    messages::notifier::{NotificationSettings, Notifier},
    notifications::supervisor,
    operations::{dispatch, health, housekeeping, scheduler, service_tokens},
    records::farms,
    state::{
        Registry,
        clock::Clock,
        leases::{LeaseSettings, Leases},
        retention::Retention,
        transfers::Transfers,
    },
};

/// The version of the database's format.
const FORMAT: u32 = 3;
/// A watcher that falls behind by more than this many changes is sent every farm again.
const FARM_CHANGE_BUFFER: usize = 1024;

pub struct Settings {
    /// The folder of the database.
    pub folder: PathBuf,
    pub objects: Objects,
    pub detector: Detector,
    /// The queue on which jobs are offered. Without it, trainers long-poll the registry.
    pub queue: Option<Queue>,
    pub clock: Clock,
    /// How long a trainer may be silent, and how many times a job is tried.
    pub patience: LeaseSettings,
}

/// The settings that have defaults.
#[derive(Clone, Default)]
pub struct Options {
    pub retention: Retention,
    pub foreign_store: ForeignStore,
    /// Changes to these tokens are entered in the audit log.
    pub service_tokens: Option<ServiceTokens>,
}

/// Opens the registry, starts its background tasks, and adds it to `services`. Returns the keyring
/// in which the server looks up tokens.
///
/// If the object store belongs to another registry, this one starts, but is not ready and deletes
/// nothing.
pub fn start(
    settings: Settings,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<Arc<dyn Keyring>> {
    let queue = settings.queue.clone();
    let notifications = NotificationSettings::default();
    let registry = open(
        settings,
        &Options::default(),
        notifications,
        services,
        shutdown,
    )?;
    Ok(serve(registry, queue, services))
}

/// Like [`start`], with options and the settings for notifications.
///
/// It fails if the object store belongs to another registry, unless `options` say to adopt it.
#[compiled_once]
pub async fn start_with(
    settings: Settings,
    options: Options,
    notifications: NotificationSettings,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<Arc<dyn Keyring>> {
    let queue = settings.queue.clone();
    let registry = open(settings, &options, notifications, services, shutdown)?;
    registry.ownership.check().await?;

    if let Some(tokens) = options.service_tokens {
        let audit_task = service_tokens::audit_changes(registry.clone(), tokens.changes());
        services.background(&registry.shutdown).spawn(audit_task);
    }
    Ok(serve(registry, queue, services))
}

fn open(
    settings: Settings,
    options: &Options,
    notifications: NotificationSettings,
    services: &Services,
    shutdown: Shutdown,
) -> Result<Registry> {
    let records = Records::open(&settings.folder, FORMAT)?;
    let objects = settings.objects;
    let has_farms = !records.read_blocking(farms::ids)?.is_empty();
    let ownership = Ownership::new(
        Owner::Registry,
        &records,
        has_farms,
        &objects,
        options.foreign_store,
    )?;

    let notifier = Notifier::new(notifications, &services.metrics);
    let claims = services.metrics.labelled_counter(
        "jobs_claimed",
        "Jobs that trainers took, by how they heard of them",
        "via",
        &["nats", "registry"],
    );

    Ok(Registry {
        archive: Arc::new(Archive::new(records.clone(), objects.clone())),
        records,
        objects,
        ownership,
        retention: options.retention,
        transfers: Transfers::default(),
        detector: settings.detector,
        notifier: Arc::new(notifier),
        clock: settings.clock,
        leases: Arc::new(Leases::new(settings.patience)),
        schedule_lock: Arc::default(),
        artifact_lock: Arc::default(),
        farm_changed: broadcast::Sender::new(FARM_CHANGE_BUFFER),
        job_changed: watch::Sender::new(()),
        job_claimable: watch::Sender::new(()),
        claims,
        shutdown,
    })
}

fn serve(registry: Registry, queue: Option<Queue>, services: &mut Services) -> Arc<dyn Keyring> {
    health::add_checks(&registry, services);
    health::add_gauges(&registry, services);

    let background = services.background(&registry.shutdown);
    if !registry.clock.is_manual() {
        background.spawn(scheduler::run(registry.clone()));
    }
    background.spawn(housekeeping::archive_imports(registry.clone()));
    background.spawn(supervisor::run(registry.clone(), background.clone()));
    if let Some(queue) = queue {
        background.spawn(dispatch::run(registry.clone(), queue));
    }

    let limit = MAX_MESSAGE_BYTES;
    services.add(AccessServiceServer::new(registry.clone()).max_decoding_message_size(limit));
    services.add(CorrectionServiceServer::new(registry.clone()).max_decoding_message_size(limit));
    services.add(FeedServiceServer::new(registry.clone()).max_decoding_message_size(limit));
    services.add(NotificationServiceServer::new(registry.clone()).max_decoding_message_size(limit));
    services.add(PortfolioServiceServer::new(registry.clone()).max_decoding_message_size(limit));
    services.add(RegistryServiceServer::new(registry.clone()).max_decoding_message_size(limit));
    Arc::new(registry)
}
