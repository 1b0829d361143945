//! Feeds, the programs that supply farms with rows, and the health reports that they send to the
//! registry.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

pub use crate::text::truncate_to_line;
use crate::{Error, FarmId, Result, Span, Timestamp, counted};

/// A feed's name, which is unique within its farm. It is free text, so whatever shows it must
/// escape it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct FeedName(String);

impl FeedName {
    const MAX_BYTES: usize = 100;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for FeedName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().is_empty() || text.len() > Self::MAX_BYTES || text.contains(char::is_control)
        {
            return Err(Error::invalid(format!(
                "a feed's name has 1 to {} bytes, and no control character",
                Self::MAX_BYTES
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

/// The report that a feed sends about its health.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FeedReport {
    /// Where the feed reads from, without any password.
    pub source: String,
    /// The feed needs attention if its next report takes longer than this.
    pub silent_after_seconds: u32,
    /// Why the feed cannot read its source or send its rows, if it cannot.
    pub problem: Option<String>,
    /// The total number of rows that the feed has sent.
    pub rows: u64,
    pub last_row: Option<Timestamp>,
    pub files_set_aside: u64,
    /// The number of messages set aside in the last 24 hours.
    pub messages_set_aside: u64,
    /// The files and messages that were set aside, latest first.
    pub set_aside: Vec<SetAside>,
    /// What the feed assumed or guessed while reading, latest first.
    pub notes: Vec<String>,
}

impl FeedReport {
    /// The limit on the lengths of `set_aside` and `notes`.
    pub const MAX_LISTED: usize = 20;
    /// The limit on `silent_after_seconds`.
    const MAX_SILENCE: Span = Span::days(31);
    const MAX_TEXT_BYTES: usize = 1000;

    /// Truncates the report to the limits on what is stored. An oversized report is not rejected,
    /// because it may tell of a fault.
    #[must_use]
    pub fn truncated(mut self) -> Self {
        self.set_aside.truncate(Self::MAX_LISTED);
        self.notes.truncate(Self::MAX_LISTED);

        let mut texts = vec![&mut self.source];
        texts.extend(&mut self.problem);
        texts.extend(&mut self.notes);
        for entry in &mut self.set_aside {
            texts.extend([&mut entry.item, &mut entry.reason]);
        }
        for text in texts {
            *text = truncate_to_line(text, Self::MAX_TEXT_BYTES);
        }

        self.silent_after_seconds = match self.silent_after_seconds {
            0 => Span::ROW.as_seconds() as u32,
            seconds => seconds.min(Self::MAX_SILENCE.as_seconds() as u32),
        };
        self
    }

    /// Why a feed that sent this report at `reported_at` needs attention, if it does. The phrase is
    /// written to follow the feed's name.
    pub fn trouble(&self, reported_at: Timestamp, now: Timestamp) -> Option<String> {
        if now - reported_at > Span::seconds(self.silent_after_seconds.into()) {
            return Some(format!(
                "has not reported since {} UTC",
                reported_at.format_minute()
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
        let example = match self.set_aside.first() {
            Some(latest) => format!(" ({}: {})", latest.item, latest.reason),
            None => String::new(),
        };
        Some(format!("has set aside {amount}{example}"))
    }
}

/// A feed and its latest report.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Feed {
    pub farm: FarmId,
    pub name: FeedName,
    /// When the report arrived, by the registry's wall clock.
    pub reported_at: Timestamp,
    /// Why the feed needs attention, if it does, as a phrase to follow its name.
    pub trouble: Option<String>,
    #[serde(flatten)]
    pub report: FeedReport,
}

/// A feed that needs attention.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FailingFeed {
    pub name: FeedName,
    /// Why the feed needs attention, as a phrase to follow its name.
    pub trouble: String,
}

impl fmt::Display for FailingFeed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "feed {} {}", self.name, self.trouble)
    }
}
