//! Deleting all that the registry has of a farm. Its entries in the audit log stay.

use std::collections::HashSet;

use rotorwatch_domain::{Checksum, Deed, FarmContents, FarmId, Result};
use rotorwatch_store::{Reader, Writer};

use crate::{
    Registry, audit::Author, corrections, events, farms, feeds, jobs, notifications::channels,
    placements, policies, renames, retention, scheduler, triggers, versions,
};

fn artifacts_of(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let mut artifacts = versions::artifacts(records, farm)?;
    artifacts.extend(renames::artifacts_set_aside(records, farm)?);
    artifacts.extend(events::artifacts(records, farm)?);
    artifacts.extend(policies::get(records, farm)?.recipe.simulations);
    artifacts.extend(retention::needed_by_jobs(records, Some(farm))?);
    Ok(artifacts)
}

/// Artifacts are named by their content, so two farms can share one.
fn unshared_artifacts(records: &Reader, farm: &FarmId) -> Result<HashSet<Checksum>> {
    let mut unshared: HashSet<Checksum> = artifacts_of(records, farm)?.into_iter().collect();
    for other in farms::ids(records)?.iter().filter(|other| *other != farm) {
        for artifact in artifacts_of(records, other)? {
            unshared.remove(&artifact);
        }
    }
    Ok(unshared)
}

fn forget_records(records: &mut Writer, farm: &FarmId) -> Result<FarmContents> {
    corrections::forget(records, farm)?;
    renames::forget(records, farm)?;
    feeds::forget(records, farm)?;
    jobs::forget(records, farm)?;
    triggers::forget(records, farm)?;
    placements::forget(records, farm);
    policies::forget(records, farm);
    scheduler::forget(records, farm);
    Ok(FarmContents {
        events: events::forget(records, farm)?,
        versions: versions::forget(records, farm)?,
        turbines: farms::forget(records, farm)?,
        ..FarmContents::default()
    })
}

impl Registry {
    /// The artifacts go first, so that a deletion that is cut short can be repeated.
    pub(crate) async fn delete_farm(
        &self,
        farm: FarmId,
        mut by: Author,
        dry_run: bool,
    ) -> Result<FarmContents> {
        let _no_job_completes = self.artifacts.write().await;
        let read_farm = farm.clone();
        let unshared = self
            .records
            .read(move |records| unshared_artifacts(records, &read_farm))
            .await?;
        let mut artifacts = self.objects.artifacts().await?;
        artifacts.retain(|artifact| unshared.contains(&artifact.checksum));
        if !dry_run {
            self.ownership.begin_deleting().await?;
            self.delete_artifacts(&artifacts, &by.name, &format!("of farm {farm}"))
                .await?;
        }
        let deleting = self.records.write_unless(dry_run, move |records| {
            let deleted = forget_records(records, &farm)?;
            channels::forget_farm(records, &mut by, &farm)?;
            by.did(
                records,
                Deed::DeleteFarm,
                &farm,
                None,
                "with all that was stored of it".to_owned(),
            )?;
            let bytes = artifacts.iter().map(|artifact| artifact.bytes).sum();
            Ok(FarmContents {
                objects: artifacts.len() as u64,
                bytes,
                ..deleted
            })
        });
        deleting.await
    }
}
