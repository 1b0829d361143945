//! Regression methods, which know nothing of turbines.
//!
//! Training uses burn and faer. Prediction uses arithmetic whose order is fixed, so that a row's answer does not
//! depend on the batch, the processor or the device that trained the model.

mod compact_matrix;
mod curves;
mod dense;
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
