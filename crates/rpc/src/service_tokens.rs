//! The tokens that the services show to each other. Several can be in force, so that one can replace another without a gap.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use futures::{StreamExt, stream::BoxStream};
use rotorwatch_domain::{Checksum, Error, Result, Secret};
use tonic::metadata::AsciiMetadataValue;

use crate::{
    fingerprint,
    rotating::{Rotating, Source, read_text},
    secrets::bearer_header,
};

const SHORTEST_SERVICE_TOKEN: usize = 32;
/// A token's id is this many digits of its fingerprint: enough to tell tokens apart in a log.
const ID_DIGITS: usize = 8;

/// The service tokens that are in force. The first is shown to peers, and all are accepted.
#[derive(Clone)]
pub struct ServiceTokens(Rotating<TokenSet>);

struct TokenSet {
    /// The `authorization` header with the first token.
    header: AsciiMetadataValue,
    /// Never empty.
    fingerprints: Vec<Checksum>,
}

/// How the service tokens changed. It names each by its id, the first digits of its SHA-256, and holds no secret.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceTokenChange {
    pub added: Vec<String>,
    pub removed: Vec<String>,
    /// The token that is now shown to peers.
    pub shown: String,
}

impl ServiceTokens {
    /// One token that never changes.
    pub fn fixed(token: &Secret) -> Result<Self> {
        check(token)?;
        let tokens = TokenSet {
            header: bearer_header(token)?,
            fingerprints: vec![fingerprint(token.reveal())],
        };
        Ok(Self(Rotating::fixed(tokens)))
    }

    /// The tokens of a file that has one on each line, now and whenever it changes.
    pub fn follow_file(path: &Path) -> Result<Self> {
        Rotating::follow(TokenFile(path.to_owned())).map(Self)
    }

    /// Each change from now on, for the audit log. Changes that come while the reader is busy are given as one. The
    /// stream ends at once if the tokens are fixed.
    pub fn changes(&self) -> BoxStream<'static, ServiceTokenChange> {
        let mut receiver = self.0.subscribe();
        let former = receiver.borrow_and_update().clone();
        let changes =
            futures::stream::unfold((receiver, former), |(mut receiver, former)| async move {
                loop {
                    receiver.changed().await.ok()?;
                    let present = receiver.borrow_and_update().clone();
                    if let Some(change) = ServiceTokenChange::between(&former, &present) {
                        return Some((change, (receiver, present)));
                    }
                }
            });
        changes.boxed()
    }

    pub(crate) fn header(&self) -> AsciiMetadataValue {
        self.0.current().header.clone()
    }

    pub(crate) fn accepts(&self, fingerprint: &Checksum) -> bool {
        self.0.current().fingerprints.contains(fingerprint)
    }

    pub(crate) async fn until_removed(&self, fingerprint: &Checksum) {
        let mut receiver = self.0.subscribe();
        let is_fixed = receiver
            .wait_for(|tokens| !tokens.fingerprints.contains(fingerprint))
            .await
            .is_err();
        if is_fixed {
            std::future::pending().await
        }
    }
}

/// Refuses a service token that could be guessed, or that no header can carry.
pub(crate) fn check(token: &Secret) -> Result<()> {
    let text = token.reveal();
    if text.len() < SHORTEST_SERVICE_TOKEN || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::invalid(format!(
            "the service token needs at least {SHORTEST_SERVICE_TOKEN} printable ASCII characters; `rotorwatch tokens generate` makes one"
        )));
    }
    Ok(())
}

/// The token that a client shows, given a file of tokens: the first line that is not blank.
pub fn first_token_in(path: &Path) -> Result<Secret> {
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
                check(&token).map_err(|error| error.at_line(index + 1))?;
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
            .map(id)
            .collect()
    }
}

fn id(fingerprint: &Checksum) -> String {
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

    fn log_change(&self, former: &TokenSet, present: &TokenSet) {
        if let Some(change) = ServiceTokenChange::between(former, present) {
            tracing::info!(%change, "the service tokens have changed");
        }
    }
}

impl ServiceTokenChange {
    /// Absent if the same tokens are accepted, and the same one is shown.
    fn between(former: &TokenSet, present: &TokenSet) -> Option<Self> {
        let added = present.ids_missing_from(former);
        let removed = former.ids_missing_from(present);
        let shown = &present.fingerprints[0];
        let is_same = added.is_empty() && removed.is_empty() && *shown == former.fingerprints[0];
        (!is_same).then(|| Self {
            added,
            removed,
            shown: id(shown),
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
        let old = id(&fingerprint(SERVICE_TOKEN));
        let new = id(&fingerprint(NEXT_SERVICE_TOKEN));

        let added = change_to(format!("{SERVICE_TOKEN}\r\n{NEXT_SERVICE_TOKEN}\r\n")).await;
        assert_eq!(added, Some(format!("added {new}; {old} is shown to peers")));
        let swapped = change_to(format!("{NEXT_SERVICE_TOKEN}\n{SERVICE_TOKEN}")).await;
        assert_eq!(swapped, Some(format!("{new} is shown to peers")));
        assert_eq!(
            change_to(format!("\n{NEXT_SERVICE_TOKEN}\n\n{SERVICE_TOKEN}\n")).await,
            None
        );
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
        assert!(
            tokens
                .until_removed(&fingerprint(SERVICE_TOKEN))
                .now_or_never()
                .is_none()
        );
    }
}
