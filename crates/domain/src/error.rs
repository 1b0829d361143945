//! The error type that all crates share.

use std::{error::Error as StdError, fmt::Display, sync::Arc};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of an error, which tells a caller what to do about it. Each maps to one gRPC status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// The input is wrong; sending it again will not help.
    Invalid,
    NotFound,
    /// The call has no token, or one that is unknown, revoked or expired.
    Unauthenticated,
    /// The token's role or farms do not permit the call.
    Forbidden,
    /// The input is valid, but the current state does not allow the call.
    Precondition,
    /// Someone else changed the record first; read it again.
    Conflict,
    /// A service or a store cannot be reached; retry later.
    Unavailable,
    /// The service is overloaded; retry after a pause.
    Exhausted,
    /// The caller's deadline has passed.
    Late,
    /// Stored data is damaged.
    Corrupt,
    Cancelled,
    Internal,
}

/// An error with a [`Code`] and a one-line message for the user.
///
/// The message is complete by itself: it already quotes the [`source`](StdError::source) error.
/// Programs must branch on the code or on the source's type, never on the message.
#[derive(Clone, Debug)]
pub struct Error {
    pub code: Code,
    pub message: String,
    pub source: Option<Arc<dyn StdError + Send + Sync>>,
    /// Whether the message begins with a line number, as set by [`at_line`](Self::at_line).
    pub starts_with_line: bool,
}

impl Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(self.source.as_deref()?)
    }
}

/// Errors are equal if their codes and messages are. The source is ignored.
impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.code == other.code && self.message == other.message
    }
}

impl Eq for Error {}

impl Error {
    pub fn new(code: Code, message: impl Display) -> Self {
        Self {
            code,
            message: message.to_string(),
            source: None,
            starts_with_line: false,
        }
    }

    /// Takes the message of another error, and keeps that error as its source.
    pub fn from_source(code: Code, source: impl StdError + Send + Sync + 'static) -> Self {
        Self::new(code, &source).caused_by(source)
    }

    pub fn invalid_from(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::from_source(Code::Invalid, source)
    }

    pub fn unavailable_from(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::from_source(Code::Unavailable, source)
    }

    pub fn corrupt_from(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::from_source(Code::Corrupt, source)
    }

    pub fn internal_from(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::from_source(Code::Internal, source)
    }

    /// Sets the error's source, without changing the message.
    #[must_use]
    pub fn caused_by(self, source: impl StdError + Send + Sync + 'static) -> Self {
        Self {
            source: Some(Arc::new(source)),
            ..self
        }
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(Code::Invalid, message)
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new(Code::NotFound, message)
    }

    pub fn forbidden(message: impl Display) -> Self {
        Self::new(Code::Forbidden, message)
    }

    pub fn precondition(message: impl Display) -> Self {
        Self::new(Code::Precondition, message)
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self::new(Code::Unavailable, message)
    }

    pub fn corrupt(message: impl Display) -> Self {
        Self::new(Code::Corrupt, message)
    }

    pub fn internal(message: impl Display) -> Self {
        Self::new(Code::Internal, message)
    }

    /// The error for data that a later release stored. `what` names the data, `format` is its
    /// format's version, and `max_format` is the latest that this release reads.
    pub fn unsupported_format(what: &str, format: impl Display, max_format: impl Display) -> Self {
        Self::precondition(format!(
            "{what} has format {format}, and this Rotorwatch reads up to {max_format}; upgrade it"
        ))
    }

    /// Whether the same call may succeed if it is retried after a pause.
    pub fn is_retryable(&self) -> bool {
        matches!(self.code, Code::Unavailable | Code::Exhausted)
    }

    /// Prefixes the message with a line number, counting from 1.
    #[must_use]
    pub fn at_line(self, line: impl Display) -> Self {
        Self {
            starts_with_line: true,
            ..self.at(format_args!("line {line}"))
        }
    }

    /// Prefixes the message with a file's path, as `a.csv: …`, or as `a.csv, line 3: …` after
    /// [`at_line`](Self::at_line).
    #[must_use]
    pub fn in_file(self, path: &std::path::Path) -> Self {
        let mark = if self.starts_with_line { ',' } else { ':' };
        Self {
            message: format!("{}{mark} {}", path.display(), self.message),
            starts_with_line: false,
            ..self
        }
    }

    /// Prefixes the message with where the error happened, such as a turbine or a field.
    #[must_use]
    pub fn at(self, place: impl Display) -> Self {
        Self {
            message: format!("{place}: {}", self.message),
            starts_with_line: false,
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{io, path::Path};

    use super::*;

    #[test]
    fn the_source_survives_each_place_that_is_added() {
        let denied = io::Error::new(io::ErrorKind::PermissionDenied, "denied");
        let error = Error::invalid_from(denied)
            .at_line(3)
            .in_file(Path::new("a.csv"))
            .at("farm north");
        assert_eq!(error.to_string(), "farm north: a.csv, line 3: denied");
        let source = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(source.kind(), io::ErrorKind::PermissionDenied);
    }

    #[test]
    fn a_message_that_only_reads_like_a_line_number_is_not_taken_for_one() {
        let error = Error::invalid("line voltage is unknown").in_file(Path::new("a.toml"));
        assert_eq!(error.to_string(), "a.toml: line voltage is unknown");
    }
}
