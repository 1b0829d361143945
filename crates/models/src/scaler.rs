//! Standardising, by the training rows' means and deviations.

use rayon::prelude::*;
use rotorwatch_domain::{Error, Result, stats};
use serde::{Deserialize, Serialize};

/// No standardised input goes beyond this, so that a wild value cannot give a wild answer.
const FARTHEST: f32 = 12.0;

pub(crate) fn column(rows: &[f32], width: usize, index: usize) -> impl Iterator<Item = f32> {
    rows.iter().skip(index).step_by(width).copied()
}

fn standardised(value: f32, centre: f32, scale: f32) -> f32 {
    if scale == 0.0 {
        f32::NAN
    } else {
        ((value - centre) / scale).clamp(-FARTHEST, FARTHEST)
    }
}

/// Standardises each column.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scaler {
    pub(crate) centre: Vec<f32>,
    /// Zero for a column that never varied, which tells nothing whatever it holds later.
    pub(crate) scale: Vec<f32>,
}

impl Scaler {
    pub(crate) fn learn(rows: &[f32], width: usize) -> Self {
        let moments = (0..width).into_par_iter().map(|index| {
            let centre = stats::mean(column(rows, width, index));
            let scale =
                stats::mean(column(rows, width, index).map(|value| (value - centre).powi(2)))
                    .sqrt();
            if scale > 1e-5 * centre.abs() {
                (centre, scale)
            } else {
                (0.0, 0.0)
            }
        });
        let (centre, scale) = moments.collect::<Vec<_>>().into_iter().unzip();
        Self { centre, scale }
    }

    pub(crate) fn check(&self, width: usize) -> Result<()> {
        if self.centre.len() == width && self.scale.len() == width {
            Ok(())
        } else {
            Err(Error::corrupt(
                "the model's scaler does not fit its features",
            ))
        }
    }

    /// Standardised values, of which a missing one stays missing.
    pub(crate) fn standardise<'a>(&'a self, rows: &'a [f32]) -> impl Iterator<Item = f32> {
        let columns = self.centre.iter().zip(&self.scale).cycle();
        rows.iter()
            .zip(columns)
            .map(|(&value, (&centre, &scale))| standardised(value, centre, scale))
    }

    /// Standardised inputs, with a missing one at its mean.
    pub(crate) fn apply(&self, rows: &[f32]) -> Vec<f32> {
        let mut inputs = rows.to_vec();
        for row in inputs.chunks_mut(self.centre.len().max(1)) {
            for ((value, &centre), &scale) in row.iter_mut().zip(&self.centre).zip(&self.scale) {
                let standardised = standardised(*value, centre, scale);
                *value = if standardised.is_nan() {
                    0.0
                } else {
                    standardised
                };
            }
        }
        inputs
    }
}
