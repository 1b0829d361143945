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
        self, Activity, Output,
        curve::{corrected_wind, interpolate},
        ledger::{Ledger, Shortfalls},
    },
    rows::Rows,
};

/// The loss for each day is the mean over this long at most, and over an hour at least.
const RATE_WINDOW: Span = Span::days(30);

/// How far the turbine's healthy curve lies below the median of its peers', in kW. Zero where they were not compared.
fn gap_to_peers(wind: f32, limits: &Limits) -> f32 {
    let check = limits.peer_checks.iter().find(|check| check.component == Component::performance());
    let gaps =
        check.and_then(|check| check.difference.as_ref()).map_or(&[][..], |difference| &difference.gaps_kw);
    Some(interpolate(gaps, wind)).filter(|gap| gap.is_finite()).unwrap_or(0.0)
}

impl Watch {
    /// Absent if the turbine's model has no healthy curve, as those of the first release have not.
    pub(crate) fn output(&self, rows: &Rows, row: usize, is_curtailment_logged: bool) -> Option<Output> {
        let limits = rows.limits;
        if limits.output_curve.is_empty() {
            return None;
        }
        let mut output = Output {
            activity: Activity::of(rows, row, is_curtailment_logged),
            power_kw: rows.input(Role::Power, row),
            curve_kw: limits.output_curve.power_kw(corrected_wind(rows, row), rows.rated_kw),
            rated_kw: rows.rated_kw,
            below_peers_kw: 0.0,
            has_fault: false,
            is_off_the_wind: false,
        };
        // A frozen logger repeats its last wind speed too.
        if rows.condition(row) == Condition::Frozen {
            output.curve_kw = f32::NAN;
        }
        for incident in self.incidents.incidents.iter().filter(|incident| incident.lasts()) {
            match incident.wording {
                Wording::Anemometer => output.curve_kw = f32::NAN,
                Wording::WeakerThanPeers => {
                    output.below_peers_kw = gap_to_peers(rows.input(Role::WindSpeed, row), limits);
                }
                _ => {}
            }
            output.has_fault |= incident.topic == Topic::Fault && loses_energy(&incident.alarm);
            output.is_off_the_wind |= incident.holding.contains(&Check::StuckNacelle);
        }
        Some(output)
    }

    /// Counts the tick that has `ended`. `peers` are the other turbines' rows of that time.
    pub(crate) fn count_energy(&mut self, ended: Timestamp, peers: &[Output], limits: &Limits) {
        let has_gap = self.next_row() <= ended && !limits.output_curve.is_empty();
        let (losses, shortfalls) = match self.ledger.pending.take() {
            Some(output) => energy::account_for_row(output, peers, &mut self.ledger.recent_lack, limits),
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
fn caused_by(kind: AlarmKind, shortfalls: Shortfalls) -> f64 {
    let mwh = match kind {
        AlarmKind::UnlikePeers => shortfalls.below_peers,
        // Far enough off the wind, a turbine looks held back, and then stops.
        AlarmKind::YawStuck => shortfalls.running + shortfalls.held_back + shortfalls.stopped,
        _ => shortfalls.running,
    };
    mwh.max(0.0)
}

/// Brings a performance or yaw alarm's lost energy up to `now`.
pub(super) fn measure(incident: &mut Incident, ledger: &Ledger, now: Timestamp, limits: &Limits) {
    let alarm = &mut incident.alarm;
    if !loses_energy(alarm) || limits.output_curve.is_empty() {
        return;
    }
    let first_counted = || ledger.total_from(alarm.onset).unwrap_or((now, ledger.total));
    let (start, total_at_start) = *incident.energy_start.get_or_insert_with(first_counted);
    let lost_since =
        |earlier_total: Shortfalls| caused_by(alarm.kind, ledger.total.plus(-1.0, earlier_total));
    // An alarm that has ended gives the mean over its whole life.
    let recent =
        ledger.total_from(now - RATE_WINDOW).filter(|&(time, _)| time > start && alarm.cleared_at.is_none());
    let (rate_start, total_at_rate_start) = recent.unwrap_or((start, total_at_start));
    let days = (now - rate_start).max(Span::HOUR).per(Span::DAY);
    let mwh_per_day = lost_since(total_at_rate_start) / days;
    alarm.lost_energy_mwh = Some(rounded(lost_since(total_at_start) as f32));
    alarm.lost_energy_mwh_per_day = Some(rounded(mwh_per_day as f32));
}
