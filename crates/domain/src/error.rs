use std::fmt::Display;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can do about an error. Each maps to one gRPC status code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// The input is wrong; sending it again will not help.
    Invalid,
    NotFound,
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
