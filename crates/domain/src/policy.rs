//! How a farm looks after its own models, and how its alarms are worded and valued.

use std::{collections::BTreeMap, fmt, str::FromStr};

use croner::parser::{CronParser, Seconds, Year};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::{
    Cost, Error, FarmId, Recipe, Reporting, Result, Signal, SignalName, Span, Timestamp, Turbine,
};

vocabulary! {
    /// What starts a retraining between the scheduled ones.
    Trigger, "trigger" {
        /// A turbine has enough rows, and no model.
        NewTurbine = "new_turbine",
        /// Enough rows have followed a logged repair.
        Replacement = "replacement",
        /// A live model's band holds too few of the values.
        Drift = "drift",
    }
}

vocabulary! {
    /// How a candidate that passes the gate goes live.
    Promotion, "promotion" {
        Automatic = "automatic",
        /// When someone promotes it.
        Manual = "manual",
        /// It is judged on the rows that arrive after its training, alarms included, and then goes live by itself.
        Shadow = "shadow",
    }
}

/// A cron expression of five fields.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Schedule(String);

impl Schedule {
    fn cron(&self) -> Result<croner::Cron> {
        let parser = CronParser::builder()
            .seconds(Seconds::Disallowed)
            .year(Year::Disallowed)
            .build();
        parser.parse(&self.0).map_err(|error| {
            Error::invalid(format!(
                "{:?} is not a cron expression like \"0 3 1 * *\": {error}",
                self.0
            ))
        })
    }

    /// Its first time after `time`, by the clocks of `zone`.
    pub fn after(&self, time: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        let start = jiff::ZonedDateTime::new(
            jiff::Timestamp::from_second(time.unix()).ok()?,
            zone.clone(),
        );
        let next = self.cron().ok()?.find_next_occurrence(&start, false).ok()?;
        Timestamp::from_unix(next.timestamp().as_second()).ok()
    }
}

impl FromStr for Schedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let schedule = Self(text.trim().chars().take(200).collect());
        schedule.cron()?;
        let comes = schedule
            .after(Timestamp::from_unix(0)?, &TimeZone::UTC)
            .is_some();
        comes
            .then_some(schedule)
            .ok_or_else(|| Error::invalid(format!("the schedule {text:?} never comes")))
    }
}

impl TryFrom<String> for Schedule {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    pub recipe: Recipe,
    pub seed: u64,
    /// The IANA name of the zone that the schedules are in, and that the farm's times are shown in.
    pub timezone: String,
    /// When to fine-tune from the farm's model, and when to pretrain that anew.
    pub retrain: Option<Schedule>,
    pub pretrain: Option<Schedule>,
    pub triggers: Vec<Trigger>,
    /// The farm whose model it starts from while it has none.
    pub start_from: Option<FarmId>,
    /// How far back a scheduled training reads.
    pub window_days: u32,
    /// The producing rows that a new turbine or a new part needs.
    pub enough_rows: u32,
    /// The drift trigger fires when the trained 95% band holds less than this share.
    pub drift_coverage: f64,
    pub promotion: Promotion,
    /// The last days, which are kept out of training to judge a candidate on.
    pub gate_days: u32,
    pub shadow_days: u32,
    /// The least share of the values that a candidate's 95% band must hold.
    pub least_coverage: f64,
    /// By what share its errors may exceed the live model's.
    pub tolerance: f64,
    /// Of each turbine, beyond those that are in use.
    pub keep_versions: u32,
    pub stale_days: u32,
    pub silent_hours: u32,
    /// These five are described at [`Reporting`].
    pub display_names: BTreeMap<SignalName, String>,
    pub trip_limits: BTreeMap<SignalName, f64>,
    pub energy_price: Option<f64>,
    pub currency: String,
    pub costs: Vec<Cost>,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            recipe: Recipe::default(),
            seed: 0,
            timezone: "UTC".to_owned(),
            retrain: None,
            pretrain: None,
            triggers: Vec::new(),
            start_from: None,
            window_days: 730,
            enough_rows: 1000,
            drift_coverage: 0.75,
            promotion: Promotion::Automatic,
            gate_days: 14,
            shadow_days: 14,
            least_coverage: 0.8,
            tolerance: 0.0,
            keep_versions: 12,
            stale_days: 120,
            silent_hours: Self::DEFAULT_SILENT_HOURS,
            display_names: BTreeMap::new(),
            trip_limits: BTreeMap::new(),
            energy_price: None,
            currency: String::new(),
            costs: Vec::new(),
        }
    }
}

