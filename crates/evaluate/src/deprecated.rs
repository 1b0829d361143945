//! Names that the first release exported, kept as aliases.

use crate::{ErrorAccumulator, GateEvidence, ModelOutput};

#[deprecated(since = "0.2.0", note = "use `GateEvidence`")]
pub type Hearing = GateEvidence;

#[deprecated(since = "0.2.0", note = "use `ModelOutput`")]
pub type Contender = ModelOutput;

#[deprecated(since = "0.2.0", note = "use `ErrorAccumulator`")]
pub type Errors = ErrorAccumulator;
