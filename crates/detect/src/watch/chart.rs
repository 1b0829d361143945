//! Combines all of a component's checks into one line, for the plots that users see.

use rotorwatch_domain::Component;

use super::Watch;
use crate::{Limits, drift::Side, methods::Point};

/// The cap on a published detector's plotted level. Such a chart has no ceiling, so one extreme row
/// would flatten the rest of the plot.
const HIGHEST_SHOWN: f32 = 3.0;

/// The indices of a component's channels and targets, looked up once instead of on every row.
pub(crate) struct ChartLayout {
    pub(crate) component: Component,
    channels: Vec<usize>,
    pub(super) targets: Vec<usize>,
    is_yaw: bool,
    is_instruments: bool,
}

impl ChartLayout {
    /// One layout for each component that has a chart, sorted by component.
    pub(crate) fn for_components(limits: &Limits) -> Vec<Self> {
        let mut components: Vec<Component> = limits.components().into_iter().cloned().collect();
        components.extend(limits.yaw.as_ref().map(|_| Component::yaw()));
        components.push(Component::instruments());
        components.sort();
        components.dedup();

        let layouts = components.into_iter().map(|component| Self {
            channels: limits.channels_of(&component).collect(),
            targets: limits.members(&component).collect(),
            is_yaw: component == Component::yaw(),
            is_instruments: component == Component::instruments(),
            component,
        });
        layouts.collect()
    }
}

impl Watch {
    /// The level of a component's highest chart. It is negative if that chart is of the harmless
    /// direction.
    pub(crate) fn level(&self, layout: &ChartLayout, limits: &Limits) -> f32 {
        match self.highest_published_point(layout) {
            Some((target, point)) => {
                let level = point.level.min(HIGHEST_SHOWN);
                if limits.targets[target].is_harmful(point.error) {
                    level
                } else {
                    -level
                }
            }
            None => self.default_detector_level(layout),
        }
    }

    /// The highest point of a published detector's charts on a component, with its target's index.
    fn highest_published_point(&self, layout: &ChartLayout) -> Option<(usize, Point)> {
        layout
            .targets
            .iter()
            .filter_map(|&target| Some((target, self.sensors[target].track.point?)))
            .max_by(|(_, a), (_, b)| a.level.total_cmp(&b.level))
    }

    fn default_detector_level(&self, layout: &ChartLayout) -> f32 {
        let highest = |side: Side| {
            let charts = layout
                .channels
                .iter()
                .flat_map(|&channel| self.drift.channels[channel].side(side));
            charts
                .map(|chart| chart.current().level)
                .fold(0.0, f32::max)
        };

        // A sudden fault has no chart, and is shown at the limit.
        let has_step = layout
            .targets
            .iter()
            .any(|&target| self.sensors[target].last_hour.alarmed.is_some());
        let step_level = f32::from(has_step && self.incidents.has_fault(&layout.component));
        let mut harmful = highest(Side::Harmful).max(step_level);
        if layout.is_yaw {
            harmful = harmful
                .max(self.yaw.stuck_level)
                .max(self.yaw.misalignment.highest().level);
        } else if layout.is_instruments {
            harmful = harmful.max(self.instruments.air.highest().level);
        }

        let reverse = highest(Side::Reverse);
        if harmful >= reverse {
            harmful
        } else {
            -reverse
        }
    }
}
