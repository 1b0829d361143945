//! Digests of the rows and events that have been sent, so that a file which is read again sends only what has changed.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Event, Frame, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use crate::digest::digest;

/// By turbine and day.
const ROWS: Table<Day> = Table::new("sent_rows");
/// The end of each event, by its id.
const EVENTS: Table<Option<Timestamp>> = Table::new("sent_event");
/// Of the files that gave one row, the latest so many are remembered.
const MOST_FILES_PER_ROW: usize = 8;

/// What each file gave for a row, the latest last, by the row's number within the day.
type Day = BTreeMap<u8, Vec<SentRow>>;

/// It is stored as a tuple, since a year of one turbine has 52,560 of them.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "(u32, u32, u64, bool)", into = "(u32, u32, u64, bool)")]
struct SentRow {
    /// The digest of the file's name.
    file: u32,
    /// The digest of the names of the columns that have values.
    columns: u32,
    /// The digest of those names and values.
    values: u64,
    /// Whether its samples were kept, as those at a file's edges are.
    is_edge: bool,
}

impl From<(u32, u32, u64, bool)> for SentRow {
    fn from((file, columns, values, is_edge): (u32, u32, u64, bool)) -> Self {
        Self { file, columns, values, is_edge }
    }
}

impl From<SentRow> for (u32, u32, u64, bool) {
    fn from(row: SentRow) -> Self {
        (row.file, row.columns, row.values, row.is_edge)
    }
}

/// One turbine's rows from one file.
pub(super) struct FileRows {
    pub(super) turbine: TurbineId,
    pub(super) frame: Frame,
    /// The rows that are averages of kept samples.
    pub(super) edge_rows: BTreeSet<Timestamp>,
    /// Those of them whose ten minutes the file does not cover.
    pub(super) partial_rows: BTreeSet<Timestamp>,
}

/// What to write once the server has the rows.
#[derive(Default)]
pub(super) struct LedgerUpdate(Vec<(TurbineId, Timestamp, Day)>);

impl LedgerUpdate {
    pub(super) fn write(self, records: &mut Writer) -> Result<()> {
        self.0.iter().try_for_each(|(turbine, start, day)| records.put(ROWS.key().name(turbine).time(*start), day))
    }
}

/// Enters a row among those of its time, and gives whether to send it. Absent if it is neither entered nor sent.
fn enter(entries: &mut Vec<SentRow>, row: SentRow, is_partial: bool) -> Option<bool> {
    // A file that is read again must not undo what another has corrected since.
    let is_unchanged_in_file = entries.iter().any(|entry| entry.file == row.file && entry.values == row.values);
    // An export of the last hours begins in mid-average, and must not replace the whole average of an earlier one.
    let would_lose_samples = is_partial && entries.iter().any(|entry| !entry.is_edge && entry.columns == row.columns);
    if is_unchanged_in_file || would_lose_samples {
        return None;
    }
    let is_on_server = entries.last().is_some_and(|latest| latest.values == row.values);
    entries.retain(|entry| entry.file != row.file);
    entries.push(row);
    if entries.len() > MOST_FILES_PER_ROW {
        entries.remove(0);
    }
    Some(!is_on_server)
}

/// The rows that the server does not have yet. `update` gets what is then to be recorded.
pub(super) fn unsent_rows(records: &Reader, file: &str, rows: &FileRows, update: &mut LedgerUpdate) -> Result<Frame> {
    let file = digest(file) as u32;
    let times = rows.frame.times();
    let mut columns: Vec<(u64, &[f32])> =
        rows.frame.columns().iter().map(|(name, values)| (digest(name.as_str()), values.as_slice())).collect();
    columns.sort_by_key(|(name, _)| *name);
    let mut unsent = Vec::new();
    let mut row = 0;
    for times_of_day in times.chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY)) {
        let start = times_of_day[0].floor(Span::DAY);
        let mut day = records.get(&ROWS.key().name(&rows.turbine).time(start))?.unwrap_or_default();
        let mut has_changed = false;
        for time in times_of_day {
            let (columns, values) = row_digests(&columns, row);
            let sent_row = SentRow { file, columns, values, is_edge: rows.edge_rows.contains(time) };
            let entries = day.entry((*time - start).per(Span::ROW).round() as u8).or_default();
            if let Some(must_send) = enter(entries, sent_row, rows.partial_rows.contains(time)) {
                has_changed = true;
                unsent.extend(must_send.then_some(row));
            }
            row += 1;
        }
        if has_changed {
            update.0.push((rows.turbine.clone(), start, day));
        }
    }
    let picked = |values: &[f32]| unsent.iter().map(|&row| values[row]).collect();
    let columns = rows.frame.columns().iter().map(|(name, values)| (name.clone(), picked(values))).collect();
    Frame::new(unsent.iter().map(|&row| times[row]).collect(), columns)
}

/// The digests of a row's columns and values, as in [`SentRow`]. Each column comes with the digest of its name.
fn row_digests(columns: &[(u64, &[f32])], row: usize) -> (u32, u64) {
    let mut names = 0;
    let mut bytes = Vec::with_capacity(12 * columns.len());
    for (name, values) in columns {
        if !values[row].is_nan() {
            names ^= name;
            bytes.extend_from_slice(&name.to_le_bytes());
            bytes.extend_from_slice(&values[row].to_le_bytes());
        }
    }
    (names as u32, digest(bytes))
}

/// The events that are new, or have another end than when they were sent.
pub(super) fn unsent_events(records: &Reader, events: Vec<Event>) -> Result<Vec<Event>> {
    let mut unsent = Vec::new();
    for event in events {
        if records.get(&EVENTS.key().name(event.id()))? != Some(event.end) {
            unsent.push(event);
        }
    }
    Ok(unsent)
}

pub(super) fn record_events(records: &mut Writer, events: &[Event]) -> Result<()> {
    events.iter().try_for_each(|event| records.put(EVENTS.key().name(event.id()), &event.end))
}
