//! Errors to and from gRPC statuses.

use rotorwatch_domain::{Code, Error, Result};
use tonic::{Response, Status};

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
/// A status travels in a header, which peers limit to 8 kB after escaping.
const LONGEST_MESSAGE: usize = 600;

/// The status that tells a caller of an error. Faults of the server's own are logged as well.
pub fn status(error: Error) -> Status {
    match error.code {
        Code::Internal | Code::Corrupt => tracing::error!(%error, "call failed"),
        Code::Unauthenticated | Code::Forbidden => tracing::info!(%error, "call refused"),
        _ => tracing::debug!(%error, "call refused"),
    }
    Status::new(
        grpc_code(&error),
        error
            .message
            .chars()
            .take(LONGEST_MESSAGE)
            .collect::<String>(),
    )
}

fn grpc_code(error: &Error) -> tonic::Code {
    // A message that is too large keeps its code, also if a handler has read it from a stream or passed it on.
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

/// Runs a handler's body, which speaks in domain errors.
pub async fn answer<T>(body: impl Future<Output = Result<T>>) -> Answer<T> {
    body.await.map(Response::new).map_err(status)
}

fn root_cause<'a>(error: &'a (dyn std::error::Error + 'static)) -> &'a dyn std::error::Error {
    std::iter::successors(Some(error), |error| error.source())
        .last()
        .unwrap_or(error)
}

/// The error that a status from `peer` stands for.
pub(crate) fn error(status: &Status, peer: &str) -> Error {
    describe(status, peer).caused_by(status.clone())
}

fn describe(status: &Status, peer: &str) -> Error {
    // A status with a source was made on this side, from a failed connection.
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
        // That is tonic's word for a message that is too large.
        None if status.code() == tonic::Code::OutOfRange => Error::invalid(status.message()),
        None => Error::internal(format!(
            "{peer} answered {:?}: {}",
            status.code(),
            status.message()
        )),
    }
}
