//! Runs a published detector's chart, and reports what it finds.

use rotorwatch_domain::{AlarmKind, Timestamp};

use super::Watch;
use crate::{
    Limits,
    alarms::{
        contribution,
        incidents::{Check, Finding},
        wording::Wording,
    },
    methods::{Memory, Point},
    rows::Residual,
};

/// The state of one signal's chart under a published detector.
#[derive(Clone, Debug, Default)]
pub(crate) struct Track {
    pub(crate) memory: Memory,
    /// The chart's latest point.
    pub(crate) point: Option<Point>,
    /// When the chart was last beyond its limit: first in the harmless direction, then in the
    /// harmful one.
    pub(crate) beyond: [Option<Timestamp>; 2],
}

impl Watch {
    /// Advances a target's published chart by one row, and raises or clears its alarms.
    pub(super) fn follow_rule(
        &mut self,
        index: usize,
        now: Timestamp,
        residual: Option<Residual>,
        limits: &Limits,
    ) {
        let target = &limits.targets[index];
        let track = &mut self.sensors[index].track;
        let Some(chart) = target.rule.as_ref().map(|rule| rule.chart()) else {
            return;
        };
        let Some(point) = chart.advance(&mut track.memory, now, residual) else {
            return;
        };
        let (kind, clears_after) = chart.alarms();
        track.point = Some(point);

        for (is_harmful, beyond) in [false, true].into_iter().zip(&mut track.beyond) {
            let check = || Check::Rule(target.signal.name.clone(), is_harmful);
            if point.level > 1.0 && target.is_harmful(point.error) == is_harmful {
                *beyond = Some(now);
                let lead = contribution(&target.signal, point.error);
                let wording = if kind == AlarmKind::Sudden {
                    Wording::sudden(target)
                } else {
                    Wording::drift(target)
                };
                let fault =
                    Finding::warning(target.component.clone(), kind, wording, point.since, lead);
                let finding = if is_harmful {
                    fault
                } else {
                    fault.into_info(AlarmKind::Change)
                };
                self.incidents
                    .report(check(), finding, now, &limits.settings);
            } else if beyond.take_if(|last| now - *last >= clears_after).is_some() {
                self.incidents.withdraw(&check(), now);
            }
        }
    }
}
