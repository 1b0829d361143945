//! Numbers as people write them: with a decimal comma, grouped thousands, or a word for "none".

use rotorwatch_domain::Unit;

use crate::{Decimal, spelling::half_width, table::Cell};

/// The texts that stand for a missing value, in any case.
const MISSING_WORDS: [&str; 24] = [
    "nan", "-nan", "na", "n/a", "n.a.", "n.a", "<na>", "nat", "null", "(null)", "none", "nil",
    "missing", "no data", "-", "--", "---", "–", "—", "?", ".", "\\n", "nd", "n/d",
];

#[derive(Debug, PartialEq)]
pub(crate) enum Value {
    Number(f64),
    Missing,
    /// Text that is not a number.
    Other,
    /// Text that would be a number with the other decimal mark.
    OtherDecimal,
}

/// Whether the cell is empty or says that there is no value. Spreadsheet errors start with `#`.
pub(crate) fn is_missing(cell: &Cell) -> bool {
    const LONGEST_SPREADSHEET_ERROR: usize = 8;
    match cell {
        Cell::Empty => true,
        Cell::Text(text) => {
            let is_spreadsheet_error = text.starts_with('#')
                && text.len() <= LONGEST_SPREADSHEET_ERROR
                && !text.contains(|c: char| c.is_lowercase() || c == ' ')
                && !text.ends_with(|c: char| c.is_ascii_digit());
            is_spreadsheet_error
                || MISSING_WORDS
                    .iter()
                    .any(|word| word.eq_ignore_ascii_case(text))
        }
        _ => false,
    }
}

/// Whether the cell is a number under either decimal mark.
pub(crate) fn is_number(cell: &Cell) -> bool {
    matches!(
        read(cell, Decimal::Point),
        Value::Number(_) | Value::OtherDecimal
    )
}

/// The cell's number under whichever decimal mark makes it one. The point is tried first.
pub(crate) fn by_any_mark(cell: &Cell) -> Option<f64> {
    [Decimal::Point, Decimal::Comma]
        .into_iter()
        .find_map(|decimal| match read(cell, decimal) {
            Value::Number(number) => Some(number),
            _ => None,
        })
}

/// Reads a cell as a number with this decimal mark. `true` and `false` are read as 1 and 0.
pub(crate) fn read(cell: &Cell, decimal: Decimal) -> Value {
    match cell {
        Cell::Number(number) if number.is_finite() => Value::Number(*number),
        Cell::Text(text) => match parse(text, decimal) {
            Some(number) => Value::Number(number),
            None if is_missing(cell) => Value::Missing,
            None if parse(text, other_mark(decimal)).is_some() => Value::OtherDecimal,
            None if text.eq_ignore_ascii_case("true") => Value::Number(1.0),
            None if text.eq_ignore_ascii_case("false") => Value::Number(0.0),
            None => Value::Other,
        },
        Cell::Empty => Value::Missing,
        Cell::Number(_) | Cell::Time(_) => Value::Other,
    }
}

/// What the cells show of their decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Evidence {
    /// More cells are numbers only with this mark than only with the other. A tie goes to the
    /// point.
    Shows(Decimal),
    /// This mark occurs, but always before three digits as in `1,234`, so it may group thousands.
    Ambiguous(Decimal),
    None,
}

pub(crate) fn evidence<'a>(cells: impl Iterator<Item = &'a Cell<'a>>) -> Evidence {
    let mut points = 0;
    let mut commas = 0;
    let mut ambiguous = Evidence::None;
    for cell in cells {
        let Cell::Text(text) = cell else { continue };
        match (parse(text, Decimal::Point), parse(text, Decimal::Comma)) {
            (Some(_), None) => points += 1,
            (None, Some(_)) => commas += 1,
            (Some(with_point), Some(with_comma)) if with_point != with_comma => {
                if text.contains(',') {
                    ambiguous = Evidence::Ambiguous(Decimal::Comma);
                } else if ambiguous == Evidence::None {
                    ambiguous = Evidence::Ambiguous(Decimal::Point);
                }
            }
            _ => {}
        }
    }
    match (points, commas) {
        (0, 0) => ambiguous,
        _ if commas > points => Evidence::Shows(Decimal::Comma),
        _ => Evidence::Shows(Decimal::Point),
    }
}

