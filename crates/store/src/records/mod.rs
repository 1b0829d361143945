//! Typed records in sled, stored as MessagePack with named fields. All tables share one tree, so
//! that any set of writes is one atomic batch.

mod keys;
mod pages;
mod transaction;

use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock},
};

use rotorwatch_domain::{Error, Result};
use serde::{Serialize, de::DeserializeOwned};

pub use self::{
    keys::{Key, Table},
    pages::{Page, PageRequest},
    transaction::{RawRecord, Reader, Writer},
};
use crate::{
    blocking,
    database::{DatabaseFolder, Usage},
    disk::{io_error_at, not_empty_error, require_free_space},
};

const FORMAT: Table<u32> = Table::new("format");
/// The tables that a service writes as it starts, even if the start is then refused.
const BOOKKEEPING: [&str; 4] = ["format", "shard", "store_identity", "store_restored"];
/// A write is refused unless this much of the disk would stay free. sled needs the space to
/// relocate its segments.
const MIN_FREE_BYTES: u64 = 16 << 20;

/// Encodes a value as records are stored: as MessagePack with named fields.
pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec_named(value).map_err(Error::internal_from)
}

/// Decodes a value that [`encode`] produced.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes)
        .map_err(|error| Error::corrupt_from(error).at("a stored record cannot be read"))
}

pub(crate) fn database_error(error: sled::Error) -> Error {
    Error::internal_from(error).at("the database failed")
}

/// A service's database. Clones share the same database.
#[derive(Clone)]
pub struct Records {
    /// Reads and writes take this lock shared. A rewrite takes it exclusively while it swaps the
    /// files, and leaves `None` if the swap fails.
    db: Arc<RwLock<Option<sled::Db>>>,
    /// Serialises writers, so that each sees what the previous one wrote. It guards the count of
    /// the space in use.
    write_lock: Arc<Mutex<Usage>>,
    /// Declared after `db`, so that the folder's lock is released after the database is dropped.
    files: Arc<DatabaseFolder>,
    pub(crate) folder: Arc<Path>,
    /// Set when a write or a swap of files fails. Every later read and write fails with this error.
    fatal_error: Arc<OnceLock<Error>>,
}

impl Records {
    /// Opens or creates a database. Fails if its format is newer than `format`.
    pub fn open(folder: &Path, format: u32) -> Result<Self> {
        let files = DatabaseFolder::lock(folder)?;
        let db = files.open()?;

        let stored_format = Reader::new(db.clone()).get(&FORMAT.key())?;
        match stored_format {
            Some(stored) if stored > format => {
                return Err(Error::unsupported_format("it", stored, format).at(folder.display()));
            }
            Some(stored) if stored == format => {}
            // An older database gets the new format number too, so that the release that created it
            // refuses the newer records.
            _ => {
                db.insert(FORMAT.key().bytes, encode(&format)?)
                    .map_err(database_error)?;
                db.flush().map_err(database_error)?;
            }
        }

        let records = Self {
            write_lock: Arc::new(Mutex::new(Usage::of(&db)?)),
            db: Arc::new(RwLock::new(Some(db))),
            files: Arc::new(files),
            folder: folder.into(),
            fatal_error: Arc::default(),
        };
        records.reclaim_space(&mut records.lock_writes());
        records.require_not_broken()?;
        Ok(records)
    }

    /// Whether a folder has a database with any records besides the bookkeeping of a service's
    /// start. Fails while a service is using the folder.
    pub fn exist_in(folder: &Path) -> Result<bool> {
        if !folder.try_exists().map_err(io_error_at(folder))? {
            return Ok(false);
        }
        has_records(&DatabaseFolder::lock(folder)?)
    }

    /// Atomically creates a database from the keys and values that [`snapshot`](Self::snapshot)
    /// gave. Fails if the folder has any records besides bookkeeping.
    pub(crate) fn create(
        folder: &Path,
        entries: impl Iterator<Item = Result<[Vec<u8>; 2]>>,
    ) -> Result<()> {
        let files = DatabaseFolder::lock(folder)?;
        if has_records(&files)? {
            return Err(not_empty_error(folder));
        }
        files.write_replacement(entries)?;
        files.commit_replacement()
    }

