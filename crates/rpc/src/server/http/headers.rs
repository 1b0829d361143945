//! Reads the request headers that both the Connect and the Open Inference translations need.

use std::str::FromStr;

use tonic::{
    Status,
    codegen::http::{HeaderMap, header::CONTENT_TYPE},
};

/// The `content-type` without its parameters, or an empty string if there is none.
pub(super) fn media_type(headers: &HeaderMap) -> &str {
    let content_type = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    content_type.split(';').next().unwrap_or_default().trim()
}

/// Parses a header that holds a whole number. `None` if the request has no such header.
pub(super) fn whole_number<T: FromStr>(
    headers: &HeaderMap,
    name: &str,
) -> Result<Option<T>, Status> {
    let Some(header) = headers.get(name) else {
        return Ok(None);
    };
    match header.to_str().ok().and_then(|digits| digits.parse().ok()) {
        Some(number) => Ok(Some(number)),
        None => Err(Status::invalid_argument(format!(
            "{name} must be a whole number"
        ))),
    }
}
