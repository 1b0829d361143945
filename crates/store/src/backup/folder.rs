//! Writing a backup's folder, and restoring from it.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, BufRead, BufReader, Write},
    path::{Path, PathBuf},
};

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Checksum, Error, Result, Timestamp};
use sha2::{Digest, Sha256};

use super::{
    OBJECTS_PREFIX, Piece,
    manifest::{MANIFEST, Manifest, finish_checksum},
    records_file,
};
use crate::{
    Objects, Records,
    disk::{io_error_at, not_empty_error, private_temp_folder},
    ownership,
};

/// The prefix of the name of a backup's folder until the backup is complete.
pub(super) const UNFINISHED_PREFIX: &str = ".unfinished-";

/// Joins `path` to `folder`. The path comes from a server or a manifest, so it is refused unless it
/// is sure to stay inside the folder.
pub(super) fn safe_join(folder: &Path, path: &str) -> Result<PathBuf> {
    let is_plain = |part: &str| {
        !part.is_empty()
            && !part.starts_with('.')
            && part
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    };
    if !path.split('/').all(is_plain) {
        return Err(Error::corrupt(format!(
            "{path:?} is not the name of a backup's file"
        )));
    }
    Ok(folder.join(path))
}

fn require_empty(folder: &Path) -> Result<()> {
    if let Ok(mut entries) = folder.read_dir()
        && entries.next().is_some()
    {
        return Err(not_empty_error(folder));
    }
    Ok(())
}

/// Creates a hidden folder beside `folder`, which only its owner can read. It is renamed to
/// `folder` when the backup is complete.
fn create_staging_folder(folder: &Path) -> Result<tempfile::TempDir> {
    require_empty(folder)?;
    let parent = folder
        .parent()
        .filter(|parent| *parent != Path::new(""))
        .unwrap_or(Path::new("."));
    fs::create_dir_all(parent).map_err(io_error_at(folder))?;
    private_temp_folder()
        .prefix(UNFINISHED_PREFIX)
        .tempdir_in(parent)
        .map_err(io_error_at(folder))
}

/// A backup that is being written. If it is dropped unfinished, its files are removed.
pub struct Draft {
    folder: PathBuf,
    staging: tempfile::TempDir,
    /// The checksum of each completed file, by its name.
    files: BTreeMap<String, Checksum>,
    open_file: Option<OpenFile>,
}

/// The file of a [`Draft`] that pieces are being appended to.
struct OpenFile {
    name: String,
    file: File,
    hash: Sha256,
}

impl Draft {
    /// Starts a backup that will be in `folder`, which must be empty or missing.
    pub fn begin(folder: &Path) -> Result<Self> {
        Ok(Self {
            staging: create_staging_folder(folder)?,
            folder: folder.to_owned(),
            files: BTreeMap::new(),
            open_file: None,
        })
    }

    fn create_file(&self, name: String) -> Result<OpenFile> {
        let path = safe_join(self.staging.path(), &name)?;
        fs::create_dir_all(path.parent().unwrap_or(&path)).map_err(io_error_at(&self.folder))?;
        let file = File::create(&path).map_err(io_error_at(&self.folder))?;
        Ok(OpenFile {
            name,
            file,
            hash: Sha256::new(),
        })
    }

    fn close_file(&mut self) -> Result<()> {
        if let Some(OpenFile { name, file, hash }) = self.open_file.take() {
            file.sync_all().map_err(io_error_at(&self.folder))?;
            self.files.insert(name, finish_checksum(hash));
        }
        Ok(())
    }

    /// Appends a piece to its file. All pieces of one file must be added consecutively.
    pub fn add(&mut self, (name, bytes): Piece) -> Result<()> {
        let open_file = match &mut self.open_file {
            Some(open_file) if open_file.name == name => open_file,
            _ => {
                self.close_file()?;
                let new_file = self.create_file(name)?;
                self.open_file.insert(new_file)
            }
        };
        open_file.hash.update(&bytes);
        open_file
            .file
            .write_all(&bytes)
            .map_err(io_error_at(&self.folder))
    }

