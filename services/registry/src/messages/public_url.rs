//! The address at which the readers of a message reach the console.

use std::{fmt, str::FromStr};

use reqwest::Url;
use rotorwatch_domain::{AlarmId, Error, Result};

const MAX_URL_BYTES: usize = 300;

/// The console's address, with no slash at its end.
#[derive(Clone, Debug)]
pub struct PublicUrl(String);

impl FromStr for PublicUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_usable = |url: &Url| {
            let has_credentials = !url.username().is_empty() || url.password().is_some();
            let has_suffix = url.query().is_some() || url.fragment().is_some();
            let is_web = matches!(url.scheme(), "http" | "https");
            is_web && !has_credentials && !has_suffix && url.as_str().len() <= MAX_URL_BYTES
        };
        let url = Url::parse(text).ok().filter(is_usable).ok_or_else(|| {
            Error::invalid("write the console's address like https://rotorwatch.example.com")
        })?;
        // In a Slack link, a `|` would end the address.
        Ok(Self(url.as_str().trim_end_matches('/').replace('|', "%7C")))
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl PublicUrl {
    pub(super) fn alarm_page(&self, id: AlarmId) -> String {
        format!("{self}/alarm?id={id}")
    }

    pub(super) fn portfolio_page(&self) -> String {
        format!("{self}/")
    }
}
