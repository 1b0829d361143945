//! Posts alarm steps to webhooks.
//!
//! Each webhook has a task that follows the alarm log from the webhook's stored cursor. So every
//! step that [`should_post`] accepts is delivered in order and at least once, even across restarts.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use reqwest::{Client, redirect::Policy};
use rotorwatch_domain::{Alarm, AlarmStep, Cursor, Error, FarmId, Result, Timestamp, Webhook};
use rotorwatch_rpc::{Retry, Shutdown};

use super::subscription;
use crate::{
    records::webhooks::{self, StoredWebhook},
    state::detector::Detector,
};

const POST_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a failed delivery doubles until it reaches this.
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(300);

/// Starts a task for each stored webhook that has none, and stops the tasks of deleted webhooks.
pub(crate) async fn sync_tasks(detector: &Detector) -> Result<()> {
    let mut running = detector.deliveries.lock().await;
    let stored = detector.records.read(webhooks::of_all_farms).await?;

    // Nothing is awaited from here on, so a cancelled call cannot lose track of running tasks.
    let mut unmatched = std::mem::take(&mut *running);
    for StoredWebhook { webhook, .. } in stored {
        let farm_and_url = (webhook.farm, webhook.url);
        let stop = match unmatched.remove(&farm_and_url) {
            Some(stop) => stop,
            None => start_task(detector, farm_and_url.clone()),
        };
        running.insert(farm_and_url, stop);
    }
    unmatched.values().for_each(Shutdown::cancel);
    Ok(())
}

/// Starts a webhook's delivery task, and returns the token that stops it.
fn start_task(detector: &Detector, (farm, url): (FarmId, String)) -> Shutdown {
    let stop = Shutdown::new();
    let delivering = deliver_with_retries(detector.clone(), farm, url);
    detector
        .background
        .spawn(stop.clone().run_until_cancelled_owned(delivering));
    stop
}

async fn deliver_with_retries(detector: Detector, farm: FarmId, url: String) {
    let mut retry = Retry::up_to(MAX_RETRY_PAUSE);
    while let Err(error) = deliver_in_order(&detector, &farm, &url, &mut retry).await {
        tracing::warn!(%farm, %error, "a webhook failed; will try again");
        let cause = error.to_string();
        let _ = update_webhook(&detector, &farm, &url, move |webhook| {
            webhook.error = Some(cause)
        })
        .await;
        retry.pause().await;
    }
}

/// Delivers steps until one fails or the webhook is deleted.
async fn deliver_in_order(
    detector: &Detector,
    farm: &FarmId,
    url: &str,
    retry: &mut Retry,
) -> Result<()> {
    let read_webhook = || {
        let key = webhooks::key(farm, url);
        detector.records.read(move |records| records.get(&key))
    };
    let Some(initial) = read_webhook().await? else {
        return Ok(());
    };
    let client = http_client(url)?;
    let start_cursor = initial.webhook.cursor.position_in(detector.shard);
    let mut steps = subscription::follow_log(detector, vec![farm.clone()], start_cursor).boxed();

    while let Some((shard_cursor, alarm)) = steps.try_next().await? {
        let Some(stored) = read_webhook().await? else {
            break;
        };
        let cursor = stored
            .webhook
            .cursor
            .clone()
            .with_position(detector.shard, shard_cursor);
        if should_post(&alarm, &stored.webhook) {
            let posted = post(&client, &stored, &cursor, &alarm).await;
            let outcome = if posted.is_ok() { "taken" } else { "failed" };
            detector.counters.deliveries.add(outcome, 1);
            posted?;
            retry.reset();
        }

        update_webhook(detector, farm, url, move |webhook| {
            webhook.cursor = cursor;
            webhook.error = None;
        })
        .await?;
    }
    Ok(())
}

/// Whether a step is posted to a webhook. The webhook's cursor moves past the step either way.
fn should_post(alarm: &Alarm, webhook: &Webhook) -> bool {
    let is_snoozed = alarm
        .snoozed_until
        .is_some_and(|until| Timestamp::now() < until)
        && alarm.verdict.is_none()
        && !alarm.withdrawn;
    // A receiver that was told of an alarm at a higher severity must learn that it was lowered.
    let is_downgraded = alarm
        .history
        .last()
        .is_some_and(|change| change.step == AlarmStep::Downgraded);
    (alarm.severity >= webhook.min_severity || is_downgraded) && !is_snoozed
}

/// Changes a stored webhook, unless it has been deleted.
async fn update_webhook(
    detector: &Detector,
    farm: &FarmId,
    url: &str,
    change: impl FnOnce(&mut Webhook) + Send + 'static,
) -> Result<()> {
    let key = webhooks::key(farm, url);
    detector
        .records
        .write(move |records| {
            let Some(mut stored) = records.get(&key)? else {
                return Ok(());
            };
            change(&mut stored.webhook);
            stored.drop_expired_secret(Timestamp::now());
            records.put(key, &stored)
        })
        .await
}

/// Builds the HTTP client for a webhook. The system's certificates are loaded only for https,
/// because a small container may have none.
fn http_client(url: &str) -> Result<Client> {
    // An error only means that a provider is already installed.
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds quickly with a C compiler alone"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();

    let mut builder = Client::builder()
        .timeout(POST_TIMEOUT)
        .redirect(Policy::none())
        .user_agent(concat!("rotorwatch/", env!("CARGO_PKG_VERSION")));
    if !url.starts_with("https") {
        builder = builder.tls_certs_only([]);
    }
    builder.build().map_err(Error::unavailable_from)
}

/// Posts one signed step. Fails unless the receiver answers with a success status.
async fn post(
    client: &Client,
    stored: &StoredWebhook,
    cursor: &Cursor,
    alarm: &Alarm,
) -> Result<()> {
    let step = alarm.history.last().map(|change| change.step);
    let payload =
        serde_json::json!({ "format": 1, "cursor": cursor, "step": step, "alarm": alarm });
    let body = serde_json::to_vec(&payload).map_err(Error::internal_from)?;
    let sent_at = Timestamp::now();
    let signatures = stored.signatures(sent_at, &body)?;

    // A receiver may compare the whole `Rotorwatch-Signature` header with the signature from its
    // only secret. So that header holds one signature, and a refused delivery is posted again at
    // once with the former secret's signature.
    let mut refusals = Vec::new();
    for signature in &signatures {
        let request = client
            .post(&stored.webhook.url)
            .header("Content-Type", "application/json")
            .header("Rotorwatch-Timestamp", sent_at.unix())
            .header("Rotorwatch-Signature", signature)
            .header("Rotorwatch-Signatures", signatures.join(","));
        let response = request
            .body(body.clone())
            .send()
            .await
            .map_err(connection_error)?;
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

/// Converts a failed request into an error whose message is the root cause.
fn connection_error(error: reqwest::Error) -> Error {
    // The URL is removed because it may hold a token, and errors are logged.
    let error = error.without_url();
    let mut root_cause: &dyn std::error::Error = &error;
    while let Some(source) = root_cause.source() {
        root_cause = source;
    }
    Error::unavailable(root_cause).caused_by(error)
}
