//! Conversions between a network's stored form and its burn modules. burn's records change between
//! its releases, so they cannot be the stored form.

use burn::{
    module::{Param, RunningState},
    nn::{
        BatchNorm, GateController, Linear, Lstm, PaddingConfig1d, Relu, Sigmoid, Tanh,
        activation::Activation, conv::Conv1d, pool::MaxPool1dConfig,
    },
    tensor::{Tensor, backend::Backend},
};

use super::{
    LSTM_GATES, Layer, NORM_EPSILON, Network, Shape,
    flipout::Flipout,
    graph::{Flatten, LastStep, LayerModule, NetworkModule},
};
use crate::{
    Dense, Matrix,
    tensors::{download, upload, upload_matrix},
};

/// How far each batch moves a batch normalisation's running mean and variance.
const NORM_MOMENTUM: f64 = 0.1;

impl Network {
    /// Converts to burn modules on `device`. The network must take `inputs` inputs.
    pub(super) fn to_module<B: Backend>(
        &self,
        inputs: usize,
        device: &B::Device,
    ) -> NetworkModule<B> {
        let convert = |layers: &[Layer], shape: &mut Shape| {
            let mut modules = Vec::new();
            for layer in layers {
                modules.push(layer.to_module(shape.channels, device));
                *shape = layer.output_shape(*shape).unwrap_or(*shape);
            }
            modules
        };
        let mut shape = Shape {
            steps: self.window,
            channels: inputs,
        };
        let trunk = convert(&self.trunk, &mut shape);
        let heads = self
            .heads
            .iter()
            .map(|head| convert(head, &mut shape.clone()));
        NetworkModule {
            trunk,
            heads: heads.collect(),
        }
    }

    pub(super) fn from_module<B: Backend>(module: &NetworkModule<B>, window: usize) -> Self {
        let stored =
            |modules: &Vec<LayerModule<B>>| modules.iter().map(Layer::from_module).collect();
        Self {
            window,
            trunk: stored(&module.trunk),
            heads: module.heads.iter().map(stored).collect(),
        }
    }
}

impl Layer {
    /// `channels` is the number of channels in the layer's input.
    fn to_module<B: Backend>(&self, channels: usize, device: &B::Device) -> LayerModule<B> {
        match self {
            Self::Dense(dense) => LayerModule::Dense(linear(dense, device)),
            Self::Uncertain {
                dense,
                log_stds,
                prior_means,
                prior_stds,
            } => LayerModule::Uncertain(Flipout {
                means: linear(dense, device),
                log_stds: Param::from_tensor(upload_matrix(log_stds, device)),
                prior_means: upload_matrix(prior_means, device),
                prior_stds: upload_matrix(prior_stds, device),
            }),
            Self::Relu => LayerModule::Relu(Relu),
            Self::Norm {
                scale,
                shift,
                moments,
            } => LayerModule::Norm(BatchNorm {
                gamma: Param::from_tensor(vector(scale.values(), device)),
                beta: Param::from_tensor(vector(shift.values(), device)),
                running_mean: RunningState::new(vector(moments.row(0), device)),
                running_var: RunningState::new(vector(moments.row(1), device)),
                momentum: NORM_MOMENTUM,
                epsilon: NORM_EPSILON.into(),
            }),
            Self::Convolution(dense) => {
                LayerModule::Convolution(convolution(dense, channels, device))
            }
            Self::Pool => LayerModule::Pool(MaxPool1dConfig::new(2).with_stride(2).init()),
            Self::Flatten => LayerModule::Flatten(Flatten),
            Self::Lstm(dense) => LayerModule::Lstm(lstm(dense, device)),
            Self::LastStep => LayerModule::LastStep(LastStep),
        }
    }

    fn from_module<B: Backend>(module: &LayerModule<B>) -> Self {
        match module {
            LayerModule::Dense(layer) => Self::Dense(linear_weights(layer)),
            LayerModule::Uncertain(layer) => Self::Uncertain {
                dense: linear_weights(&layer.means),
                log_stds: download(layer.log_stds.val()),
                prior_means: download(layer.prior_means.clone()),
                prior_stds: download(layer.prior_stds.clone()),
            },
            LayerModule::Relu(_) => Self::Relu,
            LayerModule::Norm(layer) => {
                let mut moments = download(layer.running_mean.value_sync());
                moments.extend(&download(layer.running_var.value_sync()));
                Self::Norm {
                    scale: download(layer.gamma.val()),
                    shift: download(layer.beta.val()),
                    moments,
                }
            }
            LayerModule::Convolution(layer) => Self::Convolution(convolution_weights(layer)),
            LayerModule::Pool(_) => Self::Pool,
            LayerModule::Flatten(_) => Self::Flatten,
            LayerModule::Lstm(layer) => Self::Lstm(lstm_weights(layer)),
            LayerModule::LastStep(_) => Self::LastStep,
        }
    }
}

