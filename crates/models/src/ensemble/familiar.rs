//! The conditions that training has seen.

use rotorwatch_domain::stats;
use rotorwatch_prepare::Group;
use serde::{Deserialize, Serialize};

use crate::scaler::column;

/// The range of each measured condition in training, with a margin; absent for one that was not measured.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Familiar(Vec<Option<(f32, f32)>>);

impl Familiar {
    /// Of the range, on either side.
    const MARGIN: f32 = 0.1;

    /// From the power group's features.
    pub(super) fn learn(rows: &[f32]) -> Self {
        let ranges = Group::MEASURED.map(|index| {
            let [low, high] = [0.0005, 0.9995]
                .map(|p| stats::quantile(column(rows, Group::Power.width(), index), p));
            (high > low).then_some((
                low - Self::MARGIN * (high - low),
                high + Self::MARGIN * (high - low),
            ))
        });
        Self(ranges.collect())
    }

    /// What either has seen.
    pub(super) fn and(&self, other: &Self) -> Self {
        let both = self.0.iter().zip(&other.0).map(|(own, other)| {
            own.map(|(low, high)| {
                other.map_or((low, high), |other| (low.min(other.0), high.max(other.1)))
            })
        });
        Self(both.collect())
    }

    pub(super) fn contains(&self, features: &[f32]) -> bool {
        !self
            .0
            .iter()
            .zip(features)
            .any(|(range, &value)| range.is_some_and(|(low, high)| value < low || value > high))
    }
}
