//! Tables with one column for each turbine and signal, such as `T01_Power` or `Power WTG 2 (kW)`.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::Role;

use crate::meaning::{Interpreter, Words};

/// A turbine's name may be this many words at either end of a header.
const MOST_WORDS: usize = 4;

fn is_separator(c: char) -> bool {
    matches!(c, ' ' | '_' | '-' | '.' | ':' | '/' | '|' | ',' | '\\')
}

/// Cuts `count` words off one end of a header, leaving a unit in brackets with the rest.
fn cut(header: &str, count: usize, from_start: bool) -> Option<(String, String)> {
    let ends = header
        .char_indices()
        .filter(|&(at, c)| is_separator(c) && at > 0 && !header[..at].ends_with(is_separator));
    let trim = |text: &str| text.trim_matches(is_separator).to_owned();
    if from_start {
        let (name, rest) = header.split_at(ends.map(|(at, _)| at).nth(count - 1)?);
        return Some((trim(name), trim(rest)));
    }
    let unit = header.rfind(['(', '[']).filter(|_| header.ends_with([')', ']'])).unwrap_or(header.len());
    let body = header[..unit].trim_end_matches(is_separator);
    let (rest, name) =
        body.split_at(ends.map(|(at, _)| at).filter(|&at| at < body.len()).nth_back(count - 1)?);
    Some((trim(name), format!("{}{}", trim(rest), &header[body.len()..])))
}

/// Each header's turbine and signal, if several turbines have a column of power each. A column that names no
/// turbine, such as a met mast's, belongs to all.
pub(super) fn split(headers: &[&str], interpreter: Interpreter) -> Option<Vec<(Option<String>, String)>> {
    let could_name_a_turbine = |name: &str| {
        Words::of_text(name).is_only(&["unknown", "number", "turbine", "t", "name", "farm", "wind"])
    };
    let mut ways = [true, false]
        .into_iter()
        .flat_map(|from_start| (1..=MOST_WORDS).rev().map(move |count| (count, from_start)));
    ways.find_map(|(count, from_start)| {
        let cuts: Vec<Option<(String, String)>> = headers
            .iter()
            .map(|header| {
                cut(header, count, from_start)
                    .filter(|(name, rest)| could_name_a_turbine(name) && !rest.is_empty())
            })
            .collect();
        let mut owners_by_signal = BTreeMap::<&str, BTreeSet<&str>>::new();
        for (name, rest) in cuts.iter().flatten() {
            owners_by_signal.entry(rest).or_default().insert(name);
        }
        owners_by_signal.retain(|_, owners| owners.len() > 1);
        // `Power 1` and `Power 2` beside one wind speed are two meters of one turbine.
        let numbers_alone = |owners: &BTreeSet<&str>| {
            owners.iter().all(|name| name.parse::<u32>().is_ok()) && owners_by_signal.len() < 2
        };
        let (_, owners) = owners_by_signal.iter().find(|(signal, owners)| {
            interpreter.meaning(signal, "").is(Role::Power) && !numbers_alone(owners)
        })?;
        let columns = headers.iter().zip(&cuts).map(|(&header, cut)| match cut {
            Some((name, rest))
                if owners.contains(name.as_str())
                    || owners_by_signal
                        .get(rest.as_str())
                        .is_some_and(|others| !others.is_disjoint(owners)) =>
            {
                (Some(name.clone()), rest.clone())
            }
            _ => (None, header.to_owned()),
        });
        Some(columns.collect())
    })
}
