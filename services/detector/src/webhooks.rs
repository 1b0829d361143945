//! Alarms by HTTP. Each webhook follows the log of steps from its own stored cursor, so every step is delivered in
//! order and at least once, whatever restarts in between.

use std::{collections::HashMap, time::Duration};

use futures::{StreamExt, TryStreamExt};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::{Client, Url, redirect::Policy};
use rotorwatch_domain::{Alarm, AlarmStep, Cursor, Error, FarmId, Result, Severity, Timestamp, Webhook};
use rotorwatch_rpc::Shutdown;
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::{Detector, RETRY, alarms, farm::FarmHandle};

/// By farm and URL.
const WEBHOOKS: Table<Stored> = Table::new("webhook");
const SHORTEST_SECRET: usize = 16;
const LONGEST_URL: usize = 2000;
const TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a failure doubles up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored {
    pub(crate) webhook: Webhook,
    secret: String,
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
        Error::invalid(format!("a webhook needs an http or https URL of at most {LONGEST_URL} bytes"))
    })
}

/// The HMAC-SHA256 of the time of sending, a full stop and the body, in hexadecimal.
fn signature(secret: &str, sent: i64, body: &[u8]) -> Result<String> {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).map_err(Error::internal)?;
    let digest = mac.chain_update(format!("{sent}.")).chain_update(body).finalize().into_bytes();
    Ok(rotorwatch_domain::hexadecimal(&digest))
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
    if url.starts_with("https") { builder } else { builder.tls_certs_only([]) }
        .build()
        .map_err(Error::unavailable)
}

async fn post(client: &Client, stored: &Stored, cursor: &Cursor, alarm: &Alarm) -> Result<()> {
    let step = alarm.history.last().map(|change| change.step);
    let body = serde_json::to_vec(
        &serde_json::json!({ "format": 1, "cursor": cursor, "step": step, "alarm": alarm }),
    )
    .map_err(Error::internal)?;
    let sent = Timestamp::now().unix();
    let request = client
        .post(&stored.webhook.url)
        .header("Content-Type", "application/json")
        .header("Rotorwatch-Timestamp", sent)
        .header("Rotorwatch-Signature", format!("sha256={}", signature(&stored.secret, sent, &body)?));
    // A URL may hold a token, and errors are logged.
    match request.body(body).send().await.map_err(reqwest::Error::without_url) {
        Ok(response) if response.status().is_success() => Ok(()),
        Ok(response) => Err(Error::unavailable(format!("it answered {}", response.status()))),
        Err(error) => {
            let causes =
                std::iter::successors(Some::<&dyn std::error::Error>(&error), |error| error.source());
            Err(Error::unavailable(causes.last().unwrap_or(&error)))
        }
    }
}

pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<Stored>> {
    records.scan(&WEBHOOKS.key().name(farm)).collect()
}

pub(crate) fn list(records: &Reader, farm: Option<&FarmId>, page: &PageRequest) -> Result<Page<Webhook>> {
    records.page(&WEBHOOKS.key().name_or_any(farm), None, page, |stored| Ok(Some(stored.webhook)))
}

impl Detector {
    pub(crate) async fn put_hook(
        &self,
        farm: &FarmHandle,
        url: &str,
        secret: String,
        min_severity: Severity,
    ) -> Result<()> {
        if secret.len() < SHORTEST_SECRET {
            return Err(Error::invalid(format!("a webhook's secret needs at least {SHORTEST_SECRET} bytes")));
        }
        let (url, stay, farm, shard) = (normalised(url)?, farm.stay().await?, farm.id.clone(), self.shard);
        self.records
            .write(move |records| {
                let (_stay, latest) = (stay, Cursor::default().with(shard, alarms::cursor(records)?));
                let cursor = records.get(&key(&farm, &url))?.map_or(latest, |known| known.webhook.cursor);
                records.put(
                    key(&farm, &url),
                    &Stored { webhook: Webhook { farm, url, min_severity, cursor, error: None }, secret },
                )
            })
            .await?;
        self.start_deliveries().await
    }

