//! Cumulative sums (CUSUMs) of daily scores.
//!
//! Each day adds its score minus an *allowance* to a sum that cannot go below zero. Healthy days
//! score less than the allowance on average, so the sum stays near zero. A lasting shift, even a
//! small one, makes it climb until it reaches the *limit*.

use rotorwatch_domain::Timestamp;

/// A CUSUM's parameters. All but the ceiling are in scales.
#[derive(Clone, Copy)]
pub(crate) struct Design {
    /// The amount that is subtracted from each day's score.
    pub(crate) allowance: f32,
    /// The largest score, of either sign, that one day can have.
    pub(crate) clip: f32,
    /// The sum at which an alarm is raised.
    pub(crate) limit: f32,
    /// The sum is capped at this multiple of the limit.
    pub(crate) ceiling: f32,
}

/// A one-sided CUSUM.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cusum {
    /// The sum as a share of the limit.
    pub(crate) level: f32,
    /// The first day of the current rise. `None` while the sum is zero.
    pub(crate) since: Option<Timestamp>,
}

impl Cusum {
    pub(crate) fn add(&mut self, score: f32, day: Timestamp, design: Design) {
        let excess = score.clamp(-design.clip, design.clip) - design.allowance;
        self.level = (self.level + excess / design.limit).clamp(0.0, design.ceiling);
        self.since = (self.level > 0.0).then(|| self.since.unwrap_or(day));
    }

    /// The start of the rise that took the sum to its limit. `None` while the sum is below it.
    pub(crate) fn onset_if_above_limit(self, now: Timestamp) -> Option<Timestamp> {
        (self.level >= 1.0).then(|| self.since.unwrap_or(now))
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Span;

    use super::*;

    #[test]
    fn levels_match_a_worked_example() {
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
