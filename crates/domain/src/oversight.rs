//! What those who oversee a portfolio are told.

use serde::{Deserialize, Serialize};

use crate::{Coverage, FarmId, FarmStake, JobId, Timestamp, TurbineId, feed::FailingFeed};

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
        /// Something was deleted for its age.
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
    /// Only administrators are told of these.
    pub fn concerns_tokens(self) -> bool {
        matches!(
            self,
            Self::CreateToken | Self::RevokeToken | Self::ChangeServiceTokens
        )
    }
}

/// One change of the registry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AuditEntry {
    /// Counts from 1, over all farms.
    pub number: u64,
    pub at: Timestamp,
    /// The name of the caller's token, or without authentication the name that it gave.
    pub by: String,
    /// It is `*` for a deed that concerns no one farm.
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
    /// The time of the newest row that was monitored.
    pub last_row: Option<Timestamp>,
    /// Whether it has ever been sent rows that were less than three days old. Only then can it be silent or stale.
    pub live: bool,
    pub coverage: Coverage,
    /// The turbines with a component of which less than half was charted.
    pub poorly_covered: Vec<TurbineId>,
    /// Set if the history changed from then on, too long ago to be monitored by itself.
    pub replay_needed_from: Option<Timestamp>,
    /// The time of the last of the lone rows that lie far ahead of all others, if there are any.
    pub lone_row: Option<Timestamp>,
    pub stake: FarmStake,
    /// The IANA name of the farm's time zone. Empty stands for UTC.
    pub timezone: String,
}

impl FarmSummary {
    /// What the counts do not show, in sentences.
    pub fn remarks(&self) -> Vec<String> {
        let replay = self.replay_needed_from.map(|from| {
            format!(
                "Rows or events from {0} on changed too late to be monitored by themselves; `rotorwatch replay --from {0}` does it.",
                from.date()
            )
        });
        let lone_row = self.lone_row.map(|time| {
            format!(
                "A row of {} UTC lies far ahead of all others, and waits for more rows near it; if its date is wrong, `rotorwatch rows withdraw` takes it out.",
                time.minute()
            )
        });
        replay.into_iter().chain(lone_row).collect()
    }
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
    /// The names of the farm's notification channels whose last delivery failed.
    pub failing_channels: Vec<String>,
    /// The first of its feeds that have stopped reporting, are held up, or have set files or messages aside.
    pub failing_feeds: Vec<FailingFeed>,
}

impl FarmStatus {
    /// The greater, the sooner someone should look. A farm whose alarms are not known comes first. The others rank by
    /// what is at stake, and then by [`urgency`](Self::urgency).
    pub fn rank(&self) -> impl Ord + use<> {
        let stake_kwh = self
            .monitoring
            .as_ref()
            .map_or(u64::MAX, |summary| (1000.0 * summary.stake.mwh) as u64);
        (stake_kwh, self.urgency(), self.needs_attention())
    }

    /// The counts of its critical alarms, warnings, silent turbines, failed jobs, turbines with a stale model or none, and
    /// candidates.
    pub fn urgency(&self) -> [usize; 6] {
        let seen = |count: fn(&FarmSummary) -> usize| self.monitoring.as_ref().map_or(0, count);
        [
            seen(|seen| seen.critical as usize),
            seen(|seen| seen.warning as usize),
            seen(|seen| seen.silent.len()),
            self.failed_job.iter().len(),
            self.stale.len() + self.without_model.len(),
            self.candidates.len(),
        ]
    }

    /// Whether something is wrong, or is not being watched. A candidate that waits is neither.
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
    /// Empty for a detector that is alone.
    pub url: String,
    pub farms: Vec<FarmId>,
    /// Why it cannot be asked, if it cannot.
    pub error: Option<String>,
}
