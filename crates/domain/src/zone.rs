//! Showing and reading times by a farm's own clocks.

use jiff::{civil::DateTime, tz::TimeZone};

use crate::{Error, Result, Timestamp};

/// A time zone. The default is UTC.
#[derive(Clone, Debug)]
pub struct Zone(TimeZone);

impl Default for Zone {
    fn default() -> Self {
        Self(TimeZone::UTC)
    }
}

impl Zone {
    /// The zone of an IANA name. Policies are checked when they are set, so an empty or unknown name stands for UTC.
    pub fn named(name: &str) -> Self {
        TimeZone::get(name)
            .ok()
            .filter(|zone| !zone.is_unknown())
            .map(Self)
            .unwrap_or_default()
    }

    /// As `Europe/Oslo` or `UTC`.
    pub fn name(&self) -> &str {
        self.0.iana_name().unwrap_or("UTC")
    }

    fn instant(time: Timestamp) -> jiff::Timestamp {
        jiff::Timestamp::from_second(time.unix()).unwrap_or_default()
    }

    /// What its clocks show at an instant.
    pub fn civil(&self, time: Timestamp) -> DateTime {
        self.0.to_datetime(Self::instant(time))
    }

    /// The instant at which its clocks show `civil`. Where they show it twice, that is the first.
    pub fn instant_of(&self, civil: DateTime) -> Result<Timestamp> {
        Timestamp::from_unix(
            self.0
                .to_timestamp(civil)
                .map_err(Error::invalid_from)?
                .as_second(),
        )
    }

    /// Reads ISO 8601. A date alone is this zone's midnight, and a time with no offset is by this zone's clocks.
    pub fn parse(&self, text: &str) -> Result<Timestamp> {
        let as_utc: Timestamp = text.parse()?;
        let has_offset = text.parse::<jiff::Timestamp>().is_ok();
        if has_offset {
            Ok(as_utc)
        } else {
            self.instant_of(as_utc.civil())
        }
    }

    /// By a `strftime` pattern that names no zone.
    pub fn format(&self, time: Timestamp, pattern: &'static str) -> String {
        self.civil(time).strftime(pattern).to_string()
    }

    /// As `2017-03-09`.
    pub fn date(&self, time: Timestamp) -> String {
        self.format(time, "%Y-%m-%d")
    }

    /// As `2017-03-09 14:20`.
    pub fn minute(&self, time: Timestamp) -> String {
        self.format(time, "%Y-%m-%d %H:%M")
    }

    /// As `CET` or `CEST`, whichever holds at that instant.
    pub fn abbreviation(&self, time: Timestamp) -> String {
        self.0
            .to_offset_info(Self::instant(time))
            .abbreviation()
            .to_owned()
    }

    /// As `2017-03-09 14:20 CET`.
    pub fn labelled_minute(&self, time: Timestamp) -> String {
        format!("{} {}", self.minute(time), self.abbreviation(time))
    }

    /// As `9 March 2017`.
    pub fn date_in_words(&self, time: Timestamp) -> String {
        self.format(time, "%-d %B %Y")
    }

    /// As `14:20 CET on 9 March 2017`.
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
