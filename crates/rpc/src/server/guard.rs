//! Finding out who calls, and what they may do.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{AccessRole, Checksum, Code, Error, Grant, Result, Secret, Timestamp, Token};
use tokio::time::Instant;
use tonic::{Request, Status, codegen::http::HeaderMap};

use crate::{ACTOR_HEADER, LONGEST_ACTOR, RELAYED_HEADER, Registry, TOKEN_HEADER, fingerprint};

/// The registry's word on a token is good for so long. It is how late a revocation can take hold.
pub(super) const TRUST: Duration = Duration::from_secs(2);
const SHORTEST_SERVICE_TOKEN: usize = 32;

/// Where tokens are looked up.
#[tonic::async_trait]
pub trait Keyring: Send + Sync {
    /// The token whose secret has this fingerprint, unless it is revoked.
    async fn token(&self, fingerprint: &Checksum) -> Result<Option<Token>>;
}

/// The registry's, from another process. While the registry is away, what it last said of a token stands.
struct Remote {
    registry: Registry,
    known: Mutex<HashMap<Checksum, (Token, Instant)>>,
}

impl Remote {
    fn known(&self) -> MutexGuard<'_, HashMap<Checksum, (Token, Instant)>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[tonic::async_trait]
impl Keyring for Remote {
    async fn token(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        if let Some((token, asked)) = self.known().get_mut(fingerprint) {
            if asked.elapsed() < TRUST {
                return Ok(Some(token.clone()));
            }
            // One call asks again, and the others do not wait for it.
            *asked = Instant::now();
        }
        let answer = tokio::time::timeout(TRUST, self.registry.check_token(fingerprint)).await;
        match answer.unwrap_or_else(|_| Err(Error::unavailable("the registry does not answer"))) {
            Ok(Some(token)) => drop(self.known().insert(fingerprint.clone(), (token, Instant::now()))),
            Ok(None) => drop(self.known().remove(fingerprint)),
            Err(_) if self.known().contains_key(fingerprint) => {}
            Err(error) => return Err(Error::unavailable(error).at("the token cannot be checked")),
        }
        Ok(self.known().get(fingerprint).map(|(token, _)| token.clone()))
    }
}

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
    /// Of a stored token.
    pub(super) fingerprint: Option<Checksum>,
}

impl Caller {
    /// The caller that the guard has let in, and its message.
    pub fn of<T>(request: Request<T>) -> Result<(Self, T), Status> {
        let (_, mut extensions, message) = request.into_parts();
        Ok((extensions.remove().ok_or_else(|| Status::internal("the call has passed no guard"))?, message))
    }
}

/// Stands before every service of one address.
#[derive(Clone, Default)]
pub struct Guard(Option<Arc<Lock>>);

struct Lock {
    service_token: Checksum,
    /// Whether the service token counts only with a client certificate.
    mutual: bool,
    keyring: Arc<dyn Keyring>,
}

fn unauthenticated(cause: &str) -> Error {
    Error::new(Code::Unauthenticated, cause)
}

impl Guard {
    /// Lets anyone do anything.
    pub fn open() -> Self {
        Self(None)
    }

    /// Refuses a service token that could be guessed, or that no header can carry.
    pub fn check_token(service_token: &Secret) -> Result<()> {
        let text = service_token.reveal();
        if text.len() < SHORTEST_SERVICE_TOKEN || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid(format!(
                "the service token needs at least {SHORTEST_SERVICE_TOKEN} printable ASCII characters; `rotorwatch tokens generate` makes one"
            )));
        }
        Ok(())
    }

    pub fn locked(service_token: &Secret, mutual: bool, keyring: Arc<dyn Keyring>) -> Result<Self> {
        Self::check_token(service_token)?;
        Ok(Self(Some(Arc::new(Lock { service_token: fingerprint(service_token.reveal()), mutual, keyring }))))
    }

    pub fn keyring_of(registry: Registry) -> Arc<dyn Keyring> {
        Arc::new(Remote { registry, known: Mutex::default() })
    }

    /// `certified` is whether the connection showed a good client certificate.
    pub(super) async fn identify(&self, headers: &HeaderMap, certified: bool) -> Result<Caller> {
        let relays = headers.get(RELAYED_HEADER).map_or(0, |marks| marks.len());
        let trusted = |usual: &str| {
            let given = headers.get(ACTOR_HEADER).map(|value| String::from_utf8_lossy(value.as_bytes()));
            Ok(Caller {
                grant: Grant { name: usual.parse()?, role: AccessRole::Service, farms: Vec::new() },
                name: given.as_deref().unwrap_or(usual).chars().take(LONGEST_ACTOR).collect(),
                is_authenticated: self.0.is_some(),
                relays,
                fingerprint: None,
            })
        };
        let Some(lock) = &self.0 else { return trusted("unnamed") };
        let given = headers.get(TOKEN_HEADER).and_then(|value| value.to_str().ok()?.split_once(' '));
        let (_, secret) =
            given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).ok_or_else(|| {
                unauthenticated(
                    "a token is needed; set ROTORWATCH_TOKEN, or the header `authorization: Bearer TOKEN`",
                )
            })?;
        match fingerprint(secret.trim()) {
            own if own != lock.service_token => {
                let grant = lock.grant(&own).await?;
                Ok(Caller {
                    name: grant.name.to_string(),
                    grant,
                    is_authenticated: true,
                    relays,
                    fingerprint: Some(own),
                })
            }
            _ if lock.mutual && !certified => Err(unauthenticated(
                "the service token counts only with a client certificate; pass --tls-cert and --tls-key",
            )),
            _ => trusted("service"),
        }
    }

    /// Completes once the token is revoked or has expired.
    pub(super) async fn lapse(self, fingerprint: Checksum) -> Error {
        loop {
            tokio::time::sleep(TRUST).await;
            if let Some(lock) = &self.0
                && let Err(error) = lock.grant(&fingerprint).await
                && error.code == Code::Unauthenticated
            {
                return error;
            }
        }
    }
}

impl Lock {
    async fn grant(&self, fingerprint: &Checksum) -> Result<Grant> {
        let token = self.keyring.token(fingerprint).await?.filter(|token| token.is_valid(Timestamp::now()));
        Ok(token.ok_or_else(|| unauthenticated("the token is unknown, revoked or expired"))?.grant)
    }
}
