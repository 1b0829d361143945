//! Samples that are kept on disk after they are averaged, so that the average can be made again
//! when more come.
//!
//! A slot is one turbine's ten minutes. A sample is identified by its signal and time, so a
//! duplicate counts once.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use rotorwatch_domain::{Result, SignalName, Span, Timestamp, TurbineId};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use crate::time::{microseconds, span};

/// Each slot's bookkeeping, keyed by turbine and start time.
const SLOTS: Table<Slot> = Table::new("slot");
/// The samples, keyed by turbine, the slot's start time and the chunk's number.
const CHUNKS: Table<Chunk> = Table::new("samples");
/// The most samples in one stored value. sled needs its values to be small.
const SAMPLES_PER_CHUNK: usize = 128;
/// A slot is packed once it has this many unpacked chunks. See [`pack`].
const CHUNKS_PER_PACKING: u64 = 256;
/// The most slots whose samples are deleted in one write.
const MAX_EXPIRED_AT_ONCE: usize = 500;

/// A signal, and the unit that its samples came in. Samples are kept unconverted, since the farm's
/// unit is not known while the server is unreachable.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Series {
    pub(crate) signal: SignalName,
    /// The unit that the message stated. Empty if it stated none, and for samples from files.
    pub(crate) unit: String,
}

impl Series {
    pub(crate) fn without_unit(signal: &SignalName) -> Self {
        Self {
            signal: signal.clone(),
            unit: String::new(),
        }
    }
}

/// Each series' values, by their time in microseconds since 1970.
pub(crate) type Samples = BTreeMap<Series, BTreeMap<i64, f32>>;
/// Some of a slot's [`Samples`] in their stored form. Times are microseconds from the slot's start.
type Chunk = Vec<(Series, Vec<(i64, f32)>)>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct SlotId {
    pub(crate) turbine: TurbineId,
    pub(crate) start: Timestamp,
}

impl SlotId {
    pub(crate) fn key<T>(&self, table: &Table<T>) -> Key<T> {
        table.key().name(&self.turbine).time(self.start)
    }

