//! Takes turbines' names from file names, and matches names that different files spell differently.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::TurbineId;

use crate::notes::Notes;

/// Words of a file's name that say what it holds rather than which turbine it is about.
const GENERIC_WORDS: [&str; 17] = [
    "turbine", "turbines", "data", "scada", "signals", "export", "status", "log", "logs", "events",
    "alarms", "raw", "10min", "failures", "logbook", "copy", "final",
];
/// A number after one of these words counts files, not turbines.
const COUNTING_WORDS: [&str; 9] = [
    "part", "file", "chunk", "batch", "sheet", "q", "h", "v", "week",
];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// In a name such as `WTG 3`, these prefixes say only that it is a turbine.
const GENERIC_PREFIXES: [&str; 7] = ["", "t", "wt", "wtg", "wec", "wea", "turbine"];

/// The turbine's name in a file's stem: `Kelmarsh_1` in `Turbine_Data_Kelmarsh_1_2018`. It is
/// `turbine` if the stem has none.
pub(crate) fn in_file_name(stem: &str) -> String {
    /// A date is up to three words: a year, a month and a day.
    const DATE_WORDS: u32 = 3;
    let is_separator = |c: char| matches!(c, '_' | '-' | ' ' | '.' | '(' | ')');
    let words: Vec<&str> = stem
        .split_inclusive(is_separator)
        .filter(|word| !word.starts_with(is_separator))
        .collect();
    let bare_word = |index: usize| {
        words
            .get(index)
            .map(|word| word.trim_end_matches(is_separator).to_lowercase())
            .unwrap_or_default()
    };
    let is_digits = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());

    let mut name = String::new();
    let mut index = 0;
    // After a year, up to two short numbers are its month and day.
    let mut date_words_left = 0_u32;
    while index < words.len() {
        let word = bare_word(index);
        let letters = word.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_date = is_digits(&word)
            && matches!(word.len(), 4 | 6 | 8)
            && matches!(&word[..2], "19" | "20");
        let is_month = MONTHS
            .iter()
            .any(|month| word == *month || word == month[..3]);
        let is_numbered_turbine =
            word == "turbine" && is_digits(&bare_word(index + 1)) && bare_word(index + 1).len() < 4;
        let is_generic = GENERIC_WORDS.contains(&word.as_str()) && !is_numbered_turbine;
        date_words_left = if is_date {
            DATE_WORDS
        } else {
            date_words_left.saturating_sub(1)
        };
        let is_month_or_day_number = date_words_left > 0 && is_digits(&word) && word.len() <= 2;

        if COUNTING_WORDS.contains(&letters) {
            // Skip the number too if it is a separate word, as in `part 2`.
            index += usize::from(letters == word && is_digits(&bare_word(index + 1)));
        } else if !(is_date || is_month || is_month_or_day_number || is_generic) {
            name.push_str(words[index]);
            if word.contains(|c: char| c.is_ascii_digit()) {
                break;
            }
        }
        index += 1;
    }

    let name = name.trim_end_matches(is_separator);
    if name.is_empty() { "turbine" } else { name }.to_owned()
}

/// A name in lower case, without punctuation and leading zeros. It is the same for `WTG-01` and
/// `wtg 1`.
pub(crate) fn key(name: &str) -> String {
    let mut key = String::new();
    let mut in_number = false;
    for character in name.chars().flat_map(char::to_lowercase) {
        if character.is_alphanumeric() && (character != '0' || in_number) {
            key.push(character);
        }
        in_number = character.is_ascii_digit() && (in_number || character != '0');
    }
    key
}

/// A name's letters, with `#` for each number: the same for `WTG-01` and `wtg 12`.
pub(crate) fn pattern(name: &str) -> String {
    let mut pattern = String::new();
    for character in name.chars().flat_map(char::to_lowercase) {
        if character.is_alphabetic() {
            pattern.push(character);
        } else if character.is_numeric() && !pattern.ends_with('#') {
            pattern.push('#');
        }
    }
    pattern
}

/// A name that ends in a number.
struct NumberedName {
    /// The [`key`] of the text before the number.
    prefix: String,
    number: u64,
}

impl NumberedName {
    fn parse(name: &str) -> Option<Self> {
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        Some(Self {
            prefix: key(stem),
            number: name[stem.len()..].parse().ok()?,
        })
    }

    fn has_generic_prefix(&self) -> bool {
        GENERIC_PREFIXES.contains(&self.prefix.as_str())
    }
}

/// Whether two names end in the same number and one has a generic prefix, as `T01` and `Kelmarsh 1`
/// do.
fn match_by_number(first: &str, second: &str) -> bool {
    let Some((first, second)) = NumberedName::parse(first).zip(NumberedName::parse(second)) else {
        return false;
    };
    first.number == second.number && (first.has_generic_prefix() || second.has_generic_prefix())
}

