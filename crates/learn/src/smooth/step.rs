//! One step of training, in burn tensors. The gradient is written out: a network this small spends more time
//! building an autodiff graph than walking it. A test holds it against burn's autodiff.
//!
//! A tensor's last two dimensions are rows and columns. A third before them is the members of a stack.

use burn::tensor::{Int, Tensor, TensorData, backend::Backend};

use super::{LEAST_STD, Network, SMOOTHING, Table};
use crate::{Dense, Failure, Matrix, Result};

/// AdamW's decay rates for the gradient's mean and square.
const BETAS: (f32, f32) = (0.9, 0.99);

fn shape<const D: usize>(members: usize, rows: usize, columns: usize) -> [usize; D] {
    std::array::from_fn(|index| [members, rows, columns][3 - D + index])
}

fn upload<B: Backend, const D: usize>(
    values: Vec<f32>,
    shape: [usize; D],
    device: &B::Device,
) -> Tensor<B, D> {
    Tensor::from_data(TensorData::new(values, shape), device)
}

/// Rows on a device.
pub(super) struct Examples<B: Backend, const D: usize> {
    pub(super) inputs: Tensor<B, D>,
    pub(super) targets: Tensor<B, D>,
    /// 1 where a target is known, else 0.
    pub(super) known: Tensor<B, D>,
}

impl<B: Backend> Examples<B, 2> {
    pub(super) fn new(table: Table, device: &B::Device) -> Self {
        let Table { rows, mut inputs, mut targets } = table;
        let (wide, out) = (inputs.len() / rows, targets.len() / rows);
        inputs.resize((rows + 1) * wide, 0.0);
        targets.resize((rows + 1) * out, f32::NAN);
        let each = |of: fn(f32) -> f32| {
            upload(targets.iter().map(|&target| of(target)).collect(), [rows + 1, out], device)
        };
        Self {
            inputs: upload(inputs, [rows + 1, wide], device),
            targets: each(|target| if target.is_nan() { 0.0 } else { target }),
            known: each(|target| f32::from(!target.is_nan())),
        }
    }

    pub(super) fn device(&self) -> B::Device {
        self.inputs.device()
    }

    /// A row of which nothing is known. It fills up a batch, and adds nothing to the gradient.
    pub(super) fn blank_row(&self) -> i32 {
        self.inputs.dims()[0] as i32 - 1
    }

    /// The rows are one member's, and then the next one's.
    pub(super) fn select<const D: usize>(&self, rows: Tensor<B, 1, Int>, members: usize) -> Examples<B, D> {
        let batch = rows.dims()[0] / members;
        let pick = |all: &Tensor<B, 2>| {
            all.clone().select(0, rows.clone()).reshape(shape::<D>(members, batch, all.dims()[1]))
        };
        Examples { inputs: pick(&self.inputs), targets: pick(&self.targets), known: pick(&self.known) }
    }
}

/// A number for each member.
pub(super) enum Factor<B: Backend, const D: usize> {
    Alone(f32),
    Each(Tensor<B, D>),
}

impl<B: Backend, const D: usize> Factor<B, D> {
    /// `values` holds the members' for one step, and then for the next.
    pub(super) fn for_each_step(values: Vec<f32>, members: usize, device: &B::Device) -> Vec<Self> {
        if members == 1 {
            return values.into_iter().map(Self::Alone).collect();
        }
        let count = values.len();
        let all = upload::<B, D>(values, shape(count, 1, 1), device);
        (0..count).step_by(members).map(|first| Self::Each(all.clone().narrow(0, first, members))).collect()
    }

    fn times(&self, tensor: Tensor<B, D>) -> Tensor<B, D> {
        match self {
            Self::Alone(factor) => tensor * *factor,
            Self::Each(factors) => tensor * factors.clone(),
        }
    }
}

/// The moments are kept as plain decayed sums, so their normalisation is folded into the rate.
pub(super) fn stride(rate: f32, step: usize) -> f32 {
    let weight = |beta: f32| (1.0 - beta) / (1.0 - libm::powf(beta, step as f32 + 1.0));
    rate * weight(BETAS.0) / weight(BETAS.1).sqrt()
}

/// Networks of one shape, as they train.
pub(super) struct Stack<B: Backend, const D: usize> {
    /// Each layer's weights, then its bias as one row.
    pub(super) parameters: Vec<Tensor<B, D>>,
    moments: Vec<[Tensor<B, D>; 2]>,
}

