//! Headers and tags that name a turbine as well as a signal, such as `T01_Power` or
//! `Power WTG 2 (kW)`.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::Role;

use super::owner::is_evident_turbine_name;
use crate::{
    meaning::{Interpreter, Words},
    turbine_names::pattern,
};

/// A turbine's name may be up to this many words at either end of a header.
const MAX_WORDS: usize = 4;
/// These separate the levels of a historian's tag, as in `WF1.WTG01.ActivePower`.
const PATH_SEPARATORS: [char; 4] = ['.', '/', '\\', ':'];

/// The turbine and the signal that a header names.
pub(super) struct FieldName {
    /// `None` if the header names no turbine. Among headers that do, such a column belongs to all
    /// turbines, as a met mast's does.
    pub(super) turbine: Option<String>,
    pub(super) signal: String,
}

impl FieldName {
    pub(super) fn without_turbine(header: &str) -> Self {
        Self {
            turbine: None,
            signal: header.to_owned(),
        }
    }
}

/// Where in a header the turbine's name may be.
#[derive(Clone, Copy)]
enum Cut {
    FirstWords(usize),
    LastWords(usize),
    /// Up to the end of the first number, as in `WTG01Power`.
    ThroughFirstNumber,
    /// The number at the end, as in `Power1`.
    LastNumber,
    /// In brackets at the end, as in `Power (T01)`.
    Brackets,
}

fn is_separator(c: char) -> bool {
    matches!(c, ' ' | '_' | '-' | '.' | ':' | '/' | '|' | ',' | '\\')
}

impl Cut {
    /// All cuts, in the order in which they are tried.
    fn all() -> impl Iterator<Item = Self> {
        let counts = || (1..=MAX_WORDS).rev();
        counts()
            .map(Self::FirstWords)
            .chain(counts().map(Self::LastWords))
            .chain([Self::ThroughFirstNumber, Self::LastNumber, Self::Brackets])
    }

    /// Splits a header into the turbine's name and the signal's. A unit in brackets stays with the
    /// signal.
    fn apply(self, header: &str) -> Option<(String, String)> {
        let separators = header
            .char_indices()
            .filter(|&(at, c)| is_separator(c) && at > 0 && !header[..at].ends_with(is_separator));
        let mut word_ends = separators.map(|(at, _)| at);
        let unit_start = header
            .rfind(['(', '['])
            .filter(|_| header.ends_with([')', ']']))
            .unwrap_or(header.len());
        let body = header[..unit_start].trim_end_matches(is_separator);
        let is_digit = |c: char| c.is_ascii_digit();
        let trim = |text: &str| text.trim_matches(is_separator).to_owned();
        let turbine_before = |at: usize| (trim(&header[..at]), trim(&header[at..]));
        let turbine_after = |at: usize| {
            let unit = &header[body.len()..];
            (trim(&body[at..]), format!("{}{unit}", trim(&body[..at])))
        };

        let (turbine, signal) = match self {
            Self::FirstWords(count) => turbine_before(word_ends.nth(count - 1)?),
            Self::LastWords(count) => turbine_after(
                word_ends
                    .filter(|&at| at < body.len())
                    .nth_back(count - 1)?,
            ),
            Self::ThroughFirstNumber => {
                let after_number = header[header.find(is_digit)?..].trim_start_matches(is_digit);
                turbine_before(header.len() - after_number.len())
            }
            Self::LastNumber => turbine_after(body.trim_end_matches(is_digit).len()),
            Self::Brackets => {
                let in_brackets = header[unit_start..].trim_matches(['(', ')', '[', ']']);
                (in_brackets.to_owned(), body.to_owned())
            }
        };
        let is_unit = matches!(self, Self::Brackets) && !turbine.contains(is_digit);
        (could_name_a_turbine(&turbine) && !signal.is_empty() && !is_unit)
            .then_some((turbine, signal))
    }
}

/// Whether text has no word for a quantity or a part. A letter with two digits is a name, though
/// `L1` is a phase.
fn could_name_a_turbine(text: &str) -> bool {
    const NAME_CONCEPTS: [&str; 8] = [
        "unknown", "number", "turbine", "t", "v", "name", "farm", "wind",
    ];
    let number = text
        .strip_prefix(|letter: char| letter.is_ascii_alphabetic())
        .unwrap_or_default();
    let is_lettered_number =
        number.len() >= 2 && number.chars().all(|digit| digit.is_ascii_digit());
    let words = Words::of_text(text);
    // "Wind turbine 3" is a name, but "T3 Wind" is a name and the start of "Wind speed".
    let ends_in_a_quantity =
        words.has("wind") && !text.ends_with(char::is_numeric) && !words.has("farm");
    is_lettered_number || (words.is_only(&NAME_CONCEPTS) && !ends_in_a_quantity)
}

/// Each header's turbine and signal, if the headers name several turbines.
pub(super) fn split(headers: &[&str], interpreter: Interpreter) -> Option<Vec<FieldName>> {
    Cut::all().find_map(|cut| split_by(cut, headers, interpreter))
}

