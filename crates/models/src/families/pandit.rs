//! Pandit et al. 2021: the exact Gaussian process.

use rotorwatch_domain::{Count, Result};
use rotorwatch_learn::Process;
use serde::Deserialize;

use crate::{
    progress::failed,
    tabular::{Fitting, Published},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ExactProcess {
    /// The most training rows that it rests on.
    rows: Count<10, 10_000>,
}

impl Published for ExactProcess {
    type Fitted = Process;

    const SINGLE_TARGET: bool = true;

    fn fit(&self, fitting: Fitting) -> Result<Process> {
        Process::exact(fitting.examples, self.rows.0, fitting.report).map_err(failed)
    }
}
