//! Epochs of shuffled batches, with early stopping.

use burn::{
    backend::{Autodiff, Flex},
    optim::{GradientsParams, Optimizer, SimpleOptimizer, adaptor::OptimizerAdaptor},
    tensor::{
        Tensor,
        backend::{AutodiffBackend, Backend},
    },
};
use rand::{RngExt, SeedableRng, seq::SliceRandom};

use super::{
    Layer, Mixture, Network,
    flipout::Flipout,
    graph::{Arithmetic, LayerModule, NetworkModule, Outputs, across_steps},
};
use crate::{
    Device, Estimates, Examples, Failure, Matrix, Report, Result, Rng,
    optimiser::{Optimiser, adadelta, adam},
    regressor::tell,
    tensors::upload,
};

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
    /// So many of the first layers that have weights keep those weights.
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

/// burn's arithmetic, with uncertain weights drawn anew for each batch.
struct Sampling<'a>(&'a mut Rng);

impl<B: Backend> Arithmetic<B> for Sampling<'_> {
    fn flipout(&mut self, layer: &Flipout<B>, inputs: Tensor<B, 3>) -> Tensor<B, 3> {
        across_steps(inputs, |inputs| layer.sample(inputs, self.0))
    }
}

/// Takes one step of an optimiser along the gradients.
type Descent<B> = Box<dyn FnMut(NetworkModule<B>, GradientsParams) -> NetworkModule<B>>;

fn descent<B: AutodiffBackend>(
    optimiser: impl SimpleOptimizer<B::InnerBackend> + 'static,
    rate: f32,
) -> Descent<B> {
    let mut optimiser = OptimizerAdaptor::from(optimiser);
    Box::new(move |module, gradients| optimiser.step(rate.into(), module, gradients))
}

/// What the layers' priors add to a row's loss.
fn penalties<B: Backend>(
    module: &NetworkModule<B>,
    course: &Course,
    training_rows: usize,
) -> Vec<Tensor<B, 1>> {
    let penalties = module.layers().filter_map(|layer| match layer {
        LayerModule::Uncertain(layer) => Some(layer.divergence() / training_rows as f32),
        LayerModule::Dense(layer) if course.penalty > 0.0 => {
            Some(half_square(layer.weight.val()).sum() * (course.penalty / course.batch as f32))
        }
        _ => None,
    });
    penalties.collect()
}

fn half_square<B: Backend, const D: usize>(values: Tensor<B, D>) -> Tensor<B, D> {
    values.clone() * values * 0.5
}

impl Network {
    /// Trains on the CPU.
    pub fn fit(
        &self,
        examples: &Examples,
        course: Course,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        self.fit_on(Device::Cpu, examples, course, rng, report)
    }

    pub fn fit_on(
        &self,
        device: Device,
        examples: &Examples,
        course: Course,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        match device {
            Device::Cpu => {
                self.train::<Autodiff<Flex>>(&Default::default(), examples, course, rng, report)
            }
            #[cfg(feature = "cuda")]
            Device::Cuda(number) => {
                let device = burn::backend::cuda::CudaDevice::new(number);
                self.train::<Autodiff<burn::backend::Cuda>>(&device, examples, course, rng, report)
            }
            #[cfg(feature = "wgpu")]
            Device::Wgpu => self.train::<Autodiff<burn::backend::Wgpu>>(
                &Default::default(),
                examples,
                course,
                rng,
                report,
            ),
        }
    }

