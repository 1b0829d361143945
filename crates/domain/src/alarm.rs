//! Alarms: what they record, the steps in their life, and what operators can do about them.

use serde::{Deserialize, Serialize};

use crate::{
    Band, Comment, Component, Cursor, Episode, Error, Event, FarmId, FullLoad, Peak, Result,
    SignalName, Stake, Timestamp, Trend, TurbineId, Unit, Version, Zone,
};

/// An alarm's id. It is derived from what was raised and when, so a replay gives the same ids.
pub type AlarmId = uuid::Uuid;

vocabulary! {
    Severity, "severity" {
        /// Needs no action, such as a part that runs cooler than it did.
        Info = "info",
        Warning = "warning",
        Critical = "critical",
    }
}

vocabulary! {
    /// The kind of problem that an alarm reports.
    AlarmKind, "alarm kind" {
        /// A slow departure in the harmful direction: hotter, or less power.
        Drift = "drift",
        /// A gross departure within the hour.
        Sudden = "sudden",
        /// A departure in the harmless direction: cooler, or more power.
        Change = "change",
        /// The nacelle stands still while the wind turns.
        YawStuck = "yaw_stuck",
        /// The nacelle moves, but points away from the wind.
        YawMisaligned = "yaw_misaligned",
        SensorFrozen = "sensor_frozen",
        /// A sensor gives impossible values.
        SensorFailed = "sensor_failed",
        /// A sensor reads off by a step or a drift that the turbine does not share.
        SensorShifted = "sensor_shifted",
        MissingData = "missing_data",
        /// In the training rows, the turbine ran hotter or made less power than turbines of the
        /// same type. This is a standing finding, not an incident.
        UnlikePeers = "unlike_peers",
        /// A turbine cannot be monitored, or not with its live model.
        NotMonitored = "not_monitored",
    }
}

vocabulary! {
    /// What the operator found on looking into an alarm. A verdict closes the alarm.
    Verdict, "verdict" {
        Confirmed = "confirmed",
        False = "false",
        /// The sensor was at fault, not the part.
        Sensor = "sensor",
        /// The turbine was changed on purpose. Its component starts a new baseline.
        ExpectedChange = "expected_change",
    }
}

vocabulary! {
    /// A step in an alarm's life.
    AlarmStep, "alarm step" {
        Raised = "raised",
        Escalated = "escalated",
        Cleared = "cleared",
        Reopened = "reopened",
        Acknowledged = "acknowledged",
        Snoozed = "snoozed",
        Closed = "closed",
        /// The farm's history has changed, and replaying it no longer raises the alarm.
        Withdrawn = "withdrawn",
        /// The alarm was withdrawn, and after another change the history raises it again.
        Reinstated = "reinstated",
        /// The severity fell, because the history has changed, or because the sudden step that made
        /// a drift critical is long over.
        Downgraded = "downgraded",
    }
}

/// One entry in an alarm's history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlarmChange {
    pub step: AlarmStep,
    /// The data's time for the detector's steps, the wall clock for an operator's.
    pub at: Timestamp,
    pub note: String,
    /// The operator's name. Empty if the detector took the step.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub by: String,
}

/// How far one signal is from what was expected.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Contribution {
    pub signal: SignalName,
    pub size: f64,
    pub unit: Unit,
}

/// How the alarm's signal behaves on the farm's other turbines.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peers {
    /// The number of turbines compared.
    pub turbines: u32,
    /// The median departure of those turbines, in the alarm's unit.
    pub size: f64,
}

/// One of the turbines that an alarm with a common cause covers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Affected {
    pub turbine: TurbineId,
    pub since: Timestamp,
    /// When the problem ended on this turbine. `None` while it lasts.
    pub until: Option<Timestamp>,
}

/// What a turbine and its peers report under the same conditions: a temperature against power, or
/// power against wind.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerComparison {
    /// The signal along the horizontal axis.
    pub against: SignalName,
    pub against_unit: Unit,
    /// The values of `against` at which each curve has a point, in ascending order.
    pub positions: Vec<f64>,
    /// One curve for each turbine. The alarm's turbine comes first.
    pub curves: Vec<PeerCurve>,
}

/// One turbine's values of the alarm's signal, one for each position, in the alarm's unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerCurve {
    pub turbine: TurbineId,
    pub values: Vec<f64>,
}

/// What an operator does about an alarm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Acknowledge,
    /// Snoozes the alarm until this wall-clock time.
    Snooze(Timestamp),
    Close(Verdict),
    /// Removes the verdict.
    Reopen,
}

/// A URL that a farm's alarms are sent to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Webhook {
    pub farm: FarmId,
    pub url: String,
    pub min_severity: Severity,
    /// The position in the alarm log of the last step that was delivered.
    pub cursor: Cursor,
    /// Why the last delivery failed, if it did.
    pub error: Option<String>,
}

