use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use crate::{Checksum, FarmId, JobId, Period, RowCounts, SignalName, Timestamp, TurbineId};

/// The number of a turbine's model, counting from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Version(pub u32);

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How well one signal was predicted, in its own unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accuracy {
    pub signal: SignalName,
    pub rows: u64,
    pub mae: f64,
    pub rmse: f64,
    pub r2: f64,
    /// The share of values inside the 95% interval.
    pub coverage: f64,
}

/// What a trainer says of one turbine's new model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelRecord {
    pub turbine: TurbineId,
    pub artifact: Checksum,
    pub artifact_bytes: u64,
    /// The farm's model that it was fine-tuned from.
    pub parent: Option<Checksum>,
    /// The period of the farm's training rows. Monitoring starts at its end.
    pub trained: Period,
    /// The turbine's rows in that period: the normal ones were learnt from.
    pub rows: RowCounts,
    /// Values left out of normal rows: bad readings, and a component's own before it failed.
    pub values_left_out: BTreeMap<SignalName, u64>,
    /// On training rows that were held out.
    pub accuracy: Vec<Accuracy>,
    /// The version of Rotorwatch that trained it.
    pub software: String,
}

/// A registered model. Only `live` ever changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelVersion {
    pub farm: FarmId,
    pub version: Version,
    pub live: bool,
    /// The model family.
    pub model: String,
    pub detector: String,
    /// The name of the recipe. The job has all of it.
    pub recipe: String,
    pub job: JobId,
    pub seed: u64,
    pub created_at: Timestamp,
    pub record: ModelRecord,
}
