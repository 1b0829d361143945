//! A page of a farm's events, from the records and the archive together, in the order of their ends and ids.

use std::collections::BTreeMap;

use rotorwatch_domain::{Error, Event, EventId, FarmId, Result, Timestamp};
use rotorwatch_rpc::EventFilter;
use rotorwatch_store::{PageRequest, Reader};

use super::{Archive, EVENTS, archive::Loaded, chunk::Position, index, is_logbook_kind, passes};
use crate::farms;

/// A page ends early after this many chunks, so that a filter that few events meet cannot make it slow.
const MOST_CHUNKS: usize = 16;

/// The events found so far, and where the next page begins, if there is one.
struct Found {
    events: BTreeMap<Position, Event>,
    next: Option<Position>,
}

impl Found {
    /// Leaves all from this position on to the next page.
    fn end_at(&mut self, position: Position) {
        let next = self.next.map_or(position, |next| next.min(position));
        self.events.split_off(&next);
        self.next = Some(next);
    }
}

fn token((end, id): Position) -> String {
    format!("{}_{id}", end.unix())
}

fn parse_token(token: &str) -> Option<Position> {
    let (seconds, id) = token.split_once('_')?;
    Some((
        Timestamp::from_unix(seconds.parse().ok()?).ok()?,
        id.parse().ok()?,
    ))
}

fn from_records(
    records: &Reader,
    farm: &FarmId,
    filter: &EventFilter,
    from: Position,
    page: &PageRequest,
) -> Result<Found> {
    farms::require(records, farm)?;
    let prefix = EVENTS.key().name(farm);
    let first_key = EVENTS.key().name(farm).time(from.0).name(from.1);
    let mut last_seen = None;
    let page = records.page(&prefix, Some(&first_key), page, |event| {
        let item =
            passes(filter, &event).then(|| ((event.rows().until, event.id()), event.clone()));
        last_seen = Some(event);
        Ok(item)
    })?;
    let just_after = |event: Event| {
        (
            event.rows().until,
            EventId::from_u128(event.id().as_u128().saturating_add(1)),
        )
    };
    let next = last_seen
        .filter(|_| !page.next_token.is_empty())
        .map(just_after);
    Ok(Found {
        events: page.items.into_iter().collect(),
        next,
    })
}

/// The first `count` events of a chunk from a position on.
fn from_chunk(
    records: &Reader,
    farm: &FarmId,
    filter: &EventFilter,
    events: &Loaded,
    from: Position,
    count: usize,
) -> Result<Vec<(Position, Event)>> {
    let mut found = Vec::new();
    for (position, event) in &events[events.partition_point(|(position, _)| *position < from)..] {
        if found.len() == count {
            break;
        }
        if passes(filter, event) && !index::is_recalled(records, farm, position.1)? {
            found.push((*position, event.clone()));
        }
    }
    Ok(found)
}

impl Archive {
    /// Gives the events, and the token of the next page, which is empty on the last.
    pub(crate) async fn list(
        &self,
        farm: &FarmId,
        filter: &EventFilter,
        page_size: i32,
        page_token: &str,
    ) -> Result<(Vec<Event>, String)> {
        let page = PageRequest::new(page_size, "")?;
        let size = page.size();
        let from = match page_token {
            "" => (filter.period.from, EventId::nil()),
            token => parse_token(token).ok_or_else(|| {
                Error::invalid("the page token is not one that this listing gave")
            })?,
        };
        let _paused = self.pause_archiving(farm).await;
        let query = std::sync::Arc::new((farm.clone(), filter.clone()));
        let first_query = query.clone();
        let reading = self.records.read(move |records| {
            let (farm, filter) = &*first_query;
            Ok((
                from_records(records, farm, filter, from, &page)?,
                index::chunks(records, farm)?,
            ))
        });
        let (mut found, mut chunks) = reading.await?;

        let wants_status_events = !filter.kind.is_some_and(is_logbook_kind);
        chunks.retain(|chunk| {
            wants_status_events && from.0 <= chunk.last_end && chunk.may_touch(filter.period)
        });
        chunks.sort_by_key(|chunk| chunk.first_end);
        for (chunks_read, chunk) in chunks.iter().enumerate() {
            let chunk_start = (chunk.first_end, EventId::nil());
            let is_beyond_page = found.next.is_some_and(|next| next <= chunk_start);
            if is_beyond_page || (chunks_read >= MOST_CHUNKS && chunk_start > from) {
                found.end_at(chunk_start);
                break;
            }
            let events = self.load(farm, chunk).await?;
            let query = query.clone();
            let reading = self.records.read(move |records| {
                let (farm, filter) = &*query;
                from_chunk(records, farm, filter, &events, from, size + 1)
            });
            found.events.extend(reading.await?);
            let first_beyond_size = found.events.keys().nth(size).copied();
            if let Some(next) = first_beyond_size.or(found.next) {
                found.end_at(next);
            }
        }
        Ok((
            found.events.into_values().collect(),
            found.next.map(token).unwrap_or_default(),
        ))
    }
}
