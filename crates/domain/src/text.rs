//! Small matters of text that several crates share.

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
        Error::invalid(error.message().replace('\n', " ")).at(format_args!("line {}", line + 1))
    })
}

/// In lower case.
pub fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
