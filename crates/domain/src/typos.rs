//! Telling the user of new names, and of those that look like a slip for a known one.

use crate::{TurbineId, counted, text::first_few};

/// Of the names that one call adds, so many are compared with the known ones.
const MOST_COMPARED: usize = 20;
/// In a name shorter than this, any other letter makes another name.
const SHORTEST_WITH_A_TYPO: usize = 4;

/// A name without what slips most easily: case, separators, leading zeros, and letters that look like digits.
fn folded(name: &str) -> String {
    let mut plain = String::new();
    for letter in name
        .to_lowercase()
        .chars()
        .filter(|letter| letter.is_alphanumeric())
    {
        let letter = match letter {
            'o' => '0',
            'i' | 'l' => '1',
            other => other,
        };
        let is_leading_zero = letter == '0' && !plain.ends_with(|last: char| last.is_ascii_digit());
        plain.extend((!is_leading_zero).then_some(letter));
    }
    plain
}

/// The known name that `name` looks like a slip for. Names that differ in their numbers, as `WT03` and `WT04` do, are
/// not slips for each other.
pub fn near_match<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let digits = |name: &str| {
        name.chars()
            .filter(char::is_ascii_digit)
            .collect::<String>()
    };
    let is_one_slip_away = |other: &str| {
        name.chars().count() >= SHORTEST_WITH_A_TYPO
            && digits(name) == digits(other)
            && strsim::osa_distance(&name.to_lowercase(), &other.to_lowercase()) == 1
    };
    let others: Vec<&str> = known.into_iter().filter(|other| *other != name).collect();
    let plain = folded(name);
    let same_when_folded = others.iter().find(|other| folded(other) == plain);
    same_when_folded
        .or_else(|| others.iter().find(|other| is_one_slip_away(other)))
        .copied()
}

/// Sentences that announce the `new` names of a kind, such as `turbine`, and their near matches among the `known`.
/// `remedy` says what to do about a slip.
pub fn announce_new(noun: &str, new: &[&str], known: &[&str], remedy: &str) -> Vec<String> {
    let mut notes = match new {
        [] => Vec::new(),
        [name] => vec![format!("New {noun}: {name}.")],
        _ => vec![format!(
            "{}: {}.",
            counted(new.len(), &format!("new {noun}")),
            first_few(new)
        )],
    };
    for (position, name) in new.iter().enumerate().take(MOST_COMPARED) {
        let earlier_twin = || {
            new[..position]
                .iter()
                .copied()
                .find(|other| folded(other) == folded(name))
        };
        if let Some(near) = near_match(name, known.iter().copied()).or_else(earlier_twin) {
            notes.push(format!(
                "The new {noun} {name:?} looks like {near:?}. If it is a typo, {remedy}."
            ));
        }
    }
    notes
}

pub fn announce_new_turbines(new: &[TurbineId], known: &[TurbineId]) -> Vec<String> {
    let new: Vec<&str> = new.iter().map(TurbineId::as_str).collect();
    let known: Vec<&str> = known.iter().map(TurbineId::as_str).collect();
    announce_new(
        "turbine",
        &new,
        &known,
        "`rotorwatch turbines merge` puts it right",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_are_matched_and_neighbours_are_not() {
        let known = ["WT01", "WT02", "WT10", "north", "south", "A"];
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
            assert_eq!(near_match(name, known), expected, "{name}");
        }
    }
}
