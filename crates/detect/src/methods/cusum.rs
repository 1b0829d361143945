//! The two-sided tabular CUSUM of Fiocchi et al. 2025, on standardised ten-minute residuals.

use rotorwatch_domain::{AlarmKind, Count, Method, Positive, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Memory, Point, RowChart};
use crate::rows::Residual;

/// The signs of the upper and the lower side, in the order in which [`Memory`] holds them.
const SIGNS: [f32; 2] = [1.0, -1.0];
const VALUES_PER_SIDE: usize = 4;

/// One side's CUSUM, followed by three figures of its current rise: the sum of its errors, its
/// number of rows, and the index of its first row in the window.
type SideSums = [f32; VALUES_PER_SIDE];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    allowance: Positive<100>,
    interval: Positive<100_000>,
    window_hours: Count<1, 100_000>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Tabular {
    /// The paper's k: the amount that is subtracted from each standardised residual.
    allowance: f32,
    /// The paper's I: the sum at which an alarm is raised.
    interval: f32,
    /// Each window of this length is a separate test, whose sums start at zero.
    window: Span,
}

impl Tabular {
    pub(super) fn new(method: &Method) -> Result<Self> {
        let Settings {
            allowance,
            interval,
            window_hours,
        } = method.settings()?;
        Ok(Self {
            allowance: allowance.0,
            interval: interval.0,
            window: Span::hours(window_hours.0 as i64),
        })
    }

    /// Adds a row to one side's CUSUM. `sign` is 1 for the upper side and -1 for the lower.
    fn advance_side(
        &self,
        side: &mut SideSums,
        sign: f32,
        residual: Residual,
        now: Timestamp,
        window_start: Timestamp,
    ) -> Point {
        let [mut sum, mut error_sum, mut rows, mut first_row] = *side;
        let is_rising = rows > 0.0;
        if !is_rising {
            first_row = (now - window_start).per(Span::ROW) as f32;
        }
        sum = sum + sign * residual.error() / residual.std - self.allowance;
        error_sum += residual.error();
        rows += 1.0;

        *side = if sum > 0.0 {
            [sum, error_sum, rows, first_row]
        } else {
            SideSums::default()
        };
        Point {
            level: sum.max(0.0) / self.interval,
            error: error_sum / rows,
            since: window_start + Span::ROW * first_row as i64,
        }
    }
}

impl RowChart for Tabular {
    /// The memory holds the [`SideSums`] of both sides. The result is the higher side's point.
    fn advance(
        &self,
        memory: &mut Memory,
        now: Timestamp,
        residual: Option<Residual>,
    ) -> Option<Point> {
        let residual = residual?;
        let window_start = now.floor(self.window.max(Span::ROW));
        if memory.from.replace(window_start) != Some(window_start) {
            memory.sums.clear();
        }
        memory.sums.resize(SIGNS.len() * VALUES_PER_SIDE, 0.0);

        let (sides, _) = memory.sums.as_chunks_mut::<VALUES_PER_SIDE>();
        sides
            .iter_mut()
            .zip(SIGNS)
            .map(|(side, sign)| self.advance_side(side, sign, residual, now, window_start))
            .max_by(|a, b| a.level.total_cmp(&b.level))
    }

    fn alarms(&self) -> (AlarmKind, Span) {
        (AlarmKind::Drift, self.window)
    }
}

#[cfg(test)]
mod tests {
    use crate::methods::{TrainingResiduals, levels};

    #[test]
    fn sums_match_the_worked_example_in_montgomerys_statistical_quality_control() {
        // Target 10, k = 0.5. The upper sums are 0, 0, 0, 1.16, 2.82, 2.5, 0.04 and 1; the lower
        // 0.05, 1.56, 1.77, 0, 0, 0, 1.46 and 0. The last row starts a new window.
        let values = [9.45, 7.99, 9.29, 11.66, 12.16, 10.18, 8.04, 11.46];
        let rows: Vec<_> = (0..)
            .zip(values)
            .chain([(432, 11.0)])
            .map(|(row, value)| (row, value, 10.0))
            .collect();
        let expected = [0.05, 1.56, 1.77, 1.16, 2.82, 2.5, 1.46, 1.0, 0.5];
        assert_eq!(
            levels(
                "cusum",
                &[("detector.interval", "1")],
                &TrainingResiduals::default(),
                &rows
            ),
            expected
        );
    }
}
