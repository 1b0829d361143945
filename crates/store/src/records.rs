//! Typed records in sled, as MessagePack with named fields. All tables share one tree, so that any set of writes
//! is one atomic batch.

use std::{
    collections::BTreeMap,
    marker::PhantomData,
    path::Path,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock},
};

use rotorwatch_domain::{Error, Result, Timestamp};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    blocking,
    database::{DatabaseFolder, Usage},
    disk::{not_empty, require_room, unusable},
};

const FORMAT: Table<u32> = Table::new("format");
/// The tables that a service fills as it starts, even if the start is then refused.
const BOOKKEEPING: [&str; 4] = ["format", "shard", "store_identity", "store_restored"];
/// A write is refused unless so much of the disk would stay free. sled needs it to move its segments about.
const SPARE_BYTES: u64 = 16 << 20;

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec_named(value).map_err(Error::internal_from)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes)
        .map_err(|error| Error::corrupt_from(error).at("a stored record cannot be read"))
}

pub(crate) fn failed(error: sled::Error) -> Error {
    Error::internal_from(error).at("the database failed")
}

/// Records of one type.
pub struct Table<T>(&'static str, PhantomData<fn() -> T>);

impl<T> Table<T> {
    pub const fn new(name: &'static str) -> Self {
        Self(name, PhantomData)
    }

    /// The key of its only record, or the start of the keys of all.
    pub fn key(&self) -> Key<T> {
        Key(Vec::new(), PhantomData).name(self.0)
    }
}

/// A key, or the start of some. Keys sort as their parts do.
pub struct Key<T>(pub(crate) Vec<u8>, PhantomData<fn() -> T>);

impl<T> Key<T> {
    /// Names hold no control characters, so a zero byte ends one.
    #[must_use]
    pub fn name(mut self, name: impl std::fmt::Display) -> Self {
        self.0.extend(format!("{name}\0").as_bytes());
        self
    }

    /// The start of the keys whose next name starts with `text`.
    #[must_use]
    pub fn starting(mut self, text: &str) -> Self {
        self.0.extend(text.as_bytes());
        self
    }

    /// The key with a name if there is one, and otherwise the start of the keys with any.
    #[must_use]
    pub fn name_or_any(self, name: Option<impl std::fmt::Display>) -> Self {
        name.into_iter().fold(self, Self::name)
    }

    #[must_use]
    pub fn number(mut self, number: u64) -> Self {
        self.0.extend(number.to_be_bytes());
        self
    }

    /// The same key, for handling the records of several tables alike.
    pub fn untyped(self) -> Key<()> {
        Key(self.0, PhantomData)
    }

    #[must_use]
    pub fn time(self, time: Timestamp) -> Self {
        self.number((time - Timestamp::MIN).as_seconds().unsigned_abs())
    }
}

/// A record of any table, as its key and its value, on its way to another database.
#[derive(Serialize, Deserialize)]
pub struct RawRecord(Vec<u8>, Vec<u8>);

#[derive(Clone)]
pub struct Records {
    /// Readers share it, and a rewrite holds it alone while the files are swapped. It is absent if that has failed.
    db: Arc<RwLock<Option<sled::Db>>>,
    /// Writers take turns, so that each sees what the last one wrote.
    turn: Arc<Mutex<Usage>>,
    /// Declared after `db`, so that the folder's lock is released last.
    files: Arc<DatabaseFolder>,
    pub(crate) folder: Arc<Path>,
    broken: Arc<OnceLock<Error>>,
}

#[derive(Clone)]
pub struct Reader {
    pub(crate) db: sled::Db,
    /// A writer's changes so far; nothing for a key that it has deleted.
    pending: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
}

/// Gathers writes. [`get`](Reader::get) through it sees them, but scans see the records as they were before.
pub struct Writer(Reader);

impl Records {
    /// Opens or makes a database, and refuses one of a newer format than `format`.
    pub fn open(folder: &Path, format: u32) -> Result<Self> {
        let files = DatabaseFolder::lock(folder)?;
        let db = files.open()?;
        let stored_format = Reader {
            db: db.clone(),
            pending: BTreeMap::new(),
        }
        .get(&FORMAT.key())?;
        match stored_format {
            Some(stored) if stored > format => {
                return Err(Error::too_new("it", stored, format).at(folder.display()));
            }
            Some(stored) if stored == format => {}
            // An older database is marked too, so that the release that made it refuses what is written from now on.
            _ => {
                db.insert(FORMAT.key().0, encode(&format)?)
                    .map_err(failed)?;
                db.flush().map_err(failed)?;
            }
        }
        let records = Self {
            turn: Arc::new(Mutex::new(Usage::of(&db)?)),
            db: Arc::new(RwLock::new(Some(db))),
            files: Arc::new(files),
            folder: folder.into(),
            broken: Arc::default(),
        };
        records.reclaim_space(&mut records.take_turn());
        records.require_sound()?;
        Ok(records)
    }

    /// Whether a folder has a database with more than a start's bookkeeping in it. It fails while a service uses it.
    pub fn exist_in(folder: &Path) -> Result<bool> {
        if !folder.try_exists().map_err(unusable(folder))? {
            return Ok(false);
        }
        has_records(&DatabaseFolder::lock(folder)?)
    }

    /// Makes a database of keys and values that [`copy`](Self::copy) gave, whole or not at all. It writes over nothing
    /// but bookkeeping.
    pub(crate) fn create(
        folder: &Path,
        entries: impl Iterator<Item = Result<[Vec<u8>; 2]>>,
    ) -> Result<()> {
        let files = DatabaseFolder::lock(folder)?;
        if has_records(&files)? {
            return Err(not_empty(folder));
        }
        files.write_replacement(entries)?;
        files.commit_replacement()
    }

    /// Gives every key and value as they stand at one instant. Writers wait meanwhile.
    pub(crate) fn copy(&self, mut take: impl FnMut([&[u8]; 2]) -> Result<()>) -> Result<()> {
        let _turn = self.take_turn();
        self.with_reader(|reader| {
            for entry in reader.db.iter() {
                let (key, value) = entry.map_err(failed)?;
                take([&key, &value])?;
            }
            Ok(())
        })
    }

    fn take_turn(&self) -> MutexGuard<'_, Usage> {
        self.turn.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_reader<T>(&self, work: impl FnOnce(Reader) -> Result<T>) -> Result<T> {
        let shared = self.db.read().unwrap_or_else(PoisonError::into_inner);
        work(self.reader(shared.as_ref())?)
    }

    fn reader(&self, db: Option<&sled::Db>) -> Result<Reader> {
        self.require_sound()?;
        let db =
            db.ok_or_else(|| Error::internal("the database is closed; restart the service"))?;
        Ok(Reader {
            db: db.clone(),
            pending: BTreeMap::new(),
        })
    }

    /// Rewrites the database if its files are much larger than its records. The caller has the writers' turn.
    fn reclaim_space(&self, usage: &mut Usage) {
        let bytes_before = self.files.bytes();
        if !usage.is_wasteful(bytes_before) {
            return;
        }
        let copied =
            require_room(&self.folder, SPARE_BYTES + usage.room_for_rewrite()).and_then(|()| {
                self.with_reader(|reader| {
                    let entries = reader
                        .db
                        .iter()
                        .map(|entry| entry.map(<[sled::IVec; 2]>::from).map_err(failed));
                    self.files.write_replacement(entries)
                })
            });
        if let Err(error) = copied {
            tracing::warn!(%error, "the database cannot be rewritten to free space; will try again later");
            return usage.postpone_rewrite();
        }
        let mut db = self.db.write().unwrap_or_else(PoisonError::into_inner);
        *db = None;
        match self
            .files
            .commit_replacement()
            .and_then(|()| self.files.open())
        {
            Ok(reopened) => *db = Some(reopened),
            Err(error) => return drop(self.mark_broken(error)),
        }
        let bytes_after = self.files.bytes();
        usage.rewritten(bytes_after);
        tracing::info!(folder = %self.folder.display(), bytes_before, bytes_after, "rewrote the database to free space");
    }

    fn mark_broken(&self, cause: Error) -> Error {
        let message = format!(
            "a write to {} has failed, and the service must be restarted: {cause}",
            self.folder.display()
        );
        tracing::error!("{message}");
        self.broken
            .get_or_init(|| Error::unavailable(message).caused_by(cause))
            .clone()
    }

    /// Whether a write has failed. What is in memory may then not be on disk, so nothing more is read or written.
    pub fn is_broken(&self) -> bool {
        self.broken.get().is_some()
    }

    fn require_sound(&self) -> Result<()> {
        self.broken.get().cloned().map_or(Ok(()), Err)
    }

    /// For a quick read at the start of a service. It blocks, so anything else goes through [`read`](Self::read).
    pub fn read_blocking<T>(&self, read: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
        self.with_reader(|reader| read(&reader))
    }

    /// Fails if a write would.
    pub fn require_writable(&self) -> Result<()> {
        self.require_sound()
            .and_then(|()| require_room(&self.folder, SPARE_BYTES))
    }

    fn apply(&self, writer: Writer, usage: &mut Usage) -> Result<()> {
        let Reader {
            db,
            pending: changes,
        } = writer.0;
        let bytes: usize = changes.values().flatten().map(Vec::len).sum();
        require_room(&self.folder, SPARE_BYTES + 2 * bytes as u64)?;
        let mut batch = sled::Batch::default();
        for (key, value) in changes {
            let old_value = db.get(&key).map_err(failed)?;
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

    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let records = self.clone();
        blocking(move || records.with_reader(|reader| read(&reader))).await
    }

    /// The same, but it sees all of each write or none of it. Writers wait meanwhile.
    pub async fn read_between_writes<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.write_unless(true, |records| read(records)).await
    }

    /// Applies all of `write`'s changes or none, and returns once they are on disk.
    pub async fn write<T: Send + 'static>(
        &self,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.write_unless(false, write).await
    }

    /// The same, but a `dry_run` throws the changes away.
    pub async fn write_unless<T: Send + 'static>(
        &self,
        dry_run: bool,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let records = self.clone();
        blocking(move || {
            let mut usage = records.take_turn();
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

fn has_records(files: &DatabaseFolder) -> Result<bool> {
    if !files.has_database() {
        return Ok(false);
    }
    let db = files.open()?;
    for key in db.iter().keys() {
        let key = key.map_err(failed)?;
        if !BOOKKEEPING
            .iter()
            .any(|table| key.starts_with(&Table::<()>::new(table).key().0))
        {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Reader {
    pub fn get<T: DeserializeOwned>(&self, key: &Key<T>) -> Result<Option<T>> {
        match self.pending.get(&key.0) {
            Some(changed) => changed.as_deref().map(decode).transpose(),
            None => self
                .db
                .get(&key.0)
                .map_err(failed)?
                .map(|bytes| decode(&bytes))
                .transpose(),
        }
    }

    /// The records whose keys start with `prefix`, in order.
    pub fn scan<T: DeserializeOwned>(
        &self,
        prefix: &Key<T>,
    ) -> impl DoubleEndedIterator<Item = Result<T>> + use<T> {
        self.db
            .scan_prefix(&prefix.0)
            .values()
            .map(|bytes| decode(&bytes.map_err(failed)?))
    }

    /// The records whose keys start with `prefix`, unread.
    pub fn scan_raw<T>(&self, prefix: &Key<T>) -> Result<Vec<RawRecord>> {
        let entries = self
            .db
            .scan_prefix(&prefix.0)
            .map(|entry| entry.map_err(failed));
        entries
            .map(|entry| entry.map(|(key, value)| RawRecord(key.to_vec(), value.to_vec())))
            .collect()
    }
}

impl Writer {
    /// The records whose keys start with `prefix`, in order. Unlike [`scan`](Reader::scan), it sees this write's changes.
    pub fn scan_as_written<T: DeserializeOwned>(&self, prefix: &Key<T>) -> Result<Vec<T>> {
        let mut encoded: BTreeMap<Vec<u8>, Vec<u8>> = self
            .scan_raw(prefix)?
            .into_iter()
            .map(|RawRecord(key, value)| (key, value))
            .collect();
        let changes = self
            .0
            .pending
            .range(prefix.0.clone()..)
            .take_while(|(key, _)| key.starts_with(&prefix.0));
        for (key, change) in changes {
            match change {
                Some(value) => encoded.insert(key.clone(), value.clone()),
                None => encoded.remove(key),
            };
        }
        encoded.values().map(|value| decode(value)).collect()
    }

    pub fn put<T: Serialize>(&mut self, key: Key<T>, value: &T) -> Result<()> {
        self.0.pending.insert(key.0, Some(encode(value)?));
        Ok(())
    }

    pub fn delete<T>(&mut self, key: Key<T>) {
        self.0.pending.insert(key.0, None);
    }

    pub fn put_raw(&mut self, record: RawRecord) {
        self.0.pending.insert(record.0, Some(record.1));
    }

    /// Deletes the unwanted among the records whose keys start with `prefix`, as they were before this write.
    pub fn delete_where<T: DeserializeOwned>(
        &mut self,
        prefix: &Key<T>,
        is_unwanted: impl Fn(&T) -> bool,
    ) -> Result<()> {
        for entry in self.0.db.scan_prefix(&prefix.0) {
            let (key, value) = entry.map_err(failed)?;
            if is_unwanted(&decode(&value)?) {
                self.0.pending.insert(key.to_vec(), None);
            }
        }
        Ok(())
    }

    /// Deletes the records whose keys start with `prefix`, as they were before this write, and gives their count.
    pub fn delete_all<T>(&mut self, prefix: &Key<T>) -> Result<u64> {
        let mut count = 0;
        for key in self.0.db.scan_prefix(&prefix.0).keys() {
            self.0.pending.insert(key.map_err(failed)?.to_vec(), None);
            count += 1;
        }
        Ok(count)
    }
}

impl std::ops::Deref for Writer {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PageRequest;

    const NUMBERS: Table<u64> = Table::new("numbers");

    #[tokio::test]
    async fn pages_cover_a_prefix_once_and_a_failed_write_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        let key = |name: &str| NUMBERS.key().name(name);
        let fill = move |writer: &mut Writer| {
            (0..300).try_for_each(|n| writer.put(key(["a", "ab"][n as usize % 2]).number(n), &n))
        };
        records.write(fill).await.unwrap();
        let broken = records.write(move |writer| {
            writer
                .put(key("a").number(1), &1)
                .and(Err::<(), _>(Error::invalid("no")))
        });
        assert!(broken.await.is_err());

        let mut all = Vec::new();
        let mut token = String::new();
        for _ in 0..3 {
            let request = PageRequest::new(60, &token).unwrap();
            let page = records
                .with_reader(|reader| reader.page(&key("a"), None, &request, |n| Ok(Some(n))))
                .unwrap();
            all.extend(page.items);
            token = page.next_token;
        }
        assert_eq!((all, token), ((0..300).step_by(2).collect(), String::new()));
        let foreign = PageRequest::new(1, "00").unwrap();
        assert!(
            records
                .with_reader(|reader| reader.page(&key("a"), None, &foreign, |n| Ok(Some(n))))
                .is_err()
        );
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
