//! The training path: the same layers in burn's tensors. Their rows lie by step, and within a step by example.

use burn::tensor::{Tensor, activation, backend::Backend};
use rand::RngExt;

use super::{LEAST_STD, Layer, NORM_EPSILON, Network};
use crate::{Matrix, Rng, tensors};

/// One pass through a network.
pub(super) struct Pass<'a, B: Backend> {
    /// Each layer's, in the order of the layers.
    pub(super) parameters: std::slice::Iter<'a, Vec<Tensor<B, 2>>>,
    pub(super) batch: usize,
    pub(super) rng: &'a mut Rng,
}

impl<B: Backend> Pass<'_, B> {
    /// The means, and the deviations if it has any.
    pub(super) fn outputs(
        mut self,
        network: &Network,
        inputs: Tensor<B, 2>,
    ) -> (Tensor<B, 2>, Option<Tensor<B, 2>>) {
        let trunk = self.through(&network.trunk, inputs);
        let means = self.through(&network.heads[0], trunk.clone());
        let raw = network.heads.get(1).map(|head| self.through(head, trunk));
        // Softplus, in a form that cannot overflow.
        (means, raw.map(|raw| activation::relu(raw.clone()) + raw.abs().neg().exp().log1p() + LEAST_STD))
    }

    fn through(&mut self, layers: &[Layer], inputs: Tensor<B, 2>) -> Tensor<B, 2> {
        layers.iter().fold(inputs, |current, layer| {
            let own = self.parameters.next().map_or(&[][..], Vec::as_slice);
            self.apply(layer, own, current)
        })
    }

    fn apply(&mut self, layer: &Layer, own: &[Tensor<B, 2>], x: Tensor<B, 2>) -> Tensor<B, 2> {
        let ([rows, channels], batch, device) = (x.dims(), self.batch, x.device());
        let steps = rows / batch;
        let affine = |x: Tensor<B, 2>| x.matmul(own[0].clone()) + own[1].clone();
        let during = |first: usize, count: usize| x.clone().narrow(0, first * batch, count * batch);
        match layer {
            Layer::Dense(_) => affine(x),
            Layer::Uncertain { dense, .. } => {
                // All examples share one draw of the weights' noise, and each flips its signs in a way of its own.
                let [inputs, outputs] = dense.weights.shape();
                let noise =
                    Matrix::from_fn(inputs, outputs, |_, _| self.rng.sample(rand_distr::StandardNormal));
                let noise = tensors::upload(&noise, &device) * own[2].clone().exp();
                let mut signs = |columns: usize| {
                    let bits: Vec<u32> =
                        (0..(rows * columns).div_ceil(32)).map(|_| self.rng.random()).collect();
                    let signs =
                        (0..rows * columns).map(|at| (bits[at / 32] >> (at % 32) & 1) as f32 * 2.0 - 1.0);
                    tensors::upload(&Matrix::new(columns, signs.collect()), &device)
                };
                affine(x.clone()) + (x * signs(inputs)).matmul(noise) * signs(outputs)
            }
            Layer::Relu => activation::relu(x),
            Layer::Norm { .. } => {
                let centred = x.clone() - x.mean_dim(0);
                let std = ((centred.clone() * centred.clone()).mean_dim(0) + NORM_EPSILON).sqrt();
                centred * (own[0].clone() / std) + own[1].clone()
            }
            Layer::Convolution(dense) => {
                let span = dense.inputs() / channels;
                affine(Tensor::cat((0..span).map(|offset| during(offset, steps + 1 - span)).collect(), 1))
            }
            Layer::Pool => {
                let pairs = during(0, steps / 2 * 2).reshape([steps / 2, 2 * batch * channels]);
                let [a, b] =
                    [0, 1].map(|half| pairs.clone().narrow(1, half * batch * channels, batch * channels));
                (a.clone() + activation::relu(b - a)).reshape([steps / 2 * batch, channels])
            }
            Layer::Flatten => Tensor::cat((0..steps).map(|step| during(step, 1)).collect(), 1),
            Layer::Lstm(dense) => {
                let units = dense.outputs() / 4;
                // Each gate gets weights of its own here, as slicing them once costs less than slicing every step.
                let gates = [0, 1, 2, 3]
                    .map(|gate| [0, 1].map(|part| own[part].clone().narrow(1, gate * units, units)));
                let (mut cells, mut last) =
                    (Tensor::zeros([batch, units], &device), Tensor::zeros([batch, units], &device));
                let outputs = (0..steps).map(|step| {
                    let joined = Tensor::cat(vec![during(step, 1), last.clone()], 1);
                    let [input, forget, output, candidate] =
                        gates.clone().map(|[weights, bias]| joined.clone().matmul(weights) + bias);
                    cells = activation::sigmoid(forget) * cells.clone()
                        + activation::sigmoid(input) * tanh(candidate);
                    last = activation::sigmoid(output) * tanh(cells.clone());
                    last.clone()
                });
                Tensor::cat(outputs.collect(), 0)
            }
            Layer::LastStep => during(steps - 1, 1),
        }
    }
}

/// By way of the sigmoid, as on the serving path.
fn tanh<B: Backend>(x: Tensor<B, 2>) -> Tensor<B, 2> {
    activation::sigmoid(x * 2.0) * 2.0 - 1.0
}
