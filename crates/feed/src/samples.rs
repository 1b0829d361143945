//! Samples that are kept on disk after they are averaged, so that the average can be made again when more come.
//!
//! A slot is one turbine's ten minutes. A sample is known by its signal and time, so one that comes twice counts once.

use std::{collections::BTreeMap, time::Duration};

use rotorwatch_domain::{Result, SignalName, Span, Timestamp, TurbineId};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

/// By turbine and time.
const SLOTS: Table<Slot> = Table::new("slot");
/// By turbine, time and number.
const CHUNKS: Table<Chunk> = Table::new("samples");
/// This keeps the values small, as sled needs them to be.
const SAMPLES_PER_CHUNK: usize = 128;
/// So many slots' samples are deleted in one write.
const MOST_EXPIRED_AT_ONCE: usize = 500;

pub(crate) const MICROSECONDS: i64 = 1_000_000;

/// Each signal's values, by their time in microseconds since 1970.
pub(crate) type Samples = BTreeMap<SignalName, BTreeMap<i64, f32>>;
/// The same as it is stored. Times count from the slot's start.
type Chunk = Vec<(SignalName, Vec<(i64, f32)>)>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct SlotId {
    pub(crate) turbine: TurbineId,
    pub(crate) start: Timestamp,
}

impl SlotId {
    pub(crate) fn key<T>(&self, table: &Table<T>) -> Key<T> {
        table.key().name(&self.turbine).time(self.start)
    }

    /// The slot that lies so many after it.
    pub(crate) fn moved(&self, slots: i64) -> Self {
        Self { turbine: self.turbine.clone(), start: self.start + Span::ROW * slots }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub(crate) id: SlotId,
    /// It rises whenever samples are added.
    pub(crate) chunks: u64,
    /// With those that came twice.
    pub(crate) samples: u64,
    /// When samples were last added, by the wall clock.
    pub(crate) touched_at: Timestamp,
}

pub(crate) fn slot(records: &Reader, id: &SlotId) -> Result<Option<Slot>> {
    records.get(&id.key(&SLOTS))
}

pub(crate) fn add(records: &mut Writer, id: &SlotId, samples: &Samples) -> Result<()> {
    let touched_at = Timestamp::now();
    let known = slot(records, id)?;
    let mut slot = known.unwrap_or_else(|| Slot { id: id.clone(), chunks: 0, samples: 0, touched_at });
    slot.touched_at = touched_at;
    let start = id.start.unix() * MICROSECONDS;
    let mut flat = Vec::new();
    for (signal, values) in samples {
        flat.extend(values.iter().map(|(time, value)| (signal, (time - start, *value))));
    }
    for piece in flat.chunks(SAMPLES_PER_CHUNK) {
        let by_signal = piece.chunk_by(|a, b| a.0 == b.0);
        let chunk: Chunk =
            by_signal.map(|run| (run[0].0.clone(), run.iter().map(|(_, sample)| *sample).collect())).collect();
        records.put(id.key(&CHUNKS).number(slot.chunks), &chunk)?;
        slot.chunks += 1;
        slot.samples += piece.len() as u64;
    }
    records.put(id.key(&SLOTS), &slot)
}

/// Of two samples with one signal and time, the later to come stands.
pub(crate) fn load(records: &Reader, id: &SlotId) -> Result<Samples> {
    let start = id.start.unix() * MICROSECONDS;
    let mut samples = Samples::new();
    for number in 0..slot(records, id)?.map_or(0, |slot| slot.chunks) {
        for (signal, values) in records.get(&id.key(&CHUNKS).number(number))?.unwrap_or_default() {
            let timed = values.into_iter().map(|(offset, value)| (start + offset, value));
            samples.entry(signal).or_default().extend(timed);
        }
    }
    Ok(samples)
}

/// The first of the slots that have had no sample for `keep`, and that `may_go`.
///
/// The turbine's next slot must have been quiet for as long. So the slot in which an outage began is still there when the
/// rest of its samples come, however long the outage lasts.
pub(crate) fn expired(
    records: &Reader,
    keep: Duration,
    may_go: impl Fn(&SlotId) -> Result<bool>,
) -> Result<Vec<SlotId>> {
    let quiet_since = Timestamp::now() - Span::seconds(keep.as_secs() as i64);
    let mut expired = Vec::new();
    let mut quiet_predecessor: Option<SlotId> = None;
    for slot in records.scan(&SLOTS.key()) {
        let slot = slot?;
        let is_quiet = slot.touched_at <= quiet_since;
        if let Some(predecessor) = quiet_predecessor.take()
            && is_quiet
            && predecessor.turbine == slot.id.turbine
            && may_go(&predecessor)?
        {
            expired.push(predecessor);
        }
        if expired.len() == MOST_EXPIRED_AT_ONCE {
            break;
        }
        quiet_predecessor = is_quiet.then_some(slot.id);
    }
    Ok(expired)
}

pub(crate) fn delete(records: &mut Writer, id: &SlotId) -> Result<()> {
    records.delete(id.key(&SLOTS));
    records.delete_all(&id.key(&CHUNKS)).map(drop)
}
