//! Which archived events each kind of change may touch, and so must recall first.

use std::collections::HashSet;

use rotorwatch_domain::{Code, Edit, Error, Event, EventId, FarmId, Result, Timestamp, TurbineId};
use rotorwatch_rpc::EventFilter;

use super::{Archive, ArchivingPaused, is_logbook_entry, is_logbook_kind, passes};
use crate::{audit::Author, corrections};

/// The most events in one write.
const WRITTEN_AT_ONCE: usize = 10_000;
/// A deletion is one write, which is held in memory.
const MOST_DELETED: usize = 200_000;

impl Archive {
    /// Adds events, or changes their ends. Of more than fit in one write, an error may leave some stored.
    pub(crate) async fn put(
        &self,
        farm: &FarmId,
        mut by: Author,
        events: Vec<Event>,
    ) -> Result<()> {
        events.iter().try_for_each(super::check)?;
        let mut unwritten = events.into_iter();
        loop {
            let batch: Vec<Event> = unwritten.by_ref().take(WRITTEN_AT_ONCE).collect();
            let count = batch.len();
            let paused = self.pause_archiving(farm).await;
            self.recall_copies(farm, &batch).await?;
            let written_farm = farm.clone();
            let writing = self.records.write(move |records| {
                let _paused = paused;
                super::put(records, &mut by, &written_farm, batch)
                    .map(|()| Author::new(by.name, by.now))
            });
            by = writing.await?;
            self.count_written(farm, count);
            if unwritten.len() == 0 {
                return Ok(());
            }
        }
    }

    /// Recalls the archived events that have the same ids as these. The caller has paused the archiving.
    async fn recall_copies(&self, farm: &FarmId, events: &[Event]) -> Result<()> {
        let status_events = || events.iter().filter(|event| !is_logbook_entry(event));
        let mut starts: Vec<Timestamp> = status_events().map(|event| event.start).collect();
        starts.sort();
        let mut chunks = self.chunks(farm).await?;
        chunks.retain(|chunk| {
            let first_inside = starts.get(starts.partition_point(|&start| start < chunk.first.0));
            first_inside.is_some_and(|&start| start <= chunk.last_start)
        });
        if chunks.is_empty() {
            return Ok(());
        }
        let read_farm = farm.clone();
        let corrections = self
            .records
            .read(move |records| corrections::of_farm(records, &read_farm))
            .await?;
        let stored_id = |event: &Event| {
            Event {
                turbine: corrections.turbine(&event.turbine),
                ..event.clone()
            }
            .id()
        };
        let ids: HashSet<EventId> = status_events().map(stored_id).collect();
        for chunk in chunks {
            match self
                .recall_from(farm, &chunk, |id, _| ids.contains(&id))
                .await
            {
                // The events that are being sent may be the ones to take the lost chunk's place.
                Err(error) if error.code == Code::Corrupt => self.mark_busy(farm),
                recalled => recalled?,
            }
        }
        Ok(())
    }

    /// Recalls the events that these ids, which may be shortened, name. One that the records have is not looked for.
    async fn recall_ids(&self, farm: &FarmId, ids: &[String]) -> Result<ArchivingPaused> {
        let paused = self.pause_archiving(farm).await;
        let read_farm = farm.clone();
        let mut missing: Vec<String> = ids.iter().map(|id| id.to_lowercase()).collect();
        let reading = self.records.read(move |records| {
            missing.retain(|id| {
                super::find(records, &read_farm, id)
                    .is_err_and(|error| error.code == Code::NotFound)
            });
            Ok(missing)
        });
        let missing = reading.await?;
        let is_named = |id: EventId, _: &Event| {
            let id = id.to_string();
            missing.iter().any(|start| id.starts_with(start))
        };
        if !missing.is_empty() {
            for chunk in self.chunks(farm).await? {
                self.recall_from(farm, &chunk, is_named).await?;
            }
        }
        Ok(paused)
    }

    pub(crate) async fn recall_for_edit(
        &self,
        farm: &FarmId,
        id: &str,
        new: &Event,
    ) -> Result<ArchivingPaused> {
        let paused = self.recall_ids(farm, &[id.to_owned()]).await?;
        self.recall_copies(farm, std::slice::from_ref(new))
            .await
            .map(|()| paused)
    }

    pub(crate) async fn recall_for_deletion(
        &self,
        farm: &FarmId,
        filter: &EventFilter,
    ) -> Result<ArchivingPaused> {
        if !filter.ids.is_empty()
            || filter.kind.is_some_and(is_logbook_kind)
            || *filter == EventFilter::ALL
        {
            return self.recall_ids(farm, &filter.ids).await;
        }
        let paused = self.pause_archiving(farm).await;
        let mut chunks = self.chunks(farm).await?;
        chunks.retain(|chunk| chunk.may_touch(filter.period));
        let mut count = 0;
        for chunk in &chunks {
            count += self
                .load(farm, chunk)
                .await?
                .iter()
                .filter(|(_, event)| passes(filter, event))
                .count();
        }
        if count > MOST_DELETED {
            return Err(Error::invalid(format!(
                "that is {count} old events, and one call deletes at most {MOST_DELETED}; give a shorter period"
            )));
        }
        for chunk in &chunks {
            self.recall_from(farm, chunk, |_, event| passes(filter, event))
                .await?;
        }
        Ok(paused)
    }

    /// For a rename or a merge of turbines.
    pub(crate) async fn recall_turbines(
        &self,
        farm: &FarmId,
        turbines: [&TurbineId; 2],
    ) -> Result<ArchivingPaused> {
        let paused = self.pause_archiving(farm).await;
        for chunk in self.chunks(farm).await? {
            self.recall_from(farm, &chunk, |_, event| turbines.contains(&&event.turbine))
                .await?;
        }
        Ok(paused)
    }

    pub(crate) async fn recall_for_undo(
        &self,
        farm: &FarmId,
        number: u32,
    ) -> Result<Option<ArchivingPaused>> {
        let read_farm = farm.clone();
        let corrections = self
            .records
            .read(move |records| corrections::of_farm(records, &read_farm))
            .await?;
        match corrections
            .0
            .into_iter()
            .find(|correction| correction.number == number)
            .map(|found| found.edit)
        {
            Some(Edit::TurbineRename(rename)) => self
                .recall_turbines(farm, [&rename.from, &rename.to])
                .await
                .map(Some),
            _ => Ok(None),
        }
    }
}