/// One incident on one component.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    pub id: AlarmId,
    pub farm: FarmId,
    pub turbine: TurbineId,
    pub component: Component,
    pub kind: AlarmKind,
    /// The severity falls only with an [`AlarmStep::Downgraded`].
    pub severity: Severity,
    /// The signal that contributed most when it was raised.
    pub signal: SignalName,
    /// When the departure is estimated to have begun.
    pub onset: Timestamp,
    /// The time of the row that raised it.
    pub raised_at: Timestamp,
    pub cleared_at: Option<Timestamp>,
    /// The largest departure so far, in `unit`. It is that of [`Self::lead_signal`].
    pub size: f64,
    pub unit: Unit,
    /// The departures of the component's signals when `size` was reached, largest first.
    pub contributions: Vec<Contribution>,
    pub peers: Option<Peers>,
    pub model_version: Version,
    /// What happened and what to check, in plain words.
    pub summary: String,
    pub acknowledged: bool,
    pub snoozed_until: Option<Timestamp>,
    /// Set once an operator has closed the alarm.
    pub verdict: Option<Verdict>,
    pub history: Vec<AlarmChange>,
    /// If one cause affects several turbines, all of them, including `turbine`. Otherwise empty.
    #[serde(default)]
    pub affected: Vec<Affected>,
    /// The evidence of an `unlike_peers` finding.
    #[serde(default)]
    pub comparison: Option<PeerComparison>,
    /// Whether the farm's history has changed so that it no longer raises this alarm. `cleared_at`
    /// is then set too.
    #[serde(default)]
    pub withdrawn: bool,

    /// The departure over the alarm's last days, in `unit`. The fields from here to
    /// `band` stop changing once the alarm has ended.
    #[serde(default)]
    pub size_now: Option<f64>,
    /// When the departure was at `size`.
    #[serde(default)]
    pub worst_at: Option<Timestamp>,
    /// `None` until the departure has lasted long enough to show a trend.
    #[serde(default)]
    pub trend: Option<Trend>,
    /// For a temperature alarm, the highest reading since the onset.
    #[serde(default)]
    pub highest_temperature: Option<Peak>,
    #[serde(default)]
    pub full_load: Option<FullLoad>,
    /// The healthy band that the signal was compared with, as it was when the alarm was raised.
    #[serde(default)]
    pub band: Option<Band>,
    /// For a performance or yaw alarm, the energy lost since the onset.
    #[serde(default)]
    pub lost_energy_mwh: Option<f64>,
    /// For a performance or yaw alarm, the recent daily loss of energy.
    #[serde(default)]
    pub lost_energy_mwh_per_day: Option<f64>,

    /// Earlier alarms on the same component, oldest first. The fields from here to `plain_summary`
    /// are set by [`assess`](Self::assess).
    #[serde(default)]
    pub earlier_episodes: Vec<Episode>,
    /// The component's logged repairs and failures from before the alarm was raised, oldest first.
    #[serde(default)]
    pub earlier_repairs: Vec<Event>,
    /// The reading at which the controller stops the turbine, in `unit`.
    #[serde(default)]
    pub trip_limit: Option<f64>,
    /// The value of the lost energy at the farm's price, in `currency`.
    #[serde(default)]
    pub lost_revenue: Option<f64>,
    /// `None` unless this is an open warning or critical alarm.
    #[serde(default)]
    pub stake: Option<Stake>,
    #[serde(default)]
    pub currency: String,
    /// The IANA name of the farm's time zone. Empty means UTC.
    #[serde(default)]
    pub timezone: String,
    /// The summary as the detector wrote it, if the assessment has changed it. Otherwise empty.
    #[serde(default)]
    pub plain_summary: String,

    #[serde(default)]
    pub assignee: String,
    /// A reference in the operator's maintenance system.
    #[serde(default)]
    pub work_order: String,
    /// Operators' comments, oldest first.
    #[serde(default)]
    pub comments: Vec<Comment>,
}

impl Alarm {
    /// A new alarm, raised at `now`. The caller fills in its size, summary and other figures.
    pub fn raised(
        farm: FarmId,
        turbine: TurbineId,
        component: Component,
        signal: SignalName,
        (kind, severity): (AlarmKind, Severity),
        model_version: Version,
        now: Timestamp,
    ) -> Self {
        let identity =
            format!("{farm}\0{turbine}\0{component}\0{signal}\0{kind}\0{severity}\0{now}");
        Self {
            id: AlarmId::new_v5(&AlarmId::NAMESPACE_OID, identity.as_bytes()),
            farm,
            turbine,
            component,
            kind,
            severity,
            signal,
            onset: now,
            raised_at: now,
            cleared_at: None,
            size: 0.0,
            unit: Unit::default(),
            contributions: Vec::new(),
            peers: None,
            model_version,
            summary: String::new(),
            acknowledged: false,
            snoozed_until: None,
            verdict: None,
            history: vec![AlarmChange {
                step: AlarmStep::Raised,
                at: now,
                note: String::new(),
                by: String::new(),
            }],
            affected: Vec::new(),
            comparison: None,
            withdrawn: false,
            size_now: None,
            worst_at: None,
            trend: None,
            highest_temperature: None,
            full_load: None,
            band: None,
            lost_energy_mwh: None,
            lost_energy_mwh_per_day: None,
            earlier_episodes: Vec::new(),
            earlier_repairs: Vec::new(),
            trip_limit: None,
            lost_revenue: None,
            stake: None,
            currency: String::new(),
            timezone: String::new(),
            plain_summary: String::new(),
            assignee: String::new(),
            work_order: String::new(),
            comments: Vec::new(),
        }
    }

