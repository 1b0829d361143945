use serde::{Deserialize, Serialize};

use crate::{
    Band, Comment, Component, Cursor, Episode, Error, Event, FarmId, FullLoad, Peak, Result,
    SignalName, Stake, Timestamp, Trend, TurbineId, Unit, Version, Zone,
};

/// Derived from what was raised and when, so that a replay gives the same ids.
pub type AlarmId = uuid::Uuid;

vocabulary! {
    Severity, "severity" {
        /// News, such as a part that runs cooler than it did.
        Info = "info",
        Warning = "warning",
        Critical = "critical",
    }
}

vocabulary! {
    /// What an alarm has seen.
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
        /// A standing finding from the training rows: hotter, or less power, than on turbines of the same type.
        UnlikePeers = "unlike_peers",
        /// A turbine cannot be monitored, or not with its live model.
        NotMonitored = "not_monitored",
    }
}

vocabulary! {
    /// What the operator found.
    Verdict, "verdict" {
        Confirmed = "confirmed",
        False = "false",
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
        /// The history has changed, and no longer gives the alarm.
        Withdrawn = "withdrawn",
        /// It was withdrawn, and the history gives it again.
        Reinstated = "reinstated",
        /// Its severity fell: the history has changed, or the sudden step that made a drift critical is long over.
        Downgraded = "downgraded",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlarmChange {
    pub step: AlarmStep,
    /// The data's time for the detector's steps, the wall clock for an operator's.
    pub at: Timestamp,
    pub note: String,
    /// The operator; empty for the detector.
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

/// The same signal on the farm's other turbines.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peers {
    pub turbines: u32,
    /// Their median departure, in the alarm's unit.
    pub size: f64,
}

/// One of the turbines that an alarm with a common cause covers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Affected {
    pub turbine: TurbineId,
    pub since: Timestamp,
    /// Absent while it lasts on this turbine.
    pub until: Option<Timestamp>,
}

/// What a turbine and its peers report under the same conditions: a temperature against power, or power against wind.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerComparison {
    /// The signal along the horizontal axis.
    pub against: SignalName,
    pub against_unit: Unit,
    /// The values of that signal at which each curve has a point, ascending.
    pub positions: Vec<f64>,
    /// The alarm's own turbine first.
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
    /// Until this time, by the wall clock.
    Snooze(Timestamp),
    Close(Verdict),
    /// Takes the verdict back.
    Reopen,
}

/// A URL that a farm's alarms are sent to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Webhook {
    pub farm: FarmId,
    pub url: String,
    pub min_severity: Severity,
    /// That of the last step that was delivered.
    pub cursor: Cursor,
    /// Why the last attempt failed.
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
    /// It falls only with the step `downgraded`.
    pub severity: Severity,
    /// The signal that contributed most when it was raised.
    pub signal: SignalName,
    /// When the departure is estimated to have begun.
    pub onset: Timestamp,
    /// The time of the row that raised it.
    pub raised_at: Timestamp,
    pub cleared_at: Option<Timestamp>,
    /// That signal's largest departure so far, in `unit`.
    pub size: f64,
    pub unit: Unit,
    /// The component's signals at that time, largest first.
    pub contributions: Vec<Contribution>,
    pub peers: Option<Peers>,
    pub model_version: Version,
    /// What happened and what to check, in plain words.
    pub summary: String,
    pub acknowledged: bool,
    pub snoozed_until: Option<Timestamp>,
    /// Set once an operator has closed it.
    pub verdict: Option<Verdict>,
    pub history: Vec<AlarmChange>,
    /// If one cause has struck several turbines, all of them, `turbine` included. Otherwise empty.
    #[serde(default)]
    pub affected: Vec<Affected>,
    /// The evidence of an `unlike_peers` finding.
    #[serde(default)]
    pub comparison: Option<PeerComparison>,
    /// Whether the history has changed so that it no longer gives this alarm. `cleared_at` is then set too.
    #[serde(default)]
    pub withdrawn: bool,

    /// The departure over its last days, in `unit`. Once the alarm has ended, this and the next five stay as they were.
    #[serde(default)]
    pub size_now: Option<f64>,
    /// When the departure was at `size`.
    #[serde(default)]
    pub worst_at: Option<Timestamp>,
    /// Absent until the departure has lasted long enough to have one.
    #[serde(default)]
    pub trend: Option<Trend>,
    /// Of a temperature, its highest reading since the onset.
    #[serde(default)]
    pub highest_temperature: Option<Peak>,
    #[serde(default)]
    pub full_load: Option<FullLoad>,
    /// The band that it was judged by, as that stood when the alarm was raised.
    #[serde(default)]
    pub band: Option<Band>,
    /// Of a performance or yaw alarm, the energy lost since the onset.
    #[serde(default)]
    pub lost_energy_mwh: Option<f64>,
    /// The same for each day, lately.
    #[serde(default)]
    pub lost_energy_mwh_per_day: Option<f64>,

    /// Oldest first. This and the fields down to `plain_summary` are set by [`assess`](Self::assess).
    #[serde(default)]
    pub earlier_episodes: Vec<Episode>,
    /// The component's logged repairs and failures before it was raised, oldest first.
    #[serde(default)]
    pub earlier_repairs: Vec<Event>,
    /// The reading at which the controller stops the turbine, in `unit`.
    #[serde(default)]
    pub trip_limit: Option<f64>,
    /// The lost energy at the farm's price.
    #[serde(default)]
    pub lost_revenue: Option<f64>,
    /// Absent unless it is an open warning or critical alarm.
    #[serde(default)]
    pub stake: Option<Stake>,
    #[serde(default)]
    pub currency: String,
    /// The IANA name of its farm's time zone. Empty stands for UTC.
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
    /// Oldest first.
    #[serde(default)]
    pub comments: Vec<Comment>,
}