impl Policy {
    pub const DEFAULT_SILENT_HOURS: u32 = 24;

    pub fn zone(&self) -> Result<TimeZone> {
        let zone = TimeZone::get(&self.timezone)
            .ok()
            .filter(|zone| !zone.is_unknown());
        zone.ok_or_else(|| {
            Error::invalid(format!(
                "unknown time zone {:?}; use a name like Europe/Paris",
                self.timezone
            ))
        })
    }

    pub fn reporting(&self) -> Reporting {
        Reporting {
            timezone: self.timezone.clone(),
            display_names: self.display_names.clone(),
            trip_limits: self.trip_limits.clone(),
            energy_price: self.energy_price,
            currency: self.currency.clone(),
            costs: self.costs.clone(),
        }
    }

    /// The span of rows that a candidate is judged on.
    pub fn trial(&self) -> Span {
        Span::days(
            if self.promotion == Promotion::Shadow {
                self.shadow_days
            } else {
                self.gate_days
            }
            .into(),
        )
    }

    pub fn check(&self) -> Result<()> {
        let bounds = [
            ("window_days", self.window_days.into(), 7.0, 36_500.0),
            ("enough_rows", self.enough_rows.into(), 144.0, 1e6),
            ("drift_coverage", self.drift_coverage, 0.0, 0.95),
            ("gate_days", self.gate_days.into(), 3.0, 365.0),
            ("shadow_days", self.shadow_days.into(), 3.0, 365.0),
            ("least_coverage", self.least_coverage, 0.0, 0.95),
            ("tolerance", self.tolerance, 0.0, 10.0),
            ("keep_versions", self.keep_versions.into(), 1.0, 1e6),
            ("stale_days", self.stale_days.into(), 1.0, 36_500.0),
            ("silent_hours", self.silent_hours.into(), 1.0, 1e6),
        ];
        match bounds
            .into_iter()
            .find(|(_, value, low, high)| !(low..=high).contains(&value))
        {
            Some((name, value, low, high)) => Err(Error::invalid(format!(
                "{name} is {value}, outside {low} to {high}"
            ))),
            None => self.zone().and_then(|_| self.reporting().check()),
        }
    }
}

/// A farm as a portfolio wants it. Signals and turbines are added or changed, and never taken away.
#[derive(Clone, Debug, PartialEq)]
pub struct FarmPlan {
    pub id: FarmId,
    pub signals: Vec<Signal>,
    pub turbines: Vec<Turbine>,
    pub alarm_budget: f64,
    pub policy: Policy,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schedule_keeps_to_the_local_clock_through_summer_time() {
        let next = |schedule: &str, after: &str| {
            let oslo = TimeZone::get("Europe/Oslo").unwrap();
            schedule
                .parse::<Schedule>()
                .unwrap()
                .after(after.parse().unwrap(), &oslo)
                .unwrap()
                .minute()
        };
        assert_eq!(next("0 3 1 * *", "2024-02-01T02:00Z"), "2024-03-01 02:00");
        assert_eq!(next("0 3 1 * *", "2024-03-01T02:00Z"), "2024-04-01 01:00");
        // 02:30 does not come on 31 March, and comes twice on 27 October. Either day has one run.
        assert_eq!(next("30 2 * * *", "2024-03-30T12:00Z"), "2024-03-31 01:00");
        assert_eq!(next("30 2 * * *", "2024-10-27T00:30Z"), "2024-10-28 01:30");
    }

    #[test]
    fn what_is_no_schedule_is_refused() {
        for text in ["", "monthly", "61 * * * *", "0 0 30 2 *", "0 0 3 1 * *"] {
            assert!(text.parse::<Schedule>().is_err(), "{text}");
        }
    }
}
