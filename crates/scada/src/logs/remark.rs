//! Searches a log's texts for the words of `vocabulary/logs.toml`.

use std::sync::LazyLock;

use serde::Deserialize;

use super::TextMeaning;
use crate::spelling::{is_han, spellings, without_accents};

pub(super) static LOG_WORDS: LazyLock<LogWords> = LazyLock::new(|| {
    toml::from_str(include_str!("../../vocabulary/logs.toml"))
        .expect("the built-in words of logs are valid")
});

/// The contents of `vocabulary/logs.toml`, which explains each list.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LogWords {
    pub(super) all_clear: Phrases,
    pub(super) states: Vec<StateRule>,
    pub(super) switches: SwitchWords,
    pub(super) names: NameWords,
    pub(super) logbook: LogbookWords,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StateRule {
    pub(super) taken_as: TextMeaning,
    pub(super) words: Phrases,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SwitchWords {
    pub(super) on: Phrases,
    pub(super) off: Phrases,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NameWords {
    pub(super) logbooks: Phrases,
    pub(super) alarms: Phrases,
    pub(super) faults: Phrases,
    pub(super) stops: Phrases,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LogbookWords {
    pub(super) work_done: Phrases,
    pub(super) work: Phrases,
    pub(super) finished: Phrases,
    pub(super) new: Phrases,
    pub(super) fitted: Phrases,
    pub(super) future: Phrases,
    pub(super) not_done: Phrases,
    pub(super) open_status: Phrases,
    pub(super) planned: Phrases,
    pub(super) upkeep: Phrases,
    pub(super) equipment: Phrases,
    pub(super) fault: Phrases,
    pub(super) damage: Phrases,
    pub(super) negation: Phrases,
    pub(super) all_well: Phrases,
    pub(super) not_well: Phrases,
    pub(super) inspection: Phrases,
    pub(super) routine: Phrases,
}

/// Texts to look for in a [`Remark`]. Each has a space at any end that must be a word's boundary.
#[derive(Deserialize)]
#[serde(from = "Vec<String>")]
pub(super) struct Phrases(Vec<String>);

impl From<Vec<String>> for Phrases {
    fn from(entries: Vec<String>) -> Self {
        let needs_no_boundary = |character: char| character == '*' || is_han(character);
        let mut phrases = Vec::new();
        for spelling in entries.iter().flat_map(|entry| spellings(entry)) {
            let before = if spelling.starts_with(needs_no_boundary) {
                ""
            } else {
                " "
            };
            let after = if spelling.ends_with(needs_no_boundary) {
                ""
            } else {
                " "
            };
            phrases.push(format!("{before}{}{after}", spelling.trim_matches('*')));
        }
        phrases.dedup();
        Self(phrases)
    }
}

/// A text in lower case, with no accents or punctuation, and with a space on both sides of each
/// word.
pub(super) struct Remark(String);

impl Remark {
    pub(super) fn new(text: &str) -> Self {
        let mut spaced = String::from(" ");
        let mut previous = ' ';
        for character in without_accents(text).chars() {
            let starts_a_word = character.is_uppercase() && previous.is_lowercase();
            if (starts_a_word || !character.is_alphanumeric()) && !spaced.ends_with(' ') {
                spaced.push(' ');
            }
            if character.is_alphanumeric() {
                spaced.extend(character.to_lowercase());
            }
            previous = character;
        }
        if !spaced.ends_with(' ') {
            spaced.push(' ');
        }
        Self(spaced)
    }

    pub(super) fn has(&self, phrases: &Phrases) -> bool {
        phrases.0.iter().any(|phrase| self.0.contains(phrase))
    }

    pub(super) fn has_word(&self, word: &str) -> bool {
        self.0.split(' ').any(|other| other == word)
    }

    /// The text before the earliest of the phrases. `None` if it has none of them.
    pub(super) fn before(&self, phrases: &Phrases) -> Option<Self> {
        let first = phrases
            .0
            .iter()
            .filter_map(|phrase| self.0.find(phrase))
            .min()?;
        Some(Self::new(&self.0[..first]))
    }

    /// Splits the text at "and", in any of the languages.
    pub(super) fn split_at_and(&self) -> Vec<Self> {
        let words: Vec<&str> = self.0.split_whitespace().collect();
        let parts = words.split(|word| ["and", "und", "y", "e", "et"].contains(word));
        parts.map(|part| Self::new(&part.join(" "))).collect()
    }

    pub(super) fn last_words(&self, count: usize) -> Self {
        let words: Vec<&str> = self.0.split_whitespace().collect();
        Self::new(&words[words.len().saturating_sub(count)..].join(" "))
    }

    pub(super) fn word_count(&self) -> usize {
        self.0.split_whitespace().count()
    }
}
