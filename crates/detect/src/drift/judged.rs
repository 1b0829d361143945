//! What a verdict does to the charts: the level that was judged stays quiet, and a departure from it is raised.

use rotorwatch_domain::{Component, stats};

use super::{Drift, Side, scoring::ChannelScores, statistics::MEAN};
use crate::Limits;

/// A departure that an operator has judged, for as long as it lasts.
#[derive(Clone, Debug)]
pub(crate) struct Judged {
    pub(crate) component: Component,
    pub(crate) side: Side,
    /// For how many days in a row it has been gone.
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

    /// Takes each of a component's charts on one side at its present level. `departures` has each signal's
    /// departure just now, as it is charted, since the daily statistics have not seen today.
    pub(crate) fn judge(
        &mut self,
        component: &Component,
        side: Side,
        departures: &[f32],
        limits: &Limits,
    ) {
        let sign = if side == Side::Reverse { -1.0 } else { 1.0 };
        for channel in limits.channels_of(component) {
            let members = limits.channels[channel].members.iter();
            let departure = sign * stats::mean(members.map(|&member| departures[member]));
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

    /// The level that has been judged on the mean of one signal; zero if none has.
    pub(crate) fn judged_level(&self, target: usize, side: Side, limits: &Limits) -> f32 {
        let channel = limits
            .channels
            .iter()
            .position(|channel| channel.members == [target]);
        channel.map_or(0.0, |channel| {
            self.channels[channel].side(side)[MEAN].judged_level
        })
    }

    /// Counts the days on which each judged departure was gone, and forgets one that has stayed away.
    pub(super) fn follow_judged(&mut self, scores: &[ChannelScores], limits: &Limits) {
        for judged in &mut self.judged {
            // The chart that shows the departure best says whether it lasts.
            let charted = limits.channels_of(&judged.component).flat_map(|channel| {
                let charts = self.channels[channel]
                    .side(judged.side)
                    .iter()
                    .zip(scores[channel].side(judged.side));
                charts.filter_map(|(chart, day)| Some((chart.judged_level, (*day)?)))
            });
            let clearest = charted
                .max_by(|(a, a_day), (b, b_day)| (a / a_day.scale).total_cmp(&(b / b_day.scale)));
            if let Some((judged_level, day)) = clearest {
                let is_gone = day.departure < (judged_level / 2.0).max(day.scale);
                judged.days_gone = if is_gone { judged.days_gone + 1 } else { 0 };
            }
        }
        let is_over = |judged: &&Judged| judged.days_gone >= limits.settings.judged_end_days;
        for judged in self
            .judged
            .iter()
            .filter(is_over)
            .cloned()
            .collect::<Vec<_>>()
        {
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
