//! Opens a detector's state, starts its background tasks, and registers its gRPC service.

use std::sync::Arc;

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::Result;
use rotorwatch_proto::v1::detector_service_server::DetectorServiceServer;
use rotorwatch_rpc::{MAX_MESSAGE_BYTES, Services, Shutdown};
use rotorwatch_store::{ForeignStore, Owner, Ownership, Records, Spool};
use tokio::sync::watch;

use crate::{
    alarms::{delivery, retention},
    farms::{deletion, moving, placement},
    observability::health,
    records::{
        FORMAT,
        placements::{self, Placement},
    },
    settings::Settings,
    state::{counters::Counters, detector::Detector},
    warnings::checks,
};

/// Opens the detector, starts its workers, and adds it to `services`.
#[compiled_once]
pub async fn start(settings: Settings, services: &mut Services, shutdown: Shutdown) -> Result<()> {
    start_with(settings, ForeignStore::Refuse, services, shutdown).await
}

/// Like [`start`], with a choice of what to do if the object store belongs to another detector with
/// the same shard number.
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
    let claiming = records.write(move |records| {
        placements::claim_shard(records, shard)?;
        Ok(placements::has_any_farm(records))
    });
    let has_farms = claiming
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
        placement_update_lock: Arc::default(),
        budget: Arc::default(),
        deliveries: Arc::default(),
        alarm_logged: watch::Sender::new(()),
        counters: Counters::new(&services.metrics),
        background: services.background(&shutdown),
        shutdown,
    };

    resume_farms(&detector)
        .await
        .map_err(|error| error.at(folder.detector().display()))?;
    delivery::sync_tasks(&detector).await?;
    health::register(&detector, services);
    detector.spawn(placement::follow_registry(detector.clone()));
    detector.spawn(checks::check_periodically(detector.clone()));
    if let Some(retention) = bounds.alarm_steps {
        detector.spawn(retention::expire_steps_periodically(
            detector.clone(),
            retention,
        ));
    }

    services.add(DetectorServiceServer::new(detector).max_decoding_message_size(MAX_MESSAGE_BYTES));
    Ok(())
}

/// Opens this shard's farms, and resumes the moves and deletions that were interrupted.
async fn resume_farms(detector: &Detector) -> Result<()> {
    for (farm, placement) in detector.records.read(placements::of_all_farms).await? {
        match placement {
            Placement::Here => placement::local_farm(detector, &farm).await?.wake(),
            Placement::LeavingFor(shard) => {
                detector.spawn(moving::retry_until_done(detector.clone(), farm, shard))
            }
            Placement::Deleting => {
                detector.spawn(deletion::retry_until_done(detector.clone(), farm))
            }
            Placement::Elsewhere(_) => {}
        }
    }
    Ok(())
}
