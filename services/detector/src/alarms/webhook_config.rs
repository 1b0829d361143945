//! Adds, changes and deletes webhooks.

use reqwest::Url;
use rotorwatch_domain::{Cursor, Error, Result, Severity, Span, Timestamp, Webhook};

use super::delivery;
use crate::{
    records::{
        alarm_log,
        webhooks::{self, StoredWebhook},
    },
    state::{detector::Detector, farm::FarmHandle},
};

const MIN_SECRET_BYTES: usize = 16;
/// One year.
const MAX_OVERLAP_HOURS: u32 = 8760;
const MAX_URL_BYTES: usize = 2000;

/// The settings that a caller gives for a new or an existing webhook.
pub(crate) struct WebhookChange {
    pub(crate) secret: String,
    /// `None` keeps the webhook's current setting. A new webhook starts with `Warning`.
    pub(crate) min_severity: Option<Severity>,
    /// For how many hours a replaced secret goes on signing.
    pub(crate) overlap_hours: Option<u32>,
}

impl WebhookChange {
    fn validate(&self) -> Result<()> {
        if self.secret.len() < MIN_SECRET_BYTES {
            return Err(Error::invalid(format!(
                "a webhook's secret needs at least {MIN_SECRET_BYTES} bytes"
            )));
        }
        if self
            .overlap_hours
            .is_some_and(|hours| hours > MAX_OVERLAP_HOURS)
        {
            return Err(Error::invalid(format!(
                "a webhook's former secret can sign for at most {MAX_OVERLAP_HOURS} hours; give a \
                 shorter overlap"
            )));
        }
        Ok(())
    }

    fn apply_to(self, stored: &mut StoredWebhook) {
        let overlap = self.overlap_hours.map(|hours| Span::hours(hours.into()));
        stored.set_secret(self.secret, overlap, Timestamp::now());
        if let Some(min_severity) = self.min_severity {
            stored.webhook.min_severity = min_severity;
        }
        stored.webhook.error = None;
    }
}

/// Checks a webhook's URL, and returns it in the normal form under which it is stored.
fn normalise_url(url: &str) -> Result<String> {
    if let Ok(parsed) = Url::parse(url)
        && matches!(parsed.scheme(), "http" | "https")
        && url.len() <= MAX_URL_BYTES
    {
        return Ok(parsed.into());
    }
    Err(Error::invalid(format!(
        "a webhook needs an http or https URL of at most {MAX_URL_BYTES} bytes"
    )))
}

/// Adds a webhook, or changes the one at this URL. Returns its resulting minimum severity.
pub(crate) async fn put(
    detector: &Detector,
    farm: &FarmHandle,
    url: &str,
    change: WebhookChange,
) -> Result<Severity> {
    change.validate()?;
    let url = normalise_url(url)?;

    let placement_guard = farm.lock_placement().await?;
    let farm = farm.id.clone();
    let shard = detector.shard;
    let writing = detector.records.write(move |records| {
        let _placement_guard = placement_guard;
        let mut stored = match records.get(&webhooks::key(&farm, &url))? {
            Some(existing) => existing,
            None => {
                // A new webhook receives only the steps that are logged after this write.
                let cursor =
                    Cursor::default().with_position(shard, alarm_log::latest_cursor(records)?);
                let webhook = Webhook {
                    farm,
                    url,
                    min_severity: Severity::Warning,
                    cursor,
                    error: None,
                };
                StoredWebhook::new(webhook, change.secret.clone())
            }
        };
        change.apply_to(&mut stored);
        records.put(stored.key(), &stored)?;
        Ok(stored.webhook.min_severity)
    });
    let min_severity = writing.await?;

    delivery::sync_tasks(detector).await?;
    Ok(min_severity)
}

pub(crate) async fn delete(detector: &Detector, farm: &FarmHandle, url: &str) -> Result<()> {
    let url = normalise_url(url)?;

    let placement_guard = farm.lock_placement().await?;
    let farm = farm.id.clone();
    let deleting = detector.records.write(move |records| {
        let _placement_guard = placement_guard;
        let key = webhooks::key(&farm, &url);
        if records.get(&key)?.is_none() {
            return Err(Error::not_found(format!(
                "farm {farm} has no webhook at that URL"
            )));
        }
        records.delete(key);
        Ok(())
    });
    deleting.await?;

    delivery::sync_tasks(detector).await
}
