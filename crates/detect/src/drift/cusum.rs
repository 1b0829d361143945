//! Cumulative sums (CUSUMs) of daily scores.

use rotorwatch_domain::Timestamp;

/// A CUSUM's settings. All but the ceiling are in scales.
#[derive(Clone, Copy)]
pub(crate) struct Design {
    /// What a day's score must exceed to count.
    pub(crate) allowance: f32,
    /// The most that a day's score can be.
    pub(crate) clip: f32,
    pub(crate) limit: f32,
    /// The sum stops rising at this many limits.
    pub(crate) ceiling: f32,
}

/// A one-sided CUSUM.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cusum {
    /// As a share of the limit.
    pub(crate) level: f32,
    /// The first day of its present rise.
    pub(crate) since: Option<Timestamp>,
}

impl Cusum {
    pub(crate) fn add(&mut self, score: f32, day: Timestamp, design: Design) {
        let excess = score.clamp(-design.clip, design.clip) - design.allowance;
        self.level = (self.level + excess / design.limit).clamp(0.0, design.ceiling);
        self.since = (self.level > 0.0).then(|| self.since.unwrap_or(day));
    }

    /// The start of the rise that has taken it above its limit. Absent while it is below.
    pub(crate) fn onset_if_above_limit(self, now: Timestamp) -> Option<Timestamp> {
        (self.level >= 1.0).then(|| self.since.unwrap_or(now))
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Span;

    use super::*;

    #[test]
    fn a_hand_worked_run() {
        let day = |n| Timestamp::MIN + Span::days(n);
        let design = Design {
            allowance: 1.0,
            clip: 3.0,
            limit: 4.0,
            ceiling: 1.5,
        };
        let mut chart = Cusum::default();
        let levels = (0..)
            .zip([2.0, -1.0, 2.0, 9.0, 0.0, 3.0, 3.0, 3.0])
            .map(|(n, score)| {
                chart.add(score, day(n), design);
                chart.level
            });
        assert_eq!(
            levels.collect::<Vec<_>>(),
            [0.25, 0.0, 0.25, 0.75, 0.5, 1.0, 1.5, 1.5]
        );
        assert_eq!(chart.since, Some(day(2)));
    }
}
