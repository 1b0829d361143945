//! Parses times of day, and their offsets from UTC.

use super::{DAY_SECONDS, HOUR_SECONDS, cursor::Cursor};
use crate::spelling::half_width;

/// The zones' abbreviations that have only one meaning, with their offsets in hours.
const ZONES: [(&str, i32); 20] = [
    ("z", 0),
    ("utc", 0),
    ("gmt", 0),
    ("wet", 0),
    ("west", 1),
    ("bst", 1),
    ("cet", 1),
    ("cest", 2),
    ("mez", 1),
    ("mesz", 2),
    ("eet", 2),
    ("eest", 3),
    ("est", -5),
    ("edt", -4),
    ("cdt", -5),
    ("mst", -7),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
    ("jst", 9),
];

/// Strips `AM`, `p.m.`, `a. m.` or their Chinese words from the start of a text. Returns whether
/// the marker meant after noon, and the text after it.
fn strip_half_day(text: &str) -> Option<(bool, &str)> {
    for (word, is_after_noon) in [("上午", false), ("下午", true)] {
        if let Some(after_word) = text.strip_prefix(word) {
            return Some((is_after_noon, after_word.trim_start()));
        }
    }
    let after_letter = text.strip_prefix(['a', 'A', 'p', 'P'])?;
    let after_m = after_letter
        .trim_start_matches('.')
        .trim_start()
        .strip_prefix(['m', 'M'])?;
    let is_after_noon = text.starts_with(['p', 'P']);
    Some((is_after_noon, after_m.trim_start_matches('.').trim_start()))
}

/// Whether a text is `AM`, `PM` or the like, and nothing else.
pub(crate) fn is_half_day_marker(text: &str) -> bool {
    strip_half_day(text).is_some_and(|(_, after_marker)| after_marker.is_empty())
}

/// Reads `14:20`, `2:20:00.000 PM`, `14:20:00:406` or `24:00+01:00` as seconds since midnight and
/// an offset.
pub(crate) fn time_of_day(text: &str) -> Option<(i32, Option<i32>)> {
    let mut text = half_width(text.strip_suffix(" Uhr").unwrap_or(text));
    // Chinese has a character after each number, as in `15时20分00秒`.
    if text.ends_with(['分', '秒']) {
        text = text
            .trim_end_matches(['分', '秒'])
            .replace(['时', '時', '点', '分'], ":")
            .into();
    }
    let marker_before = strip_half_day(&text);
    let mut cursor = Cursor::new(marker_before.map_or(&text, |(_, after_marker)| after_marker));

    let mut hour = cursor.digits(1, 2)?;
    let separator = cursor
        .remaining
        .chars()
        .next()
        .filter(|c| matches!(c, ':' | '.' | 'h'))?;
    cursor.take(separator);
    let minute = cursor.digits(2, 2)?;
    let mut second = if cursor.take(separator) {
        cursor.digits(2, 2)?
    } else {
        0
    };

    // A fraction is rounded to the nearest second.
    if cursor.take(':') {
        let milliseconds = cursor.digits(1, 3)?;
        second += i32::from(milliseconds >= 500);
    } else if cursor.take('.') || cursor.take(',') {
        let fraction = cursor.skip(|c| c.is_ascii_digit());
        second += i32::from(fraction.starts_with(['5', '6', '7', '8', '9']));
    }

    let after_numbers = cursor.remaining.trim_start();
    let marker_after = strip_half_day(after_numbers);
    if let Some((is_after_noon, _)) = marker_before.or(marker_after) {
        if hour > 12 {
            return None;
        }
        hour = hour % 12 + if is_after_noon { 12 } else { 0 };
    }

    let zone = marker_after.map_or(after_numbers, |(_, after_marker)| after_marker);
    let offset = if zone.is_empty() {
        None
    } else {
        Some(offset_seconds(zone)?)
    };
    let seconds = hour * HOUR_SECONDS + minute * 60 + second;
    (minute < 60 && second <= 60 && seconds <= DAY_SECONDS).then_some((seconds, offset))
}

/// Reads `Z`, `+01:00`, `-0500`, `UTC+1` or `CEST` as seconds east of UTC.
pub(crate) fn offset_seconds(text: &str) -> Option<i32> {
    let mut cursor = Cursor::new(text);
    let name = cursor.skip(|c| c.is_ascii_alphabetic());
    let named_offset = ZONES
        .iter()
        .find(|(abbreviation, _)| abbreviation.eq_ignore_ascii_case(name))
        .map(|(_, hours)| hours * HOUR_SECONDS);
    cursor.skip(|c| c == ' ');
    if cursor.remaining.is_empty() {
        return named_offset;
    }

    let sign = if cursor.take('+') {
        1
    } else if cursor.take('-') || cursor.take('−') {
        -1
    } else {
        return None;
    };
    let hours = cursor.digits(1, 2)?;
    cursor.take(':');
    let minutes = cursor.digits(2, 2).unwrap_or(0);

    // A zone's name may follow, as in `+01:00[Europe/Paris]`. It is ignored.
    let has_ended = cursor.remaining.is_empty() || cursor.remaining.starts_with(['[', ' ']);
    let is_relative_to_utc = name.is_empty() || named_offset == Some(0);
    (has_ended && is_relative_to_utc && hours < 24 && minutes < 60)
        .then_some(sign * (hours * HOUR_SECONDS + minutes * 60))
}
