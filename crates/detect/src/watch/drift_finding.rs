//! From a drift chart that is above its limit to a finding: its size, its severity, and what it is put down to.

use rotorwatch_domain::{
    AlarmKind, Component, Peers, Role, Severity, Signal, Span, Timestamp, Unit,
};

use super::Watch;
use crate::{
    Limits,
    alarms::{contribution, incidents::Finding, rounded, wording::Wording},
    checks::{
        instruments::{NACELLE, WIND},
        sudden::Step,
        yaw::cost_of_angle,
    },
    drift::{
        Highest, RecentSizes, Side,
        peers::PeerMedian,
        scoring::ChannelScores,
        statistics::{MEAN, STATISTICS},
    },
};

/// A drift is an earlier instant step if its size lies within these multiples of that step's.
const SAME_SIZE: std::ops::Range<f32> = 0.6..1.6;
/// Power goes with about this power of the wind speed.
const WIND_EXPONENT: f32 = 3.0;
/// A nacelle that points further than this many degrees from the others has a reset encoder, and not a fault.
const MOST_HEADING_SHIFT: f32 = 45.0;

/// The day that has just moved the charts.
pub(super) struct DayEvidence<'a> {
    /// One for each channel.
    pub(super) scores: &'a [ChannelScores],
    /// One for each target.
    pub(super) peers: &'a [PeerMedian],
}

impl Watch {
    /// Absent if the departure is too small to be worth a message.
    pub(super) fn drift_finding(
        &self,
        chart: Highest,
        side: Side,
        onset: Timestamp,
        day: &DayEvidence,
        limits: &Limits,
    ) -> Option<Finding> {
        let settings = &limits.settings;
        let channel = &limits.channels[chart.channel];
        let sizes_of = |member: usize| {
            self.drift.signals[member].sizes_with_today(
                &limits.targets[member],
                Some(&day.peers[member]),
                settings,
            )
        };
        let sign = if side == Side::Reverse { -1.0 } else { 1.0 };
        let departure_of = |member: usize| sign * sizes_of(member).departure;
        let lead = channel
            .members
            .iter()
            .copied()
            .max_by(|&a, &b| departure_of(a).total_cmp(&departure_of(b)))?;
        let target = &limits.targets[lead];
        let sizes = sizes_of(lead);
        // The sign of observed less expected.
        let direction = if target.is_power() { -sign } else { sign };
        let is_info = side == Side::Shared || !target.is_harmful(direction);

        let mut size = reported_size(sizes, direction);
        let mut wording = Wording::of(target, false);
        let mut shown_chart = Highest {
            statistic: MEAN,
            ..chart
        };
        // A fault that the mean shows too is a plain drift, whichever statistic came first.
        let mean_level = self.drift.channels[chart.channel].harmful[MEAN]
            .current()
            .level;
        if side == Side::Harmful && chart.statistic != MEAN && mean_level < settings.suspect_level {
            wording = STATISTICS[chart.statistic].wording;
            shown_chart = chart;
            size = day.scores[chart.channel].harmful[chart.statistic]
                .map_or(size, |today| today.departure.max(size));
        }
        // When the model expects the whole farm too hot, a part can be hot beside its peers and still below the model.
        if side == Side::Harmful && target.is_temperature() && size <= 0.0 {
            size = day.scores[chart.channel].harmful[MEAN].map_or(size, |today| today.departure);
        }
        let least_size = match (target.is_power(), is_info) {
            (true, true) => settings.least_gain_percent / 100.0 * limits.rated_power,
            (true, false) => settings.least_loss_percent / 100.0 * limits.rated_power,
            (false, true) => target.kelvin(settings.least_info_kelvin),
            (false, false) => 0.0,
        };
        let siblings: Vec<usize> = limits
            .members(&channel.component)
            .filter(|&member| member != lead)
            .collect();
        let finding = Finding {
            band: self.drift.band(shown_chart, side, lead, limits),
            others: siblings
                .iter()
                .map(|&member| contribution(&limits.targets[member].signal, sizes_of(member).error))
                .collect(),
            peers: (sizes.peers > 0).then(|| Peers {
                turbines: sizes.peers,
                size: rounded(sizes.peer_error),
            }),
            ..Finding::warning(
                channel.component.clone(),
                AlarmKind::Drift,
                wording,
                onset,
                contribution(&target.signal, size),
            )
        };

        let is_alone = !siblings.is_empty()
            && siblings
                .iter()
                .all(|&member| departure_of(member) < settings.sibling_share * departure_of(lead));
        let is_this_drift = |step: &Step| {
            step.at >= onset - Span::DAY && SAME_SIZE.contains(&(sizes.departure / step.size))
        };
        let recalibration = self.sensors[lead]
            .last_hour
            .last_instant
            .filter(is_this_drift);
        if let Some(step) =
            recalibration.filter(|_| is_alone && target.is_temperature() && side != Side::Shared)
        {
            return Some(Finding {
                kind: AlarmKind::SensorShifted,
                wording: Wording::Recalibrated,
                onset: step.at,
                ..finding
            });
        }
        if direction * size < least_size {
            return None;
        }
        // The baseline has taken up the first part of a slow fault, but the alarm's size has it all.
        let is_large = if target.is_power() {
            departure_of(lead) >= settings.critical_percent
        } else {
            departure_of(lead).max(direction * size) >= target.kelvin(settings.critical_kelvin)
        };
        let large_days = self.courses[lead].large_days
            + u32::from(self.is_large_today(lead, limits) == Some(true));
        let has_lasted = large_days >= settings.critical_days;
        let finding = if is_info {
            finding.into_info(AlarmKind::Change)
        } else if is_large
            && has_lasted
            && departure_of(lead) >= settings.critical_scales * target.scale
        {
            Finding {
                severity: Severity::Critical,
                ..finding
            }
        } else {
            finding
        };
        Some(if target.is_power() {
            self.explain_power(finding, sizes.departure, limits)
        } else {
            finding
        })
    }

