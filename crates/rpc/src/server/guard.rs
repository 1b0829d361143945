//! Authentication: identifies the caller of a request by its token.
//!
//! There are two kinds of token. Rotorwatch's services share the service tokens, which are held in
//! memory and permit everything. Every other caller has a stored token, which the registry keeps
//! and a [`Keyring`] looks up.

use std::sync::{Arc, LazyLock};

use futures::{FutureExt, future::BoxFuture};
use rotorwatch_domain::{
    AccessRole, Checksum, Code, Error, Grant, Result, Secret, Timestamp, TokenName,
};
use tonic::{Request, Status, codegen::http::HeaderMap};

use super::keyring::{CACHE_TTL, CachedKeyring, Keyring};
use crate::{
    ACTOR_HEADER, MAX_ACTOR_CHARS, RELAYED_HEADER, Registry, ServiceTokens, TOKEN_HEADER,
    fingerprint, service_tokens,
};

// The grant names of callers that have no stored token. They are parsed once, not for each call.
static UNNAMED: LazyLock<Result<TokenName>> = LazyLock::new(|| "unnamed".parse());
static SERVICE: LazyLock<Result<TokenName>> = LazyLock::new(|| "service".parse());

/// The authenticated caller of a request.
#[derive(Clone)]
pub struct Caller {
    pub grant: Grant,
    /// The caller's name for the audit log, which is its token's name. Services, and callers of a
    /// server without tokens, name themselves in a header.
    pub name: String,
    /// Whether the caller had to send a token.
    pub is_authenticated: bool,
    /// How many detectors have passed the call on.
    pub relays: usize,
    pub(super) credential: Credential,
}

/// The token that a caller sent, identified by its fingerprint.
#[derive(Clone)]
pub(super) enum Credential {
    /// The guard requires no token.
    None,
    /// One of the service tokens.
    Service(Checksum),
    /// One of the registry's tokens.
    Stored(Checksum),
}

impl Caller {
    /// Splits a request into its authenticated caller and its message.
    pub fn of<T>(request: Request<T>) -> Result<(Self, T), Status> {
        let (_, mut extensions, message) = request.into_parts();
        let caller = extensions
            .remove()
            .ok_or_else(|| Status::internal("the call has passed no guard"))?;
        Ok((caller, message))
    }

    /// A service, or a caller of a server that requires no token. It may do anything, and names
    /// itself for the audit log in the actor header.
    fn trusted(headers: &HeaderMap, credential: Credential) -> Result<Self> {
        let is_authenticated = !matches!(credential, Credential::None);
        let grant_name = if is_authenticated {
            SERVICE.clone()?
        } else {
            UNNAMED.clone()?
        };
        let name = match headers.get(ACTOR_HEADER) {
            Some(actor) => String::from_utf8_lossy(actor.as_bytes())
                .chars()
                .take(MAX_ACTOR_CHARS)
                .collect(),
            None => grant_name.to_string(),
        };
        let grant = Grant {
            name: grant_name,
            role: AccessRole::Service,
            // An empty list grants every farm.
            farms: Vec::new(),
        };
        Ok(Self {
            grant,
            name,
            is_authenticated,
            relays: count_relays(headers),
            credential,
        })
    }
}

/// What a call's headers alone establish about its caller.
pub(super) enum Identity {
    /// The caller is a service, or needs no token.
    Verified(Caller),
    /// The caller sent a token that must be looked up before the call may go on.
    Unchecked(UncheckedToken),
}

/// A token that is not a service token, and has yet to be looked up in the keyring.
pub(super) struct UncheckedToken {
    authenticator: Arc<Authenticator>,
    fingerprint: Checksum,
    relays: usize,
}

impl UncheckedToken {
    pub(super) async fn look_up(self) -> Result<Caller> {
        let grant = self.authenticator.valid_grant(&self.fingerprint).await?;
        Ok(Caller {
            name: grant.name.to_string(),
            grant,
            is_authenticated: true,
            relays: self.relays,
            credential: Credential::Stored(self.fingerprint),
        })
    }
}

/// Authenticates every call that arrives on one port. The default guard is [`open`](Self::open):
/// it requires no token.
#[derive(Clone, Default)]
pub struct Guard(Option<Arc<Authenticator>>);

