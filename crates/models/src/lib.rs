//! Normal-behaviour models: the families behind one trait, and the artifact that stores any of them.

mod artifact;
mod ensemble;
mod family;
mod network;

pub use artifact::{Artifact, Weights};
pub use family::{Family, Model, Observer, Trained, TrainedTurbine};
