use serde::{Deserialize, Serialize};

use crate::{Condition, FarmId, Period, Recipe, Timestamp};

/// Ordered by the time of submission.
pub type JobId = uuid::Uuid;

vocabulary! {
    JobState, "job state" {
        Queued = "queued",
        Running = "running",
        Succeeded = "succeeded",
        Failed = "failed",
    }
}

impl JobState {
    pub fn is_finished(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed)
    }
}

vocabulary! {
    /// The filters that a recipe chooses among. Missing, impossible, frozen, stopped and logged rows always go.
    Filter, "filter" {
        /// The week before each forced outage.
        Outage = "outage",
        /// Curtailment and derating, from a set-point or inferred.
        Curtailment = "curtailment",
        /// Rows with less than an hour of production behind them.
        Continuity = "continuity",
        /// Rows far from their Ward cluster of operating points.
        Cluster = "cluster",
    }
}

impl Filter {
    /// What it makes of the rows that it leaves out.
    pub fn condition(self) -> Condition {
        match self {
            Self::Outage => Condition::BeforeOutage,
            Self::Curtailment => Condition::Curtailed,
            Self::Continuity => Condition::Settling,
            Self::Cluster => Condition::Outlier,
        }
    }
}

/// What to train.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobSpec {
    pub farm: FarmId,
    pub recipe: Recipe,
    /// The rows to learn from. Events after its end are not looked at.
    pub period: Period,
    pub seed: u64,
    /// Whether its versions stay candidates until someone promotes them.
    pub hold: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub stage: String,
    /// Of the whole job, from 0 to 1.
    pub fraction: f32,
    /// Of the fit that reported last, by its own measure.
    pub loss: Option<f32>,
}

/// The training of one farm's models.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub id: JobId,
    pub spec: JobSpec,
    pub state: JobState,
    /// How many times a worker has taken it. Only the latest taker may report on it.
    pub attempt: u32,
    pub progress: Progress,
    /// Why it failed.
    pub error: Option<String>,
    /// What the user should know of a job that succeeded.
    pub notes: Vec<String>,
    pub created_at: Timestamp,
    pub finished_at: Option<Timestamp>,
}