    /// Calls `on_entry` with every key and value, as they are at one instant. Writers wait
    /// meanwhile.
    pub(crate) fn snapshot(
        &self,
        mut on_entry: impl FnMut([&[u8]; 2]) -> Result<()>,
    ) -> Result<()> {
        let _write_guard = self.lock_writes();
        self.with_reader(|reader| {
            for entry in reader.db.iter() {
                let (key, value) = entry.map_err(database_error)?;
                on_entry([&key, &value])?;
            }
            Ok(())
        })
    }

    fn lock_writes(&self) -> MutexGuard<'_, Usage> {
        self.write_lock
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn with_reader<T>(&self, work: impl FnOnce(Reader) -> Result<T>) -> Result<T> {
        let db_guard = self.db.read().unwrap_or_else(PoisonError::into_inner);
        self.require_not_broken()?;
        let Some(db) = db_guard.as_ref() else {
            return Err(Error::internal(
                "the database is closed; restart the service",
            ));
        };
        work(Reader::new(db.clone()))
    }

    /// Rewrites the database if its files are much larger than its records. The caller holds the
    /// write lock.
    fn reclaim_space(&self, usage: &mut Usage) {
        let bytes_before = self.files.bytes();
        if !usage.is_wasteful(bytes_before) {
            return;
        }

        if let Err(error) = self.copy_to_replacement(usage) {
            tracing::warn!(
                %error,
                "the database cannot be rewritten to free space; will try again later"
            );
            usage.postpone_rewrite();
            return;
        }

        let mut db_guard = self.db.write().unwrap_or_else(PoisonError::into_inner);
        // The old database must be dropped before its files are replaced.
        *db_guard = None;
        let reopened = self
            .files
            .commit_replacement()
            .and_then(|()| self.files.open());
        match reopened {
            Ok(db) => *db_guard = Some(db),
            Err(error) => {
                self.mark_broken(error);
                return;
            }
        }

        let bytes_after = self.files.bytes();
        usage.record_rewrite(bytes_after);
        tracing::info!(
            folder = %self.folder.display(),
            bytes_before,
            bytes_after,
            "rewrote the database to free space"
        );
    }

    /// Copies every record to a new database beside the current one.
    fn copy_to_replacement(&self, usage: &Usage) -> Result<()> {
        require_free_space(
            &self.folder,
            MIN_FREE_BYTES + usage.bytes_needed_for_rewrite(),
        )?;
        self.with_reader(|reader| {
            let entries = reader.db.iter().map(|entry| {
                let (key, value) = entry.map_err(database_error)?;
                Ok([key, value])
            });
            self.files.write_replacement(entries)
        })
    }

    /// Makes every later read and write fail, and returns the error that they fail with.
    fn mark_broken(&self, cause: Error) -> Error {
        let message = format!(
            "a write to {} has failed, and the service must be restarted: {cause}",
            self.folder.display()
        );
        tracing::error!("{message}");
        self.fatal_error
            .get_or_init(|| Error::unavailable(message).caused_by(cause))
            .clone()
    }

    /// Whether a write has failed. What is in memory may then not be on disk, so nothing more is
    /// read or written.
    pub fn is_broken(&self) -> bool {
        self.fatal_error.get().is_some()
    }

    fn require_not_broken(&self) -> Result<()> {
        match self.fatal_error.get() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// Reads on the calling thread, which it blocks. It is for a quick read as a service starts.
    /// Otherwise use [`read`](Self::read).
    pub fn read_blocking<T>(&self, read: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
        self.with_reader(|reader| read(&reader))
    }

    /// Fails if the database is broken or the disk is nearly full, as a write would.
    pub fn require_writable(&self) -> Result<()> {
        self.require_not_broken()?;
        require_free_space(&self.folder, MIN_FREE_BYTES)
    }

    /// Applies a writer's changes as one batch, and flushes it to disk.
    fn apply(&self, writer: Writer, usage: &mut Usage) -> Result<()> {
        let Reader {
            db,
            pending: changes,
        } = writer.0;
        let value_bytes: usize = changes.values().flatten().map(Vec::len).sum();
        require_free_space(&self.folder, MIN_FREE_BYTES + 2 * value_bytes as u64)?;

        let mut batch = sled::Batch::default();
        for (key, value) in changes {
            let old_value = db.get(&key).map_err(database_error)?;
            if old_value.as_deref() == value.as_deref() {
                continue;
            }
            usage.count_change(&key, old_value.as_deref(), value.as_deref());
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }

        let applied = db.apply_batch(batch).and_then(|()| db.flush());
        applied
            .map(drop)
            .map_err(|error| self.mark_broken(Error::internal_from(error)))
    }

    /// Runs `read` on a blocking thread. Writes go on meanwhile, so it may see some records from
    /// before a write and some from after.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let records = self.clone();
        blocking(move || records.with_reader(|reader| read(&reader))).await
    }

