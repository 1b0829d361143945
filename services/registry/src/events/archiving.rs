//! Moving old status events from the records to object storage, and letting the oldest go.
//!
//! A status log has thousands of entries for each turbine and year. In sled each takes some 700 bytes, and in a chunk about
//! 20. A logbook's entries are few, and stay in the records.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use rotorwatch_domain::{Code, Deed, Event, EventId, FarmId, Result, Span, Timestamp, counted};
use rotorwatch_store::{Reader, Writer, blocking};
use tokio::sync::OwnedRwLockWriteGuard;

use super::{
    Archive, EVENTS,
    chunk::{self, Chunk, Position},
    index, is_logbook_entry,
};
use crate::audit::Author;

/// An event stays in the records until it ended this long ago, so that live monitoring needs no chunk.
const RECENT: Span = Span::days(7);
/// A longer event stays in the records, because its chunk would be read for every period that the event lasts through.
const LONGEST: Span = Span::days(30);
/// The most events that are in memory at once.
const BATCH_EVENTS: usize = 40_000;

/// What changes in one chunk.
#[derive(Default)]
struct Update {
    arriving: Vec<(EventId, Event)>,
    recalled: HashSet<EventId>,
}

/// The position among `chunks` of the one that an event belongs in. It is zero if there is no chunk yet.
fn chunk_position(chunks: &[Chunk], start_and_id: Position) -> usize {
    chunks
        .partition_point(|chunk| chunk.first <= start_and_id)
        .saturating_sub(1)
}

/// The next updates, each with the chunk that it is of. None are left once all is archived.
fn plan(records: &Reader, farm: &FarmId, now: Timestamp) -> Result<Vec<(Option<Chunk>, Update)>> {
    let chunks = index::chunks(records, farm)?;
    let mut updates = BTreeMap::<usize, Update>::new();
    for position in index::recalled(records, farm).take(BATCH_EVENTS) {
        let (start, id) = position?;
        updates
            .entry(chunk_position(&chunks, (start, id)))
            .or_default()
            .recalled
            .insert(id);
    }
    let mut count = 0;
    for event in records.scan(&EVENTS.key().name(farm)) {
        let event = event?;
        if now - event.rows().until < RECENT || count == BATCH_EVENTS {
            break;
        }
        if is_logbook_entry(&event) || event.rows().length() > LONGEST {
            continue;
        }
        let id = event.id();
        let update = updates
            .entry(chunk_position(&chunks, (event.start, id)))
            .or_default();
        if index::is_recalled(records, farm, id)? {
            update.recalled.insert(id);
        }
        update.arriving.push((id, event));
        count += 1;
    }
    Ok(updates
        .into_iter()
        .map(|(position, update)| (chunks.get(position).cloned(), update))
        .collect())
}

impl Archive {
    /// Archives all of a farm's events that are old enough. No artifact may be pruned meanwhile.
    pub(crate) async fn archive(&self, farm: &FarmId, now: Timestamp) -> Result<()> {
        loop {
            let alone = Arc::new(self.lock_of(farm).write_owned().await);
            let planned_farm = farm.clone();
            // A change lets go of the lock just before its write is applied, so the plan waits for that write.
            let updates = self
                .records
                .read_between_writes(move |records| plan(records, &planned_farm, now))
                .await?;
            if updates.is_empty() {
                return Ok(());
            }
            for (chunk, update) in updates {
                self.rewrite(farm, chunk, update, now, alone.clone())
                    .await?;
            }
        }
    }

    /// Stores the chunks that take the place of `old`, and then changes the records in one write.
    async fn rewrite(
        &self,
        farm: &FarmId,
        old: Option<Chunk>,
        update: Update,
        now: Timestamp,
        alone: Arc<OwnedRwLockWriteGuard<()>>,
    ) -> Result<()> {
        let mut events = BTreeMap::<Position, Event>::new();
        let mut loss = None;
        if let Some(old) = &old {
            match self.load(farm, old).await {
                Ok(loaded) => {
                    let kept = loaded
                        .iter()
                        .filter(|((_, id), _)| !update.recalled.contains(id));
                    events.extend(kept.map(|((_, id), event)| ((event.start, *id), event.clone())));
                }
                // Without this, importing the lost events again would not mend the archive.
                Err(error) if error.code == Code::Corrupt => loss = Some(error.message),
                Err(error) => return Err(error),
            }
        }
        events.extend(
            update
                .arriving
                .iter()
                .map(|(id, event)| ((event.start, *id), event.clone())),
        );

        let mut new_chunks = Vec::new();
        // The parts are equal, so that each has room for late events.
        let part_count = events.len().div_ceil(chunk::MOST_EVENTS).max(1);
        let part_length = events.len().div_ceil(part_count).max(1);
        for part in Vec::from_iter(events.into_values()).chunks(part_length) {
            let encoded_farm = farm.clone();
            let encoded_events = part.to_vec();
            let bytes = blocking(move || chunk::encode(encoded_farm, encoded_events)).await?;
            new_chunks.extend(Chunk::describe(
                self.objects.put_artifact(bytes).await?,
                part,
            ));
        }

        let farm = farm.clone();
        let writing = self.records.write(move |records| {
            // The write goes on even if its caller is cancelled.
            let _alone = alone;
            if let Some(old) = &old {
                index::retire(records, &farm, old, now)?;
            }
            for chunk in &new_chunks {
                index::add(records, &farm, chunk)?;
            }
            for id in update.recalled {
                index::unmark_recalled(records, &farm, id);
            }
            for (id, event) in &update.arriving {
                super::delete_record(records, &farm, *id, event);
            }
            match loss {
                Some(loss) => {
                    Author::scheduler(now).did(records, Deed::DeleteEvent, &farm, None, loss)
                }
                None => Ok(()),
            }
        });
        writing.await
    }

    /// Retires the chunks whose events all ended `kept` before the farm's newest archived event.
    pub(crate) async fn expire(
        &self,
        farm: &FarmId,
        kept: Option<Span>,
        now: Timestamp,
    ) -> Result<()> {
        let _alone = self.lock_of(farm).write_owned().await;
        let farm = farm.clone();
        let writing = self.records.write(move |records| {
            index::release_retired(records, &farm, now)?;
            kept.map_or(Ok(()), |kept| retire_old_chunks(records, &farm, kept, now))
        });
        writing.await
    }
}

fn retire_old_chunks(
    records: &mut Writer,
    farm: &FarmId,
    kept: Span,
    now: Timestamp,
) -> Result<()> {
    let mut chunks = index::chunks(records, farm)?;
    let Some(newest) = chunks.iter().map(|chunk| chunk.last_end).max() else {
        return Ok(());
    };
    chunks.retain(|chunk| newest - chunk.last_end >= kept);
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
        last_end.date()
    );
    Author::scheduler(now).did(records, Deed::Expire, farm, None, detail)
}
