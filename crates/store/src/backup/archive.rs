//! A folder or a bucket's prefix that holds dated backups: adding one, finding the newest, and
//! deleting old ones.

use std::{fs, num::NonZeroUsize, path::Path, time::Duration};

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path as ObjectPath;
use rotorwatch_domain::{Code, Error, Result, Span, Timestamp};

use super::{
    ArchivedBackup, Backup, Draft, OBJECTS_PREFIX, REGISTRY_FILE,
    archived::{CloudBackup, Source},
    detector_file,
    folder::UNFINISHED_PREFIX,
    manifest::{MANIFEST, Manifest},
};
use crate::{Location, Objects, disk::io_error_at};

/// A backup is named by its start time in UTC. Such names sort by age, and are valid on every file
/// system.
const NAME_PATTERN: &str = "%Y%m%dT%H%M%SZ";
/// An unfinished backup that is younger than this may still be being written.
const ABANDONED_AFTER: Span = Span::DAY;
const CONCURRENT_REQUESTS: usize = 8;
/// In place of a backup's name, this stands for the archive's location itself.
const ROOT: &str = "";

/// A folder or a bucket's prefix that holds backups, each in a subfolder named by its time.
pub struct Archive {
    location: Location,
    objects: Objects,
}

/// A dated backup that is being written.
pub struct DatedDraft<'a> {
    archive: &'a Archive,
    name: String,
    draft: Draft,
    /// The local folder in which a backup for a cloud is assembled before it is uploaded.
    temporary: Option<tempfile::TempDir>,
}

/// Describes a backup that has been completed.
pub struct FinishedBackup {
    /// The folder or URL of the new backup.
    pub location: String,
    /// The number of files in the backup, including its manifest.
    pub files: usize,
}

/// Returns the time in a backup's name, or `None` if the name is not exactly in [`NAME_PATTERN`].
fn parse_backup_name(name: &str) -> Option<Timestamp> {
    let time: Timestamp = name.parse().ok()?;
    (time.format(NAME_PATTERN) == name).then_some(time)
}

/// Whether a backup can have a file of this name.
fn is_backup_file(name: &str) -> bool {
    let shard = name
        .strip_prefix("detector-")
        .and_then(|suffix| suffix.split('.').next()?.parse().ok());
    name == REGISTRY_FILE
        || name.starts_with(OBJECTS_PREFIX)
        || shard.is_some_and(|shard| detector_file(shard) == name)
}

impl Archive {
    /// Opens an archive. A local folder is created if needed.
    pub fn open(location: &Location) -> Result<Self> {
        Ok(Self::new(location.clone(), Objects::open(location)?))
    }

    pub(crate) fn new(location: Location, objects: Objects) -> Self {
        Self { location, objects }
    }

    /// Returns the backup at `location`, or else the newest complete backup under it. It never
    /// creates a folder.
    pub async fn find_backup(location: &Location) -> Result<Option<ArchivedBackup>> {
        let backup = match location {
            Location::Folder(folder) if !folder.try_exists().map_err(io_error_at(folder))? => None,
            _ => Self::open(location)?.newest().await?,
        };

        let place = location.to_string();
        let last_component = place.trim_end_matches('/').rsplit('/').next();
        let names_one_backup = last_component.and_then(parse_backup_name).is_some();
        if backup.is_none() && names_one_backup {
            return Err(Error::not_found(format!(
                "{place} is not a complete backup; name another"
            )));
        }
        Ok(backup)
    }

    pub(crate) async fn newest(&self) -> Result<Option<ArchivedBackup>> {
        if let Some(backup) = self.backup(ROOT).await? {
            return Ok(Some(backup));
        }
        // A missing bucket has no manifest either. This listing fails for it, so it is not mistaken
        // for an empty archive.
        for (name, _) in self.dated_folders().await? {
            if let Some(backup) = self.backup(&name).await? {
                return Ok(Some(backup));
            }
        }
        Ok(None)
    }

    /// The folder or URL of a backup, for messages.
    fn place(&self, name: &str) -> String {
        let place = format!("{}/{name}", self.location.to_string().trim_end_matches('/'));
        place.trim_end_matches('/').to_owned()
    }

    /// Returns `None` unless the backup is complete.
    async fn manifest(&self, name: &str) -> Result<Option<Manifest>> {
        let parsed = match self.objects.get(&format!("{name}/{MANIFEST}").into()).await {
            Err(error) if error.code == Code::NotFound => return Ok(None),
            fetched => fetched.and_then(|bytes| Manifest::parse(&bytes)),
        };
        parsed
            .map(Some)
            .map_err(|error| error.at(format_args!("{}/{MANIFEST}", self.place(name))))
    }

    async fn backup(&self, name: &str) -> Result<Option<ArchivedBackup>> {
        let Some(manifest) = self.manifest(name).await? else {
            return Ok(None);
        };
        let source = match &self.location {
            Location::Folder(folder) => Source::Folder(Backup {
                folder: folder.join(name),
                manifest,
            }),
            Location::Cloud(_) => Source::Cloud(CloudBackup {
                objects: self.objects.clone(),
                prefix: name.to_owned(),
                place: self.place(name),
                manifest,
            }),
        };
        Ok(Some(ArchivedBackup(source)))
    }

    /// Returns the names and times of the dated folders, newest first.
    async fn dated_folders(&self) -> Result<Vec<(String, Timestamp)>> {
        let names = self
            .objects
            .top_folders()
            .await
            .map_err(|error| error.at(&self.location))?;
        let mut dated = Vec::new();
        for name in names {
            if let Some(time) = parse_backup_name(&name) {
                dated.push((name, time));
            }
        }
        dated.sort_by_key(|&(_, time)| std::cmp::Reverse(time));
        Ok(dated)
    }

