//! Writing a backup's folder, and restoring from it.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, BufRead, Write},
    path::{Path, PathBuf},
};

use rotorwatch_domain::{Checksum, Error, Result, Timestamp};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{OBJECTS, Piece};
use crate::{Objects, Records, checksum};

const FORMAT: u64 = 1;
const MANIFEST: &str = "backup.json";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u64,
    software: String,
    created_at: Timestamp,
    shards: u32,
    files: BTreeMap<String, Checksum>,
}

/// A path comes from a server or a manifest, and must stay within the folder.
fn within(folder: &Path, path: &str) -> Result<PathBuf> {
    let is_plain = |part: &str| {
        !part.is_empty()
            && !part.starts_with('.')
            && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    };
    match path.split('/').all(is_plain) {
        true => Ok(folder.join(path)),
        false => Err(Error::corrupt(format!("{path:?} is not the name of a backup's file"))),
    }
}

fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::invalid(error).at(path.display())
}

fn require_empty(folder: &Path) -> Result<()> {
    match folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        true => Err(Error::precondition("it is not empty, and nothing is written over").at(folder.display())),
        false => Ok(()),
    }
}

/// A hidden folder beside `folder`, which only its owner can read, to be renamed when it is complete.
fn staging(folder: &Path) -> Result<tempfile::TempDir> {
    require_empty(folder)?;
    let parent = folder.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    fs::create_dir_all(parent)
        .and_then(|()| builder.prefix(".unfinished-").tempdir_in(parent))
        .map_err(failed(folder))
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
        Ok(Self { staging: staging(folder)?, folder: folder.to_owned(), files: BTreeMap::new(), open: None })
    }

    fn close_file(&mut self) -> Result<()> {
        if let Some((name, file, hash)) = self.open.take() {
            file.sync_all().map_err(failed(&self.folder))?;
            self.files.insert(name, <[u8; 32]>::from(hash.finalize()).into());
        }
        Ok(())
    }

    pub fn add(&mut self, (name, bytes): Piece) -> Result<()> {
        if self.open.as_ref().is_none_or(|(open, ..)| *open != name) {
            self.close_file()?;
            let path = within(self.staging.path(), &name)?;
            let file = fs::create_dir_all(path.parent().unwrap_or(&path)).and_then(|()| File::create(&path));
            self.open = Some((name, file.map_err(failed(&self.folder))?, Sha256::new()));
        }
        self.open.iter_mut().try_for_each(|(_, file, hash)| {
            hash.update(&bytes);
            file.write_all(&bytes).map_err(failed(&self.folder))
        })
    }

    /// Gives the number of its files.
    pub fn finish(mut self, shards: u32) -> Result<usize> {
        self.close_file()?;
        let (software, files) = (env!("CARGO_PKG_VERSION").to_owned(), std::mem::take(&mut self.files));
        let manifest = Manifest { format: FORMAT, software, created_at: Timestamp::now(), shards, files };
        self.add((MANIFEST.to_owned(), serde_json::to_vec_pretty(&manifest).map_err(Error::internal)?))?;
        self.close_file()?;
        fs::rename(self.staging.path(), &self.folder).map_err(failed(&self.folder))?;
        Ok(manifest.files.len() + 1)
    }
}

/// A backup that is complete.
pub struct Backup {
    folder: PathBuf,
    manifest: Manifest,
}

impl Backup {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let bytes = fs::read(&path).map_err(|error| failed(&path)(error).at("not a backup"))?;
        let unreadable = |error| Error::corrupt(error).at(path.display());
        let manifest: serde_json::Value = serde_json::from_slice(&bytes).map_err(unreadable)?;
        if let Some(format) = manifest["format"].as_u64().filter(|&format| format > FORMAT) {
            return Err(Error::too_new("the backup", format, FORMAT).at(folder.display()));
        }
        Ok(Self {
            folder: folder.to_owned(),
            manifest: serde_json::from_value(manifest).map_err(unreadable)?,
        })
    }

    pub fn shards(&self) -> u32 {
        self.manifest.shards
    }

    pub fn created_at(&self) -> Timestamp {
        self.manifest.created_at
    }

    fn read(&self, name: &str) -> Result<Vec<u8>> {
        let path = within(&self.folder, name)?;
        let bytes = fs::read(&path).map_err(failed(&path))?;
        match self.manifest.files.get(name) == Some(&checksum(&bytes)) {
            true => Ok(bytes),
            false => Err(Error::corrupt("it does not match its checksum").at(path.display())),
        }
    }

    /// Reads every file, and fails unless each matches its checksum.
    pub fn verify(&self) -> Result<()> {
        self.manifest.files.keys().try_for_each(|name| self.read(name).map(drop))
    }

    fn objects(&self) -> impl Iterator<Item = (&str, &str)> {
        self.manifest.files.keys().filter_map(|name| Some((name.as_str(), name.strip_prefix(OBJECTS)?)))
    }

    /// Makes each database from its file, and puts the objects in a store. It does nothing unless all are empty.
    pub async fn restore(&self, databases: &[(String, PathBuf)], objects: Option<&Objects>) -> Result<()> {
        databases.iter().try_for_each(|(_, folder)| require_empty(folder))?;
        if let Some(objects) = objects.filter(|_| self.objects().next().is_some()) {
            if !objects.is_empty().await? {
                return Err(Error::precondition(
                    "the object store is not empty, and nothing is written over",
                ));
            }
            for (name, path) in self.objects() {
                objects.put(&path.into(), self.read(name)?.into()).await?;
            }
        }
        for (name, folder) in databases {
            let (bytes, staging) = (self.read(name)?, staging(folder)?);
            Records::create(staging.path(), entries(&bytes)).map_err(|error| error.at(name))?;
            fs::rename(staging.path(), folder).map_err(failed(folder))?;
        }
        Ok(())
    }
}

fn entries(mut bytes: &[u8]) -> impl Iterator<Item = Result<[Vec<u8>; 2]>> {
    fn binary(bytes: &mut &[u8]) -> Option<Vec<u8>> {
        let length = rmp::decode::read_bin_len(bytes).ok()? as usize;
        let part = bytes.get(..length)?.to_vec();
        bytes.consume(length);
        Some(part)
    }
    std::iter::from_fn(move || {
        (!bytes.is_empty()).then(|| {
            let entry = binary(&mut bytes).zip(binary(&mut bytes));
            entry.map(Into::into).ok_or_else(|| Error::corrupt("it is not a list of keys and values"))
        })
    })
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
