//! Listings of records, a page at a time.

use std::ops::Bound;

use rotorwatch_domain::{Code, Error, FarmId, Result, hexadecimal};
use serde::de::DeserializeOwned;

use super::{Key, Reader, database_error, decode};

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;
/// A page ends early once it has read more than this, so that it fits in a message.
const MAX_PAGE_BYTES: usize = 2 << 20;
/// A page ends early once it has scanned this many records, so that a filter that matches few
/// records cannot make it slow.
const MAX_SCANNED_RECORDS: usize = 2000;

/// Which page of a listing a caller wants.
pub struct PageRequest {
    /// The maximum number of items.
    size: usize,
    /// In a listing that goes farm by farm, the index of the farm to continue with.
    farm_index: usize,
    /// The last key that the previous page scanned.
    after_key: Option<Vec<u8>>,
    /// How many bytes of records the page may read.
    byte_budget: usize,
}

/// One page of a listing.
pub struct Page<T> {
    pub items: Vec<T>,
    /// The token that asks for the next page. It is empty on the last page.
    pub next_token: String,
    bytes_read: usize,
}

fn invalid_token() -> Error {
    Error::invalid("the page token is not one that this listing gave")
}

fn decode_hex_key(text: &str) -> Option<Vec<u8>> {
    let mut key = Vec::new();
    for start in (0..text.len()).step_by(2) {
        let digits = text.get(start..start + 2)?;
        key.push(u8::from_str_radix(digits, 16).ok()?);
    }
    Some(key)
}

impl Default for PageRequest {
    fn default() -> Self {
        Self {
            size: DEFAULT_PAGE_SIZE,
            farm_index: 0,
            after_key: None,
            byte_budget: MAX_PAGE_BYTES,
        }
    }
}

impl PageRequest {
    /// A `size` of 0 asks for the default size, and an empty `token` for the first page.
    ///
    /// A token is a key in hexadecimal. In a listing that goes farm by farm, the farm's index and a
    /// hyphen come first.
    pub fn new(size: i32, token: &str) -> Result<Self> {
        let size = match usize::try_from(size) {
            Ok(0) => DEFAULT_PAGE_SIZE,
            Ok(size) => size.min(MAX_PAGE_SIZE),
            Err(_) => return Err(Error::invalid("the page size is negative")),
        };
        let (farm_index, hex_key) = token.split_once('-').unwrap_or(("0", token));
        let key = decode_hex_key(hex_key).ok_or_else(invalid_token)?;
        Ok(Self {
            size,
            farm_index: farm_index.parse().map_err(|_| invalid_token())?,
            after_key: (!key.is_empty()).then_some(key),
            byte_budget: MAX_PAGE_BYTES,
        })
    }

    /// The maximum number of items on the page.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Returns one page of a listing that goes through `farms` in order, calling `list_farm` for
    /// each. If `farms` is empty, `list_farm` is called once with `None`, to list all farms.
    ///
    /// No other farm's records are scanned, so not even the page token reveals them. Farms that do
    /// not exist are skipped.
    pub fn across_farms<T>(
        mut self,
        farms: &[FarmId],
        list_farm: impl Fn(Option<&FarmId>, &Self) -> Result<Page<T>>,
    ) -> Result<Page<T>> {
        if farms.is_empty() {
            return list_farm(None, &self);
        }

        let mut combined = Page {
            items: Vec::new(),
            next_token: String::new(),
            bytes_read: 0,
        };
        for (farm_index, farm) in farms.iter().enumerate().skip(self.farm_index) {
            if self.size == 0 || self.byte_budget == 0 {
                combined.next_token = format!("{farm_index}-");
                break;
            }
            let page = match list_farm(Some(farm), &self) {
                Err(error) if error.code == Code::NotFound => continue,
                page => page?,
            };

            // The next farm is listed from its start, with what is left of this page.
            self.size -= page.items.len();
            self.byte_budget = self.byte_budget.saturating_sub(page.bytes_read);
            self.after_key = None;

            combined.items.extend(page.items);
            if !page.next_token.is_empty() {
                combined.next_token = format!("{farm_index}-{}", page.next_token);
                break;
            }
        }
        Ok(combined)
    }
}

impl Reader {
    /// Returns one page of the records whose keys start with `prefix`. The first page starts at the
    /// key `from`, if given. `select` turns a record into an item, or returns `None` to skip it.
    pub fn page<T: DeserializeOwned, U>(
        &self,
        prefix: &Key<T>,
        from: Option<&Key<T>>,
        request: &PageRequest,
        mut select: impl FnMut(T) -> Result<Option<U>>,
    ) -> Result<Page<U>> {
        let start = match &request.after_key {
            Some(key) if key.starts_with(&prefix.bytes) => Bound::Excluded(key.as_slice()),
            Some(_) => return Err(invalid_token()),
            None => Bound::Included(from.unwrap_or(prefix).bytes.as_slice()),
        };
        let entries = self.db.range::<&[u8], _>((start, Bound::Unbounded));

        let mut page = Page {
            items: Vec::new(),
            next_token: String::new(),
            bytes_read: 0,
        };
        let mut last_key = sled::IVec::default();
        for (scanned, entry) in entries.enumerate() {
            let (key, value) = entry.map_err(database_error)?;
            if !key.starts_with(&prefix.bytes) {
                break;
            }
            let is_full = page.items.len() == request.size
                || page.bytes_read > request.byte_budget
                || scanned == MAX_SCANNED_RECORDS;
            if is_full {
                page.next_token = hexadecimal(&last_key);
                break;
            }

            page.items.extend(select(decode(&value)?)?);
            page.bytes_read += value.len();
            last_key = key;
        }
        Ok(page)
    }
}
