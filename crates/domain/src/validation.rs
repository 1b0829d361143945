//! Checks on users' input that several types share, so that their errors read alike.

use std::{fmt::Display, ops::RangeInclusive};

use crate::{Error, Result};

/// Rejects a value outside `range`, or NaN. The error calls the value `what`.
pub(crate) fn check_range<T: PartialOrd + Display>(
    what: impl Display,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if !range.contains(&value) {
        let (min, max) = range.into_inner();
        return Err(Error::invalid(format!(
            "{what} is {value}, outside {min} to {max}"
        )));
    }
    Ok(())
}

/// Rejects text that is too long or has a control character. The error calls the text `what`.
pub(crate) fn check_line(text: &str, what: &str, max_bytes: usize) -> Result<()> {
    if text.len() > max_bytes || text.chars().any(char::is_control) {
        return Err(Error::invalid(format!(
            "{what} must be one line of at most {max_bytes} bytes"
        )));
    }
    Ok(())
}
