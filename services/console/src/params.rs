//! The parameters of a URL's query, or the fields of a form.

use std::{fmt::Display, str::FromStr};

use rotorwatch_domain::{Error, Result, Timestamp, Zone};

/// Names and values, in the order in which they were sent. A name may repeat.
#[derive(Clone, Default)]
pub(crate) struct Params(Vec<(String, String)>);

fn missing(name: &str) -> Error {
    Error::invalid(format!("“{name}” is missing"))
}

fn wrong(name: &str, error: impl Display) -> Error {
    Error::invalid(format!("“{name}” is wrong: {error}"))
}

impl Params {
    pub(crate) fn read(encoded: &[u8]) -> Result<Self> {
        serde_urlencoded::from_bytes(encoded)
            .map(Self)
            .map_err(Error::invalid_from)
    }

    pub(crate) fn pairs(&self) -> &[(String, String)] {
        &self.0
    }

    pub(crate) fn push(&mut self, name: &str, value: impl Display) {
        self.0.push((name.to_owned(), value.to_string()));
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.0.retain(|(key, _)| key != name);
    }

    /// Puts `other` in front, so that its values take precedence.
    pub(crate) fn prepend(&mut self, other: Self) {
        self.0.splice(0..0, other.0);
    }

    /// The first value of `name`, or an empty string if there is none.
    pub(crate) fn text(&self, name: &str) -> &str {
        self.0
            .iter()
            .find(|(key, _)| key == name)
            .map_or("", |(_, value)| value)
    }

    /// Every value of a field that may be given several times.
    pub(crate) fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    /// The trimmed text of a field, which must not be blank. Browsers send line breaks as CRLF,
    /// which this converts to LF.
    pub(crate) fn require_text(&self, name: &str) -> Result<String> {
        match self.text(name).trim() {
            "" => Err(missing(name)),
            text => Ok(text.replace("\r\n", "\n")),
        }
    }

    /// Whether `name` has a value that is not empty.
    pub(crate) fn has(&self, name: &str) -> bool {
        !self.text(name).is_empty()
    }

    /// Parses the value of `name`. `None` if it is missing or empty.
    pub(crate) fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        let value = self.has(name).then(|| self.text(name).parse()).transpose();
        value.map_err(|error| wrong(name, error))
    }

    pub(crate) fn require<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        self.get(name)?.ok_or_else(|| missing(name))
    }

    /// Parses a time. One that states no offset is a local time in `zone`.
    pub(crate) fn time(&self, name: &str, zone: &Zone) -> Result<Option<Timestamp>> {
        let time = self
            .has(name)
            .then(|| zone.parse(self.text(name)))
            .transpose();
        time.map_err(|error| wrong(name, error))
    }

    pub(crate) fn require_time(&self, name: &str, zone: &Zone) -> Result<Timestamp> {
        self.time(name, zone)?.ok_or_else(|| missing(name))
    }
}
