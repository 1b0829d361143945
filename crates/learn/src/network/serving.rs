//! Predicting with a network's modules, on the CPU.
//!
//! burn chooses its order of summing by the size of the batch and by the processor. A row's answer
//! must depend on neither, or a replay would not equal the live run. So serving gives the forward
//! pass arithmetic whose order is fixed.

use burn::{
    backend::Flex,
    nn::{BatchNorm, Linear, Lstm, conv::Conv1d},
    tensor::Tensor,
};

use super::{
    Network,
    conversion::{convolution_weights, linear_weights, lstm_weights},
    graph::{Arithmetic, Outputs},
};
use crate::{
    Dense, Estimates, Matrix,
    activations::{sigmoid, softplus, tanh},
    dense::Affine,
    tensors::{download, upload},
};

/// This many rows go through all layers together, which bounds the memory of their activations.
const BLOCK_ROWS: usize = 512;

impl Network {
    /// Predicts each row of `windows`, which holds the inputs of one window, oldest first.
    pub(super) fn forward(&self, windows: &Matrix) -> Estimates {
        let device = Default::default();
        let inputs = windows.columns() / self.window;
        let module = self.to_module::<Flex>(inputs, &device);
        let targets = self
            .output_shapes(inputs)
            .flatten()
            .next()
            .map_or(1, |shape| shape.channels);

        let no_rows = Matrix::new(targets, Vec::new());
        let mut estimates = Estimates {
            means: no_rows.clone(),
            stds: (self.heads.len() > 1).then_some(no_rows),
        };
        for block in windows.values().chunks(BLOCK_ROWS * windows.columns()) {
            let shape = [block.len() / windows.columns(), self.window, inputs];
            let block = upload(block, shape, &device);
            let Outputs { means, stds } = module.forward(block, &mut FixedOrder);
            estimates.means.extend(&download(means));
            if let Some((all_stds, stds)) = estimates.stds.as_mut().zip(stds) {
                all_stds.extend(&download(stds));
            }
        }
        estimates
    }
}

/// The arithmetic of serving, which gives the same bits for any batch and on any processor.
struct FixedOrder;

impl Arithmetic<Flex> for FixedOrder {
    fn linear(&mut self, layer: &Linear<Flex>, inputs: Tensor<Flex, 3>) -> Tensor<Flex, 3> {
        apply(&linear_weights(layer), inputs)
    }

    fn normalise(&mut self, layer: &BatchNorm<Flex>, inputs: Tensor<Flex, 3>) -> Tensor<Flex, 3> {
        let factors = layer.gamma.val() / (layer.running_var.value() + layer.epsilon).sqrt();
        (inputs - layer.running_mean.value().unsqueeze()) * factors.unsqueeze()
            + layer.beta.val().unsqueeze()
    }

    fn convolve(&mut self, layer: &Conv1d<Flex>, inputs: Tensor<Flex, 3>) -> Tensor<Flex, 3> {
        let [_, steps, _] = inputs.dims();
        let output_steps = steps + 1 - layer.kernel_size;
        // With the steps of each span side by side, the convolution is a dense layer.
        let shifted =
            (0..layer.kernel_size).map(|offset| inputs.clone().narrow(1, offset, output_steps));
        apply(
            &convolution_weights(layer),
            Tensor::cat(shifted.collect(), 2),
        )
    }

    fn lstm(&mut self, layer: &Lstm<Flex>, inputs: Tensor<Flex, 3>) -> Tensor<Flex, 3> {
        let [rows, steps, _] = inputs.dims();
        let units = layer.d_hidden;
        let weights = lstm_weights(layer);
        let mut cells = Tensor::zeros([rows, 1, units], &inputs.device());
        let mut last_outputs = cells.clone();
        let mut outputs = Vec::new();
        for step in 0..steps {
            let step_inputs = inputs.clone().narrow(1, step, 1);
            let gates = apply(&weights, Tensor::cat(vec![step_inputs, last_outputs], 2));
            let [input, forget, output, candidate] =
                [0, 1, 2, 3].map(|gate| gates.clone().narrow(2, gate * units, units));
            cells = map(forget, sigmoid) * cells + map(input, sigmoid) * map(candidate, tanh);
            last_outputs = map(output, sigmoid) * map(cells.clone(), tanh);
            outputs.push(last_outputs.clone());
        }
        Tensor::cat(outputs, 1)
    }

    fn softplus(&mut self, inputs: Tensor<Flex, 3>) -> Tensor<Flex, 3> {
        map(inputs, softplus)
    }
}

/// Applies a dense layer to every step of every row, with sums in a fixed order.
fn apply(dense: &Dense, inputs: Tensor<Flex, 3>) -> Tensor<Flex, 3> {
    let [rows, steps, _] = inputs.dims();
    let inputs = download(inputs);
    let affine = Affine {
        weights: dense.weights.values(),
        scale: 1.0,
        bias: dense.bias.values(),
    };
    let mut outputs = Vec::new();
    affine.apply(inputs.values(), &mut outputs);
    upload(outputs, [rows, steps, dense.outputs()], &Default::default())
}

/// Applies `activation` to every value.
fn map(inputs: Tensor<Flex, 3>, activation: impl Fn(f32) -> f32) -> Tensor<Flex, 3> {
    let shape = inputs.dims();
    let mut values = download(inputs);
    for value in values.values_mut() {
        *value = activation(*value);
    }
    upload(values.values(), shape, &Default::default())
}
