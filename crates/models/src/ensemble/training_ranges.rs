//! The range of operating conditions in the training rows. A row outside it is
//! `Condition::Unfamiliar`.

use rotorwatch_domain::stats;
use rotorwatch_prepare::TargetGroup;
use serde::{Deserialize, Serialize};

use crate::scaler::column;

/// The range runs between these quantiles, so that a few wild values do not stretch it.
const LOW_QUANTILE: f64 = 0.0005;
const HIGH_QUANTILE: f64 = 0.9995;
/// The range is widened on each side by this share of its length.
const MARGIN: f32 = 0.1;

/// The `(low, high)` range of each feature in [`TargetGroup::MEASURED`]. It is `None` for a feature
/// that was missing or constant in training.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct TrainingRanges(Vec<Option<(f32, f32)>>);

impl TrainingRanges {
    /// `rows` holds the power group's features, row after row.
    pub(super) fn learn(rows: &[f32]) -> Self {
        let ranges = TargetGroup::MEASURED.map(|feature| {
            let values = || column(rows, TargetGroup::Power.width(), feature);
            let low = stats::quantile(values(), LOW_QUANTILE);
            let high = stats::quantile(values(), HIGH_QUANTILE);
            let margin = MARGIN * (high - low);
            (high > low).then_some((low - margin, high + margin))
        });
        Self(ranges.collect())
    }

    /// Widens each range to include the one in `other`. A feature without a range still has none.
    pub(super) fn widened_by(&self, other: &Self) -> Self {
        let ranges = self.0.iter().zip(&other.0).map(|(&range, &other_range)| {
            let (low, high) = range?;
            let Some((other_low, other_high)) = other_range else {
                return range;
            };
            Some((low.min(other_low), high.max(other_high)))
        });
        Self(ranges.collect())
    }

    /// Whether no feature of the row is outside its range. A missing value is not outside.
    pub(super) fn contains(&self, features: &[f32]) -> bool {
        let is_outside = |(range, &value): (&Option<(f32, f32)>, &f32)| {
            range.is_some_and(|(low, high)| value < low || value > high)
        };
        !self.0.iter().zip(features).any(is_outside)
    }
}
