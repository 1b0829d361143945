//! The programs that supply farms with rows, as the registry knows them.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, FarmId, Result, Span, Timestamp, counted};

/// A feed's name, which is unique within its farm. It is free text, so whatever shows it must escape it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct FeedName(String);

impl FeedName {
    const LONGEST_BYTES: usize = 100;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for FeedName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().is_empty()
            || text.len() > Self::LONGEST_BYTES
            || text.contains(char::is_control)
        {
            return Err(Error::invalid(format!(
                "a feed's name has 1 to {} bytes, and no control character",
                Self::LONGEST_BYTES
            )));
        }
        Ok(Self(text.to_owned()))
    }
}

impl TryFrom<String> for FeedName {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for FeedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A file or a message that a feed could not use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SetAside {
    /// The file's name, or the message's topic.
    pub item: String,
    pub reason: String,
    pub at: Timestamp,
}

/// What a feed says of itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FeedReport {
    /// Where it reads from, without any password.
    pub source: String,
    /// The feed needs attention if its next report takes longer than this.
    pub silent_after_seconds: u32,
    /// Why it cannot read its source or send its rows.
    pub problem: Option<String>,
    /// How many rows it has sent in all.
    pub rows: u64,
    pub last_row: Option<Timestamp>,
    pub files_set_aside: u64,
    /// In the last 24 hours.
    pub messages_set_aside: u64,
    /// The latest first.
    pub set_aside: Vec<SetAside>,
    /// What it assumed and guessed in reading, the latest first.
    pub notes: Vec<String>,
}

impl FeedReport {
    /// The most items in each of its lists.
    pub const MOST_LISTED: usize = 20;
    pub const LONGEST_SILENCE: Span = Span::days(31);
    const LONGEST_TEXT_BYTES: usize = 1000;

    /// The same report within the bounds on what is stored. It is cut rather than refused, since it may tell of a fault.
    #[must_use]
    pub fn bounded(mut self) -> Self {
        self.set_aside.truncate(Self::MOST_LISTED);
        self.notes.truncate(Self::MOST_LISTED);
        let mut texts = vec![&mut self.source];
        texts.extend(&mut self.problem);
        texts.extend(&mut self.notes);
        for entry in &mut self.set_aside {
            texts.extend([&mut entry.item, &mut entry.reason]);
        }
        for text in texts {
            *text = one_short_line(text, Self::LONGEST_TEXT_BYTES);
        }
        self.silent_after_seconds = match self.silent_after_seconds {
            0 => Span::ROW.as_seconds() as u32,
            seconds => seconds.min(Self::LONGEST_SILENCE.as_seconds() as u32),
        };
        self
    }

    /// Why a feed that made this report at `reported_at` needs attention, in words that follow its name.
    pub fn trouble(&self, reported_at: Timestamp, now: Timestamp) -> Option<String> {
        if now - reported_at > Span::seconds(self.silent_after_seconds.into()) {
            return Some(format!(
                "has not reported since {} UTC",
                reported_at.minute()
            ));
        }
        if let Some(problem) = &self.problem {
            return Some(format!("is held up: {problem}"));
        }
        let amount = match (self.files_set_aside, self.messages_set_aside) {
            (0, 0) => return None,
            (0, messages) => format!("{} in the last day", counted(messages, "message")),
            (files, _) => counted(files, "file"),
        };
        let example = self
            .set_aside
            .first()
            .map(|latest| format!(" ({}: {})", latest.item, latest.reason));
        Some(format!(
            "has set aside {amount}{}",
            example.unwrap_or_default()
        ))
    }
}

/// The text without control characters, and cut to at most `most_bytes` with an ellipsis.
pub fn one_short_line(text: &str, most_bytes: usize) -> String {
    const ELLIPSIS: &str = "…";
    if text.len() <= most_bytes {
        return text.replace(char::is_control, " ");
    }
    let end = text.floor_char_boundary(most_bytes.saturating_sub(ELLIPSIS.len()));
    text[..end].replace(char::is_control, " ") + ELLIPSIS
}

/// A feed, as it last reported.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Feed {
    pub farm: FarmId,
    pub name: FeedName,
    /// By the registry's wall clock.
    pub reported_at: Timestamp,
    /// Why it needs attention, in words that follow its name.
    pub trouble: Option<String>,
    #[serde(flatten)]
    pub report: FeedReport,
}

/// A feed that needs attention.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FailingFeed {
    pub name: FeedName,
    /// In words that follow its name.
    pub trouble: String,
}

impl fmt::Display for FailingFeed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "feed {} {}", self.name, self.trouble)
    }
}
