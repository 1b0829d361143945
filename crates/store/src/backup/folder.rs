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
    OBJECTS, Piece,
    manifest::{MANIFEST, Manifest},
    records_file,
};
use crate::{
    Objects, Records,
    disk::{not_empty, unusable},
    ownership,
};

/// How the name of a backup's folder starts until the backup is complete.
pub(super) const UNFINISHED: &str = ".unfinished-";

/// A path comes from a server or a manifest, and must stay within the folder.
pub(super) fn within(folder: &Path, path: &str) -> Result<PathBuf> {
    let is_plain = |part: &str| {
        !part.is_empty()
            && !part.starts_with('.')
            && part
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    };
    match path.split('/').all(is_plain) {
        true => Ok(folder.join(path)),
        false => Err(Error::corrupt(format!(
            "{path:?} is not the name of a backup's file"
        ))),
    }
}

fn require_empty(folder: &Path) -> Result<()> {
    match folder
        .read_dir()
        .is_ok_and(|mut entries| entries.next().is_some())
    {
        true => Err(not_empty(folder)),
        false => Ok(()),
    }
}

/// A hidden folder beside `folder`, which only its owner can read, to be renamed when it is complete.
fn staging(folder: &Path) -> Result<tempfile::TempDir> {
    require_empty(folder)?;
    let parent = folder
        .parent()
        .filter(|parent| *parent != Path::new(""))
        .unwrap_or(Path::new("."));
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    fs::create_dir_all(parent)
        .and_then(|()| builder.prefix(UNFINISHED).tempdir_in(parent))
        .map_err(unusable(folder))
}

/// A backup that is being written. Nothing is left of it unless it is finished.
pub struct Draft {
    folder: PathBuf,
    staging: tempfile::TempDir,
    files: BTreeMap<String, Checksum>,
    open: Option<(String, File, Sha256)>,
}

impl Draft {
    pub fn begin(folder: &Path) -> Result<Self> {
        Ok(Self {
            staging: staging(folder)?,
            folder: folder.to_owned(),
            files: BTreeMap::new(),
            open: None,
        })
    }

    fn close_file(&mut self) -> Result<()> {
        if let Some((name, file, hash)) = self.open.take() {
            file.sync_all().map_err(unusable(&self.folder))?;
            self.files
                .insert(name, <[u8; 32]>::from(hash.finalize()).into());
        }
        Ok(())
    }

    pub fn add(&mut self, (name, bytes): Piece) -> Result<()> {
        if self.open.as_ref().is_none_or(|(open, ..)| *open != name) {
            self.close_file()?;
            let path = within(self.staging.path(), &name)?;
            let file = fs::create_dir_all(path.parent().unwrap_or(&path))
                .and_then(|()| File::create(&path));
            self.open = Some((name, file.map_err(unusable(&self.folder))?, Sha256::new()));
        }
        self.open.iter_mut().try_for_each(|(_, file, hash)| {
            hash.update(&bytes);
            file.write_all(&bytes).map_err(unusable(&self.folder))
        })
    }

    /// Gives the number of its files.
    pub fn finish(mut self, shards: u32) -> Result<usize> {
        self.close_file()?;
        let manifest = Manifest::new(shards, std::mem::take(&mut self.files));
        self.add((
            MANIFEST.to_owned(),
            serde_json::to_vec_pretty(&manifest).map_err(Error::internal_from)?,
        ))?;
        self.close_file()?;
        fs::rename(self.staging.path(), &self.folder).map_err(unusable(&self.folder))?;
        Ok(manifest.files.len() + 1)
    }
}

/// A backup that is complete.
pub struct Backup {
    pub(super) folder: PathBuf,
    pub(super) manifest: Manifest,
}

impl Backup {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let bytes = fs::read(&path).map_err(|error| unusable(&path)(error).at("not a backup"))?;
        let manifest = Manifest::parse(&bytes).map_err(|error| error.at(path.display()))?;
        Ok(Self {
            folder: folder.to_owned(),
            manifest,
        })
    }

    pub fn shards(&self) -> u32 {
        self.manifest.shards
    }

    pub fn created_at(&self) -> Timestamp {
        self.manifest.created_at
    }

    fn verify_file(&self, name: &str) -> Result<()> {
        let path = within(&self.folder, name)?;
        let mut file = BufReader::new(File::open(&path).map_err(unusable(&path))?);
        let mut hash = Sha256::new();
        loop {
            let piece = file.fill_buf().map_err(unusable(&path))?;
            if piece.is_empty() {
                return self
                    .manifest
                    .check(name, hash)
                    .map_err(|error| error.at(path.display()));
            }
            hash.update(piece);
            let length = piece.len();
            file.consume(length);
        }
    }

    /// Reads every file, and fails unless each matches its checksum.
    pub fn verify(&self) -> Result<()> {
        self.manifest
            .files
            .keys()
            .try_for_each(|name| self.verify_file(name))
    }

    /// Makes each database from its file, and puts the objects in a store. It does nothing unless all are empty, and
    /// all the files that it needs match their checksums.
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
        if let Some(objects) = objects.filter(|_| self.manifest.object_files().next().is_some()) {
            objects.forget_owners().await?;
            for name in self.manifest.object_files() {
                let path = name.strip_prefix(OBJECTS).unwrap_or(name);
                objects
                    .put_file(&path.into(), &within(&self.folder, name)?)
                    .await?;
            }
        }
        for (name, folder) in databases {
            let path = within(&self.folder, name)?;
            let file = BufReader::new(File::open(&path).map_err(unusable(&path))?);
            make_private_folder(folder).map_err(unusable(folder))?;
            Records::create(
                folder,
                records_file::entries(file).chain([ownership::restored_mark()]),
            )
            .map_err(|error| error.at(name))?;
        }
        Ok(())
    }
}

/// Records hold webhooks' secrets, so only its owner can read a restored database.
fn make_private_folder(folder: &Path) -> io::Result<()> {
    if folder.try_exists()? {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    #[cfg(unix)]
    fs::set_permissions(folder, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
    Ok(())
}

pub(super) async fn require_empty_targets(
    manifest: &Manifest,
    databases: &[(String, PathBuf)],
    objects: Option<&Objects>,
) -> Result<()> {
    for (_, folder) in databases {
        if Records::exist_in(folder)? {
            return Err(not_empty(folder));
        }
    }
    if let Some(objects) = objects
        && manifest.object_files().next().is_some()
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
