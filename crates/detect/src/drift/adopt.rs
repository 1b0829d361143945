//! Carries the drift charts over to a new model. The charts keep their levels, and the baselines
//! move to absorb the difference between the two models.

use rotorwatch_domain::{Component, SignalName};

use super::{
    ChannelCharts, Drift, Side, SignalState,
    baseline::{Baseline, ModelShift},
};
use crate::{
    Limits,
    limits::{Channel, Target},
};

impl Drift {
    /// Rearranges the state for a new model's limits.
    ///
    /// `shift_of` returns a signal's recent mean residual under the old and the new model, if
    /// known. `has_harmful_departure` says whether a component has an alarm that no operator has
    /// judged harmless.
    pub(crate) fn adopt(
        &mut self,
        limits: &Limits,
        shift_of: impl Fn(&Target) -> Option<ModelShift>,
        has_harmful_departure: impl Fn(&Component) -> bool,
    ) {
        // On the accepted components, a level that was judged harmless becomes the baseline.
        let mut accepted = limits.components();
        accepted.retain(|component| {
            let mut targets = limits
                .members(component)
                .map(|member| &limits.targets[member]);
            self.has_judged(component)
                && !has_harmful_departure(component)
                && targets
                    .all(|target| shift_of(target).is_some() && !self.is_suspect(target, limits))
        });

        let mut signals = Vec::with_capacity(limits.targets.len());
        for target in &limits.targets {
            let name = &target.signal.name;
            let Some(mut state) = self.signals.iter().find(|old| old.signal == *name).cloned()
            else {
                let baseline = if limits.needs_baseline {
                    Baseline::unknown()
                } else {
                    Baseline::default()
                };
                signals.push(SignalState::new(name.clone(), baseline));
                continue;
            };

            if let Some(shift) = shift_of(target) {
                let is_departing = self.is_suspect(target, limits)
                    || self.has_judged(&target.component)
                    || has_harmful_departure(&target.component);
                state.today.shift(shift.new - shift.old);
                if accepted.contains(&&target.component) {
                    state.baseline = Baseline::at(shift.new);
                } else if is_departing || state.baseline.is_learning() {
                    state.baseline.keep_departure(shift);
                } else {
                    state
                        .baseline
                        .return_to_model(shift, target.scale, &limits.settings);
                }
            }
            signals.push(state);
        }
        self.signals = signals;
        self.channels = limits
            .channels
            .iter()
            .map(|channel| self.charts_for(channel, limits))
            .collect();

        self.judged
            .retain(|judged| limits.components().contains(&&judged.component));
        for component in accepted {
            for side in Side::ALL {
                self.forget_judged(component, side, limits);
            }
        }
    }

    /// Whether a harmful chart that includes the target has reached `suspect_level`.
    fn is_suspect(&self, target: &Target, limits: &Limits) -> bool {
        let channels = self
            .channels
            .iter()
            .filter(|charts| charts.members.contains(&target.signal.name));
        let mut charts = channels.flat_map(|charts| &charts.harmful);
        charts.any(|chart| chart.cusum.level >= limits.settings.suspect_level)
    }

    /// The charts for one of the new model's channels. They are the old model's if it had a channel
    /// of the same signals, and empty otherwise.
    fn charts_for(&self, channel: &Channel, limits: &Limits) -> ChannelCharts {
        let members: Vec<SignalName> = channel
            .members
            .iter()
            .map(|&member| limits.targets[member].signal.name.clone())
            .collect();
        let old = self
            .channels
            .iter()
            .find(|old| old.members == members)
            .cloned();
        old.unwrap_or(ChannelCharts {
            members,
            ..ChannelCharts::default()
        })
    }
}
