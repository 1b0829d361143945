use std::{collections::BTreeMap, ops::ControlFlow};

use rotorwatch_domain::{Error, Forecast, Frame, Progress, Result, RowCounts, Signal, SignalName, TurbineId};
use rotorwatch_prepare::FarmHistory;

use crate::{Weights, ensemble};

/// Every family, by the name that `--model` takes.
const FAMILIES: &[Family] = &[ensemble::FAMILY];

/// One turbine's trained model.
pub trait Model: Send + Sync {
    /// The signals that it reads to form its expectations.
    fn inputs(&self) -> Vec<Signal>;

    /// The signals that it predicts.
    fn targets(&self) -> Vec<Signal>;

    /// Predicts raw rows. `carry` is empty, or what the call on the preceding rows left in it; the answers are the
    /// same to the bit however the rows are split into calls.
    fn predict(&self, rows: &Frame, carry: &mut Vec<u8>) -> Result<Forecast>;

    /// All that its family needs to load it again.
    fn weights(&self) -> Result<Weights>;
}

/// Told how training goes, from any thread. Breaking stops it.
pub type Observer<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

/// A way to train and load models.
pub struct Family {
    pub name: &'static str,
    /// Trains a model for each turbine from a seed. The result does not depend on threads or timing.
    pub train: fn(&FarmHistory, u64, Observer) -> Result<Trained>,
    pub load: fn(&Weights) -> Result<Box<dyn Model>>,
}

impl Family {
    pub fn named(name: &str) -> Result<&'static Self> {
        FAMILIES.iter().find(|family| family.name == name).ok_or_else(|| {
            let known: Vec<&str> = FAMILIES.iter().map(|family| family.name).collect();
            Error::invalid(format!("unknown model {name:?}; use one of {}", known.join(", ")))
        })
    }
}

/// What a family made of a farm.
pub struct Trained {
    /// The pretrained model that the turbines' descend from.
    pub farm: Option<Weights>,
    /// In the order of the farm's history.
    pub turbines: Vec<TrainedTurbine>,
    pub notes: Vec<String>,
}

pub struct TrainedTurbine {
    pub id: TurbineId,
    pub model: Box<dyn Model>,
    /// The training rows, each predicted by a part of the model that never saw it. Values that were left out of
    /// training are missing here too.
    pub held_out: Forecast,
    pub rows: RowCounts,
    pub values_left_out: BTreeMap<SignalName, u64>,
}
