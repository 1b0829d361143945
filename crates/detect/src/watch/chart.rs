//! The one line that stands for all of a component's checks, for people to look at.

use rotorwatch_domain::Component;

use super::Watch;
use crate::{Limits, drift::Side};

/// A published chart has no ceiling, and one wild row would flatten the picture of all others.
const HIGHEST_SHOWN: f32 = 3.0;

/// Where a component's checks are, found once rather than on every row.
pub(crate) struct ChartLayout {
    pub(crate) component: Component,
    channels: Vec<usize>,
    pub(super) targets: Vec<usize>,
    is_yaw: bool,
    is_instruments: bool,
}

impl ChartLayout {
    pub(crate) fn all(limits: &Limits) -> Vec<Self> {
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
    /// The highest of a component's charts, and below zero if that is one of the harmless direction.
    pub(crate) fn level(&self, layout: &ChartLayout, limits: &Limits) -> f32 {
        let points = layout
            .targets
            .iter()
            .filter_map(|&target| Some((target, self.sensors[target].track.point?)));
        if let Some((target, point)) = points.max_by(|a, b| a.1.level.total_cmp(&b.1.level)) {
            let level = point.level.min(HIGHEST_SHOWN);
            return if limits.targets[target].is_harmful(point.error) {
                level
            } else {
                -level
            };
        }
        let highest = |side: Side| {
            let charts = layout
                .channels
                .iter()
                .flat_map(|&channel| self.drift.channels[channel].side(side));
            charts
                .map(|chart| chart.current().level)
                .fold(0.0, f32::max)
        };
        let has_step = layout
            .targets
            .iter()
            .any(|&target| self.sensors[target].last_hour.alarmed.is_some());
        let mut harmful = highest(Side::Harmful).max(f32::from(
            has_step && self.incidents.has_fault(&layout.component),
        ));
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