struct Authenticator {
    service_tokens: ServiceTokens,
    /// Whether a service token is accepted only together with a client certificate.
    requires_mutual_tls: bool,
    keyring: Arc<dyn Keyring>,
}

impl Guard {
    /// A guard that requires no token, and lets anyone do anything.
    pub fn open() -> Self {
        Self(None)
    }

    /// Refuses a service token that could be guessed, or that no header can carry.
    pub fn check_token(service_token: &Secret) -> Result<()> {
        service_tokens::validate(service_token)
    }

    /// A guard that requires this one service token, or a token of the keyring.
    pub fn with_service_token(
        service_token: &Secret,
        requires_mutual_tls: bool,
        keyring: Arc<dyn Keyring>,
    ) -> Result<Self> {
        let service_tokens = ServiceTokens::fixed(service_token)?;
        Ok(Self::with_service_tokens(
            service_tokens,
            requires_mutual_tls,
            keyring,
        ))
    }

    /// A guard that requires one of the current service tokens, or a token of the keyring. With
    /// `requires_mutual_tls`, a service token also needs a client certificate.
    pub fn with_service_tokens(
        service_tokens: ServiceTokens,
        requires_mutual_tls: bool,
        keyring: Arc<dyn Keyring>,
    ) -> Self {
        Self(Some(Arc::new(Authenticator {
            service_tokens,
            requires_mutual_tls,
            keyring,
        })))
    }

    /// A keyring that asks a registry in another process, and caches its answers.
    pub fn keyring_of(registry: Registry) -> Arc<dyn Keyring> {
        Arc::new(CachedKeyring::of_registry(registry))
    }

    pub(super) fn requires_tokens(&self) -> bool {
        self.0.is_some()
    }

    /// Identifies the caller as far as that is possible without the keyring.
    /// `has_client_certificate` is whether the connection presented a valid certificate.
    pub(super) fn identify(
        &self,
        headers: &HeaderMap,
        has_client_certificate: bool,
    ) -> Result<Identity> {
        let Some(authenticator) = &self.0 else {
            return Caller::trusted(headers, Credential::None).map(Identity::Verified);
        };

        let fingerprint = fingerprint(bearer_token(headers)?);
        if !authenticator.service_tokens.accepts(&fingerprint) {
            let token = UncheckedToken {
                authenticator: authenticator.clone(),
                fingerprint,
                relays: count_relays(headers),
            };
            return Ok(Identity::Unchecked(token));
        }
        if authenticator.requires_mutual_tls && !has_client_certificate {
            return Err(unauthenticated(
                "the service token counts only with a client certificate; pass --tls-cert and \
                 --tls-key",
            ));
        }
        Caller::trusted(headers, Credential::Service(fingerprint)).map(Identity::Verified)
    }

    /// Returns a future that completes with an error once the token is no longer valid. `None` if
    /// the caller needed no token.
    pub(super) fn revocation(&self, credential: &Credential) -> Option<BoxFuture<'static, Error>> {
        let authenticator = self.0.clone()?;
        match credential.clone() {
            Credential::None => None,
            Credential::Service(fingerprint) => {
                Some(authenticator.wait_for_removal(fingerprint).boxed())
            }
            Credential::Stored(fingerprint) => {
                Some(authenticator.wait_for_revocation(fingerprint).boxed())
            }
        }
    }
}

impl Authenticator {
    /// The grant of a stored token. Fails if the token is unknown, revoked or expired, or if the
    /// lookup fails.
    async fn valid_grant(&self, fingerprint: &Checksum) -> Result<Grant> {
        match self.keyring.token(fingerprint).await? {
            Some(token) if token.is_valid(Timestamp::now()) => Ok(token.grant),
            _ => Err(unauthenticated("the token is unknown, revoked or expired")),
        }
    }

    /// Waits until a service token is removed, and returns the error that ends its streams.
    async fn wait_for_removal(self: Arc<Self>, fingerprint: Checksum) -> Error {
        self.service_tokens.until_removed(&fingerprint).await;
        // The calling service has its new token by now, so the error is a retryable one.
        Error::unavailable("the service token was removed; call again with a current one")
    }

