//! Converts the errors of the object store's client into the project's.

use rotorwatch_domain::Error;

/// Converts an error of the store's client. Every failure but a missing object is `Unavailable`.
pub(crate) fn storage_error(error: object_store::Error) -> Error {
    let converted = match &error {
        object_store::Error::NotFound { path, .. } => {
            Error::not_found(format!("{path} is not in object storage"))
        }
        other => Error::unavailable(format!("object storage failed: {}", with_root_cause(other))),
    };
    converted.caused_by(error)
}

/// Formats an error on one line, with its root cause. The HTTP client's message says only that a
/// request was not sent. The reason, such as an unknown certificate, is the last source.
fn with_root_cause(error: &object_store::Error) -> String {
    let sources = std::iter::successors(Some(error as &dyn std::error::Error), |error| {
        error.source()
    });
    let from_http = sources.skip_while(|source| !source.is::<object_store::client::HttpError>());
    // The error's text already includes the HTTP error and its direct source.
    let text = match from_http.skip(2).last() {
        Some(root_cause) => format!("{error}: {root_cause}"),
        None => error.to_string(),
    };
    text.replace('\n', " ")
}