fn vector<B: Backend>(values: &[f32], device: &B::Device) -> Tensor<B, 1> {
    upload(values, [values.len()], device)
}

/// A bias as a matrix of one row. A layer without a bias gives zeros.
fn bias_row<B: Backend>(bias: Option<&Param<Tensor<B, 1>>>, outputs: usize) -> Matrix {
    bias.map_or_else(
        || Matrix::new(outputs, vec![0.0; outputs]),
        |bias| download(bias.val()),
    )
}

fn linear<B: Backend>(dense: &Dense, device: &B::Device) -> Linear<B> {
    Linear {
        weight: Param::from_tensor(upload_matrix(&dense.weights, device)),
        bias: Some(Param::from_tensor(vector(dense.bias.values(), device))),
    }
}

pub(super) fn linear_weights<B: Backend>(layer: &Linear<B>) -> Dense {
    let weights = download(layer.weight.val());
    Dense {
        bias: bias_row(layer.bias.as_ref(), weights.columns()),
        weights,
    }
}

/// The stored weights are `[span, channels, filters]`, and burn's `[filters, channels, span]`.
fn convolution<B: Backend>(dense: &Dense, channels: usize, device: &B::Device) -> Conv1d<B> {
    let span = dense.inputs() / channels;
    let weights = Matrix::from_fn(dense.outputs() * channels, span, |row, step| {
        dense.weights.row(step * channels + row % channels)[row / channels]
    });
    Conv1d {
        weight: Param::from_tensor(upload(
            weights.values(),
            [dense.outputs(), channels, span],
            device,
        )),
        bias: Some(Param::from_tensor(vector(dense.bias.values(), device))),
        stride: 1,
        kernel_size: span,
        dilation: 1,
        groups: 1,
        padding: PaddingConfig1d::Valid,
    }
}

pub(super) fn convolution_weights<B: Backend>(layer: &Conv1d<B>) -> Dense {
    let weights = download(layer.weight.val().swap_dims(0, 2));
    Dense {
        bias: bias_row(layer.bias.as_ref(), weights.columns()),
        weights,
    }
}

/// The stored matrix has a row for each input, and then a row for each output of the previous step.
/// Its columns are the four gates, side by side.
fn lstm<B: Backend>(dense: &Dense, device: &B::Device) -> Lstm<B> {
    let units = dense.outputs() / LSTM_GATES;
    let inputs = dense.inputs() - units;
    let [input_gate, forget_gate, output_gate, cell_gate] = [0, 1, 2, 3].map(|gate| {
        let gate_block = |matrix: &Matrix, first_row: usize, rows: usize| {
            Matrix::from_fn(rows, units, |row, unit| {
                matrix.row(first_row + row)[gate * units + unit]
            })
        };
        let from_inputs = Dense {
            weights: gate_block(&dense.weights, 0, inputs),
            bias: gate_block(&dense.bias, 0, 1),
        };
        let from_last_outputs = upload_matrix(&gate_block(&dense.weights, inputs, units), device);
        GateController {
            input_transform: linear(&from_inputs, device),
            hidden_transform: Linear {
                weight: Param::from_tensor(from_last_outputs),
                bias: None,
            },
        }
    });
    Lstm {
        input_gate,
        forget_gate,
        output_gate,
        cell_gate,
        d_hidden: units,
        batch_first: true,
        reverse: false,
        clip: None,
        input_forget: false,
        gate_activation: Activation::Sigmoid(Sigmoid),
        cell_activation: Activation::Tanh(Tanh),
        hidden_activation: Activation::Tanh(Tanh),
    }
}

pub(super) fn lstm_weights<B: Backend>(layer: &Lstm<B>) -> Dense {
    let units = layer.d_hidden;
    let gates = [
        &layer.input_gate,
        &layer.forget_gate,
        &layer.output_gate,
        &layer.cell_gate,
    ]
    .map(|gate| {
        let mut dense = linear_weights(&gate.input_transform);
        let recurrent_weights = download(gate.hidden_transform.weight.val());
        dense.weights.extend(&recurrent_weights);
        dense
    });

    let side_by_side = |part: fn(&Dense) -> &Matrix| {
        let rows = part(&gates[0]).rows();
        Matrix::from_fn(rows, LSTM_GATES * units, |row, column| {
            part(&gates[column / units]).row(row)[column % units]
        })
    };
    Dense {
        weights: side_by_side(|gate| &gate.weights),
        bias: side_by_side(|gate| &gate.bias),
    }
}
