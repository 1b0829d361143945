//! Applies verdicts to the drift charts. The level that an operator has judged raises no further
//! alarm, but a departure beyond that level does.

use rotorwatch_domain::{Component, stats};

use super::{Drift, Side, chart::Measurement, scoring::ChannelScores, statistics::MEAN};
use crate::Limits;

/// A judged departure counts as gone on a day when it is below this share of the judged level.
const GONE_SHARE: f32 = 0.5;

/// A departure that an operator has judged, and that has not yet ended.
#[derive(Clone, Debug)]
pub(crate) struct Judged {
    pub(crate) component: Component,
    pub(crate) side: Side,
    /// The number of consecutive charted days on which the departure was gone.
    pub(crate) days_gone: u32,
}

impl Drift {
    pub(crate) fn is_judged(&self, component: &Component, side: Side) -> bool {
        self.judged
            .iter()
            .any(|judged| judged.component == *component && judged.side == side)
    }

    pub(super) fn has_judged(&self, component: &Component) -> bool {
        self.judged
            .iter()
            .any(|judged| judged.component == *component)
    }

    /// Makes the current level the zero of each of a component's charts on one side. `departures`
    /// has each target's current departure in its charted unit, because the charts do not include
    /// today yet.
    pub(crate) fn judge(
        &mut self,
        component: &Component,
        side: Side,
        departures: &[f32],
        limits: &Limits,
    ) {
        for channel in limits.channels_of(component) {
            let members = limits.channels[channel].members.iter();
            let departure = side.sign() * stats::mean(members.map(|&member| departures[member]));
            for chart in self.channels[channel].side_mut(side) {
                chart.judge(departure);
            }
        }

        self.judged
            .retain(|earlier| earlier.component != *component || earlier.side != side);
        self.judged.push(Judged {
            component: component.clone(),
            side,
            days_gone: 0,
        });
    }

    /// The judged level on the chart of one target's daily mean. Zero if there is no verdict.
    pub(crate) fn judged_level(&self, target: usize, side: Side, limits: &Limits) -> f32 {
        limits.single_channel(target).map_or(0.0, |channel| {
            self.channels[channel].side(side)[MEAN].judged_level
        })
    }

    /// Counts the days on which each judged departure was gone, and forgets the departures that
    /// have been gone for `judged_end_days`.
    pub(super) fn follow_judged(&mut self, scores: &[ChannelScores], limits: &Limits) {
        for judged in &mut self.judged {
            let charted_today = limits.channels_of(&judged.component).flat_map(|channel| {
                let charts = self.channels[channel].side(judged.side);
                let measurements = scores[channel].side(judged.side);
                charts
                    .iter()
                    .zip(measurements)
                    .filter_map(|(chart, day)| Some((chart.judged_level, (*day)?)))
            });
            // The chart with the largest judged level, in scales, decides whether it has gone.
            let in_scales = |(judged_level, day): &(f32, Measurement)| judged_level / day.scale;
            let clearest = charted_today.max_by(|a, b| in_scales(a).total_cmp(&in_scales(b)));

            if let Some((judged_level, day)) = clearest {
                let is_gone = day.departure < (judged_level * GONE_SHARE).max(day.scale);
                judged.days_gone = if is_gone { judged.days_gone + 1 } else { 0 };
            }
        }

        let ended: Vec<Judged> = self
            .judged
            .iter()
            .filter(|judged| judged.days_gone >= limits.settings.judged_end_days)
            .cloned()
            .collect();
        for judged in ended {
            self.forget_judged(&judged.component, judged.side, limits);
        }
    }

    pub(super) fn forget_judged(&mut self, component: &Component, side: Side, limits: &Limits) {
        self.judged
            .retain(|judged| judged.component != *component || judged.side != side);
        for channel in limits.channels_of(component) {
            for chart in self.channels[channel].side_mut(side) {
                chart.judged_level = 0.0;
                chart.recent_high = 0.0;
            }
        }
    }
}
