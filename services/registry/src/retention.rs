//! Taking away old versions, and the artifacts that nothing names.

use std::collections::HashSet;

use rotorwatch_domain::{Checksum, Deed, FarmId, Pruned, Result, Span, Timestamp};
use rotorwatch_store::{Reader, Writer};

use crate::{Registry, audit::Author, farms, jobs, policies, renames, versions::Lineup};

/// A trainer stores its artifacts before it registers them, so younger ones than this are left.
pub(crate) const GRACE: Span = Span::DAY;

/// Removes a farm's versions beyond the newest that its policy keeps, unless live, the candidate, or the one that a
/// rollback goes to. Gives how many went, and the artifacts that the rest need, their parents among them.
pub(crate) fn prune_versions(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
) -> Result<(u64, Vec<Checksum>)> {
    let policy = policies::get(records, farm)?;
    let (mut count, mut needed) = (0, Vec::from_iter(policy.recipe.simulations));
    needed.extend(renames::artifacts_set_aside(records, farm)?);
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

/// By the unfinished jobs of one farm, or of all.
pub(crate) fn needed_by_jobs(records: &Reader, only: Option<&FarmId>) -> Result<Vec<Checksum>> {
    let mut unfinished = jobs::unfinished(records)?;
    unfinished.retain(|(_, farm, _)| only.is_none_or(|only| only == farm));
    let specs = unfinished.into_iter().map(|(id, ..)| Ok(jobs::get(records, id)?.spec));
    let specs = specs.collect::<Result<Vec<_>>>()?;
    Ok(specs.into_iter().flat_map(|spec| [spec.recipe.simulations, spec.ledger]).flatten().collect())
}

impl Registry {
    pub(crate) async fn prune(&self, actor: String, grace: Span, dry_run: bool) -> Result<Pruned> {
        // No job is completed meanwhile, so none can name an artifact between its being found unused and its going.
        let _alone = self.artifacts.write().await;
        let (mut pruned, now) = (Pruned::default(), self.clock.now());
        let mut needed: HashSet<Checksum> =
            self.records.read(|records| needed_by_jobs(records, None)).await?.into_iter().collect();
        for farm in self.records.read(farms::ids).await? {
            let mut by = Author::new(actor.clone(), now);
            let (versions, own) = self
                .records
                .write_unless(dry_run, move |records| prune_versions(records, &mut by, &farm))
                .await?;
            pruned.versions += versions;
            needed.extend(own);
        }
        for artifact in self.objects.artifacts().await? {
            if !needed.contains(&artifact.checksum) && Timestamp::now() - artifact.written >= grace {
                if !dry_run {
                    self.objects.delete_artifact(&artifact.checksum).await?;
                }
                (pruned.artifacts, pruned.bytes) = (pruned.artifacts + 1, pruned.bytes + artifact.bytes);
            }
        }
        Ok(pruned)
    }
}
