//! Digests of the rows and events that have been sent, so that a file which is read again sends only what has changed.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Event, Frame, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::names::export_name;
use crate::{digest::digest, time::number_in_day};

/// By turbine and day.
const ROWS: Table<Day> = Table::new("sent_rows");
/// The end of each event, by its id.
const EVENTS: Table<Option<Timestamp>> = Table::new("sent_event");
/// Of the files that gave one row, the latest so many are remembered.
const MOST_FILES_PER_ROW: usize = 8;
/// The sample count of a row whose ten minutes lie inside one file.
const ALL_SAMPLES: u32 = u32::MAX;

/// What each file gave for a row, the latest last, by the row's number within the day.
type Day = BTreeMap<u8, Vec<SentRow>>;

/// It is stored as a tuple, since a year of one turbine has 52,560 of them.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "(u32, u32, u64, u32)", into = "(u32, u32, u64, u32)")]
struct SentRow {
    /// The digest of the file's name.
    file: u32,
    /// The digest of the names of the columns that have values.
    columns: u32,
    /// The digest of those names and values.
    values: u64,
    /// How many samples it averages if it lies at a file's edge, and else [`ALL_SAMPLES`].
    samples: u32,
}

impl From<(u32, u32, u64, u32)> for SentRow {
    fn from((file, columns, values, samples): (u32, u32, u64, u32)) -> Self {
        Self {
            file,
            columns,
            values,
            samples,
        }
    }
}

impl From<SentRow> for (u32, u32, u64, u32) {
    fn from(row: SentRow) -> Self {
        (row.file, row.columns, row.values, row.samples)
    }
}

/// One turbine's rows from one file.
pub(super) struct FileRows {
    pub(super) turbine: TurbineId,
    pub(super) frame: Frame,
    /// The rows that are averages of kept samples, with the count of those.
    pub(super) edge_rows: BTreeMap<Timestamp, u32>,
    /// Those of them whose ten minutes the file does not cover.
    pub(super) partial_rows: BTreeSet<Timestamp>,
}

/// What to write once the server has the rows.
#[derive(Default)]
pub(super) struct LedgerUpdate(Vec<(TurbineId, Timestamp, Day)>);

impl LedgerUpdate {
    pub(super) fn write(self, records: &mut Writer) -> Result<()> {
        self.0.iter().try_for_each(|(turbine, start, day)| {
            records.put(ROWS.key().name(turbine).time(*start), day)
        })
    }
}

#[derive(PartialEq)]
enum Action {
    Skip,
    /// The server has these values from another file.
    Record,
    RecordAndSend,
}

/// What to do with a row, given the earlier `entries` of its turbine and time.
fn action_for(entries: &[SentRow], row: SentRow, is_partial: bool) -> Action {
    // A file that is read again must not undo what another has corrected since.
    let is_unchanged_in_file = entries
        .iter()
        .any(|entry| entry.file == row.file && entry.values == row.values);
    // A file that covers only part of the ten minutes must not replace an average of more samples.
    let has_more_samples =
        |entry: &SentRow| entry.columns == row.columns && entry.samples > row.samples;
    if is_unchanged_in_file || (is_partial && entries.iter().any(has_more_samples)) {
        return Action::Skip;
    }
    let is_on_server = entries
        .last()
        .is_some_and(|latest| latest.values == row.values);
    if is_on_server {
        Action::Record
    } else {
        Action::RecordAndSend
    }
}

fn record(entries: &mut Vec<SentRow>, row: SentRow) {
    entries.retain(|entry| entry.file != row.file);
    entries.push(row);
    if entries.len() > MOST_FILES_PER_ROW {
        entries.remove(0);
    }
}

/// The rows that the server does not have yet. `update` gets what is then to be recorded.
pub(super) fn unsent_rows(
    records: &Reader,
    file: &str,
    rows: &FileRows,
    update: &mut LedgerUpdate,
) -> Result<Frame> {
    // A file stays the same one when it is rotated.
    let file = digest(export_name(file).unwrap_or(file)) as u32;
    let times = rows.frame.times();
    let mut columns: Vec<(u64, &[f32])> = rows
        .frame
        .columns()
        .iter()
        .map(|(name, values)| (digest(name.as_str()), values.as_slice()))
        .collect();
    columns.sort_by_key(|(name, _)| *name);
    let mut unsent = Vec::new();
    let mut row = 0;
    for times_of_day in times.chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY)) {
        let start = times_of_day[0].floor(Span::DAY);
        let mut day = records
            .get(&ROWS.key().name(&rows.turbine).time(start))?
            .unwrap_or_default();
        let mut has_changed = false;
        for time in times_of_day {
            let (columns, values) = row_digests(&columns, row);
            let samples = rows.edge_rows.get(time).copied().unwrap_or(ALL_SAMPLES);
            let sent_row = SentRow {
                file,
                columns,
                values,
                samples,
            };
            let entries = day.entry(number_in_day(*time)).or_default();
            let action = action_for(entries, sent_row, rows.partial_rows.contains(time));
            if action != Action::Skip {
                record(entries, sent_row);
                has_changed = true;
            }
            if action == Action::RecordAndSend {
                unsent.push(row);
            }
            row += 1;
        }
        if has_changed {
            update.0.push((rows.turbine.clone(), start, day));
        }
    }
    let picked = |values: &[f32]| unsent.iter().map(|&row| values[row]).collect();
    let columns = rows
        .frame
        .columns()
        .iter()
        .map(|(name, values)| (name.clone(), picked(values)))
        .collect();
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
    events
        .iter()
        .try_for_each(|event| records.put(EVENTS.key().name(event.id()), &event.end))
}
