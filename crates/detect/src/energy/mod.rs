//! Counts lost energy: how much less each row produced than a healthy turbine would have, and why.
//!
//! A row's healthy power is the turbine's curve at its wind speed (`curve.rs`), plus the median
//! amount by which its healthy peers exceed their curves at the same time. That removes the
//! turbulence and wind shear that affect a whole farm. `ledger.rs` sums the rows.

pub(crate) mod curve;
pub(crate) mod ledger;

use rotorwatch_domain::{Condition, Losses, Role, Span, stats};

use self::{
    curve::{OutputCurve, corrected_wind},
    ledger::{RecentShortfall, Shortfalls},
};
use crate::{Limits, drift::peers::peers_of, rows::Rows};

/// A row counts as curtailed only if it lacks more than this many times the share that the turbine
/// lacks when it runs freely. The factor allows for that share's noise from day to day.
const CURTAILMENT_FACTOR: f32 = 2.0;
const KWH_PER_MWH: f64 = 1000.0;

/// What a turbine did in one row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Activity {
    Running,
    /// Power, pitch and speed suggest curtailment. A nacelle that faces away from the wind looks
    /// the same.
    HeldBack,
    Stopped,
    /// The status log says that the turbine was curtailed.
    LoggedCurtailment,
    /// The status log says that the turbine was stopped or on standby.
    LoggedStop,
    /// The power reading is missing or bad.
    Unknown,
}

/// What one turbine's row says about its power, before it is compared with the peers' rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PowerSample {
    pub(crate) activity: Activity,
    pub(crate) power_kw: f32,
    /// The turbine's healthy curve at this row's wind speed. NaN if it is unknown.
    pub(crate) curve_kw: f32,
    pub(crate) rated_kw: f32,
    /// How far the healthy curve lies below the peers' at this wind speed. Zero unless an alarm
    /// reports a low power curve.
    pub(crate) below_peers_kw: f32,
    /// Whether the turbine has a performance or yaw alarm, and so is no reference for its peers.
    pub(crate) has_fault: bool,
    /// Whether the nacelle is reported as stuck.
    pub(crate) is_off_the_wind: bool,
}

impl Activity {
    pub(crate) fn of(rows: &Rows, row: usize, is_curtailment_logged: bool) -> Self {
        match rows.condition(row) {
            Condition::Frozen => Self::Unknown,
            _ if rows.input(Role::Power, row).is_nan() => Self::Unknown,
            _ if is_curtailment_logged => Self::LoggedCurtailment,
            Condition::LoggedStop | Condition::LoggedStandby => Self::LoggedStop,
            Condition::Stopped => Self::Stopped,
            Condition::Curtailed => Self::HeldBack,
            _ => Self::Running,
        }
    }
}

impl PowerSample {
    /// The sample of a row, assuming that the turbine has no alarm.
    pub(crate) fn of(rows: &Rows, row: usize, activity: Activity, curve: &OutputCurve) -> Self {
        Self {
            activity,
            power_kw: rows.input(Role::Power, row),
            curve_kw: curve.power_kw(corrected_wind(rows, row), rows.rated_kw),
            rated_kw: rows.rated_kw,
            below_peers_kw: 0.0,
            has_fault: false,
            is_off_the_wind: false,
        }
    }
}

/// The samples of a turbine's peers. `samples` has each turbine's sample at one time, if any.
pub(crate) fn peer_samples(
    turbine: usize,
    samples: &[Option<PowerSample>],
) -> impl Iterator<Item = PowerSample> {
    peers_of(turbine, samples.len()).filter_map(|peer| samples[peer])
}

/// The energy of one row at this power. Zero if the power is unknown.
fn row_mwh(kw: f32) -> f64 {
    if kw.is_finite() {
        f64::from(kw) * Span::ROW.per(Span::HOUR) / KWH_PER_MWH
    } else {
        0.0
    }
}

