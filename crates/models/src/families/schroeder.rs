//! Schröder et al. 2022: networks that are pretrained on simulations, and retrained with their
//! first layers frozen.

use rotorwatch_domain::{Count, Positive, Result};
use rotorwatch_learn::{
    Examples,
    network::{Builder, Network, Optimiser, TrainingSettings},
};
use serde::Deserialize;

use super::{Batch, Epochs, Rate, SINGLE_ROW, Width, Widths};
use crate::tabular::{FitContext, PretrainingSource, TabularFamily};

type Points = Count<100, 1_000_000>;
/// With zero, there is no pretraining, and the network learns from the turbine's rows alone.
type SimulatedEpochs = Count<0, 100_000>;
type Frozen = Count<0, 20>;

/// The number of layers to freeze. Only a pretrained network has any frozen.
fn frozen_layers(context: &FitContext, layers: Frozen) -> usize {
    if context.pretrained.is_some() {
        layers.0
    } else {
        0
    }
}

fn simulation_source(rows: Points, epochs: SimulatedEpochs) -> Option<PretrainingSource> {
    (epochs.0 > 0).then_some(PretrainingSource::Simulations(rows.0))
}

/// A multilayer perceptron, trained by transfer learning from simulations.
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
    fn train(&self, mut context: FitContext, epochs: usize) -> Result<Network> {
        let penalty = self.penalty.map_or(0.0, |penalty| penalty.0);
        let settings = TrainingSettings {
            penalty,
            frozen: frozen_layers(&context, self.frozen),
            ..TrainingSettings::adam(epochs, self.batch.0, self.rate.0, None)
        };
        context.train_network(SINGLE_ROW, settings, |layers, targets| {
            layers.hidden(&self.hidden.0).means(targets)
        })
    }
}

impl TabularFamily for Transferred {
    type Fitted = Network;

    fn pretraining_source(&self) -> Option<PretrainingSource> {
        simulation_source(self.simulated_rows, self.simulated_epochs)
    }

    fn pretrain(&self, context: FitContext) -> Result<Network> {
        self.train(context, self.simulated_epochs.0)
    }

    fn fit(&self, context: FitContext) -> Result<Network> {
        self.train(context, self.epochs.0)
    }
}

/// A denoising autoencoder, which reconstructs the inputs and targets from a noisy copy of both.
/// The `hidden` layers lead to the code, and are mirrored after it.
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
    fn train(&self, context: FitContext, epochs: usize) -> Result<Network> {
        let settings = TrainingSettings {
            optimiser: Optimiser::Adadelta,
            noise: self.noise.0,
            frozen: frozen_layers(&context, self.frozen),
            ..TrainingSettings::adam(epochs, self.batch.0, self.rate.0, None)
        };

        // The network's targets are its inputs, which include the model's targets.
        let examples = context.examples;
        let complete_rows = [examples.training_rows(), examples.validation_rows()].concat();
        let inputs = examples.inputs.select_rows(&complete_rows);
        let examples = &Examples {
            targets: inputs.clone(),
            inputs,
            held: complete_rows
                .iter()
                .map(|&row| examples.held[row])
                .collect(),
        };
        let mut context = FitContext {
            examples,
            ..context
        };
        context.train_network(SINGLE_ROW, settings, |layers, width| {
            self.design(layers, width)
        })
    }

    /// The network for `width` inputs and as many outputs.
    fn design(&self, layers: Builder, width: usize) -> Option<Network> {
        // A code as wide as the inputs would copy a fault. A code that is narrowed for that reason
        // has no ReLU, which could silence its few units for good.
        let code_width = self.code.0.min(width - 1);
        let mut encoder = layers.hidden(&self.hidden.0).dense(code_width);
        if self.code.0 < width {
            encoder = encoder.relu();
        }

        let decoder_widths: Vec<usize> = self.hidden.0.iter().rev().copied().collect();
        encoder.hidden(&decoder_widths).means(width)
    }
}

impl TabularFamily for Autoencoder {
    type Fitted = Network;

    const SEES_TARGETS: bool = true;

    fn pretraining_source(&self) -> Option<PretrainingSource> {
        simulation_source(self.simulated_rows, self.simulated_epochs)
    }

    fn pretrain(&self, context: FitContext) -> Result<Network> {
        self.train(context, self.simulated_epochs.0)
    }

    fn fit(&self, context: FitContext) -> Result<Network> {
        // The targets are the last of the inputs, and only their reconstruction is served.
        let width = context.input_count();
        let target_outputs: Vec<usize> = (width - context.target_count()..width).collect();
        let network = self.train(context, self.epochs.0)?;
        Ok(network.with_outputs(&target_outputs))
    }
}
