//! Typed tables, and the keys of their records.

use std::marker::PhantomData;

use rotorwatch_domain::Timestamp;

/// A named set of records of type `T`. The table's name is the first part of each record's key.
pub struct Table<T> {
    name: &'static str,
    record_type: PhantomData<fn() -> T>,
}

impl<T> Table<T> {
    pub const fn new(name: &'static str) -> Self {
        Self {
            name,
            record_type: PhantomData,
        }
    }

    /// The prefix of all the table's keys. A table with a single record uses it as that record's
    /// key.
    pub fn key(&self) -> Key<T> {
        Key::from_bytes(Vec::new()).name(self.name)
    }
}

/// The key of a record of type `T`, or a prefix of such keys. It is built by appending parts, and
/// keys sort in the order of their parts.
pub struct Key<T> {
    pub(crate) bytes: Vec<u8>,
    record_type: PhantomData<fn() -> T>,
}

impl<T> Key<T> {
    fn from_bytes(bytes: Vec<u8>) -> Self {
        Self {
            bytes,
            record_type: PhantomData,
        }
    }

    /// Appends a name. Names contain no control characters, so a zero byte can mark the end.
    #[must_use]
    pub fn name(mut self, name: impl std::fmt::Display) -> Self {
        self.bytes.extend(format!("{name}\0").as_bytes());
        self
    }

    /// Returns the prefix of the keys whose next name starts with `text`.
    #[must_use]
    pub fn name_prefix(mut self, text: &str) -> Self {
        self.bytes.extend(text.as_bytes());
        self
    }

    /// Appends the name if there is one. Otherwise the key is unchanged, and as a prefix it matches
    /// any name.
    #[must_use]
    pub fn name_or_any(self, name: Option<impl std::fmt::Display>) -> Self {
        match name {
            Some(name) => self.name(name),
            None => self,
        }
    }

    /// Appends a number. It is big-endian, so that keys sort in numeric order.
    #[must_use]
    pub fn number(mut self, number: u64) -> Self {
        self.bytes.extend(number.to_be_bytes());
        self
    }

    /// Appends a time, as the seconds since [`Timestamp::MIN`], so that keys sort in time order.
    #[must_use]
    pub fn time(self, time: Timestamp) -> Self {
        self.number((time - Timestamp::MIN).as_seconds().unsigned_abs())
    }

    /// Erases the record type, so that keys of several tables can be handled alike.
    pub fn untyped(self) -> Key<()> {
        Key::from_bytes(self.bytes)
    }
}
