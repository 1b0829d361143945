//! Identifies the caller, and refuses one that lacks the method's role, or that is limited to some
//! farms when the method needs all. The method's handler checks the farms that a request names.

use std::task::{Context, Poll};

use futures::{
    FutureExt,
    future::{BoxFuture, Either},
};
use rotorwatch_domain::{Error, Result};
use tonic::transport::server::{TcpConnectInfo, TlsConnectInfo};
use tower::Service;

use super::Call;
use crate::{Caller, Guard, server::guard::Identity};

/// Adds the [`Caller`] to the extensions of each call that it lets through.
#[derive(Clone)]
pub(super) struct Authenticate<S> {
    pub(super) inner: S,
    pub(super) guard: Guard,
}

impl<S> Service<Call> for Authenticate<S>
where
    S: Service<Call, Error = Error, Response: Send, Future: Send> + Clone + Send + 'static,
{
    type Response = S::Response;
    type Error = Error;
    type Future = Either<S::Future, BoxFuture<'static, Result<S::Response>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, call: Call) -> Self::Future {
        let refuse = |error| Either::Right(std::future::ready(Err(error)).boxed());
        let headers = call.request.headers();
        match self.guard.identify(headers, has_client_certificate(&call)) {
            Err(error) => refuse(error),
            Ok(Identity::Verified(caller)) => match authorize(call, caller) {
                Ok(call) => Either::Left(self.inner.call(call)),
                Err(error) => refuse(error),
            },
            Ok(Identity::Unchecked(token)) => {
                // Only the service that was polled is known to be ready, so the future takes that
                // one and leaves a clone behind.
                let replacement = self.inner.clone();
                let mut inner = std::mem::replace(&mut self.inner, replacement);
                let responding = async move {
                    let caller = token.look_up().await?;
                    inner.call(authorize(call, caller)?).await
                };
                Either::Right(responding.boxed())
            }
        }
    }
}

/// Whether the connection has a client certificate. The handshake has already verified it.
fn has_client_certificate(call: &Call) -> bool {
    let connection = call
        .request
        .extensions()
        .get::<TlsConnectInfo<TcpConnectInfo>>();
    connection.is_some_and(|connection| connection.peer_certs().is_some())
}

/// Checks that the caller may call the method, and attaches the caller to the request.
fn authorize(mut call: Call, caller: Caller) -> Result<Call> {
    call.method.authorize(&caller.grant)?;
    call.request.extensions_mut().insert(caller);
    Ok(call)
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Code, Secret};
    use tower::{ServiceExt, service_fn};

    use super::{super::testing::*, *};
    use crate::testing::{FakeKeyring, SERVICE_TOKEN};

    /// The caller's name as the handler sees it.
    async fn caller_name(guard: &Guard, call: Call) -> Result<String, Code> {
        let inner = service_fn(|call: Call| async move { Ok(call.caller().unwrap().name.clone()) });
        Authenticate {
            inner,
            guard: guard.clone(),
        }
        .oneshot(call)
        .await
        .map_err(|error| error.code)
    }

    #[tokio::test]
    async fn a_call_needs_a_known_token_with_the_role_for_the_method() {
        let keyring = FakeKeyring::with_viewer("ann");
        let mutual_tls = false;
        let guard =
            Guard::with_service_token(&Secret::new(SERVICE_TOKEN), mutual_tls, keyring).unwrap();

        assert_eq!(
            caller_name(&guard, call_with_token(PREDICT, "ann"))
                .await
                .unwrap(),
            "ann"
        );
        assert_eq!(
            caller_name(&guard, call_with_token(INGEST, SERVICE_TOKEN))
                .await
                .unwrap(),
            "service"
        );
        assert_eq!(
            caller_name(&guard, call_with_token(INGEST, "ann")).await,
            Err(Code::Forbidden)
        );
        assert_eq!(
            caller_name(&guard, call_with_token(PREDICT, "bob")).await,
            Err(Code::Unauthenticated)
        );
        assert_eq!(
            caller_name(&guard, call_to(PREDICT)).await,
            Err(Code::Unauthenticated)
        );
        assert_eq!(
            caller_name(&Guard::open(), call_to(INGEST)).await.unwrap(),
            "unnamed"
        );
    }

    #[tokio::test]
    async fn under_mutual_tls_only_the_service_token_needs_a_certificate() {
        let keyring = FakeKeyring::with_viewer("ann");
        let mutual_tls = true;
        let guard =
            Guard::with_service_token(&Secret::new(SERVICE_TOKEN), mutual_tls, keyring).unwrap();

        assert_eq!(
            caller_name(&guard, call_with_token(PREDICT, "ann"))
                .await
                .unwrap(),
            "ann"
        );
        assert_eq!(
            caller_name(&guard, call_with_token(PREDICT, SERVICE_TOKEN)).await,
            Err(Code::Unauthenticated)
        );
    }
}