    /// Starts a new backup in the archive.
    pub async fn begin(&self) -> Result<DatedDraft<'_>> {
        if self.manifest(ROOT).await?.is_some() {
            return Err(Error::precondition(format!(
                "{} is itself a backup; name another place for dated ones",
                self.location
            )));
        }

        let name = self.next_name().await?;
        match &self.location {
            Location::Folder(folder) => Ok(DatedDraft {
                archive: self,
                draft: Draft::begin(&folder.join(&name))?,
                name,
                temporary: None,
            }),
            Location::Cloud(_) => {
                let temporary = tempfile::tempdir().map_err(io_error_at(&std::env::temp_dir()))?;
                Ok(DatedDraft {
                    archive: self,
                    draft: Draft::begin(&temporary.path().join(&name))?,
                    name,
                    temporary: Some(temporary),
                })
            }
        }
    }

    /// Names a new backup. The name must sort last even if a clock is wrong, or the new backup
    /// would be the first to be deleted.
    async fn next_name(&self) -> Result<String> {
        let earliest_allowed = match self.dated_folders().await?.first() {
            Some(&(_, newest_time)) => newest_time + Span::seconds(1),
            None => Timestamp::MIN,
        };
        Ok(Timestamp::now().max(earliest_allowed).format(NAME_PATTERN))
    }

    /// Uploads a local backup. The manifest goes last, because it marks the backup as complete.
    async fn upload(&self, name: &str, folder: &Path) -> Result<()> {
        let put = async |file: &str| {
            self.objects
                .put_file(&format!("{name}/{file}").into(), &folder.join(file))
                .await
        };
        let backup = Backup::open(folder)?;
        let uploads = futures::stream::iter(backup.manifest.files.keys()).map(|file| put(file));
        uploads
            .buffer_unordered(CONCURRENT_REQUESTS)
            .try_collect::<()>()
            .await?;
        put(MANIFEST).await
    }

    /// Deletes all but the newest `keep` complete backups, and any abandoned ones. Returns the
    /// number of backups deleted.
    pub async fn prune(&self, keep: NonZeroUsize) -> Result<usize> {
        let mut complete = 0;
        let mut deleted = 0;
        for (name, time) in self.dated_folders().await? {
            match self.manifest(&name).await {
                Ok(Some(_)) if complete < keep.get() => complete += 1,
                Ok(Some(manifest)) => {
                    // The manifest goes first. If the deletion is interrupted, the backup then
                    // counts as unfinished and is never restored.
                    self.objects
                        .delete(&format!("{name}/{MANIFEST}").into())
                        .await?;
                    self.delete_files(&name, |file| manifest.files.contains_key(file))
                        .await?;
                    deleted += 1;
                }
                Ok(None) if Timestamp::now() - time > ABANDONED_AFTER => {
                    let deleted_files = self.delete_files(&name, is_backup_file).await?;
                    if deleted_files > 0 {
                        deleted += 1;
                    }
                }
                Ok(None) => {}
                Err(error) if error.is_retryable() => return Err(error),
                Err(error) => {
                    tracing::warn!(
                        %error,
                        "a backup that cannot be read is neither counted nor deleted"
                    );
                }
            }
        }
        if let Location::Folder(folder) = &self.location {
            deleted += delete_abandoned_drafts(folder).map_err(io_error_at(folder))?;
        }
        Ok(deleted)
    }

    /// Deletes the files of a dated folder for which `is_chosen` is true, and returns their number.
    async fn delete_files(&self, name: &str, is_chosen: impl Fn(&str) -> bool) -> Result<usize> {
        let prefix = format!("{name}/");
        let mut files = self.objects.list(&ObjectPath::from(name)).await?;
        files.retain(|(path, _)| path.as_ref().strip_prefix(&prefix).is_some_and(&is_chosen));
        let deletes = futures::stream::iter(&files).map(|(path, _)| self.objects.delete(path));
        deletes
            .buffer_unordered(CONCURRENT_REQUESTS)
            .try_collect::<()>()
            .await?;
        if let Location::Folder(folder) = &self.location {
            remove_empty_folders(&folder.join(name));
        }
        Ok(files.len())
    }
}

impl DatedDraft<'_> {
    pub fn draft(&mut self) -> &mut Draft {
        &mut self.draft
    }

    /// Completes the backup, and uploads it if the archive is in a cloud.
    pub async fn finish(self, shards: u32) -> Result<FinishedBackup> {
        let place = self.archive.place(&self.name);
        let files = self.draft.finish(shards)?;
        if let Some(temporary) = &self.temporary {
            let folder = temporary.path().join(&self.name);
            self.archive
                .upload(&self.name, &folder)
                .await
                .map_err(|error| error.at(&place))?;
        }
        Ok(FinishedBackup {
            location: place,
            files,
        })
    }
}

/// Removes the hidden folders that killed backups have left, and returns their number.
fn delete_abandoned_drafts(folder: &Path) -> std::io::Result<usize> {
    let abandoned_after = Duration::from_secs(ABANDONED_AFTER.as_seconds().unsigned_abs());
    let mut deleted = 0;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let is_draft = entry
            .file_name()
            .to_string_lossy()
            .starts_with(UNFINISHED_PREFIX)
            && entry.file_type()?.is_dir();
        if !is_draft {
            continue;
        }
        let modified = entry.metadata()?.modified()?;
        if modified.elapsed().is_ok_and(|age| age > abandoned_after) {
            fs::remove_dir_all(entry.path())?;
            deleted += 1;
        }
    }
    Ok(deleted)
}

fn remove_empty_folders(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            remove_empty_folders(&entry.path());
        }
    }
    // This fails for a folder that still has files, which is meant to stay.
    let _ = fs::remove_dir(folder);
}
