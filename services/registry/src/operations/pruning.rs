//! Deletes old model versions, and the artifacts that no record refers to.

use std::collections::HashSet;

use rotorwatch_domain::{Checksum, Deed, FarmId, PruneCounts, Result, Span, Timestamp, counted};
use rotorwatch_store::{Reader, StoredArtifact, Writer};

use crate::{
    events,
    records::{
        audit::{Author, SCHEDULER},
        evaluations, farms, jobs, merges, policies,
        versions::Lineup,
    },
    state::Registry,
};

/// Artifacts younger than this are kept, because a trainer stores its artifacts before it
/// registers them.
pub(crate) const DEFAULT_GRACE: Span = Span::DAY;
/// After a restore or an adoption, the store has artifacts that only another set of records refers
/// to. The daily round prunes nothing for this long, in case those records are restored instead.
const GRACE_AFTER_TAKEOVER: Span = Span::days(7);
/// One entry of the audit log names this many artifacts.
const ARTIFACTS_PER_ENTRY: usize = 100;

/// Prunes at a caller's request. Artifacts younger than `grace` are kept.
pub(crate) async fn prune(
    registry: &Registry,
    author_name: String,
    grace: Span,
    dry_run: bool,
) -> Result<PruneCounts> {
    if dry_run {
        registry.ownership.require().await?;
    } else {
        registry.ownership.begin_deleting().await?;
    }
    prune_store(registry, author_name, grace, dry_run).await
}

/// Prunes as part of the daily round.
pub(super) async fn prune_daily(registry: &Registry) -> Result<()> {
    let taken_over_at = registry.ownership.begin_deleting().await?;
    if taken_over_at.is_some_and(|time| Timestamp::now() - time < GRACE_AFTER_TAKEOVER) {
        tracing::info!("nothing is pruned in the week after a restore or an adoption");
        return Ok(());
    }

    let dry_run = false;
    prune_store(registry, SCHEDULER.to_owned(), DEFAULT_GRACE, dry_run).await?;
    Ok(())
}

/// The caller has checked that the object store belongs to this registry.
async fn prune_store(
    registry: &Registry,
    author_name: String,
    grace: Span,
    dry_run: bool,
) -> Result<PruneCounts> {
    // The lock keeps jobs from completing, so none can register an artifact after it has been
    // found unused.
    let _artifact_guard = registry.artifact_lock.write().await;
    let now = registry.clock.now();
    let job_artifacts = registry
        .records
        .read(|records| needed_by_jobs(records, None))
        .await?;
    let mut needed_artifacts: HashSet<Checksum> = job_artifacts.into_iter().collect();

    let mut pruned = PruneCounts::default();
    for farm in registry.records.read(farms::ids).await? {
        let mut author = Author::new(author_name.clone(), now);
        let pruning = registry.records.write_or_dry_run(dry_run, move |records| {
            prune_versions(records, &mut author, &farm)
        });
        let (deleted_count, farm_artifacts) = pruning.await?;
        pruned.versions += deleted_count;
        needed_artifacts.extend(farm_artifacts);
    }

    let mut unused = registry.objects.artifacts().await?;
    unused.retain(|artifact| {
        !needed_artifacts.contains(&artifact.checksum)
            && Timestamp::now() - artifact.written >= grace
    });
    pruned.artifacts = unused.len() as u64;
    pruned.bytes = unused.iter().map(|artifact| artifact.bytes).sum();
    if !dry_run {
        delete_artifacts(registry, &unused, &author_name, "that nothing names").await?;
    }
    Ok(pruned)
}

/// Deletes each turbine's versions beyond the newest few that the farm's policy keeps. The live
/// version, the candidate and the target of a rollback are always kept.
///
/// Returns the number of deleted versions, and the artifacts that the farm still needs, apart from
/// those that are [needed by jobs](needed_by_jobs). A kept version's parent is among them.
pub(crate) fn prune_versions(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
) -> Result<(u64, Vec<Checksum>)> {
    let policy = policies::get(records, farm)?;
    let mut needed_artifacts = Vec::from_iter(policy.recipe.simulations);
    needed_artifacts.extend(merges::artifacts(records, farm)?);
    needed_artifacts.extend(events::index::artifacts(records, farm)?);

    let mut deleted_count = 0;
    for mut lineup in Lineup::of_farm(records, farm)? {
        let in_use = [
            lineup.live_version(),
            lineup.candidate_version(),
            lineup.rollback_target(),
        ];
        let newest_first = lineup.entries(records)?.into_iter().rev();
        let mut deleted_versions = Vec::new();
        for (rank, entry) in newest_first.enumerate() {
            if rank < policy.keep_versions as usize || in_use.contains(&Some(entry.version)) {
                needed_artifacts.extend(entry.artifacts);
            } else {
                lineup.remove(records, entry.version);
                deleted_versions.insert(0, entry.version.to_string());
            }
        }

        if !deleted_versions.is_empty() {
            deleted_count += deleted_versions.len() as u64;
            let detail = format!("versions {}", deleted_versions.join(", "));
            author.log(records, Deed::Prune, farm, Some(&lineup.turbine), detail)?;
            lineup.save(records)?;
        }
    }
    Ok((deleted_count, needed_artifacts))
}

/// The artifacts that unfinished jobs will read, and the results of evaluations. With `only`, those
/// of one farm.
pub(crate) fn needed_by_jobs(records: &Reader, only: Option<&FarmId>) -> Result<Vec<Checksum>> {
    let mut artifacts = Vec::new();
    for job in jobs::unfinished(records)? {
        if only.is_some_and(|farm| *farm != job.farm) {
            continue;
        }
        let spec = jobs::get(records, job.id)?.spec;
        if let Some(evaluation) = spec.evaluation {
            for setup in evaluation.setups {
                artifacts.extend(setup.recipe.simulations);
            }
        }
        artifacts.extend(spec.recipe.simulations);
        artifacts.extend(spec.ledger);
    }

    let farms = match only {
        Some(farm) => vec![farm.clone()],
        None => farms::ids(records)?,
    };
    for farm in &farms {
        artifacts.extend(evaluations::artifacts(records, farm)?);
    }
    Ok(artifacts)
}

/// Deletes artifacts in batches. Each batch is entered in the audit log and the service's log
/// before it is deleted. In the audit entry, `reason` follows the word "artifacts".
pub(super) async fn delete_artifacts(
    registry: &Registry,
    artifacts: &[StoredArtifact],
    author_name: &str,
    reason: &str,
) -> Result<()> {
    for batch in artifacts.chunks(ARTIFACTS_PER_ENTRY) {
        let names: Vec<String> = batch
            .iter()
            .map(|artifact| artifact.checksum.to_string())
            .collect();
        let detail = format!(
            "{} {reason}: {}",
            counted(batch.len(), "artifact"),
            names.join(", ")
        );
        tracing::info!(
            by = author_name,
            count = batch.len(),
            reason,
            "deleting artifacts"
        );
        let mut author = registry.author(author_name);
        registry
            .records
            .write(move |records| author.log_without_farm(records, Deed::DeleteArtifacts, detail))
            .await?;

        for artifact in batch {
            registry.objects.delete_artifact(&artifact.checksum).await?;
        }
    }
    Ok(())
}
