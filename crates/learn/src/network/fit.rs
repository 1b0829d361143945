//! Epochs of shuffled batches, with early stopping.

use burn::{
    backend::{Autodiff, Flex},
    tensor::Tensor,
};
use rand::{RngExt, SeedableRng, seq::SliceRandom};

use super::{Layer, Mixture, Network, Optimiser, graph::Pass, optimiser::Moments};
use crate::{Estimates, Examples, Failure, Matrix, Report, Result, Rng, regressor::tell, tensors};

type Tracked = Autodiff<Flex>;

/// The rows that normalisations take their moments from.
const MOMENT_ROWS: usize = 2000;
/// The draws that a network with uncertain weights is validated by.
const VALIDATION_DRAWS: usize = 4;

/// How a network is trained. Its loss is the Gaussian negative log-likelihood if it gives deviations, and else half
/// the squared error. Uncertain weights add their divergence from their prior.
#[derive(Clone, Copy)]
pub struct Course {
    pub epochs: usize,
    pub batch: usize,
    pub optimiser: Optimiser,
    pub rate: f32,
    /// It stops after this many epochs that do not improve on the validation rows, and keeps the best.
    pub patience: Option<usize>,
    /// So many of the first layers that have weights are left as they are.
    pub frozen: usize,
    /// Half this times the squared weights is added to a batch's summed loss.
    pub penalty: f32,
    /// The deviation of the noise that is added to the inputs.
    pub noise: f32,
}

impl Course {
    pub fn adam(epochs: usize, batch: usize, rate: f32, patience: Option<usize>) -> Self {
        Self {
            epochs,
            batch,
            optimiser: Optimiser::Adam,
            rate,
            patience,
            frozen: 0,
            penalty: 0.0,
            noise: 0.0,
        }
    }
}

/// A parameter that is being learnt, and the normal prior that pulls on it.
struct Learning {
    layer: usize,
    index: usize,
    moments: Moments<Flex>,
    pull: Pull,
}

enum Pull {
    None,
    /// To zero, this strongly.
    Weight(f32),
    /// To these means, with these precisions for each row.
    Mean(Tensor<Flex, 2>, Tensor<Flex, 2>),
    /// Of a deviation's logarithm: the same precisions, and the share of one row.
    LogStd(Tensor<Flex, 2>, f32),
}

impl Pull {
    fn new(layer: &Layer, index: usize, course: &Course, rows: usize) -> Self {
        let (device, share) = (Default::default(), 1.0 / rows as f32);
        let precisions = |stds: &Matrix| tensors::upload(stds, &device).square().recip() * share;
        match (layer, index) {
            (Layer::Uncertain { prior_means, prior_stds, .. }, 0) => {
                Self::Mean(tensors::upload(prior_means, &device), precisions(prior_stds))
            }
            (Layer::Uncertain { prior_stds, .. }, 2) => Self::LogStd(precisions(prior_stds), share),
            (Layer::Dense(_), 0) if course.penalty > 0.0 => {
                Self::Weight(course.penalty / course.batch as f32)
            }
            _ => Self::None,
        }
    }

    fn add(&self, gradient: Tensor<Flex, 2>, value: Tensor<Flex, 2>) -> Tensor<Flex, 2> {
        match self {
            Self::None => gradient,
            Self::Weight(strength) => gradient + value * *strength,
            Self::Mean(means, precisions) => gradient + (value - means.clone()) * precisions.clone(),
            Self::LogStd(precisions, share) => gradient + (value * 2.0).exp() * precisions.clone() - *share,
        }
    }
}

