//! Cumulative sums of daily scores.

use rotorwatch_domain::Timestamp;
use serde::{Deserialize, Serialize};

/// A chart stops rising at this many limits, so that it comes down soon after a fault is mended.
const CEILING: f32 = 1.5;
/// An alarm that was raised at the limit clears below this share of it.
pub(crate) const CLEARS_BELOW: f32 = 0.25;

/// A chart's settings, in scales.
#[derive(Clone, Copy)]
pub(crate) struct Design {
    /// What a day's score must exceed to count.
    pub(crate) allowance: f32,
    /// The most that a day's score can be, so that no single day raises an alarm.
    pub(crate) clip: f32,
    pub(crate) limit: f32,
}

/// A one-sided CUSUM, as a share of its limit.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Cusum {
    pub(crate) level: f32,
    /// The first day of its present rise.
    pub(crate) since: Option<Timestamp>,
}

impl Cusum {
    pub(crate) fn add(&mut self, score: f32, day: Timestamp, design: Design) {
        let excess = score.clamp(-design.clip, design.clip) - design.allowance;
        self.level = (self.level + excess / design.limit).clamp(0.0, CEILING);
        self.since = (self.level > 0.0).then(|| self.since.unwrap_or(day));
    }
}

/// A two-sided chart of an instrument's daily offset.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OffsetChart {
    sides: [Cusum; 2],
    /// The recent offset, in the instrument's unit.
    pub(crate) size: f32,
    /// The offset that an operator has declared normal.
    pub(crate) accepted: f32,
}

impl OffsetChart {
    pub(crate) fn add(&mut self, score: f32, size: f32, day: Timestamp, design: Design) {
        self.size = if self.highest().level > 0.0 { (self.size + size) / 2.0 } else { size };
        self.sides[0].add(score, day, design);
        self.sides[1].add(-score, day, design);
    }

    pub(crate) fn highest(&self) -> Cusum {
        if self.sides[0].level >= self.sides[1].level { self.sides[0] } else { self.sides[1] }
    }

    /// Starts afresh, with the present offset as normal or, after a repair, with none.
    pub(crate) fn restart(&mut self, accept: bool) {
        *self = Self { accepted: if accept { self.accepted + self.size } else { 0.0 }, ..Self::default() };
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Span;

    use super::*;

    #[test]
    fn a_hand_worked_run() {
        let day = |n| Timestamp::MIN + Span::days(n);
        let (mut chart, design) = (Cusum::default(), Design { allowance: 1.0, clip: 3.0, limit: 4.0 });
        let levels = (0..).zip([2.0, -1.0, 2.0, 9.0, 0.0, 3.0, 3.0, 3.0]).map(|(n, score)| {
            chart.add(score, day(n), design);
            chart.level
        });
        assert_eq!(levels.collect::<Vec<_>>(), [0.25, 0.0, 0.25, 0.75, 0.5, 1.0, 1.5, 1.5]);
        assert_eq!(chart.since, Some(day(2)));
    }
}
