//! The families from the literature, with a file for each paper.
//!
//! Each struct holds one family's settings, as a recipe gives them. The usual values are in the
//! built-in recipes.

pub(crate) mod bangalore;
pub(crate) mod fiocchi;
pub(crate) mod meyer;
pub(crate) mod pandit;
pub(crate) mod schroeder;

use rotorwatch_domain::{Count, Error, Positive, Result};
use rotorwatch_learn::network::{Builder, Network, TrainingSettings};
use serde::Deserialize;

use crate::{progress::training_error, tabular::FitContext};

type Epochs = Count<1, 100_000>;
type Batch = Count<2, 10_000>;
type Rate = Positive<10>;
type Width = Count<1, 1024>;

/// The window of a network that sees only the current row.
const SINGLE_ROW: usize = 1;
const MAX_LAYERS: usize = 8;

/// The widths of up to [`MAX_LAYERS`] layers.
#[derive(Deserialize)]
#[serde(try_from = "Vec<Width>")]
struct Widths(Vec<usize>);

impl TryFrom<Vec<Width>> for Widths {
    type Error = &'static str;

    fn try_from(widths: Vec<Width>) -> Result<Self, Self::Error> {
        if widths.len() > MAX_LAYERS {
            return Err("eight layers are the most");
        }
        Ok(Self(widths.iter().map(|width| width.0).collect()))
    }
}

/// Training by Adam, with early stopping.
fn adam_with_patience(
    epochs: Epochs,
    batch: Batch,
    rate: Rate,
    patience: Epochs,
) -> TrainingSettings {
    TrainingSettings::adam(epochs.0, batch.0, rate.0, Some(patience.0))
}

impl FitContext<'_> {
    /// Trains the pretrained network, if there is one. Otherwise trains a new network that sees
    /// `window` rows, which `design` makes from a builder and the number of targets.
    fn train_network(
        &mut self,
        window: usize,
        settings: TrainingSettings,
        design: impl FnOnce(Builder, usize) -> Option<Network>,
    ) -> Result<Network> {
        let inputs = self.input_count();
        let targets = self.target_count();
        let start = match self.pretrained {
            Some(pretrained) => pretrained.clone(),
            None => design(Builder::new(inputs, window, self.rng), targets).ok_or_else(|| {
                Error::invalid(format!(
                    "a window of {window} rows is too short for these layers"
                ))
            })?,
        };
        start
            .fit_on(self.device, self.examples, settings, self.rng, self.report)
            .map_err(training_error)
    }
}

#[cfg(test)]
mod tests;
