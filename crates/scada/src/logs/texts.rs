//! Counts how each distinct text of a log was interpreted, and looks texts up in the mapping file.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use rotorwatch_domain::{Doubt, Error, EventKind};
use serde::Deserialize;

use crate::{Mapping, meaning::toml_string, spelling::one_line};

/// A log with more distinct texts than this has readings in them, so their numbers are shown as
/// `#`.
const MAX_TEXTS_WITH_NUMBERS: usize = 200;

/// The meaning that was given to a log's text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub enum TextMeaning {
    /// The text is not understood. It makes no event, but it ends the state before it.
    Unknown,
    Event(EventKind),
    /// The turbine operates normally.
    Normal,
}

impl TextMeaning {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Event(kind) => kind.as_str(),
            Self::Normal => "normal",
        }
    }

    pub fn kind(self) -> Option<EventKind> {
        match self {
            Self::Event(kind) => Some(kind),
            Self::Unknown | Self::Normal => None,
        }
    }

    fn all() -> impl Iterator<Item = Self> {
        EventKind::ALL
            .iter()
            .copied()
            .map(Self::Event)
            .chain([Self::Normal, Self::Unknown])
    }

    /// The words that a mapping file may use, with commas between them.
    pub(crate) fn choices() -> String {
        Self::all().map(Self::as_str).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for TextMeaning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl TryFrom<String> for TextMeaning {
    type Error = Error;

    fn try_from(word: String) -> Result<Self, Error> {
        let meaning = Self::all().find(|taken_as| taken_as.as_str() == word);
        meaning.ok_or_else(|| Error::invalid(format!("{word:?} is none of {}", Self::choices())))
    }
}

/// One distinct text of the logs.
#[derive(Clone, Debug, PartialEq)]
pub struct TextSummary {
    /// The text, as a mapping file would name it.
    pub text: String,
    pub taken_as: TextMeaning,
    pub rows: u64,
}

/// How many rows have each text and meaning.
#[derive(Default)]
pub(crate) struct TextCounts(BTreeMap<(String, TextMeaning), u64>);

impl TextCounts {
    pub(super) fn add(&mut self, text: String, taken_as: TextMeaning, rows: u64) {
        *self.0.entry((text, taken_as)).or_default() += rows;
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for ((text, taken_as), rows) in other.0 {
            self.add(text, taken_as, rows);
        }
    }

    /// Merges the texts that differ only in their numbers, if there are many texts.
    pub(super) fn with_numbers_masked(self) -> Self {
        if self.0.len() <= MAX_TEXTS_WITH_NUMBERS {
            return self;
        }
        let mut masked = Self::default();
        for ((text, taken_as), rows) in self.0 {
            let is_bare_code = !text.contains(char::is_alphabetic);
            let text = if is_bare_code {
                text
            } else {
                without_numbers(&text)
            };
            masked.add(text, taken_as, rows);
        }
        masked
    }

    /// The texts by meaning, with the unknown ones first. Within each meaning, the most frequent
    /// come first.
    pub(crate) fn summaries(&self) -> Vec<TextSummary> {
        let mut summaries = Vec::new();
        for ((text, taken_as), &rows) in &self.0 {
            summaries.push(TextSummary {
                text: text.clone(),
                taken_as: *taken_as,
                rows,
            });
        }
        summaries.sort_by_key(|summary| (summary.taken_as, Reverse(summary.rows)));
        summaries
    }
}

/// The text with `#` for each number, decimals included.
fn without_numbers(text: &str) -> String {
    let mut pattern = String::new();
    for character in text.chars() {
        if !character.is_ascii_digit() {
            pattern.push(character);
        } else if pattern.ends_with("#.") || pattern.ends_with("#,") {
            pattern.pop();
        } else if !pattern.ends_with('#') {
            pattern.push('#');
        }
    }
    pattern
}

/// A remark on a log's text, with the mapping line that would make the text mean normal operation.
pub(super) fn doubt_about(text: &str, remark: String) -> Doubt {
    let mapping_line = format!("{} = \"normal\"", toml_string(text));
    Doubt {
        column: None,
        remark,
        section: Some("texts"),
        mapping_line,
    }
}

/// The `[texts]` of a mapping file.
pub(super) struct MappedTexts<'a> {
    /// Each text as the user wrote it, with its meaning, by the text's [`key`].
    by_key: BTreeMap<String, (&'a str, TextMeaning)>,
    /// The texts, as the user wrote them, that have matched a row.
    pub(super) used: BTreeSet<String>,
}

/// The key under which a text is looked up. It ignores case and spacing.
fn key(text: &str) -> String {
    one_line(text).to_lowercase()
}

impl<'a> MappedTexts<'a> {
    pub(super) fn new(mapping: Option<&'a Mapping>) -> Self {
        let texts = mapping.iter().flat_map(|mapping| &mapping.texts);
        let by_key = texts
            .map(|(text, &taken_as)| (key(text), (text.as_str(), taken_as)))
            .collect();
        Self {
            by_key,
            used: BTreeSet::new(),
        }
    }

    /// What the user says of a row's `whole` text or, failing that, of one of its `parts`. Numbers
    /// may be given as `#`.
    pub(super) fn meaning<'t>(
        &mut self,
        whole: &'t str,
        parts: impl IntoIterator<Item = &'t str>,
    ) -> Option<TextMeaning> {
        if self.by_key.is_empty() {
            return None;
        }
        let texts = [whole]
            .into_iter()
            .chain(parts.into_iter().filter(|part| !part.is_empty()));
        let mut keys = texts.flat_map(|text| [key(text), key(&without_numbers(text))]);
        let &(written, taken_as) = keys.find_map(|key| self.by_key.get(&key))?;
        self.used.insert(written.to_owned());
        Some(taken_as)
    }
}
