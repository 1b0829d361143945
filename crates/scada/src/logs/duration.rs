//! How long a log's entry lasted, where the log gives that in place of its end.

use rotorwatch_domain::Span;

use crate::{
    Decimal,
    heading::Heading,
    number::{self, Value},
    table::Row,
};

/// A longer duration is a mistake.
const MAX_SECONDS: f64 = 1e9;

/// Reads `01:30:00`, `2 days 01:30:00`, or a number in the unit that the header gives.
pub(super) fn read(heading: &Heading, row: &Row, column: usize, decimal: Decimal) -> Option<Span> {
    let cell = row.cell(column);
    let seconds = match number::read(&cell, decimal) {
        Value::Number(amount) => {
            amount * seconds_per_unit(&heading.names[column], &heading.units[column])?
        }
        _ => parse_clock_form(&cell.text())?,
    };
    (0.0..MAX_SECONDS)
        .contains(&seconds)
        .then(|| Span::seconds(seconds.round() as i64))
}

/// The length of the unit that the last word of `header` and `unit` names.
fn seconds_per_unit(header: &str, unit: &str) -> Option<f64> {
    const UNITS: [(&[&str], f64); 4] = [
        (&["s", "sec", "secs", "seconds", "秒"], 1.0),
        (&["min", "mins", "minutes", "分", "分钟"], 60.0),
        (&["h", "hr", "hrs", "hours", "小时"], 3600.0),
        (&["d", "days", "天"], 86_400.0),
    ];
    let text = format!("{header} {unit}").to_lowercase();
    let last_word = text
        .rsplit(|character: char| !character.is_alphabetic())
        .find(|word| !word.is_empty())?;
    UNITS
        .iter()
        .find(|(names, _)| names.contains(&last_word))
        .map(|&(_, seconds)| seconds)
}

/// Parses `01:30`, `01:30:00` or `2 days 01:30:00`.
fn parse_clock_form(text: &str) -> Option<f64> {
    let (days, clock) = match text.split_whitespace().collect::<Vec<_>>()[..] {
        [clock] => (0.0, clock),
        [days, "day" | "days" | "day," | "days,", clock] => (days.parse().ok()?, clock),
        _ => return None,
    };
    let parts: Vec<f64> = clock
        .split(':')
        .map(|part| part.parse().ok())
        .collect::<Option<_>>()?;
    match parts[..] {
        [hours, minutes] => Some(days * 86_400.0 + hours * 3600.0 + minutes * 60.0),
        [hours, minutes, seconds] => {
            Some(days * 86_400.0 + hours * 3600.0 + minutes * 60.0 + seconds)
        }
        _ => None,
    }
}
