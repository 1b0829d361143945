//! The default family: an ensemble of networks for each group of targets.
//!
//! Each member of an ensemble holds out a different fold of the training period, as in
//! cross-validation. Together, the members predict new rows. Separately, they give a held-out
//! residual for every training row.

mod calibration;
mod farm;
mod networks;
mod settings;
mod train;
mod training_ranges;
mod turbine_rows;

use rotorwatch_domain::{
    Condition, Error, Forecast, Frame, Recipe, Result, Signal, SignalForecast, Timestamp,
};
use rotorwatch_learn::smooth::CompactNetwork;
use rotorwatch_prepare::{
    Features, FilterState, FilteredRows, MovingAverages, RowFilter, TargetGroup,
};
use serde::{Deserialize, Serialize};

use self::{calibration::Tracker, training_ranges::TrainingRanges};
use crate::{Family, Model, Weights, carry, scaler::Scaler};

pub(crate) const FAMILY: Family = Family {
    name: "default",
    check,
    train: train::train,
    load: Ensemble::load,
};

/// The number of networks in an ensemble, and so the number of folds.
const MEMBERS: usize = 4;

fn check(recipe: &Recipe) -> Result<()> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct NoSettings {}

    if !recipe.inputs.is_empty() || recipe.single_target || recipe.simulations.is_some() {
        return Err(Error::invalid(
            "the default model chooses its own inputs, has all targets in one, \
             and uses no simulations",
        ));
    }
    recipe.model.settings::<NoSettings>().map(drop)
}

/// One turbine's model: its row filter, and a [`Head`] for each group of targets.
#[derive(Clone, Serialize, Deserialize)]
struct Ensemble {
    #[serde(rename = "screen")]
    filter: RowFilter,
    #[serde(rename = "familiar")]
    training_ranges: TrainingRanges,
    /// The time of the farm's last training row. Only later rows recalibrate the predicted standard
    /// deviation.
    trained_through: Timestamp,
    heads: Vec<Head>,
}

/// The ensemble for one group of targets. Its members are whole networks, and share no layers with
/// those of another head.
#[derive(Clone, Serialize, Deserialize)]
struct Head {
    group: TargetGroup,
    #[serde(rename = "inputs")]
    input_scaler: Scaler,
    /// The targets, in the order of the networks' outputs.
    targets: Vec<Target>,
    /// The networks are stored as tensors, by [`save_members`].
    #[serde(skip)]
    members: Vec<CompactNetwork>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Target {
    signal: Signal,
    /// Whether this turbine has the sensor. The networks are fine-tuned from the farm's, so they
    /// have an output for it either way.
    present: bool,
    /// A network's output, times `scale` and plus `centre`, is in the user's unit.
    centre: f32,
    scale: f32,
    /// The factor that makes the networks' standard deviation fit the held-out residuals.
    calibration: f32,
}

/// The state that one call hands to the next.
#[derive(Default, Serialize, Deserialize)]
struct Carry {
    #[serde(rename = "screen")]
    filter: FilterState,
    #[serde(rename = "memory")]
    averages: MovingAverages,
    tracker: Tracker,
}

impl Ensemble {
    fn load(weights: &Weights) -> Result<Box<dyn Model>> {
        // The clone frees the spare capacity that vectors get while they are parsed.
        let mut model = weights.description::<Self>()?.clone();
        load_members(&mut model.heads, weights, 0)?;
        Ok(Box::new(model))
    }

    fn forecast(&self, rows: &Frame, state: &mut Carry) -> Result<Forecast> {
        let filtered = self.filter.apply(rows, &mut state.filter)?;
        let features = state.averages.features(&filtered);
        let mut forecast = Forecast {
            times: filtered.times.clone(),
            conditions: self.conditions(&filtered, &features),
            signals: Vec::new(),
            sensors: filtered.sensor_traces(),
        };

        for head in &self.heads {
            let inputs = head
                .input_scaler
                .standardise_inputs(features.of(head.group));
            let outputs: Vec<Vec<f32>> = head
                .members
                .iter()
                .map(|member| member.forward(&inputs))
                .collect();
            let signals = head.forecasts(&outputs, &features.rows, rows.len());
            forecast.signals.extend(signals);
        }

        forecast.set_observed(rows);
        state
            .tracker
            .recalibrate(&mut forecast, &filtered, self.trained_through);
        Ok(forecast)
    }

