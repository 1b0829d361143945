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
    Family::published::<fiocchi::Pmlp>("pmlp"),
    Family::published::<fiocchi::Lpmlp>("lpmlp"),
    Family::published::<fiocchi::Bayesian>("bnn"),
    Family::published::<fiocchi::SparseProcess>("sparse-gp"),
    Family::published::<pandit::ExactProcess>("gp"),
    Family::published::<meyer::Tree>("tree"),
    Family::published::<meyer::RandomForest>("forest"),
    Family::published::<meyer::Nearest>("knn"),
    Family::published::<meyer::Perceptron>("mlp"),
    Family::published::<meyer::Convolutional>("cnn"),
    Family::published::<meyer::Recurrent>("lstm"),
    Family::published::<bangalore::ClosedLoop>("narx"),
    Family::published::<schroeder::Transferred>("sim-ann"),
    Family::published::<schroeder::Autoencoder>("sim-autoencoder"),
];

/// One turbine's trained model.
pub trait Model: Send + Sync {
    /// The signals that it reads to form its expectations.
    fn inputs(&self) -> Vec<Signal>;

    /// The signals that it predicts.
    fn targets(&self) -> Vec<Signal>;

    /// Predicts raw rows. `carry` is empty, or what the call on the preceding rows left in it; the answers are the
    /// same to the bit however the rows are split into calls.
    fn predict(&self, rows: &Frame, carry: &mut Vec<u8>) -> Result<Forecast>;

    /// The same for rows that none will follow, so that no carry-over need be written.
    fn predict_without_carry(&self, rows: &Frame, carry: &[u8]) -> Result<Forecast> {
        self.predict(rows, &mut carry.to_vec())
    }

    /// All that its family needs to load it again.
    fn weights(&self) -> Result<Weights>;

    /// Whether it predicts a row in some microseconds.
    fn is_quick(&self) -> bool {
        false
    }
}

/// What to train.
pub struct Task<'a> {
    pub farm: &'a FarmHistory,
    pub seed: u64,
    /// The file that the recipe names.
    pub simulations: Option<&'a [u8]>,
    /// A farm model of the same recipe, to fine-tune from instead of pretraining.
    pub parent: Option<Parent<'a>>,
    /// For the networks, other than NARX. All else trains on the CPU.
    pub device: Device,
    pub observer: Observer<'a>,
}

pub struct Parent<'a> {
    pub weights: &'a Weights,
    /// Whether it is this farm's, and so knows its turbines.
    pub own: bool,
}

impl Parent<'_> {
    pub(crate) const MISFIT: &'static str =
        "The farm model to start from does not fit these signals, so a new one is pretrained.";
}

/// A way to train and load models.
pub struct Family {
    pub name: &'static str,
    /// Refuses a recipe that it cannot follow on any farm.
    pub check: fn(&Recipe) -> Result<()>,
    /// Trains a model for each turbine. The result does not depend on threads or timing.
    pub train: fn(&Task) -> Result<Trained>,
    pub load: fn(&Weights) -> Result<Box<dyn Model>>,
}

impl Family {
    pub fn named(name: &str) -> Result<&'static Self> {
        FAMILIES
            .iter()
            .find(|family| family.name == name)
            .ok_or_else(|| {
                let known: Vec<&str> = FAMILIES.iter().map(|family| family.name).collect();
                Error::invalid(format!(
                    "unknown model {name:?}; use one of {}",
                    known.join(", ")
                ))
            })
    }
}

/// What a family made of a farm.
pub struct Trained {
    /// The pretrained model that the turbines' descend from, if it is new.
    pub farm: Option<Weights>,
    /// Those that got a model. The notes say why any other did not.
    pub turbines: Vec<TrainedTurbine>,
    pub notes: Vec<String>,
}

impl Trained {
    /// A turbine that fails gets a note, and does not fail the others.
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
    /// Of the training rows. Values that were left out of training are missing here too.
    pub forecast: Forecast,
    /// For each of those rows, whether what predicted it never learnt from it.
    pub unseen: Vec<bool>,
    pub rows: RowCounts,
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
