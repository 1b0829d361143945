//! The one line that stands for all of a component's checks, for people to look at.

use rotorwatch_domain::Component;

use super::Watch;
use crate::{Limits, drift::Side};

/// A published chart has no ceiling, and one wild row would flatten the picture of all others.
const HIGHEST_SHOWN: f32 = 3.0;

/// Where a component's checks are, found once rather than on every row.
pub(crate) struct Chart {
    pub(crate) component: Component,
    channels: Vec<usize>,
    targets: Vec<usize>,
    is_yaw: bool,
    is_instruments: bool,
}

impl Chart {
    pub(crate) fn all(limits: &Limits) -> Vec<Self> {
        let mut components: Vec<Component> = limits.components().into_iter().cloned().collect();
        components.extend(limits.yaw.as_ref().map(|_| Component::yaw()));
        components.push(Component::instruments());
        components.sort();
        components.dedup();
        let charts = components.into_iter().map(|component| Self {
            channels: (0..limits.channels.len())
                .filter(|&channel| limits.channels[channel].component == component)
                .collect(),
            targets: limits.members(&component).collect(),
            is_yaw: component == Component::yaw(),
            is_instruments: component == Component::instruments(),
            component,
        });
        charts.collect()
    }
}

impl Watch {
    /// The highest of a component's charts, and below zero if that is one of the harmless direction.
    pub(crate) fn level(&self, chart: &Chart, limits: &Limits) -> f32 {
        let points =
            chart.targets.iter().filter_map(|&target| Some((target, self.sensors[target].track.point?)));
        if let Some((target, point)) = points.max_by(|a, b| a.1.level.total_cmp(&b.1.level)) {
            let level = point.level.min(HIGHEST_SHOWN);
            return if limits.targets[target].is_harmful(point.error) { level } else { -level };
        }
        let side = |side| {
            chart.channels.iter().map(|&channel| self.drift.chart(channel, side).level).fold(0.0, f32::max)
        };
        let sudden = chart.targets.iter().any(|&target| self.sensors[target].recent.is_alarmed());
        let mut up = side(Side::Up).max(f32::from(sudden && self.incidents.has_fault(&chart.component)));
        if chart.is_yaw {
            up = up.max(self.yaw_level).max(self.yaw.misalignment.highest().level);
        } else if chart.is_instruments {
            up = up.max(self.instruments.air.highest().level);
        }
        if up >= side(Side::Down) { up } else { -side(Side::Down) }
    }
}