    /// Polls the keyring until the token is revoked or expired. A failed lookup is ignored, so
    /// that an outage of the registry ends no stream.
    async fn wait_for_revocation(self: Arc<Self>, fingerprint: Checksum) -> Error {
        loop {
            tokio::time::sleep(CACHE_TTL).await;
            if let Err(error) = self.valid_grant(&fingerprint).await
                && error.code == Code::Unauthenticated
            {
                return error;
            }
        }
    }
}

fn unauthenticated(cause: &str) -> Error {
    Error::new(Code::Unauthenticated, cause)
}

fn bearer_token(headers: &HeaderMap) -> Result<&str> {
    let header = headers
        .get(TOKEN_HEADER)
        .and_then(|value| value.to_str().ok());
    match header.and_then(|header| header.split_once(' ')) {
        Some((scheme, secret)) if scheme.eq_ignore_ascii_case("bearer") => Ok(secret.trim()),
        _ => Err(unauthenticated(
            "a token is needed; set ROTORWATCH_TOKEN, or the header `authorization: Bearer TOKEN`",
        )),
    }
}

/// The header has one `+` for each detector that has passed the call on.
fn count_relays(headers: &HeaderMap) -> usize {
    headers.get(RELAYED_HEADER).map_or(0, |marks| marks.len())
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Span, Token};

    use super::*;
    use crate::testing::{SERVICE_TOKEN, viewer_token};

    /// A keyring that gives the same answer to every lookup.
    struct FixedAnswer(Result<Option<Token>>);

    #[tonic::async_trait]
    impl Keyring for FixedAnswer {
        async fn token(&self, _: &Checksum) -> Result<Option<Token>> {
            self.0.clone()
        }
    }

    fn guard_answered_with(answer: Result<Option<Token>>) -> Guard {
        let mutual_tls = false;
        let keyring = Arc::new(FixedAnswer(answer));
        Guard::with_service_token(&Secret::new(SERVICE_TOKEN), mutual_tls, keyring).unwrap()
    }

    fn header(name: &'static str, value: &str) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(name, value.parse().unwrap());
        headers
    }

    async fn authenticate(guard: &Guard, headers: &HeaderMap) -> Result<Caller> {
        let has_client_certificate = false;
        match guard.identify(headers, has_client_certificate)? {
            Identity::Verified(caller) => Ok(caller),
            Identity::Unchecked(token) => token.look_up().await,
        }
    }

    #[tokio::test]
    async fn an_expired_token_is_refused_although_the_keyring_returns_it() {
        let refusal = async |expires_at| {
            let guard = guard_answered_with(Ok(Some(Token {
                expires_at: Some(expires_at),
                ..viewer_token("ann")
            })));
            let caller = authenticate(&guard, &header(TOKEN_HEADER, "Bearer ann")).await;
            caller.err().map(|error| error.code)
        };
        let now = Timestamp::now();
        assert_eq!(refusal(now + Span::DAY).await, None);
        assert_eq!(refusal(now - Span::DAY).await, Some(Code::Unauthenticated));
    }

    #[tokio::test(start_paused = true)]
    async fn a_failed_lookup_does_not_count_as_a_revocation() {
        let guard = guard_answered_with(Err(Error::unavailable("the registry is down")));
        let credential = Credential::Stored(fingerprint("ann"));
        let revocation = guard.revocation(&credential).unwrap();
        assert!(
            tokio::time::timeout(10 * CACHE_TTL, revocation)
                .await
                .is_err()
        );
    }

    #[test]
    fn only_the_bearer_scheme_carries_a_token() {
        assert_eq!(
            bearer_token(&header(TOKEN_HEADER, "bearer ann")).unwrap(),
            "ann"
        );
        assert!(bearer_token(&header(TOKEN_HEADER, "Basic ann")).is_err());
    }

    #[tokio::test]
    async fn a_long_actor_name_is_truncated() {
        let headers = header(ACTOR_HEADER, &"a".repeat(MAX_ACTOR_CHARS + 1));
        let caller = authenticate(&Guard::open(), &headers).await.unwrap();
        assert_eq!(caller.name.len(), MAX_ACTOR_CHARS);
    }
}
