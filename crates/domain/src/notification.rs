//! Notification channels: where messages about alarms go, which alarms they get, and when their
//! digests are due.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{
    Error, FarmId, Grant, Result, Secret, Severity, Timestamp, Zone, zone::find_time_zone,
};

const MAX_NAME_BYTES: usize = 100;

/// A channel's name, which is unique among all channels. It is free text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct ChannelName(String);

impl TryFrom<String> for ChannelName {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        if text.trim().is_empty()
            || text.len() > MAX_NAME_BYTES
            || text.chars().any(char::is_control)
        {
            return Err(Error::invalid(format!(
                "a channel's name is one line of 1 to {MAX_NAME_BYTES} bytes"
            )));
        }
        Ok(Self(text))
    }
}

impl FromStr for ChannelName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for ChannelName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

vocabulary! {
    ChannelKind, "kind of channel" {
        Mail = "mail",
        Slack = "slack",
        Teams = "teams",
    }
}

/// Where a channel's messages go.
#[derive(Clone, Debug)]
pub enum Destination {
    /// The recipients' addresses.
    Mail(Vec<String>),
    /// The URL of an incoming webhook.
    Slack(Secret),
    /// The URL of a Workflows webhook.
    Teams(Secret),
}

vocabulary! {
    Weekday, "weekday" {
        Monday = "monday",
        Tuesday = "tuesday",
        Wednesday = "wednesday",
        Thursday = "thursday",
        Friday = "friday",
        Saturday = "saturday",
        Sunday = "sunday",
    }
}

/// When a channel's digest is sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DigestSchedule {
    /// `None` for a daily digest.
    pub weekday: Option<Weekday>,
    /// The hour in `timezone`, from 0 to 23.
    pub hour: u32,
    /// An IANA name. If it is empty when the channel is stored, the zone that all the channel's
    /// farms share is used, or else UTC.
    pub timezone: String,
}

impl DigestSchedule {
    /// Early enough for the digest to arrive before the working day begins.
    pub const DEFAULT_HOUR: u32 = 7;

    fn check(&self) -> Result<()> {
        if self.hour > 23 {
            return Err(Error::invalid("a digest's hour is from 0 to 23"));
        }
        if !self.timezone.is_empty() && find_time_zone(&self.timezone).is_none() {
            let start: String = self.timezone.chars().take(60).collect();
            return Err(Error::invalid(format!(
                "unknown time zone {start:?}; write it like Europe/Oslo"
            )));
        }
        Ok(())
    }

    pub fn zone(&self) -> Zone {
        Zone::named(&self.timezone)
    }

    /// The first time after `time` at which a digest is due. An hour that summer time skips counts
    /// as the next one.
    pub fn next_after(&self, time: Timestamp) -> Result<Timestamp> {
        let zone = self.zone();
        let hour = i8::try_from(self.hour).map_err(Error::invalid_from)?;
        let time_of_day = jiff::civil::Time::new(hour, 0, 0, 0).map_err(Error::invalid_from)?;
        let mut date = zone.civil(time).date();
        loop {
            let days_since_monday = date.weekday().to_monday_zero_offset();
            let is_digest_day = self
                .weekday
                .is_none_or(|weekday| weekday as i8 == days_since_monday);
            if is_digest_day {
                let due = zone.instant_of(date.to_datetime(time_of_day))?;
                if due > time {
                    return Ok(due);
                }
            }
            date = date.tomorrow().map_err(Error::invalid_from)?;
        }
    }
}

/// As `daily at 07:00 UTC` or `weekly on monday at 07:00 Europe/Oslo`.
impl fmt::Display for DigestSchedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.weekday {
            Some(weekday) => write!(f, "weekly on {weekday}")?,
            None => write!(f, "daily")?,
        }
        write!(f, " at {:02}:00 {}", self.hour, self.zone().name())
    }
}

/// Which messages a channel receives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    /// Empty means every farm, including future ones.
    pub farms: Vec<FarmId>,
    pub min_severity: Severity,
    pub digest: Option<DigestSchedule>,
    /// Whether the channel gets only the digest, and no message when an alarm changes.
    pub digest_only: bool,
}

impl Default for Subscription {
    fn default() -> Self {
        Self {
            farms: Vec::new(),
            min_severity: Severity::Warning,
            digest: None,
            digest_only: false,
        }
    }
}

impl Subscription {
    pub fn check(&self) -> Result<()> {
        match &self.digest {
            Some(schedule) => schedule.check(),
            None if self.digest_only => Err(Error::invalid(
                "a channel that gets only the digest needs a daily or weekly digest",
            )),
            None => Ok(()),
        }
    }

    pub fn covers(&self, farm: &FarmId) -> bool {
        self.farms.is_empty() || self.farms.contains(farm)
    }

    /// Whether the grant includes every farm that the subscription covers.
    pub fn is_within(&self, grant: &Grant) -> bool {
        if self.farms.is_empty() {
            return grant.farms.is_empty();
        }
        self.farms.iter().all(|farm| grant.can_see(farm))
    }
}

/// A channel as it is listed. Its URL is left out, because that is a secret.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Channel {
    pub name: ChannelName,
    pub kind: ChannelKind,
    /// The recipients' addresses. Empty unless this is a mail channel.
    pub recipients: Vec<String>,
    #[serde(flatten)]
    pub subscription: Subscription,
    pub last_delivered_at: Option<Timestamp>,
    pub next_digest_at: Option<Timestamp>,
    /// Why the last delivery failed, if it did.
    pub error: Option<String>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::AccessRole;

    #[test]
    fn a_digest_is_due_by_the_clocks_of_its_zone() {
        let cases = [
            (None, 7, "2024-01-01T05:59Z", "2024-01-01T06:00Z"),
            (None, 7, "2024-01-01T06:00Z", "2024-01-02T06:00Z"),
            (None, 7, "2024-03-30T06:00Z", "2024-03-31T05:00Z"),
            // Summer time skips 02:00 in spring, and repeats it in autumn.
            (None, 2, "2024-03-30T01:00Z", "2024-03-31T01:00Z"),
            (None, 2, "2024-10-27T00:00Z", "2024-10-28T01:00Z"),
            (
                Some(Weekday::Monday),
                7,
                "2024-01-01T06:00Z",
                "2024-01-08T06:00Z",
            ),
            (
                Some(Weekday::Sunday),
                0,
                "2024-01-01T06:00Z",
                "2024-01-06T23:00Z",
            ),
        ];
        for (weekday, hour, now, due) in cases {
            let schedule = DigestSchedule {
                weekday,
                hour,
                timezone: "Europe/Oslo".to_owned(),
            };
            assert_eq!(
                schedule.next_after(now.parse().unwrap()),
                due.parse(),
                "{schedule} after {now}"
            );
        }
    }

    #[test]
    fn a_token_for_some_farms_reaches_only_channels_within_them() {
        let farms = |names: &[&str]| names.iter().map(|name| name.parse().unwrap()).collect();
        let grant = Grant {
            name: "a".parse().unwrap(),
            role: AccessRole::Admin,
            farms: farms(&["north"]),
        };
        let reaches = |names| {
            Subscription {
                farms: farms(names),
                ..Default::default()
            }
            .is_within(&grant)
        };
        assert!(reaches(&["north"]));
        assert!(!reaches(&["north", "south"]));
        assert!(!reaches(&[]));
    }
}
