//! Adds a turbine's rows to its energy ledger, and computes the energy that its alarms have cost.

use rotorwatch_domain::{Alarm, AlarmKind, Component, Condition, Role, Span, Timestamp};

use super::Watch;
use crate::{
    Limits,
    alarms::{
        incidents::{Check, Incident, Topic},
        rounded,
        wording::Wording,
    },
    energy::{
        self, Activity, PowerSample,
        curve::interpolate,
        ledger::{EnergyStart, Ledger, Shortfalls},
    },
    rows::Rows,
};

/// An active alarm's daily loss is averaged over at most this long.
const RATE_WINDOW: Span = Span::days(30);

/// How far the turbine's healthy curve lies below its peers' median, in kW. Zero at wind speeds
/// where they were not compared.
fn gap_to_peers(wind: f32, limits: &Limits) -> f32 {
    let check = limits
        .peer_checks
        .iter()
        .find(|check| check.component == Component::performance());
    let Some(difference) = check.and_then(|check| check.difference.as_ref()) else {
        return 0.0;
    };
    let gap_kw = interpolate(&difference.gaps_kw, wind);
    if gap_kw.is_finite() { gap_kw } else { 0.0 }
}

impl Watch {
    /// A row's power sample, adjusted for the turbine's active alarms. `None` if the model has no
    /// healthy curve, as in the first release.
    pub(crate) fn power_sample(
        &self,
        rows: &Rows,
        row: usize,
        is_curtailment_logged: bool,
    ) -> Option<PowerSample> {
        let limits = rows.limits;
        if limits.output_curve.is_empty() {
            return None;
        }

        let activity = Activity::of(rows, row, is_curtailment_logged);
        let mut sample = PowerSample::of(rows, row, activity, &limits.output_curve);
        // A frozen logger repeats its last wind speed too.
        if rows.condition(row) == Condition::Frozen {
            sample.curve_kw = f32::NAN;
        }

        let incidents = self.incidents.incidents.iter();
        for incident in incidents.filter(|incident| incident.is_active()) {
            match incident.wording {
                Wording::Anemometer => sample.curve_kw = f32::NAN,
                Wording::WeakerThanPeers => {
                    sample.below_peers_kw = gap_to_peers(rows.input(Role::WindSpeed, row), limits);
                }
                _ => {}
            }
            sample.has_fault |= incident.topic == Topic::Fault && loses_energy(&incident.alarm);
            sample.is_off_the_wind |= incident.holding.contains(&Check::StuckNacelle);
        }
        Some(sample)
    }

    /// Adds the tick at `ended` to the ledger. `peers` are the other turbines' samples of that
    /// time.
    pub(crate) fn count_energy(
        &mut self,
        ended: Timestamp,
        peers: &[PowerSample],
        limits: &Limits,
    ) {
        let has_gap = self.next_row() <= ended && !limits.output_curve.is_empty();
        let (losses, shortfalls) = match self.ledger.pending.take() {
            Some(sample) => {
                energy::account_for_row(sample, peers, &mut self.ledger.recent_shortfall, limits)
            }
            None if has_gap => energy::account_for_gap(peers, limits),
            None => return,
        };
        self.ledger.add(ended, losses, shortfalls);
    }
}

/// Whether an alarm is about a fault that costs energy.
fn loses_energy(alarm: &Alarm) -> bool {
    use AlarmKind::{Drift, Sudden, UnlikePeers, YawMisaligned, YawStuck};
    match alarm.kind {
        YawStuck | YawMisaligned => true,
        Drift | Sudden | UnlikePeers => alarm.component == Component::performance(),
        _ => false,
    }
}

/// The MWh of a turbine's shortfalls that an alarm of this kind accounts for.
fn caused_by(kind: AlarmKind, shortfalls: Shortfalls, baseline_share: f64) -> f64 {
    let running = shortfalls.running - baseline_share * shortfalls.expected;
    let mwh = match kind {
        AlarmKind::UnlikePeers => shortfalls.below_peers,
        // A turbine that faces far enough away from the wind looks curtailed, and then stops.
        AlarmKind::YawStuck => running + shortfalls.held_back + shortfalls.stopped,
        _ => running,
    };
    mwh.max(0.0)
}

fn energy_start(onset: Timestamp, ledger: &Ledger, now: Timestamp, limits: &Limits) -> EnergyStart {
    let (time, total) = ledger.total_from(onset).unwrap_or((now, ledger.total));
    EnergyStart {
        time,
        total,
        baseline_share: ledger.baseline_share_before(
            time,
            total,
            limits.last_shortfall_share.into(),
        ),
    }
}

/// Updates the lost energy of a performance or yaw alarm. Other alarms are left unchanged.
pub(super) fn measure(incident: &mut Incident, ledger: &Ledger, now: Timestamp, limits: &Limits) {
    let alarm = &mut incident.alarm;
    if !loses_energy(alarm) || limits.output_curve.is_empty() {
        return;
    }

    let start = *incident
        .energy_start
        .get_or_insert_with(|| energy_start(alarm.onset, ledger, now, limits));
    let kind = alarm.kind;
    let lost_since =
        |earlier: Shortfalls| caused_by(kind, ledger.total.minus(earlier), start.baseline_share);
    alarm.lost_energy_mwh = Some(rounded(lost_since(start.total) as f32));

    // A cleared alarm's daily loss is the mean over its whole life.
    let (rate_start, total_at_rate_start) = match ledger.total_from(now - RATE_WINDOW) {
        Some((time, total)) if time > start.time && alarm.cleared_at.is_none() => (time, total),
        _ => (start.time, start.total),
    };
    let days = (now - rate_start).max(Span::HOUR).per(Span::DAY);
    alarm.lost_energy_mwh_per_day = Some(rounded((lost_since(total_at_rate_start) / days) as f32));
}
