//! The detector of Bangalore et al. 2017. It computes each row's Mahalanobis distance of (error,
//! observed value) from the training rows, and averages it over half a day. The limit comes from a
//! Weibull distribution fitted to the training rows' distances.

use rotorwatch_domain::{AlarmKind, Count, Method, Positive, Result, Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

use super::{Memory, Point, RowChart, TrainingResiduals};
use crate::rows::Residual;

/// A period's mean needs an hour of rows. With fewer, the chart keeps its last point.
const MIN_ROWS: f32 = 6.0;
/// The range in which the Weibull shape is searched.
const MIN_SHAPE: f64 = 0.05;
const MAX_SHAPE: f64 = 50.0;
/// The number of times that the search halves that range, on a logarithmic scale.
const BISECTION_STEPS: usize = 30;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    probability: Positive<1>,
    mean_hours: Count<1, 1000>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Distance {
    /// The means of the error and of the observed value.
    centre: [f32; 2],
    /// Their variances, in the same order.
    variances: [f32; 2],
    covariance: f32,
    limit: f32,
    /// The length of the periods that the distances are averaged over.
    period: Span,
}

impl Distance {
    pub(super) fn fit(method: &Method, training: &TrainingResiduals) -> Result<Self> {
        let Settings {
            probability,
            mean_hours,
        } = method.settings()?;
        let pairs = || {
            training
                .seen_and_unseen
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

        let distances: Vec<f64> = training
            .seen_and_unseen
            .iter()
            .map(|&residual| fitted.of(residual).into())
            .collect();
        let (shape, scale) = weibull(&distances);
        // The distance that the fitted distribution exceeds with the given probability.
        fitted.limit = (scale * (-f64::from(probability.0).ln()).powf(1.0 / shape)) as f32;
        Ok(fitted)
    }

    /// One row's Mahalanobis distance. Its square is the sum of two independent parts: that of the
    /// observed value, and that of the error which the value does not explain.
    fn of(&self, residual: Residual) -> f32 {
        let [mean_error, mean_value] = self.centre;
        let [error_variance, value_variance] = self.variances;
        let error = residual.error() - mean_error;
        let value = residual.observed - mean_value;

        let slope = self.covariance / value_variance;
        let error_part =
            (error - slope * value).powi(2) / (error_variance - slope * self.covariance);
        let value_part = value * value / value_variance;
        (error_part + value_part).sqrt()
    }
}

/// The maximum-likelihood shape and scale of a Weibull distribution, fitted to the positive values.
fn weibull(values: &[f64]) -> (f64, f64) {
    let logs: Vec<f64> = values
        .iter()
        .filter(|&&value| value > 0.0)
        .map(|value| value.ln())
        .collect();
    let mean =
        |of: &dyn Fn(f64) -> f64| logs.iter().map(|&log| of(log)).sum::<f64>() / logs.len() as f64;

    // The derivative of the likelihood by the shape crosses zero once, so bisection finds it.
    let mut low = MIN_SHAPE;
    let mut high = MAX_SHAPE;
    for _ in 0..BISECTION_STEPS {
        let shape = (low * high).sqrt();
        let weighted_log =
            mean(&|log| log * (shape * log).exp()) / mean(&|log| (shape * log).exp());
        let is_likelihood_rising = 1.0 / shape + mean(&|log| log) > weighted_log;
        if is_likelihood_rising {
            low = shape;
        } else {
            high = shape;
        }
    }

    (low, mean(&|log| (low * log).exp()).powf(1.0 / low))
}

impl RowChart for Distance {
    /// The memory holds the current period's sum of distances, sum of errors and number of rows.
    /// The first row of the next period returns their mean.
    fn advance(
        &self,
        memory: &mut Memory,
        now: Timestamp,
        residual: Option<Residual>,
    ) -> Option<Point> {
        let period_start = now.floor(self.period.max(Span::ROW));
        let ended_period = match memory.from.replace(period_start) {
            Some(last_start) if last_start != period_start => {
                Some((last_start, std::mem::take(&mut memory.sums)))
            }
            _ => None,
        };

        memory.sums.resize(3, 0.0);
        if let Some(residual) = residual {
            let values = [self.of(residual), residual.error(), 1.0];
            for (sum, value) in memory.sums.iter_mut().zip(values) {
                *sum += value;
            }
        }

        let (since, sums) = ended_period?;
        let [distances, errors, rows] = sums.try_into().ok()?;
        (rows >= MIN_ROWS).then(|| Point {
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

    fn training() -> TrainingResiduals {
        let residuals = (0..500).map(|index| {
            let a = (0.7 * f64::from(index).powi(2)).sin() as f32;
            let b = (1.3 * f64::from(index).powi(2)).sin() as f32;
            Residual {
                observed: 50.0 + 5.0 * a + b,
                expected: 50.0 + 4.5 * a,
                std: 1.0,
            }
        });
        TrainingResiduals {
            seen_and_unseen: residuals.collect(),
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
        assert_eq!(levels("mahalanobis", &[], &training(), &rows), expected);
    }
}
