//! The tables that index the archived events.

use rotorwatch_domain::{Checksum, EventId, FarmId, Result, Span, Timestamp};
use rotorwatch_store::{Key, Reader, Table, Writer};

use super::chunk::{Chunk, Position};

/// Keyed by farm, and by the start and id of the chunk's first event.
const CHUNKS: Table<Chunk> = Table::new("event_chunk");
/// The start and id of each event that has been recalled to the records, keyed by farm and id. The
/// event's copy in its chunk must be ignored.
const RECALLED: Table<Position> = Table::new("event_recalled");
/// The artifact of each chunk that is no longer in use, with the time at which it was retired.
/// Keyed by farm and artifact.
const RETIRED: Table<(Checksum, Timestamp)> = Table::new("event_chunk_retired");
/// A retired chunk's artifact is kept this long, because a backup of the records alone refers to
/// the chunks that were in use when it was made.
const RETIRED_CHUNK_RETENTION: Span = Span::days(35);

fn chunk_key(farm: &FarmId, chunk: &Chunk) -> Key<Chunk> {
    let (start, id) = chunk.first;
    CHUNKS.key().name(farm).time(start).name(id)
}

/// A farm's chunks, in the order of their events' starts.
pub(super) fn chunks(records: &Reader, farm: &FarmId) -> Result<Vec<Chunk>> {
    records.scan(&CHUNKS.key().name(farm)).collect()
}

pub(super) fn add(records: &mut Writer, farm: &FarmId, chunk: &Chunk) -> Result<()> {
    records.delete(RETIRED.key().name(farm).name(&chunk.artifact));
    records.put(chunk_key(farm, chunk), chunk)
}

pub(super) fn retire(
    records: &mut Writer,
    farm: &FarmId,
    chunk: &Chunk,
    now: Timestamp,
) -> Result<()> {
    records.delete(chunk_key(farm, chunk));
    records.put(
        RETIRED.key().name(farm).name(&chunk.artifact),
        &(chunk.artifact.clone(), now),
    )
}

/// Drops the records of the chunks that were retired long enough ago. Pruning then deletes their
/// artifacts.
pub(super) fn release_retired(records: &mut Writer, farm: &FarmId, now: Timestamp) -> Result<()> {
    records.delete_where(&RETIRED.key().name(farm), |(_, retired_at)| {
        now - *retired_at >= RETIRED_CHUNK_RETENTION
    })
}

pub(super) fn recalled(records: &Reader, farm: &FarmId) -> impl Iterator<Item = Result<Position>> {
    records.scan(&RECALLED.key().name(farm))
}

pub(super) fn is_recalled(records: &Reader, farm: &FarmId, id: EventId) -> Result<bool> {
    Ok(records.get(&RECALLED.key().name(farm).name(id))?.is_some())
}

pub(super) fn mark_recalled(records: &mut Writer, farm: &FarmId, position: Position) -> Result<()> {
    let (_, id) = position;
    records.put(RECALLED.key().name(farm).name(id), &position)
}

pub(super) fn unmark_recalled(records: &mut Writer, farm: &FarmId, id: EventId) {
    records.delete(RECALLED.key().name(farm).name(id));
}

/// The artifacts that must be kept for a farm's events.
pub(crate) fn artifacts(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let mut artifacts: Vec<Checksum> = chunks(records, farm)?
        .into_iter()
        .map(|chunk| chunk.artifact)
        .collect();
    for retired in records.scan(&RETIRED.key().name(farm)) {
        let (artifact, _) = retired?;
        artifacts.push(artifact);
    }
    Ok(artifacts)
}

/// Deletes a farm's index, and returns the number of events that were only in its chunks.
pub(super) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    let archived: u64 = chunks(records, farm)?.iter().map(|chunk| chunk.count).sum();
    records.delete_all(&CHUNKS.key().name(farm))?;
    records.delete_all(&RETIRED.key().name(farm))?;
    let recalled = records.delete_all(&RECALLED.key().name(farm))?;
    Ok(archived.saturating_sub(recalled))
}
