//! The interface of a model family, and the table of all families.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Code, Error, Forecast, Frame, Recipe, Result, RowCounts, Signal, SignalName, TurbineId,
};
use rotorwatch_learn::Device;
use rotorwatch_prepare::{FarmHistory, TrainingTurbine};

use crate::{
    Observer, Weights, ensemble,
    families::{bangalore, fiocchi, meyer, pandit, schroeder},
};

/// Every family, by the name that `--model` takes.
const FAMILIES: &[Family] = &[
    ensemble::FAMILY,
    Family::tabular::<fiocchi::Pmlp>("pmlp"),
    Family::tabular::<fiocchi::Lpmlp>("lpmlp"),
    Family::tabular::<fiocchi::Bayesian>("bnn"),
    Family::tabular::<fiocchi::SparseProcess>("sparse-gp"),
    Family::tabular::<pandit::ExactProcess>("gp"),
    Family::tabular::<meyer::Tree>("tree"),
    Family::tabular::<meyer::RandomForest>("forest"),
    Family::tabular::<meyer::Nearest>("knn"),
    Family::tabular::<meyer::Perceptron>("mlp"),
    Family::tabular::<meyer::Convolutional>("cnn"),
    Family::tabular::<meyer::Recurrent>("lstm"),
    Family::tabular::<bangalore::ClosedLoop>("narx"),
    Family::tabular::<schroeder::Transferred>("sim-ann"),
    Family::tabular::<schroeder::Autoencoder>("sim-autoencoder"),
];

/// One turbine's trained model.
pub trait Model: Send + Sync {
    /// The signals that the model predicts from.
    fn inputs(&self) -> Vec<Signal>;

    /// The signals that the model predicts.
    fn targets(&self) -> Vec<Signal>;

    /// Predicts raw rows, and updates the carry-over.
    ///
    /// `carry` is empty at first, and afterwards holds what the call on the preceding rows left in
    /// it. The results are the same to the bit however the rows are split into calls.
    fn predict(&self, rows: &Frame, carry: &mut Vec<u8>) -> Result<Forecast>;

    /// Predicts like [`Model::predict`], but writes no carry-over. Use it when no rows will follow.
    fn predict_without_carry(&self, rows: &Frame, carry: &[u8]) -> Result<Forecast> {
        self.predict(rows, &mut carry.to_vec())
    }

    /// Everything that the model's family needs to load the model again.
    fn weights(&self) -> Result<Weights>;

    /// Whether the model predicts a row within microseconds.
    fn is_quick(&self) -> bool {
        false
    }
}

/// A request to train a model for each turbine of a farm.
pub struct Task<'a> {
    pub farm: &'a FarmHistory,
    pub seed: u64,
    /// The contents of the CSV file of simulations that the recipe names, if it names one.
    pub simulations: Option<&'a [u8]>,
    /// A farm model of the same recipe, to fine-tune from instead of pretraining.
    pub parent: Option<Parent<'a>>,
    /// The device for all networks but NARX. Everything else trains on the CPU.
    pub device: Device,
    pub observer: Observer<'a>,
}

/// A pretrained farm model that training starts from.
pub struct Parent<'a> {
    pub weights: &'a Weights,
    /// Whether the model was pretrained on this same farm, and so knows its turbines.
    pub own: bool,
}

impl Parent<'_> {
    /// The note for the user when a parent cannot be used.
    pub(crate) const MISMATCH_NOTE: &'static str =
        "The farm model to start from does not fit these signals, so a new one is pretrained.";
}

/// A kind of model, with the functions that train and load it.
pub struct Family {
    pub name: &'static str,
    /// Refuses a recipe that the family could not follow on any farm.
    pub check: fn(&Recipe) -> Result<()>,
    /// Trains a model for each turbine. The result does not depend on threads or timing.
    pub train: fn(&Task) -> Result<Trained>,
    /// Builds a model from what [`Model::weights`] gave.
    pub load: fn(&Weights) -> Result<Box<dyn Model>>,
}

impl Family {
    pub fn named(name: &str) -> Result<&'static Self> {
        if let Some(family) = FAMILIES.iter().find(|family| family.name == name) {
            return Ok(family);
        }
        let names: Vec<&str> = FAMILIES.iter().map(|family| family.name).collect();
        Err(Error::invalid(format!(
            "unknown model {name:?}; use one of {}",
            names.join(", ")
        )))
    }
}

/// The result of training on a farm.
pub struct Trained {
    /// The farm model that the turbines' models were fine-tuned from, if this run pretrained one.
    pub farm: Option<Weights>,
    /// The turbines that got a model. `notes` says why any other did not.
    pub turbines: Vec<TrainedTurbine>,
    /// Sentences for the user about how training went.
    pub notes: Vec<String>,
}

impl Trained {
    /// Collects the turbines' results. A turbine that failed gets a note and does not fail the
    /// others, but a cancellation fails the whole run.
    pub(crate) fn gather(
        farm: Option<Weights>,
        results: Vec<(TurbineId, Result<TrainedTurbine>)>,
        notes: Vec<String>,
    ) -> Result<Self> {
        let mut trained = Self {
            farm,
            turbines: Vec::new(),
            notes,
        };
        for (id, result) in results {
            match result {
                Ok(turbine) => trained.turbines.push(turbine),
                Err(error) if error.code == Code::Cancelled => return Err(error),
                Err(error) => trained.notes.push(format!("{id} gets no model: {error}.")),
            }
        }
        Ok(trained)
    }
}

pub struct TrainedTurbine {
    pub id: TurbineId,
    pub model: Box<dyn Model>,
    /// The forecast of the training rows. Values that were left out of training are missing here
    /// too.
    pub forecast: Forecast,
    /// For each row of `forecast`, whether it was held out from the fit that predicted it.
    pub unseen: Vec<bool>,
    pub rows: RowCounts,
    /// For each target, the number of values that were left out of training.
    pub values_left_out: BTreeMap<SignalName, u64>,
}

impl TrainedTurbine {
    pub(crate) fn new(
        data: &TrainingTurbine,
        model: Box<dyn Model>,
        forecast: Forecast,
        unseen: Vec<bool>,
    ) -> Self {
        let values_left_out = data.values_left_out(&model.targets());
        Self {
            id: data.id.clone(),
            model,
            forecast,
            unseen,
            rows: data.row_counts(),
            values_left_out,
        }
    }
}
