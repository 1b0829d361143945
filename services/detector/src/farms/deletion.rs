//! Deletes a farm. The detector first records that the deletion has begun, so that it can resume
//! after a crash.
//!
//! It never deletes a farm merely because the registry does not know it: the registry may have been
//! restored from an old backup.

use rotorwatch_domain::{Code, FarmContents, FarmId, Result};
use rotorwatch_rpc::Retry;
use rotorwatch_store::Table;

use super::placement;
use crate::{
    alarms::delivery,
    records::{
        alarm_log, alarms, export,
        placements::{self, Placement},
    },
    state::detector::Detector,
};

/// Who asked for each deletion that is in progress, keyed by farm.
const REQUESTERS: Table<String> = Table::new("deletion");

/// Makes the registry count what it would delete of a farm.
const COUNT_ONLY: bool = true;
/// Makes the registry delete a farm.
const DELETE: bool = false;

/// Deletes a farm, and returns what it contained. With `dry_run`, deletes nothing.
pub(crate) async fn delete_farm(
    detector: &Detector,
    id: &FarmId,
    by: String,
    dry_run: bool,
) -> Result<FarmContents> {
    let farm = placement::local_farm(detector, id).await?;
    farm.rows.history.unspool().await?;
    let contents = count_contents(detector, id, by.clone()).await?;
    if dry_run {
        return Ok(contents);
    }

    let key = REQUESTERS.key().name(id);
    detector
        .records
        .write(move |records| records.put(key, &by))
        .await?;
    placement::freeze(detector, &farm, Placement::Deleting).await?;
    if let Err(error) = finish_deletion(detector, id).await {
        detector.spawn(retry_until_done(detector.clone(), id.clone()));
        return Err(error.at("the deletion is not done, and goes on by itself"));
    }
    Ok(contents)
}

/// Counts what the registry and this detector hold of a farm.
async fn count_contents(detector: &Detector, id: &FarmId, by: String) -> Result<FarmContents> {
    let in_registry = detector.registry.forget_farm(id, by, COUNT_ONLY).await?;
    let (objects, bytes) = detector.objects.history_size(id).await?;
    let farm = id.clone();
    let alarms = detector
        .records
        .read(move |records| alarms::of_farm(records, &farm))
        .await?;
    Ok(FarmContents {
        alarms: alarms.len() as u64,
        objects: in_registry.objects + objects,
        bytes: in_registry.bytes + bytes,
        ..in_registry
    })
}

/// Retries the deletion of a frozen farm until it succeeds.
pub(crate) async fn retry_until_done(detector: Detector, farm: FarmId) {
    let description = format!("the deletion of farm {farm}");
    Retry::default()
        .until_done(&description, || finish_deletion(&detector, &farm))
        .await;
}

/// Deletes a frozen farm's history, its entries in the registry, and its local records. Each step
/// can be repeated.
async fn finish_deletion(detector: &Detector, farm: &FarmId) -> Result<()> {
    detector.objects.delete_history(farm).await?;

    let key = REQUESTERS.key().name(farm);
    let by = detector
        .records
        .read(move |records| records.get(&key))
        .await?
        .unwrap_or_default();
    if let Err(error) = detector.registry.forget_farm(farm, by, DELETE).await
        && error.code != Code::NotFound
    {
        return Err(error);
    }

    let id = farm.clone();
    let deleting = detector.records.write(move |records| {
        export::delete_farm(records, &id)?;
        alarm_log::delete_farm(records, &id)?;
        records.delete(REQUESTERS.key().name(&id));
        placements::delete(records, &id);
        Ok(())
    });
    deleting.await?;
    tracing::info!(%farm, "farm deleted");
    delivery::sync_tasks(detector).await
}
