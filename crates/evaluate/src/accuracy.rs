//! Accuracy and calibration of predictive distributions.

use std::sync::LazyLock;

use rotorwatch_domain::{Accuracy, Condition, ErrorMetrics, SignalForecast, SignalName};
use statrs::distribution::{ContinuousCDF, Normal};

/// Calibration is judged on the central intervals of 5%, 10% … 95% and 99%, as in Fiocchi et al. 2025.
const LEVELS: usize = 20;

fn level(index: usize) -> f64 {
    (0.05 * (index + 1) as f64).min(0.99)
}

static HALF_WIDTHS: LazyLock<[f64; LEVELS]> = LazyLock::new(|| {
    std::array::from_fn(|index| Normal::standard().inverse_cdf(0.5 + level(index) / 2.0))
});

/// Running sums over one signal's predictions.
#[derive(Clone, Debug, Default)]
pub struct Errors {
    rows: u64,
    absolute: f64,
    squared: f64,
    /// Of the observed values: their mean, their summed squared deviation from it, and their range.
    mean: f64,
    scatter: f64,
    range: Option<(f64, f64)>,
    /// How many values each level's interval is the narrowest to hold.
    narrowest: [u64; LEVELS],
}

impl Errors {
    /// Passes over a value that is not a number.
    pub fn add(&mut self, observed: f32, mean: f32, std: f32) {
        let (observed, error) = (
            f64::from(observed),
            (f64::from(observed) - f64::from(mean)).abs(),
        );
        if !error.is_finite() {
            return;
        }
        self.rows += 1;
        self.absolute += error;
        self.squared += error * error;
        let before = observed - self.mean;
        self.mean += before / self.rows as f64;
        self.scatter += before * (observed - self.mean);
        self.range = Some(self.range.map_or((observed, observed), |(low, high)| {
            (low.min(observed), high.max(observed))
        }));
        if let Some(count) = self
            .narrowest
            .get_mut(HALF_WIDTHS.partition_point(|width| width * f64::from(std) <= error))
        {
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

    fn held(&self, level: usize) -> f64 {
        self.narrowest[..=level].iter().sum::<u64>() as f64 / self.rows as f64
    }

    /// Each interval's level, and the share of the values that it holds.
    pub fn calibration(&self) -> Vec<(f64, f64)> {
        (0..LEVELS)
            .filter(|_| self.rows > 0)
            .map(|index| (level(index), self.held(index)))
            .collect()
    }

    /// Absent if there were no values.
    pub fn metrics(&self) -> Option<ErrorMetrics> {
        let rows = self.rows as f64;
        let (low, high) = self.range?;
        let mae = self.absolute / rows;
        let rmse = (self.squared / rows).sqrt();
        let held = |index: usize| self.held(index);
        Some(ErrorMetrics {
            rows: self.rows,
            mae,
            rmse,
            nmae: mae / (high - low),
            nrmse: rmse / (high - low),
            r2: if self.scatter > 0.0 {
                1.0 - self.squared / self.scatter
            } else {
                0.0
            },
            coverage_95: held(LEVELS - 2),
            coverage_99: held(LEVELS - 1),
            max_calibration_error: (0..LEVELS)
                .map(|index| (held(index) - level(index)).abs())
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
        let mut errors = Errors::default();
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
        // The scores are 1.25, 1.25, 0 and 2.5; the 75% interval, at 1.15, holds just one.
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
