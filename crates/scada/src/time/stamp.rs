//! One cell's date and time, before its column has settled the order of day and month, and the zone.

use std::fmt;

use jiff::{civil::Date, tz::Offset};

use crate::{DateFormat, spelling::half_width, table::Cell};

/// The start of each month's name in English, German, French, Spanish, Portuguese, Italian and Dutch.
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
/// Abbreviations that mean one offset only, in hours.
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
/// Day 0 of spreadsheet serials, 1899-12-30, in days since 1970.
const SERIAL_EPOCH: f64 = -25_569.0;

const HALF_DAY: i32 = 43_200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stamp {
    /// The date's three numbers, as written or, if `settled`, as year, month and day.
    numbers: [i32; 3],
    settled: bool,
    /// Whether full stops part the numbers, as only day-first countries write it.
    pub(super) dotted: bool,
    /// Since midnight; absent for a date alone.
    pub(super) seconds: Option<i32>,
    /// Seconds east of UTC.
    pub(super) offset: Option<i32>,
}

impl Stamp {
    pub(crate) fn year_first(numbers: [i32; 3], seconds: i32) -> Self {
        Self {
            numbers,
            settled: true,
            dotted: false,
            seconds: Some(seconds),
            offset: None,
        }
    }

    /// From seconds since 1970, of UTC if `zoned` and else of a local clock.
    pub(crate) fn of_unix(seconds: i64, zoned: bool) -> Option<Self> {
        let civil = Offset::UTC.to_datetime(jiff::Timestamp::from_second(seconds).ok()?);
        let date = [
            civil.year().into(),
            civil.month().into(),
            civil.day().into(),
        ];
        Some(Self {
            offset: zoned.then_some(0),
            ..Self::year_first(date, seconds.rem_euclid(86_400) as i32)
        })
    }

    /// A cell that is a time on the face of it. Numbers are not.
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

