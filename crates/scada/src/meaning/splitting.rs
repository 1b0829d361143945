//! Splits a header into words: at punctuation, at changes of case, and inside run-together tags and
//! compounds.

use super::vocabulary::concepts;
use crate::spelling::{is_han, without_accents};

/// The search for a compound's parts is exponential, and no real compound has more bytes.
const LONGEST_COMPOUND: usize = 40;
/// A shorter word inside an unknown one is likely to be chance, as `wind` is in `window`.
const SHORTEST_WORD_BESIDE_UNKNOWN: usize = 5;
/// The longest entry that is looked up in the vocabulary, in words or in Chinese characters.
const LONGEST_PHRASE: usize = 4;
/// The periods, in minutes, that signals are usually averaged over.
const PERIODS: [&str; 7] = ["1", "2", "5", "10", "15", "30", "60"];

/// A word in lower case and without accents. A word with several concepts gives one `Word` for
/// each.
pub(super) struct Word {
    pub(super) text: String,
    /// The word's concept. It is `number` or `unknown` if the vocabulary lacks the word.
    pub(super) concept: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
enum Script {
    Digits,
    Han,
    Letters,
    Punctuation,
}

fn script(character: char) -> Script {
    match character {
        _ if character.is_numeric() => Script::Digits,
        _ if is_han(character) => Script::Han,
        _ if character.is_alphabetic() => Script::Letters,
        _ => Script::Punctuation,
    }
}

pub(super) fn split_words(header: &str) -> Vec<Word> {
    let characters: Vec<char> = without_accents(header).chars().collect();
    let mut pieces = Vec::new();
    let mut previous_script = Script::Punctuation;
    // The positions in `pieces` of the numbers that have letters right after them and none right
    // before, as in `_5min`.
    let mut leading_numbers = Vec::new();
    let mut number_stands_apart = false;
    for run in characters.chunk_by(|a, b| script(*a) == script(*b)) {
        let text: String = run.iter().collect();
        match script(run[0]) {
            Script::Digits => {
                number_stands_apart = previous_script == Script::Punctuation;
                pieces.push(text);
            }
            Script::Han => pieces.extend(split_chinese(run)),
            Script::Letters => {
                let follows_ten = pieces.last().is_some_and(|number| number == "10");
                if previous_script == Script::Digits && (number_stands_apart || follows_ten) {
                    leading_numbers.push(pieces.len() - 1);
                }
                pieces.extend(split_letters(&text));
            }
            Script::Punctuation => {}
        }
        previous_script = script(run[0]);
    }
    look_up(&pieces, &leading_numbers)
}

/// Gives each piece its concepts, taking the longest phrase first.
fn look_up(pieces: &[String], leading_numbers: &[usize]) -> Vec<Word> {
    let is_statistic = |piece: &String| matches!(concepts(piece), Some("mean" | "max" | "std"));
    let names_other_statistic = pieces.iter().any(is_statistic);
    let mut words = Vec::new();
    let mut position = 0;
    while position < pieces.len() {
        let remaining = &pieces[position..];
        // The `5min` of an averaging period is not a minimum.
        if let [number, unit, ..] = remaining
            && PERIODS.contains(&number.as_str())
            && ["min", "mins", "minute", "minutes"].contains(&unit.as_str())
            && (unit != "min" || names_other_statistic || leading_numbers.contains(&position))
        {
            words.push(Word {
                text: number.clone(),
                concept: "filler",
            });
            position += 2;
            continue;
        }

        let mut lengths = (2..=remaining.len().min(LONGEST_PHRASE)).rev();
        let length = lengths
            .find(|&length| concepts(&remaining[..length].join(" ")).is_some())
            .unwrap_or(1);
        let text = remaining[..length].join(" ");
        let fallback = if text.starts_with(char::is_numeric) {
            "number"
        } else {
            "unknown"
        };
        for concept in concepts(&text).unwrap_or(fallback).split(' ') {
            words.push(Word {
                text: text.clone(),
                concept,
            });
        }
        position += length;
    }
    words
}

/// Splits Chinese text by taking the longest known word at each position, or else one character.
fn split_chinese(mut characters: &[char]) -> Vec<String> {
    let mut pieces = Vec::new();
    while !characters.is_empty() {
        let mut lengths = (1..=characters.len().min(LONGEST_PHRASE)).rev();
        let is_in_vocabulary =
            |length: &usize| concepts(&String::from_iter(&characters[..*length])).is_some();
        let (word, remaining) = characters.split_at(lengths.find(is_in_vocabulary).unwrap_or(1));
        pieces.push(String::from_iter(word));
        characters = remaining;
    }
    pieces
}

/// Splits a run of letters at its changes of case, unless it reads better as one compound.
fn split_letters(run: &str) -> Vec<String> {
    let mut by_case = Vec::new();
    for part in split_at_case_changes(run) {
        let part = part.to_lowercase();
        let pieces = split_compound(&part).unwrap_or_else(|| split_off_known_ends(&part));
        by_case.extend(pieces.into_iter().map(str::to_owned));
    }

    let has_unknown_piece = by_case.iter().any(|piece| concepts(piece).is_none());
    match split_compound(&run.to_lowercase()) {
        Some(pieces) if pieces.len() == 1 || has_unknown_piece => {
            pieces.into_iter().map(str::to_owned).collect()
        }
        _ => by_case,
    }
}

/// Splits `HVTrafoTemp` into `HV`, `Trafo` and `Temp`.
fn split_at_case_changes(text: &str) -> Vec<&str> {
    let letters: Vec<(usize, char)> = text.char_indices().collect();
    let mut parts = Vec::new();
    let mut start = 0;
    for index in 1..letters.len() {
        let (offset, letter) = letters[index];
        let previous_is_lower = letters[index - 1].1.is_lowercase();
        let next_is_lower = letters
            .get(index + 1)
            .is_some_and(|(_, next)| next.is_lowercase());
        if letter.is_uppercase() && (previous_is_lower || next_is_lower) {
            parts.push(&text[start..offset]);
            start = offset;
        }
    }
    parts.push(&text[start..]);
    parts
}

/// Splits `genbearingtemp` into known words, longest first. `None` if known words do not make up
/// all of it.
fn split_compound(text: &str) -> Option<Vec<&str>> {
    /// The two-letter words that may stand inside a compound. Any other may only end one.
    const SHORT_WORDS: [&str; 3] = ["gb", "de", "wd"];
    if text.len() > LONGEST_COMPOUND {
        return None;
    }
    if concepts(text).is_some() {
        return Some(vec![text]);
    }
    for cut in (2..text.len().saturating_sub(1)).rev() {
        let Some((first, remaining)) = text.split_at_checked(cut) else {
            continue;
        };
        if (cut > 2 || SHORT_WORDS.contains(&first))
            && concepts(first).is_some()
            && let Some(others) = split_compound(remaining)
        {
            return Some([vec![first], others].concat());
        }
    }
    None
}

/// Splits the known words off both ends of a compound with an unknown part, as in
/// `getriebevorlauftemperatur`.
fn split_off_known_ends(text: &str) -> Vec<&str> {
    /// A shorter remainder is an ending, as in `powered`, and not a word.
    const SHORTEST_REMAINDER: usize = 3;
    if text.len() > LONGEST_COMPOUND {
        return vec![text];
    }
    let is_long_word =
        |word: &str| word.len() >= SHORTEST_WORD_BESIDE_UNKNOWN && concepts(word).is_some();
    let cuts = SHORTEST_REMAINDER..=text.len().saturating_sub(SHORTEST_REMAINDER);
    let halves: Vec<(&str, &str)> = cuts.filter_map(|cut| text.split_at_checked(cut)).collect();
    if let Some((remaining, last)) = halves
        .iter()
        .find(|(_, last)| is_long_word(last) || ["temp", "tmp"].contains(last))
    {
        return [split_off_known_ends(remaining), vec![last]].concat();
    }
    match halves.iter().rfind(|(first, _)| is_long_word(first)) {
        Some((first, remaining)) => [vec![*first], split_off_known_ends(remaining)].concat(),
        None => vec![text],
    }
}
