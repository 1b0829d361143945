//! Typed records in sled, as MessagePack with named fields. All tables share one tree, so that any set of writes
//! is one atomic batch.

use std::{
    collections::BTreeMap,
    marker::PhantomData,
    ops::Bound,
    path::Path,
    sync::{Arc, Mutex, PoisonError},
};

use rotorwatch_domain::{Error, Result, Timestamp};
use serde::{Serialize, de::DeserializeOwned};

use crate::blocking;

const CACHE_BYTES: u64 = 64 << 20;
const FORMAT: Table<u32> = Table::new("format");
const USUAL_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;
/// A page ends early once it has read this much, so that it fits in a message.
const PAGE_BYTES: usize = 2 << 20;
/// Or once it has looked at so many records, so that a filter that few meet cannot make it slow.
const PAGE_SCAN: usize = 2000;

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec_named(value).map_err(Error::internal)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes)
        .map_err(|error| Error::corrupt(format!("a stored record cannot be read: {error}")))
}

fn failed(error: sled::Error) -> Error {
    Error::internal(format!("the database failed: {error}"))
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
pub struct Key<T>(Vec<u8>, PhantomData<fn() -> T>);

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

    #[must_use]
    pub fn time(self, time: Timestamp) -> Self {
        self.number((time - Timestamp::MIN).as_seconds().unsigned_abs())
    }
}

/// Which page of a listing a caller wants.
#[derive(Default)]
pub struct PageRequest {
    size: usize,
    after: Option<Vec<u8>>,
}

impl PageRequest {
    pub fn new(size: i32, token: &str) -> Result<Self> {
        let size = usize::try_from(size).map_err(|_| Error::invalid("the page size is negative"))?;
        let bytes = (0..token.len()).step_by(2).map(|at| u8::from_str_radix(token.get(at..at + 2)?, 16).ok());
        let after = bytes.collect::<Option<Vec<u8>>>().ok_or_else(foreign_token)?;
        Ok(Self { size, after: Some(after).filter(|after| !after.is_empty()) })
    }
}

fn foreign_token() -> Error {
    Error::invalid("the page token is not one that this listing gave")
}

pub struct Page<T> {
    pub items: Vec<T>,
    /// Empty on the last page.
    pub next_token: String,
}

#[derive(Clone)]
pub struct Records {
    reader: Reader,
    /// Writers take turns, so that each sees what the last one wrote.
    turn: Arc<Mutex<()>>,
}

#[derive(Clone)]
pub struct Reader {
    db: sled::Db,
    /// A writer's changes so far; nothing for a key that it has deleted.
    pending: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
}

/// Gathers writes. [`get`](Reader::get) through it sees them, but scans see the records as they were before.
pub struct Writer(Reader);

impl Records {
    /// Opens or makes a database, and refuses one of a newer format than `format`.
    pub fn open(folder: &Path, format: u32) -> Result<Self> {
        let opened = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None).open();
        let db = opened.map_err(|error| {
            match error.to_string() {
                cause if cause.contains("could not acquire lock") => {
                    Error::precondition("another Rotorwatch process is using it")
                }
                cause => Error::invalid(cause),
            }
            .at(folder.display())
        })?;
        let reader = Reader { db, pending: BTreeMap::new() };
        match reader.get(&FORMAT.key())? {
            Some(stored) if stored > format => {
                let cause =
                    format!("it has format {stored}, and this Rotorwatch reads up to {format}; upgrade it");
                return Err(Error::precondition(cause).at(folder.display()));
            }
            Some(_) => {}
            None => drop(
                reader
                    .db
                    .insert(FORMAT.key().0, encode(&format)?)
                    .and_then(|_| reader.db.flush())
                    .map_err(failed)?,
            ),
        }
        Ok(Self { reader, turn: Arc::default() })
    }

    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let reader = self.reader.clone();
        blocking(move || read(&reader)).await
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
        let Self { reader, turn } = self.clone();
        blocking(move || {
            let _turn = turn.lock().unwrap_or_else(PoisonError::into_inner);
            let mut writer = Writer(reader);
            let result = write(&mut writer)?;
            let (Reader { db, pending }, mut batch) = (writer.0, sled::Batch::default());
            if !pending.is_empty() && !dry_run {
                for (key, value) in pending {
                    match value {
                        Some(value) => batch.insert(key, value),
                        None => batch.remove(key),
                    }
                }
                db.apply_batch(batch).and_then(|()| db.flush()).map_err(failed)?;
            }
            Ok(result)
        })
        .await
    }
}

