//! `rotorwatch backup` and `rotorwatch restore`.

use std::{
    num::NonZeroUsize,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use rotorwatch_domain::counted;
use rotorwatch_platform::interruption;
use rotorwatch_store::{
    Location,
    backup::{Archive, FinishedBackup},
};
use rotorwatch_workflows::{
    Remote, backup,
    restore::{self, RestoreOutcome},
};

use crate::{
    flags::{ConnectionFlags, StorageFlags},
    output::say,
};

/// The location is parsed here because clap would quote it in an error, and it may hold a key by
/// mistake.
fn parse_location(argument: &Path) -> Result<Location> {
    match argument.to_str() {
        Some(text) => text.parse().context("the backup's location"),
        None => Ok(Location::Folder(argument.to_owned())),
    }
}

#[derive(clap::Args)]
pub(super) struct Backup {
    /// A new folder for one backup, or a place for dated backups: s3://, gs:// or
    /// az://bucket/prefix, or with --keep any folder
    #[arg(value_name = "DIR|URL")]
    location: PathBuf,
    /// Write a dated backup under the location, and then delete all but the newest N [default:
    /// delete none]
    #[arg(long, value_name = "N")]
    keep: Option<NonZeroUsize>,
    /// Leave out artifacts and history, for an object store that is backed up separately
    #[arg(long)]
    records_only: bool,
    #[command(flatten)]
    connection: ConnectionFlags,
}

impl Backup {
    pub(super) async fn run(self) -> Result<()> {
        let location = parse_location(&self.location)?;
        let remote = self.connection.open()?;
        let interrupted = interruption()?;
        tokio::select! {
            result = self.write(&remote, &location) => result,
            () = interrupted => bail!("interrupted"),
        }
    }

    async fn write(&self, remote: &Remote, location: &Location) -> Result<()> {
        let backup = backup::Backup {
            remote,
            records_only: self.records_only,
        };
        match location {
            Location::Folder(folder) if self.keep.is_none() => {
                print_finished(&backup.write_to_folder(folder).await?)?;
            }
            _ => {
                let archive = Archive::open(location)?;
                print_finished(&backup.write_to_archive(&archive).await?)?;
                if let Some(keep) = self.keep {
                    prune(&archive, keep).await?;
                }
            }
        }
        backup.record_time().await;
        Ok(())
    }
}

fn print_finished(finished: &FinishedBackup) -> Result<()> {
    let files = counted(finished.files, "file");
    say(format_args!("Backed up {files} to {}.", finished.location))
}

async fn prune(archive: &Archive, keep: NonZeroUsize) -> Result<()> {
    let deleted_count = archive
        .prune(keep)
        .await
        .context("the backup is complete, but older ones remain")?;
    if deleted_count > 0 {
        let backups = counted(deleted_count, "older backup");
        say(format_args!("Deleted {backups}."))?;
    }
    Ok(())
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum PartName {
    Registry,
    Detector,
    Objects,
}

impl From<PartName> for restore::Part {
    fn from(name: PartName) -> Self {
        match name {
            PartName::Registry => Self::Registry,
            PartName::Detector => Self::Detector,
            PartName::Objects => Self::Objects,
        }
    }
}

#[derive(clap::Args)]
pub(super) struct Restore {
    /// One backup, or a folder or URL with dated backups, of which the newest complete one is used
    #[arg(value_name = "DIR|URL")]
    location: PathBuf,
    #[command(flatten)]
    storage: StorageFlags,
    /// Restore only this part; may be repeated [default: all]
    #[arg(long, value_enum, value_name = "PART", value_delimiter = ',')]
    only: Vec<PartName>,
    /// Which detector's records to restore, if the backup has several
    #[arg(long, value_name = "N")]
    shard: Option<u32>,
    /// Check every file against its checksum, and restore nothing
    #[arg(long)]
    dry_run: bool,
    /// Do nothing, and succeed, if the part already has records or has no backup yet; needs --only
    /// registry or --only detector
    #[arg(long, conflicts_with = "dry_run")]
    if_empty: bool,
}

impl Restore {
    pub(super) async fn run(self) -> Result<()> {
        let restore = restore::Restore {
            source: parse_location(&self.location)?,
            data_dir: self.storage.data_dir,
            objects: self.storage.objects,
            parts: self.only.into_iter().map(restore::Part::from).collect(),
            shard: self.shard,
            dry_run: self.dry_run,
            if_empty: self.if_empty,
        };

        let message = match restore.execute().await? {
            RestoreOutcome::Restored { backup_time } => format!(
                "Restored the backup of {} UTC to {}.",
                backup_time.format_minute(),
                restore.data_dir.display()
            ),
            RestoreOutcome::Verified { backup_time } => {
                format!(
                    "The backup of {} UTC is whole.",
                    backup_time.format_minute()
                )
            }
            RestoreOutcome::HasRecords { database } => format!(
                "{} has records already; nothing was restored.",
                database.display()
            ),
            RestoreOutcome::NoBackup => format!(
                "There is no backup in {} yet; nothing was restored.",
                restore.source
            ),
            RestoreOutcome::NoShard { backup_time, shard } => format!(
                "The backup of {} UTC has no shard {shard}; nothing was restored.",
                backup_time.format_minute()
            ),
        };
        say(message)
    }
}
