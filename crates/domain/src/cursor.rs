use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// A place in the log of alarms' steps. Each detector shard has a log of its own, so this is a count for each, written
/// with full stops between them: `12`, or `12.0.7`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Cursor(Vec<u64>);

impl Cursor {
    pub fn of(&self, shard: u32) -> u64 {
        self.0.get(shard as usize).copied().unwrap_or(0)
    }

    #[must_use]
    pub fn with(mut self, shard: u32, count: u64) -> Self {
        self.0.resize(self.0.len().max(shard as usize + 1), 0);
        self.0[shard as usize] = count;
        while self.0.pop_if(|last| *last == 0).is_some() {}
        self
    }
}

impl FromStr for Cursor {
    type Err = Error;

    /// The empty text is the start.
    fn from_str(text: &str) -> Result<Self> {
        let counts = text
            .split_terminator('.')
            .take(1024)
            .map(str::parse)
            .collect::<Result<Vec<u64>, _>>();
        let cursor =
            Self(counts.map_err(|_| {
                Error::invalid("that is not a cursor; they look like 12 or 12.0.7")
            })?);
        let first = cursor.of(0);
        Ok(cursor.with(0, first))
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts: Vec<String> = (0..self.0.len().max(1))
            .map(|shard| self.of(shard as u32).to_string())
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
        assert_eq!(Cursor::default().with(1, 7).to_string(), "0.7");
        assert!("-1".parse::<Cursor>().is_err() && "1..2".parse::<Cursor>().is_err());
    }
}
