use std::{error::Error as StdError, fmt::Display, sync::Arc};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can do about an error. Each maps to one gRPC status code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// The input is wrong; sending it again will not help.
    Invalid,
    NotFound,
    /// The call has no token, or one that is unknown, revoked or expired.
    Unauthenticated,
    /// Its token's role or farms do not reach that far.
    Forbidden,
    /// The input is sound, but things are not in a state to take it.
    Precondition,
    /// Someone else changed it first; read it again.
    Conflict,
    /// Something else is away; try again later.
    Unavailable,
    /// There is more work than there is room for; try again after a pause.
    Exhausted,
    /// The caller's deadline has passed.
    Late,
    /// Stored data is damaged.
    Corrupt,
    Cancelled,
    Internal,
}

/// A one-line cause, written for the person who will read it, and its [`Code`].
///
/// The message is complete by itself: it already quotes the error that [`source`](StdError::source) gives. Code decides
/// by the code or by the source's type, never by the message.
#[derive(Clone, Debug)]
pub struct Error {
    pub code: Code,
    pub message: String,
    pub source: Option<Arc<dyn StdError + Send + Sync>>,
    /// Whether the message begins with the number of a line.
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

/// Errors are equal when they tell the user the same.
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

    /// Keeps the error that led to this one. The message stays as it is.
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

    /// Refuses something that a later release stored. `what` is the sentence's subject.
    pub fn too_new(what: &str, format: impl Display, known: impl Display) -> Self {
        Self::precondition(format!(
            "{what} has format {format}, and this Rotorwatch reads up to {known}; upgrade it"
        ))
    }

    /// Whether the same call may succeed after a pause.
    pub fn is_passing(&self) -> bool {
        matches!(self.code, Code::Unavailable | Code::Exhausted)
    }

    /// Says on which line of a text it happened, counting from 1.
    #[must_use]
    pub fn at_line(self, line: impl Display) -> Self {
        Self {
            starts_with_line: true,
            ..self.at(format_args!("line {line}"))
        }
    }

    /// Names the file, before the line if [`at_line`](Self::at_line) has given one.
    #[must_use]
    pub fn in_file(self, path: &std::path::Path) -> Self {
        let mark = if self.starts_with_line { ',' } else { ':' };
        Self {
            message: format!("{}{mark} {}", path.display(), self.message),
            starts_with_line: false,
            ..self
        }
    }

    /// Says where it happened: a file and line, a turbine, a field.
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
