//! Fiocchi et al. 2025: probabilistic perceptrons, and the two methods that it compares them with.

use rotorwatch_domain::{Count, Positive, Result};
use rotorwatch_learn::{
    Process,
    network::{Course, Mixture, Network},
};
use serde::Deserialize;

use super::{Batch, Epochs, Rate, Widths};
use crate::{
    progress::failed,
    tabular::{Fitting, Published, Source},
};

/// Shared layers, then a branch for the mean and one for the deviation.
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

impl Published for Pmlp {
    type Fitted = Network;

    fn fit(&self, mut fitting: Fitting) -> Result<Network> {
        let course = Course::adam(
            self.epochs.0,
            self.batch.0,
            self.rate.0,
            Some(self.patience.0),
        );
        fitting.network(1, course, |layers, targets| {
            layers
                .hidden(&self.shared.0)
                .distributions(&self.branch.0, targets)
        })
    }
}

/// The same, trained first on all turbines' rows as if they were one's.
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
    fn train(&self, mut fitting: Fitting, epochs: Epochs, rate: Rate) -> Result<Network> {
        let course = Course::adam(epochs.0, self.batch.0, rate.0, Some(self.patience.0));
        fitting.network(1, course, |layers, targets| {
            layers
                .hidden(&self.shared.0)
                .distributions(&self.branch.0, targets)
        })
    }
}

impl Published for Lpmlp {
    type Fitted = Network;

    fn source(&self) -> Option<Source> {
        Some(Source::Farm)
    }

    fn pretrain(&self, fitting: Fitting) -> Result<Network> {
        self.train(fitting, self.farm_epochs, self.farm_rate)
    }

    fn fit(&self, fitting: Fitting) -> Result<Network> {
        self.train(fitting, self.epochs, self.rate)
    }
}

/// With `farm_epochs`, the farm's posterior is each turbine's prior.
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
    /// The draws of the weights that are stored and served.
    draws: Count<2, 100>,
}

impl Bayesian {
    fn train(&self, fitting: &mut Fitting, epochs: Epochs) -> Result<Network> {
        let course = Course::adam(epochs.0, self.batch.0, self.rate.0, Some(self.patience.0));
        fitting.network(1, course, |layers, targets| {
            layers
                .uncertain(self.prior_std.0)
                .hidden(&self.shared.0)
                .distributions(&self.branch.0, targets)
        })
    }
}

impl Published for Bayesian {
    type Fitted = Mixture;

    fn source(&self) -> Option<Source> {
        self.farm_epochs.map(|_| Source::Farm)
    }

    fn pretrain(&self, mut fitting: Fitting) -> Result<Network> {
        self.train(&mut fitting, self.farm_epochs.unwrap_or(self.epochs))
            .map(Network::as_prior)
    }

    fn fit(&self, mut fitting: Fitting) -> Result<Mixture> {
        Ok(self
            .train(&mut fitting, self.epochs)?
            .draws(self.draws.0, fitting.rng))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SparseProcess {
    inducing_points: Count<1, 2000>,
    steps: Epochs,
}

impl Published for SparseProcess {
    type Fitted = Process;

    const SINGLE_TARGET: bool = true;

    fn fit(
        &self,
        Fitting {
            examples,
            rng,
            report,
            ..
        }: Fitting,
    ) -> Result<Process> {
        Process::sparse(examples, self.inducing_points.0, self.steps.0, rng, report).map_err(failed)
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
        let count = |recipe: &str| {
            let Lpmlp { shared, branch, .. } =
                Recipe::named(recipe).unwrap().model.settings().unwrap();
            Builder::new(34, 1, &mut Rng::seed_from_u64(0))
                .hidden(&shared.0)
                .distributions(&branch.0, 1)
                .unwrap()
                .parameter_count()
        };
        // A1 is 3,500 + 8,080 + 3,240 + 2 × (820 + 21). The paper says 16,508, which no number of inputs gives.
        assert_eq!([count("fiocchi-a2"), count("fiocchi")], [91_002, 16_502]);
    }
}