    fn train<B: AutodiffBackend>(
        &self,
        device: &B::Device,
        examples: &Examples,
        course: Course,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let mut rows = examples.training();
        if rows.is_empty() || course.frozen >= self.clone().layers_with_weights() {
            return Ok(self.clone());
        }
        let validation_rows = examples.validation();
        let validation_windows = self.windows(&examples.inputs, &validation_rows);
        let validation_targets = examples.targets.of_rows(&validation_rows);

        let mut module = self.to_module::<B>(examples.inputs.columns(), device);
        module.freeze(course.frozen);
        let mut descend = match course.optimiser {
            Optimiser::Adam => descent::<B>(adam(), course.rate),
            Optimiser::Adadelta => descent::<B>(adadelta(), course.rate),
        };
        let mut best = self.clone();
        let mut best_loss = self.loss(&validation_windows, &validation_targets);
        let mut stale_epochs = 0;
        for epoch in 0..course.epochs {
            rows.shuffle(rng);
            for batch in rows.chunks_exact(course.batch.min(rows.len())) {
                let mut loss = self.batch_loss(&module, examples, batch, course.noise, rng, device);
                for penalty in penalties(&module, &course, rows.len()) {
                    loss = loss + penalty;
                }
                let gradients = GradientsParams::from_grads(loss.backward(), &module);
                module = descend(module, gradients);
            }
            let mut network = Self::from_module(&module, self.window);
            if !network.is_finite() {
                return Err(Failure::Diverged);
            }
            let loss = network.loss(&validation_windows, &validation_targets);
            tell(report, (epoch + 1) as f32 / course.epochs as f32, loss)?;
            stale_epochs += 1;
            if loss < best_loss || course.patience.is_none() {
                best = network;
                best_loss = loss;
                stale_epochs = 0;
            } else if course
                .patience
                .is_some_and(|patience| stale_epochs >= patience)
            {
                break;
            }
        }
        if best_loss.is_finite() {
            Ok(best)
        } else {
            Err(Failure::Diverged)
        }
    }

    /// For each of `rows`, the window that ends there. The first row stands in for those before it.
    fn windows(&self, inputs: &Matrix, rows: &[usize]) -> Matrix {
        let mut values = Vec::with_capacity(rows.len() * self.window * inputs.columns());
        for row in rows {
            for steps_back in (0..self.window).rev() {
                values.extend_from_slice(inputs.row(row.saturating_sub(steps_back)));
            }
        }
        Matrix::new(self.window * inputs.columns(), values)
    }

    /// The mean loss of a row, as the network would be served.
    fn loss(&self, windows: &Matrix, targets: &Matrix) -> f32 {
        let count = if self
            .trunk
            .iter()
            .any(|layer| matches!(layer, Layer::Uncertain { .. }))
        {
            VALIDATION_DRAWS
        } else {
            1
        };
        let draws = self.draws(count, &mut Rng::seed_from_u64(0)).0;
        let Estimates { means, stds } = Mixture::pool(
            &draws
                .iter()
                .map(|draw| draw.forward(windows))
                .collect::<Vec<_>>(),
        );
        let losses =
            means
                .values()
                .iter()
                .zip(targets.values())
                .enumerate()
                .map(|(at, (mean, target))| {
                    let std = stds.as_ref().map_or(1.0, |stds| stds.values()[at]);
                    f64::from(0.5 * ((mean - target) / std).powi(2) + std.ln())
                });
        (losses.sum::<f64>() / targets.rows() as f64) as f32
    }

    /// The mean loss of a row of the batch, as the network trains.
    fn batch_loss<B: Backend>(
        &self,
        module: &NetworkModule<B>,
        examples: &Examples,
        batch: &[usize],
        noise: f32,
        rng: &mut Rng,
        device: &B::Device,
    ) -> Tensor<B, 1> {
        let mut windows = self.windows(&examples.inputs, batch);
        if noise > 0.0 {
            for value in windows.values_mut() {
                *value += noise * rng.sample::<f32, _>(rand_distr::StandardNormal);
            }
        }
        let windows = upload(
            windows.values(),
            [batch.len(), self.window, examples.inputs.columns()],
            device,
        );
        let Outputs { means, stds } = module.forward(windows, &mut Sampling(rng));
        let targets = upload(
            examples.targets.of_rows(batch).values(),
            means.dims(),
            device,
        );
        let errors = means - targets;
        let losses = match stds {
            Some(stds) => half_square(errors / stds.clone()) + stds.log(),
            None => half_square(errors),
        };
        losses.sum() / batch.len() as f32
    }
}
