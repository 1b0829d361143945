//! Recalls the archived events that a change may touch.
//!
//! Every change to events is made in the records. To *recall* an event is to copy it back there,
//! and to mark its copy in the chunk as one to ignore. The next archiving rewrites the chunk.
//!
//! The `recall_for_*` functions return an [`ArchivingPaused`] guard. The caller keeps it until the
//! change is written, so that the events are not archived again in between.

use std::collections::HashSet;

use rotorwatch_domain::{
    Code, Corrections, Edit, Error, Event, EventId, FarmId, Rename, Result, Timestamp, TurbineId,
};
use rotorwatch_rpc::EventFilter;

use super::{
    archive::{Archive, ArchivingPaused},
    chunk::Chunk,
    editing,
    filter::{is_logbook_entry, is_logbook_kind, matches_filter},
    index, stored,
    writer::check_text_length,
};
use crate::records::{audit::Author, corrections};

/// The most events that are stored in one write.
const WRITE_BATCH_SIZE: usize = 10_000;
/// The most archived events that one call deletes. A deletion is one write, which is held in
/// memory.
const MAX_DELETED: usize = 200_000;

/// Adds events or changes their ends, after recalling their archived copies. Many events take
/// several writes, so an error may leave some of them stored.
pub(crate) async fn recall_and_put(
    archive: &Archive,
    farm: &FarmId,
    author: Author,
    events: Vec<Event>,
) -> Result<()> {
    events.iter().try_for_each(check_text_length)?;

    let mut unwritten = events.into_iter();
    loop {
        let batch: Vec<Event> = unwritten.by_ref().take(WRITE_BATCH_SIZE).collect();
        let batch_size = batch.len();
        let paused = archive.pause_archiving(farm).await;
        recall_copies(archive, farm, &batch).await?;

        let farm_to_write = farm.clone();
        let mut batch_author = Author::new(&author.name, author.now);
        let writing = archive.records.write(move |records| {
            let _paused = paused;
            editing::put(records, &mut batch_author, &farm_to_write, batch)
        });
        writing.await?;
        archive.count_written(farm, batch_size);

        if unwritten.len() == 0 {
            return Ok(());
        }
    }
}

/// Recalls the event that is edited, and any archived event with the id of its replacement.
pub(crate) async fn recall_for_edit(
    archive: &Archive,
    farm: &FarmId,
    id: &str,
    replacement: &Event,
) -> Result<ArchivingPaused> {
    let paused = archive.pause_archiving(farm).await;
    recall_ids(archive, farm, &[id.to_owned()]).await?;
    recall_copies(archive, farm, std::slice::from_ref(replacement)).await?;
    Ok(paused)
}

pub(crate) async fn recall_for_deletion(
    archive: &Archive,
    farm: &FarmId,
    filter: &EventFilter,
) -> Result<ArchivingPaused> {
    let paused = archive.pause_archiving(farm).await;
    // Only the named ids can matter in these cases. Logbook entries are never archived, and a
    // deletion of all events is refused.
    if !filter.ids.is_empty()
        || filter.kind.is_some_and(is_logbook_kind)
        || *filter == EventFilter::ALL
    {
        recall_ids(archive, farm, &filter.ids).await?;
        return Ok(paused);
    }

    let mut chunks = archive.chunks(farm).await?;
    chunks.retain(|chunk| chunk.may_touch(filter.period));
    let mut count = 0;
    for chunk in &chunks {
        let events = archive.load(farm, chunk).await?;
        count += events
            .iter()
            .filter(|(_, event)| matches_filter(filter, event))
            .count();
    }
    if count > MAX_DELETED {
        return Err(Error::invalid(format!(
            "that is {count} old events, and one call deletes at most {MAX_DELETED}; \
             give a shorter period"
        )));
    }

    for chunk in &chunks {
        recall_from_chunk(archive, farm, chunk, |_, event| {
            matches_filter(filter, event)
        })
        .await?;
    }
    Ok(paused)
}

/// Recalls all events of the two turbines of a rename or a merge.
pub(crate) async fn recall_for_rename(
    archive: &Archive,
    farm: &FarmId,
    rename: &Rename<TurbineId>,
) -> Result<ArchivingPaused> {
    let paused = archive.pause_archiving(farm).await;
    for chunk in archive.chunks(farm).await? {
        recall_from_chunk(archive, farm, &chunk, |_, event| {
            event.turbine == rename.from || event.turbine == rename.to
        })
        .await?;
    }
    Ok(paused)
}

