//! What the training rows' features were like: their scale, and their range.

use rotorwatch_domain::{Error, Result, stats};
use rotorwatch_prepare::Group;
use serde::{Deserialize, Serialize};

/// No standardised input goes beyond this, so that a wild value cannot give a wild answer.
const FARTHEST: f32 = 12.0;

fn column(rows: &[f32], width: usize, index: usize) -> impl Iterator<Item = f32> {
    rows.iter().skip(index).step_by(width).copied()
}

/// Standardises each column.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Scaler {
    pub(super) centre: Vec<f32>,
    /// Zero for a column that never varied, which tells nothing whatever it holds later.
    pub(super) scale: Vec<f32>,
}

impl Scaler {
    pub(super) fn learn(rows: &[f32], width: usize) -> Self {
        let moments = (0..width).map(|index| {
            let centre = stats::mean(column(rows, width, index));
            let scale = stats::mean(column(rows, width, index).map(|value| (value - centre).powi(2))).sqrt();
            if scale > 1e-5 * centre.abs() { (centre, scale) } else { (0.0, 0.0) }
        });
        let (centre, scale) = moments.unzip();
        Self { centre, scale }
    }

    pub(super) fn check(&self, width: usize) -> Result<()> {
        if self.centre.len() == width && self.scale.len() == width {
            Ok(())
        } else {
            Err(Error::corrupt("the model's scaler does not fit its features"))
        }
    }

    /// Standardised values, of which a missing one stays missing.
    pub(super) fn standardise<'a>(&'a self, rows: &'a [f32]) -> impl Iterator<Item = f32> {
        let columns = self.centre.iter().zip(&self.scale).cycle();
        rows.iter().zip(columns).map(|(value, (centre, &scale))| {
            if scale == 0.0 { f32::NAN } else { ((value - centre) / scale).clamp(-FARTHEST, FARTHEST) }
        })
    }

    /// Standardised inputs, with a missing one at its mean.
    pub(super) fn apply(&self, rows: &[f32]) -> Vec<f32> {
        self.standardise(rows).map(|value| if value.is_nan() { 0.0 } else { value }).collect()
    }
}

/// The range of each measured condition in training, with a margin; absent for one that was not measured.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Familiar(Vec<Option<(f32, f32)>>);

impl Familiar {
    /// Of the range, on either side.
    const MARGIN: f32 = 0.1;

    /// From the power group's features.
    pub(super) fn learn(rows: &[f32]) -> Self {
        let ranges = Group::MEASURED.map(|index| {
            let [low, high] =
                [0.0005, 0.9995].map(|p| stats::quantile(column(rows, Group::Power.width(), index), p));
            (high > low).then_some((low - Self::MARGIN * (high - low), high + Self::MARGIN * (high - low)))
        });
        Self(ranges.collect())
    }

    pub(super) fn contains(&self, features: &[f32]) -> bool {
        !self
            .0
            .iter()
            .zip(features)
            .any(|(range, &value)| range.is_some_and(|(low, high)| value < low || value > high))
    }
}
