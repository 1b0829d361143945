//! Plain HTTP on the gRPC port: the Connect protocol, and the REST half of the Open Inference
//! Protocol.
//!
//! Each HTTP request is translated into the gRPC call that it stands for, and that call passes the
//! same layers as any other. The request's body is translated only as the handler reads it, so the
//! body of a caller who is refused is never parsed.

mod body_reader;
mod browsers;
mod codes;
mod connect;
mod conversion;
mod grpc;
mod gzip;
mod headers;
mod json;
mod open_inference;
mod openapi;
mod replies;

use std::task::{Context, Poll};

use bytes::Bytes;
use futures::{
    FutureExt, TryFutureExt,
    future::{BoxFuture, Either, MapOk},
};
use http_body_util::Either as EitherBody;
use rotorwatch_domain::Error;
use tonic::{
    Status,
    body::Body,
    codegen::http::{Method, Request, Response, StatusCode, Version},
};
use tower::{BoxError, Service, ServiceExt, util::BoxService};

pub(super) use self::browsers::BrowserPolicy;
use self::grpc::GrpcService;

const OPENAPI_PATH: &str = "/openapi.json";

/// Passes gRPC calls on to `inner`, and translates all other requests for it.
#[derive(Clone)]
pub(super) struct TranslateHttp<S> {
    pub(super) inner: S,
    pub(super) browsers: BrowserPolicy,
}

/// `Left` is the response to a native gRPC call, which is not boxed. `Right` is a translated one.
type EitherResponse<B> = Response<EitherBody<B, Body>>;

impl<S, B> Service<Request<Body>> for TranslateHttp<S>
where
    S: Service<Request<Body>, Response = Response<B>, Error = Error, Future: Send>
        + Clone
        + Send
        + 'static,
    B: http_body::Body<Data = Bytes, Error = BoxError> + Send + 'static,
{
    type Response = EitherResponse<B>;
    type Error = Error;
    type Future = Either<
        MapOk<S::Future, fn(Response<B>) -> EitherResponse<B>>,
        BoxFuture<'static, Result<EitherResponse<B>, Error>>,
    >;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let browsers = self.browsers;
        if is_grpc(&request) && browsers.check_origin(request.headers()).is_ok() {
            let responding = self.inner.call(grpc::decompress_request(request));
            return Either::Left(responding.map_ok(|response| response.map(EitherBody::Left)));
        }

        let with_boxed_bodies = self
            .inner
            .clone()
            .map_response(|response: Response<B>| response.map(Body::new));
        let service = GrpcService(BoxService::new(with_boxed_bodies));
        let responding = async move {
            let response = answer(request, service, browsers).await;
            Ok(response.map(EitherBody::Right))
        };
        Either::Right(responding.boxed())
    }
}

fn is_grpc(request: &Request<Body>) -> bool {
    let media_type = headers::media_type(request.headers());
    let is_grpc_type =
        media_type == "application/grpc" || media_type.starts_with("application/grpc+");
    is_grpc_type && request.version() == Version::HTTP_2
}

/// Answers an HTTP request in the protocol that its path belongs to.
async fn answer(
    request: Request<Body>,
    service: GrpcService,
    browsers: BrowserPolicy,
) -> Response<Body> {
    let path = request.uri().path();
    let is_open_inference = path == "/v2" || path.starts_with("/v2/");
    match browsers.check(&request) {
        Err(refusal) if is_open_inference => open_inference::error_reply(&refusal),
        Err(refusal) => connect::error_reply(&refusal),
        Ok(()) if is_open_inference => open_inference::answer(request, service).await,
        Ok(()) if path == OPENAPI_PATH && request.method() == Method::GET => {
            replies::json(StatusCode::OK, openapi::document())
        }
        Ok(()) => connect::answer(request, service).await,
    }
}

/// The error for a message that is larger than [`MAX_MESSAGE_BYTES`](crate::MAX_MESSAGE_BYTES).
fn too_large() -> Status {
    Status::out_of_range(format!(
        "a message may have at most {} MiB, uncompressed; send less at a time",
        crate::MAX_MESSAGE_BYTES >> 20
    ))
}
