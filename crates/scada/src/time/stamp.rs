//! The date and time in one cell, before the order of day and month and the zone are known.

use std::{fmt, ops::Range};

use jiff::{civil::Date, tz::Offset};

use super::{
    DAY_SECONDS, HALF_DAY_SECONDS, HOUR_SECONDS, cursor::Cursor, offset_seconds, time_of_day,
};
use crate::{DateFormat, spelling::half_width, table::Cell};

/// The start of each month's name in English, German, French, Spanish, Portuguese, Italian and
/// Dutch.
const MONTHS: [&[&str]; 12] = [
    &["jan", "ene", "gen"],
    &["feb", "fév", "fev"],
    &["mar", "mär", "mrz", "maa", "mrt"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mag", "mei"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "aoû", "aou", "ago"],
    &["sep", "set"],
    &["oct", "okt", "out", "ott"],
    &["nov"],
    &["dec", "dez", "déc", "dic"],
];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
/// Day 0 of spreadsheet serials, 1899-12-30, in days since 1970.
const SERIAL_EPOCH: f64 = -25_569.0;
/// The numbers that are read as spreadsheet serials: the years 1954 to 2119.
const SERIAL_DAYS: Range<f64> = 20_000.0..80_000.0;
/// The seconds since 1970 that are read as epochs: about the years 1990 to 2100.
const EPOCH_SECONDS: Range<f64> = 6.3e8..4.1e9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stamp {
    /// The date's three numbers: year, month and day if `has_known_order`, and otherwise as
    /// written.
    numbers: [i32; 3],
    has_known_order: bool,
    /// Whether full stops separate the numbers, as only day-first countries write them.
    pub(super) is_dotted: bool,
    /// The seconds since midnight. `None` for a date alone.
    pub(super) seconds: Option<i32>,
    /// The offset in seconds east of UTC, if the cell states one.
    pub(super) offset: Option<i32>,
}

impl Stamp {
    pub(crate) fn year_first(numbers: [i32; 3], seconds: i32) -> Self {
        Self {
            numbers,
            has_known_order: true,
            is_dotted: false,
            seconds: Some(seconds),
            offset: None,
        }
    }

    /// The stamp for `seconds` since 1970, which are of UTC if `has_zone`, and otherwise of a local
    /// clock.
    pub(crate) fn of_unix(seconds: i64, has_zone: bool) -> Option<Self> {
        let civil = Offset::UTC.to_datetime(jiff::Timestamp::from_second(seconds).ok()?);
        let date = [
            civil.year().into(),
            civil.month().into(),
            civil.day().into(),
        ];
        Some(Self {
            offset: has_zone.then_some(0),
            ..Self::year_first(date, seconds.rem_euclid(DAY_SECONDS.into()) as i32)
        })
    }

    /// Reads a cell that is evidently a time, whatever its column. A number never is.
    pub(crate) fn evident(cell: &Cell) -> Option<Self> {
        match cell {
            Cell::Time(stamp) => Some(*stamp),
            Cell::Text(text) => Self::parse(text).filter(|stamp| {
                stamp.is_date(&DateFormat::DayFirst)
                    || stamp.is_date(&DateFormat::MonthFirst)
                    || stamp.is_date(&DateFormat::YearFirst)
            }),
            _ => None,
        }
    }

    /// Reads a cell of a column that is known to hold times. There, a number is a spreadsheet
    /// serial, an epoch or a date's digits.
    pub(crate) fn read(cell: &Cell) -> Option<Self> {
        match cell {
            Cell::Time(stamp) => Some(*stamp),
            Cell::Number(number) => Self::of_number(*number),
            Cell::Text(text) => Self::parse(text)
                .or_else(|| Self::of_number(half_width(text).replace(',', ".").parse().ok()?)),
            Cell::Empty => None,
        }
    }

    pub(super) fn by_pattern(text: &str, pattern: &str) -> Option<Self> {
        let parts = jiff::fmt::strtime::parse(pattern, text).ok()?;
        let date = parts.to_date().ok()?;
        let time = parts.to_time().ok();
        let seconds = time.map(|time| {
            i32::from(time.hour()) * HOUR_SECONDS
                + i32::from(time.minute()) * 60
                + i32::from(time.second())
        });
        let stamp = Self::year_first(
            [date.year().into(), date.month().into(), date.day().into()],
            0,
        );
        Some(Self {
            seconds,
            offset: parts.offset().map(Offset::seconds),
            ..stamp
        })
    }

    fn of_number(number: f64) -> Option<Self> {
        if SERIAL_DAYS.contains(&number) {
            let seconds = (number + SERIAL_EPOCH) * f64::from(DAY_SECONDS);
            let has_zone = false;
            return Self::of_unix(seconds.round() as i64, has_zone);
        }

        // The digits of a date that starts with its year, with or without a time of day.
        for digits in [8, 12, 14] {
            let leading_year = number / 10_f64.powi(digits - 4);
            if (1950.0..2100.0).contains(&leading_year) && number.fract() == 0.0 {
                return Self::parse_compact(&format!("{number:.0}"));
            }
        }

        // An epoch is always in UTC.
        let has_zone = true;
        Self::of_unix(Self::epoch_seconds(number)?.round() as i64, has_zone)
    }

    /// Converts an epoch in seconds, milliseconds, microseconds or nanoseconds to seconds. `None`
    /// if no unit puts it within [`EPOCH_SECONDS`].
    pub(crate) fn epoch_seconds(number: f64) -> Option<f64> {
        let seconds = [1.0, 1e3, 1e6, 1e9].map(|per_second| number / per_second);
        seconds
            .into_iter()
            .find(|seconds| EPOCH_SECONDS.contains(seconds))
    }

    pub(crate) fn has_offset(&self) -> bool {
        self.offset.is_some()
    }

    /// Parses `20170131`, which may be followed by a time such as `1420` or `142000`, with or
    /// without a separator.
    fn parse_compact(text: &str) -> Option<Self> {
        let mut cursor = Cursor::new(text);
        let numbers = [
            cursor.digits(4, 4)?,
            cursor.digits(2, 2)?,
            cursor.digits(2, 2)?,
        ];
        cursor.skip(|c| matches!(c, 'T' | ' ' | '_' | '-'));
        if cursor.remaining.contains(':') || cursor.remaining.is_empty() {
            let date = Self {
                seconds: None,
                ..Self::year_first(numbers, 0)
            };
            return date.with_time(cursor.remaining);
        }

        let hour = cursor.digits(2, 2)?;
        let minute = cursor.digits(2, 2)?;
        let second = cursor.digits(2, 2).unwrap_or(0);
        let seconds = hour * HOUR_SECONDS + minute * 60 + second;
        let offset = if cursor.remaining.is_empty() {
            None
        } else {
            Some(offset_seconds(cursor.remaining)?)
        };
        (seconds <= DAY_SECONDS).then_some(Self {
            offset,
            ..Self::year_first(numbers, seconds)
        })
    }

    /// The fast path for `2017-01-31T14:20:00`, alone or with `+01:00`. Most stamps have this form.
    fn parse_iso(text: &str) -> Option<Self> {
        let (stamp, suffix) = text.as_bytes().split_first_chunk::<19>()?;
        let two_digits = |bytes: &[u8], at: usize| {
            let tens = i32::from(bytes[at].wrapping_sub(b'0'));
            let units = i32::from(bytes[at + 1].wrapping_sub(b'0'));
            (tens < 10 && units < 10).then_some(10 * tens + units)
        };
        if [stamp[4], stamp[7], stamp[13], stamp[16]] != *b"--::"
            || !matches!(stamp[10], b'T' | b' ')
        {
            return None;
        }

        let offset = match suffix {
            [] => None,
            [b'+', _, _, b':', _, _] => {
                let hours = two_digits(suffix, 1).filter(|&hours| hours < 24)?;
                let minutes = two_digits(suffix, 4).filter(|&minutes| minutes < 60)?;
                Some(HOUR_SECONDS * hours + 60 * minutes)
            }
            _ => return None,
        };

        let numbers = [
            100 * two_digits(stamp, 0)? + two_digits(stamp, 2)?,
            two_digits(stamp, 5)?,
            two_digits(stamp, 8)?,
        ];
        let hour = two_digits(stamp, 11)?;
        let minute = two_digits(stamp, 14)?;
        let second = two_digits(stamp, 17)?;
        (hour < 24 && minute < 60 && second < 60).then_some(Self {
            offset,
            ..Self::year_first(numbers, HOUR_SECONDS * hour + 60 * minute + second)
        })
    }

    fn parse(text: &str) -> Option<Self> {
        if let Some(stamp) = Self::parse_iso(text) {
            return Some(stamp);
        }
        let text = &*half_width(text);
        let leading_digits = text.bytes().take_while(u8::is_ascii_digit).count();
        if leading_digits == 8 && text.len() > 8 && !text[8..].starts_with(['.', ',']) {
            return Self::parse_compact(text);
        }

        let mut cursor = Cursor::new(text);
        if leading_digits == 0 && starts_with_weekday(text) {
            cursor.skip(char::is_alphabetic);
            cursor.skip(|c| matches!(c, ',' | ' '));
        }
        let date = WrittenDate::parse(&mut cursor)?;
        let time = cursor
            .remaining
            .trim_start_matches(['T', 't', ' ', ',', '_', '\u{a0}']);

        let [first, second, third] = date.numbers;
        // `14 03 2021` is a date, but `1 234 567` is a number and `1 2 3` a list.
        let has_full_year = first.max(third) >= 1900;
        if date.is_spaced && (second > 31 || !(has_full_year || time.contains(':'))) {
            return None;
        }

        let year_month_day = match date.month_name_position {
            _ if leading_digits == 4 => Some(date.numbers),
            Some(0) => Some([full_year(third), first, second]),
            Some(1) => Some([full_year(third), second, first]),
            Some(_) => return None,
            None => None,
        };
        let stamp = Self {
            numbers: year_month_day.unwrap_or(date.numbers),
            has_known_order: year_month_day.is_some(),
            is_dotted: date.is_dotted,
            seconds: None,
            offset: None,
        };
        stamp.with_time(time)
    }

    /// The date with its day and month exchanged. `None` unless its order is known and its day
    /// could be a month.
    pub(super) fn swapped(self) -> Option<Self> {
        let [year, month, day] = self.numbers;
        (self.has_known_order && day <= 12).then_some(Self {
            numbers: [year, day, month],
            ..self
        })
    }

    /// The stamp with its time of day rounded to a multiple of `step_seconds`, which may make it
    /// 24:00.
    pub(crate) fn rounded(self, step_seconds: i32) -> Self {
        let seconds = self
            .seconds
            .map(|seconds| (seconds + step_seconds / 2) / step_seconds * step_seconds);
        Self { seconds, ..self }
    }

    /// The hour as written; 0 for a date alone.
    pub(crate) fn hour(&self) -> i32 {
        self.seconds.unwrap_or(0) / HOUR_SECONDS
    }

    /// The seconds since 12 o'clock, whether that was noon or midnight.
    pub(crate) fn seconds_since_twelve(&self) -> i32 {
        self.seconds.unwrap_or(0) % HALF_DAY_SECONDS
    }

    /// Reads the time as that of a twelve-hour clock, before or after noon.
    pub(crate) fn in_half_day(self, after_noon: bool) -> Self {
        let seconds = self.seconds_since_twelve() + if after_noon { HALF_DAY_SECONDS } else { 0 };
        Self {
            seconds: Some(seconds),
            ..self
        }
    }

    /// The date's three numbers. They tell one day from another even if their order is not known.
    pub(crate) fn day(&self) -> [i32; 3] {
        self.numbers
    }

    /// The time in seconds, on a scale that is only even within a month. It serves to compare times
    /// before the order of day and month is known.
    pub(crate) fn rough_seconds(&self) -> i64 {
        let days: i64 = self.numbers.iter().map(|&number| i64::from(number)).sum();
        days * i64::from(DAY_SECONDS) + i64::from(self.seconds.unwrap_or(0))
    }

    /// Adds the time of day in `text`, which may be empty.
    fn with_time(self, text: &str) -> Option<Self> {
        if text.is_empty() {
            return Some(self);
        }
        // After a date, `15 20` and `15-20-00` can only be a time of day.
        let with_colons = || text.replacen([' ', '-'], ":", 2);
        let has_no_colons = text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || matches!(byte, b' ' | b'-'));
        let (seconds, offset) = if has_no_colons {
            time_of_day(&with_colons())?
        } else {
            time_of_day(text)?
        };
        Some(Self {
            seconds: Some(seconds),
            offset,
            ..self
        })
    }

    /// Whether the stamp has no time of day, or has 00:00, as a date alone often does.
    pub(crate) fn is_midnight(&self) -> bool {
        self.seconds.unwrap_or(0) == 0
    }

    /// Whether the stamp means the same date whatever order its column has.
    pub(crate) fn has_known_order(&self) -> bool {
        self.has_known_order
    }

    /// The date if the numbers are in `order`. `None` unless it is a valid date from 1900 to 2199.
    pub(super) fn date(&self, order: &DateFormat) -> Option<Date> {
        let [first, second, third] = self.numbers;
        let [year, month, day] = match order {
            _ if self.has_known_order => self.numbers,
            DateFormat::DayFirst | DateFormat::Pattern(_) => [full_year(third), second, first],
            DateFormat::MonthFirst => [full_year(third), first, second],
            DateFormat::YearFirst => [full_year(first), second, third],
        };
        let year = Some(year).filter(|year| (1900..2200).contains(year))?;
        Date::new(year as i16, month.try_into().ok()?, day.try_into().ok()?).ok()
    }

    pub(super) fn is_date(&self, order: &DateFormat) -> bool {
        self.date(order).is_some()
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, second, third] = self.numbers;
        let seconds = self.seconds.unwrap_or(0);
        write!(
            f,
            "{first}-{second:02}-{third:02} {:02}:{:02}:{:02}",
            seconds / HOUR_SECONDS,
            seconds / 60 % 60,
            seconds % 60
        )
    }
}

