//! A deviation for methods that give only a mean.

use rotorwatch_domain::stats;
use serde::{Deserialize, Serialize};

const MOST_BINS: usize = 10;
const FEWEST_IN_BIN: usize = 100;
/// As a share of the target's own deviation.
const LEAST: f32 = 1e-3;

/// The root mean square of the held-out residuals, at several levels of the estimate. Power scatters ten times as
/// much on the slope of its curve as at either end.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Scatter(Vec<(f32, f32)>);

impl Scatter {
    /// From pairs of an estimate and its residual.
    pub(super) fn learn(mut pairs: Vec<(f32, f32)>) -> Self {
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let bins = (pairs.len() / FEWEST_IN_BIN).clamp(1, MOST_BINS);
        let levels = pairs.chunks(pairs.len().div_ceil(bins).max(1)).map(|bin| {
            let squares = bin.iter().map(|(_, residual)| residual * residual);
            (
                stats::mean(bin.iter().map(|(estimate, _)| *estimate)),
                stats::mean(squares).sqrt().max(LEAST),
            )
        });
        Self(levels.collect())
    }

    /// Straight between the levels, and flat beyond them.
    pub(super) fn at(&self, estimate: f32) -> f32 {
        let above = self.0.partition_point(|(level, _)| *level < estimate);
        match (self.0[..above].last(), self.0.get(above)) {
            (Some(low), Some(high)) => {
                low.1 + (high.1 - low.1) * (estimate - low.0) / (high.0 - low.0)
            }
            (low, high) => low.or(high).map_or(f32::NAN, |only| only.1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_the_level_of_the_estimate() {
        let pairs = (0..200).map(|at| if at % 2 == 0 { (0.0, -1.0) } else { (4.0, 3.0) });
        let scatter = Scatter::learn(pairs.collect());
        assert_eq!(
            [-9.0, 0.0, 1.0, 4.0, 9.0].map(|estimate| scatter.at(estimate)),
            [1.0, 1.0, 1.5, 3.0, 3.0]
        );
    }
}