    pub(crate) async fn delete_hook(&self, farm: &FarmHandle, url: &str) -> Result<()> {
        let (url, stay, farm) = (normalised(url)?, farm.stay().await?, farm.id.clone());
        self.records
            .write(move |records| {
                let _stay = stay;
                records
                    .get(&key(&farm, &url))?
                    .ok_or_else(|| Error::not_found(format!("farm {farm} has no webhook at that URL")))?;
                records.delete(key(&farm, &url));
                Ok(())
            })
            .await?;
        self.start_deliveries().await
    }

    /// Gives each stored webhook one task, and ends the tasks of those that are gone.
    pub(crate) async fn start_deliveries(&self) -> Result<()> {
        let mut running = self.deliveries.lock().await;
        let mut gone = std::mem::take(&mut *running);
        for Stored { webhook, .. } in
            self.records.read(|records| records.scan(&WEBHOOKS.key()).collect::<Result<Vec<_>>>()).await?
        {
            let name = (webhook.farm, webhook.url);
            let stop = gone.remove(&name).unwrap_or_else(|| {
                let stop = Shutdown::new();
                let delivering = self.clone().deliver(name.0.clone(), name.1.clone());
                self.background.spawn(stop.clone().run_until_cancelled_owned(delivering));
                stop
            });
            running.insert(name, stop);
        }
        gone.values().for_each(Shutdown::cancel);
        Ok(())
    }

    async fn deliver(self, farm: FarmId, url: String) {
        let mut pause = RETRY;
        while let Err(error) = self.deliver_in_order(&farm, &url, &mut pause).await {
            tracing::warn!(%farm, %error, "a webhook failed; will try again");
            let cause = error.to_string();
            let _ = self.update_hook(&farm, &url, move |webhook| webhook.error = Some(cause)).await;
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }

    /// Delivers steps until one fails, or the webhook is deleted.
    async fn deliver_in_order(&self, farm: &FarmId, url: &str, pause: &mut Duration) -> Result<()> {
        let read = || {
            let key = key(farm, url);
            self.records.read(move |records| records.get(&key))
        };
        let Some(start) = read().await? else { return Ok(()) };
        let (client, mut steps) = (
            client(url)?,
            self.follow_alarms(vec![farm.clone()], start.webhook.cursor.of(self.shard)).boxed(),
        );
        while let Some((count, alarm)) = steps.try_next().await? {
            let Some(stored) = read().await? else { break };
            let cursor = stored.webhook.cursor.clone().with(self.shard, count);
            let snoozed = alarm.snoozed_until.is_some_and(|until| Timestamp::now() < until)
                && alarm.verdict.is_none()
                && !alarm.withdrawn;
            // Whoever was told of an alarm at its higher severity must hear that it has been lowered.
            let is_downgraded =
                alarm.history.last().is_some_and(|change| change.step == AlarmStep::Downgraded);
            if (alarm.severity >= stored.webhook.min_severity || is_downgraded) && !snoozed {
                let posted = post(&client, &stored, &cursor, &alarm).await;
                self.counts.deliveries.add(if posted.is_ok() { "taken" } else { "failed" }, 1);
                posted?;
                *pause = RETRY;
            }
            self.update_hook(farm, url, move |webhook| (webhook.cursor, webhook.error) = (cursor, None))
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
                let Some(mut stored) = records.get(&key)? else { return Ok(()) };
                change(&mut stored.webhook);
                records.put(key, &stored)
            })
            .await
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_signature_matches_python() {
        // hmac.new(b"0123456789abcdef", b"1700000000.{}", "sha256").hexdigest()
        assert_eq!(
            super::signature("0123456789abcdef", 1_700_000_000, b"{}").unwrap(),
            "e4f8e2ecae2295b2ddb2f0b5584c8275e226c0ebe9b3b819e70156bb67122e3e"
        );
    }
}
