//! Tells the user about new names, and points out those that look like a typo for an existing name.

use crate::{TurbineId, counted, text::first_few};

/// At most this many of the names that one call adds are checked for typos.
const MAX_COMPARED: usize = 20;
/// In a name shorter than this, one different letter is taken as a different name, not a typo.
const MIN_CHARS_FOR_TYPO: usize = 4;

/// Removes the differences that are most often typos: case, separators, leading zeros, and letters
/// that look like digits.
fn normalise(name: &str) -> String {
    let mut normalised = String::new();
    for letter in name.to_lowercase().chars() {
        let letter = match letter {
            'o' => '0',
            'i' | 'l' => '1',
            other => other,
        };
        let follows_digit = normalised.ends_with(|last: char| last.is_ascii_digit());
        let is_leading_zero = letter == '0' && !follows_digit;
        if letter.is_alphanumeric() && !is_leading_zero {
            normalised.push(letter);
        }
    }
    normalised
}

/// Whether one edit turns `name` into `other`, ignoring case, and without changing its digits.
fn is_one_edit_away(name: &str, other: &str) -> bool {
    let digits = |name: &str| -> String { name.chars().filter(char::is_ascii_digit).collect() };
    name.chars().count() >= MIN_CHARS_FOR_TYPO
        && digits(name) == digits(other)
        && strsim::osa_distance(&name.to_lowercase(), &other.to_lowercase()) == 1
}

/// The existing name that `name` looks like a typo for. Names that differ in their numbers, such as
/// `WT03` and `WT04`, are not typos for each other.
pub fn near_match<'a>(name: &str, existing: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let others: Vec<&str> = existing
        .into_iter()
        .filter(|other| *other != name)
        .collect();
    let normalised = normalise(name);
    let same_when_normalised = others.iter().find(|other| normalise(other) == normalised);
    same_when_normalised
        .or_else(|| others.iter().find(|other| is_one_edit_away(name, other)))
        .copied()
}

/// Sentences that announce the `new` names, and warn of each that looks like an `existing` name or
/// an earlier new one. `noun` is what they name, such as `turbine`. `remedy` says how to fix a
/// typo.
pub fn announce_new(noun: &str, new: &[&str], existing: &[&str], remedy: &str) -> Vec<String> {
    let mut notes = match new {
        [] => Vec::new(),
        [name] => vec![format!("New {noun}: {name}.")],
        _ => {
            let count = counted(new.len(), &format!("new {noun}"));
            vec![format!("{count}: {}.", first_few(new))]
        }
    };
    for (position, name) in new.iter().enumerate().take(MAX_COMPARED) {
        let similar_name = near_match(name, existing.iter().copied()).or_else(|| {
            let mut earlier_names = new[..position].iter().copied();
            earlier_names.find(|earlier| normalise(earlier) == normalise(name))
        });
        if let Some(similar_name) = similar_name {
            notes.push(format!(
                "The new {noun} {name:?} looks like {similar_name:?}. If it is a typo, {remedy}."
            ));
        }
    }
    notes
}

pub fn announce_new_turbines(new: &[TurbineId], existing: &[TurbineId]) -> Vec<String> {
    let new: Vec<&str> = new.iter().map(TurbineId::as_str).collect();
    let existing: Vec<&str> = existing.iter().map(TurbineId::as_str).collect();
    announce_new(
        "turbine",
        &new,
        &existing,
        "`rotorwatch turbines merge` puts it right",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typos_are_matched_and_neighbours_are_not() {
        let existing = ["WT01", "WT02", "WT10", "north", "south", "A"];
        let cases = [
            ("WTO1", Some("WT01")),
            ("wt-2", Some("WT02")),
            ("WTG01", Some("WT01")),
            ("nroth", Some("north")),
            ("South ", Some("south")),
            ("WT03", None),
            ("WT100", None),
            ("WT01", None),
            ("east", None),
            ("B", None),
        ];
        for (name, expected) in cases {
            assert_eq!(near_match(name, existing), expected, "{name}");
        }
    }
}
