//! A burn backend extension with the five fused operations of a training step.
//!
//! With burn's built-in operations, a step makes about a hundred passes over memory, each into a
//! new tensor. The fused operations make eleven for a network of two hidden layers, and write into
//! tensors that the caller keeps from step to step.
//!
//! Several networks, the members of a stack, train at once. So most tensors have the shape
//! `[members, rows, columns]`. A *delta* is the derivative of the loss with respect to a layer's
//! output, before the activation.

mod cpu;
#[cfg(feature = "gpu")]
mod gpu;

use burn::tensor::{
    backend::Backend,
    ops::{FloatTensor, IntTensor},
};

/// Marks a missing target. NaN cannot be used, because some GPU compilers assume that it never
/// occurs.
pub(super) const MISSING_TARGET: f32 = 1e30;
/// AdamW's decay rate for the sum of the gradients.
pub(super) const GRADIENT_DECAY: f32 = 0.9;
/// AdamW's decay rate for the sum of the squared gradients.
pub(super) const SQUARE_DECAY: f32 = 0.99;
/// Added to the sum of the squared gradients, before the step is divided by that sum's square root.
const EPSILON: f32 = 1e-8;
/// An error of more than this many standard deviations widens the deviation no faster.
pub(super) const MAX_SCORE: f32 = 10.0;

/// One layer's weights, and AdamW's state for them. Each tensor is
/// `[members, inputs + 1, outputs]`.
pub(crate) struct Parameters<B: Backend> {
    /// A row for each input, and then the bias.
    pub(super) weights: FloatTensor<B>,
    pub(super) gradient_sums: FloatTensor<B>,
    pub(super) square_sums: FloatTensor<B>,
}

/// The fused operations of a training step.
///
/// A layer's `inputs` tensor may have more columns than the layer has inputs. The extra columns are
/// padding, and do not affect the result.
pub(crate) trait Kernels: Backend {
    /// Each layer's number of outputs must be padded to a multiple of this, with weights of zero.
    fn column_multiple() -> usize;

    /// Copies one step's rows of a table into `batch`. `row_numbers` is `[steps, members, rows]`.
    fn gather(
        table: &FloatTensor<Self>,
        row_numbers: &IntTensor<Self>,
        step: usize,
        batch: &mut FloatTensor<Self>,
    );

    /// Computes a layer's outputs: the product, the bias and, for a hidden layer, the activation.
    fn forward(
        inputs: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        is_hidden: bool,
        outputs: &mut FloatTensor<Self>,
    );

    /// Computes the deltas of the last layer, for the loss summed over the batch.
    ///
    /// The loss is the Gaussian negative log-likelihood, with its square replaced by a Huber loss
    /// whose threshold is `outlier`. It is multiplied by the predicted deviation, which counts as a
    /// constant in that factor. Without the factor, a network would make up for a poor mean by
    /// widening the deviation.
    ///
    /// With `score = (mean - target) / deviation`, and `spread` the deviation less its floor:
    /// - the mean's delta is `clamped_score`, the score clamped to `±outlier`;
    /// - the log deviation's delta is `(1 - clamped_score × score) × spread`, where `score` is
    ///   clamped to `±MAX_SCORE`.
    ///
    /// Both deltas are zero for a missing target.
    fn loss_deltas(
        outputs: &FloatTensor<Self>,
        targets: &FloatTensor<Self>,
        outlier: f32,
        deltas: &mut FloatTensor<Self>,
    );

    /// Computes the previous layer's deltas. It propagates `deltas` back through the layer's
    /// weights, and through the activation that gave its `inputs`.
    fn backward(
        deltas: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        inputs: &FloatTensor<Self>,
        earlier_deltas: &mut FloatTensor<Self>,
    );

    /// Computes a layer's gradient, and takes one step of AdamW.
    ///
    /// `rates` is `[steps, members, 2]`: the step size, and the share of each weight that the
    /// weight decay leaves.
    fn update(
        inputs: &FloatTensor<Self>,
        deltas: &FloatTensor<Self>,
        rates: &FloatTensor<Self>,
        step: usize,
        parameters: &mut Parameters<Self>,
    );
}
