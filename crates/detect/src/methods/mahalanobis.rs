//! The detector of Bangalore et al. 2017: the Mahalanobis distance of (error, value) from the training rows', as
//! means over half a day, against a limit from a Weibull distribution.

use rotorwatch_domain::{AlarmKind, Count, Method, Positive, Result, Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

use super::{Memory, Past, Point, RowChart};
use crate::rows::Residual;

/// A mean needs an hour of rows. Without them the last one stands.
const FEWEST_ROWS: f32 = 6.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    probability: Positive<1>,
    mean_hours: Count<1, 1000>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Distance {
    /// Of the error and the value.
    centre: [f32; 2],
    variances: [f32; 2],
    covariance: f32,
    limit: f32,
    period: Span,
}

impl Distance {
    pub(super) fn fit(method: &Method, past: &Past) -> Result<Self> {
        let Settings {
            probability,
            mean_hours,
        } = method.settings()?;
        let pairs = || {
            past.all
                .iter()
                .map(|residual| [residual.error(), residual.observed])
        };
        let centre = [0, 1].map(|axis| stats::mean(pairs().map(|pair| pair[axis])));
        let moment = |a: usize, b: usize| {
            stats::mean(pairs().map(|pair| (pair[a] - centre[a]) * (pair[b] - centre[b])))
        };
        let period = Span::hours(mean_hours.0 as i64);
        let mut fitted = Self {
            centre,
            variances: [moment(0, 0), moment(1, 1)],
            covariance: moment(0, 1),
            limit: 0.0,
            period,
        };
        let (shape, scale) = weibull(
            &past
                .all
                .iter()
                .map(|&residual| fitted.of(residual).into())
                .collect::<Vec<f64>>(),
        );
        fitted.limit = (scale * (-f64::from(probability.0).ln()).powf(1.0 / shape)) as f32;
        Ok(fitted)
    }

    fn of(&self, residual: Residual) -> f32 {
        let error = residual.error() - self.centre[0];
        let value = residual.observed - self.centre[1];
        let slope = self.covariance / self.variances[1];
        ((error - slope * value).powi(2) / (self.variances[0] - slope * self.covariance)
            + value * value / self.variances[1])
            .sqrt()
    }
}

/// The shape and the scale of greatest likelihood.
fn weibull(values: &[f64]) -> (f64, f64) {
    let logs: Vec<f64> = values
        .iter()
        .filter(|&&value| value > 0.0)
        .map(|value| value.ln())
        .collect();
    let mean =
        |of: &dyn Fn(f64) -> f64| logs.iter().map(|&log| of(log)).sum::<f64>() / logs.len() as f64;
    let mut low = 0.05_f64;
    let mut high = 50.0_f64;
    // The likelihood's slope by the shape falls through zero once.
    for _ in 0..30 {
        let shape = (low * high).sqrt();
        let weighted = mean(&|log| log * (shape * log).exp()) / mean(&|log| (shape * log).exp());
        *(if 1.0 / shape + mean(&|log| log) > weighted {
            &mut low
        } else {
            &mut high
        }) = shape;
    }
    (low, mean(&|log| (low * log).exp()).powf(1.0 / low))
}

impl RowChart for Distance {
    /// It remembers the period's distances, errors and rows. The first row after a period gives its mean.
    fn advance(
        &self,
        memory: &mut Memory,
        now: Timestamp,
        residual: Option<Residual>,
    ) -> Option<Point> {
        let from = now.floor(self.period.max(Span::ROW));
        let ended = memory
            .from
            .replace(from)
            .filter(|&last| last != from)
            .map(|since| (since, std::mem::take(&mut memory.sums)));
        memory.sums.resize(3, 0.0);
        if let Some(residual) = residual {
            memory
                .sums
                .iter_mut()
                .zip([self.of(residual), residual.error(), 1.0])
                .for_each(|(sum, value)| *sum += value);
        }
        let (since, sums) = ended?;
        let [distances, errors, rows] = sums.try_into().ok()?;
        (rows >= FEWEST_ROWS).then(|| Point {
            level: distances / rows / self.limit,
            error: errors / rows,
            since,
        })
    }

    fn alarms(&self) -> (AlarmKind, Span) {
        (AlarmKind::Drift, Span::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::levels;

    fn past() -> Past {
        let residuals = (0..500).map(|index| {
            let a = (0.7 * f64::from(index).powi(2)).sin() as f32;
            let b = (1.3 * f64::from(index).powi(2)).sin() as f32;
            Residual {
                observed: 50.0 + 5.0 * a + b,
                expected: 50.0 + 4.5 * a,
                std: 1.0,
            }
        });
        Past {
            all: residuals.collect(),
            unseen: Vec::new(),
        }
    }

    #[test]
    fn the_weibull_fit_matches_scipy() {
        // weibull_min.fit(values, floc=0)
        let (shape, scale) = weibull(&[0.4, 0.9, 1.1, 1.3, 1.7, 2.2, 3.9]);
        assert!(
            (shape - 1.6498).abs() < 1e-3 && (scale - 1.8485).abs() < 1e-3,
            "{shape} {scale}"
        );
    }

    #[test]
    fn a_half_days_mean_matches_scipy_and_a_thin_one_gives_no_answer() {
        // distance.mahalanobis of (3, 52) is 4.3149, and the training rows' Weibull limit 2.2218.
        let rows: Vec<_> = (0..6)
            .chain(72..77)
            .chain([144])
            .map(|row| (row, 52.0, 49.0))
            .collect();
        let mut expected = [-1.0; 12];
        expected[6] = 1.942;
        assert_eq!(levels("mahalanobis", &[], &past(), &rows), expected);
    }
}
