//! A database's folder: its lock, and replacing its files in a way that survives a kill at any point.
//!
//! A replacement is a subfolder, whose name says how far it has come. Nothing outside the database's folder is touched,
//! so that may be a mount point or a link.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use rotorwatch_domain::{Error, Result};

use crate::{disk::unusable, records::failed};

const CACHE_BYTES: u64 = 32 << 20;
const LOCK_FILE: &str = "lock";
/// The file that sled locks while the database is open.
const SLED_LOG: &str = "db";
/// A replacement that is being written. The old files count.
const PARTIAL: &str = "replacement.partial";
/// A replacement that counts. The old files are being deleted.
const COMPLETE: &str = "replacement.complete";
/// A replacement whose files are being moved up. The old files are gone.
const MOVING: &str = "replacement.moving";
/// How long to wait for another process's lock. One that was killed a moment ago may still hold it.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);
/// How long sled's threads may take to finish with a database that this process has dropped.
const CLOSE_PATIENCE: Duration = Duration::from_secs(60);
const LOCK_POLL: Duration = Duration::from_millis(5);

/// While this exists, no other process uses the folder.
pub(crate) struct DatabaseFolder {
    path: PathBuf,
    _lock: File,
}

impl DatabaseFolder {
    /// Makes the folder if need be, and finishes or discards a replacement that a kill has left.
    pub(crate) fn lock(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(unusable(path))?;
        let lock = File::create(path.join(LOCK_FILE)).map_err(unusable(path))?;
        take_lock(&lock, LOCK_PATIENCE).map_err(|error| error.at(path.display()))?;
        // Earlier releases hold only sled's lock.
        await_closed(path, LOCK_PATIENCE)?;
        let folder = Self {
            path: path.to_owned(),
            _lock: lock,
        };
        remove(&path.join(PARTIAL))
            .and_then(|()| folder.swap_files())
            .map_err(unusable(path))?;
        Ok(folder)
    }

    pub(crate) fn has_database(&self) -> bool {
        self.path.join(SLED_LOG).exists()
    }

    pub(crate) fn open(&self) -> Result<sled::Db> {
        open_sled(&self.path)
    }

    /// The size of the files. One that sled removes meanwhile counts as nothing.
    pub(crate) fn bytes(&self) -> u64 {
        let mut bytes = 0;
        for folder in [self.path.clone(), self.path.join("blobs")] {
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                bytes += entry.metadata().map_or(0, |metadata| metadata.len());
            }
        }
        bytes
    }

    /// Writes a new database beside the present one, which it does not touch. After a failure nothing of it is left.
    pub(crate) fn write_replacement<B: AsRef<[u8]>>(
        &self,
        entries: impl Iterator<Item = Result<[B; 2]>>,
    ) -> Result<()> {
        let partial = self.path.join(PARTIAL);
        remove(&partial).map_err(unusable(&partial))?;
        let filled = fill(&partial, entries);
        await_closed(&partial, CLOSE_PATIENCE)?;
        // sled does not sync its blob files.
        let written = filled.and_then(|()| sync_tree(&partial).map_err(unusable(&partial)));
        if written.is_err() {
            // If this fails too, the next start removes it.
            let _ = remove(&partial);
        }
        written
    }

    /// Puts the replacement in the place of the present database, which the caller must have dropped.
    pub(crate) fn commit_replacement(&self) -> Result<()> {
        // sled removes blobs by their path, so a thread of the old database could take a file of the new one.
        await_closed(&self.path, CLOSE_PATIENCE)?;
        self.rename(PARTIAL, COMPLETE)
            .and_then(|()| self.swap_files())
            .map_err(unusable(&self.path))
    }

    /// Each step can be repeated.
    fn swap_files(&self) -> io::Result<()> {
        if self.path.join(COMPLETE).try_exists()? {
            for entry in fs::read_dir(&self.path)? {
                let entry = entry?;
                if entry.file_name().to_str().is_some_and(is_sled_file) {
                    remove(&entry.path())?;
                }
            }
            sync_folder(&self.path)?;
            self.rename(COMPLETE, MOVING)?;
        }
        let moving = self.path.join(MOVING);
        if moving.try_exists()? {
            for entry in fs::read_dir(&moving)?.collect::<io::Result<Vec<_>>>()? {
                fs::rename(entry.path(), self.path.join(entry.file_name()))?;
            }
            sync_folder(&self.path)?;
            fs::remove_dir(moving)?;
            sync_folder(&self.path)?;
        }
        Ok(())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))?;
        sync_folder(&self.path)
    }
}

fn is_sled_file(name: &str) -> bool {
    matches!(name, SLED_LOG | "conf" | "blobs") || name.starts_with("snap.")
}

fn open_sled(folder: &Path) -> Result<sled::Db> {
    let config = sled::Config::new()
        .path(folder)
        .cache_capacity(CACHE_BYTES)
        .flush_every_ms(None);
    config
        .open()
        .map_err(|error| Error::invalid_from(error).at(folder.display()))
}

