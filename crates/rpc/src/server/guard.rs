//! Finding out who calls, and what they may do.

use std::sync::{Arc, LazyLock};

use futures::{FutureExt, future::BoxFuture};
use rotorwatch_domain::{
    AccessRole, Checksum, Code, Error, Grant, Result, Secret, Timestamp, TokenName,
};
use tonic::{Request, Status, codegen::http::HeaderMap};

use super::keyring::{CACHE_TTL, CachedKeyring, Keyring};
use crate::{
    ACTOR_HEADER, LONGEST_ACTOR, RELAYED_HEADER, Registry, ServiceTokens, TOKEN_HEADER,
    fingerprint, service_tokens,
};

// The names of callers that have no stored token. They are parsed once, and not for each call.
static UNNAMED: LazyLock<Result<TokenName>> = LazyLock::new(|| "unnamed".parse());
static SERVICE: LazyLock<Result<TokenName>> = LazyLock::new(|| "service".parse());

/// Who a call is from.
#[derive(Clone)]
pub struct Caller {
    pub grant: Grant,
    /// For the audit log: the token's name. Services, and callers where there are no tokens, name themselves.
    pub name: String,
    /// Whether it had to show a token.
    pub is_authenticated: bool,
    /// How many detectors have passed the call on.
    pub relays: usize,
    pub(super) credential: Credential,
}

/// The token that a caller showed, by its fingerprint.
#[derive(Clone)]
pub(super) enum Credential {
    /// The guard asks for no token.
    None,
    Service(Checksum),
    /// One of the registry's tokens.
    Stored(Checksum),
}

impl Caller {
    /// The caller that the guard has let in, and its message.
    pub fn of<T>(request: Request<T>) -> Result<(Self, T), Status> {
        let (_, mut extensions, message) = request.into_parts();
        Ok((
            extensions
                .remove()
                .ok_or_else(|| Status::internal("the call has passed no guard"))?,
            message,
        ))
    }

    /// A caller that may do anything, and is believed when it names itself.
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
                .take(LONGEST_ACTOR)
                .collect(),
            None => grant_name.to_string(),
        };
        let grant = Grant {
            name: grant_name,
            role: AccessRole::Service,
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

/// What a call's headers say of its caller.
pub(super) enum Identity {
    Known(Caller),
    Unchecked(UncheckedToken),
}

/// A token that is no service token, and has yet to be looked up.
pub(super) struct UncheckedToken {
    authenticator: Arc<Authenticator>,
    fingerprint: Checksum,
    relays: usize,
}

impl UncheckedToken {
    pub(super) async fn look_up(self) -> Result<Caller> {
        let grant = self.authenticator.grant(&self.fingerprint).await?;
        Ok(Caller {
            name: grant.name.to_string(),
            grant,
            is_authenticated: true,
            relays: self.relays,
            credential: Credential::Stored(self.fingerprint),
        })
    }
}

/// Stands before every service of one address.
#[derive(Clone, Default)]
pub struct Guard(Option<Arc<Authenticator>>);

struct Authenticator {
    service_tokens: ServiceTokens,
    /// Whether a service token counts only with a client certificate.
    mutual: bool,
    keyring: Arc<dyn Keyring>,
}

impl Guard {
    /// Lets anyone do anything.
    pub fn open() -> Self {
        Self(None)
    }

    /// Refuses a service token that could be guessed, or that no header can carry.
    pub fn check_token(service_token: &Secret) -> Result<()> {
        service_tokens::check(service_token)
    }

    /// Asks for this one service token, or for a token of the keyring.
    pub fn locked(service_token: &Secret, mutual: bool, keyring: Arc<dyn Keyring>) -> Result<Self> {
        Ok(Self::accepting(
            ServiceTokens::fixed(service_token)?,
            mutual,
            keyring,
        ))
    }

    /// Asks for any of the service tokens that are in force, or for a token of the keyring.
    pub fn accepting(
        service_tokens: ServiceTokens,
        mutual: bool,
        keyring: Arc<dyn Keyring>,
    ) -> Self {
        Self(Some(Arc::new(Authenticator {
            service_tokens,
            mutual,
            keyring,
        })))
    }

    /// The keyring of a registry in another process.
    pub fn keyring_of(registry: Registry) -> Arc<dyn Keyring> {
        Arc::new(CachedKeyring::of_registry(registry))
    }

    pub(super) fn asks_for_tokens(&self) -> bool {
        self.0.is_some()
    }

    /// `certified` is whether the connection showed a good client certificate.
    pub(super) fn identify(&self, headers: &HeaderMap, certified: bool) -> Result<Identity> {
        let Some(authenticator) = &self.0 else {
            return Caller::trusted(headers, Credential::None).map(Identity::Known);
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
        if authenticator.mutual && !certified {
            return Err(unauthenticated(
                "the service token counts only with a client certificate; pass --tls-cert and --tls-key",
            ));
        }
        Caller::trusted(headers, Credential::Service(fingerprint)).map(Identity::Known)
    }

    /// A future that completes once the token no longer counts. Absent if there is no token.
    pub(super) fn revocation(&self, credential: &Credential) -> Option<BoxFuture<'static, Error>> {
        let authenticator = self.0.clone()?;
        match credential.clone() {
            Credential::None => None,
            Credential::Service(fingerprint) => {
                Some(authenticator.service_token_removal(fingerprint).boxed())
            }
            Credential::Stored(fingerprint) => {
                Some(authenticator.stored_token_revocation(fingerprint).boxed())
            }
        }
    }
}

impl Authenticator {
    async fn grant(&self, fingerprint: &Checksum) -> Result<Grant> {
        let token = self
            .keyring
            .token(fingerprint)
            .await?
            .filter(|token| token.is_valid(Timestamp::now()));
        Ok(token
            .ok_or_else(|| unauthenticated("the token is unknown, revoked or expired"))?
            .grant)
    }

    async fn service_token_removal(self: Arc<Self>, fingerprint: Checksum) -> Error {
        self.service_tokens.until_removed(&fingerprint).await;
        // A service has its new token by now, so this is an error after which it calls again.
        Error::unavailable("the service token was removed; call again with a current one")
    }

    async fn stored_token_revocation(self: Arc<Self>, fingerprint: Checksum) -> Error {
        loop {
            tokio::time::sleep(CACHE_TTL).await;
            if let Err(error) = self.grant(&fingerprint).await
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

fn count_relays(headers: &HeaderMap) -> usize {
    headers.get(RELAYED_HEADER).map_or(0, |marks| marks.len())
}
