//! A chunk: a few thousand of a farm's status events as one artifact. It is MessagePack with named
//! fields, compressed with gzip.

use std::io::{Read, Write};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use rotorwatch_domain::{Checksum, Error, Event, EventId, FarmId, Period, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};

/// The version of a chunk's format.
const FORMAT: u32 = 1;
pub(super) const MAX_EVENTS: usize = 4000;

/// A sort key for events: a time and an id. The time is the start when events are divided into
/// chunks, and the end when they are listed.
pub(super) type Position = (Timestamp, EventId);

/// A chunk's entry in the index. A farm's events are divided into chunks by their starts and ids,
/// which never change.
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
    /// Keeps two farms with the same events from sharing an artifact.
    farm: FarmId,
    events: Vec<Event>,
}

/// The part of [`Contents`] that every format has.
#[derive(Deserialize)]
struct Header {
    format: u32,
}

impl Chunk {
    pub(super) fn first_start(&self) -> Timestamp {
        self.first.0
    }

    /// Whether any of its events may overlap a period.
    pub(super) fn may_touch(&self, period: Period) -> bool {
        period.from < self.last_end && self.first_start().floor(Span::ROW) < period.until
    }

    /// The index entry for `events`, which are sorted by start and id. `None` if there are none.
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
    encoder.write_all(&plain).map_err(Error::internal_from)?;
    encoder.finish().map_err(Error::internal_from)
}

pub(super) fn decode(compressed: &[u8]) -> Result<Vec<Event>> {
    let mut plain = Vec::new();
    GzDecoder::new(compressed)
        .read_to_end(&mut plain)
        .map_err(Error::corrupt_from)?;

    let Header { format } = rotorwatch_store::decode(&plain)?;
    if format > FORMAT {
        return Err(Error::unsupported_format(
            "a chunk of events",
            format,
            FORMAT,
        ));
    }
    Ok(rotorwatch_store::decode::<Contents>(&plain)?.events)
}
