//! A carry-over as callers hold it: the version that made it, and then the model's own state.

use std::borrow::Cow;

use base64::{Engine, engine::general_purpose::STANDARD};
use rotorwatch_domain::{Error, Result, Timestamp, Version};

/// Where the times of a carry-over's rows came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TimeSource {
    Caller,
    /// The caller has never sent times, so its rows were taken to end at the present.
    WallClock,
}

impl TimeSource {
    /// What a carry-over starts with when it is written as text. No version has a number that reads like this.
    fn text_prefix(self) -> &'static str {
        match self {
            Self::Caller => "timed:",
            Self::WallClock => "untimed:",
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct Carry {
    /// Absent if the caller sent too few bytes to hold a version and a state.
    pub(crate) version: Option<Version>,
    pub(crate) state: Vec<u8>,
    pub(crate) time_source: TimeSource,
}

impl Carry {
    /// From either of its forms.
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
        Ok(match bytes.split_first_chunk() {
            Some((number, state)) if !state.is_empty() => Self {
                version: Some(Version(u32::from_le_bytes(*number))),
                state: state.to_vec(),
                time_source,
            },
            _ => Self {
                version: None,
                state: bytes.into_owned(),
                time_source,
            },
        })
    }

    /// For `InferenceService`, whose rows always have times.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let number = self.version.map(|version| version.0.to_le_bytes());
        [number.as_slice().as_flattened(), &self.state].concat()
    }

    /// For the Open Inference Protocol, whose JSON can hold only text.
    pub(crate) fn to_text(&self) -> String {
        format!(
            "{}{}",
            self.time_source.text_prefix(),
            STANDARD.encode(self.to_bytes())
        )
    }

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
