//! Moves old status events from the records to object storage, and expires the oldest.
//!
//! A status log has thousands of entries for each turbine and year. Each takes some 700 bytes in
//! sled, and about 20 in a chunk. Logbook entries are few, and stay in the records.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use rotorwatch_domain::{Code, Deed, Event, EventId, FarmId, Result, Span, Timestamp, counted};
use rotorwatch_store::{Objects, Reader, Writer, blocking};
use tokio::sync::OwnedRwLockWriteGuard;

use super::{
    archive::Archive,
    chunk::{self, Chunk, Position},
    filter::is_logbook_entry,
    index,
    stored::{self, EVENTS},
};
use crate::records::audit::Author;

/// An event is archived only this long after its end, so that live monitoring needs no chunk.
const MIN_AGE: Span = Span::days(7);
/// An event that lasts longer than this is never archived, because its chunk would have to be read
/// for every period that the event overlaps.
const MAX_LENGTH: Span = Span::days(30);
/// The most events that one batch takes from the records, to limit the memory in use.
const BATCH_EVENTS: usize = 40_000;

/// The changes to one chunk.
#[derive(Default)]
struct ChunkUpdate {
    /// The chunk to replace, or `None` if the farm has no chunk yet.
    old_chunk: Option<Chunk>,
    /// The events that move from the records to the chunk.
    added: Vec<(EventId, Event)>,
    /// The recalled events, whose old copies are dropped from the chunk.
    recalled: HashSet<EventId>,
}

/// Archives all of a farm's events that are old enough. The caller must keep artifacts from being
/// pruned meanwhile.
pub(crate) async fn archive_old_events(
    archive: &Archive,
    farm: &FarmId,
    now: Timestamp,
) -> Result<()> {
    loop {
        let farm_guard = Arc::new(archive.lock_of(farm).write_owned().await);
        let farm_to_read = farm.clone();
        // A change releases the lock just before its write is applied, so the plan must wait for
        // that write.
        let updates = archive
            .records
            .read_consistent(move |records| plan_batch(records, &farm_to_read, now))
            .await?;
        if updates.is_empty() {
            return Ok(());
        }
        for update in updates {
            rewrite_chunk(archive, farm, update, now, farm_guard.clone()).await?;
        }
    }
}

/// The next batch of updates. It is empty once there is nothing left to archive.
fn plan_batch(records: &Reader, farm: &FarmId, now: Timestamp) -> Result<Vec<ChunkUpdate>> {
    let chunks = index::chunks(records, farm)?;
    let mut updates = BTreeMap::<usize, ChunkUpdate>::new();
    for position in index::recalled(records, farm).take(BATCH_EVENTS) {
        let (start, id) = position?;
        let update = updates
            .entry(chunk_index(&chunks, (start, id)))
            .or_default();
        update.recalled.insert(id);
    }

    let mut added_count = 0;
    for event in records.scan(&EVENTS.key().name(farm)) {
        let event = event?;
        if now - event.rows().until < MIN_AGE || added_count == BATCH_EVENTS {
            break;
        }
        if is_logbook_entry(&event) || event.rows().length() > MAX_LENGTH {
            continue;
        }

        let id = event.id();
        let update = updates
            .entry(chunk_index(&chunks, (event.start, id)))
            .or_default();
        if index::is_recalled(records, farm, id)? {
            update.recalled.insert(id);
        }
        update.added.push((id, event));
        added_count += 1;
    }

    for (&index, update) in &mut updates {
        update.old_chunk = chunks.get(index).cloned();
    }
    Ok(updates.into_values().collect())
}

/// The index in `chunks` of the chunk that an event belongs in. It is 0 if there is no chunk yet.
fn chunk_index(chunks: &[Chunk], start_and_id: Position) -> usize {
    chunks
        .partition_point(|chunk| chunk.first <= start_and_id)
        .saturating_sub(1)
}

