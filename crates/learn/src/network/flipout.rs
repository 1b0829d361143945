//! A dense layer whose weights are normal distributions, trained by Flipout (Wen et al. 2018). burn
//! has no such layer.

use burn::{
    module::{Module, Param},
    nn::Linear,
    tensor::{Tensor, backend::Backend},
};
use rand::RngExt;

use crate::{Rng, tensors::upload};

#[derive(Module, Debug)]
pub(super) struct Flipout<B: Backend> {
    pub(super) means: Linear<B>,
    pub(super) log_stds: Param<Tensor<B, 2>>,
    pub(super) prior_means: Tensor<B, 2>,
    pub(super) prior_stds: Tensor<B, 2>,
}

impl<B: Backend> Flipout<B> {
    /// The layer's outputs with sampled weights. All rows share one draw of the weights' noise, and
    /// each row applies different random signs to it.
    pub(super) fn sample(&self, inputs: Tensor<B, 2>, rng: &mut Rng) -> Tensor<B, 2> {
        let device = inputs.device();
        let [rows, _] = inputs.dims();
        let [input_count, output_count] = self.log_stds.dims();
        let noise: Vec<f32> = (0..input_count * output_count)
            .map(|_| rng.sample(rand_distr::StandardNormal))
            .collect();
        let noise = upload(noise, [input_count, output_count], &device) * self.log_stds.val().exp();
        let input_signs = upload(
            random_signs(rows * input_count, rng),
            [rows, input_count],
            &device,
        );
        let output_signs = upload(
            random_signs(rows * output_count, rng),
            [rows, output_count],
            &device,
        );
        self.means.forward(inputs.clone()) + (inputs * input_signs).matmul(noise) * output_signs
    }

    /// The Kullback-Leibler divergence of the weights from their prior, less a constant.
    pub(super) fn divergence(&self) -> Tensor<B, 1> {
        let distances = self.means.weight.val() - self.prior_means.clone();
        let variances = (self.log_stds.val() * 2.0).exp();
        let prior_variances = self.prior_stds.clone() * self.prior_stds.clone();
        let squares = distances.clone() * distances + variances;
        (squares / (prior_variances * 2.0) - self.log_stds.val()).sum()
    }
}

/// Returns `count` values of 1 or -1, each from one random bit.
fn random_signs(count: usize, rng: &mut Rng) -> Vec<f32> {
    let bits: Vec<u32> = (0..count.div_ceil(32)).map(|_| rng.random()).collect();
    (0..count)
        .map(|index| (bits[index / 32] >> (index % 32) & 1) as f32 * 2.0 - 1.0)
        .collect()
}
