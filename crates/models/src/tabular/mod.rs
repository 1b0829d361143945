//! What the published families share. A recipe's inputs go through a regressor to its targets; each family says only
//! how that regressor is fitted.

mod scatter;
mod train;

use rotorwatch_domain::{Error, Forecast, Frame, Result, Signal, SignalForecast, Timestamp};
use rotorwatch_learn::{Device, Examples, Matrix, Regressor, Report, Rng, network::Network};
use rotorwatch_prepare::{InputRows, Inputs, Screen, ScreenState, Screened};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use self::scatter::Scatter;
use crate::{Family, Model, Weights, carry, scaler::Scaler};

/// What a family is pretrained on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Source {
    Farm,
    /// So many points of our own, unless the user brings theirs.
    Simulations(usize),
}

/// One fit's rows and means.
pub(crate) struct Fitting<'a> {
    pub(crate) examples: &'a Examples,
    /// What pretraining gave, if this is a turbine's fit and there was any.
    pub(crate) start: Option<&'a Network>,
    pub(crate) rng: &'a mut Rng,
    pub(crate) report: Report<'a>,
    pub(crate) device: Device,
}

impl Fitting<'_> {
    pub(crate) fn inputs(&self) -> usize {
        self.examples.inputs.columns()
    }

    pub(crate) fn targets(&self) -> usize {
        self.examples.targets.columns()
    }
}

/// A family's settings, as a recipe gives them.
pub(crate) trait Published: DeserializeOwned + Sync {
    type Fitted: Regressor;

    /// Whether each target needs a regressor of its own.
    const SINGLE_TARGET: bool = false;
    /// Whether the targets follow the inputs, as for an autoencoder.
    const SEES_TARGETS: bool = false;

    fn source(&self) -> Option<Source> {
        None
    }

    /// Called only if there is a source.
    fn pretrain(&self, _: Fitting) -> Result<Network> {
        Err(Error::internal("this family has no pretraining"))
    }

    fn fit(&self, fitting: Fitting) -> Result<Self::Fitted>;
}

