//! The stored webhooks, their secrets, and the signatures that the secrets make.

use hmac::{Hmac, KeyInit, Mac};
use rotorwatch_domain::{Error, FarmId, Result, Span, Timestamp, Webhook};
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

/// Keyed by farm and URL.
const WEBHOOKS: Table<StoredWebhook> = Table::new("webhook");
/// How long a replaced secret goes on signing by default. It is long enough for the receiver's
/// operator to install the new secret on their next shift.
const DEFAULT_OVERLAP: Span = Span::DAY;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredWebhook {
    pub(crate) webhook: Webhook,
    secret: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    former_secret: Option<FormerSecret>,
}

/// The secret that the current one replaced.
#[derive(Clone, Serialize, Deserialize)]
struct FormerSecret {
    secret: String,
    /// When the secret stops signing, by the wall clock.
    until: Timestamp,
}

impl StoredWebhook {
    pub(crate) fn new(webhook: Webhook, secret: String) -> Self {
        Self {
            webhook,
            secret,
            former_secret: None,
        }
    }

    pub(crate) fn key(&self) -> Key<Self> {
        key(&self.webhook.farm, &self.webhook.url)
    }

    /// Sets the secret. A replaced secret goes on signing for `overlap`, or for [`DEFAULT_OVERLAP`]
    /// if that is `None`.
    ///
    /// If the secret is unchanged, `Some(overlap)` moves the end of a running overlap and `None`
    /// leaves it alone, so that a call can be repeated.
    pub(crate) fn set_secret(&mut self, secret: String, overlap: Option<Span>, now: Timestamp) {
        self.drop_expired_secret(now);
        if secret != self.secret {
            let replaced = std::mem::replace(&mut self.secret, secret);
            self.former_secret = Some(FormerSecret {
                secret: replaced,
                until: now + DEFAULT_OVERLAP,
            });
        }
        if let Some(former) = &mut self.former_secret
            && let Some(overlap) = overlap
        {
            former.until = now + overlap;
        }
        self.drop_expired_secret(now);
    }

    pub(crate) fn drop_expired_secret(&mut self, now: Timestamp) {
        self.former_secret.take_if(|former| former.until <= now);
    }

    /// Signs a body that is sent at `now`: first with the current secret, and then with the former
    /// one if its overlap has not ended.
    pub(crate) fn signatures(&self, now: Timestamp, body: &[u8]) -> Result<Vec<String>> {
        let mut signatures = vec![signature(&self.secret, now, body)?];
        if let Some(former) = &self.former_secret
            && now < former.until
        {
            signatures.push(signature(&former.secret, now, body)?);
        }
        Ok(signatures)
    }
}

/// `sha256=` followed by the hexadecimal HMAC-SHA256 of `<Unix time of sending>.<body>`.
fn signature(secret: &str, sent: Timestamp, body: &[u8]) -> Result<String> {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).map_err(Error::internal_from)?;
    let digest = mac
        .chain_update(format!("{}.", sent.unix()))
        .chain_update(body)
        .finalize()
        .into_bytes();
    Ok(format!(
        "sha256={}",
        rotorwatch_domain::hexadecimal(&digest)
    ))
}

pub(crate) fn key(farm: &FarmId, url: &str) -> Key<StoredWebhook> {
    WEBHOOKS.key().name(farm).name(url)
}

pub(crate) fn of_all_farms(records: &Reader) -> Result<Vec<StoredWebhook>> {
    records.scan(&WEBHOOKS.key()).collect()
}

pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<StoredWebhook>> {
    records.scan(&WEBHOOKS.key().name(farm)).collect()
}

/// One page of the webhooks of `farm`, or of every farm if it is `None`. The secrets are left out.
pub(crate) fn list(
    records: &Reader,
    farm: Option<&FarmId>,
    page: &PageRequest,
) -> Result<Page<Webhook>> {
    records.page(&WEBHOOKS.key().name_or_any(farm), None, page, |stored| {
        Ok(Some(stored.webhook))
    })
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Cursor, Severity, Webhook};

    use super::*;

    fn hour(hours: i64) -> Timestamp {
        Timestamp::from_unix(1_700_000_000).unwrap() + Span::hours(hours)
    }

    fn webhook() -> Webhook {
        Webhook {
            farm: "north".parse().unwrap(),
            url: "https://hook.invalid/".to_owned(),
            min_severity: Severity::Warning,
            cursor: Cursor::default(),
            error: None,
        }
    }

    /// A webhook whose secret went from "old" to "new" at hour 0.
    fn rotated(overlap: Option<Span>) -> StoredWebhook {
        let mut stored = StoredWebhook::new(webhook(), "old".to_owned());
        stored.set_secret("new".to_owned(), overlap, hour(0));
        stored
    }

    #[track_caller]
    fn assert_signed_by(stored: &StoredWebhook, now: Timestamp, secrets: &[&str]) {
        let expected: Vec<_> = secrets
            .iter()
            .map(|secret| signature(secret, now, b"{}").unwrap())
            .collect();
        assert_eq!(stored.signatures(now, b"{}").unwrap(), expected);
    }

    #[test]
    fn the_signature_matches_python() {
        // hmac.new(b"0123456789abcdef", b"1700000000.{}", "sha256").hexdigest()
        assert_eq!(
            signature("0123456789abcdef", hour(0), b"{}").unwrap(),
            "sha256=e4f8e2ecae2295b2ddb2f0b5584c8275e226c0ebe9b3b819e70156bb67122e3e"
        );
    }

    #[test]
    fn a_replaced_secret_signs_for_a_day_even_if_the_call_is_repeated() {
        let mut stored = rotated(None);
        stored.set_secret("new".to_owned(), None, hour(12));
        assert_signed_by(&stored, hour(23), &["new", "old"]);
        assert_signed_by(&stored, hour(24), &["new"]);
    }

    #[test]
    fn an_overlap_of_zero_forgets_the_former_secret() {
        assert!(rotated(Some(Span::hours(0))).former_secret.is_none());

        let mut stored = rotated(Some(Span::hours(100)));
        assert_signed_by(&stored, hour(99), &["new", "old"]);
        stored.set_secret("new".to_owned(), Some(Span::hours(0)), hour(1));
        assert!(stored.former_secret.is_none());
    }

    #[test]
    fn a_secret_whose_overlap_has_ended_is_not_brought_back() {
        let mut stored = rotated(None);
        stored.set_secret("new".to_owned(), Some(Span::hours(100)), hour(25));
        assert_signed_by(&stored, hour(25), &["new"]);
    }

    #[test]
    fn a_record_without_a_former_secret_opens() {
        let record = serde_json::json!({ "webhook": webhook(), "secret": "old" });
        assert_signed_by(&serde_json::from_value(record).unwrap(), hour(0), &["old"]);
    }
}
