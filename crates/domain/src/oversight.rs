//! Views of a whole portfolio: the audit log, each farm's status, and the detector shards.

use serde::{Deserialize, Serialize};

use crate::{Coverage, FarmId, FarmStake, JobId, Timestamp, TurbineId, feed::FailingFeed};

vocabulary! {
    /// The kind of change that an audit entry records.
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
        MoveFarm = "move_farm",
        WithdrawRows = "withdraw_rows",
        RenameSignal = "rename_signal",
        RenameTurbine = "rename_turbine",
        UndoCorrection = "undo_correction",
        RetireTurbine = "retire_turbine",
        RestoreTurbine = "restore_turbine",
        EditEvent = "edit_event",
        DeleteEvent = "delete_event",
        Replay = "replay",
        DeleteFarm = "delete_farm",
        DeleteArtifacts = "delete_artifacts",
        /// Something was deleted because of its age.
        Expire = "expire",
        CreateToken = "create_token",
        RevokeToken = "revoke_token",
        ChangeServiceTokens = "change_service_tokens",
        /// A notification channel was added or changed.
        PutChannel = "put_channel",
        DeleteChannel = "delete_channel",
    }
}

impl Deed {
    /// Whether the change is about tokens. Only administrators see such entries.
    pub fn concerns_tokens(self) -> bool {
        matches!(
            self,
            Self::CreateToken | Self::RevokeToken | Self::ChangeServiceTokens
        )
    }
}

/// An entry of the audit log: one change in the registry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AuditEntry {
    /// The entry's number, counting from 1 across all farms.
    pub number: u64,
    pub at: Timestamp,
    /// The name of the caller's token. If authentication is off, the name that the caller gave.
    pub by: String,
    /// The farm concerned, or `*` if the change is not about a single farm.
    pub farm: FarmId,
    pub turbine: Option<TurbineId>,
    pub deed: Deed,
    /// What changed, and why, in words.
    pub detail: String,
}

/// The detector's summary of a farm.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FarmSummary {
    /// The number of open critical alarms. `warning` and `info` count the other severities.
    pub critical: u32,
    pub warning: u32,
    pub info: u32,
    pub silent: Vec<TurbineId>,
    /// The time of the newest row that was monitored.
    pub last_row: Option<Timestamp>,
    /// Whether the farm has ever been sent rows that were less than three days old. Only a live
    /// farm can be silent or stale.
    pub live: bool,
    pub coverage: Coverage,
    /// The turbines with a component that was charted for less than half of its producing time.
    pub poorly_covered: Vec<TurbineId>,
    /// Set if the history has changed from this time on, which is too long ago for an automatic
    /// replay.
    pub replay_needed_from: Option<Timestamp>,
    /// The time of the last of the lone rows that lie far ahead of all others, if there are any.
    pub lone_row: Option<Timestamp>,
    pub stake: FarmStake,
    /// The IANA name of the farm's time zone. Empty means UTC.
    pub timezone: String,
}

impl FarmSummary {
    /// Sentences about what the counts do not show: a replay that is needed, and lone rows.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        if let Some(from) = self.replay_needed_from {
            let date = from.format_date();
            remarks.push(format!(
                "Rows or events from {date} on changed too late to be monitored by themselves; \
                 `rotorwatch replay --from {date}` does it."
            ));
        }
        if let Some(time) = self.lone_row {
            remarks.push(format!(
                "A row of {} UTC lies far ahead of all others, and waits for more rows near it; \
                 if its date is wrong, `rotorwatch rows withdraw` takes it out.",
                time.format_minute()
            ));
        }
        remarks
    }
}

/// A farm at a glance.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FarmStatus {
    pub farm: FarmId,
    pub turbines: u32,
    /// `None` if the detector could not be reached.
    pub monitoring: Option<FarmSummary>,
    pub without_model: Vec<TurbineId>,
    /// The turbines whose live model's training rows ended more than the policy's `stale_days` ago.
    pub stale: Vec<TurbineId>,
    /// The turbines with a candidate that is waiting for rows or for approval.
    pub candidates: Vec<TurbineId>,
    /// The id and the error of the farm's last training job, if it failed.
    pub failed_job: Option<(JobId, String)>,
    pub next_training: Option<Timestamp>,
    /// The names of the farm's notification channels whose last delivery failed.
    pub failing_channels: Vec<String>,
    /// The first few feeds that have stopped reporting, are held up, or have set files or messages
    /// aside.
    pub failing_feeds: Vec<FailingFeed>,
}

impl FarmStatus {
    /// A sort key: the greater it is, the sooner someone should look. A farm whose alarms are not
    /// known ranks highest. The others rank by their stake, and then by [`urgency`](Self::urgency).
    pub fn rank(&self) -> impl Ord + use<> {
        let stake_kwh = self
            .monitoring
            .as_ref()
            .map_or(u64::MAX, |summary| (1000.0 * summary.stake.mwh) as u64);
        (stake_kwh, self.urgency(), self.needs_attention())
    }

    /// Counts, most serious first: critical alarms, warnings, silent turbines, failed jobs,
    /// turbines with a stale model or none, and candidates.
    pub fn urgency(&self) -> [usize; 6] {
        let summary = self.monitoring.as_ref();
        [
            summary.map_or(0, |summary| summary.critical as usize),
            summary.map_or(0, |summary| summary.warning as usize),
            summary.map_or(0, |summary| summary.silent.len()),
            usize::from(self.failed_job.is_some()),
            self.stale.len() + self.without_model.len(),
            self.candidates.len(),
        ]
    }

    /// Whether something is wrong or is not being monitored. A waiting candidate does not count.
    pub fn needs_attention(&self) -> bool {
        let Some(summary) = &self.monitoring else {
            return true;
        };
        let [faults @ .., _candidates] = self.urgency();
        faults.iter().any(|&count| count > 0)
            || !summary.poorly_covered.is_empty()
            || summary.replay_needed_from.is_some()
            || !self.failing_channels.is_empty()
            || !self.failing_feeds.is_empty()
    }
}

/// One of the detectors that share a portfolio's farms.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Shard {
    pub number: u32,
    /// Empty if there is only one detector.
    pub url: String,
    pub farms: Vec<FarmId>,
    /// Why the shard cannot be reached, if it cannot.
    pub error: Option<String>,
}
