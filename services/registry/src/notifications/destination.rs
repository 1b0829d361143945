//! A channel's destination, checked and as it is stored.

use reqwest::Url;
use rotorwatch_domain::{
    Error, Result, Secret,
    notification::{ChannelKind, Destination},
};
use serde::{Deserialize, Serialize};

use super::mail;

const LONGEST_URL: usize = 2000;
const MOST_RECIPIENTS: usize = 50;

/// It has no `Debug`, so that its URL cannot be logged by accident.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum StoredDestination {
    Mail(Vec<String>),
    Slack(String),
    Teams(String),
}

fn checked_url(url: &Secret) -> Result<String> {
    match Url::parse(url.reveal()) {
        Ok(url)
            if matches!(url.scheme(), "http" | "https") && url.as_str().len() <= LONGEST_URL =>
        {
            Ok(url.into())
        }
        _ => Err(Error::invalid(format!(
            "a channel needs an http or https URL of at most {LONGEST_URL} bytes"
        ))),
    }
}

fn checked_recipients(mut recipients: Vec<String>) -> Result<Vec<String>> {
    if !(1..=MOST_RECIPIENTS).contains(&recipients.len()) {
        return Err(Error::invalid(format!(
            "a mail channel has from 1 to {MOST_RECIPIENTS} recipients"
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
    pub(super) fn checked(destination: Destination) -> Result<Self> {
        match destination {
            Destination::Mail(recipients) => checked_recipients(recipients).map(Self::Mail),
            Destination::Slack(url) => checked_url(&url).map(Self::Slack),
            Destination::Teams(url) => checked_url(&url).map(Self::Teams),
        }
    }

    pub(super) fn kind(&self) -> ChannelKind {
        match self {
            Self::Mail(_) => ChannelKind::Mail,
            Self::Slack(_) => ChannelKind::Slack,
            Self::Teams(_) => ChannelKind::Teams,
        }
    }

    pub(super) fn recipients(&self) -> &[String] {
        match self {
            Self::Mail(recipients) => recipients,
            Self::Slack(_) | Self::Teams(_) => &[],
        }
    }
}
