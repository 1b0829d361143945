//! What the closure of a read or a write works with: [`Reader`] and [`Writer`].

use std::collections::BTreeMap;

use rotorwatch_domain::Result;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{Key, database_error, decode, encode};

/// Changes that are not yet applied, by key. `None` deletes the key.
type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// The encoded key and value of a record of any table, for moving it to another database.
#[derive(Serialize, Deserialize)]
pub struct RawRecord(Vec<u8>, Vec<u8>);

/// Reads typed records from the database.
#[derive(Clone)]
pub struct Reader {
    pub(super) db: sled::Db,
    /// The changes so far if this reader is inside a [`Writer`], and otherwise empty.
    pub(super) pending: Changes,
}

/// Collects changes, which are applied as one batch. [`get`](Reader::get) on a writer sees its
/// changes, but scans see the records as they were before.
pub struct Writer(pub(super) Reader);

impl Reader {
    pub(super) fn new(db: sled::Db) -> Self {
        Self {
            db,
            pending: Changes::new(),
        }
    }

    pub fn get<T: DeserializeOwned>(&self, key: &Key<T>) -> Result<Option<T>> {
        if let Some(change) = self.pending.get(&key.bytes) {
            return change.as_deref().map(decode).transpose();
        }
        let stored = self.db.get(&key.bytes).map_err(database_error)?;
        stored.as_deref().map(decode).transpose()
    }

    /// Returns the records whose keys start with `prefix`, in key order.
    pub fn scan<T: DeserializeOwned>(
        &self,
        prefix: &Key<T>,
    ) -> impl DoubleEndedIterator<Item = Result<T>> + use<T> {
        self.db
            .scan_prefix(&prefix.bytes)
            .values()
            .map(|bytes| decode(&bytes.map_err(database_error)?))
    }

    /// Returns the records whose keys start with `prefix`, without decoding them.
    pub fn scan_raw<T>(&self, prefix: &Key<T>) -> Result<Vec<RawRecord>> {
        let mut records = Vec::new();
        for entry in self.db.scan_prefix(&prefix.bytes) {
            let (key, value) = entry.map_err(database_error)?;
            records.push(RawRecord(key.to_vec(), value.to_vec()));
        }
        Ok(records)
    }
}

impl Writer {
    /// Returns the records whose keys start with `prefix`, in key order. Unlike
    /// [`scan`](Reader::scan), it sees this writer's changes.
    pub fn scan_with_changes<T: DeserializeOwned>(&self, prefix: &Key<T>) -> Result<Vec<T>> {
        let mut encoded = BTreeMap::new();
        for RawRecord(key, value) in self.scan_raw(prefix)? {
            encoded.insert(key, value);
        }

        for (key, change) in self.pending.range(prefix.bytes.clone()..) {
            if !key.starts_with(&prefix.bytes) {
                break;
            }
            match change {
                Some(value) => encoded.insert(key.clone(), value.clone()),
                None => encoded.remove(key),
            };
        }
        encoded.values().map(|value| decode(value)).collect()
    }

    pub fn put<T: Serialize>(&mut self, key: Key<T>, value: &T) -> Result<()> {
        self.0.pending.insert(key.bytes, Some(encode(value)?));
        Ok(())
    }

    pub fn delete<T>(&mut self, key: Key<T>) {
        self.0.pending.insert(key.bytes, None);
    }

    pub fn put_raw(&mut self, record: RawRecord) {
        let RawRecord(key, value) = record;
        self.0.pending.insert(key, Some(value));
    }

    /// Deletes the records under `prefix` for which `is_unwanted` is true. It looks at the records
    /// as they were before this write.
    pub fn delete_where<T: DeserializeOwned>(
        &mut self,
        prefix: &Key<T>,
        is_unwanted: impl Fn(&T) -> bool,
    ) -> Result<()> {
        for entry in self.db.scan_prefix(&prefix.bytes) {
            let (key, value) = entry.map_err(database_error)?;
            if is_unwanted(&decode(&value)?) {
                self.0.pending.insert(key.to_vec(), None);
            }
        }
        Ok(())
    }

    /// Deletes the records that were under `prefix` before this write, and returns their number.
    pub fn delete_all<T>(&mut self, prefix: &Key<T>) -> Result<u64> {
        let mut count = 0;
        for key in self.db.scan_prefix(&prefix.bytes).keys() {
            self.0
                .pending
                .insert(key.map_err(database_error)?.to_vec(), None);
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
