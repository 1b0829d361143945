//! Turns a drift chart that is above its limit into a finding, with a size, a severity and a likely
//! cause.

use rotorwatch_domain::{AlarmKind, Component, Peers, Role, Severity, Span, Timestamp};

use super::Watch;
use crate::{
    Limits,
    alarms::{contribution, contribution_in, incidents::Finding, rounded, wording::Wording},
    checks::{
        instruments::{NACELLE, WIND},
        sudden::Step,
        yaw::cost_of_angle,
    },
    drift::{
        HighestChart, RecentSizes, Side,
        peers::PeerMedian,
        scoring::ChannelScores,
        statistics::{MEAN, STATISTICS},
    },
    limits::Target,
};

/// A drift is attributed to an earlier instant step if the ratio of their sizes is in this range.
const SAME_SIZE: std::ops::Range<f32> = 0.6..1.6;
/// Below rated wind, power is roughly proportional to the wind speed raised to this exponent.
const WIND_EXPONENT: f32 = 3.0;
/// A heading that shifts by this many degrees or more against the other nacelles is a reset
/// encoder, not a fault.
const MAX_HEADING_SHIFT: f32 = 45.0;

/// The data of the day that the charts were last given. At an interim check, it is today so far.
pub(super) struct DayEvidence<'a> {
    /// One entry for each channel.
    pub(super) scores: &'a [ChannelScores],
    /// One entry for each target.
    pub(super) peers: &'a [PeerMedian],
}

