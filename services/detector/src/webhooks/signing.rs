//! A webhook's secrets, and the signatures that they make.

use hmac::{Hmac, KeyInit, Mac};
use rotorwatch_domain::{Error, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::Stored;

/// Long enough for whoever runs the receiver to give it the new secret on their next working shift.
const USUAL_OVERLAP: Span = Span::DAY;

/// The secret that the present one replaced.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FormerSecret {
    secret: String,
    /// When it stops signing, by the wall clock.
    until: Timestamp,
}

impl Stored {
    /// A secret that is replaced goes on signing for `overlap`. With the secret unchanged, a given `overlap` moves the
    /// end of the running one, and none leaves it, so that a call can be repeated.
    pub(super) fn set_secret(&mut self, secret: String, overlap: Option<Span>, now: Timestamp) {
        self.forget_expired_secret(now);
        if secret != self.secret {
            let replaced = std::mem::replace(&mut self.secret, secret);
            self.former_secret = Some(FormerSecret {
                secret: replaced,
                until: now + USUAL_OVERLAP,
            });
        }
        if let Some(former) = &mut self.former_secret
            && let Some(overlap) = overlap
        {
            former.until = now + overlap;
        }
        self.forget_expired_secret(now);
    }

    pub(super) fn forget_expired_secret(&mut self, now: Timestamp) {
        self.former_secret.take_if(|former| former.until <= now);
    }

    /// The signatures of a body that is sent at `now`: under the present secret, and then under a former one that still signs.
    pub(super) fn signatures(&self, now: Timestamp, body: &[u8]) -> Result<Vec<String>> {
        let mut signatures = vec![signature(&self.secret, now, body)?];
        if let Some(former) = &self.former_secret
            && now < former.until
        {
            signatures.push(signature(&former.secret, now, body)?);
        }
        Ok(signatures)
    }
}

/// `sha256=`, and in hexadecimal the HMAC-SHA256 of the time of sending, a full stop and the body.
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
    fn rotated(overlap: Option<Span>) -> Stored {
        let mut stored = Stored {
            webhook: webhook(),
            secret: "old".to_owned(),
            former_secret: None,
        };
        stored.set_secret("new".to_owned(), overlap, hour(0));
        stored
    }

    #[track_caller]
    fn assert_signed_by(stored: &Stored, now: Timestamp, secrets: &[&str]) {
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
