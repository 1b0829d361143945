//! The detectors of Pandit et al. 2021: each row's two-sided p-value, or Fisher's combination of
//! the p-values of consecutive rows.

use rotorwatch_domain::{AlarmKind, Count, Error, Method, Positive, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::{Memory, Point, RowChart};
use crate::rows::Residual;

/// The floor of the threshold, which keeps 1 minus the threshold below 1.
const MIN_THRESHOLD: f64 = 1e-15;
/// The floor of a p-value, which keeps its logarithm finite.
const MIN_P_VALUE: f64 = 1e-300;
/// [`Memory`] holds −2 ln p and the error of each row.
const VALUES_PER_ROW: usize = 2;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    threshold: Positive<1>,
    rows: Count<1, 144>,
}

/// Fisher's combined test. For a single row, it compares that row's p-value with the threshold.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fisher {
    rows: usize,
    /// The value that −2 Σ ln p exceeds with the threshold's probability on a healthy turbine.
    critical: f32,
}

impl Fisher {
    pub(super) fn new(method: &Method) -> Result<Self> {
        let Settings { threshold, rows } = method.settings()?;
        let distribution = ChiSquared::new(2.0 * rows.0 as f64).map_err(Error::internal_from)?;
        Ok(Self {
            rows: rows.0,
            critical: distribution.inverse_cdf(1.0 - f64::from(threshold.0).max(MIN_THRESHOLD))
                as f32,
        })
    }
}

impl RowChart for Fisher {
    /// The memory holds the last rows. A gap clears it.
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

        let score = f64::from(residual.error() / residual.std);
        let p_value = libm::erfc(score.abs() / std::f64::consts::SQRT_2);
        let fisher_term = -2.0 * libm::log(p_value.max(MIN_P_VALUE)) as f32;
        memory.sums.extend([fisher_term, residual.error()]);

        let max_values = self.rows.saturating_mul(VALUES_PER_ROW);
        let surplus = memory.sums.len().saturating_sub(max_values);
        memory.sums.drain(..surplus);

        let (rows, _) = memory.sums.as_chunks::<VALUES_PER_ROW>();
        if rows.len() != self.rows {
            return None;
        }
        let term_sum: f32 = rows.iter().map(|[term, _]| term).sum();
        let error_sum: f32 = rows.iter().map(|[_, error]| error).sum();
        Some(Point {
            level: term_sum / self.critical,
            error: error_sum / rows.len() as f32,
            since: now - Span::ROW * (rows.len() as i64 - 1),
        })
    }

    fn alarms(&self) -> (AlarmKind, Span) {
        (AlarmKind::Sudden, Span::DAY)
    }
}

#[cfg(test)]
mod tests {
    use crate::methods::{TrainingResiduals, levels};

    #[test]
    fn both_tests_match_scipy() {
        // norm.isf(0.003 / 2) is 2.9677.
        assert_eq!(
            levels(
                "p-value",
                &[],
                &TrainingResiduals::default(),
                &[(0, 2.9677, 0.0), (1, 0.0, 2.9677), (2, 5.0, 5.0)]
            ),
            [1.0, 1.0, 0.0]
        );
        // combine_pvalues of the first three gives 17.253, and chi2.isf(0.008, 6) is 17.375.
        let fisher = [("detector.rows", "3"), ("detector.threshold", "0.008")];
        let rows = [(0, 1.0, 0.0), (1, -2.0, 0.0), (2, 2.5, 0.0), (4, 9.0, 0.0)];
        assert_eq!(
            levels("p-value", &fisher, &TrainingResiduals::default(), &rows),
            [-1.0, -1.0, 0.993, -1.0]
        );
    }
}