impl Watch {
    /// The finding for a chart that is above its limit. `None` if the departure is too small to
    /// report.
    pub(super) fn drift_finding(
        &self,
        chart: HighestChart,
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
        let departure_of = |member: usize| side.sign() * sizes_of(member).departure;

        // The lead is the channel's signal that has departed furthest.
        let lead = channel
            .members
            .iter()
            .copied()
            .max_by(|&a, &b| departure_of(a).total_cmp(&departure_of(b)))?;
        let target = &limits.targets[lead];
        let sizes = sizes_of(lead);
        let siblings = limits.siblings(lead);
        // The sign of observed minus expected.
        let direction = if target.is_power() {
            -side.sign()
        } else {
            side.sign()
        };

        let statistic = self.reported_statistic(chart, side, limits);
        let mut size = reported_size(sizes, direction);
        let today = &day.scores[chart.channel].harmful;
        let wording = if statistic == MEAN {
            Wording::drift(target)
        } else {
            size = today[statistic].map_or(size, |measurement| measurement.departure.max(size));
            STATISTICS[statistic].wording
        };
        // If the model expects the whole farm too hot, a part can be hot relative to its peers and
        // still below the model. Its size is then the one that the chart saw.
        if side == Side::Harmful && target.is_temperature() && size <= 0.0 {
            size = today[MEAN].map_or(size, |measurement| measurement.departure);
        }

        let mut finding = Finding {
            band: self
                .drift
                .band(HighestChart { statistic, ..chart }, side, lead, limits),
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

        // One temperature that stepped at once, while its siblings did not, is a shifted sensor.
        let is_alone = !siblings.is_empty()
            && siblings
                .iter()
                .all(|&member| departure_of(member) < settings.sibling_share * departure_of(lead));
        if is_alone
            && target.is_temperature()
            && side != Side::Shared
            && let Some(step) = self.matching_instant_step(lead, onset, sizes.departure)
        {
            return Some(Finding {
                kind: AlarmKind::SensorShifted,
                wording: Wording::Recalibrated,
                onset: step.at,
                ..finding
            });
        }

        let is_info = side == Side::Shared || !target.is_harmful(direction);
        if direction * size < min_reported_size(target, is_info, limits) {
            return None;
        }
        if is_info {
            finding = finding.into_info(AlarmKind::Change);
        } else if self.is_critical(lead, departure_of(lead), direction * size, limits) {
            finding.severity = Severity::Critical;
        }

        if target.is_power() {
            finding = self.explain_power(finding, sizes.departure, limits);
        }
        Some(finding)
    }

    /// The statistic that describes a chart's fault. A fault that the mean shows too is reported as
    /// a plain drift, whichever statistic crossed its limit first.
    fn reported_statistic(&self, chart: HighestChart, side: Side, limits: &Limits) -> usize {
        let mean_chart = &self.drift.channels[chart.channel].harmful[MEAN];
        if side == Side::Harmful && mean_chart.current().level < limits.settings.suspect_level {
            chart.statistic
        } else {
            MEAN
        }
    }

    /// The target's last instant step, if it came no more than a day before the drift's onset and
    /// has about the drift's size.
    fn matching_instant_step(
        &self,
        target: usize,
        onset: Timestamp,
        departure: f32,
    ) -> Option<Step> {
        let step = self.sensors[target].last_hour.last_instant?;
        let is_match = step.at >= onset - Span::DAY && SAME_SIZE.contains(&(departure / step.size));
        is_match.then_some(step)
    }

    /// Whether a drift is large enough, and has been for long enough, to be critical. `departure`
    /// is in the charted unit, and `size` in the signal's. Both are positive in the fault's
    /// direction.
    fn is_critical(&self, index: usize, departure: f32, size: f32, limits: &Limits) -> bool {
        let settings = &limits.settings;
        let target = &limits.targets[index];
        let is_large = if target.is_power() {
            departure >= settings.critical_percent
        } else {
            // The baseline has absorbed the first part of a slow fault, but the size includes it.
            departure.max(size) >= target.kelvin(settings.critical_kelvin)
        };

        let is_large_today = self.is_large_today(index, limits) == Some(true);
        let large_days = self.courses[index].large_days + u32::from(is_large_today);
        is_large
            && large_days >= settings.critical_days
            && departure >= settings.critical_scales * target.scale
    }

    /// Attributes a change of power to the anemometer or to the nacelle's heading, if either has
    /// shifted relative to the farm.
    fn explain_power(&self, finding: Finding, percent_lost: f32, limits: &Limits) -> Finding {
        if let Some(log_shift) = self.instruments.shift(WIND, limits)
            && anemometer_explains_loss(log_shift, percent_lost, limits)
            && let Some(signal) = limits.input(Role::WindSpeed)
        {
            let lead = contribution_in("%", signal, 100.0 * libm::expm1f(log_shift));
            return Finding::warning(
                Component::instruments(),
                AlarmKind::SensorShifted,
                Wording::Anemometer,
                finding.onset,
                lead,
            );
        }

        if let Some(degrees) = self.instruments.shift(NACELLE, limits)
            && heading_explains_loss(degrees, percent_lost, limits)
        {
            return Finding {
                component: Component::yaw(),
                kind: AlarmKind::YawMisaligned,
                wording: Wording::OffTheWind(degrees),
                ..finding
            };
        }
        finding
    }
}

/// `log_shift` is the shift in the logarithm of the measured wind speed.
fn anemometer_explains_loss(log_shift: f32, percent_lost: f32, limits: &Limits) -> bool {
    let settings = &limits.settings;
    // Rows at rated power lose nothing, so the loss is less than the shift's full effect.
    let share_of_effect = percent_lost / (100.0 * WIND_EXPONENT * log_shift);
    (settings.anemometer_loss_share..1.0).contains(&share_of_effect)
        && log_shift.abs() > settings.least_anemometer_shift
}

fn heading_explains_loss(degrees: f32, percent_lost: f32, limits: &Limits) -> bool {
    let settings = &limits.settings;
    (settings.least_heading_shift..MAX_HEADING_SHIFT).contains(&degrees.abs())
        && percent_lost >= 100.0 * settings.yaw_loss_share * cost_of_angle(degrees)
}

/// The smallest drift that is reported, in the signal's unit.
fn min_reported_size(target: &Target, is_info: bool, limits: &Limits) -> f32 {
    let settings = &limits.settings;
    if target.is_power() {
        let percent = if is_info {
            settings.least_gain_percent
        } else {
            settings.least_loss_percent
        };
        percent / 100.0 * limits.rated_power
    } else if is_info {
        target.kelvin(settings.least_info_kelvin)
    } else {
        0.0
    }
}

/// An alarm's size, in the signal's unit. `direction` is the sign of the fault's residual.
///
/// The size is measured from the baseline's anchor, so that it includes what the baseline has
/// absorbed. But if the baseline has moved against the fault, that would understate it. So the
/// departure from the baseline is used if it is at least twice as large.
pub(super) fn reported_size(sizes: RecentSizes, direction: f32) -> f32 {
    if direction * sizes.error > sizes.departure_in_unit.abs() / 2.0 {
        sizes.error
    } else {
        sizes.departure_in_unit
    }
}
