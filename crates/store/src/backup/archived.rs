//! Restoring from a complete backup, wherever it is.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Result, Timestamp};
use sha2::{Digest, Sha256};

use super::{
    Backup,
    folder::{require_empty_targets, within},
    manifest::Manifest,
};
use crate::{Objects, disk::unusable};

/// How the name of a folder of downloaded files starts.
const DOWNLOAD: &str = ".download-";

/// A complete backup, in a folder or in a cloud's store.
pub struct ArchivedBackup(pub(super) Source);

pub(super) enum Source {
    Folder(Backup),
    Cloud(CloudBackup),
}

pub(super) struct CloudBackup {
    pub(super) objects: Objects,
    /// Of its files within `objects`. It may be empty.
    pub(super) prefix: String,
    /// Its URL, for errors.
    pub(super) place: String,
    pub(super) manifest: Manifest,
}

impl ArchivedBackup {
    fn manifest(&self) -> &Manifest {
        match &self.0 {
            Source::Folder(backup) => &backup.manifest,
            Source::Cloud(backup) => &backup.manifest,
        }
    }

    pub fn shards(&self) -> u32 {
        self.manifest().shards
    }

    pub fn created_at(&self) -> Timestamp {
        self.manifest().created_at
    }

    /// Reads every file, and fails unless each matches its checksum.
    #[compiled_once]
    pub async fn verify(&self) -> Result<()> {
        match &self.0 {
            Source::Folder(backup) => backup.verify(),
            Source::Cloud(backup) => {
                for name in backup.manifest.files.keys() {
                    backup.download(name, |_| Ok(())).await?;
                }
                Ok(())
            }
        }
    }

    /// As [`Backup::restore`]. From a cloud, the files that it needs first go to a hidden folder in `scratch`.
    #[compiled_once]
    pub async fn restore(
        &self,
        databases: &[(String, PathBuf)],
        objects: Option<&Objects>,
        scratch: &Path,
    ) -> Result<()> {
        let backup = match &self.0 {
            Source::Folder(backup) => return backup.restore(databases, objects).await,
            Source::Cloud(backup) => backup,
        };
        require_empty_targets(&backup.manifest, databases, objects).await?;
        let folder = download_folder(scratch, databases)?;
        for name in backup
            .manifest
            .files_to_restore(databases, objects.is_some())
        {
            let path = within(folder.path(), name)?;
            fs::create_dir_all(path.parent().unwrap_or(&path)).map_err(unusable(&path))?;
            let mut file = File::create(&path).map_err(unusable(&path))?;
            backup
                .download(name, |piece| file.write_all(piece).map_err(unusable(&path)))
                .await?;
        }
        let downloaded = Backup {
            folder: folder.path().to_owned(),
            manifest: backup.manifest.clone(),
        };
        downloaded.restore(databases, objects).await
    }
}

/// The same restore always gets the same name, so that it clears away what a killed try has left.
fn download_folder(scratch: &Path, databases: &[(String, PathBuf)]) -> Result<tempfile::TempDir> {
    let part = databases.first().map_or("objects", |(name, _)| name);
    let name = format!("{DOWNLOAD}{part}");
    // If one is there and cannot be removed, making the new one says so.
    let _ = fs::remove_dir_all(scratch.join(&name));
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder
        .prefix(&name)
        .rand_bytes(0)
        .tempdir_in(scratch)
        .map_err(unusable(scratch))
}

impl CloudBackup {
    /// Gives a file to `take` piece by piece, and then fails unless it matched its checksum.
    async fn download(&self, name: &str, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut hash = Sha256::new();
        let hash_and_take = |piece: &[u8]| {
            hash.update(piece);
            take(piece)
        };
        let downloaded = self
            .objects
            .download(&format!("{}/{name}", self.prefix).into(), hash_and_take)
            .await;
        let checked = downloaded.and_then(|()| self.manifest.check(name, hash));
        checked.map_err(|error| error.at(format_args!("{}/{name}", self.place)))
    }
}
