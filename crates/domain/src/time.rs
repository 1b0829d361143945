//! Instants, lengths of time and periods, all in UTC and to the second.

use std::{
    fmt,
    ops::{Add, Mul, Sub},
    str::FromStr,
    time::SystemTime,
};

use jiff::tz::Offset;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Error, Result};

/// A length of time, in whole seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span(i64);

impl Span {
    /// The interval that one SCADA row averages.
    pub const ROW: Self = Self(600);
    pub const HOUR: Self = Self(3600);
    pub const DAY: Self = Self::days(1);
    /// A mean year of 365.25 days.
    pub const YEAR: Self = Self(31_557_600);

    pub const fn seconds(seconds: i64) -> Self {
        Self(seconds)
    }

    pub const fn hours(hours: i64) -> Self {
        Self(hours * 3600)
    }

    pub const fn days(days: i64) -> Self {
        Self(days * 86_400)
    }

    pub const fn as_seconds(self) -> i64 {
        self.0
    }

    /// The span as a multiple of `unit`. For example, `span.per(Span::DAY)` is its length in days.
    pub fn per(self, unit: Self) -> f64 {
        self.0 as f64 / unit.0 as f64
    }
}

impl Mul<i64> for Span {
    type Output = Self;

    fn mul(self, times: i64) -> Self {
        Self(self.0 * times)
    }
}

/// Formats the span in the largest unit that fits twice: `40 minutes`, `5 hours`, `12 days`.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [
            (Self::DAY, "days"),
            (Self::HOUR, "hours"),
            (Self(60), "minutes"),
        ];
        let (unit, word) = units
            .into_iter()
            .find(|(unit, _)| *self >= *unit * 2)
            .unwrap_or((Self(1), "seconds"));
        write!(f, "{:.0} {word}", self.per(unit))
    }
}

/// An instant in UTC, to the second, from 1900 to 2199. Arithmetic saturates at those ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const MIN: Self = Self(-2_208_988_800);
    pub const MAX: Self = Self(7_258_118_399);

    pub fn from_unix(seconds: i64) -> Result<Self> {
        if (Self::MIN.0..=Self::MAX.0).contains(&seconds) {
            Ok(Self(seconds))
        } else {
            Err(Error::invalid(format!(
                "Unix time {seconds} is outside the years 1900 to 2199"
            )))
        }
    }

    /// The wall-clock time. Use it only for bookkeeping: detection runs on the data's time.
    pub fn now() -> Self {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self(0) + Span(since_epoch.as_secs() as i64)
    }

    pub fn unix(self) -> i64 {
        self.0
    }

    /// Rounds down to a multiple of `step`, counting from 1970.
    #[must_use]
    pub fn floor(self, step: Span) -> Self {
        self - Span(self.0.rem_euclid(step.0))
    }

    /// The start of the calendar month that holds this instant, in UTC.
    #[must_use]
    pub fn month_start(self) -> Self {
        self.floor(Span::DAY) - Span::days(i64::from(self.civil().day()) - 1)
    }

    /// The date and time in UTC.
    pub fn civil(self) -> jiff::civil::DateTime {
        Offset::UTC.to_datetime(jiff::Timestamp::from_second(self.0).unwrap_or_default())
    }

    /// The instant at which clocks in UTC show `civil`.
    pub fn from_civil(civil: jiff::civil::DateTime) -> Result<Self> {
        let instant = Offset::UTC
            .to_timestamp(civil)
            .map_err(Error::invalid_from)?;
        Self::from_unix(instant.as_second())
    }

    /// Formats the time in UTC with a `strftime` pattern.
    pub fn format(self, pattern: &'static str) -> String {
        self.civil().strftime(pattern).to_string()
    }

    /// Formats the UTC date, as `2017-03-09`.
    pub fn format_date(self) -> String {
        self.format("%Y-%m-%d")
    }

    /// Formats the UTC time to the minute, as `2017-03-09 14:20`.
    pub fn format_minute(self) -> String {
        self.format("%Y-%m-%d %H:%M")
    }
}

impl Add<Span> for Timestamp {
    type Output = Self;

    fn add(self, span: Span) -> Self {
        let seconds = self.0.saturating_add(span.0);
        Self(seconds.clamp(Self::MIN.0, Self::MAX.0))
    }
}