    /// Each row's condition. A normal row outside the training ranges becomes unfamiliar.
    fn conditions(&self, rows: &FilteredRows, features: &Features) -> Vec<Condition> {
        let mut conditions = rows.conditions.clone();
        let power_features = features
            .of(TargetGroup::Power)
            .chunks_exact(TargetGroup::Power.width());
        for (&row, inputs) in features.rows.iter().zip(power_features) {
            if conditions[row] == Condition::Normal && !self.training_ranges.contains(inputs) {
                conditions[row] = Condition::Unfamiliar;
            }
        }
        conditions
    }
}

impl Head {
    /// The forecast of each present target, over `row_count` rows.
    ///
    /// `outputs` holds the outputs of one or more members, with a row for each of `predicted_rows`.
    /// The members are pooled as an equally weighted mixture. All other rows are NaN.
    fn forecasts(
        &self,
        outputs: &[Vec<f32>],
        predicted_rows: &[usize],
        row_count: usize,
    ) -> Vec<SignalForecast> {
        let target_count = self.targets.len();
        let member_count = outputs.len() as f32;
        let present = self
            .targets
            .iter()
            .enumerate()
            .filter(|(_, target)| target.present);
        let forecasts = present.map(|(index, target)| {
            let mut means = vec![f32::NAN; row_count];
            let mut stds = vec![f32::NAN; row_count];
            for (position, &row) in predicted_rows.iter().enumerate() {
                // A row of outputs holds all means, and then all standard deviations.
                let mean_index = position * 2 * target_count + index;
                let std_index = mean_index + target_count;
                let mean =
                    outputs.iter().map(|member| member[mean_index]).sum::<f32>() / member_count;
                let variances = outputs
                    .iter()
                    .map(|member| member[std_index].powi(2) + (member[mean_index] - mean).powi(2));
                let variance = variances.sum::<f32>() / member_count;
                means[row] = target.centre + target.scale * mean;
                stds[row] = target.scale * target.calibration * variance.sqrt();
            }
            SignalForecast {
                signal: target.signal.name.clone(),
                observed: vec![f32::NAN; row_count],
                mean: means,
                std: stds.clone(),
                trained_std: stds,
            }
        });
        forecasts.collect()
    }
}

impl Model for Ensemble {
    fn inputs(&self) -> Vec<Signal> {
        self.filter.inputs().cloned().collect()
    }

    fn targets(&self) -> Vec<Signal> {
        let targets = self.heads.iter().flat_map(|head| &head.targets);
        targets
            .filter(|target| target.present)
            .map(|target| target.signal.clone())
            .collect()
    }

    fn predict(&self, rows: &Frame, carry: &mut Vec<u8>) -> Result<Forecast> {
        carry::update(carry, |state| self.forecast(rows, state))
    }

    fn predict_without_carry(&self, rows: &Frame, carry: &[u8]) -> Result<Forecast> {
        self.forecast(rows, &mut carry::read(carry)?)
    }

    fn weights(&self) -> Result<Weights> {
        let mut weights = Weights::new(self)?;
        save_members(&self.heads, &mut weights);
        Ok(weights)
    }

    fn is_quick(&self) -> bool {
        true
    }
}

/// Adds the networks' matrices to `weights`, named `<head>.<member>.<layer>.weight` and
/// `<head>.<member>.<layer>.bias`.
fn save_members(heads: &[Head], weights: &mut Weights) {
    let matrices = &mut weights.matrices;
    for (head_index, head) in heads.iter().enumerate() {
        for (member, network) in head.members.iter().enumerate() {
            for (layer, dense) in network.to_network().layers().iter().enumerate() {
                let name = format!("{head_index}.{member}.{layer}");
                matrices.insert(format!("{name}.weight"), (&dense.weights).into());
                matrices.insert(format!("{name}.bias"), (&dense.bias).into());
            }
        }
    }
}

/// Loads each head's networks from `weights`. After their features, the networks take
/// `turbine_inputs` one-hot inputs, which only a farm model has.
fn load_members(heads: &mut [Head], weights: &Weights, turbine_inputs: usize) -> Result<()> {
    for (head_index, head) in heads.iter_mut().enumerate() {
        head.input_scaler.check(head.group.width())?;
        let inputs = head.group.width() + turbine_inputs;
        let targets = head.targets.len();
        head.members = (0..MEMBERS)
            .map(|member| load_network(&format!("{head_index}.{member}"), weights, inputs, targets))
            .collect::<Result<_>>()?;
    }
    Ok(())
}

fn load_network(
    name: &str,
    weights: &Weights,
    inputs: usize,
    targets: usize,
) -> Result<CompactNetwork> {
    let matrix = |layer: usize, part: &str| weights.matrices.get(&format!("{name}.{layer}.{part}"));
    let layers = (0..).map_while(|layer| matrix(layer, "weight").zip(matrix(layer, "bias")));
    CompactNetwork::from_layers(layers, inputs, targets).ok_or_else(|| {
        Error::corrupt(format!(
            "network {name} does not fit the model's description"
        ))
    })
}

#[cfg(test)]
mod tests;
