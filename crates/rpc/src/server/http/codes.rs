//! The Connect protocol's table of error codes.

use tonic::{Code, codegen::http::StatusCode};

/// Each gRPC code with its name and its HTTP status.
pub(super) const CODES: [(Code, &str, u16); 16] = [
    (Code::Cancelled, "canceled", 499),
    (Code::Unknown, "unknown", 500),
    (Code::InvalidArgument, "invalid_argument", 400),
    (Code::DeadlineExceeded, "deadline_exceeded", 504),
    (Code::NotFound, "not_found", 404),
    (Code::AlreadyExists, "already_exists", 409),
    (Code::PermissionDenied, "permission_denied", 403),
    (Code::ResourceExhausted, "resource_exhausted", 429),
    (Code::FailedPrecondition, "failed_precondition", 400),
    (Code::Aborted, "aborted", 409),
    (Code::OutOfRange, "out_of_range", 400),
    (Code::Unimplemented, "unimplemented", 501),
    (Code::Internal, "internal", 500),
    (Code::Unavailable, "unavailable", 503),
    (Code::DataLoss, "data_loss", 500),
    (Code::Unauthenticated, "unauthenticated", 401),
];

pub(super) fn name(code: Code) -> &'static str {
    let entry = CODES.iter().find(|(grpc_code, ..)| *grpc_code == code);
    entry.map_or("unknown", |(_, name, _)| name)
}

pub(super) fn http_status(code: Code) -> StatusCode {
    let entry = CODES.iter().find(|(grpc_code, ..)| *grpc_code == code);
    let status = entry.and_then(|&(.., number)| StatusCode::from_u16(number).ok());
    status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
}