impl Network {
    /// The window's row at `step` for the example at `row`.
    fn window_row<'a>(&self, inputs: &'a Matrix, row: usize, step: usize) -> &'a [f32] {
        inputs.row((row + step + 1).saturating_sub(self.window))
    }

    fn windows(&self, inputs: &Matrix, rows: &[usize]) -> Matrix {
        let values = rows
            .iter()
            .flat_map(|&row| (0..self.window).flat_map(move |step| self.window_row(inputs, row, step)));
        Matrix::new(self.window * inputs.columns(), values.copied().collect())
    }

    /// The mean loss of a row.
    fn loss(&self, windows: &Matrix, targets: &Matrix) -> f32 {
        let count = if self.trunk.iter().any(|layer| matches!(layer, Layer::Uncertain { .. })) {
            VALIDATION_DRAWS
        } else {
            1
        };
        let draws = self.draws(count, &mut Rng::seed_from_u64(0)).0;
        let Estimates { means, stds } =
            Mixture::pool(&draws.iter().map(|draw| draw.forward(windows)).collect::<Vec<_>>());
        let losses = means.values().iter().zip(targets.values()).enumerate().map(|(at, (mean, target))| {
            let std = stds.as_ref().map_or(1.0, |stds| stds.values()[at]);
            f64::from(0.5 * ((mean - target) / std).powi(2) + std.ln())
        });
        (losses.sum::<f64>() / targets.rows() as f64) as f32
    }

    pub fn fit(&self, examples: &Examples, course: Course, rng: &mut Rng, report: Report) -> Result<Self> {
        let (mut rows, validation, mut network) = (examples.training(), examples.validation(), self.clone());
        let (windows, targets) =
            (self.windows(&examples.inputs, &validation), examples.targets.of_rows(&validation));
        let (device, mut parameters, mut learning) = (Default::default(), Vec::new(), Vec::new());
        let mut frozen = course.frozen;
        for (at, layer) in network.layers_mut().enumerate() {
            let mut own: Vec<Tensor<Tracked, 2>> =
                layer.parameters().iter().map(|matrix| tensors::upload(matrix, &device)).collect();
            if frozen > 0 {
                frozen -= usize::from(!own.is_empty());
            } else {
                for (index, tensor) in own.iter_mut().enumerate() {
                    let moments = Moments::new(&tensor.clone().inner());
                    learning.push(Learning {
                        layer: at,
                        index,
                        moments,
                        pull: Pull::new(layer, index, &course, rows.len()),
                    });
                    tensor.inplace(Tensor::require_grad);
                }
            }
            parameters.push(own);
        }
        if rows.is_empty() || learning.is_empty() {
            return Ok(network);
        }
        let (mut best, mut stale, mut step) = ((self.loss(&windows, &targets), self.clone()), 0, 0);
        for epoch in 0..course.epochs {
            rows.shuffle(rng);
            for batch in rows.chunks_exact(course.batch.min(rows.len())) {
                let mut gradients =
                    self.batch_loss(&parameters, examples, batch, course.noise, rng).backward();
                step += 1;
                for Learning { layer, index, moments, pull } in &mut learning {
                    let tensor = &mut parameters[*layer][*index];
                    let Some(gradient) = tensor.grad_remove(&mut gradients) else { continue };
                    let value = tensor.clone().inner();
                    let change = moments.change(
                        course.optimiser,
                        pull.add(gradient, value.clone()),
                        course.rate,
                        step,
                    );
                    *tensor = Tensor::from_inner(value - change).require_grad();
                }
            }
            for (matrix, tensor) in
                network.layers_mut().flat_map(Layer::parameters).zip(parameters.iter().flatten())
            {
                *matrix = tensors::download(tensor)?;
            }
            if network.trunk.iter().any(|layer| matches!(layer, Layer::Norm { .. })) {
                network
                    .measure_moments(&self.windows(&examples.inputs, &rows[..rows.len().min(MOMENT_ROWS)]));
            }
            let loss = network.loss(&windows, &targets);
            tell(report, (epoch + 1) as f32 / course.epochs as f32, loss)?;
            stale += 1;
            if loss < best.0 || course.patience.is_none() {
                (best, stale) = ((loss, network.clone()), 0);
            } else if course.patience.is_some_and(|patience| stale >= patience) {
                break;
            }
        }
        if best.0.is_finite() { Ok(best.1) } else { Err(Failure::Diverged) }
    }

    fn batch_loss(
        &self,
        parameters: &[Vec<Tensor<Tracked, 2>>],
        examples: &Examples,
        batch: &[usize],
        noise: f32,
        rng: &mut Rng,
    ) -> Tensor<Tracked, 1> {
        let steps = (0..self.window)
            .flat_map(|step| batch.iter().flat_map(move |&row| self.window_row(&examples.inputs, row, step)));
        let (device, mut inputs) =
            (Default::default(), Matrix::new(examples.inputs.columns(), steps.copied().collect()));
        if noise > 0.0 {
            inputs
                .values_mut()
                .iter_mut()
                .for_each(|value| *value += noise * rng.sample::<f32, _>(rand_distr::StandardNormal));
        }
        let pass = Pass { parameters: parameters.iter(), batch: batch.len(), rng };
        let (means, stds) = pass.outputs(self, tensors::upload(&inputs, &device));
        let errors = means - tensors::upload(&examples.targets.of_rows(batch), &device);
        let half_square = |scores: Tensor<Tracked, 2>| scores.clone() * scores * 0.5;
        let losses = match stds {
            Some(stds) => half_square(errors / stds.clone()) + stds.log(),
            None => half_square(errors),
        };
        losses.sum() / batch.len() as f32
    }
}