fn fill<B: AsRef<[u8]>>(
    folder: &Path,
    entries: impl Iterator<Item = Result<[B; 2]>>,
) -> Result<()> {
    let db = open_sled(folder)?;
    for entry in entries {
        let [key, value] = entry?;
        db.insert(key, value.as_ref()).map_err(failed)?;
    }
    release_obsolete_blobs(&db).map_err(failed)
}

/// sled removes obsolete blobs only once the log has moved some segments on. Filling a database with large records
/// makes many such blobs and hardly moves the log, so this pads the log. It ends with a flush.
fn release_obsolete_blobs(db: &sled::Db) -> sled::Result<()> {
    const TREE: &str = "padding";
    /// Under the 32 KiB from which sled writes a blob.
    const VALUE_BYTES: usize = 16 << 10;
    /// Four of sled's segments of 512 KiB.
    const WRITES: u8 = 128;
    let padding = db.open_tree(TREE)?;
    for write in 0..WRITES {
        // sled ignores a write that changes nothing.
        padding.insert(TREE, vec![write; VALUE_BYTES])?;
        if write % 8 == 0 {
            db.flush()?;
        }
    }
    padding.remove(TREE)?;
    db.flush().map(drop)
}

fn take_lock(file: &File, patience: Duration) -> Result<()> {
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::WouldBlock) if start.elapsed() < patience => {
                std::thread::sleep(LOCK_POLL)
            }
            Err(TryLockError::WouldBlock) => {
                return Err(Error::precondition(
                    "another Rotorwatch process is using it",
                ));
            }
            Err(TryLockError::Error(error)) => {
                return Err(Error::invalid_from(error).at("it cannot be locked"));
            }
        }
    }
}

/// Waits until sled's own lock is free, which it is once the last of its threads has let go of the database.
fn await_closed(folder: &Path, patience: Duration) -> Result<()> {
    let log = match File::options()
        .read(true)
        .write(true)
        .open(folder.join(SLED_LOG))
    {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        opened => opened.map_err(unusable(folder))?,
    };
    take_lock(&log, patience).map_err(|error| error.at(folder.display()))?;
    log.unlock().map_err(unusable(folder))
}

/// Removes a file or a folder, if it is there.
fn remove(path: &Path) -> io::Result<()> {
    let removed = if path.is_dir() {
        fs::remove_dir_all(path)
    } else {
        fs::remove_file(path)
    };
    match removed {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

fn sync_tree(path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        return File::options().write(true).open(path)?.sync_all();
    }
    for entry in fs::read_dir(path)? {
        sync_tree(&entry?.path())?;
    }
    sync_folder(path)
}

/// Only Unix can open a folder to sync it.
fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(path)?.sync_all()
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Large enough to be a blob.
    fn value(byte: u8) -> Vec<u8> {
        vec![byte; 100_000]
    }

    /// Makes a database that holds `value(1)`, and a written replacement that holds `value(2)`.
    fn with_replacement() -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        let files = DatabaseFolder::lock(folder.path()).unwrap();
        files
            .write_replacement([Ok([b"key".to_vec(), value(1)])].into_iter())
            .unwrap();
        files.commit_replacement().unwrap();
        files
            .write_replacement([Ok([b"key".to_vec(), value(2)])].into_iter())
            .unwrap();
        folder
    }

    #[test]
    fn a_kill_after_any_step_of_a_swap_leaves_the_old_database_or_the_new() {
        let moved = |name: &str| (format!("{MOVING}/{name}"), Some(name.to_owned()));
        let removed = |name: &str| (name.to_owned(), None);
        let steps = [
            (PARTIAL.to_owned(), Some(COMPLETE.to_owned())),
            removed("blobs"),
            removed("db"),
            removed("conf"),
            (COMPLETE.to_owned(), Some(MOVING.to_owned())),
            moved("db"),
            moved("conf"),
            moved("blobs"),
        ];
        for steps_done in 0..=steps.len() {
            let folder = with_replacement();
            let path = folder.path();
            fs::write(path.join("notes.txt"), "not the database's").unwrap();
            for (name, new_name) in &steps[..steps_done] {
                match new_name {
                    Some(new_name) => fs::rename(path.join(name), path.join(new_name)).unwrap(),
                    None => remove(&path.join(name)).unwrap(),
                }
            }
            let db = DatabaseFolder::lock(path).unwrap().open().unwrap();
            let expected = value(if steps_done == 0 { 1 } else { 2 });
            assert!(
                db.get("key").unwrap().unwrap() == expected,
                "after {steps_done} steps"
            );
            assert!(
                [PARTIAL, COMPLETE, MOVING]
                    .iter()
                    .all(|name| !path.join(name).exists())
            );
            assert!(path.join("notes.txt").exists());
        }
    }

    #[test]
    fn a_folder_in_use_by_this_release_or_an_earlier_one_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let refusal = || DatabaseFolder::lock(folder.path()).err().unwrap().message;
        let files = DatabaseFolder::lock(folder.path()).unwrap();
        assert!(refusal().contains("another Rotorwatch process"));
        drop(files);
        let _earlier_release = open_sled(folder.path()).unwrap();
        assert!(refusal().contains("another Rotorwatch process"));
    }
}
