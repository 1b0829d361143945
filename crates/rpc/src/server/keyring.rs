//! The lookup of stored tokens, and the cache in which other services keep the registry's answers.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    time::Duration,
};

use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use rotorwatch_domain::{Checksum, Error, Result, Token};
use tokio::time::Instant;
use tracing::Span;

use crate::{Registry, RequestId, Retry};

/// How long the registry's answer about a token is cached. A revocation can take effect this late,
/// or later while the registry cannot be reached.
pub(super) const CACHE_TTL: Duration = Duration::from_secs(2);
/// A registry that takes longer to answer counts as unavailable.
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

/// A source of stored tokens.
#[tonic::async_trait]
pub trait Keyring: Send + Sync {
    /// The token whose secret has this fingerprint, unless it is revoked. It may have expired,
    /// which the caller must check.
    async fn token(&self, fingerprint: &Checksum) -> Result<Option<Token>>;
}

/// Asks the registry for each lookup.
struct RemoteKeyring(Registry);

#[tonic::async_trait]
impl Keyring for RemoteKeyring {
    async fn token(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        self.0.check_token(fingerprint).await
    }
}

/// Caches the registry's answers.
///
/// Calls that find a token's entry stale all wait for one check. If that check fails, the
/// registry's last answer is used, and no call with that token waits again until a background task
/// has reached the registry. Unknown and revoked tokens are not cached.
pub(super) struct CachedKeyring(Arc<Cache>);

struct Cache {
    registry: Arc<dyn Keyring>,
    state: Mutex<State>,
}

/// A running lookup in the registry, which several calls can await.
type Check = Shared<BoxFuture<'static, Result<Option<Token>>>>;

#[derive(Default)]
struct State {
    entries: HashMap<Checksum, Entry>,
    running_checks: HashMap<Checksum, Check>,
}

struct Entry {
    token: Token,
    /// When the check that returned the token began.
    asked_at: Instant,
    /// Whether the latest check failed. The entry does not expire while this is set.
    registry_is_unavailable: bool,
}

impl CachedKeyring {
    pub(super) fn of_registry(registry: Registry) -> Self {
        Self::new(Arc::new(RemoteKeyring(registry)))
    }

    fn new(registry: Arc<dyn Keyring>) -> Self {
        Self(Arc::new(Cache {
            registry,
            state: Mutex::default(),
        }))
    }

    /// Starts a check as a task, so that it finishes and is cleaned up even if all its callers
    /// leave.
    fn start_check(&self, fingerprint: &Checksum) -> Check {
        let checking = self.0.clone().check(fingerprint.clone());
        let task = tokio::spawn(RequestId::current().scope_in_span(Span::current(), checking));
        async { task.await.map_err(Error::internal_from)? }
            .boxed()
            .shared()
    }
}

#[tonic::async_trait]
impl Keyring for CachedKeyring {
    async fn token(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        let check = {
            let mut state = self.0.state();
            if let Some(entry) = state.entries.get(fingerprint)
                && (entry.registry_is_unavailable || entry.asked_at.elapsed() < CACHE_TTL)
            {
                return Ok(Some(entry.token.clone()));
            }
            let running = state.running_checks.entry(fingerprint.clone());
            running
                .or_insert_with(|| self.start_check(fingerprint))
                .clone()
        };
        check.await
    }
}

impl Cache {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Asks the registry, and caches its answer.
    async fn refresh(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        let asked_at = Instant::now();
        let lookup = tokio::time::timeout(CHECK_TIMEOUT, self.registry.token(fingerprint));
        let answer = match lookup.await {
            Ok(result) => result?,
            Err(elapsed) => {
                return Err(Error::unavailable("the registry does not answer").caused_by(elapsed));
            }
        };

        let mut state = self.state();
        if let Some(token) = answer.clone() {
            let entry = Entry {
                token,
                asked_at,
                registry_is_unavailable: false,
            };
            state.entries.insert(fingerprint.clone(), entry);
        } else {
            state.entries.remove(fingerprint);
        }
        Ok(answer)
    }

