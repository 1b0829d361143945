//! Meyer 2021: six methods for several targets at once. The networks' hidden layers use batch
//! normalisation.

use rotorwatch_domain::{Count, Result};
use rotorwatch_learn::{
    Forest, Growth, Neighbours,
    network::{Builder, Network},
};
use serde::Deserialize;

use super::{Batch, Epochs, Rate, SINGLE_ROW, Widths, adam_with_patience};
use crate::{
    progress::training_error,
    tabular::{FitContext, TabularFamily},
};

type Depth = Count<1, 64>;
type Rows = Count<1, 1_000_000>;
type Window = Count<1, 288>;

/// A single regression tree. [`Growth`] explains the fields.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tree {
    depth: Depth,
    least_split: Rows,
    least_leaf: Rows,
}

impl TabularFamily for Tree {
    type Fitted = Forest;

    fn fit(&self, context: FitContext) -> Result<Forest> {
        let growth = Growth {
            depth: self.depth.0,
            least_split: self.least_split.0,
            least_leaf: self.least_leaf.0,
        };
        Ok(Forest::tree(context.examples, growth))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RandomForest {
    trees: Count<1, 1000>,
    depth: Depth,
    least_split: Rows,
    least_leaf: Rows,
}

impl TabularFamily for RandomForest {
    type Fitted = Forest;

    fn fit(&self, context: FitContext) -> Result<Forest> {
        let FitContext {
            examples,
            rng,
            report,
            ..
        } = context;
        let growth = Growth {
            depth: self.depth.0,
            least_split: self.least_split.0,
            least_leaf: self.least_leaf.0,
        };
        Forest::bagged(examples, growth, self.trees.0, rng, report).map_err(training_error)
    }
}

/// k-nearest-neighbour regression.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nearest {
    neighbours: Count<1, 10_000>,
}

impl TabularFamily for Nearest {
    type Fitted = Neighbours;

    fn fit(&self, context: FitContext) -> Result<Neighbours> {
        Ok(Neighbours::new(context.examples, self.neighbours.0))
    }
}

/// Adds a dense layer, batch normalisation and a ReLU for each width.
fn add_normalised<'a>(mut layers: Builder<'a>, widths: &Widths) -> Builder<'a> {
    for &units in &widths.0 {
        layers = layers.dense(units).norm().relu();
    }
    layers
}

/// A multilayer perceptron.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Perceptron {
    hidden: Widths,
    batch: Batch,
    rate: Rate,
    patience: Epochs,
    epochs: Epochs,
}

impl TabularFamily for Perceptron {
    type Fitted = Network;

    fn fit(&self, mut context: FitContext) -> Result<Network> {
        let settings = adam_with_patience(self.epochs, self.batch, self.rate, self.patience);
        context.train_network(SINGLE_ROW, settings, |layers, targets| {
            add_normalised(layers, &self.hidden).means(targets)
        })
    }
}

/// A convolutional network over a window of rows. Only the first convolution is followed by
/// pooling.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Convolutional {
    window: Window,
    filters: Widths,
    span: Window,
    hidden: Widths,
    batch: Batch,
    rate: Rate,
    patience: Epochs,
    epochs: Epochs,
}

impl TabularFamily for Convolutional {
    type Fitted = Network;

    fn fit(&self, mut context: FitContext) -> Result<Network> {
        let settings = adam_with_patience(self.epochs, self.batch, self.rate, self.patience);

        // Pooling drops the last of an odd number of steps, and that step is the current row. So
        // the window loses its oldest row instead.
        let mut window = self.window.0;
        let span = self.span.0;
        let pools_odd_steps = window > span && (window - span).is_multiple_of(2);
        if pools_odd_steps {
            window -= 1;
        }

        context.train_network(window, settings, |mut layers, targets| {
            for (index, &filters) in self.filters.0.iter().enumerate() {
                layers = layers.convolution(filters, span).norm().relu();
                if index == 0 {
                    layers = layers.pool();
                }
            }
            add_normalised(layers.flatten(), &self.hidden).means(targets)
        })
    }
}

/// Stacked LSTMs over a window of rows.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Recurrent {
    window: Window,
    hidden: Widths,
    batch: Batch,
    rate: Rate,
    patience: Epochs,
    epochs: Epochs,
}

impl TabularFamily for Recurrent {
    type Fitted = Network;

    fn fit(&self, mut context: FitContext) -> Result<Network> {
        let settings = adam_with_patience(self.epochs, self.batch, self.rate, self.patience);
        context.train_network(self.window.0, settings, |mut layers, targets| {
            for (index, &units) in self.hidden.0.iter().enumerate() {
                if index > 0 {
                    layers = layers.norm();
                }
                layers = layers.lstm(units);
            }
            layers.last_step().norm().means(targets)
        })
    }
}
