//! Model versions: their lineage, their stages, and the gate that a candidate must pass to go live.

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

/// How well one signal was predicted. Errors are in the signal's unit.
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

/// A period that is left out of training and judging, because of an alarm or a replacement.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LeftOut {
    /// `None` if the whole turbine is left out.
    pub component: Option<Component>,
    pub period: Period,
    pub reason: String,
}

/// The trainer's record of one turbine's new model: its lineage and its accuracy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelRecord {
    pub turbine: TurbineId,
    pub artifact: Checksum,
    pub artifact_bytes: u64,
    /// The farm's model that this one was fine-tuned from.
    pub parent: Option<Checksum>,
    /// The stored list of everything that the job learnt from, which is enough to train it again.
    pub ledger: Checksum,
    /// The checksum of the turbine's rows, events and alarms.
    pub data_checksum: Checksum,
    /// The checksum of the recipe's text.
    pub recipe_checksum: Checksum,
    /// The period of the training rows. A turbine's monitoring starts where this period ends for
    /// its first model.
    pub trained: Period,
    /// The turbine's rows in that period, counted by condition. The normal ones were trained on.
    pub rows: RowCounts,
    pub left_out: Vec<LeftOut>,
    /// The number of values left out of normal rows: bad readings, and a component's values while
    /// it was under an alarm or before it failed.
    pub values_left_out: BTreeMap<SignalName, u64>,
    /// The accuracy on the training rows that were held out.
    pub accuracy: Vec<Accuracy>,
    /// The version of Rotorwatch that trained the model.
    pub software: String,
}

vocabulary! {
    /// Where a version is in its life cycle.
    Stage, "stage" {
        /// The version is waiting for rows to be judged on, or for someone to promote it.
        Candidate = "candidate",
        Live = "live",
        /// The version was live, and a later one took over.
        Retired = "retired",
        /// The version failed the gate.
        Refused = "refused",
        RolledBack = "rolled_back",
        /// A newer candidate arrived before this version went live.
        Superseded = "superseded",
    }
}

vocabulary! {
    GateOutcome, "gate outcome" {
        Passed = "passed",
        Failed = "failed",
        /// There are too few rows that neither model was trained on, or the shadow trial is not
        /// over. The candidate is judged again later.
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

/// The result of comparing a candidate with the live model, on rows that neither was trained on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gate {
    pub outcome: GateOutcome,
    /// A sentence for the user that explains the outcome. "It" in that sentence is the candidate.
    pub reason: String,
    /// The live version that the candidate was compared with.
    pub against: Version,
    /// The period whose rows the models were compared on.
    pub period: Period,
    /// The number of rows compared, for the signal that had the most.
    pub rows: u64,
    /// The share of the values inside the candidate's 95% band, over all compared signals.
    pub coverage: Option<f64>,
    /// The candidate's error divided by the live model's, as a geometric mean over the signals.
    pub error_ratio: Option<f64>,
    /// The errors on each signal that both models predict and that had enough rows to compare.
    pub signals: Vec<Contest>,
    /// The numbers of warnings that the candidate and the live model would have raised, in that
    /// order, without those that a logged fault or an alarm explains. `None` unless the policy asks
    /// for a shadow trial.
    pub warnings: Option<(u32, u32)>,
}

/// The gate's result for one turbine's candidate, as the trainer reports it.
#[derive(Clone, Debug, PartialEq)]
pub struct Judgement {
    pub turbine: TurbineId,
    /// The candidate's version. `None` for the model that the same job registers.
    pub version: Option<Version>,
    pub gate: Gate,
}

/// A registered model. Only its stage, its pin and its gate ever change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelVersion {
    pub farm: FarmId,
    pub version: Version,
    pub stage: Stage,
    /// Whether the version is live and stays live, whatever is trained later.
    pub pinned: bool,
    /// The model family.
    pub model: String,
    pub detector: String,
    /// The name of the recipe. The job holds the full recipe.
    pub recipe: String,
    pub job: JobId,
    pub seed: u64,
    pub created_at: Timestamp,
    pub record: ModelRecord,
    /// `None` if there was no live model to compare with.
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

/// The turbine and version that a [`Move`] applies to.
#[derive(Clone, Debug, PartialEq)]
pub struct MoveTarget {
    pub turbine: TurbineId,
    /// `None` picks the default: the candidate to promote, the previously live version to roll back
    /// to, or the live version to pin.
    pub version: Option<Version>,
    /// If set, nothing changes unless this is the live version. Version 0 means that none is live.
    pub if_live: Option<Version>,
}

/// What pruning old versions and artifacts removes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct PruneCounts {
    pub versions: u64,
    pub artifacts: u64,
    pub bytes: u64,
}
