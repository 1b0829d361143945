//! Turbines' names: from file names, and across files that write them differently.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::TurbineId;

use crate::notes::Notes;

/// Words of a file's name that say what it holds rather than whose it is.
const GENERIC: [&str; 17] = [
    "turbine", "turbines", "data", "scada", "signals", "export", "status", "log", "logs", "events",
    "alarms", "raw", "10min", "failures", "logbook", "copy", "final",
];
/// A number after one of these counts files, not turbines.
const COUNTING: [&str; 9] = [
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

/// The turbine that a file's name speaks of: `Kelmarsh_1` in `Turbine_Data_Kelmarsh_1_2018`.
pub(crate) fn in_file_name(stem: &str) -> String {
    let is_separator = |c: char| matches!(c, '_' | '-' | ' ' | '.' | '(' | ')');
    let words: Vec<&str> = stem
        .split_inclusive(is_separator)
        .filter(|word| !word.starts_with(is_separator))
        .collect();
    let bare = |index: usize| {
        words
            .get(index)
            .map(|word| word.trim_end_matches(is_separator).to_lowercase())
            .unwrap_or_default()
    };
    let is_digits = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    let mut name = String::new();
    let mut index = 0;
    let mut after_year = 0;
    while index < words.len() {
        let word = bare(index);
        let letters = word.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_date = is_digits(&word)
            && matches!(word.len(), 4 | 6 | 8)
            && matches!(&word[..2], "19" | "20");
        let is_month = MONTHS
            .iter()
            .any(|month| word == *month || word == month[..3]);
        let numbered =
            word == "turbine" && is_digits(&bare(index + 1)) && bare(index + 1).len() < 4;
        after_year = if is_date { 3 } else { after_year.max(1) - 1 };
        if COUNTING.contains(&letters) {
            index += usize::from(letters == word && is_digits(&bare(index + 1)));
        } else if !(is_date
            || is_month
            || (after_year > 0 && is_digits(&word) && word.len() <= 2)
            || (GENERIC.contains(&word.as_str()) && !numbered))
        {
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

/// What is left of a name without case, punctuation and leading zeros: the same for `WTG-01` and `wtg 1`.
pub(crate) fn key(name: &str) -> String {
    let mut key = String::new();
    let mut in_number = false;
    for c in name.chars().flat_map(char::to_lowercase) {
        if c.is_alphanumeric() && (c != '0' || in_number) {
            key.push(c);
        }
        in_number = c.is_ascii_digit() && (in_number || c != '0');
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

/// The letters of a name, and the number at its end.
fn numbered(name: &str) -> Option<(String, u64)> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((key(stem), name[stem.len()..].parse().ok()?))
}

/// Finds the farm's turbines among the names that a log or an asset table uses.
pub(crate) struct Matches {
    found: BTreeMap<String, TurbineId>,
    /// Set if names were paired on weaker grounds than spelling: the first such pair.
    guessed: Option<(String, TurbineId)>,
}

impl Matches {
    /// `unnamed` says that the farm is one turbine whose name came from a file's name.
    pub(crate) fn new(names: &BTreeSet<String>, farm: &[TurbineId], unnamed: bool) -> Self {
        let pair = |same: &dyn Fn(&str, &str) -> bool| -> BTreeMap<String, TurbineId> {
            let only = |name: &String| match farm
                .iter()
                .filter(|id| same(name, id.as_str()))
                .collect::<Vec<_>>()
                .as_slice()
            {
                [only] => Some((name.clone(), (*only).clone())),
                _ => None,
            };
            names.iter().filter_map(only).collect()
        };
        let mut found = pair(&|name, id| key(name) == key(id));
        found.extend(pair(&|name, id| name == id));
        if !found.is_empty() {
            return Self {
                found,
                guessed: None,
            };
        }
        // `T01` for `Kelmarsh 1`: a log whose names are all one generic prefix and a number.
        let generic = |stem: &str| ["", "t", "wt", "wtg", "wec", "wea", "turbine"].contains(&stem);
        let mut found = pair(&|name, id| {
            numbered(name)
                .zip(numbered(id))
                .is_some_and(|(a, b)| a.1 == b.1 && (generic(&a.0) || generic(&b.0)))
        });
        if let ([only], Some(name), true) = (
            farm,
            names.first(),
            found.is_empty() && unnamed && names.len() == 1,
        ) {
            let numbers_differ = numbered(name)
                .zip(numbered(only.as_str()))
                .is_some_and(|(a, b)| a.1 != b.1);
            found.extend((!numbers_differ).then(|| (name.clone(), only.clone())));
        }
        Self {
            guessed: found
                .first_key_value()
                .map(|(name, id)| (name.clone(), id.clone())),
            found,
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&TurbineId> {
        self.found.get(name)
    }

    pub(crate) fn report(&self, file: &str, notes: &mut Notes) {
        if let Some((name, id)) = &self.guessed {
            notes.on(file, format_args!("it names turbines differently from the signals; {name:?} is taken to be {:?}, and so on.", id.as_str()));
        }
    }

    /// How good the match is: spelling beats guessing, then more turbines beat fewer.
    pub(crate) fn strength(&self) -> (bool, usize) {
        (
            self.guessed.is_none() && !self.found.is_empty(),
            self.found.len(),
        )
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
            let matches = Matches::new(
                &names.iter().map(|name| name.to_string()).collect(),
                &farm,
                false,
            );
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
