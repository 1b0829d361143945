//! The two-sided tabular CUSUM of Fiocchi et al. 2025, on standardised ten-minute residuals.

use rotorwatch_domain::{AlarmKind, Count, Method, Positive, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Memory, Point, RowChart};
use crate::rows::Residual;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    allowance: Positive<100>,
    interval: Positive<100_000>,
    window_hours: Count<1, 100_000>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Tabular {
    /// The paper's k and I.
    allowance: f32,
    interval: f32,
    /// Each is a test of its own, whose sums start at zero.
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
}

impl RowChart for Tabular {
    /// For each side it remembers the sum, and the errors, the count and the first row of the present rise.
    fn advance(
        &self,
        memory: &mut Memory,
        now: Timestamp,
        residual: Option<Residual>,
    ) -> Option<Point> {
        let residual = residual?;
        let from = now.floor(self.window.max(Span::ROW));
        if memory.from.replace(from) != Some(from) {
            memory.sums.clear();
        }
        memory.sums.resize(8, 0.0);
        let sides = memory
            .sums
            .as_chunks_mut::<4>()
            .0
            .iter_mut()
            .zip([1.0, -1.0])
            .map(|(side, sign)| {
                let [sum, errors, rows, first] = *side;
                let first = if rows > 0.0 {
                    first
                } else {
                    (now - from).per(Span::ROW) as f32
                };
                let own @ [sum, errors, rows, _] = [
                    sum + sign * residual.error() / residual.std - self.allowance,
                    errors + residual.error(),
                    rows + 1.0,
                    first,
                ];
                *side = if sum > 0.0 { own } else { [0.0; 4] };
                Point {
                    level: sum.max(0.0) / self.interval,
                    error: errors / rows,
                    since: from + Span::ROW * first as i64,
                }
            });
        sides.max_by(|a, b| a.level.total_cmp(&b.level))
    }

    fn alarms(&self) -> (AlarmKind, Span) {
        (AlarmKind::Drift, self.window)
    }
}

#[cfg(test)]
mod tests {
    use crate::methods::{Past, levels};

    #[test]
    fn it_matches_the_worked_example_in_montgomerys_statistical_quality_control() {
        // Target 10, k = 0.5. The upper sums are 0, 0, 0, 1.16, 2.82, 2.5, 0.04 and 1; the lower 0.05, 1.56, 1.77,
        // 0, 0, 0, 1.46 and 0. The last row starts a new window.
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
                &Past::default(),
                &rows
            ),
            expected
        );
    }
}
