//! The running number that some exports give each column, as in `Gear Oil Temp. Avg. (10)`.

use std::collections::HashSet;

/// A function that splits a header into its name and its number.
type Split = fn(&str) -> Option<(&str, u32)>;

/// Splits `Power (7)`. Such a number is never part of a name.
fn in_parentheses(header: &str) -> Option<(&str, u32)> {
    let (name, number) = header.strip_suffix([')', '）'])?.rsplit_once(['(', '（'])?;
    Some((name.trim_end(), number.parse().ok()?))
}

/// Splits `Power [7]`, `Power #7` or `Power_7`.
fn at_end(header: &str) -> Option<(&str, u32)> {
    let (name, number) = header
        .trim_end_matches(']')
        .rsplit_once(['[', '#', '_', '/', ' '])?;
    Some((name.trim_end(), number.parse().ok()?))
}

/// Splits `7: Power`.
fn at_start(header: &str) -> Option<(&str, u32)> {
    let (number, name) = header.split_once([':', '_', ' '])?;
    Some((name.trim_start(), number.parse().ok()?))
}

/// The headers without their numbers in parentheses, if those are running numbers.
pub(super) fn without_parenthesised<'a>(headers: &[&'a str]) -> Option<Vec<&'a str>> {
    without_numbers(headers, in_parentheses)
}

/// The headers without running numbers of the other forms. Such a number may also be part of a
/// name, so the result is only used if it shows several turbines.
pub(super) fn without_other_forms<'a>(headers: &[&'a str]) -> Option<Vec<&'a str>> {
    without_numbers(headers, at_end).or_else(|| without_numbers(headers, at_start))
}

/// The headers without their numbers. `None` unless three quarters of the headers have a number, no
/// two share one, and the names still differ. Otherwise the numbers tell sensors or turbines apart.
fn without_numbers<'a>(headers: &[&'a str], split: Split) -> Option<Vec<&'a str>> {
    let mut numbers = HashSet::new();
    let mut names = Vec::new();
    for header in headers {
        match split(header) {
            Some((name, number)) if numbers.insert(number) => names.push(name),
            Some(_) => return None,
            None => names.push(*header),
        }
    }
    let are_distinct = names.iter().collect::<HashSet<_>>().len() == names.len();
    (are_distinct && 4 * numbers.len() >= 3 * headers.len() && numbers.len() > 1).then_some(names)
}
