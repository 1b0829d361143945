//! The default family: for each group of targets, a few networks that were each blind to a different share of
//! the training period. Together they predict; apart, they give honest residuals for every training row.

mod calibration;
mod familiar;
mod farm;
mod settings;
mod train;

use rotorwatch_domain::{
    Condition, Error, Forecast, Frame, Recipe, Result, Signal, SignalForecast, Timestamp,
};
use rotorwatch_learn::smooth::CompactNetwork;
use rotorwatch_prepare::{Features, Group, Memory, Screen, ScreenState, Screened};
use serde::{Deserialize, Serialize};

use self::{calibration::Tracker, familiar::Familiar};
use crate::{Family, Model, Weights, carry, scaler::Scaler};

pub(crate) const FAMILY: Family = Family {
    name: "default",
    check,
    train: train::train,
    load: Ensemble::load,
};

const MEMBERS: usize = 4;

fn check(recipe: &Recipe) -> Result<()> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Nothing {}
    if !recipe.inputs.is_empty() || recipe.single_target || recipe.simulations.is_some() {
        return Err(Error::invalid(
            "the default model chooses its own inputs, has all targets in one, and uses no simulations",
        ));
    }
    recipe.model.settings::<Nothing>().map(drop)
}

#[derive(Clone, Serialize, Deserialize)]
struct Ensemble {
    screen: Screen,
    familiar: Familiar,
    /// The time of the farm's last training row. Later rows keep the deviation calibrated.
    trained_through: Timestamp,
    heads: Vec<Head>,
}

/// The networks of one group.
#[derive(Clone, Serialize, Deserialize)]
struct Head {
    group: Group,
    inputs: Scaler,
    /// One for each of the networks' outputs.
    targets: Vec<Target>,
    #[serde(skip)]
    members: Vec<CompactNetwork>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Target {
    signal: Signal,
    /// Whether this turbine has the sensor. The networks come from the farm's, and have an output either way.
    present: bool,
    /// From a network's output to the user's unit.
    centre: f32,
    scale: f32,
    /// What the networks' deviation is multiplied by to fit the held-out residuals.
    calibration: f32,
}

/// What one call hands to the next.
#[derive(Default, Serialize, Deserialize)]
struct Carry {
    screen: ScreenState,
    memory: Memory,
    tracker: Tracker,
}

impl Ensemble {
    fn load(weights: &Weights) -> Result<Box<dyn Model>> {
        // A copy has none of the spare room that lists get as they are parsed.
        let mut model = weights.description::<Self>()?.clone();
        load_members(&mut model.heads, weights, 0)?;
        Ok(Box::new(model))
    }

    /// Each row's condition, now that the model has said which are beyond what it knows.
    fn conditions(&self, rows: &Screened, features: &Features) -> Vec<Condition> {
        let mut conditions = rows.conditions.clone();
        for (&row, inputs) in features
            .rows
            .iter()
            .zip(features.of(Group::Power).chunks_exact(Group::Power.width()))
        {
            if conditions[row] == Condition::Normal && !self.familiar.contains(inputs) {
                conditions[row] = Condition::Unfamiliar;
            }
        }
        conditions
    }
}

impl Head {
    /// The present targets' forecasts from the networks' outputs, which hold a row for each of `answered`.
    /// Several members' are pooled as an equal mixture.
    fn forecasts(
        &self,
        outputs: &[Vec<f32>],
        answered: &[usize],
        rows: usize,
    ) -> Vec<SignalForecast> {
        let width = self.targets.len();
        let members = outputs.len() as f32;
        let present = self
            .targets
            .iter()
            .enumerate()
            .filter(|(_, target)| target.present);
        let forecasts = present.map(|(index, target)| {
            let mut means = vec![f32::NAN; rows];
            let mut stds = vec![f32::NAN; rows];
            for (position, &row) in answered.iter().enumerate() {
                let at = position * 2 * width + index;
                let mean = outputs.iter().map(|output| output[at]).sum::<f32>() / members;
                let variance = outputs
                    .iter()
                    .map(|o| o[at + width].powi(2) + (o[at] - mean).powi(2))
                    .sum::<f32>()
                    / members;
                means[row] = target.centre + target.scale * mean;
                stds[row] = target.scale * target.calibration * variance.sqrt();
            }
            let signal = target.signal.name.clone();
            SignalForecast {
                signal,
                observed: vec![f32::NAN; rows],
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
        self.screen.inputs().cloned().collect()
    }

    fn targets(&self) -> Vec<Signal> {
        let targets = self.heads.iter().flat_map(|head| &head.targets);
        targets
            .filter(|target| target.present)
            .map(|target| target.signal.clone())
            .collect()
    }

    fn predict(&self, rows: &Frame, carry: &mut Vec<u8>) -> Result<Forecast> {
        carry::with(carry, |state| self.forecast(rows, state))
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

impl Ensemble {
    fn forecast(&self, rows: &Frame, state: &mut Carry) -> Result<Forecast> {
        let screened = self.screen.apply(rows, &mut state.screen)?;
        let features = state.memory.features(&screened);
        let mut forecast = Forecast {
            times: screened.times.clone(),
            conditions: self.conditions(&screened, &features),
            signals: Vec::new(),
            sensors: screened.sensor_traces(),
        };
        for head in &self.heads {
            let inputs = head.inputs.apply(features.of(head.group));
            let outputs: Vec<Vec<f32>> = head
                .members
                .iter()
                .map(|member| member.forward(&inputs))
                .collect();
            forecast
                .signals
                .extend(head.forecasts(&outputs, &features.rows, rows.len()));
        }
        forecast.observe(rows);
        state
            .tracker
            .recalibrate(&mut forecast, &screened, self.trained_through);
        Ok(forecast)
    }
}

fn save_members(heads: &[Head], weights: &mut Weights) {
    for (index, head) in heads.iter().enumerate() {
        for (member, network) in head.members.iter().enumerate() {
            for (layer, dense) in network.to_network().layers().iter().enumerate() {
                weights.matrices.insert(
                    format!("{index}.{member}.{layer}.weight"),
                    (&dense.weights).into(),
                );
                weights.matrices.insert(
                    format!("{index}.{member}.{layer}.bias"),
                    (&dense.bias).into(),
                );
            }
        }
    }
}

/// The networks have so many `extra` inputs after their features.
fn load_members(heads: &mut [Head], weights: &Weights, extra: usize) -> Result<()> {
    for (index, head) in heads.iter_mut().enumerate() {
        head.inputs.check(head.group.width())?;
        let load = |member| {
            load_network(
                &format!("{index}.{member}"),
                weights,
                head.group.width() + extra,
                head.targets.len(),
            )
        };
        head.members = (0..MEMBERS).map(load).collect::<Result<_>>()?;
    }
    Ok(())
}

fn load_network(
    name: &str,
    from: &Weights,
    inputs: usize,
    targets: usize,
) -> Result<CompactNetwork> {
    let matrix = |layer: usize, part: &str| from.matrices.get(&format!("{name}.{layer}.{part}"));
    let layers = (0..).map_while(|layer| matrix(layer, "weight").zip(matrix(layer, "bias")));
    CompactNetwork::from_layers(layers, inputs, targets).ok_or_else(|| {
        Error::corrupt(format!(
            "network {name} does not fit the model's description"
        ))
    })
}

#[cfg(test)]
pub(crate) mod tests;