/// Stores the chunks that replace the update's old chunk, and then changes the records in one
/// write.
async fn rewrite_chunk(
    archive: &Archive,
    farm: &FarmId,
    update: ChunkUpdate,
    now: Timestamp,
    farm_guard: Arc<OwnedRwLockWriteGuard<()>>,
) -> Result<()> {
    let mut events = BTreeMap::<Position, Event>::new();
    let mut loss_message = None;
    if let Some(old_chunk) = &update.old_chunk {
        match archive.load(farm, old_chunk).await {
            Ok(old_events) => {
                for ((_, id), event) in old_events.iter() {
                    if !update.recalled.contains(id) {
                        events.insert((event.start, *id), event.clone());
                    }
                }
            }
            // A lost chunk is replaced too, so that importing its events again repairs the archive.
            Err(error) if error.code == Code::Corrupt => loss_message = Some(error.message),
            Err(error) => return Err(error),
        }
    }
    for (id, event) in &update.added {
        events.insert((event.start, *id), event.clone());
    }
    let new_chunks = store_chunks(&archive.objects, farm, events.into_values().collect()).await?;

    let farm = farm.clone();
    let writing = archive.records.write(move |records| {
        // The write holds the lock itself, because it goes on even if its caller is cancelled.
        let _farm_guard = farm_guard;
        if let Some(old_chunk) = &update.old_chunk {
            index::retire(records, &farm, old_chunk, now)?;
        }
        for chunk in &new_chunks {
            index::add(records, &farm, chunk)?;
        }
        for id in &update.recalled {
            index::unmark_recalled(records, &farm, *id);
        }
        for (id, event) in &update.added {
            stored::delete(records, &farm, *id, event.rows().until);
        }
        if let Some(detail) = loss_message {
            Author::scheduler(now).log(records, Deed::DeleteEvent, &farm, None, detail)?;
        }
        Ok(())
    });
    writing.await
}

/// Stores `events`, which are sorted by start and id, in as few chunks as will hold them. The
/// chunks are of about equal size, so that each has room for late events.
async fn store_chunks(objects: &Objects, farm: &FarmId, events: Vec<Event>) -> Result<Vec<Chunk>> {
    let chunk_count = events.len().div_ceil(chunk::MAX_EVENTS).max(1);
    let chunk_length = events.len().div_ceil(chunk_count).max(1);

    let mut chunks = Vec::new();
    for chunk_events in events.chunks(chunk_length) {
        let farm = farm.clone();
        let events_to_encode = chunk_events.to_vec();
        let bytes = blocking(move || chunk::encode(farm, events_to_encode)).await?;
        let artifact = objects.put_artifact(bytes).await?;
        chunks.extend(Chunk::describe(artifact, chunk_events));
    }
    Ok(chunks)
}

/// Releases the chunks that were retired long enough ago. Given a `retention`, it also retires the
/// chunks whose events all ended at least that long before the farm's newest archived event.
pub(crate) async fn expire(
    archive: &Archive,
    farm: &FarmId,
    retention: Option<Span>,
    now: Timestamp,
) -> Result<()> {
    let _farm_guard = archive.lock_of(farm).write_owned().await;
    let farm = farm.clone();
    let writing = archive.records.write(move |records| {
        index::release_retired(records, &farm, now)?;
        if let Some(retention) = retention {
            retire_old_chunks(records, &farm, retention, now)?;
        }
        Ok(())
    });
    writing.await
}

fn retire_old_chunks(
    records: &mut Writer,
    farm: &FarmId,
    retention: Span,
    now: Timestamp,
) -> Result<()> {
    let mut chunks = index::chunks(records, farm)?;
    let Some(newest) = chunks.iter().map(|chunk| chunk.last_end).max() else {
        return Ok(());
    };
    chunks.retain(|chunk| newest - chunk.last_end >= retention);
    let Some(last_end) = chunks.iter().map(|chunk| chunk.last_end).max() else {
        return Ok(());
    };

    for chunk in &chunks {
        index::retire(records, farm, chunk, now)?;
    }
    let count: u64 = chunks.iter().map(|chunk| chunk.count).sum();
    let detail = format!(
        "{} of the status log, up to {}",
        counted(count, "event"),
        last_end.format_date()
    );
    Author::scheduler(now).log(records, Deed::Expire, farm, None, detail)
}
