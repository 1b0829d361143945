//! The published families, a file for each paper. Their usual settings are in the recipes.

pub(crate) mod bangalore;
pub(crate) mod fiocchi;
pub(crate) mod meyer;
pub(crate) mod pandit;
pub(crate) mod schroeder;

use rotorwatch_domain::{Count, Error, Positive, Result};
use rotorwatch_learn::network::{Builder, Course, Network};
use serde::Deserialize;

use crate::{progress::failed, tabular::Fitting};

type Epochs = Count<1, 100_000>;
type Batch = Count<2, 10_000>;
type Rate = Positive<10>;
type Width = Count<1, 1024>;

/// The widths of up to eight layers.
#[derive(Deserialize)]
#[serde(try_from = "Vec<Width>")]
struct Widths(Vec<usize>);

impl TryFrom<Vec<Width>> for Widths {
    type Error = &'static str;

    fn try_from(widths: Vec<Width>) -> Result<Self, Self::Error> {
        (widths.len() <= 8)
            .then(|| Self(widths.iter().map(|width| width.0).collect()))
            .ok_or("eight layers are the most")
    }
}

impl Fitting<'_> {
    /// Trains the network that pretraining gave, or else a new one of this design that sees `window` rows.
    fn network(
        &mut self,
        window: usize,
        course: Course,
        design: impl FnOnce(Builder, usize) -> Option<Network>,
    ) -> Result<Network> {
        let inputs = self.inputs();
        let targets = self.targets();
        let start = self
            .start
            .cloned()
            .or_else(|| design(Builder::new(inputs, window, self.rng), targets));
        let start = start.ok_or_else(|| {
            Error::invalid(format!(
                "a window of {window} rows is too short for these layers"
            ))
        })?;
        start
            .fit_on(self.device, self.examples, course, self.rng, self.report)
            .map_err(failed)
    }
}

#[cfg(test)]
mod tests;