impl Reader {
    pub fn get<T: DeserializeOwned>(&self, key: &Key<T>) -> Result<Option<T>> {
        match self.pending.get(&key.0) {
            Some(changed) => changed.as_deref().map(decode).transpose(),
            None => self.db.get(&key.0).map_err(failed)?.map(|bytes| decode(&bytes)).transpose(),
        }
    }

    /// The records whose keys start with `prefix`, in order.
    pub fn scan<T: DeserializeOwned>(
        &self,
        prefix: &Key<T>,
    ) -> impl DoubleEndedIterator<Item = Result<T>> + use<T> {
        self.db.scan_prefix(&prefix.0).values().map(|bytes| decode(&bytes.map_err(failed)?))
    }

    /// One page of those records, from the key `from` on. `select` turns each into an item, or passes over it.
    pub fn page<T: DeserializeOwned, U>(
        &self,
        prefix: &Key<T>,
        from: Option<&Key<T>>,
        request: &PageRequest,
        mut select: impl FnMut(T) -> Result<Option<U>>,
    ) -> Result<Page<U>> {
        let start = match &request.after {
            Some(after) if after.starts_with(&prefix.0) => Bound::Excluded(after.as_slice()),
            Some(_) => return Err(foreign_token()),
            None => Bound::Included(from.unwrap_or(prefix).0.as_slice()),
        };
        let size = if request.size == 0 { USUAL_PAGE } else { request.size.min(LARGEST_PAGE) };
        let (mut items, mut bytes, mut last) = (Vec::new(), 0, sled::IVec::default());
        for (scanned, entry) in self.db.range::<&[u8], _>((start, Bound::Unbounded)).enumerate() {
            let (key, value) = entry.map_err(failed)?;
            if !key.starts_with(&prefix.0) {
                break;
            }
            if items.len() == size || bytes > PAGE_BYTES || scanned == PAGE_SCAN {
                return Ok(Page { items, next_token: rotorwatch_domain::hexadecimal(&last) });
            }
            if let Some(item) = select(decode(&value)?)? {
                items.push(item);
            }
            (last, bytes) = (key, bytes + value.len());
        }
        Ok(Page { items, next_token: String::new() })
    }
}

impl Writer {
    pub fn put<T: Serialize>(&mut self, key: Key<T>, value: &T) -> Result<()> {
        self.0.pending.insert(key.0, Some(encode(value)?));
        Ok(())
    }

    pub fn delete<T>(&mut self, key: Key<T>) {
        self.0.pending.insert(key.0, None);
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
        let broken = records
            .write(move |writer| writer.put(key("a").number(1), &1).and(Err::<(), _>(Error::invalid("no"))));
        assert!(broken.await.is_err());

        let (mut all, mut token) = (Vec::new(), String::new());
        for _ in 0..3 {
            let request = PageRequest::new(60, &token).unwrap();
            let page = records.reader.page(&key("a"), None, &request, |n| Ok(Some(n))).unwrap();
            all.extend(page.items);
            token = page.next_token;
        }
        assert_eq!((all, token), ((0..300).step_by(2).collect(), String::new()));
        assert!(
            records
                .reader
                .page(&key("a"), None, &PageRequest::new(1, "00").unwrap(), |n| Ok(Some(n)))
                .is_err()
        );
    }

    #[test]
    fn a_newer_format_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let written = Records::open(&folder.path().join("new"), 7).unwrap();
        std::fs::create_dir(folder.path().join("copy")).unwrap();
        for file in ["conf", "db"] {
            std::fs::copy(folder.path().join("new").join(file), folder.path().join("copy").join(file))
                .unwrap();
        }
        drop(written);
        let error = Records::open(&folder.path().join("copy"), 6).err().unwrap();
        assert!(error.message.contains("format 7"), "{error}");
    }
}