/// The power that the healthy turbine would have produced, in kW. If `curve_kw` is NaN, it is
/// estimated from the peers' curves, and is NaN if they are unknown too.
fn healthy_kw(curve_kw: f32, peers: &[PowerSample], limits: &Limits) -> f32 {
    let rated_kw = limits.rated_kw();
    if curve_kw.is_nan() {
        return rated_kw * stats::median(peers.iter().map(|peer| peer.curve_kw / peer.rated_kw));
    }

    let healthy_peers = peers
        .iter()
        .filter(|peer| peer.activity == Activity::Running && !peer.has_fault);
    let excess_load =
        stats::median(healthy_peers.map(|peer| (peer.power_kw - peer.curve_kw) / peer.rated_kw));
    // Below its curve's first point a turbine cannot run, however well the others do.
    if excess_load.is_nan() || curve_kw == 0.0 {
        return curve_kw;
    }
    (curve_kw + excess_load * rated_kw)
        .max(0.0)
        .min(limits.output_curve.highest_kw())
}

/// The losses of a tick in which the turbine has no row. If the export omits the rows of stops, the
/// gap counts as a stop.
pub(crate) fn account_for_gap(peers: &[PowerSample], limits: &Limits) -> (Losses, Shortfalls) {
    let possible_mwh = row_mwh(healthy_kw(f32::NAN, peers, limits));
    let mut losses = Losses::default();
    if limits.has_stop_rows {
        losses.unknown_mwh = possible_mwh;
    } else {
        losses.stops_mwh = possible_mwh;
    }
    (losses, Shortfalls::default())
}

/// The losses of one row. `peers` are the other turbines' samples of the same time. If the turbine
/// ran freely, the row is also added to `recent_shortfall`.
pub(crate) fn account_for_row(
    sample: PowerSample,
    peers: &[PowerSample],
    recent_shortfall: &mut RecentShortfall,
    limits: &Limits,
) -> (Losses, Shortfalls) {
    let healthy_kw = healthy_kw(sample.curve_kw, peers, limits);
    let power_kw = sample.power_kw.max(0.0);
    let lacking_kw = healthy_kw - power_kw;
    let lacking_mwh = row_mwh(lacking_kw);

    // A turbine that lacks a share of its power at every wind levels off below its rating, which
    // looks like a cap.
    let lacks_as_usual = lacking_kw <= CURTAILMENT_FACTOR * recent_shortfall.share() * healthy_kw;
    let mut running_shortfalls = Shortfalls {
        running: lacking_mwh,
        expected: row_mwh(healthy_kw),
        ..Shortfalls::default()
    };
    if !sample.has_fault {
        running_shortfalls.running_without_alarm = running_shortfalls.running;
        running_shortfalls.expected_without_alarm = running_shortfalls.expected;
    }

    let mut losses = Losses {
        produced_mwh: row_mwh(power_kw),
        ..Losses::default()
    };
    let mut shortfalls = Shortfalls::default();
    match sample.activity {
        Activity::Unknown => {
            losses = Losses {
                unknown_mwh: row_mwh(healthy_kw),
                ..Losses::default()
            }
        }
        Activity::LoggedStop => losses.stops_mwh = lacking_mwh,
        Activity::LoggedCurtailment => losses.curtailment_mwh = lacking_mwh,
        Activity::Stopped => {
            losses.stops_mwh = lacking_mwh;
            shortfalls.stopped = lacking_mwh;
        }
        Activity::HeldBack if lacks_as_usual && sample.curve_kw > 0.0 => {
            losses.underperformance_mwh = lacking_mwh;
            shortfalls = running_shortfalls;
        }
        Activity::HeldBack if sample.is_off_the_wind => {
            losses.underperformance_mwh = lacking_mwh;
            shortfalls.held_back = lacking_mwh;
        }
        Activity::HeldBack => {
            losses.curtailment_mwh = lacking_mwh;
            shortfalls.held_back = lacking_mwh;
        }
        Activity::Running if sample.curve_kw > 0.0 => {
            recent_shortfall.add(lacking_kw, healthy_kw);
            shortfalls = Shortfalls {
                below_peers: row_mwh(sample.below_peers_kw),
                ..running_shortfalls
            };
            losses.underperformance_mwh = shortfalls.running + shortfalls.below_peers;
        }
        // The turbine's curve gives no power for this row, and the peers' wind is too rough a guide
        // to measure a few percent.
        Activity::Running => {}
    }
    (losses, shortfalls)
}
