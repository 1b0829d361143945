//! How far a farm has been monitored, with which inputs, and the marks that ask it to go back.

use std::collections::BTreeMap;

use rotorwatch_domain::{Corrections, FarmId, Result, Timestamp, TurbineId};
use rotorwatch_store::{CheckpointName, Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{EarlierState, timeline::Timeline};

/// By farm.
const PROGRESS: Table<Progress> = Table::new("progress");
const MARKS: Table<Mark> = Table::new("mark");

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The rows before this time have been monitored. Absent if none has.
    pub(crate) monitored_until: Option<Timestamp>,
    /// Where the monitored rows ended before the newest of them were withdrawn. Absent once monitoring has come as far
    /// again, or other rows have taken their place.
    pub(super) end_before_withdrawal: Option<Timestamp>,
    /// Where the stored rows end, without lone ones.
    pub(crate) rows_end: Option<Timestamp>,
    /// The time of the last lone row after that.
    pub(crate) lone_row: Option<Timestamp>,

    /// The segments of rows with lower numbers have been taken into account.
    pub(crate) monitored_below: u64,
    /// So have the changes to events up to this revision, and these corrections.
    pub(super) event_revision: u64,
    pub(crate) corrections: Corrections,
    pub(super) timeline: Timeline,
    /// The turbines that have been passed over since a time, for want of a usable model.
    pub(super) skipped_since: BTreeMap<TurbineId, Timestamp>,

    /// Oldest first.
    pub(crate) checkpoints: Vec<CheckpointName>,
    /// The time of the checkpoint that was made of an earlier format's state. That release judged the rows before it by
    /// other rules, so only an operator can have them monitored again.
    pub(super) upgraded_at: Option<Timestamp>,
    /// The rows before this time have been deleted for their age.
    pub(crate) expired_before: Option<Timestamp>,
    /// Set if the history changed from then on, too long ago to be monitored by itself.
    pub(super) replay_needed_from: Option<Timestamp>,
}

impl Progress {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        PROGRESS.key().name(farm)
    }

    /// The time in the data at which a new model, budget, retirement or verdict takes effect. It comes after the
    /// withdrawn rows too, as they may be brought back.
    pub(super) fn time_of_new_changes(&self) -> Option<Timestamp> {
        self.monitored_until.max(self.end_before_withdrawal)
    }

    /// Records where the monitored rows end now, which may be earlier than before.
    pub(super) fn set_monitored_until(&mut self, until: Option<Timestamp>) {
        let furthest = self.time_of_new_changes();
        self.end_before_withdrawal = if furthest > until { furthest } else { None };
        self.monitored_until = until;
    }

    pub(crate) fn read(records: &Reader, farm: &FarmId) -> Result<Self> {
        match records.get(&Self::key(farm))? {
            Some(progress) => Ok(progress),
            None => Ok(records
                .get(&EarlierState::key(farm))?
                .map(|state| state.progress())
                .unwrap_or_default()),
        }
    }
}

/// Asks the next pass to start no later than a time. All marks that are set between two passes become one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Mark {
    pub(super) from: Timestamp,
    /// Counts the marks that were merged, so that a pass can tell whether one came while it ran.
    count: u64,
}

pub(super) fn mark_key(farm: &FarmId) -> Key<Mark> {
    MARKS.key().name(farm)
}

pub(crate) fn mark(records: &mut Writer, farm: &FarmId, from: Timestamp) -> Result<()> {
    let merged = match records.get(&mark_key(farm))? {
        Some(earlier) => Mark {
            from: earlier.from.min(from),
            count: earlier.count + 1,
        },
        None => Mark { from, count: 1 },
    };
    records.put(mark_key(farm), &merged)
}

/// Removes the mark that a pass has acted on, unless another has been merged into it since.
pub(super) fn unmark(records: &mut Writer, farm: &FarmId, acted_on: Mark) -> Result<()> {
    if records.get(&mark_key(farm))? == Some(acted_on) {
        records.delete(mark_key(farm));
    }
    Ok(())
}
