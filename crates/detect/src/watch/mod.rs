//! A [`Watch`] holds the monitoring state of one turbine, and runs its checks.
//!
//! | When | File |
//! |---|---|
//! | On each row | `each_row.rs`, or `published.rs` for a paper's detector |
//! | At the end of each day | `daily.rs`, `drift_finding.rs` and `instrument_findings.rs` |
//! | At a change of model | `adopt.rs` and `handover.rs` |
//! | After a verdict or a repair | `operator.rs` |
//! | For an open alarm's figures | `figures.rs` and `lost_energy.rs` |
//! | For the farm's notices | `troubles.rs` |
//! | For the count of rows that were charted | `coverage.rs` |
//! | For the plots that users see | `chart.rs` |

mod adopt;
mod chart;
mod coverage;
mod daily;
mod drift_finding;
mod each_row;
mod figures;
mod handover;
mod instrument_findings;
mod lost_energy;
mod operator;
mod published;
mod troubles;

use std::collections::{BTreeMap, VecDeque};

use rotorwatch_domain::{
    Component, Condition, Contribution, FarmId, RecentRows, RowCounts, SignalName, Span, Timestamp,
    TurbineId, TurbineStatus, Version,
};

pub use self::handover::Handover;
pub(crate) use self::{chart::ChartLayout, operator::Repair, published::Track};
use crate::{
    Limits,
    alarms::incidents::Incidents,
    checks::{
        instruments::Instruments,
        sensors::{Health, Stillness},
        settling::Settling,
        sudden::LastHour,
        yaw::Yaw,
    },
    course::Course,
    drift::{Drift, peers::Departure},
    energy::ledger::Ledger,
};

#[derive(Clone, Debug)]
pub(crate) struct Watch {
    pub(crate) status: TurbineStatus,
    /// The name of the detector that the charts belong to.
    pub(crate) detector: String,
    /// The first time that is monitored.
    pub(crate) start: Timestamp,
    pub(crate) incidents: Incidents,

    /// The start of the day that is being summed.
    pub(crate) day: Option<Timestamp>,
    pub(crate) drift: Drift,
    /// The departures of the last days, newest first, kept for peers that end those days later.
    pub(crate) past_days: VecDeque<PastDay>,
    /// The components that run hot on this turbine and on its peers alike.
    pub(crate) shared_heat: Vec<SharedHeat>,
    /// One entry for each of [`Limits::sensors`]: the targets, and then the inputs.
    pub(crate) sensors: Vec<Sensor>,
    pub(crate) settling: Settling,
    pub(crate) instruments: Instruments,
    pub(crate) yaw: Yaw,
    /// The numerator and the denominator of `status.coverage`, the share of recent values inside
    /// the model's 95% band. Both are exponentially decayed sums over rows. They are unrelated to
    /// `coverage.rs`, which fills `recent_rows`.
    pub(crate) covered: (f32, f32),
    pub(crate) recent_rows: RecentRows,
    /// One entry for each target.
    pub(crate) courses: Vec<Course>,
    pub(crate) ledger: Ledger,

    /// Counts the rows that arrive but hold no fresh data.
    pub(crate) feed: Health,
    /// How long this turbine has sent no rows while others have.
    pub(crate) missed: Span,
    /// When the silence began. It is set while `feed` or `missed` has lasted long enough to report.
    pub(crate) silent_since: Option<Timestamp>,
    /// The end of the last fresh row. It is set only while the rows after it hold no fresh data.
    pub(crate) stale_since: Option<Timestamp>,

    /// The time of each component's last repair that has been applied.
    pub(crate) repairs: BTreeMap<Component, Timestamp>,
    /// The components whose shared heat an operator has judged an expected change. Their baselines
    /// restart with the next row.
    pub(crate) expected_changes: Vec<Component>,
    /// Whether an alarm has a verdict that has not yet been applied to the charts.
    pub(crate) has_new_verdict: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct PastDay {
    pub(crate) day: Timestamp,
    /// One entry for each target.
    pub(crate) departures: Vec<Option<Departure>>,
}

/// A component that runs hot on this turbine and on its peers alike.
#[derive(Clone, Debug)]
pub(crate) struct SharedHeat {
    pub(crate) component: Component,
    pub(crate) since: Timestamp,
    pub(crate) lead: Contribution,
    /// Whether the notice about this heat has a verdict that has not yet been applied to the chart.
    pub(crate) has_verdict: bool,
}

/// The state of the per-row checks on one signal.
#[derive(Clone, Debug)]
pub(crate) struct Sensor {
    pub(crate) signal: SignalName,
    pub(crate) health: Health,
    pub(crate) stillness: Option<Stillness>,
    pub(crate) last_hour: LastHour,
    pub(crate) track: Track,
    /// Whether the signal's component, or the thermometer, was under an alarm when today began.
    pub(crate) is_under_alarm: bool,
}

impl Watch {
    pub(crate) fn new(
        farm: &FarmId,
        turbine: &TurbineId,
        start: Timestamp,
        version: Version,
        limits: &Limits,
    ) -> Self {
        let status = TurbineStatus {
            turbine: turbine.clone(),
            model_version: version,
            model_changes: Vec::new(),
            last_row: None,
            condition: Condition::Missing,
            paused_since: Some(start),
            rows: RowCounts::new(),
            coverage: None,
        };
        let mut watch = Self {
            status,
            detector: limits.detector.clone(),
            start,
            incidents: Incidents::new(farm.clone(), turbine.clone(), version),
            day: None,
            drift: Drift::default(),
            past_days: VecDeque::new(),
            shared_heat: Vec::new(),
            sensors: Vec::new(),
            settling: Settling::default(),
            instruments: Instruments::default(),
            yaw: Yaw::default(),
            covered: (0.0, 0.0),
            recent_rows: RecentRows::default(),
            courses: Vec::new(),
            ledger: Ledger::default(),
            feed: Health::default(),
            missed: Span::default(),
            silent_since: None,
            stale_since: None,
            repairs: BTreeMap::new(),
            expected_changes: Vec::new(),
            has_new_verdict: false,
        };
        watch.adopt(version, limits, None);
        watch
    }

    /// The start of the turbine's first unmonitored row.
    pub(crate) fn next_row(&self) -> Timestamp {
        self.status
            .last_row
            .map_or(self.start, |last| last + Span::ROW)
    }
}
