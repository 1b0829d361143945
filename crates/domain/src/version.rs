use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use crate::{
    Checksum, Component, FarmId, JobId, Period, RowCounts, SignalName, Timestamp, TurbineId,
};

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

/// A period that is not learnt from or judged on, because of an alarm or a replacement.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LeftOut {
    /// Absent for the whole turbine.
    pub component: Option<Component>,
    pub period: Period,
    pub reason: String,
}

/// What a trainer says of one turbine's new model: its lineage and its figures.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelRecord {
    pub turbine: TurbineId,
    pub artifact: Checksum,
    pub artifact_bytes: u64,
    /// The farm's model that it was fine-tuned from.
    pub parent: Option<Checksum>,
    /// The stored list of all that its job learnt from, which is enough to train it again.
    pub ledger: Checksum,
    /// Of the turbine's rows, events and alarms, and of the recipe's text.
    pub data_checksum: Checksum,
    pub recipe_checksum: Checksum,
    /// The period of its training rows. A turbine's monitoring starts at the end of its first model's.
    pub trained: Period,
    /// The turbine's rows in that period: the normal ones were learnt from.
    pub rows: RowCounts,
    pub left_out: Vec<LeftOut>,
    /// Values left out of normal rows: bad readings, and a component's own under an alarm or before it failed.
    pub values_left_out: BTreeMap<SignalName, u64>,
    /// On training rows that were held out.
    pub accuracy: Vec<Accuracy>,
    /// The version of Rotorwatch that trained it.
    pub software: String,
}

vocabulary! {
    /// Where a version stands.
    Stage, "stage" {
        /// It waits for rows to be judged on, or for someone to promote it.
        Candidate = "candidate",
        Live = "live",
        /// It was live, and a later one took over.
        Retired = "retired",
        /// It failed the gate.
        Refused = "refused",
        RolledBack = "rolled_back",
        /// A newer candidate came before it went live.
        Superseded = "superseded",
    }
}

vocabulary! {
    GateOutcome, "gate outcome" {
        Passed = "passed",
        Failed = "failed",
        /// There are too few rows that neither model was trained on.
        Waiting = "waiting",
    }
}

/// One signal's mean absolute error under a candidate and under the live model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Contest {
    pub signal: SignalName,
    pub candidate: f64,
    pub live: f64,
}

/// A candidate against the live model, on rows that neither was trained on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gate {
    pub outcome: GateOutcome,
    pub reason: String,
    pub against: Version,
    pub period: Period,
    pub rows: u64,
    /// The share of the values inside the candidate's 95% band.
    pub coverage: Option<f64>,
    /// The geometric mean over the signals of the candidate's error over the live model's.
    pub error_ratio: Option<f64>,
    pub signals: Vec<Contest>,
    /// After running in the shadow: the warnings that the candidate and the live model would each have raised.
    pub warnings: Option<(u32, u32)>,
}

/// A trainer's verdict on one turbine's candidate.
#[derive(Clone, Debug, PartialEq)]
pub struct Judgement {
    pub turbine: TurbineId,
    /// Absent for the model that the same job registers.
    pub version: Option<Version>,
    pub gate: Gate,
}

/// A registered model. Only its stage, its pin and its gate ever change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelVersion {
    pub farm: FarmId,
    pub version: Version,
    pub stage: Stage,
    /// Whether it is live and stays so, whatever is trained.
    pub pinned: bool,
    /// The model family.
    pub model: String,
    pub detector: String,
    /// The name of the recipe. The job has all of it.
    pub recipe: String,
    pub job: JobId,
    pub seed: u64,
    pub created_at: Timestamp,
    pub record: ModelRecord,
    /// Absent if there was no live model to judge it against.
    pub gate: Option<Gate>,
}

vocabulary! {
    /// What an operator does to turbines' live models.
    Move, "move" {
        Promote = "promote",
        RollBack = "roll_back",
        Pin = "pin",
        Unpin = "unpin",
    }
}

/// One turbine's part in a [`Move`].
#[derive(Clone, Debug, PartialEq)]
pub struct MoveTarget {
    pub turbine: TurbineId,
    /// Absent for the usual one: the candidate, the one that was live before, or the live one.
    pub version: Option<Version>,
    /// Nothing changes unless this is the live version. Zero stands for none.
    pub if_live: Option<Version>,
}

/// What retention takes away.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Pruned {
    pub versions: u64,
    pub artifacts: u64,
    pub bytes: u64,
}
