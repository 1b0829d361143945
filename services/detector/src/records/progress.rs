//! How far a farm has been monitored, and with which inputs.

use std::collections::BTreeMap;

use rotorwatch_domain::{Corrections, FarmId, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{CheckpointName, Key, Reader, Table};
use serde::{Deserialize, Serialize};

use super::{legacy_state::LegacyState, timeline::Timeline};

/// Keyed by farm.
const PROGRESS: Table<Progress> = Table::new("progress");

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The rows before this time have been monitored. `None` if no row has.
    pub(crate) monitored_until: Option<Timestamp>,
    /// Where the monitored rows ended before the newest of them were withdrawn. `None` once
    /// monitoring has reached that time again, or other rows have replaced the withdrawn ones.
    pub(crate) end_before_withdrawal: Option<Timestamp>,
    /// Where the stored rows end, not counting lone rows that lie far beyond the others.
    pub(crate) rows_end: Option<Timestamp>,
    /// The time of the last lone row after `rows_end`.
    pub(crate) lone_row: Option<Timestamp>,

    /// The row segments with lower sequence numbers have been taken into account.
    pub(crate) monitored_below: u64,
    /// The changes to events up to this revision have been taken into account.
    pub(crate) event_revision: u64,
    /// The corrections that have been taken into account.
    pub(crate) corrections: Corrections,
    pub(crate) timeline: Timeline,
    /// The turbines that are skipped because they have no usable model, each with the time from
    /// which it has been skipped.
    pub(crate) skipped_since: BTreeMap<TurbineId, Timestamp>,

    /// The farm's checkpoints, oldest first.
    pub(crate) checkpoints: Vec<CheckpointName>,
    /// The time of the checkpoint that was made from a [`LegacyState`]. The earlier release judged
    /// the rows before it by other rules, so they are replayed only if an operator asks.
    pub(crate) upgraded_at: Option<Timestamp>,
    /// The rows before this time have expired, and may have been deleted.
    pub(crate) expired_before: Option<Timestamp>,
    /// The start of a change to the history that is too old to be replayed automatically.
    pub(crate) replay_needed_from: Option<Timestamp>,
}

impl Progress {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        PROGRESS.key().name(farm)
    }

    /// Reads a farm's progress. For a farm that has not been upgraded yet, derives it from the
    /// legacy state.
    pub(crate) fn read(records: &Reader, farm: &FarmId) -> Result<Self> {
        if let Some(progress) = records.get(&Self::key(farm))? {
            return Ok(progress);
        }
        let legacy_state = records.get(&LegacyState::key(farm))?;
        Ok(legacy_state
            .as_ref()
            .map(Self::from_legacy)
            .unwrap_or_default())
    }

    /// The progress that a legacy state amounts to. It lists no checkpoint.
    pub(crate) fn from_legacy(state: &LegacyState) -> Self {
        let until = state
            .monitor
            .statuses()
            .filter_map(|status| status.last_row)
            .max()
            .map(|last| last + Span::ROW);
        let skipped = state
            .skipped
            .iter()
            .filter_map(|turbine| Some((turbine.clone(), state.monitor.next_row(turbine)?)));
        Self {
            monitored_until: until,
            monitored_below: state.monitored_below,
            timeline: Timeline::from_statuses(state.monitor.statuses()),
            skipped_since: skipped.collect(),
            upgraded_at: until,
            ..Self::default()
        }
    }

    /// The time in the data at which a new model, budget, retirement or verdict takes effect. It
    /// lies after any withdrawn rows too, because the withdrawal may be undone.
    pub(crate) fn time_of_new_changes(&self) -> Option<Timestamp> {
        self.monitored_until.max(self.end_before_withdrawal)
    }

    /// Records where the monitored rows end. After a withdrawal, that can be earlier than before.
    pub(crate) fn set_monitored_until(&mut self, until: Option<Timestamp>) {
        let furthest = self.time_of_new_changes();
        self.end_before_withdrawal = if furthest > until { furthest } else { None };
        self.monitored_until = until;
    }
}
