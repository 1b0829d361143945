//! Which ten minutes of messages wait to be sent, which have been, and which take no more samples.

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
const SENT: Table<Sent> = Table::new("slot_sent");
/// By turbine and day.
const CLOSED: Table<ClosedDay> = Table::new("slots_closed");

#[derive(Serialize, Deserialize)]
struct Unsent {
    id: SlotId,
    /// By the wall clock.
    since: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Sent {
    /// Of the averages.
    pub(super) digest: u64,
    pub(super) signals: Vec<SignalName>,
}

/// The slots of a day whose samples are gone, and the signals that any of them had. A late sample of such a slot and signal
/// would replace a whole average.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct ClosedDay {
    /// By their number within the day.
    slots: BTreeSet<u8>,
    signals: BTreeSet<SignalName>,
}

fn day_key(id: &SlotId) -> Key<ClosedDay> {
    CLOSED
        .key()
        .name(&id.turbine)
        .time(id.start.floor(Span::DAY))
}

/// The signals of which a slot takes no more samples.
pub(super) fn closed_signals(records: &Reader, id: &SlotId) -> Result<BTreeSet<SignalName>> {
    let day = records
        .get(&day_key(id))?
        .filter(|day| day.slots.contains(&number_in_day(id.start)));
    Ok(day.map(|day| day.signals).unwrap_or_default())
}

pub(super) fn mark_unsent(records: &mut Writer, id: &SlotId) -> Result<()> {
    if records.get(&id.key(&UNSENT))?.is_some() {
        return Ok(());
    }
    records.put(
        id.key(&UNSENT),
        &Unsent {
            id: id.clone(),
            since: Timestamp::now(),
        },
    )
}

/// Up to `most` slots whose averages should be sent now. With no `settle`, that is all that have unsent samples.
///
/// A slot is due once its ten minutes are over and no sample has come for `settle`. One that has waited for twice ten minutes
/// is due anyway, since the sender's clock may be ahead or stuck.
pub(super) fn due(records: &Reader, settle: Option<Duration>, most: usize) -> Result<Vec<Slot>> {
    let now = Timestamp::now();
    let mut due = Vec::new();
    for unsent in records.scan(&UNSENT.key()) {
        let Unsent { id, since } = unsent?;
        let Some(slot) = samples::slot(records, &id)? else {
            continue;
        };
        let is_due = settle.is_none_or(|settle| {
            let settled_at = slot.touched_at.max(id.start + Span::ROW) + span(settle);
            now >= settled_at || now - since >= Span::ROW * 2
        });
        if is_due {
            due.push(slot);
        }
        if due.len() == most {
            break;
        }
    }
    Ok(due)
}

pub(super) fn sent(records: &Reader, id: &SlotId) -> Result<Option<Sent>> {
    records.get(&id.key(&SENT))
}

/// `slot` is as it was before its samples were read. If more have come since, it stays unsent.
pub(super) fn mark_sent(records: &mut Writer, slot: &Slot, sent: &Sent) -> Result<()> {
    let id = &slot.id;
    records.delete(id.key(&UNSENT));
    if samples::slot(records, id)?.is_some_and(|present| present.samples != slot.samples) {
        mark_unsent(records, id)?;
    }
    records.put(id.key(&SENT), sent)
}

/// Deletes some of the samples that have been sent and kept for `keep`. Gives whether there were any.
pub(super) fn close_expired(records: &mut Writer, keep: Duration) -> Result<bool> {
    let is_sent = |id: &SlotId| Ok(records.get(&id.key(&UNSENT))?.is_none());
    let expired = samples::expired(records, keep, is_sent)?;
    for id in &expired {
        let mut day = records.get(&day_key(id))?.unwrap_or_default();
        day.slots.insert(number_in_day(id.start));
        day.signals
            .extend(sent(records, id)?.into_iter().flat_map(|sent| sent.signals));
        records.put(day_key(id), &day)?;
        records.delete(id.key(&SENT));
        samples::delete(records, id)?;
    }
    Ok(!expired.is_empty())
}
