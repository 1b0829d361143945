//! A few thousand of a farm's status events as one artifact: MessagePack with named fields, compressed with gzip.

use std::io::{Read, Write};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use rotorwatch_domain::{Checksum, Error, Event, EventId, FarmId, Period, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};

const FORMAT: u32 = 1;
pub(super) const MOST_EVENTS: usize = 4000;

/// A time and an id, by which events are ordered. Chunks divide them by their starts, and listings sort them by their ends.
pub(super) type Position = (Timestamp, EventId);

/// What the registry's records say of a chunk. A farm's chunks divide its events by their starts and ids, which never change.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Chunk {
    pub(super) artifact: Checksum,
    /// The start and id of its first event.
    pub(super) first: Position,
    pub(super) last_start: Timestamp,
    pub(super) first_end: Timestamp,
    pub(super) last_end: Timestamp,
    pub(super) count: u64,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    format: u32,
    /// It keeps two farms with the same events from sharing an artifact.
    farm: FarmId,
    events: Vec<Event>,
}

#[derive(Deserialize)]
struct Header {
    format: u32,
}

impl Chunk {
    /// Whether any of its events may overlap a period.
    pub(super) fn may_touch(&self, period: Period) -> bool {
        period.from < self.last_end && self.first.0.floor(Span::ROW) < period.until
    }

    /// `events` are in the order of their starts and ids. Absent if there are none.
    pub(super) fn describe(artifact: Checksum, events: &[Event]) -> Option<Self> {
        let ends = || events.iter().map(|event| event.rows().until);
        let first_event = events.first()?;
        Some(Self {
            artifact,
            first: (first_event.start, first_event.id()),
            last_start: events.last()?.start,
            first_end: ends().min()?,
            last_end: ends().max()?,
            count: events.len() as u64,
        })
    }
}

pub(super) fn encode(farm: FarmId, events: Vec<Event>) -> Result<Vec<u8>> {
    let plain = rotorwatch_store::encode(&Contents {
        format: FORMAT,
        farm,
        events,
    })?;
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder
        .write_all(&plain)
        .and_then(|()| encoder.finish())
        .map_err(Error::internal_from)
}

pub(super) fn decode(compressed: &[u8]) -> Result<Vec<Event>> {
    let mut plain = Vec::new();
    GzDecoder::new(compressed)
        .read_to_end(&mut plain)
        .map_err(Error::corrupt_from)?;
    match rotorwatch_store::decode(&plain)? {
        Header { format: ..=FORMAT } => Ok(rotorwatch_store::decode::<Contents>(&plain)?.events),
        Header { format } => Err(Error::too_new("a chunk of events", format, FORMAT)),
    }
}