/// A date's three parts, in the order in which they are written.
struct WrittenDate {
    numbers: [i32; 3],
    /// Which of the three parts is a month's name, if any is.
    month_name_position: Option<usize>,
    is_dotted: bool,
    /// Whether just a space separates two of its numbers.
    is_spaced: bool,
}

impl WrittenDate {
    fn parse(cursor: &mut Cursor) -> Option<Self> {
        const DAY_SUFFIXES: [&str; 5] = ["st", "nd", "rd", "th", "日"];
        let mut date = Self {
            numbers: [0; 3],
            month_name_position: None,
            is_dotted: false,
            is_spaced: false,
        };
        for position in 0..3 {
            if position > 0 {
                date.skip_separator(cursor)?;
            }
            date.numbers[position] = match cursor.digits(1, 4) {
                Some(number) => number,
                None if date.month_name_position.is_some() => return None,
                None => {
                    date.month_name_position = Some(position);
                    month_number(cursor.skip(char::is_alphabetic))?
                }
            };
            let after_suffix = DAY_SUFFIXES
                .iter()
                .find_map(|suffix| cursor.remaining.strip_prefix(suffix));
            cursor.remaining = after_suffix.unwrap_or(cursor.remaining);
        }
        Some(date)
    }

    /// Consumes the separator before a part. `None` if it cannot be a date's, as in `1,2,2021`.
    fn skip_separator(&mut self, cursor: &mut Cursor) -> Option<()> {
        let separator = cursor.skip(|c| matches!(c, '-' | '/' | '.' | ' ' | ',' | '年' | '月'));
        let is_spaces_and_commas = separator.trim_matches([' ', ',']).is_empty();
        if is_spaces_and_commas
            && self.month_name_position.is_none()
            && cursor.remaining.starts_with(|c: char| c.is_ascii_digit())
        {
            if separator != " " {
                return None;
            }
            self.is_spaced = true;
        }
        self.is_dotted |= separator.starts_with('.');
        Some(())
    }
}

