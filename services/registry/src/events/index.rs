//! What the registry's records say of the events that are in object storage.

use rotorwatch_domain::{Checksum, EventId, FarmId, Result, Span, Timestamp};
use rotorwatch_store::{Key, Reader, Table, Writer};

use super::chunk::{Chunk, Position};

/// By farm, and the start and id of the chunk's first event.
const CHUNKS: Table<Chunk> = Table::new("event_chunk");
/// The start and id of each event that has been recalled to the records, by farm and id. Its copy in a chunk is void.
const RECALLED: Table<Position> = Table::new("event_recalled");
/// The artifact of each chunk that is no longer in use, and since when, by farm and artifact.
const RETIRED: Table<(Checksum, Timestamp)> = Table::new("event_chunk_retired");
/// A backup of the records alone names the chunks of its day, so those are kept this long after they are replaced.
const RETIRED_FOR: Span = Span::days(35);

fn chunk_key(farm: &FarmId, chunk: &Chunk) -> Key<Chunk> {
    let (start, id) = chunk.first;
    CHUNKS.key().name(farm).time(start).name(id)
}

/// In the order of their events' starts.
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

/// Lets go of the chunks that were retired long enough ago. Their artifacts then go like any that nothing names.
pub(super) fn release_retired(records: &mut Writer, farm: &FarmId, now: Timestamp) -> Result<()> {
    records.delete_where(&RETIRED.key().name(farm), |(_, retired_at)| {
        now - *retired_at >= RETIRED_FOR
    })
}

pub(super) fn recalled(records: &Reader, farm: &FarmId) -> impl Iterator<Item = Result<Position>> {
    records.scan(&RECALLED.key().name(farm))
}

pub(super) fn is_recalled(records: &Reader, farm: &FarmId, id: EventId) -> Result<bool> {
    Ok(records.get(&RECALLED.key().name(farm).name(id))?.is_some())
}

pub(super) fn mark_recalled(records: &mut Writer, farm: &FarmId, position: Position) -> Result<()> {
    records.put(RECALLED.key().name(farm).name(position.1), &position)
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
        artifacts.push(retired?.0);
    }
    Ok(artifacts)
}

/// Deletes a farm's index, and gives the count of the events that only its chunks had.
pub(super) fn forget(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    let archived: u64 = chunks(records, farm)?.iter().map(|chunk| chunk.count).sum();
    records.delete_all(&CHUNKS.key().name(farm))?;
    records.delete_all(&RETIRED.key().name(farm))?;
    let recalled = records.delete_all(&RECALLED.key().name(farm))?;
    Ok(archived.saturating_sub(recalled))
}
