//! Schröder et al. 2022: networks that are pretrained on simulations, and retrained with their first layers frozen.

use rotorwatch_domain::{Count, Positive, Result};
use rotorwatch_learn::{
    Examples,
    network::{Course, Network, Optimiser},
};
use serde::Deserialize;

use super::{Batch, Epochs, Rate, Width, Widths};
use crate::tabular::{Fitting, Published, Source};

type Points = Count<100, 1_000_000>;
/// With none, the network learns from the turbine's rows alone.
type SimulatedEpochs = Count<0, 100_000>;
type Frozen = Count<0, 20>;

/// Only what was pretrained can be frozen.
fn frozen(fitting: &Fitting, layers: Frozen) -> usize {
    if fitting.start.is_some() { layers.0 } else { 0 }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Transferred {
    hidden: Widths,
    batch: Batch,
    rate: Rate,
    penalty: Option<Positive<100>>,
    simulated_rows: Points,
    simulated_epochs: SimulatedEpochs,
    frozen: Frozen,
    epochs: Epochs,
}

impl Transferred {
    fn train(&self, mut fitting: Fitting, epochs: usize) -> Result<Network> {
        let penalty = self.penalty.map_or(0.0, |penalty| penalty.0);
        let course = Course {
            penalty,
            frozen: frozen(&fitting, self.frozen),
            ..Course::adam(epochs, self.batch.0, self.rate.0, None)
        };
        fitting.network(1, course, |layers, targets| {
            layers.hidden(&self.hidden.0).means(targets)
        })
    }
}

impl Published for Transferred {
    type Fitted = Network;

    fn source(&self) -> Option<Source> {
        (self.simulated_epochs.0 > 0).then_some(Source::Simulations(self.simulated_rows.0))
    }

    fn pretrain(&self, fitting: Fitting) -> Result<Network> {
        self.train(fitting, self.simulated_epochs.0)
    }

    fn fit(&self, fitting: Fitting) -> Result<Network> {
        self.train(fitting, self.epochs.0)
    }
}

/// It rebuilds its inputs and targets from a noisy copy of both. `hidden` leads to the code, and is mirrored after it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Autoencoder {
    hidden: Widths,
    code: Width,
    noise: Positive<10>,
    batch: Batch,
    rate: Rate,
    simulated_rows: Points,
    simulated_epochs: SimulatedEpochs,
    frozen: Frozen,
    epochs: Epochs,
}

impl Autoencoder {
    fn train(&self, fitting: Fitting, epochs: usize) -> Result<Network> {
        let course = Course {
            optimiser: Optimiser::Adadelta,
            noise: self.noise.0,
            frozen: frozen(&fitting, self.frozen),
            ..Course::adam(epochs, self.batch.0, self.rate.0, None)
        };
        let examples = fitting.examples;
        let complete = [examples.training(), examples.validation()].concat();
        let inputs = examples.inputs.of_rows(&complete);
        let held = complete.iter().map(|&row| examples.held[row]).collect();
        let examples = &Examples {
            targets: inputs.clone(),
            inputs,
            held,
        };
        Fitting {
            examples,
            ..fitting
        }
        .network(1, course, |layers, width| {
            // A code as wide as the inputs would copy a fault. One that is narrowed for that reason has no ReLU,
            // which could silence its few units for good.
            let code = layers
                .hidden(&self.hidden.0)
                .dense(self.code.0.min(width - 1));
            let code = if self.code.0 < width {
                code.relu()
            } else {
                code
            };
            code.hidden(&self.hidden.0.iter().rev().copied().collect::<Vec<_>>())
                .means(width)
        })
    }
}

impl Published for Autoencoder {
    type Fitted = Network;

    const SEES_TARGETS: bool = true;

    fn source(&self) -> Option<Source> {
        (self.simulated_epochs.0 > 0).then_some(Source::Simulations(self.simulated_rows.0))
    }

    fn pretrain(&self, fitting: Fitting) -> Result<Network> {
        self.train(fitting, self.simulated_epochs.0)
    }

    fn fit(&self, fitting: Fitting) -> Result<Network> {
        let targets: Vec<usize> =
            (fitting.inputs() - fitting.targets()..fitting.inputs()).collect();
        Ok(self.train(fitting, self.epochs.0)?.with_outputs(&targets))
    }
}
