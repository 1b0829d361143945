//! Estimates a standard deviation for the methods that give only a mean.

use rotorwatch_domain::stats;
use rotorwatch_learn::{Examples, Regressor};
use serde::{Deserialize, Serialize};

const MAX_BINS: usize = 10;
const MIN_ROWS_IN_BIN: usize = 100;
/// The floor on a deviation, as a share of the target's standard deviation.
const MIN_STD: f32 = 1e-3;

/// The root mean square of the held-out residuals, at several levels of the estimate. It holds
/// `(level, deviation)` pairs, in ascending order of level.
///
/// One deviation would not do: power scatters ten times as much on the slope of its curve as at
/// either end.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Scatter(Vec<(f32, f32)>);

impl Scatter {
    /// The scatter of each target on the validation rows. Each is empty if the regressor predicts
    /// deviations itself.
    pub(super) fn for_each_target(regressor: &impl Regressor, examples: &Examples) -> Vec<Self> {
        let Examples {
            inputs, targets, ..
        } = examples;
        let no_rows = inputs.select_rows(&[]);
        let predicts_stds = regressor
            .predict(&no_rows, &[], &mut Vec::new())
            .stds
            .is_some();
        if predicts_stds {
            return (0..targets.columns()).map(|_| Self::default()).collect();
        }

        let every_row = vec![true; inputs.rows()];
        let means = regressor.predict(inputs, &every_row, &mut Vec::new()).means;
        let validation_rows = examples.validation_rows();
        let mut scatters = Vec::new();
        for column in 0..targets.columns() {
            let pairs = validation_rows.iter().map(|&row| {
                let estimate = means.row(row)[column];
                (estimate, targets.row(row)[column] - estimate)
            });
            scatters.push(Self::learn(pairs.collect()));
        }
        scatters
    }

    /// Fits to `(estimate, residual)` pairs, in bins of about equal size.
    fn learn(mut pairs: Vec<(f32, f32)>) -> Self {
        pairs.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        let bins = (pairs.len() / MIN_ROWS_IN_BIN).clamp(1, MAX_BINS);
        let rows_in_bin = pairs.len().div_ceil(bins).max(1);
        let levels = pairs.chunks(rows_in_bin).map(|bin| {
            let level = stats::mean(bin.iter().map(|(estimate, _)| *estimate));
            let squares = bin.iter().map(|(_, residual)| residual * residual);
            (level, stats::mean(squares).sqrt().max(MIN_STD))
        });
        Self(levels.collect())
    }

    /// The deviation at `estimate`. It is interpolated linearly between the levels, and constant
    /// beyond them.
    pub(super) fn at(&self, estimate: f32) -> f32 {
        let above = self.0.partition_point(|(level, _)| *level < estimate);
        match (self.0[..above].last(), self.0.get(above)) {
            (Some((low_level, low_std)), Some((high_level, high_std))) => {
                low_std + (high_std - low_std) * (estimate - low_level) / (high_level - low_level)
            }
            (Some((_, std)), None) | (None, Some((_, std))) => *std,
            (None, None) => f32::NAN,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_the_level_of_the_estimate() {
        let pairs = (0..200).map(|row| {
            if row % 2 == 0 {
                (0.0, -1.0)
            } else {
                (4.0, 3.0)
            }
        });
        let scatter = Scatter::learn(pairs.collect());
        assert_eq!(
            [-9.0, 0.0, 1.0, 4.0, 9.0].map(|estimate| scatter.at(estimate)),
            [1.0, 1.0, 1.5, 3.0, 3.0]
        );
    }
}
