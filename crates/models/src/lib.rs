//! Normal-behaviour models: each learns what one turbine's signals look like when it is healthy,
//! and predicts them with a mean and a deviation.
//!
//! Start with [`Model`], which is one turbine's trained model, and [`Family`], which trains and
//! loads one kind of model. [`Artifact`] stores a model of any family. The default family is in
//! `ensemble`. The papers' families are in `families`, and `tabular` holds what they share.
//!
//! This crate has no I/O and no async runtime, and does not interpret the alarm limits that it
//! stores. A prediction must not depend on how rows are split into calls, and training must not
//! depend on the number of threads.

mod artifact;
mod carry;
mod deprecated;
mod ensemble;
mod families;
mod family;
mod progress;
mod scaler;
mod tabular;
#[cfg(test)]
mod testing;
mod weights;

pub use artifact::Artifact;
pub use carry::last_carried_row;
pub use family::{Family, Model, Parent, Task, Trained, TrainedTurbine};
pub use progress::Observer;
pub use rotorwatch_learn::Device;
pub use weights::Weights;