    /// Writes the manifest and moves the backup into place. Returns the number of files, including
    /// the manifest.
    pub fn finish(mut self, shards: u32) -> Result<usize> {
        self.close_file()?;

        let manifest = Manifest::new(shards, std::mem::take(&mut self.files));
        let manifest_json = serde_json::to_vec_pretty(&manifest).map_err(Error::internal_from)?;
        self.add((MANIFEST.to_owned(), manifest_json))?;
        self.close_file()?;

        fs::rename(self.staging.path(), &self.folder).map_err(io_error_at(&self.folder))?;
        Ok(manifest.files.len() + 1)
    }
}

/// A complete backup in a local folder.
pub struct Backup {
    pub(super) folder: PathBuf,
    pub(super) manifest: Manifest,
}

impl Backup {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let bytes =
            fs::read(&path).map_err(|error| io_error_at(&path)(error).at("not a backup"))?;
        let manifest = Manifest::parse(&bytes).map_err(|error| error.at(path.display()))?;
        Ok(Self {
            folder: folder.to_owned(),
            manifest,
        })
    }

    /// The number of detector shards that were backed up.
    pub fn shards(&self) -> u32 {
        self.manifest.shards
    }

    pub fn created_at(&self) -> Timestamp {
        self.manifest.created_at
    }

    fn verify_file(&self, name: &str) -> Result<()> {
        let path = safe_join(&self.folder, name)?;
        let mut file = BufReader::new(File::open(&path).map_err(io_error_at(&path))?);
        let mut hash = Sha256::new();
        loop {
            let chunk = file.fill_buf().map_err(io_error_at(&path))?;
            if chunk.is_empty() {
                break;
            }
            hash.update(chunk);
            let length = chunk.len();
            file.consume(length);
        }
        self.manifest
            .check(name, hash)
            .map_err(|error| error.at(path.display()))
    }

    /// Reads every file, and fails unless each matches its checksum.
    pub fn verify(&self) -> Result<()> {
        self.manifest
            .files
            .keys()
            .try_for_each(|name| self.verify_file(name))
    }

    /// Restores databases, and the objects if a store is given. Each entry of `databases` is the
    /// name of a file in the backup, and the folder to create its database in.
    ///
    /// Nothing is written unless all targets are empty and all needed files match their checksums.
    #[compiled_once]
    pub async fn restore(
        &self,
        databases: &[(String, PathBuf)],
        objects: Option<&Objects>,
    ) -> Result<()> {
        require_empty_targets(&self.manifest, databases, objects).await?;
        for name in self.manifest.files_to_restore(databases, objects.is_some()) {
            self.verify_file(name)?;
        }

        if let Some(objects) = objects
            && self.manifest.has_objects()
        {
            objects.forget_owners().await?;
            for name in self.manifest.object_files() {
                let path = name.strip_prefix(OBJECTS_PREFIX).unwrap_or(name);
                objects
                    .put_file(&path.into(), &safe_join(&self.folder, name)?)
                    .await?;
            }
        }

        for (name, folder) in databases {
            let path = safe_join(&self.folder, name)?;
            let file = BufReader::new(File::open(&path).map_err(io_error_at(&path))?);
            make_private_folder(folder).map_err(io_error_at(folder))?;
            let entries = records_file::entries(file).chain([ownership::restored_marker()]);
            Records::create(folder, entries).map_err(|error| error.at(name))?;
        }
        Ok(())
    }
}

/// Creates a database's folder so that only its owner can read it, because records hold the secrets
/// of webhooks.
fn make_private_folder(folder: &Path) -> io::Result<()> {
    if folder.try_exists()? {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    #[cfg(unix)]
    fs::set_permissions(folder, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
    Ok(())
}

/// Fails if a restore would overwrite any records or objects.
pub(super) async fn require_empty_targets(
    manifest: &Manifest,
    databases: &[(String, PathBuf)],
    objects: Option<&Objects>,
) -> Result<()> {
    for (_, folder) in databases {
        if Records::exist_in(folder)? {
            return Err(not_empty_error(folder));
        }
    }
    if let Some(objects) = objects
        && manifest.has_objects()
        && !objects.is_empty().await?
    {
        return Err(Error::precondition(
            "the object store is not empty, and nothing is written over",
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_piece_lands_outside_the_folder_and_an_unfinished_backup_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let mut draft = Draft::begin(&folder.path().join("backup")).unwrap();
        for name in ["../x", "objects/../../x", "", "objects//x"] {
            assert!(draft.add((name.to_owned(), vec![1])).is_err(), "{name}");
        }
        draft.add(("objects/a".to_owned(), vec![1])).unwrap();
        drop(draft);
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
