//! Fiocchi et al. 2025: probabilistic perceptrons, and the two methods that the paper compares them
//! with.

use rotorwatch_domain::{Count, Positive, Result};
use rotorwatch_learn::{
    Process,
    network::{Mixture, Network},
};
use serde::Deserialize;

use super::{Batch, Epochs, Rate, SINGLE_ROW, Widths, adam_with_patience};
use crate::{
    progress::training_error,
    tabular::{FitContext, PretrainingSource, TabularFamily},
};

/// The probabilistic multilayer perceptron. It has shared layers, and then one branch for the mean
/// and one for the deviation.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pmlp {
    shared: Widths,
    branch: Widths,
    batch: Batch,
    patience: Epochs,
    epochs: Epochs,
    rate: Rate,
}

impl TabularFamily for Pmlp {
    type Fitted = Network;

    fn fit(&self, mut context: FitContext) -> Result<Network> {
        let settings = adam_with_patience(self.epochs, self.batch, self.rate, self.patience);
        context.train_network(SINGLE_ROW, settings, |layers, targets| {
            layers
                .hidden(&self.shared.0)
                .distributions(&self.branch.0, targets)
        })
    }
}

/// A [`Pmlp`] that is pretrained on the pooled rows of all turbines.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Lpmlp {
    shared: Widths,
    branch: Widths,
    batch: Batch,
    patience: Epochs,
    farm_epochs: Epochs,
    farm_rate: Rate,
    epochs: Epochs,
    rate: Rate,
}

impl Lpmlp {
    fn train(&self, mut context: FitContext, epochs: Epochs, rate: Rate) -> Result<Network> {
        let settings = adam_with_patience(epochs, self.batch, rate, self.patience);
        context.train_network(SINGLE_ROW, settings, |layers, targets| {
            layers
                .hidden(&self.shared.0)
                .distributions(&self.branch.0, targets)
        })
    }
}

impl TabularFamily for Lpmlp {
    type Fitted = Network;

    fn pretraining_source(&self) -> Option<PretrainingSource> {
        Some(PretrainingSource::Farm)
    }

    fn pretrain(&self, context: FitContext) -> Result<Network> {
        self.train(context, self.farm_epochs, self.farm_rate)
    }

    fn fit(&self, context: FitContext) -> Result<Network> {
        self.train(context, self.epochs, self.rate)
    }
}

/// A Bayesian neural network. If `farm_epochs` is set, it is pretrained on the farm, and the farm's
/// posterior is each turbine's prior.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bayesian {
    shared: Widths,
    branch: Widths,
    batch: Batch,
    patience: Epochs,
    farm_epochs: Option<Epochs>,
    epochs: Epochs,
    rate: Rate,
    prior_std: Positive<100>,
    /// The number of draws of the weights that are stored and served.
    draws: Count<2, 100>,
}

impl Bayesian {
    fn train(&self, context: &mut FitContext, epochs: Epochs) -> Result<Network> {
        let settings = adam_with_patience(epochs, self.batch, self.rate, self.patience);
        context.train_network(SINGLE_ROW, settings, |layers, targets| {
            layers
                .uncertain(self.prior_std.0)
                .hidden(&self.shared.0)
                .distributions(&self.branch.0, targets)
        })
    }
}

impl TabularFamily for Bayesian {
    type Fitted = Mixture;

    fn pretraining_source(&self) -> Option<PretrainingSource> {
        self.farm_epochs.map(|_| PretrainingSource::Farm)
    }

    fn pretrain(&self, mut context: FitContext) -> Result<Network> {
        let epochs = self.farm_epochs.unwrap_or(self.epochs);
        let network = self.train(&mut context, epochs)?;
        Ok(network.as_prior())
    }

    fn fit(&self, mut context: FitContext) -> Result<Mixture> {
        let network = self.train(&mut context, self.epochs)?;
        Ok(network.draws(self.draws.0, context.rng))
    }
}

/// A sparse variational Gaussian process.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SparseProcess {
    inducing_points: Count<1, 2000>,
    steps: Epochs,
}

impl TabularFamily for SparseProcess {
    type Fitted = Process;

    const SINGLE_TARGET: bool = true;

    fn fit(&self, context: FitContext) -> Result<Process> {
        let FitContext {
            examples,
            rng,
            report,
            ..
        } = context;
        Process::sparse(examples, self.inducing_points.0, self.steps.0, rng, report)
            .map_err(training_error)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rotorwatch_domain::Recipe;
    use rotorwatch_learn::{Rng, network::Builder};

    use super::*;

    #[test]
    fn at_34_inputs_a2_has_the_papers_91_002_parameters() {
        let parameter_count = |recipe: &str| {
            let Lpmlp { shared, branch, .. } =
                Recipe::named(recipe).unwrap().model.settings().unwrap();
            Builder::new(34, 1, &mut Rng::seed_from_u64(0))
                .hidden(&shared.0)
                .distributions(&branch.0, 1)
                .unwrap()
                .parameter_count()
        };
        // A1 is 3,500 + 8,080 + 3,240 + 2 × (820 + 21). The paper says 16,508, which no number of
        // inputs gives.
        assert_eq!(parameter_count("fiocchi"), 16_502);
        assert_eq!(parameter_count("fiocchi-a2"), 91_002);
    }
}
