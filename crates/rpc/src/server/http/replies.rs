//! Builds the HTTP responses of both the Connect protocol and the Open Inference Protocol.

use bytes::Bytes;
use http_body_util::Full;
use tonic::{
    Status,
    body::Body,
    codegen::http::{
        HeaderValue, Response, StatusCode,
        header::{
            CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, WWW_AUTHENTICATE,
            X_CONTENT_TYPE_OPTIONS,
        },
    },
};

use super::gzip;
use crate::RequestId;

pub(super) const JSON: &str = "application/json";

pub(super) fn with_body(
    status: StatusCode,
    content_type: &'static str,
    body: Body,
) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    // A response may quote the caller's text, so a browser must not treat it as a web page.
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if status == StatusCode::UNAUTHORIZED {
        headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

fn with_bytes(status: StatusCode, content_type: &'static str, bytes: Bytes) -> Response<Body> {
    let length = bytes.len();
    let mut response = with_body(status, content_type, Body::new(Full::new(bytes)));
    response.headers_mut().insert(CONTENT_LENGTH, length.into());
    response
}

pub(super) fn json(status: StatusCode, value: &serde_json::Value) -> Response<Body> {
    with_bytes(status, JSON, format!("{value}\n").into())
}

/// A successful response. It is compressed if the caller accepts gzip and it is long enough.
pub(super) async fn success(
    content_type: &'static str,
    bytes: Bytes,
    accepts_gzip: bool,
) -> Result<Response<Body>, Status> {
    if !accepts_gzip || bytes.len() < gzip::MIN_BYTES_TO_COMPRESS {
        return Ok(with_bytes(StatusCode::OK, content_type, bytes));
    }
    let mut response = with_bytes(StatusCode::OK, content_type, gzip::compress(bytes).await?);
    response
        .headers_mut()
        .insert(CONTENT_ENCODING, HeaderValue::from_static(gzip::NAME));
    Ok(response)
}

pub(super) fn with_request_id(
    mut response: Response<Body>,
    id: Option<HeaderValue>,
) -> Response<Body> {
    if let Some(id) = id {
        response.headers_mut().insert(RequestId::HEADER, id);
    }
    response
}
