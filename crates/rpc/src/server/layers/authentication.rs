//! Finds out who calls, and refuses a caller whose role or farms do not reach the method.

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

/// The calls that it lets through have their [`Caller`] among their extensions.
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
        match self
            .guard
            .identify(call.request.headers(), has_client_certificate(&call))
        {
            Err(error) => refuse(error),
            Ok(Identity::Known(caller)) => match admit(call, caller) {
                Ok(call) => Either::Left(self.inner.call(call)),
                Err(error) => refuse(error),
            },
            Ok(Identity::Unchecked(token)) => {
                // The service that was polled is the one that is ready, so the future takes it and leaves a clone.
                let replacement = self.inner.clone();
                let mut inner = std::mem::replace(&mut self.inner, replacement);
                let answering = async move {
                    let caller = token.look_up().await?;
                    inner.call(admit(call, caller)?).await
                };
                Either::Right(answering.boxed())
            }
        }
    }
}

/// The handshake has verified any certificate that a connection has.
fn has_client_certificate(call: &Call) -> bool {
    let connection = call
        .request
        .extensions()
        .get::<TlsConnectInfo<TcpConnectInfo>>();
    connection.is_some_and(|connection| connection.peer_certs().is_some())
}

fn admit(mut call: Call, caller: Caller) -> Result<Call> {
    call.method.admit(&caller.grant)?;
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
    async fn name_of(guard: &Guard, call: Call) -> Result<String, Code> {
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
    async fn a_call_needs_a_known_token_whose_role_reaches_the_method() {
        let keyring = FakeKeyring::with_viewer("ann");
        let guard = Guard::locked(&Secret::new(SERVICE_TOKEN), false, keyring).unwrap();

        assert_eq!(
            name_of(&guard, call_with_token(PREDICT, "ann"))
                .await
                .unwrap(),
            "ann"
        );
        assert_eq!(
            name_of(&guard, call_with_token(INGEST, SERVICE_TOKEN))
                .await
                .unwrap(),
            "service"
        );
        assert_eq!(
            name_of(&guard, call_with_token(INGEST, "ann")).await,
            Err(Code::Forbidden)
        );
        assert_eq!(
            name_of(&guard, call_with_token(PREDICT, "bob")).await,
            Err(Code::Unauthenticated)
        );
        assert_eq!(
            name_of(&guard, call_of(PREDICT)).await,
            Err(Code::Unauthenticated)
        );
        assert_eq!(
            name_of(&Guard::open(), call_of(INGEST)).await.unwrap(),
            "unnamed"
        );
    }

    #[tokio::test]
    async fn under_mutual_tls_only_the_service_token_needs_a_certificate() {
        let keyring = FakeKeyring::with_viewer("ann");
        let guard = Guard::locked(&Secret::new(SERVICE_TOKEN), true, keyring).unwrap();

        assert_eq!(
            name_of(&guard, call_with_token(PREDICT, "ann"))
                .await
                .unwrap(),
            "ann"
        );
        assert_eq!(
            name_of(&guard, call_with_token(PREDICT, SERVICE_TOKEN)).await,
            Err(Code::Unauthenticated)
        );
    }
}
