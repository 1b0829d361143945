//! A model's or a detector's settings, and numbers that are checked as they are read.

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::invalid_toml;
use crate::Result;

/// A model family or a detector, by name. Its settings stay untyped until its code reads them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Method {
    pub name: String,
    #[serde(flatten)]
    settings: toml::Table,
}

impl Method {
    /// Reads the settings as the type that the model family or the detector defines for them.
    pub fn settings<T: DeserializeOwned>(&self) -> Result<T> {
        let settings = self.settings.clone().try_into();
        settings
            .map_err(|error| invalid_toml(error).at(format_args!("the settings of {}", self.name)))
    }
}

/// A whole number from `MIN` to `MAX`. The bounds keep a setting's memory and time within reason.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "i64")]
pub struct Count<const MIN: usize, const MAX: usize>(pub usize);

impl<const MIN: usize, const MAX: usize> TryFrom<i64> for Count<MIN, MAX> {
    type Error = String;

    fn try_from(number: i64) -> Result<Self, String> {
        match usize::try_from(number) {
            Ok(count) if (MIN..=MAX).contains(&count) => Ok(Self(count)),
            _ => Err(format!("{number} is outside {MIN} to {MAX}")),
        }
    }
}

/// A number above zero, and below `MAX`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub struct Positive<const MAX: u32>(pub f32);

impl<const MAX: u32> TryFrom<f64> for Positive<MAX> {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        /// Numbers up to this one are rejected as zero.
        const NEARLY_ZERO: f32 = 1e-30;

        let value = number as f32;
        if value > NEARLY_ZERO && value < MAX as f32 {
            Ok(Self(value))
        } else {
            Err(format!("{number} is not between 0 and {MAX}"))
        }
    }
}
