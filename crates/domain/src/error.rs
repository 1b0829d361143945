use std::fmt::Display;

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
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub code: Code,
    pub message: String,
}

impl Error {
    pub fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: message.to_string() }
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

    /// Names the file, before the line if the message starts with one.
    #[must_use]
    pub fn in_file(self, path: &std::path::Path) -> Self {
        let mark = if self.message.starts_with("line ") { ',' } else { ':' };
        Self { code: self.code, message: format!("{}{mark} {}", path.display(), self.message) }
    }

    /// Says where it happened: a file and line, a turbine, a field.
    #[must_use]
    pub fn at(self, place: impl Display) -> Self {
        Self { code: self.code, message: format!("{place}: {}", self.message) }
    }
}