impl Family {
    pub(crate) const fn published<P: Published>(name: &'static str) -> Self {
        Self {
            name,
            check: train::check::<P>,
            train: train::train::<P>,
            load: Tabular::<P::Fitted>::load,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Tabular<R> {
    layout: Layout,
    parts: Vec<Part<R>>,
}

/// From raw rows to a regressor's inputs, and from its outputs to the user's units.
#[derive(Serialize, Deserialize)]
struct Layout {
    screen: Screen,
    inputs: Inputs,
    targets: Vec<Signal>,
    sees_targets: bool,
    input_scaler: Scaler,
    /// Of the standard units.
    target_scaler: Scaler,
}

#[derive(Serialize, Deserialize)]
struct Part<R> {
    /// Positions among the layout's targets, each with its held-out scatter if the regressor gives only a mean.
    targets: Vec<(usize, Scatter)>,
    regressor: R,
}

#[derive(Default, Serialize, Deserialize)]
struct Carry {
    screen: ScreenState,
    last_normal: Option<Timestamp>,
    /// Each part's.
    memories: Vec<Vec<f32>>,
}

impl Layout {
    /// The believed values of the targets on these rows, row after row, in the standard units.
    fn observed(targets: &[Signal], screened: &Screened, rows: &[usize]) -> Vec<f32> {
        let columns: Vec<_> = targets
            .iter()
            .map(|target| screened.target(&target.name))
            .collect();
        rows.iter()
            .flat_map(|&row| columns.iter().map(move |values| values[row]))
            .collect()
    }

    /// One part's standardised inputs and targets, from all inputs and targets in their standard units.
    fn standardise(&self, inputs: &[f32], targets: &[f32], part: &[usize]) -> (Matrix, Matrix) {
        let inputs = Matrix::new(self.inputs.width(), self.input_scaler.apply(inputs));
        let targets = Matrix::new(
            self.targets.len(),
            self.target_scaler.standardise(targets).collect(),
        )
        .of_columns(part);
        if !self.sees_targets {
            return (inputs, targets);
        }
        let joined = inputs
            .each_row()
            .zip(targets.each_row())
            .flat_map(|(inputs, targets)| inputs.iter().chain(targets));
        let joined = joined
            .map(|&value| if value.is_nan() { 0.0 } else { value })
            .collect();
        (Matrix::new(inputs.columns() + part.len(), joined), targets)
    }
}

impl<R: Regressor> Tabular<R> {
    fn load(weights: &Weights) -> Result<Box<dyn Model>> {
        let model: Self = weights.whole()?;
        let Layout {
            inputs,
            targets,
            sees_targets,
            input_scaler,
            target_scaler,
            ..
        } = &model.layout;
        input_scaler.check(inputs.width())?;
        target_scaler.check(targets.len())?;
        let sound = |part: &Part<R>| {
            let seen = if *sees_targets { part.targets.len() } else { 0 };
            part.targets
                .iter()
                .all(|(target, _)| *target < targets.len())
                && part
                    .regressor
                    .fits(inputs.width() + seen, part.targets.len())
        };
        if inputs.width() == 0 || !model.parts.iter().all(sound) {
            return Err(Error::corrupt(
                "the model's weights do not fit its inputs and targets",
            ));
        }
        Ok(Box::new(model))
    }

    /// `observed` is left at what the screen believes.
    fn forecast(
        &self,
        screened: &Screened,
        read: &InputRows,
        memories: &mut Vec<Vec<f32>>,
    ) -> Forecast {
        let layout = &self.layout;
        let mut signals = Vec::new();
        let observed = Layout::observed(&layout.targets, screened, &read.rows);
        memories.resize(self.parts.len(), Vec::new());
        for (part, memory) in self.parts.iter().zip(memories) {
            let positions: Vec<usize> = part.targets.iter().map(|(target, _)| *target).collect();
            let (inputs, _) = layout.standardise(&read.values, &observed, &positions);
            let estimates = part.regressor.predict(&inputs, &read.normal, memory);
            for (column, (target, scatter)) in part.targets.iter().enumerate() {
                let signal = &layout.targets[*target];
                let centre = layout.target_scaler.centre[*target];
                let scale = layout.target_scaler.scale[*target];
                let (per_unit, offset) = signal.to_standard();
                let in_unit = |value: f32| ((f64::from(value) - offset) / per_unit) as f32;
                let mut forecast =
                    SignalForecast::missing(signal.name.clone(), screened.times.len());
                for (position, &row) in read.rows.iter().enumerate() {
                    let mean = estimates.means.row(position)[column];
                    let std = estimates
                        .stds
                        .as_ref()
                        .map_or_else(|| scatter.at(mean), |stds| stds.row(position)[column]);
                    forecast.observed[row] =
                        in_unit(observed[position * layout.targets.len() + target]);
                    forecast.mean[row] = in_unit(centre + scale * mean);
                    forecast.std[row] = scale * std / per_unit as f32;
                }
                signals.push(SignalForecast {
                    trained_std: forecast.std.clone(),
                    ..forecast
                });
            }
        }
        Forecast {
            times: screened.times.clone(),
            conditions: screened.conditions.clone(),
            signals,
            sensors: screened.sensor_traces(),
        }
    }
}

impl<R: Regressor> Model for Tabular<R> {
    fn inputs(&self) -> Vec<Signal> {
        self.layout.screen.inputs().cloned().collect()
    }

    fn targets(&self) -> Vec<Signal> {
        self.parts
            .iter()
            .flat_map(|part| &part.targets)
            .map(|(target, _)| self.layout.targets[*target].clone())
            .collect()
    }

    fn predict(&self, rows: &Frame, carry: &mut Vec<u8>) -> Result<Forecast> {
        carry::with(carry, |state: &mut Carry| {
            let screened = self.layout.screen.apply(rows, &mut state.screen)?;
            let read = self.layout.inputs.read(&screened, &mut state.last_normal);
            let mut forecast = self.forecast(&screened, &read, &mut state.memories);
            forecast.observe(rows);
            Ok(forecast)
        })
    }

    fn weights(&self) -> Result<Weights> {
        Weights::of_whole(self)
    }
}