    /// A cell of a column that is known to hold times, where a number is a serial, an epoch or a date's digits.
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
        let seconds = time.map(|t| {
            i32::from(t.hour()) * 3600 + i32::from(t.minute()) * 60 + i32::from(t.second())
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
        if (20_000.0..80_000.0).contains(&number) {
            return Self::of_unix(((number + SERIAL_EPOCH) * 86_400.0).round() as i64, false);
        }
        for digits in [8, 12, 14] {
            if (1950.0..2100.0).contains(&(number / 10_f64.powi(digits - 4)))
                && number.fract() == 0.0
            {
                return Self::compact(&format!("{number:.0}"));
            }
        }
        Self::of_unix(Self::epoch_seconds(number)?.round() as i64, true)
    }

    /// The seconds since 1970 of an epoch from 1990 to 2100, which may count anything from seconds down to nanoseconds.
    pub(crate) fn epoch_seconds(number: f64) -> Option<f64> {
        let seconds = [1.0, 1e3, 1e6, 1e9].map(|per_second| number / per_second);
        seconds
            .into_iter()
            .find(|seconds| (6.3e8..4.1e9).contains(seconds))
    }

    pub(crate) fn has_offset(&self) -> bool {
        self.offset.is_some()
    }

    /// `20170131`, with `1420` or `142000` after it or after a separator.
    fn compact(text: &str) -> Option<Self> {
        let mut cursor = Cursor(text);
        let numbers = [
            cursor.digits(4, 4)?,
            cursor.digits(2, 2)?,
            cursor.digits(2, 2)?,
        ];
        cursor.skip(|c| matches!(c, 'T' | ' ' | '_' | '-'));
        if cursor.0.contains(':') || cursor.0.is_empty() {
            return Self {
                seconds: None,
                ..Self::year_first(numbers, 0)
            }
            .with_time(cursor.0);
        }
        let seconds = cursor.digits(2, 2)? * 3600
            + cursor.digits(2, 2)? * 60
            + cursor.digits(2, 2).unwrap_or(0);
        let offset = if cursor.0.is_empty() {
            None
        } else {
            Some(offset_seconds(cursor.0)?)
        };
        (seconds <= 86_400).then_some(Self {
            offset,
            ..Self::year_first(numbers, seconds)
        })
    }

    /// A short way through `2017-01-31T14:20:00`, alone or with `+01:00`, which is most of all stamps.
    fn iso(text: &str) -> Option<Self> {
        let (stamp, rest) = text.as_bytes().split_first_chunk::<19>()?;
        let pair = |bytes: &[u8], at: usize| {
            let [tens, units] =
                [bytes[at], bytes[at + 1]].map(|byte| i32::from(byte.wrapping_sub(b'0')));
            (tens < 10 && units < 10).then_some(10 * tens + units)
        };
        if [stamp[4], stamp[7], stamp[13], stamp[16]] != *b"--::"
            || !matches!(stamp[10], b'T' | b' ')
        {
            return None;
        }
        let offset = match rest {
            [] => None,
            [b'+', _, _, b':', _, _] => Some(
                3600 * pair(rest, 1).filter(|&hours| hours < 24)?
                    + 60 * pair(rest, 4).filter(|&minutes| minutes < 60)?,
            ),
            _ => return None,
        };
        let numbers = [
            100 * pair(stamp, 0)? + pair(stamp, 2)?,
            pair(stamp, 5)?,
            pair(stamp, 8)?,
        ];
        let [hour, minute, second] = [pair(stamp, 11)?, pair(stamp, 14)?, pair(stamp, 17)?];
        (hour < 24 && minute < 60 && second < 60).then_some(Self {
            offset,
            ..Self::year_first(numbers, 3600 * hour + 60 * minute + second)
        })
    }

    fn parse(text: &str) -> Option<Self> {
        if let Some(stamp) = Self::iso(text) {
            return Some(stamp);
        }
        let text = &*half_width(text);
        let leading_digits = text.bytes().take_while(u8::is_ascii_digit).count();
        if leading_digits == 8 && text.len() > 8 && !text[8..].starts_with(['.', ',']) {
            return Self::compact(text);
        }
        let mut cursor = Cursor(text);
        if leading_digits == 0
            && WEEKDAYS.iter().any(|day| {
                text.get(..3)
                    .is_some_and(|start| start.eq_ignore_ascii_case(day))
            })
        {
            cursor.skip(char::is_alphabetic);
            cursor.skip(|c| matches!(c, ',' | ' '));
        }
        let mut numbers = [0; 3];
        let mut named_month = None;
        let mut dotted = false;
        let mut only_spaces_between_numbers = false;
        for (index, number) in numbers.iter_mut().enumerate() {
            if index > 0 {
                let separator =
                    cursor.skip(|c| matches!(c, '-' | '/' | '.' | ' ' | ',' | '年' | '月'));
                let bare = separator.trim_matches([' ', ',']).is_empty();
                if bare
                    && named_month.is_none()
                    && cursor.0.starts_with(|c: char| c.is_ascii_digit())
                {
                    if separator != " " {
                        return None;
                    }
                    only_spaces_between_numbers = true;
                }
                dotted |= separator.starts_with('.');
            }
            *number = match cursor.digits(1, 4) {
                Some(number) => number,
                None if named_month.replace(index).is_none() => {
                    month(cursor.skip(char::is_alphabetic))?
                }
                None => return None,
            };
            if let Some(rest) = ["st", "nd", "rd", "th", "日"]
                .iter()
                .find_map(|suffix| cursor.0.strip_prefix(suffix))
            {
                cursor.0 = rest;
            }
        }
        let [a, b, c] = numbers;
        let (numbers, settled) = match named_month {
            _ if leading_digits == 4 => (numbers, true),
            Some(0) => ([full_year(c), a, b], true),
            Some(1) => ([full_year(c), b, a], true),
            Some(_) => return None,
            None => (numbers, false),
        };
        let rest = cursor
            .0
            .trim_start_matches(['T', 't', ' ', ',', '_', '\u{a0}']);
        // `14 03 2021` is a date, but `1 234 567` is a number and `1 2 3` a list.
        let has_full_year = a.max(c) >= 1900;
        if only_spaces_between_numbers && (b > 31 || !(has_full_year || rest.contains(':'))) {
            return None;
        }
        Self {
            numbers,
            settled,
            dotted,
            seconds: None,
            offset: None,
        }
        .with_time(rest)
    }

    /// The date with its day and month exchanged. Absent unless it is written year-first and its day could be a month.
    pub(super) fn swapped(self) -> Option<Self> {
        let [year, month, day] = self.numbers;
        (self.settled && day <= 12).then_some(Self {
            numbers: [year, day, month],
            ..self
        })
    }

    /// With its time of day rounded to a multiple of `step_seconds`, which may make it 24:00.
    pub(crate) fn rounded(self, step_seconds: i32) -> Self {
        let seconds = self
            .seconds
            .map(|seconds| (seconds + step_seconds / 2) / step_seconds * step_seconds);
        Self { seconds, ..self }
    }

    /// The hour as written; 0 for a date alone.
    pub(crate) fn hour(&self) -> i32 {
        self.seconds.unwrap_or(0) / 3600
    }

    /// The seconds since 12 o'clock, whether that was noon or midnight.
    pub(crate) fn seconds_since_twelve(&self) -> i32 {
        self.seconds.unwrap_or(0) % HALF_DAY
    }

    /// The time of a twelve-hour clock, put before or after noon.
    pub(crate) fn in_half_day(self, after_noon: bool) -> Self {
        let seconds = self.seconds_since_twelve() + if after_noon { HALF_DAY } else { 0 };
        Self {
            seconds: Some(seconds),
            ..self
        }
    }

    /// The date's three numbers as written, which tell one day from another.
    pub(crate) fn day(&self) -> [i32; 3] {
        self.numbers
    }

    /// Seconds on a scale that is even within a month. It compares the times of a column whose order of day and month
    /// is not settled yet.
    pub(crate) fn rough_seconds(&self) -> i64 {
        let days: i64 = self.numbers.iter().map(|&number| i64::from(number)).sum();
        days * 86_400 + i64::from(self.seconds.unwrap_or(0))
    }

    fn with_time(self, text: &str) -> Option<Self> {
        if text.is_empty() {
            return Some(self);
        }
        // After a date, `15 20` and `15-20-00` can only be a time of day.
        let with_colons = || text.replacen([' ', '-'], ":", 2);
        let is_bare = text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || matches!(byte, b' ' | b'-'));
        let (seconds, offset) = if is_bare {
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

    /// Whether it has no time of day, or the one that a date alone is given.
    pub(crate) fn is_midnight(&self) -> bool {
        self.seconds.unwrap_or(0) == 0
    }

    /// Whether it means the same date in any order that the column may have.
    pub(crate) fn is_settled(&self) -> bool {
        self.settled
    }

    pub(super) fn date(&self, order: &DateFormat) -> Option<Date> {
        let [a, b, c] = self.numbers;
        let [year, month, day] = match order {
            _ if self.settled => self.numbers,
            DateFormat::DayFirst | DateFormat::Pattern(_) => [full_year(c), b, a],
            DateFormat::MonthFirst => [full_year(c), a, b],
            DateFormat::YearFirst => [full_year(a), b, c],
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
        let [a, b, c] = self.numbers;
        let seconds = self.seconds.unwrap_or(0);
        write!(
            f,
            "{a}-{b:02}-{c:02} {:02}:{:02}:{:02}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        )
    }
}

/// Two-digit years pivot as they do in POSIX.
fn full_year(year: i32) -> i32 {
    match year {
        0..69 => 2000 + year,
        69..100 => 1900 + year,
        _ => year,
    }
}

fn month(name: &str) -> Option<i32> {
    let name = name.to_lowercase();
    MONTHS
        .iter()
        .position(|starts| starts.iter().any(|start| name.starts_with(start)))
        .map(|index| index as i32 + 1)
}

/// Takes `AM`, `p.m.`, `a. m.` or their Chinese words off the start of a text. Says whether it meant after noon.
fn strip_half_day(text: &str) -> Option<(bool, &str)> {
    for (word, after_noon) in [("上午", false), ("下午", true)] {
        if let Some(rest) = text.strip_prefix(word) {
            return Some((after_noon, rest.trim_start()));
        }
    }
    let after_letter = text.strip_prefix(['a', 'A', 'p', 'P'])?;
    let after_m = after_letter
        .trim_start_matches('.')
        .trim_start()
        .strip_prefix(['m', 'M'])?;
    Some((
        text.starts_with(['p', 'P']),
        after_m.trim_start_matches('.').trim_start(),
    ))
}

/// Whether a text is `AM`, `PM` or the like, and nothing else.
pub(crate) fn is_half_day_marker(text: &str) -> bool {
    strip_half_day(text).is_some_and(|(_, rest)| rest.is_empty())
}

/// Reads `14:20`, `2:20:00.000 PM`, `14:20:00:406` or `24:00+01:00` as seconds since midnight and an offset.
pub(crate) fn time_of_day(text: &str) -> Option<(i32, Option<i32>)> {
    let mut text = half_width(text.strip_suffix(" Uhr").unwrap_or(text));
    if text.ends_with(['分', '秒']) {
        text = text
            .trim_end_matches(['分', '秒'])
            .replace(['时', '時', '点', '分'], ":")
            .into();
    }
    let marker_before = strip_half_day(&text);
    let mut cursor = Cursor(marker_before.map_or(&text, |(_, rest)| rest));
    let mut hour = cursor.digits(1, 2)?;
    let separator = cursor
        .0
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
    if cursor.take(':') {
        let milliseconds = cursor.digits(1, 3)?;
        second += i32::from(milliseconds >= 500);
    } else if cursor.take('.') || cursor.take(',') {
        second += i32::from(
            cursor
                .skip(|c| c.is_ascii_digit())
                .starts_with(['5', '6', '7', '8', '9']),
        );
    }
    let marker_after = strip_half_day(cursor.0.trim_start());
    if let Some((after_noon, _)) = marker_before.or(marker_after) {
        hour = (hour <= 12).then_some(hour % 12 + if after_noon { 12 } else { 0 })?;
    }
    let rest = marker_after.map_or(cursor.0.trim_start(), |(_, rest)| rest);
    let seconds = hour * 3600 + minute * 60 + second;
    let offset = if rest.is_empty() {
        None
    } else {
        Some(offset_seconds(rest)?)
    };
    (minute < 60 && second <= 60 && seconds <= 86_400).then_some((seconds, offset))
}

/// Reads `Z`, `+01:00`, `-0500`, `UTC+1` or `CEST` as seconds east of UTC.
pub(crate) fn offset_seconds(text: &str) -> Option<i32> {
    let mut cursor = Cursor(text);
    let name = cursor.skip(|c| c.is_ascii_alphabetic());
    let named = ZONES
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|(_, hours)| hours * 3600);
    cursor.skip(|c| c == ' ');
    if cursor.0.is_empty() {
        return named;
    }
    let sign = if cursor.take('+') {
        1
    } else {
        (cursor.take('-') || cursor.take('−')).then_some(-1)?
    };
    let hours = cursor.digits(1, 2)?;
    cursor.take(':');
    let minutes = cursor.digits(2, 2).unwrap_or(0);
    // A zone's name may follow, as in +01:00[Europe/Paris]. The offset is what counts.
    let ended = cursor.0.is_empty() || cursor.0.starts_with(['[', ' ']);
    (ended && (name.is_empty() || named == Some(0)) && hours < 24 && minutes < 60)
        .then_some(sign * (hours * 3600 + minutes * 60))
}

struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn digits(&mut self, fewest: usize, most: usize) -> Option<i32> {
        let digits = self.0.bytes().take(most).take_while(u8::is_ascii_digit);
        let (count, number) = digits.fold((0, 0), |(count, number), digit| {
            (count + 1, number * 10 + i32::from(digit - b'0'))
        });
        (count >= fewest).then(|| {
            self.0 = &self.0[count..];
            number
        })
    }

    fn take(&mut self, wanted: char) -> bool {
        self.0
            .strip_prefix(wanted)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    fn skip(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let (skipped, rest) = self
            .0
            .split_at(self.0.len() - self.0.trim_start_matches(wanted).len());
        self.0 = rest;
        skipped
    }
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
            let read = (
                stamp.date(&DateFormat::DayFirst),
                stamp.seconds,
                stamp.offset,
            );
            assert_eq!(
                read,
                (Some(jiff::civil::date(2021, 3, 14)), Some(55_200), None),
                "{text}"
            );
        }
    }

    #[test]
    fn epochs_are_utc_in_any_unit() {
        for number in [1_615_735_200.0, 1_615_735_200e3, 1_615_735_200e9] {
            let stamp = Stamp::read(&Cell::Number(number)).unwrap();
            assert_eq!(
                (stamp.to_string().as_str(), stamp.offset),
                ("2021-03-14 15:20:00", Some(0))
            );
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
