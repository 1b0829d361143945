//! A model's or a detector's settings, and numbers that are checked as they are read.

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{Error, Result};

/// A model family or a detector. Only it knows its settings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Method {
    pub name: String,
    #[serde(flatten)]
    settings: toml::Table,
}

impl Method {
    pub fn settings<T: DeserializeOwned>(&self) -> Result<T> {
        self.settings
            .clone()
            .try_into()
            .map_err(|error: toml::de::Error| {
                Error::invalid(error.to_string().trim().replace('\n', " "))
                    .at(format_args!("the settings of {}", self.name))
            })
    }
}

/// A whole number within bounds that keep memory and time finite.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "i64")]
pub struct Count<const LEAST: usize, const MOST: usize>(pub usize);

impl<const LEAST: usize, const MOST: usize> TryFrom<i64> for Count<LEAST, MOST> {
    type Error = String;

    fn try_from(number: i64) -> Result<Self, String> {
        let within = usize::try_from(number)
            .ok()
            .filter(|number| (LEAST..=MOST).contains(number));
        within
            .map(Self)
            .ok_or_else(|| format!("{number} is outside {LEAST} to {MOST}"))
    }
}

/// A number above zero, and below `MOST`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub struct Positive<const MOST: u32>(pub f32);

impl<const MOST: u32> TryFrom<f64> for Positive<MOST> {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        let within = Some(number as f32).filter(|&number| number > 1e-30 && number < MOST as f32);
        within
            .map(Self)
            .ok_or_else(|| format!("{number} is not between 0 and {MOST}"))
    }
}
