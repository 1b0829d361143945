//! Listings of records, a page at a time.

use std::ops::Bound;

use rotorwatch_domain::{Code, Error, FarmId, Result, hexadecimal};
use serde::de::DeserializeOwned;

use crate::{Key, Reader, decode, records::failed};

const USUAL_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;
/// A page ends early once it has read this much, so that it fits in a message.
const PAGE_BYTES: usize = 2 << 20;
/// Or once it has looked at so many records, so that a filter that few meet cannot make it slow.
const PAGE_SCAN: usize = 2000;

/// Which page of a listing a caller wants.
pub struct PageRequest {
    size: usize,
    /// Of a listing that goes farm by farm, the position of the farm that it has come to.
    farm: usize,
    after: Option<Vec<u8>>,
    bytes: usize,
}

pub struct Page<T> {
    pub items: Vec<T>,
    /// Empty on the last page.
    pub next_token: String,
    bytes: usize,
}

fn foreign_token() -> Error {
    Error::invalid("the page token is not one that this listing gave")
}

impl Default for PageRequest {
    fn default() -> Self {
        Self {
            size: USUAL_PAGE,
            farm: 0,
            after: None,
            bytes: PAGE_BYTES,
        }
    }
}

impl PageRequest {
    pub fn new(size: i32, token: &str) -> Result<Self> {
        let size =
            usize::try_from(size).map_err(|_| Error::invalid("the page size is negative"))?;
        let (farm, key) = token.split_once('-').unwrap_or(("0", token));
        let bytes = (0..key.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(key.get(at..at + 2)?, 16).ok());
        let after = bytes
            .collect::<Option<Vec<u8>>>()
            .ok_or_else(foreign_token)?;
        Ok(Self {
            size: if size == 0 {
                USUAL_PAGE
            } else {
                size.min(LARGEST_PAGE)
            },
            farm: farm.parse().map_err(|_| foreign_token())?,
            after: Some(after).filter(|after| !after.is_empty()),
            bytes: PAGE_BYTES,
        })
    }

    /// The most items on the page.
    pub fn size(&self) -> usize {
        self.size
    }

    /// A page of a listing of these farms, one after another, or of the whole if there are none. No other farm's
    /// records are looked at, so that not even the page token tells of them. Farms that do not exist are passed over.
    pub fn across<T>(
        mut self,
        farms: &[FarmId],
        each: impl Fn(Option<&FarmId>, &Self) -> Result<Page<T>>,
    ) -> Result<Page<T>> {
        if farms.is_empty() {
            return each(None, &self);
        }
        let mut whole = Page {
            items: Vec::new(),
            next_token: String::new(),
            bytes: 0,
        };
        for (position, farm) in farms.iter().enumerate().skip(self.farm) {
            if self.size == 0 || self.bytes == 0 {
                return Ok(Page {
                    next_token: format!("{position}-"),
                    ..whole
                });
            }
            let page = match each(Some(farm), &self) {
                Err(error) if error.code == Code::NotFound => continue,
                page => page?,
            };
            (self.size, self.bytes, self.after) = (
                self.size - page.items.len(),
                self.bytes.saturating_sub(page.bytes),
                None,
            );
            whole.items.extend(page.items);
            if !page.next_token.is_empty() {
                return Ok(Page {
                    next_token: format!("{position}-{}", page.next_token),
                    ..whole
                });
            }
        }
        Ok(whole)
    }
}

impl Reader {
    /// One page of the records whose keys start with `prefix`, from the key `from` on. `select` turns each into an
    /// item, or passes over it.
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
        let mut items = Vec::new();
        let mut bytes = 0;
        let mut last = sled::IVec::default();
        for (scanned, entry) in self
            .db
            .range::<&[u8], _>((start, Bound::Unbounded))
            .enumerate()
        {
            let (key, value) = entry.map_err(failed)?;
            if !key.starts_with(&prefix.0) {
                break;
            }
            if items.len() == request.size || bytes > request.bytes || scanned == PAGE_SCAN {
                return Ok(Page {
                    items,
                    next_token: hexadecimal(&last),
                    bytes,
                });
            }
            items.extend(select(decode(&value)?)?);
            (last, bytes) = (key, bytes + value.len());
        }
        Ok(Page {
            items,
            next_token: String::new(),
            bytes,
        })
    }
}