fn other_mark(decimal: Decimal) -> Decimal {
    match decimal {
        Decimal::Point => Decimal::Comma,
        Decimal::Comma => Decimal::Point,
    }
}

fn mark_character(decimal: Decimal) -> char {
    match decimal {
        Decimal::Point => '.',
        Decimal::Comma => ',',
    }
}

fn parse(text: &str, decimal: Decimal) -> Option<f64> {
    let text = half_width(text);
    let (is_negative, text) = split_sign(without_unit(&text));
    let mark = mark_character(decimal);
    let group_mark = mark_character(other_mark(decimal));
    let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
    let is_group_separator = |c: char| {
        c == group_mark || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’')
    };
    let mut groups = whole.split(is_group_separator);
    let first_group = groups.next()?;
    if !text.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
        return None;
    }

    // Rewrite the number as programs write it: with no groups, and with a point.
    let mut plain = first_group.to_owned();
    for digits in groups {
        let is_three_digits = digits.len() == 3 && digits.bytes().all(|byte| byte.is_ascii_digit());
        if !is_three_digits || first_group.len() > 3 || first_group.starts_with('0') {
            return None;
        }
        plain.push_str(digits);
    }
    if whole.len() < text.len() {
        plain.extend([".", fraction]);
    }
    let number: f64 = fast_float2::parse(&plain)
        .ok()
        .filter(|number: &f64| number.is_finite())?;
    Some(if is_negative { -number } else { number })
}

/// Returns whether the number is negative, and its text without the sign. A negative number has a
/// minus on either side, or an accountant's brackets.
fn split_sign(text: &str) -> (bool, &str) {
    let minus = ['-', '−', '–'];
    let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
    match text
        .strip_prefix(minus)
        .or_else(|| text.strip_suffix(minus))
        .or_else(bracketed)
    {
        Some(magnitude) => (true, magnitude.trim()),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    }
}

/// The unit in a cell such as `12.5 kW`.
pub(crate) fn unit_in(text: &str) -> Option<Unit> {
    let suffix = &text[text.rfind(|c: char| c.is_ascii_digit())? + 1..];
    // A bare `k` could stand for thousands as well as for kelvin.
    (!suffix.is_empty() && suffix != "k")
        .then(|| Unit::new(suffix))
        .filter(|unit| unit.standard().is_some())
}

fn without_unit(text: &str) -> &str {
    match unit_in(text) {
        Some(_) => text.trim_end_matches(|c: char| !c.is_ascii_digit()),
        None => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Decimal::{Comma, Point};

    fn cell(text: &str) -> Cell<'_> {
        Cell::of_text(text.into())
    }

    #[test]
    fn numbers_are_read_by_their_decimal_mark() {
        let cases = [
            ("1,234.5", Point, Value::Number(1234.5)),
            ("1.234,5", Comma, Value::Number(1234.5)),
            ("−1\u{a0}234,5", Comma, Value::Number(-1234.5)),
            ("(12.5)", Point, Value::Number(-12.5)),
            ("1,5E3", Comma, Value::Number(1500.0)),
            ("12.5 kW", Point, Value::Number(12.5)),
            ("－１２．５", Point, Value::Number(-12.5)),
            ("12,5", Point, Value::OtherDecimal),
            ("0.125", Comma, Value::OtherDecimal),
            ("#N/A", Point, Value::Missing),
            ("#DIV/0!", Point, Value::Missing),
            ("inf", Point, Value::Other),
            ("1e999", Point, Value::Other),
            ("1.2.3", Point, Value::Other),
        ];
        for (text, decimal, expected) in cases {
            assert_eq!(read(&cell(text), decimal), expected, "{text}");
        }
    }

    #[test]
    fn three_digits_after_a_mark_prove_nothing() {
        let shown = |texts: &[&str]| {
            let cells: Vec<Cell> = texts.iter().map(|text| cell(text)).collect();
            evidence(cells.iter())
        };
        assert_eq!(shown(&["1,234", "7"]), Evidence::Ambiguous(Comma));
        assert_eq!(shown(&["1,234", "0,750"]), Evidence::Shows(Comma));
        assert_eq!(shown(&["1,234", "7.5"]), Evidence::Shows(Point));
    }
}
