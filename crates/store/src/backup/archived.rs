//! Restoring from a complete backup, wherever it is.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Error, Result, Timestamp};
use sha2::{Digest, Sha256};

use super::{
    Backup,
    folder::{require_empty_targets, safe_join},
    manifest::Manifest,
};
use crate::{
    Objects,
    disk::{io_error_at, private_temp_folder},
};

/// The prefix of the name of a folder of downloaded files.
const DOWNLOAD_PREFIX: &str = ".download-";

/// A complete backup, in a folder or in a cloud's store.
pub struct ArchivedBackup(pub(super) Source);

pub(super) enum Source {
    Folder(Backup),
    Cloud(CloudBackup),
}

pub(super) struct CloudBackup {
    pub(super) objects: Objects,
    /// The path of the backup's folder within `objects`. It may be empty.
    pub(super) prefix: String,
    /// The backup's URL, for error messages.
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

    /// The number of detector shards that were backed up.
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

    /// Like [`Backup::restore`]. From a cloud, the needed files are first downloaded to a hidden
    /// folder in `scratch`.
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
        let names = backup
            .manifest
            .files_to_restore(databases, objects.is_some());
        for name in names {
            let path = safe_join(folder.path(), name)?;
            fs::create_dir_all(path.parent().unwrap_or(&path)).map_err(io_error_at(&path))?;
            let mut file = File::create(&path).map_err(io_error_at(&path))?;
            backup
                .download(name, |chunk| {
                    file.write_all(chunk).map_err(io_error_at(&path))
                })
                .await?;
        }

        let downloaded = Backup {
            folder: folder.path().to_owned(),
            manifest: backup.manifest.clone(),
        };
        downloaded.restore(databases, objects).await
    }
}

/// Creates the folder for a restore's downloads. The same restore always gets the same name, so it
/// clears away what a killed attempt has left.
fn download_folder(scratch: &Path, databases: &[(String, PathBuf)]) -> Result<tempfile::TempDir> {
    let part = databases.first().map_or("objects", |(name, _)| name);
    let name = format!("{DOWNLOAD_PREFIX}{part}");
    // If an old folder cannot be removed, creating the new one fails and reports it.
    let _ = fs::remove_dir_all(scratch.join(&name));
    private_temp_folder()
        .prefix(&name)
        .rand_bytes(0)
        .tempdir_in(scratch)
        .map_err(io_error_at(scratch))
}

impl CloudBackup {
    /// Streams a file to `on_chunk`, and then fails unless the file matched its checksum.
    async fn download(
        &self,
        name: &str,
        mut on_chunk: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut hash = Sha256::new();
        let hash_and_forward = |chunk: &[u8]| {
            hash.update(chunk);
            on_chunk(chunk)
        };
        let in_file = |error: Error| error.at(format_args!("{}/{name}", self.place));

        let path = format!("{}/{name}", self.prefix).into();
        self.objects
            .download(&path, hash_and_forward)
            .await
            .map_err(in_file)?;
        self.manifest.check(name, hash).map_err(in_file)
    }
}
