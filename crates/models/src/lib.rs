//! Normal-behaviour models: the families behind one trait, and the artifact that stores any of them.

mod artifact;
mod carry;
mod ensemble;
mod families;
mod family;
mod progress;
mod scaler;
mod tabular;
mod weights;

pub use artifact::Artifact;
pub use carry::last_carried_row;
pub use family::{Family, Model, Parent, Task, Trained, TrainedTurbine};
pub use progress::Observer;
pub use rotorwatch_learn::Device;
pub use weights::Weights;
