use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Result, bail, ensure};
use futures::TryStreamExt;
use rotorwatch_domain::{FarmId, counted};
use rotorwatch_store::{Objects, StateFolder, backup};

use super::serve::Storage;
use crate::{
    output::say,
    platform::interruption,
    progress::Bar,
    remote::{Connection, Remote},
};

#[derive(clap::Args)]
pub(super) struct Backup {
    /// A new folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Leave out artifacts and history, for an object store that has backups of its own
    #[arg(long)]
    records_only: bool,
    #[command(flatten)]
    connection: Connection,
}

/// The number of shards, and each farm's.
async fn placements(remote: &Remote) -> Result<(u32, BTreeMap<FarmId, u32>)> {
    let (shards, mut placed) = (remote.detector.shards().await?, BTreeMap::new());
    for shard in &shards {
        if let Some(error) = &shard.error {
            bail!("a backup needs every detector: {error}");
        }
        placed.extend(shard.farms.iter().map(|farm| (farm.clone(), shard.number)));
    }
    Ok((shards.len() as u32, placed))
}

impl Backup {
    /// The detectors go first, so that the registry's part knows every farm and version that theirs name.
    async fn copy(&self, remote: &Remote) -> Result<usize> {
        let (mut draft, bar) = (backup::Draft::begin(&self.folder)?, Bar::new("Backing up"));
        let (mut shards, mut before) = placements(remote).await?;
        for farm in remote.registry.farms().await? {
            if !before.contains_key(&farm.id) {
                // Any call has a new farm placed, and fails for one that is moving.
                remote.detector.statuses(&farm.id).await?;
                (shards, before) = placements(remote).await?;
            }
        }
        for part in 0..=shards {
            bar.set(part as f32 / (shards + 1) as f32);
            let mut pieces = match part < shards {
                true => remote.detector.back_up(part, self.records_only).await?,
                false => remote.registry.back_up(self.records_only).await?,
            };
            while let Some(piece) = pieces.try_next().await? {
                draft.add(piece)?;
            }
        }
        let (_, after) = placements(remote).await?;
        if let Some((farm, _)) = before.iter().find(|(farm, shard)| after.get(farm) != Some(shard)) {
            bail!("farm {farm} was moved during the backup; try again");
        }
        Ok(draft.finish(shards)?)
    }

    pub(super) async fn run(self) -> Result<()> {
        let (remote, interrupted) = (self.connection.open()?, interruption()?);
        let files = tokio::select! {
            files = self.copy(&remote) => files?,
            () = interrupted => bail!("interrupted"),
        };
        say(format_args!("Backed up {} to {}.", counted(files, "file"), self.folder.display()))
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    Registry,
    Detector,
    Objects,
}

#[derive(clap::Args)]
pub(super) struct Restore {
    /// What `backup` wrote
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    #[command(flatten)]
    storage: Storage,
    /// Restore only this part; may be repeated [default: all]
    #[arg(long, value_enum, value_name = "PART", value_delimiter = ',')]
    only: Vec<Part>,
    /// Which detector's records to restore, of a backup that has several
    #[arg(long, value_name = "N")]
    shard: Option<u32>,
    /// Check every file against its checksum, and restore nothing
    #[arg(long)]
    dry_run: bool,
}

impl Restore {
    pub(super) async fn run(self) -> Result<()> {
        let (backup, wants) =
            (backup::Backup::open(&self.folder)?, |part| self.only.is_empty() || self.only.contains(&part));
        let (shards, made) = (backup.shards(), backup.created_at().minute());
        backup.verify()?;
        if self.dry_run {
            return say(format_args!("The backup of {made} UTC is whole."));
        }
        ensure!(
            !wants(Part::Detector) || self.shard.map_or(shards == 1, |shard| shard < shards),
            "the backup is of {}, numbered from 0; restore each to a folder of its own, with --only detector --shard N",
            counted(shards, "detector")
        );
        let state = StateFolder::open(&self.storage.data_dir)?;
        let mut databases = Vec::from_iter(
            wants(Part::Registry).then(|| (backup::REGISTRY_FILE.to_owned(), state.registry())),
        );
        databases.extend(
            wants(Part::Detector).then(|| (backup::detector_file(self.shard.unwrap_or(0)), state.detector())),
        );
        let location = self.storage.objects()?;
        let objects = wants(Part::Objects)
            .then(|| location.as_ref().map_or_else(|| Objects::in_folder(&state.objects()), Objects::open));
        backup.restore(&databases, objects.transpose()?.as_ref()).await?;
        say(format_args!("Restored the backup of {made} UTC to {}.", self.storage.data_dir.display()))
    }
}
