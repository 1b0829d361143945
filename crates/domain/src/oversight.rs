//! What those who oversee a portfolio are told.

use serde::{Deserialize, Serialize};

use crate::{FarmId, JobId, Timestamp, TurbineId};

vocabulary! {
    /// What was done.
    Deed, "deed" {
        CreateFarm = "create_farm",
        ChangeFarm = "change_farm",
        ChangeTurbine = "change_turbine",
        LogEvent = "log_event",
        SubmitJob = "submit_job",
        CancelJob = "cancel_job",
        Register = "register",
        Refuse = "refuse",
        Promote = "promote",
        RollBack = "roll_back",
        Pin = "pin",
        Unpin = "unpin",
        Prune = "prune",
    }
}

/// One change of the registry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AuditEntry {
    /// Counts from 1, over all farms.
    pub number: u64,
    pub at: Timestamp,
    /// As the caller named itself.
    pub by: String,
    pub farm: FarmId,
    pub turbine: Option<TurbineId>,
    pub deed: Deed,
    /// What changed, and why, in words.
    pub detail: String,
}

/// What the detector says of a farm.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FarmSummary {
    /// The open alarms of each severity.
    pub critical: u32,
    pub warning: u32,
    pub info: u32,
    pub silent: Vec<TurbineId>,
}

/// A farm at a glance.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FarmStatus {
    pub farm: FarmId,
    pub turbines: u32,
    /// Absent if the detector could not be reached.
    pub monitoring: Option<FarmSummary>,
    pub without_model: Vec<TurbineId>,
    /// Whose live model's training rows ended long ago.
    pub stale: Vec<TurbineId>,
    /// Who have a candidate that waits for rows or for approval.
    pub candidates: Vec<TurbineId>,
    /// The farm's last training, if it failed, and why.
    pub failed_job: Option<(JobId, String)>,
    pub next_training: Option<Timestamp>,
}
