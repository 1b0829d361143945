//! A database's folder: its lock, and replacing its files in a way that survives a kill at any
//! point.
//!
//! A replacement is written to a subfolder, whose name records how far the swap has come. Nothing
//! outside the database's folder is touched, so that folder may be a mount point or a link.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use rotorwatch_domain::{Error, Result};

use crate::{disk::io_error_at, records::database_error};

/// The size of sled's page cache.
const CACHE_BYTES: u64 = 32 << 20;
const LOCK_FILE: &str = "lock";
/// The file that sled locks while the database is open.
const SLED_LOG: &str = "db";
/// The name of a replacement while it is being written. The old files are still the database.
const PARTIAL: &str = "replacement.partial";
/// The name of a replacement once it is committed, while the old files are being deleted.
const COMPLETE: &str = "replacement.complete";
/// The name of a replacement while its files are being moved into the database's folder. The old
/// files are gone.
const MOVING: &str = "replacement.moving";
/// How long to wait for another process's lock. A process that was killed a moment ago may still
/// hold it.
const LOCK_TIMEOUT: Duration = Duration::from_secs(1);
/// How long sled's threads may take to finish with a database that this process has dropped.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(60);
const LOCK_POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A locked database folder. While this value exists, no other process uses the folder.
pub(crate) struct DatabaseFolder {
    path: PathBuf,
    _lock: File,
}

impl DatabaseFolder {
    /// Locks the folder, and creates it if needed. Finishes or discards any replacement that a
    /// killed process has left.
    pub(crate) fn lock(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(io_error_at(path))?;
        let lock = File::create(path.join(LOCK_FILE)).map_err(io_error_at(path))?;
        take_lock(&lock, LOCK_TIMEOUT).map_err(|error| error.at(path.display()))?;
        // Earlier releases hold only sled's lock.
        wait_until_closed(path, LOCK_TIMEOUT)?;
        let folder = Self {
            path: path.to_owned(),
            _lock: lock,
        };

        remove(&path.join(PARTIAL)).map_err(io_error_at(path))?;
        folder.swap_files().map_err(io_error_at(path))?;
        Ok(folder)
    }

    pub(crate) fn has_database(&self) -> bool {
        self.path.join(SLED_LOG).exists()
    }

    pub(crate) fn open(&self) -> Result<sled::Db> {
        open_sled(&self.path)
    }

    /// The total size of the files. A file that sled removes meanwhile counts as empty.
    pub(crate) fn bytes(&self) -> u64 {
        let mut bytes = 0;
        for folder in [self.path.clone(), self.path.join("blobs")] {
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                bytes += entry.metadata().map_or(0, |metadata| metadata.len());
            }
        }
        bytes
    }

    /// Writes a new database beside the current one, which it does not touch. If the entries cannot
    /// be written, the new database is removed.
    pub(crate) fn write_replacement<B: AsRef<[u8]>>(
        &self,
        entries: impl Iterator<Item = Result<[B; 2]>>,
    ) -> Result<()> {
        let partial = self.path.join(PARTIAL);
        remove(&partial).map_err(io_error_at(&partial))?;
        let filled = fill(&partial, entries);
        // This waits even after a failure, so that sled is done with the files before they are
        // removed.
        wait_until_closed(&partial, CLOSE_TIMEOUT)?;
        // sled does not sync its blob files.
        let written = filled.and_then(|()| sync_tree(&partial).map_err(io_error_at(&partial)));
        if written.is_err() {
            // If this fails too, the next start removes it.
            let _ = remove(&partial);
        }
        written
    }

    /// Replaces the current database with the replacement. The caller must have dropped the current
    /// database.
    pub(crate) fn commit_replacement(&self) -> Result<()> {
        // sled removes blobs by their path, so a thread of the old database could delete a file of
        // the new one.
        wait_until_closed(&self.path, CLOSE_TIMEOUT)?;
        self.rename(PARTIAL, COMPLETE)
            .map_err(io_error_at(&self.path))?;
        self.swap_files().map_err(io_error_at(&self.path))
    }

    /// Swaps in a committed replacement, if there is one. Each step is safe to repeat after a kill.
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

/// Creates a database in `folder` with these keys and values.
fn fill<B: AsRef<[u8]>>(
    folder: &Path,
    entries: impl Iterator<Item = Result<[B; 2]>>,
) -> Result<()> {
    let db = open_sled(folder)?;
    for entry in entries {
        let [key, value] = entry?;
        db.insert(key, value.as_ref()).map_err(database_error)?;
    }
    release_obsolete_blobs(&db).map_err(database_error)
}

/// Makes sled remove its obsolete blobs, and then flushes.
///
/// sled removes them only once its log has advanced by a few segments. Filling a database with
/// large records makes many obsolete blobs but hardly advances the log, so this pads the log.
fn release_obsolete_blobs(db: &sled::Db) -> sled::Result<()> {
    const TREE: &str = "padding";
    /// Below the 32 KiB from which sled writes a value as a blob.
    const VALUE_BYTES: usize = 16 << 10;
    /// Enough to fill four of sled's segments of 512 KiB.
    const WRITES: u8 = 128;
    const WRITES_PER_FLUSH: u8 = 8;

    let padding = db.open_tree(TREE)?;
    for write in 0..WRITES {
        // Each value differs from the last, because sled ignores a write that changes nothing.
        padding.insert(TREE, vec![write; VALUE_BYTES])?;
        if write % WRITES_PER_FLUSH == 0 {
            db.flush()?;
        }
    }
    padding.remove(TREE)?;
    db.flush().map(drop)
}

fn take_lock(file: &File, timeout: Duration) -> Result<()> {
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::WouldBlock) if start.elapsed() < timeout => {
                std::thread::sleep(LOCK_POLL_INTERVAL)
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

/// Waits until sled's lock is free, which means that all its threads have released the database.
fn wait_until_closed(folder: &Path, timeout: Duration) -> Result<()> {
    let log_path = folder.join(SLED_LOG);
    let log = match File::options().read(true).write(true).open(log_path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        opened => opened.map_err(io_error_at(folder))?,
    };
    take_lock(&log, timeout).map_err(|error| error.at(folder.display()))?;
    log.unlock().map_err(io_error_at(folder))
}

/// Removes a file or a folder, if it exists.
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

/// Syncs a folder's entries. It does nothing except on Unix, where a folder can be opened.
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

    /// Returns a value that is large enough for sled to store as a blob.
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
        // Each step is a path, and its new path or `None` to remove it.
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
