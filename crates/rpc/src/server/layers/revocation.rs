//! Ends a stream whose token is revoked, expires, or is removed from the service tokens.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use futures::{
    FutureExt,
    future::{BoxFuture, Either},
};
use http_body::Frame;
use rotorwatch_domain::{Error, Result};
use tonic::{
    Status,
    body::Body,
    codegen::http::{HeaderMap, Response},
};
use tower::Service;

use super::Call;
use crate::Guard;

#[derive(Clone)]
pub(super) struct EndOnRevocation<S> {
    pub(super) inner: S,
    pub(super) guard: Guard,
}

impl<S> Service<Call> for EndOnRevocation<S>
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
            && let Some(revocation) = self.guard.revocation(&caller.credential)
        {
            return Either::Right(respond_until_revoked(revocation, self.inner.call(call)).boxed());
        }
        Either::Left(self.inner.call(call))
    }
}

/// Ends the call when `revocation` completes. An upload runs before the handler responds, and a
/// download runs afterwards, so `revocation` is polled first here and then by the response's body.
async fn respond_until_revoked(
    mut revocation: BoxFuture<'static, Error>,
    responding: impl Future<Output = Result<Response<Body>>>,
) -> Result<Response<Body>> {
    let response = tokio::select! {
        response = responding => response?,
        error = &mut revocation => return Err(error),
    };
    Ok(response.map(|body| {
        Body::new(RevocableBody {
            body,
            revocation: Some(revocation),
        })
    }))
}

/// A response's body that ends with an error status when the token is revoked.
struct RevocableBody {
    body: Body,
    /// `None` once the revocation has ended the stream.
    revocation: Option<BoxFuture<'static, Error>>,
}

impl http_body::Body for RevocableBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        if let Some(revocation) = &mut self.revocation
            && let Poll::Ready(error) = revocation.poll_unpin(context)
        {
            self.revocation = None;
            self.body = Body::empty();
            let mut trailers = HeaderMap::new();
            let written = crate::status(error).add_header(&mut trailers);
            return Poll::Ready(Some(written.map(|()| Frame::trailers(trailers))));
        }
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use http_body_util::BodyExt;
    use rotorwatch_domain::{Code, Secret};
    use tokio::time::timeout;
    use tower::{ServiceExt, service_fn};

    use super::{super::testing::*, *};
    use crate::{
        fingerprint,
        server::guard::Credential,
        testing::{FakeKeyring, SERVICE_TOKEN},
    };

    const MINUTE: Duration = Duration::from_secs(60);

    #[tokio::test(start_paused = true)]
    async fn a_revocation_ends_downloads_and_uploads() {
        let keyring = FakeKeyring::with_viewer("ann");
        let mutual_tls = false;
        let guard =
            Guard::with_service_token(&Secret::new(SERVICE_TOKEN), mutual_tls, keyring.clone())
                .unwrap();
        let inner = service_fn(|call: Call| async move {
            if call.method.name == "Ingest" {
                std::future::pending::<()>().await;
            }
            Ok(endless_response())
        });
        let service = EndOnRevocation { inner, guard };
        let send = |path| {
            let call = authenticated_call(path, Credential::Stored(fingerprint("ann")));
            service.clone().oneshot(call)
        };
        let mut download = send(WATCH_ALARMS).await.unwrap().into_body();
        let mut upload = send(INGEST).boxed();
        assert!(timeout(MINUTE, download.frame()).await.is_err());
        assert!(timeout(MINUTE, &mut upload).await.is_err());

        keyring.revoke();
        let received = timeout(MINUTE, download.collect()).await.unwrap().unwrap();
        let status = Status::from_header_map(received.trailers().unwrap()).unwrap();
        assert_eq!(status.code(), tonic::Code::Unauthenticated);
        assert_eq!(
            timeout(MINUTE, upload).await.unwrap().unwrap_err().code,
            Code::Unauthenticated
        );
    }
}