/// Splits every header at one cut. `None` unless that shows several turbines.
fn split_by(cut: Cut, headers: &[&str], interpreter: Interpreter) -> Option<Vec<FieldName>> {
    let parts: Vec<Option<(String, String)>> =
        headers.iter().map(|header| cut.apply(header)).collect();
    let mut names_by_signal = BTreeMap::<&str, BTreeSet<&str>>::new();
    for (name, signal) in parts.iter().flatten() {
        names_by_signal.entry(signal).or_default().insert(name);
    }
    names_by_signal.retain(|_, names| names.len() > 1);

    let turbines = &without_meters(
        turbines_among(&names_by_signal, interpreter)?,
        &names_by_signal,
    );
    let patterns: BTreeSet<String> = turbines.iter().map(|name| pattern(name)).collect();
    // A turbine may lack the signal that the others were found by. Its name is then written like
    // theirs, and a mast's is not.
    let is_turbine = |name: &str, signal: &str| {
        let shares_a_signal = || {
            names_by_signal
                .get(signal)
                .is_some_and(|names| !names.is_disjoint(turbines))
        };
        turbines.contains(name) || (patterns.contains(&pattern(name)) && shares_a_signal())
    };

    let field_names = headers
        .iter()
        .zip(&parts)
        .map(|(&header, parts)| match parts {
            Some((name, signal)) if is_turbine(name, signal) => FieldName {
                turbine: Some(name.clone()),
                signal: signal.clone(),
            },
            _ => FieldName::without_turbine(header),
        });
    Some(field_names.collect())
}

/// The names that each have a column of power. In a table with no power, the names that are
/// evidently turbines'.
fn turbines_among<'a>(
    names_by_signal: &'a BTreeMap<&str, BTreeSet<&'a str>>,
    interpreter: Interpreter,
) -> Option<&'a BTreeSet<&'a str>> {
    for (signal, names) in names_by_signal {
        // `Power 1` and `Power 2` beside one wind speed are two meters of one turbine.
        let are_meters =
            names.iter().all(|name| name.parse::<u32>().is_ok()) && names_by_signal.len() < 2;
        if !are_meters && interpreter.meaning(signal, "").is(Role::Power) {
            return Some(names);
        }
    }
    // `T1` and `T2` may be thermometers, so a bare T needs two digits.
    let is_evident = |name: &&str| is_evident_turbine_name(name) && name.len() > 2;
    names_by_signal
        .values()
        .find(|names| names.iter().all(is_evident))
}

/// Drops a name such as `Substation`, which has one signal and no number among turbines that have
/// numbers.
fn without_meters<'a>(
    names: &BTreeSet<&'a str>,
    names_by_signal: &BTreeMap<&str, BTreeSet<&str>>,
) -> BTreeSet<&'a str> {
    let is_numbered = |name: &str| name.contains(char::is_numeric);
    let has_numbered_turbines = names.iter().filter(|name| is_numbered(name)).count() >= 2;
    let has_one_signal = |name: &str| {
        names_by_signal
            .values()
            .filter(|names| names.contains(name))
            .nth(1)
            .is_none()
    };
    let is_meter = |name: &str| {
        has_numbered_turbines
            && !is_numbered(name)
            && names_by_signal.len() > 1
            && has_one_signal(name)
    };
    names
        .iter()
        .copied()
        .filter(|name| !is_meter(name))
        .collect()
}

/// Splits the turbine's name off tags or numbered columns that all start with the same one.
pub(super) fn split_off_only_turbine(headers: &[&str]) -> Option<Vec<FieldName>> {
    (1..=MAX_WORDS).map(Cut::FirstWords).find_map(|cut| {
        let parts: Vec<(String, String)> = headers
            .iter()
            .map(|header| cut.apply(header))
            .collect::<Option<_>>()?;
        let (name, _) = parts.first()?;
        let last_level = name.rsplit(PATH_SEPARATORS).next()?.to_owned();
        let is_one_turbine =
            is_evident_turbine_name(&last_level) && parts.iter().all(|(other, _)| other == name);
        let field_names = parts.into_iter().map(|(_, signal)| FieldName {
            turbine: Some(last_level.clone()),
            signal,
        });
        is_one_turbine.then(|| field_names.collect())
    })
}

/// Shortens turbines' names by the levels that all share, such as the farm in `WF1.WTG01`.
pub(super) fn drop_shared_levels(field_names: &mut [FieldName]) {
    loop {
        let mut names = field_names
            .iter()
            .filter_map(|field| field.turbine.as_deref());
        let Some(first_name) = names.next() else {
            return;
        };
        let Some(level_end) = first_name.find(PATH_SEPARATORS) else {
            return;
        };
        let level = first_name[..=level_end].to_owned();
        if !names.all(|name| name.starts_with(&level)) {
            return;
        }
        for name in field_names
            .iter_mut()
            .filter_map(|field| field.turbine.as_mut())
        {
            name.drain(..level.len());
        }
    }
}
