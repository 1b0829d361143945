//! Deletes everything that the registry has of a farm, except the farm's entries in the audit log.

use std::collections::HashSet;

use rotorwatch_domain::{Checksum, Deed, FarmContents, FarmId, Result};
use rotorwatch_store::{Reader, Writer};

use super::pruning;
use crate::{
    events,
    records::{
        audit::Author, channels, corrections, farms, feeds, jobs, merges, placements, policies,
        timetables, triggers, turbines, versions,
    },
    state::Registry,
};

/// Deletes a farm and returns what it held. The artifacts are deleted before the records, so that a
/// deletion that is interrupted can be repeated.
pub(crate) async fn delete_farm(
    registry: &Registry,
    farm: FarmId,
    mut author: Author,
    dry_run: bool,
) -> Result<FarmContents> {
    let _artifact_guard = registry.artifact_lock.write().await;
    let farm_to_read = farm.clone();
    let unshared = registry
        .records
        .read(move |records| unshared_artifacts(records, &farm_to_read))
        .await?;
    let mut artifacts = registry.objects.artifacts().await?;
    artifacts.retain(|artifact| unshared.contains(&artifact.checksum));

    if !dry_run {
        registry.ownership.begin_deleting().await?;
        let reason = format!("of farm {farm}");
        pruning::delete_artifacts(registry, &artifacts, &author.name, &reason).await?;
    }

    let deleting = registry.records.write_or_dry_run(dry_run, move |records| {
        let deleted = delete_records(records, &farm)?;
        channels::remove_farm(records, &mut author, &farm)?;
        let detail = "with all that was stored of it".to_owned();
        author.log(records, Deed::DeleteFarm, &farm, None, detail)?;
        Ok(FarmContents {
            objects: artifacts.len() as u64,
            bytes: artifacts.iter().map(|artifact| artifact.bytes).sum(),
            ..deleted
        })
    });
    deleting.await
}

fn artifacts_of(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let mut artifacts = versions::artifacts(records, farm)?;
    artifacts.extend(merges::artifacts(records, farm)?);
    artifacts.extend(events::index::artifacts(records, farm)?);
    artifacts.extend(policies::get(records, farm)?.recipe.simulations);
    artifacts.extend(pruning::needed_by_jobs(records, Some(farm))?);
    Ok(artifacts)
}

/// The artifacts that only this farm refers to. An artifact is named by its content, so two farms
/// can share one.
fn unshared_artifacts(records: &Reader, farm: &FarmId) -> Result<HashSet<Checksum>> {
    let mut unshared: HashSet<Checksum> = artifacts_of(records, farm)?.into_iter().collect();
    for other in farms::ids(records)?.iter().filter(|other| *other != farm) {
        for artifact in artifacts_of(records, other)? {
            unshared.remove(&artifact);
        }
    }
    Ok(unshared)
}

fn delete_records(records: &mut Writer, farm: &FarmId) -> Result<FarmContents> {
    corrections::delete_for_farm(records, farm)?;
    merges::delete_for_farm(records, farm)?;
    feeds::delete_for_farm(records, farm)?;
    jobs::delete_for_farm(records, farm)?;
    triggers::delete_for_farm(records, farm)?;
    placements::delete_for_farm(records, farm);
    policies::delete_for_farm(records, farm);
    timetables::delete_for_farm(records, farm);
    farms::delete(records, farm);
    Ok(FarmContents {
        events: events::editing::delete_for_farm(records, farm)?,
        versions: versions::delete_for_farm(records, farm)?,
        turbines: turbines::delete_for_farm(records, farm)?,
        ..FarmContents::default()
    })
}
