//! Conversions between domain errors and gRPC statuses.

use rotorwatch_domain::{Code, Error, Result};
use tonic::{Response, Status};

/// Each domain error code, with the gRPC code that stands for it.
const CODES: [(Code, tonic::Code); 12] = [
    (Code::Invalid, tonic::Code::InvalidArgument),
    (Code::NotFound, tonic::Code::NotFound),
    (Code::Unauthenticated, tonic::Code::Unauthenticated),
    (Code::Forbidden, tonic::Code::PermissionDenied),
    (Code::Precondition, tonic::Code::FailedPrecondition),
    (Code::Conflict, tonic::Code::Aborted),
    (Code::Unavailable, tonic::Code::Unavailable),
    (Code::Exhausted, tonic::Code::ResourceExhausted),
    (Code::Late, tonic::Code::DeadlineExceeded),
    (Code::Corrupt, tonic::Code::DataLoss),
    (Code::Cancelled, tonic::Code::Cancelled),
    (Code::Internal, tonic::Code::Internal),
];
/// A longer message is truncated. A status travels in a header, which peers limit to 8 kB after
/// escaping.
const MAX_MESSAGE_CHARS: usize = 600;

/// Converts an error to the status for the caller, and logs it. Only the server's faults are logged
/// as errors.
pub fn status(error: Error) -> Status {
    match error.code {
        Code::Internal | Code::Corrupt => tracing::error!(%error, "call failed"),
        Code::Unauthenticated | Code::Forbidden => tracing::info!(%error, "call refused"),
        _ => tracing::debug!(%error, "call refused"),
    }
    let message: String = error.message.chars().take(MAX_MESSAGE_CHARS).collect();
    Status::new(grpc_code(&error), message)
}

fn grpc_code(error: &Error) -> tonic::Code {
    // A message that is too large keeps the code `OutOfRange`, even if a handler has read it from a
    // stream or passed it on.
    let cause = error
        .source
        .as_deref()
        .and_then(|source| source.downcast_ref::<Status>());
    if error.code == Code::Invalid
        && cause.is_some_and(|cause| cause.code() == tonic::Code::OutOfRange)
    {
        return tonic::Code::OutOfRange;
    }
    let entry = CODES.iter().find(|(code, _)| *code == error.code);
    entry.map_or(tonic::Code::Internal, |&(_, code)| code)
}

/// What a handler returns.
pub type Answer<T> = Result<Response<T>, Status>;

/// Runs a handler's body, and converts its domain error to a status.
pub async fn answer<T>(body: impl Future<Output = Result<T>>) -> Answer<T> {
    body.await.map(Response::new).map_err(status)
}

fn root_cause<'a>(error: &'a (dyn std::error::Error + 'static)) -> &'a dyn std::error::Error {
    std::iter::successors(Some(error), |error| error.source())
        .last()
        .unwrap_or(error)
}

/// Converts a status from `peer` to a domain error, which keeps the status as its source.
pub(crate) fn to_error(status: &Status, peer: &str) -> Error {
    describe(status, peer).caused_by(status.clone())
}

fn describe(status: &Status, peer: &str) -> Error {
    // Only a status that this client made from a failed connection has a source.
    if let Some(source) = std::error::Error::source(status) {
        let root = root_cause(source);
        return Error::unavailable(format!(
            "cannot reach {peer}: {root}; is `rotorwatch serve` running there?"
        ));
    }
    match CODES.iter().find(|(_, code)| *code == status.code()) {
        Some(&(code, _)) => Error::new(code, status.message()),
        None if status.code() == tonic::Code::Unimplemented => {
            Error::unavailable(format!("{peer} is not served at that address"))
        }
        // tonic uses `OutOfRange` for a message that is too large.
        None if status.code() == tonic::Code::OutOfRange => Error::invalid(status.message()),
        None => Error::internal(format!(
            "{peer} answered {:?}: {}",
            status.code(),
            status.message()
        )),
    }
}