    /// Puts a change of power down to the anemometer or the nacelle's heading, if either has moved against the farm.
    fn explain_power(&self, finding: Finding, percent_lost: f32, limits: &Limits) -> Finding {
        let settings = &limits.settings;
        let explains_power = |shift: &f32| {
            // Rows at rated power lose nothing, so the loss is less than the shift's full cost.
            let share_of_cost = percent_lost / (100.0 * WIND_EXPONENT * shift);
            (settings.anemometer_loss_share..1.0).contains(&share_of_cost)
                && shift.abs() > settings.least_anemometer_shift
        };
        let wind_shift = self.instruments.shift(WIND, limits).filter(explains_power);
        if let Some((shift, signal)) = wind_shift.zip(limits.input(Role::WindSpeed)) {
            let lead = contribution(
                &Signal {
                    unit: Unit::new("%"),
                    ..signal.clone()
                },
                100.0 * libm::expm1f(shift),
            );
            return Finding::warning(
                Component::instruments(),
                AlarmKind::SensorShifted,
                Wording::Anemometer,
                finding.onset,
                lead,
            );
        }
        let costs_this_power = |degrees: &f32| {
            (settings.least_heading_shift..MOST_HEADING_SHIFT).contains(&degrees.abs())
                && percent_lost >= 100.0 * settings.yaw_loss_share * cost_of_angle(*degrees)
        };
        match self
            .instruments
            .shift(NACELLE, limits)
            .filter(costs_this_power)
        {
            Some(degrees) => Finding {
                component: Component::yaw(),
                kind: AlarmKind::YawMisaligned,
                wording: Wording::OffTheWind(degrees),
                ..finding
            },
            None => finding,
        }
    }
}

/// The size is measured from the model's level, unless the baseline has wandered so far that this would hide it.
pub(super) fn reported_size(sizes: RecentSizes, direction: f32) -> f32 {
    if direction * sizes.error > sizes.departure_in_unit.abs() / 2.0 {
        sizes.error
    } else {
        sizes.departure_in_unit
    }
}
