//! Measures how good models and their alarms are.
//!
//! Start with [`Evaluator`], which runs an evaluation of trained set-ups. It measures accuracy,
//! injects faults, and compares the alarms with the logbook and its costs. [`GateEvidence`] decides
//! whether a candidate may replace the live model. [`CareScore`] is the CARE benchmark's score.
//!
//! The crate does no I/O and has no async runtime. Its caller supplies the rows and the models.

mod accuracy;
mod alarm_figures;
mod care;
mod deprecated;
mod evaluator;
mod fault_trials;
mod gate;
mod injection;
mod logbook;
mod misalignment;
mod replay;
mod setup_accuracy;
mod shapes;
mod split;
#[cfg(test)]
mod tests;

pub use accuracy::ErrorAccumulator;
pub use care::{CareEvent, CareRow, CareScore};
#[allow(deprecated)]
pub use deprecated::{Contender, Errors, Hearing};
pub use evaluator::{EvaluatedFarm, Evaluator, Observer, TrainedSetup, left_out_note};
pub use gate::{GateEvidence, ModelOutput};
pub use injection::{Fault, FaultSizes};
pub use logbook::Verdicts;
pub use misalignment::Misalignment;
pub use replay::{FarmModels, Predictor, predict_in_memory};
// The first release exported these two types from this crate, under these names.
pub use rotorwatch_domain::{ErrorMetrics as Metrics, FailureNotice as Notice};
pub use shapes::peak_factor;
pub use split::{agreed_share, default_split};