impl Alarm {
    /// An alarm that is raised at `now`, with nothing yet said of its size.
    pub fn raised(
        farm: FarmId,
        turbine: TurbineId,
        component: Component,
        signal: SignalName,
        (kind, severity): (AlarmKind, Severity),
        model_version: Version,
        now: Timestamp,
    ) -> Self {
        Self {
            id: AlarmId::new_v5(
                &AlarmId::NAMESPACE_OID,
                format!("{farm}\0{turbine}\0{component}\0{signal}\0{kind}\0{severity}\0{now}")
                    .as_bytes(),
            ),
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

    /// Whether it still stands: not cleared by the detector, and not closed by an operator.
    pub fn is_open(&self) -> bool {
        self.cleared_at.is_none() && self.verdict.is_none()
    }

    /// Whether it is about this turbine, alone or among others.
    pub fn covers(&self, turbine: &TurbineId) -> bool {
        self.turbine == *turbine
            || self
                .affected
                .iter()
                .any(|affected| affected.turbine == *turbine)
    }

    /// Whether it warns of something that happened to a turbine while it was monitored. News, standing findings,
    /// alarms about the monitoring itself and withdrawn alarms do not.
    pub fn is_warning(&self) -> bool {
        let is_about_an_incident =
            !matches!(self.kind, AlarmKind::UnlikePeers | AlarmKind::NotMonitored);
        self.severity > Severity::Info && is_about_an_incident && !self.withdrawn
    }

    /// Its turbine's name, and how many others it covers.
    pub fn turbines_label(&self) -> String {
        match self.affected.len() {
            0 | 1 => self.turbine.to_string(),
            count => format!("{} and {} more", self.turbine, count - 1),
        }
    }

    /// The greater, the sooner someone should look: open before ended, then by stake, then by severity, then the newest.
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

    /// Its farm's time zone.
    pub fn zone(&self) -> Zone {
        Zone::named(&self.timezone)
    }

    /// The signal that shows it best.
    pub fn lead(&self) -> &SignalName {
        self.contributions
            .first()
            .map_or(&self.signal, |lead| &lead.signal)
    }

    /// Where it stands at the wall-clock time `now`, in a few words, with its times in UTC.
    pub fn standing(&self, now: Timestamp) -> String {
        self.standing_in(&Zone::default(), now)
    }

    /// The same, with its times in a zone.
    pub fn standing_in(&self, zone: &Zone, now: Timestamp) -> String {
        match (self.verdict, self.cleared_at, self.snoozed_until) {
            _ if self.withdrawn => "withdrawn".to_owned(),
            (Some(verdict), ..) => format!("closed: {}", verdict.as_str().replace('_', " ")),
            (_, Some(cleared), _) => format!("cleared {}", zone.minute(cleared)),
            (_, _, Some(until)) if now < until => format!("snoozed until {}", zone.minute(until)),
            _ => if self.acknowledged {
                "acknowledged"
            } else {
                "open"
            }
            .to_owned(),
        }
    }

    /// Does what an operator asks, at the wall-clock time `now`, and says whether that changed anything.
    pub fn apply(&mut self, action: Action, by: &str, note: &str, now: Timestamp) -> Result<bool> {
        let (step, changed) = match action {
            _ if self.withdrawn => {
                return Err(Error::precondition(format!(
                    "alarm {} has been withdrawn",
                    self.id
                )));
            }
            Action::Reopen => (AlarmStep::Reopened, self.verdict.take().is_some()),
            Action::Close(verdict) => (
                AlarmStep::Closed,
                self.verdict.replace(verdict) != Some(verdict),
            ),
            _ if self.verdict.is_some() => {
                return Err(Error::precondition(format!("alarm {} is closed", self.id)));
            }
            Action::Acknowledge => (
                AlarmStep::Acknowledged,
                !std::mem::replace(&mut self.acknowledged, true),
            ),
            Action::Snooze(until) => (
                AlarmStep::Snoozed,
                self.snoozed_until.replace(until) != Some(until),
            ),
        };
        if changed {
            self.history.push(AlarmChange {
                step,
                at: now,
                note: note.to_owned(),
                by: by.to_owned(),
            });
        }
        Ok(changed)
    }

    pub fn record(&mut self, step: AlarmStep, at: Timestamp, note: impl Into<String>) {
        self.history.push(AlarmChange {
            step,
            at,
            note: note.into(),
            by: String::new(),
        });
    }
}
