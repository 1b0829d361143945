//! Limits the number of streams that one stored token has open. Streams that use a service token
//! are not counted.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll},
};

use futures::{
    FutureExt, TryFutureExt,
    future::{BoxFuture, Either},
};
use rotorwatch_domain::{Checksum, Code, Error, Result};
use tonic::{body::Body, codegen::http::Response};
use tower::Service;

use super::{
    Call,
    observer::{ObservedFuture, Observer},
};
use crate::server::guard::Credential;

/// The most streams that one token may have open on one process.
const MAX_STREAMS_PER_TOKEN: usize = 256;

/// How many streams each token has open, by its fingerprint. A token that has none has no entry.
#[derive(Clone, Default)]
pub(super) struct OpenStreams(Arc<Mutex<HashMap<Checksum, usize>>>);

impl OpenStreams {
    fn counts(&self) -> MutexGuard<'_, HashMap<Checksum, usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn open(&self, fingerprint: &Checksum, token_name: &str) -> Result<StreamPermit> {
        let mut counts = self.counts();
        let count = counts.entry(fingerprint.clone()).or_default();
        if *count >= MAX_STREAMS_PER_TOKEN {
            let cause = format!(
                "the token of {token_name} has {MAX_STREAMS_PER_TOKEN} streams open, which is the \
                 limit"
            );
            return Err(Error::new(Code::Exhausted, cause));
        }
        *count += 1;
        Ok(StreamPermit {
            open_streams: self.clone(),
            fingerprint: fingerprint.clone(),
        })
    }
}

/// Counts as one open stream until it is dropped.
struct StreamPermit {
    open_streams: OpenStreams,
    fingerprint: Checksum,
}

impl Observer for StreamPermit {}

impl Drop for StreamPermit {
    fn drop(&mut self) {
        let mut counts = self.open_streams.counts();
        match counts.get_mut(&self.fingerprint) {
            Some(count) if *count > 1 => *count -= 1,
            _ => {
                counts.remove(&self.fingerprint);
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct LimitStreams<S> {
    pub(super) inner: S,
    pub(super) open_streams: OpenStreams,
}

impl<S> Service<Call> for LimitStreams<S>
where
    S: Service<Call, Response = Response<Body>, Error = Error, Future: Send + 'static>,
{
    type Response = Response<Body>;
    type Error = Error;
    type Future = Either<S::Future, BoxFuture<'static, Result<Response<Body>>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, call: Call) -> Self::Future {
        if call.method.streams
            && let Some(caller) = call.caller()
            && let Credential::Stored(fingerprint) = &caller.credential
        {
            let responding = match self.open_streams.open(fingerprint, &caller.name) {
                Ok(permit) => ObservedFuture::new(self.inner.call(call), permit)
                    .map_ok(|response| response.map(Body::new))
                    .boxed(),
                Err(error) => std::future::ready(Err(error)).boxed(),
            };
            return Either::Right(responding);
        }
        Either::Left(self.inner.call(call))
    }
}

#[cfg(test)]
mod tests {
    use tower::{ServiceExt, service_fn};

    use super::{super::testing::*, *};
    use crate::fingerprint;

    #[tokio::test]
    async fn a_token_has_a_limit_of_streams_and_is_forgotten_when_they_end() {
        let open_streams = OpenStreams::default();
        let inner = service_fn(|_| async { Ok(endless_response()) });
        let limited = LimitStreams {
            inner,
            open_streams: open_streams.clone(),
        };
        let send = async |path, credential| {
            limited
                .clone()
                .oneshot(authenticated_call(path, credential))
                .await
        };
        let stored = |secret| Credential::Stored(fingerprint(secret));

        let mut streams = Vec::new();
        for _ in 0..MAX_STREAMS_PER_TOKEN {
            streams.push(send(WATCH_ALARMS, stored("ann")).await.unwrap());
        }
        assert_eq!(
            send(WATCH_ALARMS, stored("ann")).await.unwrap_err().code,
            Code::Exhausted
        );
        send(PREDICT, stored("ann")).await.unwrap();
        send(WATCH_ALARMS, stored("bob")).await.unwrap();

        streams.pop();
        streams.push(send(WATCH_ALARMS, stored("ann")).await.unwrap());
        assert!(send(WATCH_ALARMS, stored("ann")).await.is_err());

        streams.clear();
        let _uncounted = send(WATCH_ALARMS, Credential::Service(fingerprint("service")))
            .await
            .unwrap();
        assert!(open_streams.counts().is_empty());
    }
}
