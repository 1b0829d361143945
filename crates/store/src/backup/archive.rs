//! A folder or a bucket's prefix that holds dated backups: adding one, finding the newest, and deleting old ones.

use std::{fs, num::NonZeroUsize, path::Path, time::Duration};

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path as ObjectPath;
use rotorwatch_domain::{Code, Error, Result, Span, Timestamp};

use super::{
    ArchivedBackup, Backup, Draft, OBJECTS, REGISTRY_FILE,
    archived::{CloudBackup, Source},
    detector_file,
    folder::UNFINISHED,
    manifest::{MANIFEST, Manifest},
};
use crate::{Location, Objects, disk::unusable};

/// A backup's name is the time of its start, in UTC. So names sort by age, and are valid on every file system.
const NAME_PATTERN: &str = "%Y%m%dT%H%M%SZ";
/// An unfinished backup that is younger than this may still be being written.
const ABANDONED_AFTER: Span = Span::DAY;
const CONCURRENT_REQUESTS: usize = 8;

pub struct Archive {
    location: Location,
    objects: Objects,
}

/// A dated backup that is being written.
pub struct DatedDraft<'a> {
    archive: &'a Archive,
    name: String,
    draft: Draft,
    /// Where a backup for a cloud is gathered.
    temporary: Option<tempfile::TempDir>,
}

pub struct Written {
    /// The folder or URL of the new backup.
    pub place: String,
    pub files: usize,
}

fn time_of(name: &str) -> Option<Timestamp> {
    name.parse::<Timestamp>()
        .ok()
        .filter(|time| time.format(NAME_PATTERN) == name)
}

/// Whether a backup can have a file of this name.
fn is_backup_file(name: &str) -> bool {
    let shard = name
        .strip_prefix("detector-")
        .and_then(|rest| rest.split('.').next()?.parse().ok());
    name == REGISTRY_FILE
        || name.starts_with(OBJECTS)
        || shard.is_some_and(|shard| detector_file(shard) == name)
}

impl Archive {
    /// A folder is made if need be.
    pub fn open(location: &Location) -> Result<Self> {
        Ok(Self::of(location.clone(), Objects::open(location)?))
    }

    pub(crate) fn of(location: Location, objects: Objects) -> Self {
        Self { location, objects }
    }

    /// The backup at a location, or else the newest complete one under it. It makes no folder.
    pub async fn find_backup(location: &Location) -> Result<Option<ArchivedBackup>> {
        let found = match location {
            Location::Folder(folder) if !folder.try_exists().map_err(unusable(folder))? => None,
            _ => Self::open(location)?.newest().await?,
        };
        let place = location.to_string();
        let names_one_backup = place
            .trim_end_matches('/')
            .rsplit('/')
            .next()
            .and_then(time_of)
            .is_some();
        if found.is_none() && names_one_backup {
            return Err(Error::not_found(format!(
                "{place} is not a complete backup; name another"
            )));
        }
        Ok(found)
    }

    pub(crate) async fn newest(&self) -> Result<Option<ArchivedBackup>> {
        if let Some(backup) = self.backup("").await? {
            return Ok(Some(backup));
        }
        // A missing bucket also has no manifest, but it fails the listing.
        for (name, _) in self.dated_folders().await? {
            if let Some(backup) = self.backup(&name).await? {
                return Ok(Some(backup));
            }
        }
        Ok(None)
    }

    /// An empty `name` stands for the location itself.
    fn place(&self, name: &str) -> String {
        let place = format!("{}/{name}", self.location.to_string().trim_end_matches('/'));
        place.trim_end_matches('/').to_owned()
    }

