//! Alarms by HTTP. Each webhook follows the log of steps from its own stored cursor, so every step is delivered in
//! order and at least once, whatever restarts in between.

mod signing;

use std::{collections::HashMap, time::Duration};

use futures::{StreamExt, TryStreamExt};
use reqwest::{Client, Url, redirect::Policy};
use rotorwatch_domain::{
    Alarm, AlarmStep, Cursor, Error, FarmId, Result, Severity, Span, Timestamp, Webhook,
};
use rotorwatch_rpc::{Retry, Shutdown};
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table};
use serde::{Deserialize, Serialize};

use self::signing::FormerSecret;
use crate::{Detector, alarms, farm::FarmHandle};

/// By farm and URL.
const WEBHOOKS: Table<Stored> = Table::new("webhook");
const SHORTEST_SECRET: usize = 16;
/// A year.
const LONGEST_OVERLAP_HOURS: u32 = 8760;
const LONGEST_URL: usize = 2000;
const TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a failure doubles up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored {
    pub(crate) webhook: Webhook,
    secret: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    former_secret: Option<FormerSecret>,
}

/// What a caller asks of a webhook.
pub(crate) struct WebhookChange {
    pub(crate) secret: String,
    /// If absent, a webhook keeps what it has.
    pub(crate) min_severity: Option<Severity>,
    /// For how long a secret that is replaced goes on signing.
    pub(crate) overlap_hours: Option<u32>,
}

impl WebhookChange {
    fn check(&self) -> Result<()> {
        if self.secret.len() < SHORTEST_SECRET {
            return Err(Error::invalid(format!(
                "a webhook's secret needs at least {SHORTEST_SECRET} bytes"
            )));
        }
        if self
            .overlap_hours
            .is_some_and(|hours| hours > LONGEST_OVERLAP_HOURS)
        {
            return Err(Error::invalid(format!(
                "a webhook's former secret can sign for at most {LONGEST_OVERLAP_HOURS} hours; give a shorter overlap"
            )));
        }
        Ok(())
    }

    fn apply_to(self, stored: &mut Stored) {
        let overlap = self.overlap_hours.map(|hours| Span::hours(hours.into()));
        stored.set_secret(self.secret, overlap, Timestamp::now());
        if let Some(min_severity) = self.min_severity {
            stored.webhook.min_severity = min_severity;
        }
        stored.webhook.error = None;
    }
}

impl Stored {
    pub(crate) fn key(&self) -> Key<Self> {
        key(&self.webhook.farm, &self.webhook.url)
    }
}

/// What stops each webhook's task, by farm and URL.
pub(crate) type Deliveries = HashMap<(FarmId, String), Shutdown>;

fn key(farm: &FarmId, url: &str) -> Key<Stored> {
    WEBHOOKS.key().name(farm).name(url)
}

fn normalised(url: &str) -> Result<String> {
    let parsed = Url::parse(url)
        .ok()
        .filter(|parsed| matches!(parsed.scheme(), "http" | "https") && url.len() <= LONGEST_URL);
    parsed.map(String::from).ok_or_else(|| {
        Error::invalid(format!(
            "a webhook needs an http or https URL of at most {LONGEST_URL} bytes"
        ))
    })
}

/// The system's certificates are loaded only for https, since a small container may have none.
fn client(url: &str) -> Result<Client> {
    // An error only says that it is installed already.
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds quickly with a C compiler alone"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = Client::builder()
        .timeout(TIMEOUT)
        .redirect(Policy::none())
        .user_agent(concat!("rotorwatch/", env!("CARGO_PKG_VERSION")));
    if url.starts_with("https") {
        builder
    } else {
        builder.tls_certs_only([])
    }
    .build()
    .map_err(Error::unavailable_from)
}

async fn post(client: &Client, stored: &Stored, cursor: &Cursor, alarm: &Alarm) -> Result<()> {
    let step = alarm.history.last().map(|change| change.step);
    let body = serde_json::to_vec(
        &serde_json::json!({ "format": 1, "cursor": cursor, "step": step, "alarm": alarm }),
    )
    .map_err(Error::internal_from)?;
    let sent = Timestamp::now();
    let signatures = stored.signatures(sent, &body)?;
    // A receiver may compare `Rotorwatch-Signature` whole, with the one secret that it has. So that header holds one
    // signature, and a delivery that is refused is posted again at once with the former secret's.
    let mut refusals = Vec::new();
    for signature in &signatures {
        let request = client
            .post(&stored.webhook.url)
            .header("Content-Type", "application/json")
            .header("Rotorwatch-Timestamp", sent.unix())
            .header("Rotorwatch-Signature", signature)
            .header("Rotorwatch-Signatures", signatures.join(","));
        let response = request
            .body(body.clone())
            .send()
            .await
            .map_err(unreachable_receiver)?;
        if response.status().is_success() {
            return Ok(());
        }
        refusals.push(response.status().to_string());
    }
    Err(Error::unavailable(format!(
        "it answered {}",
        refusals.join(", and under the former secret ")
    )))
}

fn unreachable_receiver(error: reqwest::Error) -> Error {
    // A URL may hold a token, and errors are logged.
    let error = error.without_url();
    let causes = std::iter::successors(Some::<&dyn std::error::Error>(&error), |error| {
        error.source()
    });
    Error::unavailable(causes.last().unwrap_or(&error)).caused_by(error)
}

pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<Stored>> {
    records.scan(&WEBHOOKS.key().name(farm)).collect()
}