    /// Like [`read`](Self::read), but it sees all of each write or none of it. Writers wait
    /// meanwhile.
    pub async fn read_consistent<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let dry_run = true;
        self.write_or_dry_run(dry_run, |writer| read(writer)).await
    }

    /// Applies all of `write`'s changes or none, and returns once they are on disk.
    pub async fn write<T: Send + 'static>(
        &self,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let dry_run = false;
        self.write_or_dry_run(dry_run, write).await
    }

    /// Like [`write`](Self::write), but the changes are discarded if `dry_run` is true.
    pub async fn write_or_dry_run<T: Send + 'static>(
        &self,
        dry_run: bool,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let records = self.clone();
        blocking(move || {
            let mut usage = records.lock_writes();
            let result = records.with_reader(|reader| {
                let mut writer = Writer(reader);
                let result = write(&mut writer)?;
                if !writer.pending.is_empty() && !dry_run {
                    records.apply(writer, &mut usage)?;
                }
                Ok(result)
            })?;
            if usage.take_due_check() {
                records.reclaim_space(&mut usage);
            }
            Ok(result)
        })
        .await
    }
}

/// Whether the folder's database has a record outside the [`BOOKKEEPING`] tables.
fn has_records(files: &DatabaseFolder) -> Result<bool> {
    if !files.has_database() {
        return Ok(false);
    }
    let db = files.open()?;
    let bookkeeping_prefixes = BOOKKEEPING.map(|name| Table::<()>::new(name).key().bytes);
    for key in db.iter().keys() {
        let key = key.map_err(database_error)?;
        let is_bookkeeping = bookkeeping_prefixes
            .iter()
            .any(|prefix| key.starts_with(prefix));
        if !is_bookkeeping {
            return Ok(true);
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NUMBERS: Table<u64> = Table::new("numbers");

    #[tokio::test]
    async fn pages_cover_a_prefix_once_and_a_failed_write_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        let key = |name: &str| NUMBERS.key().name(name);
        let fill = move |writer: &mut Writer| {
            for number in 0..300 {
                let name = if number % 2 == 0 { "a" } else { "ab" };
                writer.put(key(name).number(number), &number)?;
            }
            Ok(())
        };
        records.write(fill).await.unwrap();
        let failing_write = records.write::<()>(move |writer| {
            writer.put(key("a").number(1), &1)?;
            Err(Error::invalid("no"))
        });
        assert!(failing_write.await.is_err());

        let read_page = |request: &PageRequest| {
            records.with_reader(|reader| {
                reader.page(&key("a"), None, request, |number| Ok(Some(number)))
            })
        };
        let mut listed = Vec::new();
        let mut token = String::new();
        for _ in 0..3 {
            let page = read_page(&PageRequest::new(60, &token).unwrap()).unwrap();
            listed.extend(page.items);
            token = page.next_token;
        }
        assert_eq!(listed, Vec::from_iter((0..300).step_by(2)));
        assert_eq!(token, "");

        let outside_prefix = PageRequest::new(1, "00").unwrap();
        assert!(read_page(&outside_prefix).is_err());
    }

    #[test]
    fn a_newer_format_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let written = Records::open(&folder.path().join("new"), 7).unwrap();
        std::fs::create_dir(folder.path().join("copy")).unwrap();
        for file in ["conf", "db"] {
            std::fs::copy(
                folder.path().join("new").join(file),
                folder.path().join("copy").join(file),
            )
            .unwrap();
        }
        drop(written);
        let error = Records::open(&folder.path().join("copy"), 6).err().unwrap();
        assert!(error.message.contains("format 7"), "{error}");
    }
}
