//! The parts of HTTP that both translations share.

use bytes::Bytes;
use http_body_util::Full;
use tonic::{
    Status,
    body::Body,
    codegen::http::{
        HeaderMap, HeaderValue, Response, StatusCode,
        header::{
            CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, WWW_AUTHENTICATE,
            X_CONTENT_TYPE_OPTIONS,
        },
    },
};

use super::gzip;
use crate::RequestId;

pub(super) const JSON: &str = "application/json";

/// The `content-type` without its parameters; empty if there is none.
pub(super) fn media_type(headers: &HeaderMap) -> &str {
    let content_type = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    content_type.split(';').next().unwrap_or_default().trim()
}

pub(super) fn streamed(
    status: StatusCode,
    content_type: &'static str,
    body: Body,
) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    // An answer may quote the caller's text, which no browser is to take for a page.
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if status == StatusCode::UNAUTHORIZED {
        headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

fn whole(status: StatusCode, content_type: &'static str, bytes: Bytes) -> Response<Body> {
    let length = bytes.len();
    let mut response = streamed(status, content_type, Body::new(Full::new(bytes)));
    response.headers_mut().insert(CONTENT_LENGTH, length.into());
    response
}

pub(super) fn json(status: StatusCode, value: &serde_json::Value) -> Response<Body> {
    whole(status, JSON, format!("{value}\n").into())
}

/// A good answer, compressed if the caller accepts that and it is worthwhile.
pub(super) async fn success(
    content_type: &'static str,
    bytes: Bytes,
    accepts_gzip: bool,
) -> Result<Response<Body>, Status> {
    if !accepts_gzip || bytes.len() < gzip::WORTHWHILE_BYTES {
        return Ok(whole(StatusCode::OK, content_type, bytes));
    }
    let mut response = whole(StatusCode::OK, content_type, gzip::compress(bytes).await?);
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
