//! How good models and alarms are: accuracy, injected faults, the logbook, money, the gate, and the CARE score.
//!
//! [`Evaluator`] is the whole of an evaluation after its training. This crate does no I/O: it is given the rows and the
//! models.

mod accuracy;
mod alarm_figures;
mod care;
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

pub use accuracy::Errors;
pub use care::{CareEvent, CareRow, CareScore};
pub use evaluator::{EvaluatedFarm, Evaluator, Observer, TrainedSetup, left_out_note};
pub use gate::{Contender, Hearing};
pub use injection::{Fault, FaultSizes};
pub use logbook::Verdicts;
pub use misalignment::Misalignment;
pub use replay::{FarmModels, Predictor, predict_in_memory};
pub use rotorwatch_domain::{ErrorMetrics as Metrics, FailureNotice as Notice, FaultShape};
pub use shapes::peak_factor;
pub use split::{agreed_share, default_split};
