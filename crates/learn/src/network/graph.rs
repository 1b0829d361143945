//! A network as burn modules, and the forward pass that training and serving share.
//!
//! Tensors between layers are `[rows, steps, channels]`. A network without a window has one step.

use burn::{
    module::Module,
    nn::{BatchNorm, Linear, Lstm, Relu, conv::Conv1d, pool::MaxPool1d},
    tensor::{Tensor, activation, backend::Backend},
};

use super::{MIN_STD, flipout::Flipout};

/// The operations whose last bits depend on the order of their sums, or on the processor.
///
/// Each defaults to burn's implementation. Training overrides `flipout` to add its noise, and
/// serving [fixes the order of the sums](super::serving).
pub(super) trait Arithmetic<B: Backend> {
    fn linear(&mut self, layer: &Linear<B>, inputs: Tensor<B, 3>) -> Tensor<B, 3> {
        across_steps(inputs, |inputs| layer.forward(inputs))
    }

    fn flipout(&mut self, layer: &Flipout<B>, inputs: Tensor<B, 3>) -> Tensor<B, 3> {
        self.linear(&layer.means, inputs)
    }

    fn normalise(&mut self, layer: &BatchNorm<B>, inputs: Tensor<B, 3>) -> Tensor<B, 3> {
        across_steps(inputs, |inputs| layer.forward(inputs))
    }

    fn convolve(&mut self, layer: &Conv1d<B>, inputs: Tensor<B, 3>) -> Tensor<B, 3> {
        layer.forward(inputs.swap_dims(1, 2)).swap_dims(1, 2)
    }

    fn lstm(&mut self, layer: &Lstm<B>, inputs: Tensor<B, 3>) -> Tensor<B, 3> {
        layer.forward(inputs, None).0
    }

    /// `ln(1 + eˣ)`, in a form that cannot overflow.
    fn softplus(&mut self, inputs: Tensor<B, 3>) -> Tensor<B, 3> {
        activation::relu(inputs.clone()) + inputs.abs().neg().exp().log1p()
    }
}

/// Applies a function of `[rows, channels]` to every step of every row at once.
pub(super) fn across_steps<B: Backend>(
    inputs: Tensor<B, 3>,
    apply: impl FnOnce(Tensor<B, 2>) -> Tensor<B, 2>,
) -> Tensor<B, 3> {
    let [rows, steps, channels] = inputs.dims();
    let outputs = apply(inputs.reshape([rows * steps, channels]));
    let [_, output_channels] = outputs.dims();
    outputs.reshape([rows, steps, output_channels])
}

/// Joins the channels of all time steps into one step.
#[derive(Module, Clone, Debug)]
pub(super) struct Flatten;

/// Drops all time steps but the last.
#[derive(Module, Clone, Debug)]
pub(super) struct LastStep;

/// The module of a [`Layer`](super::Layer).
#[derive(Module, Debug)]
#[expect(
    clippy::large_enum_variant,
    reason = "a boxed module is no module, and a network has few layers"
)]
pub(super) enum LayerModule<B: Backend> {
    Dense(Linear<B>),
    Uncertain(Flipout<B>),
    Relu(Relu),
    Norm(BatchNorm<B>),
    Convolution(Conv1d<B>),
    Pool(MaxPool1d),
    Flatten(Flatten),
    Lstm(Lstm<B>),
    LastStep(LastStep),
}

impl<B: Backend> LayerModule<B> {
    fn forward(&self, inputs: Tensor<B, 3>, arithmetic: &mut dyn Arithmetic<B>) -> Tensor<B, 3> {
        let [rows, steps, channels] = inputs.dims();
        match self {
            Self::Dense(layer) => arithmetic.linear(layer, inputs),
            Self::Uncertain(layer) => arithmetic.flipout(layer, inputs),
            Self::Relu(layer) => layer.forward(inputs),
            Self::Norm(layer) => arithmetic.normalise(layer, inputs),
            Self::Convolution(layer) => arithmetic.convolve(layer, inputs),
            Self::Pool(layer) => layer.forward(inputs.swap_dims(1, 2)).swap_dims(1, 2),
            Self::Flatten(_) => inputs.reshape([rows, 1, steps * channels]),
            Self::Lstm(layer) => arithmetic.lstm(layer, inputs),
            Self::LastStep(_) => inputs.narrow(1, steps - 1, 1),
        }
    }
}

/// The module of a [`Network`](super::Network).
#[derive(Module, Debug)]
pub(super) struct NetworkModule<B: Backend> {
    pub(super) trunk: Vec<LayerModule<B>>,
    /// The first head leads from the trunk to the means. A second, if any, leads to the deviations.
    pub(super) heads: Vec<Vec<LayerModule<B>>>,
}

/// A network's outputs. Each tensor is `[rows, 1, targets]`.
pub(super) struct Outputs<B: Backend> {
    pub(super) means: Tensor<B, 3>,
    pub(super) stds: Option<Tensor<B, 3>>,
}

impl<B: Backend> NetworkModule<B> {
    pub(super) fn forward(
        &self,
        windows: Tensor<B, 3>,
        arithmetic: &mut dyn Arithmetic<B>,
    ) -> Outputs<B> {
        let mut run_layers = |layers: &[LayerModule<B>], mut values| {
            for layer in layers {
                values = layer.forward(values, arithmetic);
            }
            values
        };
        let shared = run_layers(&self.trunk, windows);
        let means = run_layers(&self.heads[0], shared.clone());
        let raw_stds = self.heads.get(1).map(|head| run_layers(head, shared));
        Outputs {
            means,
            stds: raw_stds.map(|raw| arithmetic.softplus(raw) + MIN_STD),
        }
    }

    pub(super) fn layers(&self) -> impl Iterator<Item = &LayerModule<B>> {
        self.trunk.iter().chain(self.heads.iter().flatten())
    }

    /// Stops the first `count` layers that have weights from learning.
    pub(super) fn freeze(&mut self, count: usize) {
        let layers = self.trunk.iter_mut().chain(self.heads.iter_mut().flatten());
        for layer in layers.filter(|layer| layer.num_params() > 0).take(count) {
            *layer = layer.clone().no_grad();
        }
    }
}
