//! Pandit et al. 2021: the exact Gaussian process.

use rotorwatch_domain::{Count, Result};
use rotorwatch_learn::Process;
use serde::Deserialize;

use crate::{
    progress::training_error,
    tabular::{FitContext, TabularFamily},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ExactProcess {
    /// The largest number of training rows that the process is fitted to.
    rows: Count<10, 10_000>,
}

impl TabularFamily for ExactProcess {
    type Fitted = Process;

    const SINGLE_TARGET: bool = true;

    fn fit(&self, context: FitContext) -> Result<Process> {
        Process::exact(context.examples, self.rows.0, context.report).map_err(training_error)
    }
}
