//! Formatting and parsing times in a farm's time zone.

use jiff::{civil::DateTime, tz::TimeZone};

use crate::{Error, Result, Timestamp};

/// Looks up an IANA name. The special name `Etc/Unknown` is not accepted.
pub(crate) fn find_time_zone(name: &str) -> Option<TimeZone> {
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown())
}

/// A time zone. The default is UTC.
#[derive(Clone, Debug)]
pub struct Zone(TimeZone);

impl Default for Zone {
    fn default() -> Self {
        Self(TimeZone::UTC)
    }
}

impl Zone {
    /// The zone with this IANA name. An empty or unknown name gives UTC instead of an error,
    /// because a policy's zone is checked when it is set.
    pub fn named(name: &str) -> Self {
        find_time_zone(name).map(Self).unwrap_or_default()
    }

    /// The zone's IANA name, as `Europe/Oslo` or `UTC`.
    pub fn name(&self) -> &str {
        self.0.iana_name().unwrap_or("UTC")
    }

    fn instant(time: Timestamp) -> jiff::Timestamp {
        jiff::Timestamp::from_second(time.unix()).unwrap_or_default()
    }

    /// The local date and time at an instant.
    pub fn civil(&self, time: Timestamp) -> DateTime {
        self.0.to_datetime(Self::instant(time))
    }

    /// The instant of a local date and time. If that occurs twice, the earlier instant is returned.
    pub fn instant_of(&self, civil: DateTime) -> Result<Timestamp> {
        let instant = self.0.to_timestamp(civil).map_err(Error::invalid_from)?;
        Timestamp::from_unix(instant.as_second())
    }

    /// Parses ISO 8601. A date alone is local midnight, and a time with no offset is local time.
    pub fn parse(&self, text: &str) -> Result<Timestamp> {
        let as_utc: Timestamp = text.parse()?;
        let has_offset = text.parse::<jiff::Timestamp>().is_ok();
        if has_offset {
            Ok(as_utc)
        } else {
            self.instant_of(as_utc.civil())
        }
    }

    /// Formats the local time with a `strftime` pattern, which must not include the zone.
    pub fn format(&self, time: Timestamp, pattern: &'static str) -> String {
        self.civil(time).strftime(pattern).to_string()
    }

    /// Formats the local date, as `2017-03-09`.
    pub fn format_date(&self, time: Timestamp) -> String {
        self.format(time, "%Y-%m-%d")
    }

    /// Formats the local time to the minute, as `2017-03-09 14:20`.
    pub fn format_minute(&self, time: Timestamp) -> String {
        self.format(time, "%Y-%m-%d %H:%M")
    }

    /// The zone's abbreviation at an instant, such as `CET` or `CEST`.
    pub fn abbreviation(&self, time: Timestamp) -> String {
        self.0
            .to_offset_info(Self::instant(time))
            .abbreviation()
            .to_owned()
    }

    /// Formats the local time with the zone's abbreviation, as `2017-03-09 14:20 CET`.
    pub fn labelled_minute(&self, time: Timestamp) -> String {
        format!("{} {}", self.format_minute(time), self.abbreviation(time))
    }

    /// Formats the local date in words, as `9 March 2017`.
    pub fn date_in_words(&self, time: Timestamp) -> String {
        self.format(time, "%-d %B %Y")
    }

    /// Formats the local time in words, as `14:20 CET on 9 March 2017`.
    pub fn in_words(&self, time: Timestamp) -> String {
        let clock = self.format(time, "%H:%M");
        format!(
            "{clock} {} on {}",
            self.abbreviation(time),
            self.date_in_words(time)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_follow_summer_time_both_ways() {
        let oslo = Zone::named("Europe/Oslo");
        let summer: Timestamp = "2024-06-30T23:10Z".parse().unwrap();
        assert_eq!(oslo.in_words(summer), "01:10 CEST on 1 July 2024");
        assert_eq!(
            oslo.labelled_minute("2024-01-01".parse().unwrap()),
            "2024-01-01 01:00 CET"
        );
        assert_eq!(oslo.parse("2024-07-01T01:10").unwrap(), summer);
        assert_eq!(oslo.parse("2024-06-30T23:10Z").unwrap(), summer);
        assert_eq!(
            Zone::named("").labelled_minute(summer),
            "2024-06-30 23:10 UTC"
        );
    }
}
