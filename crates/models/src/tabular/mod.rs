//! What the papers' families share. A regressor maps a recipe's inputs to its targets, and each
//! family says only how that regressor is fitted.

mod scatter;
mod simulations;
mod train;
mod turbine_rows;

use rotorwatch_domain::{Error, Forecast, Frame, Result, Signal, SignalForecast, Timestamp};
use rotorwatch_learn::{Device, Examples, Matrix, Regressor, Report, Rng, network::Network};
use rotorwatch_prepare::{FilterState, FilteredRows, InputRows, Inputs, RowFilter};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use self::scatter::Scatter;
use crate::{
    Family, Model, Weights, carry,
    scaler::{Scaler, impute_mean},
};

/// The data that a family is pretrained on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PretrainingSource {
    /// The pooled rows of all the farm's turbines.
    Farm,
    /// The user's simulations if there are any, and otherwise this many rows from the built-in
    /// model.
    Simulations(usize),
}

/// Everything that a family needs to fit one regressor.
pub(crate) struct FitContext<'a> {
    pub(crate) examples: &'a Examples,
    /// The network to start from. `None` during pretraining, and if there was no pretraining.
    pub(crate) pretrained: Option<&'a Network>,
    pub(crate) rng: &'a mut Rng,
    pub(crate) report: Report<'a>,
    pub(crate) device: Device,
}

impl FitContext<'_> {
    pub(crate) fn input_count(&self) -> usize {
        self.examples.inputs.columns()
    }

    pub(crate) fn target_count(&self) -> usize {
        self.examples.targets.columns()
    }
}

/// A family that fits a [`Regressor`] to a table of inputs and targets. The implementing type holds
/// the family's settings, and is deserialised from the recipe.
pub(crate) trait TabularFamily: DeserializeOwned + Sync {
    type Fitted: Regressor;

    /// Whether each target needs a separate regressor.
    const SINGLE_TARGET: bool = false;
    /// Whether the targets are appended to the regressor's inputs, as for an autoencoder.
    const SEES_TARGETS: bool = false;

    /// The data to pretrain on, or `None` if the family has no pretraining.
    fn pretraining_source(&self) -> Option<PretrainingSource> {
        None
    }

    /// Trains the network that each turbine's fit starts from. It is called only if the family has
    /// a pretraining source.
    fn pretrain(&self, _: FitContext) -> Result<Network> {
        Err(Error::internal("this family has no pretraining"))
    }

    /// Fits one regressor for one turbine.
    fn fit(&self, context: FitContext) -> Result<Self::Fitted>;
}

impl Family {
    pub(crate) const fn tabular<F: TabularFamily>(name: &'static str) -> Self {
        Self {
            name,
            check: train::check::<F>,
            train: train::train::<F>,
            load: Tabular::<F::Fitted>::load,
        }
    }
}

/// One turbine's model, for any tabular family.
#[derive(Serialize, Deserialize)]
struct Tabular<R> {
    layout: Layout,
    parts: Vec<Part<R>>,
}

/// How raw rows become a regressor's inputs, and how its outputs return to the user's units.
#[derive(Serialize, Deserialize)]
struct Layout {
    #[serde(rename = "screen")]
    filter: RowFilter,
    inputs: Inputs,
    targets: Vec<Signal>,
    /// Whether the targets are appended to the regressor's inputs.
    sees_targets: bool,
    input_scaler: Scaler,
    /// Takes the targets in their standard units, not in the user's.
    target_scaler: Scaler,
}

/// One regressor, and the targets that it predicts.
#[derive(Serialize, Deserialize)]
struct Part<R> {
    /// For each output, its index in [`Layout::targets`] and its held-out scatter. The scatter is
    /// empty if the regressor predicts deviations.
    targets: Vec<(usize, Scatter)>,
    regressor: R,
}

impl<R> Part<R> {
    fn target_indices(&self) -> impl Iterator<Item = usize> {
        self.targets.iter().map(|(index, _)| *index)
    }
}

/// The state that one call hands to the next.
#[derive(Default, Serialize, Deserialize)]
struct Carry {
    #[serde(rename = "screen")]
    filter: FilterState,
    last_normal: Option<Timestamp>,
    /// The memory of each part's regressor.
    memories: Vec<Vec<f32>>,
}

impl Layout {
    /// The targets' filtered values on `rows`, row after row, in the standard units.
    fn observed(targets: &[Signal], filtered: &FilteredRows, rows: &[usize]) -> Vec<f32> {
        let columns: Vec<_> = targets
            .iter()
            .map(|target| filtered.target(&target.name))
            .collect();
        rows.iter()
            .flat_map(|&row| columns.iter().map(move |values| values[row]))
            .collect()
    }