fn starts_with_weekday(text: &str) -> bool {
    text.get(..3)
        .is_some_and(|start| WEEKDAYS.iter().any(|day| start.eq_ignore_ascii_case(day)))
}

/// Expands a two-digit year as POSIX does: to the years 1969 to 2068.
fn full_year(year: i32) -> i32 {
    match year {
        0..69 => 2000 + year,
        69..100 => 1900 + year,
        _ => year,
    }
}

fn month_number(name: &str) -> Option<i32> {
    let name = name.to_lowercase();
    MONTHS
        .iter()
        .position(|starts| starts.iter().any(|start| name.starts_with(start)))
        .map(|index| index as i32 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_spellings_give_one_time() {
        let spellings = [
            "2021-03-14 15:20",
            "2021/03/14T15:20:00.000",
            "14.03.2021 15.20",
            "14/3/21 3:20 PM",
            "14-Mar-2021 15:20",
            "Sun, March 14, 2021 3:20:00 pm",
            "14. März 2021 15:20",
            "20210314T152000",
            "202103141520",
            "2021-03-14 15:19:59.9996",
            "44269.638888889",
            "44269,638888889",
            "2021年3月14日 15:20",
            "2021/3/14 下午 3:20:00",
            "２０２１－０３－１４　１５：２０",
            "14 03 2021 15:20",
            "2021 03 14 15:20",
            "14/03/2021 03:20:00 p. m.",
            "14/03/2021 3:20\u{202f}p.\u{a0}m.",
            "2021-03-14 15:20:00:406",
            "2021-03-14 15:19:59:906",
        ];
        for text in spellings {
            let stamp = Stamp::read(&Cell::Text(text.into())).unwrap_or_else(|| panic!("{text}"));
            let date = jiff::civil::date(2021, 3, 14);
            assert_eq!(stamp.date(&DateFormat::DayFirst), Some(date), "{text}");
            assert_eq!(stamp.seconds, Some(55_200), "{text}");
            assert_eq!(stamp.offset, None, "{text}");
        }
    }

    #[test]
    fn epochs_are_utc_in_any_unit() {
        for number in [1_615_735_200.0, 1_615_735_200e3, 1_615_735_200e9] {
            let stamp = Stamp::read(&Cell::Number(number)).unwrap();
            assert_eq!(stamp.to_string(), "2021-03-14 15:20:00");
            assert_eq!(stamp.offset, Some(0));
        }
    }

    #[test]
    fn offsets_and_near_misses() {
        assert_eq!(
            ["Z", "+05:30", "-0500", "UTC+1", "CEST"].map(offset_seconds),
            [0, 19_800, -18_000, 3600, 7200].map(Some)
        );
        for text in [
            "12.5",
            "1 234 567",
            "1 2 3",
            "1,2,2021",
            "2021-03-14 25:00",
            "2021-03-14 15:20 soon",
            "T01",
        ] {
            assert_eq!(Stamp::evident(&Cell::Text(text.into())), None, "{text}");
        }
    }
}
