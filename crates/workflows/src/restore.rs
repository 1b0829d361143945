//! Making a new state from a backup, while no service uses it.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Secret, Timestamp, counted};
use rotorwatch_platform::parse_object_store;
use rotorwatch_store::{
    Location, Objects, Records, StateFolder,
    backup::{self, Archive},
};

/// A part of a backup that can be restored alone.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Registry,
    Detector,
    Objects,
}

/// What to restore, and where to.
pub struct Restore {
    /// One backup, or an archive whose newest complete backup is taken.
    pub source: Location,
    pub data_dir: PathBuf,
    /// The object store to restore to, as a folder or a URL. `None` puts it in `data_dir`.
    pub objects: Option<Secret>,
    /// An empty list stands for all parts.
    pub parts: Vec<Part>,
    /// Which detector's records to restore. It may be left out if the backup has only one.
    pub shard: Option<u32>,
    /// Whether only to check the backup's files against their checksums.
    pub dry_run: bool,
    /// Whether to succeed without restoring if the part has records, or has no backup yet.
    pub if_empty: bool,
}

pub enum RestoreOutcome {
    Restored {
        backup_time: Timestamp,
    },
    /// A dry run found that every file matches its checksum.
    Verified {
        backup_time: Timestamp,
    },
    /// Skipped under `if_empty`, because the database has records.
    HasRecords {
        database: PathBuf,
    },
    /// Skipped under `if_empty`, because there is no backup.
    NoBackup,
    /// Skipped under `if_empty`, because the backup has no such shard.
    NoShard {
        backup_time: Timestamp,
        shard: u32,
    },
}

impl Restore {
    #[compiled_once(?Send)]
    pub async fn execute(&self) -> Result<RestoreOutcome> {
        if self.if_empty {
            let database = self.single_database()?;
            if Records::exist_in(&database)? {
                return Ok(RestoreOutcome::HasRecords { database });
            }
        }

        let Some(backup) = Archive::find_backup(&self.source).await? else {
            ensure!(
                self.if_empty,
                "{}: not a backup, and no complete backup is under it",
                self.source
            );
            return Ok(RestoreOutcome::NoBackup);
        };
        let backup_time = backup.created_at();
        if self.dry_run {
            backup.verify().await?;
            return Ok(RestoreOutcome::Verified { backup_time });
        }

        if self.includes(Part::Detector) {
            let shard_count = backup.shards();
            match self.shard {
                None if shard_count == 1 => {}
                Some(shard) if shard < shard_count => {}
                Some(shard) if self.if_empty => {
                    return Ok(RestoreOutcome::NoShard { backup_time, shard });
                }
                _ => bail!(
                    "the backup is of {}, numbered from 0; restore each to a folder of its own, \
                     with --only detector --shard N",
                    counted(shard_count, "detector")
                ),
            }
        }

        let state = StateFolder::open(&self.data_dir)?;
        let databases = self.databases(&state);
        let objects = self.open_objects(&state)?;
        backup
            .restore(&databases, objects.as_ref(), &self.data_dir)
            .await?;
        Ok(RestoreOutcome::Restored { backup_time })
    }

    fn includes(&self, part: Part) -> bool {
        self.parts.is_empty() || self.parts.contains(&part)
    }

    /// The folder of the one database that `if_empty` applies to.
    fn single_database(&self) -> Result<PathBuf> {
        match self.parts[..] {
            [Part::Registry] => Ok(StateFolder::open(&self.data_dir)?.registry()),
            [Part::Detector] => Ok(StateFolder::open(&self.data_dir)?.detector()),
            _ => {
                bail!("--if-empty restores one part; add either --only registry or --only detector")
            }
        }
    }

    /// For each database to restore, its file in the backup and its folder.
    fn databases(&self, state: &StateFolder) -> Vec<(String, PathBuf)> {
        let mut databases = Vec::new();
        if self.includes(Part::Registry) {
            databases.push((backup::REGISTRY_FILE.to_owned(), state.registry()));
        }
        if self.includes(Part::Detector) {
            let file = backup::detector_file(self.shard.unwrap_or(0));
            databases.push((file, state.detector()));
        }
        databases
    }

    /// Opens the object store, if the objects are to be restored.
    fn open_objects(&self, state: &StateFolder) -> Result<Option<Objects>> {
        if !self.includes(Part::Objects) {
            return Ok(None);
        }
        let location = parse_object_store(self.objects.as_ref())?
            .unwrap_or_else(|| Location::Folder(state.objects()));
        Ok(Some(Objects::open(&location)?))
    }
}