pub(crate) fn list(
    records: &Reader,
    farm: Option<&FarmId>,
    page: &PageRequest,
) -> Result<Page<Webhook>> {
    records.page(&WEBHOOKS.key().name_or_any(farm), None, page, |stored| {
        Ok(Some(stored.webhook))
    })
}

impl Detector {
    /// Adds a webhook or changes it, and gives the least severity that it now gets.
    pub(crate) async fn put_hook(
        &self,
        farm: &FarmHandle,
        url: &str,
        change: WebhookChange,
    ) -> Result<Severity> {
        change.check()?;
        let url = normalised(url)?;
        let stay = farm.stay().await?;
        let farm = farm.id.clone();
        let shard = self.shard;
        let min_severity = self
            .records
            .write(move |records| {
                let _stay = stay;
                let mut stored = match records.get(&key(&farm, &url))? {
                    Some(known) => known,
                    None => {
                        let cursor = Cursor::default().with(shard, alarms::cursor(records)?);
                        let webhook = Webhook {
                            farm,
                            url,
                            min_severity: Severity::Warning,
                            cursor,
                            error: None,
                        };
                        Stored {
                            webhook,
                            secret: change.secret.clone(),
                            former_secret: None,
                        }
                    }
                };
                change.apply_to(&mut stored);
                records.put(stored.key(), &stored)?;
                Ok(stored.webhook.min_severity)
            })
            .await?;
        self.start_deliveries().await?;
        Ok(min_severity)
    }

    pub(crate) async fn delete_hook(&self, farm: &FarmHandle, url: &str) -> Result<()> {
        let url = normalised(url)?;
        let stay = farm.stay().await?;
        let farm = farm.id.clone();
        self.records
            .write(move |records| {
                let _stay = stay;
                records.get(&key(&farm, &url))?.ok_or_else(|| {
                    Error::not_found(format!("farm {farm} has no webhook at that URL"))
                })?;
                records.delete(key(&farm, &url));
                Ok(())
            })
            .await?;
        self.start_deliveries().await
    }

    /// Gives each stored webhook one task, and ends the tasks of those that are gone.
    pub(crate) async fn start_deliveries(&self) -> Result<()> {
        let mut running = self.deliveries.lock().await;
        let stored = self
            .records
            .read(|records| records.scan(&WEBHOOKS.key()).collect::<Result<Vec<_>>>())
            .await?;
        // Nothing is awaited from here on, so a cancelled call cannot lose the running tasks.
        let mut gone = std::mem::take(&mut *running);
        for Stored { webhook, .. } in stored {
            let name = (webhook.farm, webhook.url);
            let stop = gone.remove(&name).unwrap_or_else(|| {
                let stop = Shutdown::new();
                let delivering = self.clone().deliver(name.0.clone(), name.1.clone());
                self.background
                    .spawn(stop.clone().run_until_cancelled_owned(delivering));
                stop
            });
            running.insert(name, stop);
        }
        gone.values().for_each(Shutdown::cancel);
        Ok(())
    }

    async fn deliver(self, farm: FarmId, url: String) {
        let mut retry = Retry::up_to(LONGEST_PAUSE);
        while let Err(error) = self.deliver_in_order(&farm, &url, &mut retry).await {
            tracing::warn!(%farm, %error, "a webhook failed; will try again");
            let cause = error.to_string();
            let _ = self
                .update_hook(&farm, &url, move |webhook| webhook.error = Some(cause))
                .await;
            retry.pause().await;
        }
    }

    /// Delivers steps until one fails, or the webhook is deleted.
    async fn deliver_in_order(&self, farm: &FarmId, url: &str, retry: &mut Retry) -> Result<()> {
        let read = || {
            let key = key(farm, url);
            self.records.read(move |records| records.get(&key))
        };
        let Some(start) = read().await? else {
            return Ok(());
        };
        let client = client(url)?;
        let mut steps = self
            .follow_alarms(vec![farm.clone()], start.webhook.cursor.of(self.shard))
            .boxed();
        while let Some((count, alarm)) = steps.try_next().await? {
            let Some(stored) = read().await? else { break };
            let cursor = stored.webhook.cursor.clone().with(self.shard, count);
            let snoozed = alarm
                .snoozed_until
                .is_some_and(|until| Timestamp::now() < until)
                && alarm.verdict.is_none()
                && !alarm.withdrawn;
            // Whoever was told of an alarm at its higher severity must hear that it has been lowered.
            let is_downgraded = alarm
                .history
                .last()
                .is_some_and(|change| change.step == AlarmStep::Downgraded);
            if (alarm.severity >= stored.webhook.min_severity || is_downgraded) && !snoozed {
                let posted = post(&client, &stored, &cursor, &alarm).await;
                self.counts
                    .deliveries
                    .add(if posted.is_ok() { "taken" } else { "failed" }, 1);
                posted?;
                retry.succeeded();
            }
            self.update_hook(farm, url, move |webhook| {
                (webhook.cursor, webhook.error) = (cursor, None)
            })
            .await?;
        }
        Ok(())
    }

    async fn update_hook(
        &self,
        farm: &FarmId,
        url: &str,
        change: impl FnOnce(&mut Webhook) + Send + 'static,
    ) -> Result<()> {
        let key = key(farm, url);
        self.records
            .write(move |records| {
                let Some(mut stored) = records.get(&key)? else {
                    return Ok(());
                };
                change(&mut stored.webhook);
                stored.forget_expired_secret(Timestamp::now());
                records.put(key, &stored)
            })
            .await
    }
}