    /// The same turbine's slot that is `slots` later, or earlier if that is negative.
    pub(crate) fn offset(&self, slots: i64) -> Self {
        Self {
            turbine: self.turbine.clone(),
            start: self.start + Span::ROW * slots,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub(crate) id: SlotId,
    /// The number of stored chunks.
    chunks: u64,
    /// The number of chunks, from the first on, that have been packed.
    packed_chunks: u64,
    /// The count of all samples that were ever added, including duplicates.
    pub(crate) samples: u64,
    /// When samples were last added, by the wall clock.
    pub(crate) touched_at: Timestamp,
}

pub(crate) fn slot(records: &Reader, id: &SlotId) -> Result<Option<Slot>> {
    records.get(&id.key(&SLOTS))
}

/// Appends samples to a slot, and creates the slot if it is new.
pub(crate) fn add(records: &mut Writer, id: &SlotId, samples: &Samples) -> Result<()> {
    let touched_at = Timestamp::now();
    let empty_slot = || Slot {
        id: id.clone(),
        chunks: 0,
        packed_chunks: 0,
        samples: 0,
        touched_at,
    };
    let mut slot = slot(records, id)?.unwrap_or_else(empty_slot);
    slot.touched_at = touched_at;
    let sample_count: usize = samples.values().map(BTreeMap::len).sum();
    slot.samples += sample_count as u64;

    append_chunks(records, &mut slot, samples)?;
    if slot.chunks - slot.packed_chunks >= CHUNKS_PER_PACKING {
        pack(records, &mut slot)?;
    }
    records.put(id.key(&SLOTS), &slot)
}

fn append_chunks(records: &mut Writer, slot: &mut Slot, samples: &Samples) -> Result<()> {
    let start = microseconds(slot.id.start);
    let mut entries = Vec::new();
    for (series, values) in samples {
        for (time, value) in values {
            entries.push((series, (time - start, *value)));
        }
    }

    for chunk_entries in entries.chunks(SAMPLES_PER_CHUNK) {
        let mut chunk = Chunk::new();
        for &(series, sample) in chunk_entries {
            match chunk.last_mut() {
                Some((last_series, values)) if last_series == series => values.push(sample),
                _ => chunk.push((series.clone(), vec![sample])),
            }
        }
        records.put(slot.id.key(&CHUNKS).number(slot.chunks), &chunk)?;
        slot.chunks += 1;
    }
    Ok(())
}

/// Rewrites the unpacked chunks as full ones. Messages come a few at a time, and a sample alone in
/// a chunk takes ten times the space that it does in a full chunk.
fn pack(records: &mut Writer, slot: &mut Slot) -> Result<()> {
    let loose_chunks = slot.packed_chunks..slot.chunks;
    let samples = load_chunks(records, &slot.id, loose_chunks.clone())?;
    for number in loose_chunks {
        records.delete(slot.id.key(&CHUNKS).number(number));
    }
    slot.chunks = slot.packed_chunks;
    append_chunks(records, slot, &samples)?;
    slot.packed_chunks = slot.chunks;
    Ok(())
}

pub(crate) fn load(records: &Reader, id: &SlotId) -> Result<Samples> {
    let chunks = slot(records, id)?.map_or(0, |slot| slot.chunks);
    load_chunks(records, id, 0..chunks)
}

/// Reads the chunks with these numbers. If two samples have the same series and time, the one added
/// later wins.
fn load_chunks(records: &Reader, id: &SlotId, numbers: Range<u64>) -> Result<Samples> {
    let start = microseconds(id.start);
    let mut samples = Samples::new();
    for number in numbers {
        let chunk = records.get(&id.key(&CHUNKS).number(number))?;
        for (series, values) in chunk.unwrap_or_default() {
            let timed = values
                .into_iter()
                .map(|(offset, value)| (start + offset, value));
            samples.entry(series).or_default().extend(timed);
        }
    }
    Ok(samples)
}

/// Up to [`MAX_EXPIRED_AT_ONCE`] slots that have had no new sample for `keep`, and for which
/// `may_delete` is true.
///
/// The turbine's next slot must have been quiet for as long. So the slot in which an outage began
/// is still there when the rest of its samples come, however long the outage lasts.
pub(crate) fn expired(
    records: &Reader,
    keep: Duration,
    may_delete: impl Fn(&SlotId) -> Result<bool>,
) -> Result<Vec<SlotId>> {
    let quiet_since = Timestamp::now() - span(keep);
    let mut expired = Vec::new();
    let mut quiet_predecessor: Option<SlotId> = None;
    for slot in records.scan(&SLOTS.key()) {
        let slot = slot?;
        let is_quiet = slot.touched_at <= quiet_since;
        if let Some(predecessor) = quiet_predecessor.take()
            && is_quiet
            && predecessor.turbine == slot.id.turbine
            && may_delete(&predecessor)?
        {
            expired.push(predecessor);
        }
        if expired.len() == MAX_EXPIRED_AT_ONCE {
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

#[cfg(test)]
mod tests {
    use rotorwatch_store::Records;

    use super::*;

    #[tokio::test]
    async fn samples_that_come_one_by_one_are_packed_and_the_later_of_two_stands() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        let id = SlotId {
            turbine: "A".parse().unwrap(),
            start: Timestamp::from_unix(0).unwrap(),
        };
        let series = Series::without_unit(&"power".parse().unwrap());
        let write = records.write(move |records| {
            // The times from 0 to 299 come twice.
            for number in 0..1000 {
                let sample = BTreeMap::from([(number % 700, number as f32)]);
                add(records, &id, &Samples::from([(series.clone(), sample)]))?;
            }
            Ok((
                slot(records, &id)?.unwrap(),
                load(records, &id)?.remove(&series).unwrap(),
            ))
        });
        let (slot, values) = write.await.unwrap();
        assert_eq!(
            values,
            BTreeMap::from_iter((300..1000).map(|number| (number % 700, number as f32)))
        );
        // Three packings make two chunks each, and leave the last 232 samples loose.
        assert_eq!(
            (slot.packed_chunks, slot.chunks, slot.samples),
            (6, 238, 1000)
        );
    }
}
