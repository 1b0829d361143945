//! The tokens with which the services authenticate to each other. Several can be valid at once, so
//! that one can replace another without downtime.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
};

use futures::{StreamExt, stream::BoxStream};
use rotorwatch_domain::{Checksum, Error, Result, Secret};
use tonic::metadata::AsciiMetadataValue;

use crate::{
    fingerprint,
    rotating::{Rotating, Source, read_text},
    secrets::bearer_header,
};

/// A shorter service token is refused, because it could be guessed.
const MIN_TOKEN_LENGTH: usize = 32;
/// A token's id is this many digits of its fingerprint: enough to tell tokens apart in a log.
const ID_DIGITS: usize = 8;

/// The current service tokens. The first is sent to peers, and all are accepted.
#[derive(Clone)]
pub struct ServiceTokens(Rotating<TokenSet>);

struct TokenSet {
    /// The `authorization` header with the first token.
    header: AsciiMetadataValue,
    /// The fingerprint of each token, in the order of the file. There is at least one.
    fingerprints: Vec<Checksum>,
}

/// A change of the service tokens. It holds no secret: each token is named by its id, which is the
/// first digits of its SHA-256.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceTokenChange {
    pub added: Vec<String>,
    pub removed: Vec<String>,
    /// The id of the token that is sent to peers after the change.
    pub shown: String,
}

impl ServiceTokens {
    /// One token that never changes.
    pub fn fixed(token: &Secret) -> Result<Self> {
        validate(token)?;
        let tokens = TokenSet {
            header: bearer_header(token)?,
            fingerprints: vec![fingerprint(token.reveal())],
        };
        Ok(Self(Rotating::fixed(tokens)))
    }

    /// Reads a file that has one token on each line, and reloads it whenever it changes.
    pub fn follow_file(path: &Path) -> Result<Self> {
        Rotating::follow(TokenFile(path.to_owned())).map(Self)
    }

    /// Streams each later change, for the audit log. Changes that happen while the reader is busy
    /// are merged into one. The stream ends at once if the tokens are fixed.
    pub fn changes(&self) -> BoxStream<'static, ServiceTokenChange> {
        let mut receiver = self.0.subscribe();
        let previous = receiver.borrow_and_update().clone();
        let changes = futures::stream::unfold(
            (receiver, previous),
            |(mut receiver, previous)| async move {
                loop {
                    receiver.changed().await.ok()?;
                    let current = receiver.borrow_and_update().clone();
                    if let Some(change) = ServiceTokenChange::between(&previous, &current) {
                        return Some((change, (receiver, current)));
                    }
                }
            },
        );
        changes.boxed()
    }

    /// The `authorization` header to send to peers.
    pub(crate) fn header(&self) -> AsciiMetadataValue {
        self.0.current().header.clone()
    }

    pub(crate) fn accepts(&self, fingerprint: &Checksum) -> bool {
        self.0.current().fingerprints.contains(fingerprint)
    }

    /// Waits until the token is no longer accepted. For a fixed token, that is for ever.
    pub(crate) async fn until_removed(&self, fingerprint: &Checksum) {
        let mut receiver = self.0.subscribe();
        let is_removed = |tokens: &Arc<TokenSet>| !tokens.fingerprints.contains(fingerprint);
        // The wait fails if there is no sender, which is the case for a fixed token.
        let is_fixed = receiver.wait_for(is_removed).await.is_err();
        if is_fixed {
            std::future::pending().await
        }
    }
}

/// Refuses a service token that could be guessed, or that no header can carry.
pub(crate) fn validate(token: &Secret) -> Result<()> {
    let text = token.reveal();
    if text.len() < MIN_TOKEN_LENGTH || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::invalid(format!(
            "the service token needs at least {MIN_TOKEN_LENGTH} printable ASCII characters; \
             `rotorwatch tokens generate` makes one"
        )));
    }
    Ok(())
}

/// Reads the token that a client should send from a file of tokens: the first line that is not
/// blank.
pub fn read_first_token(path: &Path) -> Result<Secret> {
    first_token(&read_text(path)?).map_err(|error| error.in_file(path))
}

fn first_token(text: &str) -> Result<Secret> {
    let line = text.lines().find(|line| !line.trim().is_empty());
    line.map(Secret::new)
        .ok_or_else(|| Error::invalid("it holds no token; write one on its first line"))
}

impl TokenSet {
    fn parse(text: &str) -> Result<Self> {
        let mut fingerprints = Vec::new();
        for (index, line) in text.lines().enumerate() {
            let token = Secret::new(line);
            if !token.reveal().is_empty() {
                validate(&token).map_err(|error| error.at_line(index + 1))?;
                fingerprints.push(fingerprint(token.reveal()));
            }
        }
        Ok(Self {
            header: bearer_header(&first_token(text)?)?,
            fingerprints,
        })
    }