impl Sub<Span> for Timestamp {
    type Output = Self;

    fn sub(self, span: Span) -> Self {
        let seconds = self.0.saturating_sub(span.0);
        Self(seconds.clamp(Self::MIN.0, Self::MAX.0))
    }
}

impl Sub for Timestamp {
    type Output = Span;

    fn sub(self, earlier: Self) -> Span {
        Span(self.0 - earlier.0)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.format("%Y-%m-%dT%H:%M:%SZ"))
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Reads ISO 8601. A date alone is midnight, and a time with no offset is UTC.
impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Ok(instant) = text.parse::<jiff::Timestamp>() {
            return Self::from_unix(instant.as_second());
        }
        let civil = text.parse().map_err(|_| {
            Error::invalid(format!(
                "{text:?} is not a date; write it as 2017-01-31 or 2017-01-31T12:00:00Z"
            ))
        })?;
        Self::from_civil(civil)
    }
}

/// Writes ISO 8601 in text formats such as JSON, and Unix seconds in binary ones.
impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_i64(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?
                .parse()
                .map_err(de::Error::custom)
        } else {
            Self::from_unix(i64::deserialize(deserializer)?).map_err(de::Error::custom)
        }
    }
}

/// The time from one instant up to, and not including, another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Period {
    pub from: Timestamp,
    pub until: Timestamp,
}

impl Period {
    pub const ALWAYS: Self = Self {
        from: Timestamp::MIN,
        until: Timestamp::MAX,
    };

    pub fn new(from: Timestamp, until: Timestamp) -> Self {
        Self { from, until }
    }

    /// A period that is open at whichever end is not given.
    pub fn between(from: Option<Timestamp>, until: Option<Timestamp>) -> Self {
        Self {
            from: from.unwrap_or(Timestamp::MIN),
            until: until.unwrap_or(Timestamp::MAX),
        }
    }

    pub fn contains(self, time: Timestamp) -> bool {
        self.from <= time && time < self.until
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.from < other.until && other.from < self.until
    }

    /// The intersection of the two periods. If they do not overlap, it contains no time.
    #[must_use]
    pub fn intersection(self, other: Self) -> Self {
        Self {
            from: self.from.max(other.from),
            until: self.until.min(other.until),
        }
    }

    /// The shortest period that contains both periods.
    #[must_use]
    pub fn spanning(self, other: Self) -> Self {
        Self {
            from: self.from.min(other.from),
            until: self.until.max(other.until),
        }
    }

    pub fn length(self) -> Span {
        self.until - self.from
    }

    /// Formats the days of the first and the last row, as `2017-01-01 to 2017-08-31`.
    pub fn dates(self) -> String {
        format!(
            "{} to {}",
            self.from.format_date(),
            (self.until - Span::ROW).format_date()
        )
    }

    /// The range of indexes of the `times` that lie in the period. `times` must ascend.
    pub fn rows(self, times: &[Timestamp]) -> std::ops::Range<usize> {
        let start = times.partition_point(|&time| time < self.from);
        let end = times.partition_point(|&time| time < self.until);
        start..end.max(start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_offsets_and_plain_times_are_read_as_utc() {
        for text in [
            "2017-01-01",
            "2017-01-01 00:00",
            "2017-01-01T01:00:00+01:00",
            "2017-01-01T00:00:00Z",
        ] {
            assert_eq!(
                text.parse::<Timestamp>().unwrap().unix(),
                1_483_228_800,
                "{text}"
            );
        }
        assert!("01/02/2017".parse::<Timestamp>().is_err());
        assert!("9000-01-01".parse::<Timestamp>().is_err());
    }

    #[test]
    fn flooring_goes_back_also_before_1970() {
        assert_eq!(Timestamp(-1).floor(Span::ROW), Timestamp(-600));
        assert_eq!(Timestamp(1199).floor(Span::ROW), Timestamp(600));
    }

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(Timestamp::MAX + Span(i64::MAX), Timestamp::MAX);
        assert_eq!(
            (Timestamp::MIN - Span::DAY).to_string(),
            "1900-01-01T00:00:00Z"
        );
    }
}
