//! A burn backend extension with the five fused operations of a training step.
//!
//! With burn's own operations, a step makes about a hundred passes over memory, each into a new tensor. These make
//! eleven for a network of two hidden layers, and write into tensors that the caller keeps from step to step.
//!
//! Several networks, the members of a stack, train at once. So most tensors have the shape `[members, rows, columns]`.

mod cpu;
#[cfg(feature = "gpu")]
mod gpu;

use burn::tensor::{
    backend::Backend,
    ops::{FloatTensor, IntTensor},
};

/// Stands for a target that is not known. NaN cannot, because some GPU compilers assume that there is none.
pub(super) const UNKNOWN: f32 = 1e30;
/// AdamW's decay rate for the sum of the gradients.
pub(super) const GRADIENT_DECAY: f32 = 0.9;
/// AdamW's decay rate for the sum of the squared gradients.
pub(super) const SQUARE_DECAY: f32 = 0.99;
/// Added to the sum of the squared gradients, before its root divides the step.
const EPSILON: f32 = 1e-8;
/// An error of more deviations than this widens the deviation no faster.
const LARGEST_SCORE: f32 = 10.0;

/// What one layer learns, and what AdamW remembers of it. Each tensor is `[members, inputs + 1, outputs]`.
pub(crate) struct Parameters<B: Backend> {
    /// A row for each input, and then the bias.
    pub(super) weights: FloatTensor<B>,
    pub(super) gradient_sums: FloatTensor<B>,
    pub(super) square_sums: FloatTensor<B>,
}

/// A layer's inputs may have more columns than it has inputs. The further ones are padding, and are not read.
pub(crate) trait Kernels: Backend {
    /// Each layer's outputs must be padded to a multiple of this, with weights of zero.
    fn column_multiple() -> usize;

    /// Copies one step's rows of a table into `batch`. `row_numbers` is `[steps, members, rows]`.
    fn gather(
        table: &FloatTensor<Self>,
        row_numbers: &IntTensor<Self>,
        step: usize,
        batch: &mut FloatTensor<Self>,
    );

    /// A layer's product, its bias and, if it is hidden, its activation.
    fn forward(
        inputs: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        is_hidden: bool,
        outputs: &mut FloatTensor<Self>,
    );

    /// The derivative of the summed loss by each output of the last layer.
    ///
    /// The loss is the Gaussian negative log-likelihood, times the predicted deviation, through which no gradient flows.
    /// Without that factor, a network excuses a poor mean by widening the deviation.
    ///
    /// With `score = (mean - target) / deviation`, a mean's delta is `pull`: the score, clamped to `±outlier`. The delta of
    /// the deviation's logarithm is `widening = (1 - pull × score) × spread`, where `spread` is the deviation less its floor.
    fn loss_deltas(
        outputs: &FloatTensor<Self>,
        targets: &FloatTensor<Self>,
        outlier: f32,
        deltas: &mut FloatTensor<Self>,
    );

    /// Takes a layer's deltas back through its weights, and through the activation that gave its `inputs`.
    fn backward(
        deltas: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        inputs: &FloatTensor<Self>,
        earlier_deltas: &mut FloatTensor<Self>,
    );

    /// A layer's gradient, and AdamW's step along it.
    ///
    /// `rates` is `[steps, members, 2]`: the step size, and the share of each weight that the weight decay leaves.
    fn update(
        inputs: &FloatTensor<Self>,
        deltas: &FloatTensor<Self>,
        rates: &FloatTensor<Self>,
        step: usize,
        parameters: &mut Parameters<Self>,
    );
}
