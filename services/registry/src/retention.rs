//! Taking away old versions, and the artifacts that nothing names.

use std::collections::HashSet;

use rotorwatch_domain::{Checksum, Deed, FarmId, Pruned, Result, Span, Timestamp, counted};
use rotorwatch_store::{Reader, StoredArtifact, Writer};

use crate::{
    Registry,
    audit::{Author, SCHEDULER},
    evaluations, events, farms, jobs, policies, renames,
    versions::Lineup,
};

/// A trainer stores its artifacts before it registers them, so younger ones than this are left.
pub(crate) const GRACE: Span = Span::DAY;
/// After a restore or an adoption, the store has artifacts that only other records name. The daily round leaves them this
/// long, in case those records are to be restored instead.
const GRACE_AFTER_TAKEOVER: Span = Span::days(7);
/// One entry of the audit log names this many artifacts.
const ARTIFACTS_PER_ENTRY: usize = 100;

/// Removes a farm's versions beyond the newest that its policy keeps, unless live, the candidate, or the one that a
/// rollback goes to. Gives how many went, and the artifacts that the rest need, their parents among them.
pub(crate) fn prune_versions(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
) -> Result<(u64, Vec<Checksum>)> {
    let policy = policies::get(records, farm)?;
    let mut count = 0;
    let mut needed = Vec::from_iter(policy.recipe.simulations);
    needed.extend(renames::artifacts_set_aside(records, farm)?);
    needed.extend(events::artifacts(records, farm)?);
    for mut lineup in Lineup::of_farm(records, farm)? {
        let in_use = [
            lineup.live_version(),
            lineup.candidate.map(|candidate| candidate.version),
            lineup.earlier.last().copied(),
        ];
        let mut gone = Vec::new();
        for (age, entry) in lineup.entries(records)?.into_iter().rev().enumerate() {
            if age < policy.keep_versions as usize || in_use.contains(&Some(entry.version)) {
                needed.extend(entry.artifacts);
            } else {
                lineup.remove(records, entry.version);
                gone.insert(0, entry.version.to_string());
            }
        }
        if !gone.is_empty() {
            count += gone.len() as u64;
            by.did(
                records,
                Deed::Prune,
                farm,
                Some(&lineup.turbine),
                format!("versions {}", gone.join(", ")),
            )?;
            lineup.save(records)?;
        }
    }
    Ok((count, needed))
}

/// The artifacts of the jobs of one farm, or of all: what the unfinished ones will read, and the results of evaluations.
pub(crate) fn needed_by_jobs(records: &Reader, only: Option<&FarmId>) -> Result<Vec<Checksum>> {
    let mut needed = Vec::new();
    for (id, farm, _) in jobs::unfinished(records)? {
        if only.is_none_or(|only| *only == farm) {
            let spec = jobs::get(records, id)?.spec;
            let setups = spec
                .evaluation
                .into_iter()
                .flat_map(|evaluation| evaluation.setups);
            needed.extend(setups.filter_map(|setup| setup.recipe.simulations));
            needed.extend(spec.recipe.simulations);
            needed.extend(spec.ledger);
        }
    }
    let farms = only.map_or_else(|| farms::ids(records), |farm| Ok(vec![farm.clone()]))?;
    for farm in &farms {
        needed.extend(evaluations::artifacts(records, farm)?);
    }
    Ok(needed)
}

impl Registry {
    pub(crate) async fn prune(&self, actor: String, grace: Span, dry_run: bool) -> Result<Pruned> {
        if dry_run {
            self.ownership.require().await?;
        } else {
            self.ownership.begin_deleting().await?;
        }
        self.prune_own_store(actor, grace, dry_run).await
    }

    /// The pruning of the daily round.
    pub(crate) async fn prune_routinely(&self) -> Result<()> {
        let taken_over_at = self.ownership.begin_deleting().await?;
        if taken_over_at.is_some_and(|time| Timestamp::now() - time < GRACE_AFTER_TAKEOVER) {
            tracing::info!("nothing is pruned in the week after a restore or an adoption");
            return Ok(());
        }
        self.prune_own_store(SCHEDULER.to_owned(), GRACE, false)
            .await
            .map(drop)
    }

    async fn prune_own_store(&self, actor: String, grace: Span, dry_run: bool) -> Result<Pruned> {
        // No job is completed meanwhile, so none can name an artifact between its being found unused and its going.
        let _alone = self.artifacts.write().await;
        let now = self.clock.now();
        let mut pruned = Pruned::default();
        let mut needed: HashSet<Checksum> = self
            .records
            .read(|records| needed_by_jobs(records, None))
            .await?
            .into_iter()
            .collect();
        for farm in self.records.read(farms::ids).await? {
            let mut by = Author::new(actor.clone(), now);
            let pruning = self.records.write_unless(dry_run, move |records| {
                prune_versions(records, &mut by, &farm)
            });
            let (versions, needed_by_farm) = pruning.await?;
            pruned.versions += versions;
            needed.extend(needed_by_farm);
        }
        let mut unused = self.objects.artifacts().await?;
        unused.retain(|artifact| {
            !needed.contains(&artifact.checksum) && Timestamp::now() - artifact.written >= grace
        });
        pruned.artifacts = unused.len() as u64;
        pruned.bytes = unused.iter().map(|artifact| artifact.bytes).sum();
        if !dry_run {
            self.delete_artifacts(&unused, &actor, "that nothing names")
                .await?;
        }
        Ok(pruned)
    }

    /// Each is in the audit log and the service's log before it goes. `reason` follows the word "artifacts".
    pub(crate) async fn delete_artifacts(
        &self,
        artifacts: &[StoredArtifact],
        actor: &str,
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
                by = actor,
                count = batch.len(),
                reason,
                "deleting artifacts"
            );
            let mut by = Author::new(actor, self.clock.now());
            self.records
                .write(move |records| by.did_for_no_farm(records, Deed::DeleteArtifacts, detail))
                .await?;
            for artifact in batch {
                self.objects.delete_artifact(&artifact.checksum).await?;
            }
        }
        Ok(())
    }
}
