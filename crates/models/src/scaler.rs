//! Standardises columns by their means and standard deviations in the training rows.

use rayon::prelude::*;
use rotorwatch_domain::{Error, Result, stats};
use serde::{Deserialize, Serialize};

/// Standardised values are clamped to plus or minus this, so that a wild input cannot give a wild
/// prediction.
const MAX_STANDARDISED: f32 = 12.0;
/// A column counts as constant unless its deviation is more than this share of its mean.
const MIN_RELATIVE_SCALE: f32 = 1e-5;

/// The values of column `index`, in a row-major table of `width` columns.
pub(crate) fn column(rows: &[f32], width: usize, index: usize) -> impl Iterator<Item = f32> {
    rows.iter().skip(index).step_by(width).copied()
}

fn standardised(value: f32, centre: f32, scale: f32) -> f32 {
    if scale == 0.0 {
        f32::NAN
    } else {
        ((value - centre) / scale).clamp(-MAX_STANDARDISED, MAX_STANDARDISED)
    }
}

/// Replaces a missing standardised value by its column's mean, which is zero.
#[inline]
pub(crate) fn impute_mean(value: f32) -> f32 {
    if value.is_nan() { 0.0 } else { value }
}

/// The mean and the standard deviation of each column.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scaler {
    pub(crate) centre: Vec<f32>,
    /// Zero for a column that was constant in training. Its later values are all treated as
    /// missing.
    pub(crate) scale: Vec<f32>,
}

impl Scaler {
    /// Fits to a row-major table of `width` columns. Missing values are ignored.
    pub(crate) fn learn(rows: &[f32], width: usize) -> Self {
        let moments = (0..width).into_par_iter().map(|index| {
            let centre = stats::mean(column(rows, width, index));
            let squares = column(rows, width, index).map(|value| (value - centre).powi(2));
            let scale = stats::mean(squares).sqrt();
            let varies = scale > MIN_RELATIVE_SCALE * centre.abs();
            if varies { (centre, scale) } else { (0.0, 0.0) }
        });
        let (centre, scale) = moments.collect::<Vec<_>>().into_iter().unzip();
        Self { centre, scale }
    }

    /// Fails unless a stored scaler has `width` columns.
    pub(crate) fn check(&self, width: usize) -> Result<()> {
        if self.centre.len() == width && self.scale.len() == width {
            Ok(())
        } else {
            Err(Error::corrupt(
                "the model's scaler does not fit its features",
            ))
        }
    }

    /// Standardises rows of inputs. A missing input is replaced by its mean.
    pub(crate) fn standardise_inputs(&self, rows: &[f32]) -> Vec<f32> {
        self.standardise(rows, impute_mean)
    }

    /// Standardises rows of targets. A missing target stays NaN, so that it is not learnt.
    pub(crate) fn standardise_targets(&self, rows: &[f32]) -> Vec<f32> {
        self.standardise(rows, |value| value)
    }

    /// Standardises each value, and then passes it through `impute`.
    fn standardise(&self, rows: &[f32], impute: impl Fn(f32) -> f32) -> Vec<f32> {
        let mut values = rows.to_vec();
        for row in values.chunks_mut(self.centre.len().max(1)) {
            for ((value, &centre), &scale) in row.iter_mut().zip(&self.centre).zip(&self.scale) {
                *value = impute(standardised(*value, centre, scale));
            }
        }
        values
    }
}
