//! The detectors of Pandit et al. 2021: each row's two-sided p-value, or Fisher's combination of several in turn.

use rotorwatch_domain::{AlarmKind, Count, Error, Method, Positive, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::{Memory, Point, RowChart};
use crate::rows::Residual;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    threshold: Positive<1>,
    rows: Count<1, 144>,
}

/// Of one row, Fisher's test is that row's p-value against the threshold.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fisher {
    rows: usize,
    /// What −2 Σ ln p exceeds with the threshold's probability.
    critical: f32,
}

impl Fisher {
    pub(super) fn new(method: &Method) -> Result<Self> {
        let Settings { threshold, rows } = method.settings()?;
        let sums = ChiSquared::new(2.0 * rows.0 as f64).map_err(Error::internal_from)?;
        Ok(Self {
            rows: rows.0,
            critical: sums.inverse_cdf(1.0 - f64::from(threshold.0).max(1e-15)) as f32,
        })
    }
}

impl RowChart for Fisher {
    /// It remembers each of the last rows' −2 ln p and error. A gap starts them afresh.
    fn advance(
        &self,
        memory: &mut Memory,
        now: Timestamp,
        residual: Option<Residual>,
    ) -> Option<Point> {
        let residual = residual?;
        if memory.from.replace(now) != Some(now - Span::ROW) {
            memory.sums.clear();
        }
        let p =
            libm::erfc(f64::from(residual.error() / residual.std).abs() / std::f64::consts::SQRT_2);
        memory
            .sums
            .extend([-2.0 * libm::log(p.max(1e-300)) as f32, residual.error()]);
        memory.sums.drain(
            ..memory
                .sums
                .len()
                .saturating_sub(self.rows.saturating_mul(2)),
        );
        let rows = memory.sums.as_chunks::<2>().0;
        let [sum, errors] = [0, 1].map(|part| rows.iter().map(|row| row[part]).sum::<f32>());
        let since = now - Span::ROW * (rows.len() as i64 - 1);
        (rows.len() == self.rows).then(|| Point {
            level: sum / self.critical,
            error: errors / rows.len() as f32,
            since,
        })
    }

    fn alarms(&self) -> (AlarmKind, Span) {
        (AlarmKind::Sudden, Span::DAY)
    }
}

#[cfg(test)]
mod tests {
    use crate::methods::{Past, levels};

    #[test]
    fn both_tests_match_scipy() {
        // norm.isf(0.003 / 2) is 2.9677.
        assert_eq!(
            levels(
                "p-value",
                &[],
                &Past::default(),
                &[(0, 2.9677, 0.0), (1, 0.0, 2.9677), (2, 5.0, 5.0)]
            ),
            [1.0, 1.0, 0.0]
        );
        // combine_pvalues of the first three gives 17.253, and chi2.isf(0.008, 6) is 17.375.
        let fisher = [("detector.rows", "3"), ("detector.threshold", "0.008")];
        let rows = [(0, 1.0, 0.0), (1, -2.0, 0.0), (2, 2.5, 0.0), (4, 9.0, 0.0)];
        assert_eq!(
            levels("p-value", &fisher, &Past::default(), &rows),
            [-1.0, -1.0, 0.993, -1.0]
        );
    }
}
