//! Trains a network in epochs of shuffled batches, with early stopping.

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
    Layer, Network,
    flipout::Flipout,
    graph::{Arithmetic, LayerModule, NetworkModule, Outputs, across_steps},
};
use crate::{
    Device, Estimates, Examples, Failure, Matrix, Report, Result, Rng,
    optimiser::{Optimiser, adadelta, adam},
    regressor::report_progress,
    tensors::upload,
};

/// A network with uncertain weights is validated on this many draws of its weights.
const VALIDATION_DRAWS: usize = 4;

/// How a network is trained.
///
/// The loss is the Gaussian negative log-likelihood if the network gives deviations, and otherwise
/// half the squared error. Uncertain weights add their divergence from their prior.
#[derive(Clone, Copy)]
pub struct TrainingSettings {
    pub epochs: usize,
    /// The number of rows in a batch.
    pub batch: usize,
    pub optimiser: Optimiser,
    /// The learning rate.
    pub rate: f32,
    /// Training stops after this many epochs in a row that do not improve on the validation rows,
    /// and keeps the best epoch. With `None`, it runs all epochs and keeps the last.
    pub patience: Option<usize>,
    /// The number of leading layers that are not trained. Only layers with weights count.
    pub frozen: usize,
    /// The L2 penalty: half of this, times the sum of the dense layers' squared weights, is added
    /// to a batch's summed loss.
    pub penalty: f32,
    /// The standard deviation of the noise that is added to the inputs.
    pub noise: f32,
}

impl TrainingSettings {
    /// Training by Adam, with no frozen layers, no penalty and no noise.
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

/// The arithmetic of training: burn's, with uncertain weights drawn anew for each batch.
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

/// The regularisation terms that the layers add to the mean loss of a row.
fn penalties<B: Backend>(
    module: &NetworkModule<B>,
    settings: &TrainingSettings,
    training_rows: usize,
) -> Vec<Tensor<B, 1>> {
    let penalties = module.layers().filter_map(|layer| match layer {
        LayerModule::Uncertain(layer) => Some(layer.divergence() / training_rows as f32),
        LayerModule::Dense(layer) if settings.penalty > 0.0 => {
            Some(half_square(layer.weight.val()).sum() * (settings.penalty / settings.batch as f32))
        }
        _ => None,
    });
    penalties.collect()
}

fn half_square<B: Backend, const D: usize>(values: Tensor<B, D>) -> Tensor<B, D> {
    values.clone() * values * 0.5
}

impl Network {
    /// Returns a copy of the network that has been trained on the CPU.
    pub fn fit(
        &self,
        examples: &Examples,
        settings: TrainingSettings,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        self.fit_on(Device::Cpu, examples, settings, rng, report)
    }

    /// Returns a copy of the network that has been trained on `device`.
    pub fn fit_on(
        &self,
        device: Device,
        examples: &Examples,
        settings: TrainingSettings,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        match device {
            Device::Cpu => {
                self.train::<Autodiff<Flex>>(&Default::default(), examples, settings, rng, report)
            }
            #[cfg(feature = "cuda")]
            Device::Cuda(number) => {
                let device = burn::backend::cuda::CudaDevice::new(number);
                self.train::<Autodiff<burn::backend::Cuda>>(
                    &device, examples, settings, rng, report,
                )
            }
            #[cfg(feature = "wgpu")]
            Device::Wgpu => self.train::<Autodiff<burn::backend::Wgpu>>(
                &Default::default(),
                examples,
                settings,
                rng,
                report,
            ),
        }
    }

    fn train<B: AutodiffBackend>(
        &self,
        device: &B::Device,
        examples: &Examples,
        settings: TrainingSettings,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let mut rows = examples.training_rows();
        if rows.is_empty() || settings.frozen >= self.clone().layers_with_weights() {
            return Ok(self.clone());
        }
        let validation_rows = examples.validation_rows();
        let validation_windows = self.windows(&examples.inputs, &validation_rows);
        let validation_targets = examples.targets.select_rows(&validation_rows);

        let mut module = self.to_module::<B>(examples.inputs.columns(), device);
        module.freeze(settings.frozen);
        let mut descend = match settings.optimiser {
            Optimiser::Adam => descent::<B>(adam(), settings.rate),
            Optimiser::Adadelta => descent::<B>(adadelta(), settings.rate),
        };

        let mut best = self.clone();
        let mut best_loss = self.loss(&validation_windows, &validation_targets);
        let mut stale_epochs = 0;
        for epoch in 0..settings.epochs {
            rows.shuffle(rng);
            for batch in rows.chunks_exact(settings.batch.min(rows.len())) {
                let mut loss =
                    self.batch_loss(&module, examples, batch, settings.noise, rng, device);
                for penalty in penalties(&module, &settings, rows.len()) {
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
            report_progress(report, (epoch + 1) as f32 / settings.epochs as f32, loss)?;

            stale_epochs += 1;
            if loss < best_loss || settings.patience.is_none() {
                best = network;
                best_loss = loss;
                stale_epochs = 0;
            } else if settings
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

    /// For each of `rows`, the window of inputs that ends there. Row 0 is repeated where a window
    /// starts before it.
    fn windows(&self, inputs: &Matrix, rows: &[usize]) -> Matrix {
        let mut values = Vec::with_capacity(rows.len() * self.window * inputs.columns());
        for row in rows {
            for steps_back in (0..self.window).rev() {
                values.extend_from_slice(inputs.row(row.saturating_sub(steps_back)));
            }
        }
        Matrix::new(self.window * inputs.columns(), values)
    }

    /// The mean loss of a row, with the arithmetic of serving.
    fn loss(&self, windows: &Matrix, targets: &Matrix) -> f32 {
        let is_uncertain = |layer: &Layer| matches!(layer, Layer::Uncertain { .. });
        let draw_count = if self.trunk.iter().any(is_uncertain) {
            VALIDATION_DRAWS
        } else {
            1
        };
        let mixture = self.draws(draw_count, &mut Rng::seed_from_u64(0));
        let Estimates { means, stds } = mixture.forward(windows);

        let pairs = means.values().iter().zip(targets.values());
        let losses = pairs.enumerate().map(|(index, (mean, target))| {
            let std = stds.as_ref().map_or(1.0, |stds| stds.values()[index]);
            f64::from(0.5 * ((mean - target) / std).powi(2) + std.ln())
        });
        (losses.sum::<f64>() / targets.rows() as f64) as f32
    }

    /// The mean loss of a row of the batch, with the arithmetic of training.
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
        let shape = [batch.len(), self.window, examples.inputs.columns()];
        let windows = upload(windows.values(), shape, device);
        let Outputs { means, stds } = module.forward(windows, &mut Sampling(rng));

        let targets = examples.targets.select_rows(batch);
        let targets = upload(targets.values(), means.dims(), device);
        let errors = means - targets;
        let losses = match stds {
            Some(stds) => half_square(errors / stds.clone()) + stds.log(),
            None => half_square(errors),
        };
        losses.sum() / batch.len() as f32
    }
}