fn end_in_different_numbers(first: &str, second: &str) -> bool {
    let names = NumberedName::parse(first).zip(NumberedName::parse(second));
    names.is_some_and(|(first, second)| first.number != second.number)
}

/// Pairs each name with the farm's turbine that it matches, if exactly one does.
fn unique_matches(
    names: &BTreeSet<String>,
    farm: &[TurbineId],
    is_match: impl Fn(&str, &str) -> bool,
) -> BTreeMap<String, TurbineId> {
    let mut turbines_by_name = BTreeMap::new();
    for name in names {
        let mut matching = farm.iter().filter(|id| is_match(name, id.as_str()));
        if let Some(id) = matching.next()
            && matching.next().is_none()
        {
            turbines_by_name.insert(name.clone(), id.clone());
        }
    }
    turbines_by_name
}

/// The farm's turbine for each name that a log or an asset table uses.
pub(crate) struct NameMatches {
    turbines_by_name: BTreeMap<String, TurbineId>,
    /// The first pair, if the names were paired on weaker grounds than their spelling.
    guessed: Option<(String, TurbineId)>,
}

impl NameMatches {
    /// `are_named_after_files` says whether the farm's turbines got their names from file names. If
    /// so, a farm's only turbine matches a table's only name, unless their numbers differ.
    pub(crate) fn new(
        names: &BTreeSet<String>,
        farm: &[TurbineId],
        are_named_after_files: bool,
    ) -> Self {
        let mut by_spelling = unique_matches(names, farm, |name, id| key(name) == key(id));
        by_spelling.extend(unique_matches(names, farm, |name, id| name == id));
        if !by_spelling.is_empty() {
            return Self {
                turbines_by_name: by_spelling,
                guessed: None,
            };
        }

        let mut turbines_by_name = unique_matches(names, farm, match_by_number);
        if turbines_by_name.is_empty()
            && are_named_after_files
            && names.len() == 1
            && let Some(name) = names.first()
            && let [id] = farm
            && !end_in_different_numbers(name, id.as_str())
        {
            turbines_by_name.insert(name.clone(), id.clone());
        }
        let guessed = turbines_by_name
            .first_key_value()
            .map(|(name, id)| (name.clone(), id.clone()));
        Self {
            turbines_by_name,
            guessed,
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&TurbineId> {
        self.turbines_by_name.get(name)
    }

    /// Tells the user if the names were paired by a guess.
    pub(crate) fn report(&self, file: &str, notes: &mut Notes) {
        if let Some((name, id)) = &self.guessed {
            let id = id.as_str();
            let remark = format!(
                "it names turbines differently from the signals; {name:?} is taken to be \
                 {id:?}, and so on."
            );
            notes.add_for_file(file, remark);
        }
    }

    /// Whether any name matched by its spelling.
    pub(crate) fn is_by_spelling(&self) -> bool {
        self.guessed.is_none() && !self.turbines_by_name.is_empty()
    }

    /// A key that sorts better matches last: spelling beats guessing, then more turbines beat
    /// fewer.
    pub(crate) fn strength(&self) -> (bool, usize) {
        (self.is_by_spelling(), self.turbines_by_name.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_give_the_turbine_without_the_period() {
        let cases = [
            (
                "Turbine_Data_Hillside_1_2018-01-01_-_2019-01-01_228",
                "Hillside_1",
            ),
            ("2021_03_WTG-07", "WTG-07"),
            ("turbine_12", "turbine_12"),
            ("scada_A4_jan", "A4"),
            ("north_2021_02", "north"),
            ("north part 2", "north"),
            ("signals-2016", "turbine"),
        ];
        for (stem, expected) in cases {
            assert_eq!(in_file_name(stem), expected, "{stem}");
        }
    }

    #[test]
    fn names_match_by_spelling_and_only_then_by_number() {
        let farm: Vec<TurbineId> = ["Hill 1", "Hill 10"]
            .map(|name| name.parse().unwrap())
            .into();
        let matched = |names: &[&str]| {
            let name_set = names.iter().map(|name| name.to_string()).collect();
            let are_named_after_files = false;
            let matches = NameMatches::new(&name_set, &farm, are_named_after_files);
            names
                .iter()
                .map(|name| matches.get(name).map_or("-", TurbineId::as_str))
                .collect::<Vec<_>>()
                .join(",")
        };
        assert_eq!(matched(&["hill_01", "HILL-10", "T1"]), "Hill 1,Hill 10,-");
        assert_eq!(matched(&["T01", "T02", "T10"]), "Hill 1,-,Hill 10");
        assert_eq!(matched(&["Dale 1"]), "-");
    }
}
