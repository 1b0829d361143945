//! Where a channel's messages go, in the validated form that is stored.

use reqwest::Url;
use rotorwatch_domain::{
    Error, Result, Secret,
    notification::{ChannelKind, Destination},
};
use serde::{Deserialize, Serialize};

use super::mail;

const MAX_URL_BYTES: usize = 2000;
const MAX_RECIPIENTS: usize = 50;

/// This type has no `Debug`, so that a webhook's secret URL cannot be logged by accident.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StoredDestination {
    /// The recipients, sorted and without duplicates.
    Mail(Vec<String>),
    Slack(String),
    Teams(String),
}

fn checked_url(url: &Secret) -> Result<String> {
    let is_usable =
        |url: &Url| matches!(url.scheme(), "http" | "https") && url.as_str().len() <= MAX_URL_BYTES;
    match Url::parse(url.reveal()) {
        Ok(url) if is_usable(&url) => Ok(url.into()),
        _ => Err(Error::invalid(format!(
            "a channel needs an http or https URL of at most {MAX_URL_BYTES} bytes"
        ))),
    }
}

fn checked_recipients(mut recipients: Vec<String>) -> Result<Vec<String>> {
    if !(1..=MAX_RECIPIENTS).contains(&recipients.len()) {
        return Err(Error::invalid(format!(
            "a mail channel has from 1 to {MAX_RECIPIENTS} recipients"
        )));
    }
    for recipient in &recipients {
        mail::parse_recipient(recipient)?;
    }
    recipients.sort();
    recipients.dedup();
    Ok(recipients)
}

impl StoredDestination {
    pub(crate) fn checked(destination: Destination) -> Result<Self> {
        match destination {
            Destination::Mail(recipients) => checked_recipients(recipients).map(Self::Mail),
            Destination::Slack(url) => checked_url(&url).map(Self::Slack),
            Destination::Teams(url) => checked_url(&url).map(Self::Teams),
        }
    }

    pub(crate) fn kind(&self) -> ChannelKind {
        match self {
            Self::Mail(_) => ChannelKind::Mail,
            Self::Slack(_) => ChannelKind::Slack,
            Self::Teams(_) => ChannelKind::Teams,
        }
    }

    pub(crate) fn recipients(&self) -> &[String] {
        match self {
            Self::Mail(recipients) => recipients,
            Self::Slack(_) | Self::Teams(_) => &[],
        }
    }
}