impl<B: Backend, const D: usize> Stack<B, D> {
    pub(super) fn new(networks: &[&Network], device: &B::Device) -> Self {
        let matrices: Vec<Vec<&Matrix>> = networks
            .iter()
            .map(|network| network.layers.iter().flat_map(|layer| [&layer.weights, &layer.bias]).collect())
            .collect();
        let stacked = matrices.first().into_iter().flatten().enumerate().map(|(index, first)| {
            let values = matrices.iter().flat_map(|own| own[index].values()).copied().collect();
            upload(values, shape(networks.len(), first.rows(), first.columns()), device)
        });
        let parameters: Vec<Tensor<B, D>> = stacked.collect();
        Self {
            moments: parameters.iter().map(|own| [own.zeros_like(), own.zeros_like()]).collect(),
            parameters,
        }
    }

    pub(super) fn networks(self, members: usize) -> Vec<Result<Network>> {
        let read =
            |tensor: &Tensor<B, D>| (tensor.dims()[D - 1], tensor.to_data().iter().collect::<Vec<f32>>());
        let parameters: Vec<_> = self.parameters.iter().map(read).collect();
        let network = |member: usize| {
            let matrix = |(columns, all): &(usize, Vec<f32>)| {
                let own = &all[member * all.len() / members..][..all.len() / members];
                own.iter()
                    .all(|value| value.is_finite())
                    .then(|| Matrix::new(*columns, own.to_vec()))
                    .ok_or(Failure::Diverged)
            };
            let layers = parameters
                .as_chunks::<2>()
                .0
                .iter()
                .map(|[weights, bias]| Ok(Dense { weights: matrix(weights)?, bias: matrix(bias)? }));
            Ok(Network { layers: layers.collect::<Result<_>>()? })
        };
        (0..members).map(network).collect()
    }

    /// `kept` is the share of each weight that the decay leaves.
    pub(super) fn adamw(
        self,
        gradients: Vec<Tensor<B, D>>,
        stride: &Factor<B, D>,
        kept: &Factor<B, D>,
    ) -> Self {
        let updated = self.parameters.into_iter().zip(gradients).zip(self.moments).map(
            |((value, gradient), [mean, square])| {
                let mean = mean * BETAS.0 + gradient.clone();
                let square = square * BETAS.1 + gradient.clone() * gradient;
                let change = stride.times(mean.clone() / (square.clone() + 1e-8).sqrt());
                let is_bias = value.dims()[D - 2] == 1;
                (if is_bias { value } else { kept.times(value) } - change, [mean, square])
            },
        );
        let (parameters, moments) = updated.unzip();
        Self { parameters, moments }
    }

    /// The gradient of the summed loss, for each weight and bias, and the errors of the means.
    ///
    /// The loss is the Gaussian negative log-likelihood, with each value's weighted by its own deviation held fixed.
    /// Unweighted, a network excuses a poor mean by widening the deviation.
    pub(super) fn gradients(&self, batch: Examples<B, D>, outlier: f32) -> (Vec<Tensor<B, D>>, Tensor<B, D>) {
        let (layers, rows, columns) = (self.parameters.as_chunks::<2>().0, D - 2, D - 1);
        let (mut activations, mut roots) = (vec![batch.inputs], Vec::new());
        for (index, [weights, bias]) in layers.iter().enumerate() {
            let z = activations[index].clone().matmul(weights.clone()) + bias.clone();
            if index + 1 == layers.len() {
                activations.push(z);
            } else {
                let root = (z.clone() * z.clone() + SMOOTHING).sqrt();
                activations.push(z + root.clone());
                roots.push(root);
            }
        }
        let targets = batch.targets.dims()[columns];
        let output = activations[layers.len()].clone();
        let spread = output.clone().narrow(columns, targets, targets).clamp_max(10.0).exp();
        let errors = output.narrow(columns, 0, targets) - batch.targets;
        let score = errors.clone() / (spread.clone() + LEAST_STD);
        let by_mean = score.clone().clamp(-outlier, outlier) * batch.known.clone();
        let by_spread = (batch.known - by_mean.clone() * score.clamp(-10.0, 10.0)) * spread;
        let mut delta = Tensor::cat(vec![by_mean, by_spread], columns);

        let mut gradients = Vec::with_capacity(self.parameters.len());
        for (index, [weights, _]) in layers.iter().enumerate().rev() {
            gradients.push(delta.clone().sum_dim(rows));
            gradients.push(activations[index].clone().transpose().matmul(delta.clone()));
            if let Some(root) = roots.pop() {
                delta = delta.matmul(weights.clone().transpose()) * activations[index].clone() / root;
            }
        }
        gradients.reverse();
        (gradients, errors)
    }
}
