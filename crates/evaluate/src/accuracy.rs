//! Accuracy and calibration of predictive distributions.

use std::sync::LazyLock;

use rotorwatch_domain::{Accuracy, Condition, ErrorMetrics, SignalForecast, SignalName};
use statrs::distribution::{ContinuousCDF, Normal};

/// The number of central intervals that calibration is judged on. Their levels are 5%, 10% … 95%
/// and 99%, as in Fiocchi et al. 2025.
const LEVELS: usize = 20;
const INDEX_OF_95: usize = LEVELS - 2;
const INDEX_OF_99: usize = LEVELS - 1;

/// The share of the values that the interval at `index` should hold.
fn level(index: usize) -> f64 {
    (0.05 * (index + 1) as f64).min(0.99)
}

/// Each interval's half-width, in standard deviations.
static HALF_WIDTHS: LazyLock<[f64; LEVELS]> = LazyLock::new(|| {
    std::array::from_fn(|index| Normal::standard().inverse_cdf(0.5 + level(index) / 2.0))
});

/// Running sums over one signal's predictions.
#[derive(Clone, Debug, Default)]
pub struct ErrorAccumulator {
    rows: u64,
    absolute_error_sum: f64,
    squared_error_sum: f64,
    observed_mean: f64,
    /// The sum of the observed values' squared deviations from their mean.
    observed_scatter: f64,
    /// The lowest and the highest observed value.
    observed_range: Option<(f64, f64)>,
    /// For each interval, the number of values that lie inside it but outside the next narrower
    /// one.
    interval_counts: [u64; LEVELS],
}

impl ErrorAccumulator {
    /// Adds one prediction. It is ignored if its error is not finite.
    pub fn add(&mut self, observed: f32, mean: f32, std: f32) {
        let observed = f64::from(observed);
        let error = (observed - f64::from(mean)).abs();
        if !error.is_finite() {
            return;
        }
        self.rows += 1;
        self.absolute_error_sum += error;
        self.squared_error_sum += error * error;

        // Welford's update of the mean and the scatter.
        let deviation = observed - self.observed_mean;
        self.observed_mean += deviation / self.rows as f64;
        self.observed_scatter += deviation * (observed - self.observed_mean);
        self.observed_range = Some(match self.observed_range {
            Some((low, high)) => (low.min(observed), high.max(observed)),
            None => (observed, observed),
        });

        let narrowest_interval =
            HALF_WIDTHS.partition_point(|width| width * f64::from(std) <= error);
        if let Some(count) = self.interval_counts.get_mut(narrowest_interval) {
            *count += 1;
        }
    }

    /// Adds the rows of normal operation.
    pub fn add_normal(&mut self, forecast: &SignalForecast, conditions: &[Condition]) {
        for row in (0..conditions.len()).filter(|&row| conditions[row] == Condition::Normal) {
            self.add(
                forecast.observed[row],
                forecast.mean[row],
                forecast.std[row],
            );
        }
    }

    /// The share of the values that lie inside the interval at `index`.
    fn coverage(&self, index: usize) -> f64 {
        self.interval_counts[..=index].iter().sum::<u64>() as f64 / self.rows as f64
    }

    /// Each interval's level, and the share of the values that it holds. Empty with no values.
    pub fn calibration(&self) -> Vec<(f64, f64)> {
        (0..LEVELS)
            .filter(|_| self.rows > 0)
            .map(|index| (level(index), self.coverage(index)))
            .collect()
    }

    /// `None` if no values were added.
    pub fn metrics(&self) -> Option<ErrorMetrics> {
        let rows = self.rows as f64;
        let (low, high) = self.observed_range?;
        let mae = self.absolute_error_sum / rows;
        let rmse = (self.squared_error_sum / rows).sqrt();
        Some(ErrorMetrics {
            rows: self.rows,
            mae,
            rmse,
            nmae: mae / (high - low),
            nrmse: rmse / (high - low),
            r2: if self.observed_scatter > 0.0 {
                1.0 - self.squared_error_sum / self.observed_scatter
            } else {
                0.0
            },
            coverage_95: self.coverage(INDEX_OF_95),
            coverage_99: self.coverage(INDEX_OF_99),
            max_calibration_error: (0..LEVELS)
                .map(|index| (self.coverage(index) - level(index)).abs())
                .fold(0.0, f64::max),
        })
    }

    /// The figures that are kept with a model.
    pub fn accuracy(&self, signal: &SignalName) -> Option<Accuracy> {
        let ErrorMetrics {
            rows,
            mae,
            rmse,
            r2,
            coverage_95: coverage,
            ..
        } = self.metrics()?;
        Some(Accuracy {
            signal: signal.clone(),
            rows,
            mae,
            rmse,
            r2,
            coverage,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_match_scikit_learn() {
        // mean_absolute_error gives 0.5, mean_squared_error 0.375 and r2_score 0.9486081.
        let mut errors = ErrorAccumulator::default();
        for (observed, mean) in [
            (3.0, 2.5),
            (-0.5, 0.0),
            (f32::NAN, 1.0),
            (2.0, 2.0),
            (7.0, 8.0),
        ] {
            errors.add(observed, mean, 0.4);
        }
        let metrics = errors.metrics().unwrap();
        assert_eq!(
            (metrics.rows, metrics.mae, metrics.rmse, metrics.nmae),
            (4, 0.5, 0.375_f64.sqrt(), 0.5 / 7.5)
        );
        assert!((metrics.r2 - 0.948_608_1).abs() < 1e-6);
        // The z-scores are 1.25, 1.25, 0 and 2.5. The 75% interval ends at 1.15, so it holds one.
        assert_eq!(
            (
                metrics.coverage_95,
                metrics.coverage_99,
                metrics.max_calibration_error
            ),
            (0.75, 1.0, 0.5)
        );
    }
}
