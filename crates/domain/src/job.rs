use serde::{Deserialize, Serialize};

use crate::{FarmId, Period, Timestamp};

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

/// What to train.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobSpec {
    pub farm: FarmId,
    /// The model family.
    pub model: String,
    /// The rows to learn from. Events after its end are not looked at.
    pub period: Period,
    pub seed: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub stage: String,
    /// Of the whole job, from 0 to 1.
    pub fraction: f32,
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
