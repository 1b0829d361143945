//! Positions in the alarm log, from which a subscriber can resume.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Counts beyond this many are ignored when a cursor is parsed.
const MAX_SHARDS: usize = 1024;

/// A position in the log of alarm steps. Each detector shard has a separate log, so a cursor holds
/// one count for each shard. It is written with dots between the counts: `12`, or `12.0.7`.
///
/// Trailing zeros are dropped, so that each position has exactly one form.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Cursor(Vec<u64>);

impl Cursor {
    /// The count for one shard, or 0 if the cursor has none.
    pub fn position_in(&self, shard: u32) -> u64 {
        self.0.get(shard as usize).copied().unwrap_or(0)
    }

    /// This cursor with one shard's count replaced.
    #[must_use]
    pub fn with_position(mut self, shard: u32, count: u64) -> Self {
        self.0.resize(self.0.len().max(shard as usize + 1), 0);
        self.0[shard as usize] = count;
        self.without_trailing_zeros()
    }

    fn without_trailing_zeros(mut self) -> Self {
        while self.0.pop_if(|last| *last == 0).is_some() {}
        self
    }
}

impl FromStr for Cursor {
    type Err = Error;

    /// An empty string is the start of the log.
    fn from_str(text: &str) -> Result<Self> {
        let counts = text
            .split_terminator('.')
            .take(MAX_SHARDS)
            .map(str::parse)
            .collect::<Result<Vec<u64>, _>>()
            .map_err(|_| Error::invalid("that is not a cursor; they look like 12 or 12.0.7"))?;
        Ok(Self(counts).without_trailing_zeros())
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts: Vec<String> = (0..self.0.len().max(1))
            .map(|shard| self.position_in(shard as u32).to_string())
            .collect();
        f.pad(&counts.join("."))
    }
}

impl TryFrom<String> for Cursor {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Cursor> for String {
    fn from(cursor: Cursor) -> Self {
        cursor.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_has_one_spelling() {
        let read =
            ["", "0.0", "12.0", "12.0.7"].map(|text| text.parse::<Cursor>().unwrap().to_string());
        assert_eq!(read, ["0", "0", "12", "12.0.7"]);
        assert_eq!(Cursor::default().with_position(1, 7).to_string(), "0.7");
        assert!("-1".parse::<Cursor>().is_err() && "1..2".parse::<Cursor>().is_err());
    }
}