    /// Absent unless the backup is complete.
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
        Ok(Some(ArchivedBackup(match &self.location {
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
        })))
    }

    /// Newest first.
    async fn dated_folders(&self) -> Result<Vec<(String, Timestamp)>> {
        let mut dated = Vec::new();
        for name in self
            .objects
            .top_folders()
            .await
            .map_err(|error| error.at(&self.location))?
        {
            if let Some(time) = time_of(&name) {
                dated.push((name, time));
            }
        }
        dated.sort_by_key(|&(_, time)| std::cmp::Reverse(time));
        Ok(dated)
    }

    pub async fn begin(&self) -> Result<DatedDraft<'_>> {
        if self.manifest("").await?.is_some() {
            return Err(Error::precondition(format!(
                "{} is itself a backup; name another place for dated ones",
                self.location
            )));
        }
        // The new backup must sort last even if a clock is wrong, or it would be the first to be deleted.
        let after_newest = self
            .dated_folders()
            .await?
            .first()
            .map(|&(_, time)| time + Span::seconds(1));
        let name = Timestamp::now()
            .max(after_newest.unwrap_or(Timestamp::MIN))
            .format(NAME_PATTERN);
        match &self.location {
            Location::Folder(folder) => {
                let draft = Draft::begin(&folder.join(&name))?;
                Ok(DatedDraft {
                    archive: self,
                    name,
                    draft,
                    temporary: None,
                })
            }
            Location::Cloud(_) => {
                let temporary = tempfile::tempdir().map_err(unusable(&std::env::temp_dir()))?;
                let draft = Draft::begin(&temporary.path().join(&name))?;
                Ok(DatedDraft {
                    archive: self,
                    name,
                    draft,
                    temporary: Some(temporary),
                })
            }
        }
    }

    /// Uploads the manifest last, as that makes the backup complete.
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

    /// Deletes the complete backups beyond the newest `keep`, and abandoned ones. Gives how many that was.
    pub async fn prune(&self, keep: NonZeroUsize) -> Result<usize> {
        let mut complete = 0;
        let mut deleted = 0;
        for (name, time) in self.dated_folders().await? {
            match self.manifest(&name).await {
                Ok(Some(_)) if complete < keep.get() => complete += 1,
                Ok(Some(manifest)) => {
                    // Without its manifest it is unfinished, so a deletion that is cut short is never restored from.
                    self.objects
                        .delete(&format!("{name}/{MANIFEST}").into())
                        .await?;
                    self.delete_files(&name, |file| manifest.files.contains_key(file))
                        .await?;
                    deleted += 1;
                }
                Ok(None) if Timestamp::now() - time > ABANDONED_AFTER => {
                    deleted += usize::from(self.delete_files(&name, is_backup_file).await? > 0);
                }
                Ok(None) => {}
                Err(error) if error.is_passing() => return Err(error),
                Err(error) => {
                    tracing::warn!(%error, "a backup that cannot be read is neither counted nor deleted")
                }
            }
        }
        if let Location::Folder(folder) = &self.location {
            deleted += delete_abandoned_drafts(folder).map_err(unusable(folder))?;
        }
        Ok(deleted)
    }

    /// Gives how many of a dated folder's files were chosen.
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

    pub async fn finish(self, shards: u32) -> Result<Written> {
        let place = self.archive.place(&self.name);
        let files = self.draft.finish(shards)?;
        if let Some(temporary) = &self.temporary {
            let folder = temporary.path().join(&self.name);
            self.archive
                .upload(&self.name, &folder)
                .await
                .map_err(|error| error.at(&place))?;
        }
        Ok(Written { place, files })
    }
}

/// Removes the hidden folders that killed backups have left, and gives their count.
fn delete_abandoned_drafts(folder: &Path) -> std::io::Result<usize> {
    let abandoned_after = Duration::from_secs(ABANDONED_AFTER.as_seconds().unsigned_abs());
    let mut deleted = 0;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let is_draft = entry.file_name().to_string_lossy().starts_with(UNFINISHED)
            && entry.file_type()?.is_dir();
        if is_draft
            && entry
                .metadata()?
                .modified()?
                .elapsed()
                .is_ok_and(|age| age > abandoned_after)
        {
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
    // It fails for a folder that still has files, which should stay.
    let _ = fs::remove_dir(folder);
}
