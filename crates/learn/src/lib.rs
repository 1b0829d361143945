//! Regression methods: neural networks, trees, nearest neighbours and Gaussian processes. They map
//! a [`Matrix`] of inputs to a matrix of targets.
//!
//! Start with [`Examples`], which is what a method learns from, and [`Regressor`], which is what it
//! produces. [`network`] builds the papers' networks from burn's layers. [`smooth`] is the default
//! model's network, which has its own fused kernels and its own interface. [`Device`] says where
//! networks train.
//! This crate knows nothing of turbines, has no async runtime, and does no I/O except to probe a
//! GPU. Training uses burn and faer. Prediction must use arithmetic in a fixed order, so that a
//! row's result does not depend on the batch, the processor or the device that trained the model.

mod activations;
mod compact_matrix;
mod dense;
mod deprecated;
mod device;
mod forest;
mod matrix;
mod narx;
mod neighbours;
pub mod network;
mod optimiser;
mod process;
mod product;
mod quantised;
mod regressor;
pub mod smooth;
mod tensors;

pub use compact_matrix::{CompactMatrix, CompactValues};
pub use dense::Dense;
pub use device::{Device, DeviceChoice};
pub use forest::{Forest, Growth};
pub use matrix::Matrix;
pub use narx::{Narx, NarxSettings};
pub use neighbours::Neighbours;
pub use process::Process;
pub use quantised::Quantised;
pub use rand_chacha::ChaCha8Rng as Rng;
pub use regressor::{Estimates, Examples, Failure, Regressor, Report, Result, Step};

#[cfg(test)]
mod samples;