    /// Whether the alarm has been neither cleared by the detector nor closed by an operator.
    pub fn is_open(&self) -> bool {
        self.cleared_at.is_none() && self.verdict.is_none()
    }

    /// Whether the alarm is about this turbine, alone or among others.
    pub fn covers(&self, turbine: &TurbineId) -> bool {
        self.turbine == *turbine
            || self
                .affected
                .iter()
                .any(|affected| affected.turbine == *turbine)
    }

    /// Whether the alarm warns of something that happened to a turbine while it was monitored. Info
    /// alarms, standing findings, alarms about the monitoring itself and withdrawn alarms do not.
    pub fn warns_of_incident(&self) -> bool {
        let is_about_an_incident =
            !matches!(self.kind, AlarmKind::UnlikePeers | AlarmKind::NotMonitored);
        self.severity > Severity::Info && is_about_an_incident && !self.withdrawn
    }

    /// The turbines that the alarm covers, as `WT01` or `WT01 and 2 more`.
    pub fn turbines_label(&self) -> String {
        match self.affected.len() {
            0 | 1 => self.turbine.to_string(),
            count => format!("{} and {} more", self.turbine, count - 1),
        }
    }

    /// A sort key: the greater it is, the sooner someone should look. Warnings and critical alarms
    /// rank above info alarms, and then open alarms above ended ones. Ties go to the higher stake,
    /// then the higher severity, then the newer alarm.
    pub fn urgency(&self) -> impl Ord + use<> {
        let stake_kwh = self
            .stake
            .as_ref()
            .map_or(0, |stake| (1000.0 * stake.mwh) as u64);
        (
            self.severity > Severity::Info,
            self.is_open(),
            stake_kwh,
            self.severity,
            self.raised_at,
        )
    }

    /// The time zone of the alarm's farm.
    pub fn zone(&self) -> Zone {
        Zone::named(&self.timezone)
    }

    /// The signal with the largest contribution. It may differ from `signal`, which never changes.
    pub fn lead_signal(&self) -> &SignalName {
        self.contributions
            .first()
            .map_or(&self.signal, |lead| &lead.signal)
    }

    /// The alarm's status at the wall-clock time `now`, such as `open` or `closed: false`. Times
    /// are shown in UTC.
    pub fn status(&self, now: Timestamp) -> String {
        self.status_in(&Zone::default(), now)
    }

    /// The alarm's status at the wall-clock time `now`, with times shown in `zone`.
    pub fn status_in(&self, zone: &Zone, now: Timestamp) -> String {
        if self.withdrawn {
            "withdrawn".to_owned()
        } else if let Some(verdict) = self.verdict {
            format!("closed: {}", verdict.as_str().replace('_', " "))
        } else if let Some(cleared_at) = self.cleared_at {
            format!("cleared {}", zone.format_minute(cleared_at))
        } else if let Some(until) = self.snoozed_until
            && now < until
        {
            format!("snoozed until {}", zone.format_minute(until))
        } else if self.acknowledged {
            "acknowledged".to_owned()
        } else {
            "open".to_owned()
        }
    }

    /// Applies an operator's action at the wall-clock time `now`. Returns whether the alarm
    /// changed: an action that is already in effect adds nothing to the history.
    pub fn apply(&mut self, action: Action, by: &str, note: &str, now: Timestamp) -> Result<bool> {
        if self.withdrawn {
            return Err(Error::precondition(format!(
                "alarm {} has been withdrawn",
                self.id
            )));
        }
        let is_closed = self.verdict.is_some();
        if is_closed && matches!(action, Action::Acknowledge | Action::Snooze(_)) {
            return Err(Error::precondition(format!("alarm {} is closed", self.id)));
        }

        let is_already_in_effect = match action {
            Action::Acknowledge => self.acknowledged,
            Action::Snooze(until) => self.snoozed_until == Some(until),
            Action::Close(verdict) => self.verdict == Some(verdict),
            Action::Reopen => !is_closed,
        };
        if is_already_in_effect {
            return Ok(false);
        }

        let step = match action {
            Action::Acknowledge => {
                self.acknowledged = true;
                AlarmStep::Acknowledged
            }
            Action::Snooze(until) => {
                self.snoozed_until = Some(until);
                AlarmStep::Snoozed
            }
            Action::Close(verdict) => {
                self.verdict = Some(verdict);
                AlarmStep::Closed
            }
            Action::Reopen => {
                self.verdict = None;
                AlarmStep::Reopened
            }
        };
        self.history.push(AlarmChange {
            step,
            at: now,
            note: note.to_owned(),
            by: by.to_owned(),
        });
        Ok(true)
    }

    /// Adds a step that the detector took to the alarm's history.
    pub fn record_step(&mut self, step: AlarmStep, at: Timestamp, note: impl Into<String>) {
        self.history.push(AlarmChange {
            step,
            at,
            note: note.into(),
            by: String::new(),
        });
    }
}
