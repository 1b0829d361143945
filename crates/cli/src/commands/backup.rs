use std::{
    collections::BTreeMap,
    num::NonZeroUsize,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use futures::TryStreamExt;
use rotorwatch_domain::{FarmId, counted};
use rotorwatch_store::{
    Location, Objects, Records, StateFolder,
    backup::{self, Archive, Draft},
};

use super::serve::Storage;
use crate::{
    output::say,
    platform::interruption,
    progress::Bar,
    remote::{Connection, Remote},
};

#[derive(clap::Args)]
pub(super) struct Backup {
    /// A new folder; or a place for dated backups: s3://, gs:// or az://bucket/prefix, or with --keep any folder
    #[arg(value_name = "DIR|URL")]
    location: PathBuf,
    /// Write a dated backup under the location, and then delete all but the newest N [default: delete none]
    #[arg(long, value_name = "N")]
    keep: Option<NonZeroUsize>,
    /// Leave out artifacts and history, for an object store that has backups of its own
    #[arg(long)]
    records_only: bool,
    #[command(flatten)]
    connection: Connection,
}

/// The argument is parsed here because clap would quote it in an error, and it may hold a key by mistake.
fn parse_location(argument: &Path) -> Result<Location> {
    match argument.to_str() {
        Some(text) => text.parse().context("the backup's location"),
        None => Ok(Location::Folder(argument.to_owned())),
    }
}

/// The number of shards, and each farm's.
async fn placements(remote: &Remote) -> Result<(u32, BTreeMap<FarmId, u32>)> {
    let shards = remote.detector.shards().await?;
    let mut placed = BTreeMap::new();
    for shard in &shards {
        if let Some(error) = &shard.error {
            bail!("a backup needs every detector: {error}");
        }
        placed.extend(shard.farms.iter().map(|farm| (farm.clone(), shard.number)));
    }
    Ok((shards.len() as u32, placed))
}

impl Backup {
    /// Gives the number of shards. The detectors go first, so that the registry's part knows every farm and version
    /// that theirs name.
    async fn copy(&self, remote: &Remote, draft: &mut Draft) -> Result<u32> {
        let bar = Bar::new("Backing up");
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
        if let Some((farm, _)) = before
            .iter()
            .find(|(farm, shard)| after.get(farm) != Some(shard))
        {
            bail!("farm {farm} was moved during the backup; try again");
        }
        Ok(shards)
    }

    async fn write_to_folder(&self, remote: &Remote, folder: &Path) -> Result<()> {
        let mut draft = Draft::begin(folder)?;
        let shards = self.copy(remote, &mut draft).await?;
        let files = draft.finish(shards)?;
        say(format_args!(
            "Backed up {} to {}.",
            counted(files, "file"),
            folder.display()
        ))
    }

    async fn write_dated(&self, remote: &Remote, location: &Location) -> Result<()> {
        let archive = Archive::open(location)?;
        let mut dated = archive.begin().await?;
        let shards = self.copy(remote, dated.draft()).await?;
        let written = dated.finish(shards).await?;
        say(format_args!(
            "Backed up {} to {}.",
            counted(written.files, "file"),
            written.place
        ))?;
        if let Some(keep) = self.keep {
            let deleted = archive
                .prune(keep)
                .await
                .context("the backup is complete, but older ones remain")?;
            if deleted > 0 {
                say(format_args!(
                    "Deleted {}.",
                    counted(deleted, "older backup")
                ))?;
            }
        }
        Ok(())
    }

    async fn write(&self, remote: &Remote, location: &Location) -> Result<()> {
        match location {
            Location::Folder(folder) if self.keep.is_none() => {
                self.write_to_folder(remote, folder).await?
            }
            _ => self.write_dated(remote, location).await?,
        }
        // The backup is good even if the registry cannot note it, as one with a full disk cannot.
        if let Err(error) = remote.registry.record_backup().await {
            crate::output::note(format_args!(
                "note: the registry has not noted the backup's time: {error}"
            ));
        }
        Ok(())
    }

    pub(super) async fn run(self) -> Result<()> {
        let location = parse_location(&self.location)?;
        let remote = self.connection.open()?;
        let interrupted = interruption()?;
        tokio::select! {
            written = self.write(&remote, &location) => written,
            () = interrupted => bail!("interrupted"),
        }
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
    /// One backup; or a folder or URL with dated backups, of which the newest complete one is taken
    #[arg(value_name = "DIR|URL")]
    location: PathBuf,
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
    /// Do nothing, and succeed, if the part has records already or there is no backup of it yet; needs --only registry or --only detector
    #[arg(long, conflicts_with = "dry_run")]
    if_empty: bool,
}

impl Restore {
    fn wants(&self, part: Part) -> bool {
        self.only.is_empty() || self.only.contains(&part)
    }

    /// The folder of the one database that `--if-empty` is about.
    fn only_database(&self) -> Result<PathBuf> {
        match self.only[..] {
            [Part::Registry] => Ok(StateFolder::open(&self.storage.data_dir)?.registry()),
            [Part::Detector] => Ok(StateFolder::open(&self.storage.data_dir)?.detector()),
            _ => {
                bail!("--if-empty restores one part; add either --only registry or --only detector")
            }
        }
    }

    /// Each database's file in the backup, and its folder.
    fn databases(&self, state: &StateFolder) -> Vec<(String, PathBuf)> {
        let mut databases = Vec::new();
        if self.wants(Part::Registry) {
            databases.push((backup::REGISTRY_FILE.to_owned(), state.registry()));
        }
        if self.wants(Part::Detector) {
            databases.push((
                backup::detector_file(self.shard.unwrap_or(0)),
                state.detector(),
            ));
        }
        databases
    }

    fn objects(&self, state: &StateFolder) -> Result<Option<Objects>> {
        if !self.wants(Part::Objects) {
            return Ok(None);
        }
        let location = self
            .storage
            .objects()?
            .unwrap_or_else(|| Location::Folder(state.objects()));
        Ok(Some(Objects::open(&location)?))
    }

    pub(super) async fn run(self) -> Result<()> {
        let location = parse_location(&self.location)?;
        if self.if_empty {
            let database = self.only_database()?;
            if Records::exist_in(&database)? {
                return say(format_args!(
                    "{} has records already; nothing was restored.",
                    database.display()
                ));
            }
        }
        let Some(backup) = Archive::find_backup(&location).await? else {
            ensure!(
                self.if_empty,
                "{location}: not a backup, and no complete backup is under it"
            );
            return say(format_args!(
                "There is no backup in {location} yet; nothing was restored."
            ));
        };
        let made = backup.created_at().minute();
        if self.dry_run {
            backup.verify().await?;
            return say(format_args!("The backup of {made} UTC is whole."));
        }
        if self.wants(Part::Detector) {
            let shards = backup.shards();
            if let Some(shard) = self.shard.filter(|&shard| self.if_empty && shard >= shards) {
                return say(format_args!(
                    "The backup of {made} UTC has no shard {shard}; nothing was restored."
                ));
            }
            ensure!(
                self.shard.map_or(shards == 1, |shard| shard < shards),
                "the backup is of {}, numbered from 0; restore each to a folder of its own, with --only detector --shard N",
                counted(shards, "detector")
            );
        }
        let data_dir = &self.storage.data_dir;
        let state = StateFolder::open(data_dir)?;
        backup
            .restore(
                &self.databases(&state),
                self.objects(&state)?.as_ref(),
                data_dir,
            )
            .await?;
        say(format_args!(
            "Restored the backup of {made} UTC to {}.",
            data_dir.display()
        ))
    }
}
