//! Small matters of text that several crates share.

use std::borrow::Cow;

use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// Reads TOML. An error starts with its line, as in `line 3: …`.
pub fn read_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    let text = text.trim_start_matches('\u{feff}');
    toml::from_str(text).map_err(|error| {
        let line = error
            .span()
            .and_then(|span| text.get(..span.start))
            .map_or(0, |before| before.matches('\n').count());
        Error::invalid(error.message().replace('\n', " "))
            .at_line(line + 1)
            .caused_by(error)
    })
}

/// In lower case.
pub fn hexadecimal(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    digits
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

/// A count with its thousands set apart.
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

/// As `1 turbine` or `1,200 rows`.
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!(
        "{} {noun}{}",
        thousands(count),
        if count == 1 { "" } else { "s" }
    )
}

/// Text for a CSV file. A spreadsheet would run it as a formula if it began like one.
pub fn inert(text: &str) -> Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

/// As `WT01, WT02, WT03, WT04 and 2 more`.
pub fn first_few(names: &[impl ToString]) -> String {
    const MOST_NAMED: usize = 4;
    let named: Vec<String> = names
        .iter()
        .take(MOST_NAMED)
        .map(ToString::to_string)
        .collect();
    match names.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}
