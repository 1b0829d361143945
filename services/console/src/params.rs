//! What an address or a form says.

use std::{fmt::Display, str::FromStr};

use rotorwatch_domain::{Error, Result, Timestamp, Zone};

#[derive(Clone, Default)]
pub(crate) struct Params(pub(crate) Vec<(String, String)>);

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

    /// Empty if it is not given.
    pub(crate) fn text(&self, name: &str) -> &str {
        self.0
            .iter()
            .find(|(key, _)| key == name)
            .map_or("", |(_, value)| value)
    }

    /// Every value of a field that may be given several times.
    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    /// Text that must not be blank. Browsers send line breaks as CRLF, and this gives them as LF.
    pub(crate) fn written(&self, name: &str) -> Result<String> {
        match self.text(name).trim() {
            "" => Err(missing(name)),
            text => Ok(text.replace("\r\n", "\n")),
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        !self.text(name).is_empty()
    }

    pub(crate) fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        let value = self.has(name).then(|| self.text(name).parse()).transpose();
        value.map_err(|error| wrong(name, error))
    }

    pub(crate) fn require<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        self.get(name)?.ok_or_else(|| missing(name))
    }

    /// A time by the zone's clocks, unless it states an offset.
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
