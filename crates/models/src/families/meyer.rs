//! Meyer 2021: six methods for several targets at once. The networks normalise their hidden layers by batch.

use rotorwatch_domain::{Count, Result};
use rotorwatch_learn::{
    Forest, Growth, Neighbours,
    network::{Builder, Course, Network},
};
use serde::Deserialize;

use super::{Batch, Epochs, Rate, Widths};
use crate::{
    progress::failed,
    tabular::{Fitting, Published},
};

type Depth = Count<1, 64>;
type Rows = Count<1, 1_000_000>;
type Window = Count<1, 288>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tree {
    depth: Depth,
    least_split: Rows,
    least_leaf: Rows,
}

impl Published for Tree {
    type Fitted = Forest;

    fn fit(&self, fitting: Fitting) -> Result<Forest> {
        let growth = Growth {
            depth: self.depth.0,
            least_split: self.least_split.0,
            least_leaf: self.least_leaf.0,
        };
        Ok(Forest::tree(fitting.examples, growth))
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

impl Published for RandomForest {
    type Fitted = Forest;

    fn fit(
        &self,
        Fitting {
            examples,
            rng,
            report,
            ..
        }: Fitting,
    ) -> Result<Forest> {
        let growth = Growth {
            depth: self.depth.0,
            least_split: self.least_split.0,
            least_leaf: self.least_leaf.0,
        };
        Forest::bagged(examples, growth, self.trees.0, rng, report).map_err(failed)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nearest {
    neighbours: Count<1, 10_000>,
}

impl Published for Nearest {
    type Fitted = Neighbours;

    fn fit(&self, fitting: Fitting) -> Result<Neighbours> {
        Ok(Neighbours::new(fitting.examples, self.neighbours.0))
    }
}

fn normalised<'a>(layers: Builder<'a>, widths: &Widths) -> Builder<'a> {
    widths
        .0
        .iter()
        .fold(layers, |layers, &units| layers.dense(units).norm().relu())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Perceptron {
    hidden: Widths,
    batch: Batch,
    rate: Rate,
    patience: Epochs,
    epochs: Epochs,
}

impl Published for Perceptron {
    type Fitted = Network;

    fn fit(&self, mut fitting: Fitting) -> Result<Network> {
        let course = Course::adam(
            self.epochs.0,
            self.batch.0,
            self.rate.0,
            Some(self.patience.0),
        );
        fitting.network(1, course, |layers, targets| {
            normalised(layers, &self.hidden).means(targets)
        })
    }
}

/// The first convolution is followed by pooling.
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

impl Published for Convolutional {
    type Fitted = Network;

    fn fit(&self, mut fitting: Fitting) -> Result<Network> {
        let course = Course::adam(
            self.epochs.0,
            self.batch.0,
            self.rate.0,
            Some(self.patience.0),
        );
        // Pooling drops an odd last step, which is the present one. The window loses its oldest row instead.
        let window = self.window.0
            - usize::from(
                self.window.0 > self.span.0 && (self.window.0 - self.span.0).is_multiple_of(2),
            );
        fitting.network(window, course, |mut layers, targets| {
            for (index, &filters) in self.filters.0.iter().enumerate() {
                layers = layers.convolution(filters, self.span.0).norm().relu();
                layers = if index == 0 { layers.pool() } else { layers };
            }
            normalised(layers.flatten(), &self.hidden).means(targets)
        })
    }
}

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

impl Published for Recurrent {
    type Fitted = Network;

    fn fit(&self, mut fitting: Fitting) -> Result<Network> {
        let course = Course::adam(
            self.epochs.0,
            self.batch.0,
            self.rate.0,
            Some(self.patience.0),
        );
        fitting.network(self.window.0, course, |mut layers, targets| {
            for (index, &units) in self.hidden.0.iter().enumerate() {
                layers = if index > 0 { layers.norm() } else { layers }.lstm(units);
            }
            layers.last_step().norm().means(targets)
        })
    }
}
