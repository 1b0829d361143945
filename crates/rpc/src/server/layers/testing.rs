//! Calls and responses for the layers' tests.

use bytes::Bytes;
use http_body::Frame;
use http_body_util::StreamBody;
use tonic::{
    Code, Status,
    body::Body,
    codegen::http::{HeaderMap, Request, Response},
};

use super::Call;
use crate::{Caller, Method, TOKEN_HEADER, server::guard::Credential, testing::viewer_token};

pub(super) const PREDICT: &str = "/rotorwatch.v1.InferenceService/Predict";
pub(super) const INGEST: &str = "/rotorwatch.v1.DetectorService/Ingest";
pub(super) const WATCH_ALARMS: &str = "/rotorwatch.v1.DetectorService/WatchAlarms";

pub(super) fn call_to(path: &str) -> Call {
    Call {
        method: Method::at(path).unwrap(),
        request: Request::post(path).body(Body::empty()).unwrap(),
    }
}

pub(super) fn call_with_token(path: &str, secret: &str) -> Call {
    let mut call = call_to(path);
    call.request
        .headers_mut()
        .insert(TOKEN_HEADER, format!("Bearer {secret}").parse().unwrap());
    call
}

/// A call from the viewer "ann", as it is after authentication.
pub(super) fn authenticated_call(path: &str, credential: Credential) -> Call {
    let grant = viewer_token("ann").grant;
    let caller = Caller {
        name: grant.name.to_string(),
        grant,
        is_authenticated: true,
        relays: 0,
        credential,
    };
    let mut call = call_to(path);
    call.request.extensions_mut().insert(caller);
    call
}

/// A response whose status is in its trailers.
pub(super) fn response_ending_with(code: Code) -> Response<Body> {
    let mut trailers = HeaderMap::new();
    Status::new(code, "").add_header(&mut trailers).unwrap();
    let frames = futures::stream::iter([Ok::<Frame<Bytes>, Status>(Frame::trailers(trailers))]);
    Response::new(Body::new(StreamBody::new(frames)))
}

/// A response stream that stays open and sends nothing.
pub(super) fn endless_response() -> Response<Body> {
    let frames = futures::stream::pending::<Result<Frame<Bytes>, Status>>();
    Response::new(Body::new(StreamBody::new(frames)))
}
