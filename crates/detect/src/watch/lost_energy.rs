//! A turbine's part in the count of lost energy: its rows, and what its alarms have cost.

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

/// The loss for each day is the mean over this long at most, and over an hour at least.
const RATE_WINDOW: Span = Span::days(30);

/// How far the turbine's healthy curve lies below the median of its peers', in kW. Zero where they were not compared.
fn gap_to_peers(wind: f32, limits: &Limits) -> f32 {
    let check = limits
        .peer_checks
        .iter()
        .find(|check| check.component == Component::performance());
    let gaps = check
        .and_then(|check| check.difference.as_ref())
        .map_or(&[][..], |difference| &difference.gaps_kw);
    Some(interpolate(gaps, wind))
        .filter(|gap| gap.is_finite())
        .unwrap_or(0.0)
}

impl Watch {
    /// Absent if the turbine's model has no healthy curve, as those of the first release have not.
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
        for incident in self
            .incidents
            .incidents
            .iter()
            .filter(|incident| incident.lasts())
        {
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

    /// Counts the tick that has `ended`. `peers` are the other turbines' rows of that time.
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

fn loses_energy(alarm: &Alarm) -> bool {
    use AlarmKind::{Drift, Sudden, UnlikePeers, YawMisaligned, YawStuck};
    match alarm.kind {
        YawStuck | YawMisaligned => true,
        Drift | Sudden | UnlikePeers => alarm.component == Component::performance(),
        _ => false,
    }
}

/// The part of a turbine's shortfalls that an alarm of this kind accounts for.
fn caused_by(kind: AlarmKind, shortfalls: Shortfalls, baseline_share: f64) -> f64 {
    let running = shortfalls.running - baseline_share * shortfalls.expected;
    let mwh = match kind {
        AlarmKind::UnlikePeers => shortfalls.below_peers,
        // Far enough off the wind, a turbine looks held back, and then stops.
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

/// Brings a performance or yaw alarm's lost energy up to `now`.
pub(super) fn measure(incident: &mut Incident, ledger: &Ledger, now: Timestamp, limits: &Limits) {
    let alarm = &mut incident.alarm;
    if !loses_energy(alarm) || limits.output_curve.is_empty() {
        return;
    }
    let start = *incident
        .energy_start
        .get_or_insert_with(|| energy_start(alarm.onset, ledger, now, limits));
    let kind = alarm.kind;
    let lost_since = |earlier: Shortfalls| {
        caused_by(kind, ledger.total.plus(-1.0, earlier), start.baseline_share)
    };
    alarm.lost_energy_mwh = Some(rounded(lost_since(start.total) as f32));

    // An alarm that has ended gives the mean over its whole life.
    let (rate_start, total_at_rate_start) = match ledger.total_from(now - RATE_WINDOW) {
        Some((time, total)) if time > start.time && alarm.cleared_at.is_none() => (time, total),
        _ => (start.time, start.total),
    };
    let days = (now - rate_start).max(Span::HOUR).per(Span::DAY);
    alarm.lost_energy_mwh_per_day = Some(rounded((lost_since(total_at_rate_start) / days) as f32));
}
