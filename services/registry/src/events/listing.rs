//! Lists a farm's events from the records and the archive together, sorted by end and id.

use std::{collections::BTreeMap, sync::Arc};

use rotorwatch_domain::{Error, Event, EventId, FarmId, Result, Timestamp};
use rotorwatch_rpc::EventFilter;
use rotorwatch_store::{PageRequest, Reader};

use super::{
    archive::{Archive, ChunkEvents},
    chunk::Position,
    filter::{is_logbook_kind, matches_filter},
    index,
    stored::EVENTS,
};
use crate::records::farms;

/// A page ends early after this many chunks, so that a filter that few events match cannot make it
/// slow.
const MAX_CHUNKS_PER_PAGE: usize = 16;

struct Query {
    farm: FarmId,
    filter: EventFilter,
    /// Where the page begins.
    from: Position,
}

/// A page that is being filled.
struct EventPage {
    events: BTreeMap<Position, Event>,
    /// Where the next page begins, or `None` if there is no need for one so far.
    next: Option<Position>,
}

impl EventPage {
    /// Leaves all events from this position on to the next page.
    fn end_at(&mut self, position: Position) {
        let next = self.next.map_or(position, |next| next.min(position));
        self.events.split_off(&next);
        self.next = Some(next);
    }
}

/// Returns a page of events and the next page's token, which is empty on the last page.
pub(crate) async fn list(
    archive: &Archive,
    farm: &FarmId,
    filter: &EventFilter,
    page_size: i32,
    page_token: &str,
) -> Result<(Vec<Event>, String)> {
    let page_request = PageRequest::new(page_size, "")?;
    let page_size = page_request.size();
    let from = match page_token {
        "" => (filter.period.from, EventId::nil()),
        token => parse_token(token)
            .ok_or_else(|| Error::invalid("the page token is not one that this listing gave"))?,
    };
    let query = Arc::new(Query {
        farm: farm.clone(),
        filter: filter.clone(),
        from,
    });

    let _paused = archive.pause_archiving(farm).await;
    let records_query = query.clone();
    let reading = archive.records.read(move |records| {
        let page = page_from_records(records, &records_query, &page_request)?;
        let chunks = index::chunks(records, &records_query.farm)?;
        Ok((page, chunks))
    });
    let (mut page, mut chunks) = reading.await?;

    let (from_time, _) = from;
    let wants_status_events = !filter.kind.is_some_and(is_logbook_kind);
    chunks.retain(|chunk| {
        wants_status_events && from_time <= chunk.last_end && chunk.may_touch(filter.period)
    });
    chunks.sort_by_key(|chunk| chunk.first_end);

    for (chunks_read, chunk) in chunks.iter().enumerate() {
        let chunk_start = (chunk.first_end, EventId::nil());
        let is_beyond_page = page.next.is_some_and(|next| next <= chunk_start);
        // The next page must begin after this one, or the listing would never advance.
        let should_end_early = chunks_read >= MAX_CHUNKS_PER_PAGE && chunk_start > from;
        if is_beyond_page || should_end_early {
            page.end_at(chunk_start);
            break;
        }

        let chunk_events = archive.load(farm, chunk).await?;
        let query = query.clone();
        // One more event than fits shows where the next page begins.
        let reading = archive
            .records
            .read(move |records| select_from_chunk(records, &query, &chunk_events, page_size + 1));
        page.events.extend(reading.await?);

        let first_excess = page.events.keys().nth(page_size).copied();
        if let Some(next) = first_excess.or(page.next) {
            page.end_at(next);
        }
    }

    let next_token = page.next.map(format_token).unwrap_or_default();
    Ok((page.events.into_values().collect(), next_token))
}

fn page_from_records(
    records: &Reader,
    query: &Query,
    page_request: &PageRequest,
) -> Result<EventPage> {
    let farm = &query.farm;
    farms::require(records, farm)?;
    let (from_time, from_id) = query.from;
    let prefix = EVENTS.key().name(farm);
    let first_key = EVENTS.key().name(farm).time(from_time).name(from_id);

    let mut last_scanned = None;
    let page = records.page(&prefix, Some(&first_key), page_request, |event| {
        let item = matches_filter(&query.filter, &event)
            .then(|| ((event.rows().until, event.id()), event.clone()));
        last_scanned = Some(event);
        Ok(item)
    })?;

    let next = match last_scanned {
        Some(event) if !page.next_token.is_empty() => Some(position_after(&event)),
        _ => None,
    };
    Ok(EventPage {
        events: page.items.into_iter().collect(),
        next,
    })
}

fn position_after(event: &Event) -> Position {
    let next_id = EventId::from_u128(event.id().as_u128().saturating_add(1));
    (event.rows().until, next_id)
}

/// The first `limit` events of a chunk that match the query and have not been recalled.
fn select_from_chunk(
    records: &Reader,
    query: &Query,
    events: &ChunkEvents,
    limit: usize,
) -> Result<Vec<(Position, Event)>> {
    let first = events.partition_point(|(position, _)| *position < query.from);
    let mut selected = Vec::new();
    for ((end, id), event) in &events[first..] {
        if selected.len() == limit {
            break;
        }
        if matches_filter(&query.filter, event) && !index::is_recalled(records, &query.farm, *id)? {
            selected.push(((*end, *id), event.clone()));
        }
    }
    Ok(selected)
}

fn format_token((end, id): Position) -> String {
    format!("{}_{id}", end.unix())
}

fn parse_token(token: &str) -> Option<Position> {
    let (seconds, id) = token.split_once('_')?;
    let end = Timestamp::from_unix(seconds.parse().ok()?).ok()?;
    Some((end, id.parse().ok()?))
}
