//! Tracks which slots wait to be sent, which have been sent, and which take no more samples.

use std::{collections::BTreeSet, time::Duration};

use rotorwatch_domain::{Result, SignalName, Span, Timestamp};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use crate::{
    samples::{self, Slot, SlotId},
    time::{number_in_day, span},
};

/// The slots with samples that the server's row lacks, by turbine and time.
const UNSENT: Table<Unsent> = Table::new("slot_unsent");
/// What was last sent of each slot whose samples are kept, by turbine and time.
const SENT: Table<SentSummary> = Table::new("slot_sent");
/// The slots whose samples have expired, by turbine and day.
const CLOSED: Table<ClosedDay> = Table::new("slots_closed");
/// A slot that has been unsent for this many rows' time is due even if it has not settled, since
/// the sender's clock may be ahead or stuck.
const LONGEST_WAIT_ROWS: i64 = 2;

#[derive(Serialize, Deserialize)]
struct Unsent {
    id: SlotId,
    /// Since when the slot has had unsent samples, by the wall clock.
    since: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SentSummary {
    /// The digest of the averages that were sent.
    pub(super) digest: u64,
    /// The signals that had an average.
    pub(super) signals: Vec<SignalName>,
}

/// The slots of one day whose samples were deleted, and the signals that any of them had. A late
/// sample for such a slot and signal is refused, since it alone would replace a whole average.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct ClosedDay {
    /// The slots' indices within the day.
    slots: BTreeSet<u8>,
    signals: BTreeSet<SignalName>,
}

fn day_key(id: &SlotId) -> Key<ClosedDay> {
    CLOSED
        .key()
        .name(&id.turbine)
        .time(id.start.floor(Span::DAY))
}

/// The signals for which a slot takes no more samples.
pub(super) fn closed_signals(records: &Reader, id: &SlotId) -> Result<BTreeSet<SignalName>> {
    match records.get(&day_key(id))? {
        Some(day) if day.slots.contains(&number_in_day(id.start)) => Ok(day.signals),
        _ => Ok(BTreeSet::new()),
    }
}

/// Marks a slot as having unsent samples. If it is marked already, the earlier time stays.
pub(super) fn mark_unsent(records: &mut Writer, id: &SlotId) -> Result<()> {
    if records.get(&id.key(&UNSENT))?.is_some() {
        return Ok(());
    }
    let unsent = Unsent {
        id: id.clone(),
        since: Timestamp::now(),
    };
    records.put(id.key(&UNSENT), &unsent)
}

/// Up to `limit` slots whose averages should be sent now.
///
/// A slot is due once `settle` has passed since both its end and its last sample, or once it has
/// waited for [`LONGEST_WAIT_ROWS`]. If `settle` is `None`, every slot with unsent samples is due.
pub(super) fn due(records: &Reader, settle: Option<Duration>, limit: usize) -> Result<Vec<Slot>> {
    let now = Timestamp::now();
    let mut due = Vec::new();
    for unsent in records.scan(&UNSENT.key()) {
        let Unsent { id, since } = unsent?;
        let Some(slot) = samples::slot(records, &id)? else {
            continue;
        };
        let is_due = settle.is_none_or(|settle| {
            let settled_at = slot.touched_at.max(id.start + Span::ROW) + span(settle);
            now >= settled_at || now - since >= Span::ROW * LONGEST_WAIT_ROWS
        });
        if is_due {
            due.push(slot);
        }
        if due.len() == limit {
            break;
        }
    }
    Ok(due)
}

pub(super) fn last_sent(records: &Reader, id: &SlotId) -> Result<Option<SentSummary>> {
    records.get(&id.key(&SENT))
}

/// Records what was sent of a slot. `slot` is its state from before its samples were read. If more
/// samples have come since, it stays unsent.
pub(super) fn mark_sent(records: &mut Writer, slot: &Slot, sent: &SentSummary) -> Result<()> {
    let id = &slot.id;
    records.delete(id.key(&UNSENT));
    if samples::slot(records, id)?.is_some_and(|current| current.samples != slot.samples) {
        mark_unsent(records, id)?;
    }
    records.put(id.key(&SENT), sent)
}

/// Closes some of the slots that have been sent and then kept for `keep`, and deletes their
/// samples. Returns whether there were any.
pub(super) fn close_expired(records: &mut Writer, keep: Duration) -> Result<bool> {
    let is_sent = |id: &SlotId| Ok(records.get(&id.key(&UNSENT))?.is_none());
    let expired = samples::expired(records, keep, is_sent)?;
    for id in &expired {
        let mut day = records.get(&day_key(id))?.unwrap_or_default();
        day.slots.insert(number_in_day(id.start));
        if let Some(sent) = last_sent(records, id)? {
            day.signals.extend(sent.signals);
        }
        records.put(day_key(id), &day)?;
        records.delete(id.key(&SENT));
        samples::delete(records, id)?;
    }
    Ok(!expired.is_empty())
}