    /// Refreshes a token's entry. If the registry cannot be reached, falls back on the cached entry
    /// and retries in the background.
    async fn check(self: Arc<Self>, fingerprint: Checksum) -> Result<Option<Token>> {
        let answer = self.refresh(&fingerprint).await;
        let mut state = self.state();
        state.running_checks.remove(&fingerprint);
        let Err(error) = answer else { return answer };

        let Some(entry) = state.entries.get_mut(&fingerprint) else {
            return Err(Error::unavailable_from(error).at("the token cannot be checked"));
        };
        tracing::warn!(
            %error,
            "a token cannot be checked; what the registry last said of it stands"
        );
        entry.registry_is_unavailable = true;
        tokio::spawn(refresh_until_answered(Arc::downgrade(&self), fingerprint));
        Ok(Some(entry.token.clone()))
    }
}

async fn refresh_until_answered(cache: Weak<Cache>, fingerprint: Checksum) {
    let mut retry = Retry::up_to(CACHE_TTL);
    loop {
        retry.pause().await;
        let Some(cache) = cache.upgrade() else { return };
        if cache.refresh(&fingerprint).await.is_ok() {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::future::join_all;
    use rotorwatch_domain::Code;
    use tokio::time::{sleep, timeout};

    use super::*;
    use crate::{fingerprint, testing::FakeKeyring};

    const HOUR: Duration = Duration::from_secs(3600);

    async fn accepts(cache: &CachedKeyring, secret: &str) -> bool {
        cache.token(&fingerprint(secret)).await.unwrap().is_some()
    }

    /// A registry that knows Ann's token, and a cache whose entry for it has gone stale.
    async fn stale_cache() -> (Arc<FakeKeyring>, CachedKeyring) {
        let registry = FakeKeyring::with_viewer("ann");
        let cache = CachedKeyring::new(registry.clone());
        assert!(accepts(&cache, "ann").await);
        assert!(accepts(&cache, "ann").await);
        assert_eq!(registry.lookups(), 1);
        sleep(CACHE_TTL).await;
        (registry, cache)
    }

    #[tokio::test(start_paused = true)]
    async fn concurrent_calls_with_a_revoked_token_share_one_check_and_are_all_refused() {
        let (registry, cache) = stale_cache().await;
        registry.revoke();
        registry.answer_after(Duration::from_millis(100));

        let accepted = join_all((0..10).map(|_| accepts(&cache, "ann"))).await;
        assert_eq!(accepted, [false; 10]);
        assert_eq!(registry.lookups(), 2);
    }

    #[tokio::test(start_paused = true)]
    async fn a_call_that_leaves_during_the_check_does_not_renew_a_revoked_token() {
        let (registry, cache) = stale_cache().await;
        registry.revoke();
        registry.answer_after(Duration::from_millis(100));

        let impatient_call = timeout(Duration::from_millis(10), accepts(&cache, "ann"));
        assert!(impatient_call.await.is_err());
        assert!(!accepts(&cache, "ann").await);
        assert!(cache.0.state().running_checks.is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn during_an_outage_the_last_answer_is_used_and_only_the_first_call_waits() {
        let (registry, cache) = stale_cache().await;
        registry.answer_after(HOUR);
        assert!(accepts(&cache, "ann").await);

        for _ in 0..5 {
            sleep(10 * CACHE_TTL).await;
            assert_eq!(accepts(&cache, "ann").now_or_never(), Some(true));
        }
        assert_eq!(
            cache.token(&fingerprint("bob")).await.unwrap_err().code,
            Code::Unavailable
        );

        // The background task must fetch the revocation by itself, so that the first call after the
        // outage does not get the old answer.
        registry.revoke();
        registry.answer_after(Duration::ZERO);
        sleep(CHECK_TIMEOUT + 2 * CACHE_TTL).await;
        assert!(!accepts(&cache, "ann").await);
    }

    #[tokio::test(start_paused = true)]
    async fn after_an_outage_the_cached_answer_expires_again() {
        let (registry, cache) = stale_cache().await;
        registry.answer_after(HOUR);
        assert!(accepts(&cache, "ann").await);
        registry.answer_after(Duration::ZERO);
        sleep(CHECK_TIMEOUT + 2 * CACHE_TTL).await;

        registry.revoke();
        sleep(CACHE_TTL).await;
        assert!(!accepts(&cache, "ann").await);
    }
}
