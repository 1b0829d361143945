//! Backing up running services.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Result, bail};
use async_recursion::async_recursion as compiled_once;
use futures::TryStreamExt;
use rotorwatch_domain::FarmId;
use rotorwatch_store::backup::{Archive, Draft, FinishedBackup};

use crate::Remote;

/// What to back up.
pub struct Backup<'a> {
    pub remote: &'a Remote,
    /// Whether to leave out the object store, which has the artifacts and the history.
    pub records_only: bool,
}

impl Backup<'_> {
    /// Writes the backup to a new folder.
    #[compiled_once(?Send)]
    pub async fn write_to_folder(&self, folder: &Path) -> Result<FinishedBackup> {
        let mut draft = Draft::begin(folder)?;
        let shard_count = self.copy_into(&mut draft).await?;
        Ok(FinishedBackup {
            files: draft.finish(shard_count)?,
            location: folder.display().to_string(),
        })
    }

    /// Adds a dated backup to an archive.
    #[compiled_once(?Send)]
    pub async fn write_to_archive(&self, archive: &Archive) -> Result<FinishedBackup> {
        let mut dated_draft = archive.begin().await?;
        let shard_count = self.copy_into(dated_draft.draft()).await?;
        Ok(dated_draft.finish(shard_count).await?)
    }

    /// Has the registry record the time of the backup. A failure only gives a note: the backup is
    /// good even if the registry cannot write, as with a full disk.
    #[compiled_once(?Send)]
    pub async fn record_time(&self) {
        if let Err(error) = self.remote.registry.record_backup().await {
            let note = format!("the registry has not noted the backup's time: {error}");
            self.remote.observer.note(&note);
        }
    }

    /// Copies each service's part, and returns the number of shards. The detectors go first, so
    /// that the registry's part has every farm and version that their parts refer to.
    async fn copy_into(&self, draft: &mut Draft) -> Result<u32> {
        let remote = self.remote;
        let bar = remote.start_step("Backing up");
        let before = Placement::with_every_farm(remote).await?;

        let part_count = before.shard_count + 1;
        for part in 0..part_count {
            bar.set_fraction(part as f32 / part_count as f32);
            let mut chunks = if part < before.shard_count {
                remote.detector.back_up(part, self.records_only).await?
            } else {
                remote.registry.back_up(self.records_only).await?
            };
            while let Some(chunk) = chunks.try_next().await? {
                draft.add(chunk)?;
            }
        }

        let after = Placement::fetch(remote).await?;
        for (farm, shard) in &before.shard_of_farm {
            if after.shard_of_farm.get(farm) != Some(shard) {
                bail!("farm {farm} was moved during the backup; try again");
            }
        }
        Ok(before.shard_count)
    }
}

/// Which shard has each farm.
struct Placement {
    shard_count: u32,
    shard_of_farm: BTreeMap<FarmId, u32>,
}

impl Placement {
    async fn fetch(remote: &Remote) -> Result<Self> {
        let shards = remote.detector.shards().await?;
        let mut shard_of_farm = BTreeMap::new();
        for shard in &shards {
            if let Some(error) = &shard.error {
                bail!("a backup needs every detector: {error}");
            }
            shard_of_farm.extend(shard.farms.iter().map(|farm| (farm.clone(), shard.number)));
        }
        Ok(Self {
            shard_count: shards.len() as u32,
            shard_of_farm,
        })
    }

    /// Fetches the placement, once each farm that has no shard yet has been given one.
    async fn with_every_farm(remote: &Remote) -> Result<Self> {
        let mut placement = Self::fetch(remote).await?;
        for farm in remote.registry.farms().await? {
            if !placement.shard_of_farm.contains_key(&farm.id) {
                // Any call about a new farm places it, and fails for a farm that is being moved.
                remote.detector.statuses(&farm.id).await?;
                placement = Self::fetch(remote).await?;
            }
        }
        Ok(placement)
    }
}
