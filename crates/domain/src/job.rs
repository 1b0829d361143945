//! Jobs: the training, judging and evaluation work that the registry hands to trainers.

use serde::{Deserialize, Serialize};

use crate::{
    Checksum, Condition, Error, EvaluationSpec, FarmId, Period, Recipe, Result, Timestamp,
    TurbineId, first_few,
};

/// A job's id. Ids sort by the time of submission.
pub type JobId = uuid::Uuid;

vocabulary! {
    JobState, "job state" {
        Queued = "queued",
        Running = "running",
        Succeeded = "succeeded",
        Failed = "failed",
        Cancelled = "cancelled",
    }
}

impl JobState {
    pub fn is_finished(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed | Self::Cancelled)
    }
}

vocabulary! {
    /// The optional row filters that a recipe can choose. Rows that are missing, impossible,
    /// frozen, stopped or covered by the status log are always left out.
    Filter, "filter" {
        /// The week before each forced outage.
        Outage = "outage",
        /// Curtailment and derating, from a set-point or inferred.
        Curtailment = "curtailment",
        /// Rows that follow less than an hour of production.
        Continuity = "continuity",
        /// Rows far from their Ward cluster of operating points.
        Cluster = "cluster",
    }
}

impl Filter {
    /// The condition that this filter gives to the rows it leaves out.
    pub fn condition(self) -> Condition {
        match self {
            Self::Outage => Condition::BeforeOutage,
            Self::Curtailment => Condition::Curtailed,
            Self::Continuity => Condition::Settling,
            Self::Cluster => Condition::Outlier,
        }
    }
}

vocabulary! {
    JobKind, "job kind" {
        /// Trains, and judges the new versions against the live ones.
        Train = "train",
        /// Judges the candidates that are waiting.
        Judge = "judge",
        /// Trains again from a ledger, to show that the result is the same.
        Reproduce = "reproduce",
        /// Trains on the earlier rows, and monitors the rest with and without injected faults. It
        /// registers nothing.
        Evaluate = "evaluate",
    }
}

/// What a job is asked to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobSpec {
    pub farm: FarmId,
    pub kind: JobKind,
    pub recipe: Recipe,
    pub seed: u64,
    /// The rows to train on. Events after the period's end are ignored.
    pub period: Period,
    /// If set, only this many days before the last row are read, and the period's end is taken as
    /// the present.
    pub window_days: Option<u32>,
    /// The turbines that get a new version. Empty means all.
    pub turbines: Vec<TurbineId>,
    /// Whether to start from the live farm model, if there is one of this recipe.
    pub fine_tune: bool,
    /// Whether to train a turbine whose data and recipe have not changed.
    pub force: bool,
    /// Whether the new versions stay candidates until someone promotes them.
    pub hold: bool,
    /// For a reproduction, the ledger to train from.
    pub ledger: Option<Checksum>,
    /// Why the job was submitted, for the audit log.
    pub reason: String,
    /// The evaluation's settings. Set if and only if `kind` is [`JobKind::Evaluate`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evaluation: Option<EvaluationSpec>,
}

impl JobSpec {
    /// A full training of every turbine, on all of the farm's rows.
    pub fn new(farm: FarmId, recipe: Recipe) -> Self {
        Self {
            farm,
            kind: JobKind::Train,
            recipe,
            seed: 0,
            period: Period::ALWAYS,
            window_days: None,
            turbines: Vec::new(),
            fine_tune: false,
            force: false,
            hold: false,
            ledger: None,
            reason: String::new(),
            evaluation: None,
        }
    }

    /// An evaluation with the default split. `recipe` is evaluated unless `evaluation` lists
    /// set-ups.
    pub fn evaluating(farm: FarmId, recipe: Recipe, evaluation: EvaluationSpec) -> Self {
        Self {
            kind: JobKind::Evaluate,
            evaluation: Some(evaluation),
            ..Self::new(farm, recipe)
        }
    }

    /// The name of the job's recipe, or the names of an evaluation's first few set-ups.
    pub fn recipe_names(&self) -> String {
        let setups = self
            .evaluation
            .iter()
            .flat_map(|evaluation| &evaluation.setups);
        let names: Vec<&String> = setups.map(|setup| &setup.name).collect();
        if names.is_empty() {
            self.recipe.name.clone()
        } else {
            first_few(&names)
        }
    }

    /// Rejects an evaluation that is out of bounds, and fields that do not fit the job's kind.
    pub fn check(&self) -> Result<()> {
        match (self.kind, &self.evaluation) {
            (JobKind::Evaluate, Some(evaluation)) => self.check_evaluation(evaluation),
            (JobKind::Evaluate, None) => Err(Error::invalid("the field `evaluation` is not set")),
            (_, Some(_)) => Err(Error::invalid(
                "the field `evaluation` needs the kind JOB_KIND_EVALUATE",
            )),
            (_, None) => Ok(()),
        }
    }

    fn check_evaluation(&self, evaluation: &EvaluationSpec) -> Result<()> {
        let training_fields = [
            ("window_days", self.window_days.is_some()),
            ("turbines", !self.turbines.is_empty()),
            ("fine_tune", self.fine_tune),
            ("force", self.force),
            ("hold", self.hold),
            ("ledger", self.ledger.is_some()),
        ];
        if let Some((field, _)) = training_fields.into_iter().find(|(_, is_set)| *is_set) {
            return Err(Error::invalid(format!(
                "the field `{field}` does not apply to an evaluation"
            )));
        }

        if self.period.from >= self.period.until {
            return Err(Error::invalid(
                "the training period must start before it ends",
            ));
        }

        // If the training period has no end, the split is chosen later, after the period's start.
        let earliest_split = if self.period.until == Timestamp::MAX {
            self.period.from
        } else {
            self.period.until
        };
        if evaluation
            .monitor_until
            .is_some_and(|end| end <= earliest_split)
        {
            return Err(Error::invalid(
                "`monitor_until` must come after the training period",
            ));
        }
        evaluation.check()
    }
}

/// How far a running job has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub stage: String,
    /// The share of the whole job that is done, from 0 to 1.
    pub fraction: f32,
    /// The loss of the fit that reported last, by that fit's loss function.
    pub loss: Option<f32>,
}

/// A point of a loss curve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub stage: String,
    /// How far each of the stage's fits had come, from 0 to 1.
    pub fraction: f32,
    /// The mean loss of those fits, each by its loss function.
    pub mean: f32,
}

/// A piece of work on one farm's models.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub id: JobId,
    pub spec: JobSpec,
    pub state: JobState,
    /// How many times a trainer has claimed the job. Only the latest claimant may report on it.
    pub attempt: u32,
    pub progress: Progress,
    /// Why the job failed, or why its last attempt did.
    pub error: Option<String>,
    /// Remarks for the user about a job that succeeded.
    pub notes: Vec<String>,
    pub submitted_by: String,
    pub created_at: Timestamp,
    pub finished_at: Option<Timestamp>,
}
