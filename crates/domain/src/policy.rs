//! A farm's policy: when its models are retrained and promoted, and how its alarms are worded and
//! valued.

use std::{collections::BTreeMap, fmt, str::FromStr};

use croner::parser::{CronParser, Seconds, Year};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::{
    Cost, Error, FarmId, Recipe, Reporting, Result, Signal, SignalName, Span, Timestamp, Turbine,
    validation::check_range, zone::find_time_zone,
};

/// A longer cron expression is truncated before it is parsed.
const MAX_SCHEDULE_CHARS: usize = 200;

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
        /// The candidate waits until someone promotes it.
        Manual = "manual",
        /// The candidate is judged on the rows that arrive after its training, including the alarms
        /// it would raise, and then goes live by itself.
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

    /// The first scheduled time after `time`, reading the schedule in `zone`.
    pub fn next_after(&self, time: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        let instant = jiff::Timestamp::from_second(time.unix()).ok()?;
        let start = jiff::ZonedDateTime::new(instant, zone.clone());
        let cron = self.cron().ok()?;
        let includes_start = false;
        let next = cron.find_next_occurrence(&start, includes_start).ok()?;
        Timestamp::from_unix(next.timestamp().as_second()).ok()
    }
}

impl FromStr for Schedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let schedule = Self(text.trim().chars().take(MAX_SCHEDULE_CHARS).collect());
        schedule.cron()?;

        // An expression can be well formed and never match, such as one for 30 February.
        let epoch = Timestamp::from_unix(0)?;
        if schedule.next_after(epoch, &TimeZone::UTC).is_none() {
            return Err(Error::invalid(format!("the schedule {text:?} never comes")));
        }
        Ok(schedule)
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
    /// When to fine-tune the turbines' models from the farm's model.
    pub retrain: Option<Schedule>,
    /// When to pretrain the farm's model anew.
    pub pretrain: Option<Schedule>,
    pub triggers: Vec<Trigger>,
    /// Another farm whose model this farm starts from until it has one.
    pub start_from: Option<FarmId>,
    /// How far back a scheduled training reads.
    pub window_days: u32,
    /// The number of producing rows that a new turbine or a new part needs before it is trained.
    pub enough_rows: u32,
    /// The drift trigger fires when the trained 95% band holds less than this share.
    pub drift_coverage: f64,
    pub promotion: Promotion,
    /// The number of most recent days that are kept out of training, to judge a candidate on.
    pub gate_days: u32,
    /// The number of days that a candidate is judged on under [`Promotion::Shadow`].
    pub shadow_days: u32,
    /// The minimum share of the values that a candidate's 95% band must hold.
    pub least_coverage: f64,
    /// The share by which a candidate's errors may exceed the live model's.
    pub tolerance: f64,
    /// How many versions of each turbine are kept. Versions that are in use are always kept too.
    pub keep_versions: u32,
    /// A model is stale this many days after its training rows end.
    pub stale_days: u32,
    /// On a live farm, a turbine is silent this many hours after its last row.
    pub silent_hours: u32,
    /// This field and those below it are described in [`Reporting`].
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
        find_time_zone(&self.timezone).ok_or_else(|| {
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
    pub fn gate_span(&self) -> Span {
        let days = match self.promotion {
            Promotion::Shadow => self.shadow_days,
            Promotion::Automatic | Promotion::Manual => self.gate_days,
        };
        Span::days(days.into())
    }

    pub fn check(&self) -> Result<()> {
        check_range("window_days", self.window_days, 7..=36_500)?;
        check_range("enough_rows", self.enough_rows, 144..=1_000_000)?;
        check_range("drift_coverage", self.drift_coverage, 0.0..=0.95)?;
        check_range("gate_days", self.gate_days, 3..=365)?;
        check_range("shadow_days", self.shadow_days, 3..=365)?;
        check_range("least_coverage", self.least_coverage, 0.0..=0.95)?;
        check_range("tolerance", self.tolerance, 0.0..=10.0)?;
        check_range("keep_versions", self.keep_versions, 1..=1_000_000)?;
        check_range("stale_days", self.stale_days, 1..=36_500)?;
        check_range("silent_hours", self.silent_hours, 1..=1_000_000)?;
        self.zone()?;
        self.reporting().check()
    }
}

/// The desired state of a farm in a portfolio. Applying it adds or changes signals and turbines,
/// and never removes any.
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
            let schedule: Schedule = schedule.parse().unwrap();
            let next_run = schedule.next_after(after.parse().unwrap(), &oslo).unwrap();
            next_run.format_minute()
        };
        assert_eq!(next("0 3 1 * *", "2024-02-01T02:00Z"), "2024-03-01 02:00");
        assert_eq!(next("0 3 1 * *", "2024-03-01T02:00Z"), "2024-04-01 01:00");
        // 02:30 does not come on 31 March, and comes twice on 27 October. Either day has one run.
        assert_eq!(next("30 2 * * *", "2024-03-30T12:00Z"), "2024-03-31 01:00");
        assert_eq!(next("30 2 * * *", "2024-10-27T00:30Z"), "2024-10-28 01:30");
    }

    #[test]
    fn invalid_schedules_are_rejected() {
        for text in ["", "monthly", "61 * * * *", "0 0 30 2 *", "0 0 3 1 * *"] {
            assert!(text.parse::<Schedule>().is_err(), "{text}");
        }
    }
}
