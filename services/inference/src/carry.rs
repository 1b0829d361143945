//! The carry-over that callers hold between calls: the number of the version that made it, followed
//! by the model's state.

use std::borrow::Cow;

use base64::{Engine, engine::general_purpose::STANDARD};
use rotorwatch_domain::{Error, Result, Timestamp, Version};

/// Where the times of a carry-over's rows came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TimeSource {
    /// The caller sent times with its rows.
    Caller,
    /// The caller has never sent times, so its rows were taken to end at the present.
    WallClock,
}

impl TimeSource {
    /// The prefix of a carry-over's text form. The binary form cannot be mistaken for it, since no
    /// real version's number has these bytes.
    fn text_prefix(self) -> &'static str {
        match self {
            Self::Caller => "timed:",
            Self::WallClock => "untimed:",
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct Carry {
    /// The version that made the state. `None` if the caller sent too few bytes to hold a version
    /// and a state.
    pub(crate) version: Option<Version>,
    pub(crate) state: Vec<u8>,
    pub(crate) time_source: TimeSource,
}

impl Carry {
    /// Parses the binary form of [`Self::to_bytes`] or the text form of [`Self::to_text`].
    pub(crate) fn read(sent: &[u8]) -> Result<Self> {
        let mut bytes = Cow::Borrowed(sent);
        let mut time_source = TimeSource::Caller;
        for source in [TimeSource::Caller, TimeSource::WallClock] {
            if let Some(text) = sent.strip_prefix(source.text_prefix().as_bytes()) {
                bytes = STANDARD
                    .decode(text)
                    .map_err(|_| Error::invalid("the carry-over is damaged"))?
                    .into();
                time_source = source;
            }
        }

        if let Some((version_bytes, state)) = bytes.split_first_chunk()
            && !state.is_empty()
        {
            return Ok(Self {
                version: Some(Version(u32::from_le_bytes(*version_bytes))),
                state: state.to_vec(),
                time_source,
            });
        }
        Ok(Self {
            version: None,
            state: bytes.into_owned(),
            time_source,
        })
    }

    /// The binary form, for `InferenceService`. It leaves out the time source, since that API's
    /// rows always have times.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        match self.version {
            Some(version) => [version.0.to_le_bytes().as_slice(), &self.state].concat(),
            None => self.state.clone(),
        }
    }

    /// The text form, for the Open Inference Protocol, whose JSON cannot hold raw bytes.
    pub(crate) fn to_text(&self) -> String {
        format!(
            "{}{}",
            self.time_source.text_prefix(),
            STANDARD.encode(self.to_bytes())
        )
    }

    /// The time of the last row that the state has seen.
    pub(crate) fn last_row(&self) -> Option<Timestamp> {
        rotorwatch_models::last_carried_row(&self.state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_are_read() {
        let timed = Carry {
            version: Some(Version(3)),
            state: vec![0xff, 0],
            time_source: TimeSource::Caller,
        };
        assert_eq!(timed.to_bytes(), [3, 0, 0, 0, 0xff, 0]);
        assert_eq!(Carry::read(&timed.to_bytes()).unwrap(), timed);
        assert_eq!(Carry::read(b"timed:AwAAAP8A").unwrap(), timed);

        let untimed = Carry {
            time_source: TimeSource::WallClock,
            ..timed
        };
        assert_eq!(untimed.to_text(), "untimed:AwAAAP8A");
        assert_eq!(Carry::read(untimed.to_text().as_bytes()).unwrap(), untimed);
        assert!(Carry::read(b"").unwrap().state.is_empty());
        assert!(Carry::read(b"timed:?").is_err());
    }
}
