//! Formatting and parsing of text that several crates share.

use std::borrow::Cow;

use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// Parses TOML, ignoring a byte order mark. An error starts with its line, as in `line 3: …`.
pub fn read_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    let text = text.trim_start_matches('\u{feff}');
    toml::from_str(text).map_err(|error| {
        let lines_before = error
            .span()
            .and_then(|span| text.get(..span.start))
            .map_or(0, |before| before.matches('\n').count());
        Error::invalid(error.message().replace('\n', " "))
            .at_line(lines_before + 1)
            .caused_by(error)
    })
}

/// Formats bytes as lower-case hexadecimal.
pub fn hexadecimal(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    digits
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

/// Formats a count with commas between the thousands, as `1,200`.
pub fn thousands(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}

/// Formats a count and its noun, as `1 turbine` or `1,200 rows`.
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    let plural_ending = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural_ending}", thousands(count))
}

/// Escapes a CSV cell that a spreadsheet would run as a formula, by putting an apostrophe before
/// it.
pub fn escape_formula(text: &str) -> Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

/// Replaces control characters with spaces. Text longer than `max_bytes` is truncated, and ends
/// with an ellipsis.
pub fn truncate_to_line(text: &str, max_bytes: usize) -> String {
    const ELLIPSIS: &str = "…";
    if text.len() <= max_bytes {
        return text.replace(char::is_control, " ");
    }
    let end = text.floor_char_boundary(max_bytes.saturating_sub(ELLIPSIS.len()));
    text[..end].replace(char::is_control, " ") + ELLIPSIS
}

/// Lists the first few names and counts the others, as `WT01, WT02, WT03, WT04 and 2 more`.
pub fn first_few(names: &[impl ToString]) -> String {
    const MAX_NAMED: usize = 4;
    let named: Vec<String> = names
        .iter()
        .take(MAX_NAMED)
        .map(ToString::to_string)
        .collect();
    match names.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}
