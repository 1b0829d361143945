//! Training, in burn tensors. The gradient is written out: a network this small spends more time building an
//! autodiff graph than walking it. A test holds it against burn's autodiff.

use burn::{
    backend::Flex,
    tensor::{Int, Tensor, TensorData, backend::Backend},
};
use rand::seq::SliceRandom;

use super::{LEAST_STD, Network, SMOOTHING};
use crate::{Dense, Report, Result, Rng, regressor::tell, tensors};

/// AdamW's decay rates for the gradient's mean and square.
const BETAS: (f32, f32) = (0.9, 0.99);
/// The share of the steps over which the rate rises to its peak.
const WARM_UP: f32 = 0.15;
/// Progress is reported, and a stop heeded, after this many steps.
const REPORT_EVERY: usize = 50;

/// Standardised rows, ready to be trained on.
pub struct Table(Examples<Flex>);

impl Table {
    /// Both are row after row; NaN marks a target that is not known.
    pub fn new(inputs: Vec<f32>, targets: &[f32], rows: usize) -> Self {
        Self(Examples::new(inputs, targets, rows, &Default::default()))
    }
}

/// Rows on a device.
struct Examples<B: Backend> {
    inputs: Tensor<B, 2>,
    targets: Tensor<B, 2>,
    /// 1 where a target is known, else 0.
    known: Tensor<B, 2>,
}

impl<B: Backend> Examples<B> {
    fn new(inputs: Vec<f32>, targets: &[f32], rows: usize, device: &B::Device) -> Self {
        let each =
            |of: fn(f32) -> f32| matrix(targets.iter().map(|&target| of(target)).collect(), rows, device);
        Self {
            inputs: matrix(inputs, rows, device),
            targets: each(|target| if target.is_nan() { 0.0 } else { target }),
            known: each(|target| f32::from(!target.is_nan())),
        }
    }

    fn select(&self, rows: &[i32]) -> Self {
        let rows = Tensor::<B, 1, Int>::from_data(
            TensorData::new(rows.to_vec(), [rows.len()]),
            &self.inputs.device(),
        );
        let pick = |all: &Tensor<B, 2>| all.clone().select(0, rows.clone());
        Self { inputs: pick(&self.inputs), targets: pick(&self.targets), known: pick(&self.known) }
    }
}

fn matrix<B: Backend>(values: Vec<f32>, rows: usize, device: &B::Device) -> Tensor<B, 2> {
    let shape = [rows, values.len() / rows.max(1)];
    Tensor::from_data(TensorData::new(values, shape), device)
}

#[derive(Clone, Copy)]
pub struct Schedule {
    pub steps: usize,
    pub batch: usize,
    /// The learning rate rises to this and then falls to nothing.
    pub peak_rate: f32,
    pub weight_decay: f32,
    /// An error beyond this many deviations pulls the mean no harder, so that unlogged faults are not learnt.
    pub outlier: f32,
}

impl Schedule {
    fn rate(&self, step: usize) -> f32 {
        let done = (step as f32 + 0.5) / self.steps as f32;
        self.peak_rate * (done / WARM_UP).min((1.0 - done) / (1.0 - WARM_UP))
    }
}

/// Trains `network` on the given rows of `table`. The loss that it reports is the mean absolute error.
pub fn fit(
    network: &Network,
    table: &Table,
    rows: Vec<i32>,
    schedule: Schedule,
    rng: &mut Rng,
    report: Report,
) -> Result<Network> {
    fit_on(network, &table.0, rows, schedule, rng, report)
}

fn fit_on<B: Backend>(
    network: &Network,
    examples: &Examples<B>,
    mut rows: Vec<i32>,
    schedule: Schedule,
    rng: &mut Rng,
    report: Report,
) -> Result<Network> {
    let batch = schedule.batch.min(rows.len());
    if batch == 0 {
        return Ok(network.clone());
    }
    let mut parameters = upload(network, &examples.inputs.device());
    let mut moments: Vec<_> = parameters.iter().map(|p| (p.zeros_like(), p.zeros_like())).collect();
    let batches = rows.len() / batch;
    for step in 0..schedule.steps {
        if step % batches == 0 {
            rows.shuffle(rng);
        }
        let examples = examples.select(&rows[step % batches * batch..][..batch]);
        let known = examples.known.clone();
        let (gradients, errors) = gradients(&parameters, examples, schedule.outlier);
        let updates = parameters.into_iter().zip(gradients).zip(moments);
        (parameters, moments) = updates
            .map(|((value, gradient), moments)| adamw(value, gradient, moments, &schedule, step))
            .unzip();
        if (step + 1) % REPORT_EVERY == 0 {
            let loss = (errors.abs() * known.clone()).sum() / known.sum();
            tell(report, (step + 1) as f32 / schedule.steps as f32, tensors::scalar(loss))?;
        }
    }
    download(parameters)
}

type Moments<B> = (Tensor<B, 2>, Tensor<B, 2>);

fn adamw<B: Backend>(
    value: Tensor<B, 2>,
    gradient: Tensor<B, 2>,
    (mean, square): Moments<B>,
    schedule: &Schedule,
    step: usize,
) -> (Tensor<B, 2>, Moments<B>) {
    // The moments are kept as plain decayed sums; their normalisation is folded into the step size.
    let mean = mean * BETAS.0 + gradient.clone();
    let square = square * BETAS.1 + gradient.clone() * gradient;
    let weight = |beta: f32| (1.0 - beta) / (1.0 - libm::powf(beta, step as f32 + 1.0));
    let rate = schedule.rate(step);
    let change =
        mean.clone() / (square.clone() + 1e-8).sqrt() * (rate * weight(BETAS.0) / weight(BETAS.1).sqrt());
    let is_bias = value.dims()[0] == 1;
    let kept = if is_bias { value } else { value * (1.0 - rate * schedule.weight_decay) };
    (kept - change, (mean, square))
}