/// Returns `None` unless the correction renames a turbine, since no other kind touches events.
pub(crate) async fn recall_for_undo(
    archive: &Archive,
    farm: &FarmId,
    number: u32,
) -> Result<Option<ArchivingPaused>> {
    let Corrections(history) = read_corrections(archive, farm).await?;
    let correction = history
        .into_iter()
        .find(|correction| correction.number == number);
    match correction.map(|correction| correction.edit) {
        Some(Edit::TurbineRename(rename)) => {
            recall_for_rename(archive, farm, &rename).await.map(Some)
        }
        _ => Ok(None),
    }
}

async fn read_corrections(archive: &Archive, farm: &FarmId) -> Result<Corrections> {
    let farm = farm.clone();
    archive
        .records
        .read(move |records| corrections::of_farm(records, &farm))
        .await
}

/// Recalls the archived events that have the same ids as `events`. The caller has paused archiving.
async fn recall_copies(archive: &Archive, farm: &FarmId, events: &[Event]) -> Result<()> {
    let status_events = || events.iter().filter(|event| !is_logbook_entry(event));
    let mut starts: Vec<Timestamp> = status_events().map(|event| event.start).collect();
    starts.sort();
    let mut chunks = archive.chunks(farm).await?;
    chunks.retain(|chunk| spans_any_start(chunk, &starts));
    if chunks.is_empty() {
        return Ok(());
    }

    // An event is stored under its turbine's current name, which is part of the event's id.
    let corrections = read_corrections(archive, farm).await?;
    let mut stored_ids = HashSet::new();
    for event in status_events() {
        let renamed = Event {
            turbine: corrections.current_turbine_name(&event.turbine),
            ..event.clone()
        };
        stored_ids.insert(renamed.id());
    }

    for chunk in chunks {
        match recall_from_chunk(archive, farm, &chunk, |id, _| stored_ids.contains(&id)).await {
            // The chunk is lost, and the events that are being sent may be meant to replace it.
            Err(error) if error.code == Code::Corrupt => archive.mark_busy(farm),
            outcome => outcome?,
        }
    }
    Ok(())
}

/// Whether any of `sorted_starts` lies between the first and the last start in the chunk.
fn spans_any_start(chunk: &Chunk, sorted_starts: &[Timestamp]) -> bool {
    let first_inside = sorted_starts.partition_point(|&start| start < chunk.first_start());
    sorted_starts
        .get(first_inside)
        .is_some_and(|&start| start <= chunk.last_start)
}

/// Recalls the events with these ids, which may be shortened. An id that matches an event in the
/// records is not looked for in the archive. The caller has paused archiving.
async fn recall_ids(archive: &Archive, farm: &FarmId, ids: &[String]) -> Result<()> {
    let farm_to_read = farm.clone();
    let mut prefixes: Vec<String> = ids.iter().map(|id| id.to_lowercase()).collect();
    let reading = archive.records.read(move |records| {
        prefixes.retain(|prefix| {
            stored::find(records, &farm_to_read, prefix)
                .is_err_and(|error| error.code == Code::NotFound)
        });
        Ok(prefixes)
    });
    let missing_prefixes = reading.await?;
    if missing_prefixes.is_empty() {
        return Ok(());
    }

    let is_missing = |id: EventId, _: &Event| {
        let id = id.to_string();
        missing_prefixes.iter().any(|prefix| id.starts_with(prefix))
    };
    for chunk in archive.chunks(farm).await? {
        recall_from_chunk(archive, farm, &chunk, is_missing).await?;
    }
    Ok(())
}

/// Copies the wanted events of a chunk back to the records. The caller has paused archiving.
async fn recall_from_chunk(
    archive: &Archive,
    farm: &FarmId,
    chunk: &Chunk,
    is_wanted: impl Fn(EventId, &Event) -> bool,
) -> Result<()> {
    let mut wanted = archive.load(farm, chunk).await?.to_vec();
    wanted.retain(|((_, id), event)| is_wanted(*id, event));
    if wanted.is_empty() {
        return Ok(());
    }
    archive.count_written(farm, wanted.len());

    let farm = farm.clone();
    let writing = archive.records.write(move |records| {
        for ((_, id), event) in wanted {
            if !index::is_recalled(records, &farm, id)? {
                index::mark_recalled(records, &farm, (event.start, id))?;
                stored::put(records, &farm, id, &event)?;
            }
        }
        Ok(())
    });
    writing.await
}
