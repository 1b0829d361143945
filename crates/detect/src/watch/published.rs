//! From a published detector's chart to alarms.

use rotorwatch_domain::{AlarmKind, Severity, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Watch, contribution};
use crate::{
    Limits,
    incidents::{Finding, Source, Topic},
    methods::{Memory, Point},
    rows::Residual,
};

/// One signal's chart.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Track {
    memory: Memory,
    pub(super) point: Option<Point>,
    /// When it was last beyond its limit, in the harmless and in the harmful direction.
    beyond: [Option<Timestamp>; 2],
}

impl Watch {
    pub(super) fn follow_rule(
        &mut self,
        index: usize,
        now: Timestamp,
        residual: Option<Residual>,
        limits: &Limits,
    ) {
        let (target, track) = (&limits.targets[index], &mut self.sensors[index].track);
        let Some(chart) = target.rule.as_ref().map(|rule| rule.chart()) else { return };
        let Some(point) = chart.advance(&mut track.memory, now, residual) else { return };
        let (kind, quiet) = chart.alarms();
        track.point = Some(point);
        for (harmful, beyond) in [false, true].into_iter().zip(&mut track.beyond) {
            let source = || Source::Rule(target.signal.name.clone(), harmful);
            if point.level > 1.0 && target.is_harmful(point.error) == harmful {
                *beyond = Some(now);
                let (lead, wording) =
                    (contribution(&target.signal, point.error), target.wording(kind == AlarmKind::Sudden));
                let fault = Finding::about(target.component.clone(), kind, wording, point.since, lead);
                let finding = match harmful {
                    true => fault,
                    false => Finding {
                        kind: AlarmKind::Change,
                        topic: Topic::News,
                        severity: Severity::Info,
                        ..fault
                    },
                };
                self.incidents.report(source(), finding, now);
            } else if beyond.take_if(|last| now - *last >= quiet).is_some() {
                self.incidents.withdraw(&source(), now);
            }
        }
    }
}
