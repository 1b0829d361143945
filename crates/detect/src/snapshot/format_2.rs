//! The records of a snapshot of format 2. Each field is documented on the working struct of the
//! same name.
//!
//! A farm keeps dozens of snapshots, so the records that a turbine has hundreds of are stored as
//! tuples, without field names. `convert.rs` lists their fields in order.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, Component, Contribution, FarmId, Losses, Reading, RecentRows, SignalName, Span,
    Timestamp, TurbineId, TurbineStatus, Version,
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Monitor {
    pub(super) clock: Option<Timestamp>,
    pub(super) turbines: Vec<(TurbineId, Watch)>,
    pub(super) notices: Notices,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Watch {
    pub(super) status: TurbineStatus,
    pub(super) detector: String,
    pub(super) start: Timestamp,
    pub(super) incidents: Incidents,
    pub(super) day: Option<Timestamp>,
    pub(super) drift: Drift,
    pub(super) past_days: Vec<PastDay>,
    pub(super) shared_heat: Vec<SharedHeat>,
    pub(super) sensors: Vec<Sensor>,
    pub(super) settling: Settling,
    pub(super) instruments: Instruments,
    pub(super) yaw: Yaw,
    pub(super) covered: (f32, f32),
    #[serde(default)]
    pub(super) recent_rows: RecentRows,
    #[serde(default)]
    pub(super) courses: Vec<Course>,
    #[serde(default)]
    pub(super) ledger: Ledger,
    pub(super) feed: Health,
    pub(super) missed: Span,
    pub(super) silent_since: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) stale_since: Option<Timestamp>,
    pub(super) repairs: Vec<(Component, Timestamp)>,
    pub(super) expected_changes: Vec<Component>,
    pub(super) has_new_verdict: bool,
}

// Alarms.