/// The gradient of the summed loss, for each weight and bias, and the errors of the means.
///
/// The loss is the Gaussian negative log-likelihood, with each value's weighted by its own deviation held fixed.
/// Unweighted, a network excuses a poor mean by widening the deviation.
fn gradients<B: Backend>(
    parameters: &[Tensor<B, 2>],
    batch: Examples<B>,
    outlier: f32,
) -> (Vec<Tensor<B, 2>>, Tensor<B, 2>) {
    let layers = parameters.as_chunks::<2>().0;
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
    let targets = batch.targets.dims()[1];
    let output = activations[layers.len()].clone();
    let spread = output.clone().narrow(1, targets, targets).clamp_max(10.0).exp();
    let errors = output.narrow(1, 0, targets) - batch.targets;
    let score = errors.clone() / (spread.clone() + LEAST_STD);
    let by_mean = score.clone().clamp(-outlier, outlier) * batch.known.clone();
    let by_spread = (batch.known - by_mean.clone() * score.clamp(-10.0, 10.0)) * spread;
    let mut delta = Tensor::cat(vec![by_mean, by_spread], 1);

    let mut gradients = Vec::with_capacity(parameters.len());
    for (index, [weights, _]) in layers.iter().enumerate().rev() {
        gradients.push(delta.clone().sum_dim(0));
        gradients.push(activations[index].clone().transpose().matmul(delta.clone()));
        if let Some(root) = roots.pop() {
            delta = delta.matmul(weights.clone().transpose()) * activations[index].clone() / root;
        }
    }
    gradients.reverse();
    (gradients, errors)
}

/// Each layer's weights, then its bias as one row.
fn upload<B: Backend>(network: &Network, device: &B::Device) -> Vec<Tensor<B, 2>> {
    let matrices = network.layers.iter().flat_map(|layer| [&layer.weights, &layer.bias]);
    matrices.map(|matrix| tensors::upload(matrix, device)).collect()
}

fn download<B: Backend>(parameters: Vec<Tensor<B, 2>>) -> Result<Network> {
    let layers = parameters.as_chunks::<2>().0.iter().map(|[weights, bias]| {
        Ok(Dense { weights: tensors::download(weights)?, bias: tensors::download(bias)? })
    });
    Ok(Network { layers: layers.collect::<Result<_>>()? })
}

#[cfg(test)]
mod tests {
    use burn::backend::Autodiff;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_written_gradient_equals_autodiff() {
        type Ad = Autodiff<Flex>;
        let (mut rng, device) = (Rng::seed_from_u64(1), Default::default());
        let network = Network::random(3, &[5, 4], 2, &mut rng);
        let inputs: Vec<f32> = (0..21).map(|_| rng.random_range(-2.0..2.0)).collect();
        let mut targets: Vec<f32> = (0..14).map(|_| rng.random_range(-1.0..1.0)).collect();
        targets[3] = f32::NAN;
        let batch = Examples::<Flex>::new(inputs.clone(), &targets, 7, &device);
        let written = gradients(&upload(&network, &device), batch, f32::MAX).0;

        let batch = Examples::<Ad>::new(inputs, &targets, 7, &device);
        let p: Vec<_> = upload::<Ad>(&network, &device).into_iter().map(Tensor::require_grad).collect();
        let layer = |x: Tensor<Ad, 2>, at: usize| x.matmul(p[at].clone()) + p[at + 1].clone();
        let activate = |z: Tensor<Ad, 2>| z.clone() + (z.square() + SMOOTHING).sqrt();
        let output = layer(activate(layer(activate(layer(batch.inputs, 0)), 2)), 4);
        let std = output.clone().narrow(1, 2, 2).exp() + LEAST_STD;
        let nll = ((output.narrow(1, 0, 2) - batch.targets) / std.clone()).square() * 0.5 + std.clone().log();
        let expected = (nll * std.detach() * batch.known).sum().backward();

        for (written, parameter) in written.into_iter().zip(&p) {
            let difference = (written - parameter.grad(&expected).unwrap()).abs().max().into_scalar();
            assert!(difference < 1e-4, "{difference}");
        }
    }

    #[test]
    fn it_learns_a_known_mean_and_deviation() {
        let mut rng = Rng::seed_from_u64(2);
        let inputs: Vec<f32> = (0..8000).map(|_| rng.random_range(-1.5..1.5)).collect();
        let truth = |x: f32| [x * x - 0.7, 0.2 + 0.1 * x];
        let mut noise = || rng.sample::<f32, _>(rand_distr::StandardNormal);
        let targets: Vec<f32> = inputs.iter().map(|&x| truth(x)[0] + truth(x)[1] * noise()).collect();
        let examples = Table::new(inputs, &targets, 8000);
        let schedule = Schedule { steps: 1500, batch: 128, peak_rate: 0.01, weight_decay: 0.0, outlier: 5.0 };
        let start = Network::random(1, &[32, 32], 1, &mut rng);
        let go_on = crate::samples::go_on;
        let network = fit(&start, &examples, (0..8000).collect(), schedule, &mut rng, &go_on).unwrap();
        for x in [-1.0, 0.0, 1.0] {
            let (said, [mean, std]) = (network.forward(&[x]), truth(x));
            assert!((said[0] - mean).abs() < 0.04 && (said[1] / std - 1.0).abs() < 0.15, "{x}: {said:?}");
        }
    }
}