    /// The standardised inputs and targets of the regressor that predicts `target_indices`.
    /// `inputs` and `targets` hold all columns, in their standard units.
    fn standardise(
        &self,
        inputs: &[f32],
        targets: &[f32],
        target_indices: &[usize],
    ) -> (Matrix, Matrix) {
        let inputs = Matrix::new(
            self.inputs.width(),
            self.input_scaler.standardise_inputs(inputs),
        );
        let targets = Matrix::new(
            self.targets.len(),
            self.target_scaler.standardise_targets(targets),
        );
        let targets = targets.select_columns(target_indices);
        if !self.sees_targets {
            return (inputs, targets);
        }

        let mut joined = Vec::with_capacity(inputs.values().len() + targets.values().len());
        for (row_inputs, row_targets) in inputs.iter_rows().zip(targets.iter_rows()) {
            joined.extend(row_inputs);
            joined.extend(row_targets.iter().copied().map(impute_mean));
        }
        (
            Matrix::new(inputs.columns() + targets.columns(), joined),
            targets,
        )
    }

    /// Whether a stored part has valid targets, and a regressor of the right size.
    fn fits<R: Regressor>(&self, part: &Part<R>) -> bool {
        let target_count = part.targets.len();
        let appended_inputs = if self.sees_targets { target_count } else { 0 };
        part.target_indices()
            .all(|index| index < self.targets.len())
            && part
                .regressor
                .fits(self.inputs.width() + appended_inputs, target_count)
    }
}

impl<R: Regressor> Tabular<R> {
    fn load(weights: &Weights) -> Result<Box<dyn Model>> {
        let model: Self = weights.to_model()?;
        let layout = &model.layout;
        layout.input_scaler.check(layout.inputs.width())?;
        layout.target_scaler.check(layout.targets.len())?;
        if layout.inputs.width() == 0 || !model.parts.iter().all(|part| layout.fits(part)) {
            return Err(Error::corrupt(
                "the model's weights do not fit its inputs and targets",
            ));
        }
        Ok(Box::new(model))
    }

    /// Predicts `input_rows`. The forecast's `observed` values are the filtered ones, not the raw
    /// ones.
    fn forecast(
        &self,
        filtered: &FilteredRows,
        input_rows: &InputRows,
        memories: &mut Vec<Vec<f32>>,
    ) -> Forecast {
        let layout = &self.layout;
        let observed = Layout::observed(&layout.targets, filtered, &input_rows.rows);
        memories.resize(self.parts.len(), Vec::new());

        let mut signals = Vec::new();
        for (part, memory) in self.parts.iter().zip(memories) {
            let target_indices: Vec<usize> = part.target_indices().collect();
            let (inputs, _) = layout.standardise(&input_rows.values, &observed, &target_indices);
            let estimates = part.regressor.predict(&inputs, &input_rows.normal, memory);

            for (column, (target, scatter)) in part.targets.iter().enumerate() {
                let signal = &layout.targets[*target];
                let centre = layout.target_scaler.centre[*target];
                let scale = layout.target_scaler.scale[*target];
                let (unit_scale, unit_offset) = signal.to_standard();
                let in_user_unit =
                    |value: f32| ((f64::from(value) - unit_offset) / unit_scale) as f32;

                let mut forecast =
                    SignalForecast::missing(signal.name.clone(), filtered.times.len());
                for (position, &row) in input_rows.rows.iter().enumerate() {
                    let mean = estimates.means.row(position)[column];
                    let std = match &estimates.stds {
                        Some(stds) => stds.row(position)[column],
                        None => scatter.at(mean),
                    };
                    forecast.observed[row] =
                        in_user_unit(observed[position * layout.targets.len() + target]);
                    forecast.mean[row] = in_user_unit(centre + scale * mean);
                    forecast.std[row] = scale * std / unit_scale as f32;
                }
                forecast.trained_std = forecast.std.clone();
                signals.push(forecast);
            }
        }

        Forecast {
            times: filtered.times.clone(),
            conditions: filtered.conditions.clone(),
            signals,
            sensors: filtered.sensor_traces(),
        }
    }
}

impl<R: Regressor> Model for Tabular<R> {
    fn inputs(&self) -> Vec<Signal> {
        self.layout.filter.inputs().cloned().collect()
    }

    fn targets(&self) -> Vec<Signal> {
        self.parts
            .iter()
            .flat_map(Part::target_indices)
            .map(|index| self.layout.targets[index].clone())
            .collect()
    }

    fn predict(&self, rows: &Frame, carry: &mut Vec<u8>) -> Result<Forecast> {
        carry::update(carry, |state: &mut Carry| {
            let filtered = self.layout.filter.apply(rows, &mut state.filter)?;
            let input_rows = self.layout.inputs.read(&filtered, &mut state.last_normal);
            let mut forecast = self.forecast(&filtered, &input_rows, &mut state.memories);
            forecast.set_observed(rows);
            Ok(forecast)
        })
    }

    fn weights(&self) -> Result<Weights> {
        Weights::from_model(self)
    }
}