#[derive(Serialize, Deserialize)]
pub(super) struct Incidents {
    pub(super) farm: FarmId,
    pub(super) turbine: TurbineId,
    pub(super) version: Version,
    pub(super) incidents: Vec<Incident>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Incident {
    pub(super) alarm: Alarm,
    pub(super) topic: Topic,
    pub(super) wording: Wording,
    pub(super) holding: Vec<Check>,
    pub(super) rezeroed: Vec<Check>,
    #[serde(default)]
    pub(super) critical_step_at: Option<Timestamp>,
    #[serde(default)]
    pub(super) energy_start: Option<EnergyStart>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Notices {
    pub(super) notices: Vec<Notice>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Notice {
    pub(super) alarm: Alarm,
    pub(super) wording: Wording,
    pub(super) members: Vec<(TurbineId, Vec<(Subject, Member)>)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Member(
    pub(super) Component,
    pub(super) Timestamp,
    pub(super) Option<Timestamp>,
);

#[derive(Serialize, Deserialize)]
pub(super) enum Subject {
    Sensor(SignalName),
    Feed,
    SharedHeat(Component),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Topic {
    Fault,
    Info,
    Standing,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Side {
    Harmful,
    Reverse,
    Shared,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Check {
    Drift(Component, Side),
    Sudden(SignalName),
    Rule(SignalName, bool),
    Thermometer,
    StuckNacelle,
    MisalignedNacelle,
    DirectionSensor,
    UnlikePeers(Component),
}

/// Format 1 is read with this enum too. It has some of the variants, under the same names.
#[derive(Serialize, Deserialize)]
pub(super) enum Wording {
    Temperature { sudden: bool },
    Power { sudden: bool },
    Other { sudden: bool },
    HotAtLoad,
    HotSpells,
    HotterThanPeers,
    WeakerThanPeers,
    Shared,
    Recalibrated,
    Thermometer { compared: bool },
    Anemometer,
    OffTheWind(f32),
    StuckNacelle,
    MisalignedNacelle,
    DirectionSensor,
    Frozen,
    Impossible,
    Missing,
    Silent,
}

// The drift charts.

#[derive(Serialize, Deserialize)]
pub(super) struct Drift {
    pub(super) signals: Vec<SignalState>,
    pub(super) channels: Vec<ChannelCharts>,
    pub(super) judged: Vec<Judged>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SignalState(
    pub(super) SignalName,
    pub(super) Day,
    pub(super) Baseline,
    pub(super) RecentSizes,
);

#[derive(Serialize, Deserialize)]
pub(super) struct Day(
    pub(super) [Block; 16],
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
);

#[derive(Serialize, Deserialize)]
pub(super) struct Block(
    pub(super) u32,
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
);

#[derive(Serialize, Deserialize)]
pub(super) struct Baseline(
    pub(super) f32,
    pub(super) f32,
    pub(super) Vec<f32>,
    pub(super) Option<Vec<f32>>,
);

#[derive(Serialize, Deserialize)]
pub(super) struct RecentSizes(
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
    pub(super) u32,
);

#[derive(Serialize, Deserialize)]
pub(super) struct ChannelCharts {
    pub(super) members: Vec<SignalName>,
    /// The charts by their statistic's name. A statistic that has no stored chart starts empty.
    pub(super) harmful: BTreeMap<String, Chart>,
    pub(super) reverse: Chart,
    pub(super) shared: Chart,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Chart(
    pub(super) Cusum,
    pub(super) Option<Cusum>,
    pub(super) f32,
    pub(super) u32,
    pub(super) f32,
    pub(super) f32,
);

#[derive(Serialize, Deserialize)]
pub(super) struct Cusum(pub(super) f32, pub(super) Option<Timestamp>);

#[derive(Serialize, Deserialize)]
pub(super) struct Judged {
    pub(super) component: Component,
    pub(super) side: Side,
    pub(super) days_gone: u32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PastDay {
    pub(super) day: Timestamp,
    pub(super) departures: Vec<Option<Departure>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Departure(
    pub(super) [f32; 16],
    pub(super) f32,
    pub(super) f32,
    pub(super) bool,
);

#[derive(Serialize, Deserialize)]
pub(super) struct SharedHeat {
    pub(super) component: Component,
    pub(super) since: Timestamp,
    pub(super) lead: Contribution,
    pub(super) has_verdict: bool,
}

// The other checks.

#[derive(Serialize, Deserialize)]
pub(super) struct Sensor(
    pub(super) SignalName,
    pub(super) Health,
    pub(super) Option<Stillness>,
    pub(super) LastHour,
    pub(super) Track,
    pub(super) bool,
);

#[derive(Serialize, Deserialize)]
pub(super) struct Health(
    pub(super) Option<BadReadings>,
    pub(super) Option<BadReadings>,
    pub(super) u32,
);

#[derive(Serialize, Deserialize)]
pub(super) struct BadReadings {
    pub(super) reading: Reading,
    pub(super) since: Timestamp,
    pub(super) rows: u32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Stillness {
    pub(super) since: Timestamp,
    pub(super) value: f32,
    pub(super) rows: u32,
    pub(super) range: Option<(f32, f32)>,
    pub(super) last_row: Timestamp,
    pub(super) unbroken: u32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct LastHour(
    pub(super) Vec<RecentRow>,
    pub(super) u32,
    pub(super) Option<Step>,
    pub(super) u32,
    pub(super) Option<Step>,
);

#[derive(Serialize, Deserialize)]
pub(super) struct RecentRow(
    pub(super) Timestamp,
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
);

#[derive(Serialize, Deserialize)]
pub(super) struct Step {
    pub(super) at: Timestamp,
    pub(super) size: f32,
    pub(super) instant: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Track {
    pub(super) memory: Memory,
    pub(super) point: Option<Point>,
    pub(super) beyond: [Option<Timestamp>; 2],
}

#[derive(Serialize, Deserialize)]
pub(super) struct Memory {
    pub(super) sums: Vec<f32>,
    pub(super) from: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Point {
    pub(super) level: f32,
    pub(super) error: f32,
    pub(super) since: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Settling {
    pub(super) last_row: Option<Timestamp>,
    pub(super) unknown_rows: u32,
    pub(super) until: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Instruments {
    pub(super) pending: Option<[f32; 3]>,
    pub(super) today: Differences,
    pub(super) recent: [f32; 3],
    pub(super) long: [f32; 3],
    pub(super) last_air: Option<(Timestamp, f32)>,
    pub(super) doubted_until: Option<Timestamp>,
    pub(super) air: OffsetChart,
    pub(super) air_compared: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Differences {
    pub(super) sums: [(f32, f32); 3],
}

#[derive(Serialize, Deserialize)]
pub(super) struct OffsetChart {
    pub(super) high: Cusum,
    pub(super) low: Cusum,
    pub(super) size: f32,
    pub(super) accepted: f32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Yaw {
    pub(super) position: Option<f32>,
    pub(super) turned_at: Option<Timestamp>,
    pub(super) turn_errors: Vec<f32>,
    pub(super) excess: f32,
    pub(super) excess_rows: u32,
    pub(super) excess_loss: PowerLoss,
    pub(super) stuck_level: f32,
    pub(super) today: (f32, f32),
    pub(super) misalignment: OffsetChart,
    pub(super) misalignment_loss: PowerLoss,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PowerLoss {
    pub(super) against_model: Shortfall,
    pub(super) against_curve: Shortfall,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Shortfall {
    pub(super) rows: f32,
    pub(super) lacking: f32,
    pub(super) expected: f32,
    pub(super) deviation: f32,
}

// The signals' last days, and lost energy.

#[derive(Serialize, Deserialize)]
pub(super) struct Course(
    pub(super) SignalName,
    pub(super) Vec<CourseDay>,
    pub(super) f32,
    pub(super) f32,
    pub(super) bool,
    pub(super) u32,
    pub(super) LoadFit,
    pub(super) bool,
);

#[derive(Serialize, Deserialize)]
pub(super) struct CourseDay(
    pub(super) Timestamp,
    pub(super) [f32; 3],
    pub(super) f32,
    pub(super) f32,
);

#[derive(Serialize, Deserialize)]
pub(super) struct LoadFit(
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
    pub(super) f32,
);

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    pub(super) pending: Option<PowerSample>,
    pub(super) recent_shortfall: RecentShortfall,
    pub(super) total: Shortfalls,
    pub(super) at_rows: Vec<(Timestamp, Shortfalls)>,
    pub(super) at_days: Vec<(Timestamp, Shortfalls)>,
    pub(super) months: Vec<(Timestamp, Losses)>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct RecentShortfall(pub(super) f32, pub(super) f32);

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Shortfalls(
    pub(super) f64,
    pub(super) f64,
    pub(super) f64,
    pub(super) f64,
    pub(super) f64,
    pub(super) f64,
    pub(super) f64,
);

#[derive(Serialize, Deserialize)]
pub(super) struct EnergyStart {
    pub(super) time: Timestamp,
    pub(super) total: Shortfalls,
    pub(super) baseline_share: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PowerSample {
    pub(super) activity: Activity,
    pub(super) power_kw: f32,
    pub(super) curve_kw: f32,
    pub(super) rated_kw: f32,
    pub(super) below_peers_kw: f32,
    pub(super) has_fault: bool,
    pub(super) is_off_the_wind: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Activity {
    Running,
    HeldBack,
    Stopped,
    LoggedCurtailment,
    LoggedStop,
    Unknown,
}
