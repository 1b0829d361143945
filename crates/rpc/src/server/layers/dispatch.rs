//! The outermost layer, which finds the method that a request is for.

use std::{
    future::{Ready, ready},
    task::{Context, Poll},
};

use futures::{
    TryFutureExt,
    future::{Either, MapOk},
};
use http_body_util::Either as EitherBody;
use tonic::{
    Status,
    body::Body,
    codegen::http::{Request, Response},
};
use tower::Service;

use super::Call;
use crate::Method;

/// The path prefix of health probes. They need no token, because the response only says whether the
/// server is ready.
const HEALTH_PATH_PREFIX: &str = "/grpc.health.v1.Health/";

/// Sends listed methods to `inner` and health probes to `probes`, and refuses anything else.
#[derive(Clone)]
pub(super) struct Dispatch<S, P> {
    pub(super) inner: S,
    pub(super) probes: P,
}

/// `Left` is a response that came through the layers. `Right` is a probe's response or a refusal.
type EitherResponse<B> = Response<EitherBody<B, Body>>;
type EitherResponseFuture<F, FromBody, B> = MapOk<F, fn(Response<FromBody>) -> EitherResponse<B>>;

impl<S, P, B> Service<Request<Body>> for Dispatch<S, P>
where
    S: Service<Call, Response = Response<B>>,
    P: Service<Request<Body>, Response = Response<Body>, Error = S::Error>,
{
    type Response = EitherResponse<B>;
    type Error = S::Error;
    type Future = Either<
        EitherResponseFuture<S::Future, B, B>,
        Either<
            EitherResponseFuture<P::Future, Body, B>,
            Ready<Result<EitherResponse<B>, S::Error>>,
        >,
    >;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        std::task::ready!(self.probes.poll_ready(context))?;
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let path = request.uri().path();
        if let Some(method) = Method::at(path) {
            let responding = self.inner.call(Call { method, request });
            return Either::Left(responding.map_ok(layered_response));
        }
        if path.starts_with(HEALTH_PATH_PREFIX) {
            let responding = self.probes.call(request);
            return Either::Right(Either::Left(responding.map_ok(direct_response)));
        }
        let refusal = Status::unimplemented("there is no such method").into_http();
        Either::Right(Either::Right(ready(Ok(direct_response(refusal)))))
    }
}

fn layered_response<B>(response: Response<B>) -> EitherResponse<B> {
    response.map(EitherBody::Left)
}

fn direct_response<B>(response: Response<Body>) -> EitherResponse<B> {
    response.map(EitherBody::Right)
}

#[cfg(test)]
mod tests {
    use tower::{ServiceExt, service_fn};

    use super::{super::testing::*, *};

    #[tokio::test]
    async fn only_listed_methods_and_probes_are_served() {
        let respond = |text: &str| Ok::<_, ()>(Status::ok(text).into_http::<Body>());
        let dispatch = Dispatch {
            inner: service_fn(|call: Call| ready(respond(call.method.name))),
            probes: service_fn(|_| ready(respond("probe"))),
        };
        let cases = [
            (PREDICT, "Predict"),
            ("/grpc.health.v1.Health/Check", "probe"),
            (
                "/rotorwatch.v1.InferenceService/Unlisted",
                "there is no such method",
            ),
        ];
        for (path, expected) in cases {
            let request = Request::post(path).body(Body::empty()).unwrap();
            let response = dispatch.clone().oneshot(request).await.unwrap();
            let status = Status::from_header_map(response.headers()).unwrap();
            assert_eq!(status.message(), expected);
        }
    }
}
