//! Bangalore et al. 2017: closed-loop NARX networks.

use rotorwatch_domain::{Count, Result};
use rotorwatch_learn::{Narx, NarxSettings};
use serde::Deserialize;

use super::Epochs;
use crate::{
    progress::training_error,
    tabular::{FitContext, TabularFamily},
};

/// The recipe's form of [`NarxSettings`], which explains the fields.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClosedLoop {
    hidden: Count<1, 100>,
    candidates: Count<1, 10_000>,
    kept: Count<1, 1000>,
    iterations: Epochs,
    patience: Epochs,
}

impl TabularFamily for ClosedLoop {
    type Fitted = Narx;

    const SINGLE_TARGET: bool = true;

    fn fit(&self, context: FitContext) -> Result<Narx> {
        let settings = NarxSettings {
            hidden: self.hidden.0,
            candidates: self.candidates.0,
            kept: self.kept.0,
            iterations: self.iterations.0,
            patience: self.patience.0,
        };
        Narx::fit(context.examples, settings, context.rng, context.report).map_err(training_error)
    }
}