    fn ids_missing_from(&self, other: &Self) -> Vec<String> {
        self.fingerprints
            .iter()
            .filter(|token| !other.fingerprints.contains(token))
            .map(token_id)
            .collect()
    }
}

fn token_id(fingerprint: &Checksum) -> String {
    fingerprint.to_string()[..ID_DIGITS].to_owned()
}

struct TokenFile(PathBuf);

impl Source for TokenFile {
    type Value = TokenSet;

    const SUBJECT: &str = "service tokens";

    fn paths(&self) -> Vec<PathBuf> {
        vec![self.0.clone()]
    }

    fn parse(&self, texts: &[String]) -> Result<TokenSet> {
        TokenSet::parse(&texts[0]).map_err(|error| error.in_file(&self.0))
    }

    fn log_change(&self, previous: &TokenSet, current: &TokenSet) {
        if let Some(change) = ServiceTokenChange::between(previous, current) {
            tracing::info!(%change, "the service tokens have changed");
        }
    }
}

impl ServiceTokenChange {
    /// `None` if both sets accept the same tokens and send the same one.
    fn between(previous: &TokenSet, current: &TokenSet) -> Option<Self> {
        let added = current.ids_missing_from(previous);
        let removed = previous.ids_missing_from(current);
        let shown = &current.fingerprints[0];
        let is_same = added.is_empty() && removed.is_empty() && *shown == previous.fingerprints[0];
        (!is_same).then(|| Self {
            added,
            removed,
            shown: token_id(shown),
        })
    }
}

impl fmt::Display for ServiceTokenChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.added.is_empty() {
            write!(f, "added {}; ", self.added.join(", "))?;
        }
        if !self.removed.is_empty() {
            write!(f, "removed {}; ", self.removed.join(", "))?;
        }
        write!(f, "{} is shown to peers", self.shown)
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;
    use crate::testing::{Log, NEXT_SERVICE_TOKEN, SERVICE_TOKEN, wait_for_polls};

    #[tokio::test(start_paused = true)]
    async fn each_step_of_a_rotation_is_logged_and_announced_without_a_secret() {
        let log = Log::capture();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, SERVICE_TOKEN).unwrap();
        let tokens = ServiceTokens::follow_file(file.path()).unwrap();
        let mut changes = tokens.changes();
        let mut change_to = async |text: String| {
            std::fs::write(&file, text).unwrap();
            wait_for_polls().await;
            changes
                .next()
                .now_or_never()
                .flatten()
                .map(|change| change.to_string())
        };
        let old = token_id(&fingerprint(SERVICE_TOKEN));
        let new = token_id(&fingerprint(NEXT_SERVICE_TOKEN));

        let added = change_to(format!("{SERVICE_TOKEN}\r\n{NEXT_SERVICE_TOKEN}\r\n")).await;
        assert_eq!(added, Some(format!("added {new}; {old} is shown to peers")));
        let swapped = change_to(format!("{NEXT_SERVICE_TOKEN}\n{SERVICE_TOKEN}")).await;
        assert_eq!(swapped, Some(format!("{new} is shown to peers")));
        let respaced = change_to(format!("\n{NEXT_SERVICE_TOKEN}\n\n{SERVICE_TOKEN}\n")).await;
        assert_eq!(respaced, None);
        let removed = change_to(NEXT_SERVICE_TOKEN.to_owned()).await;
        assert_eq!(
            removed,
            Some(format!("removed {old}; {new} is shown to peers"))
        );

        assert_eq!(log.lines_with("the service tokens have changed").len(), 3);
        assert!(log.lines_with("dummy-secret").is_empty());
    }

    #[tokio::test]
    async fn an_empty_file_or_a_weak_token_is_refused_by_its_place() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let refusal = || {
            ServiceTokens::follow_file(file.path())
                .err()
                .unwrap()
                .message
        };
        assert!(refusal().contains("holds no token"));

        std::fs::write(&file, format!("{SERVICE_TOKEN}\nhush\n")).unwrap();
        let message = refusal();
        assert!(
            message.contains(&format!("{}, line 2", file.path().display())),
            "{message}"
        );
        assert!(!message.contains("hush"));
    }

    #[test]
    fn a_fixed_token_is_never_removed() {
        let tokens = ServiceTokens::fixed(&Secret::new(SERVICE_TOKEN)).unwrap();
        let fingerprint = fingerprint(SERVICE_TOKEN);
        assert!(tokens.until_removed(&fingerprint).now_or_never().is_none());
    }

    #[test]
    fn a_fixed_token_must_be_long_enough_and_hold_no_space() {
        let is_accepted = |text: &str| ServiceTokens::fixed(&Secret::new(text)).is_ok();
        assert!(is_accepted(&"a".repeat(32)));
        assert!(!is_accepted(&"a".repeat(31)));
        assert!(!is_accepted(&format!("{SERVICE_TOKEN} comment")));
    }
}
