//! Digests of the rows and events that have been sent, so that a file which is read again sends
//! only what has changed.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Event, Frame, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::names::export_name;
use crate::{digest::digest, time::number_in_day};

/// The rows that have been sent, keyed by turbine and day.
const ROWS: Table<Day> = Table::new("sent_rows");
/// The end of each event that has been sent, keyed by its id.
const EVENTS: Table<Option<Timestamp>> = Table::new("sent_event");
/// The most files that are remembered for one row. The earliest are forgotten first.
const MAX_FILES_PER_ROW: usize = 8;
/// The sample count of a row whose ten minutes lie inside one file.
const ALL_SAMPLES: u32 = u32::MAX;

/// One turbine's day, keyed by the row's index within it. Each row has an entry for each file that
/// held it, the latest last.
type Day = BTreeMap<u8, Vec<SentRow>>;

/// What one file held for one row. It is stored as a tuple to save space, since a year of one
/// turbine has 52,560 rows.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "(u32, u32, u64, u32)", into = "(u32, u32, u64, u32)")]
struct SentRow {
    /// The digest of the file's name.
    file: u32,
    /// The digest of the names of the columns that have values.
    columns: u32,
    /// The digest of those names and values.
    values: u64,
    /// The number of samples that the row averages if it lies at a file's edge, and otherwise
    /// [`ALL_SAMPLES`].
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
    /// The times of the rows that are averages of kept samples, each with its number of samples.
    pub(super) edge_rows: BTreeMap<Timestamp, u32>,
    /// The times of the edge rows whose ten minutes the file does not fully cover.
    pub(super) partial_rows: BTreeSet<Timestamp>,
}

/// The changes to write to the ledger once the server has the rows.
#[derive(Default)]
pub(super) struct LedgerUpdate {
    changed_days: Vec<(Key<Day>, Day)>,
}

impl LedgerUpdate {
    pub(super) fn write(self, records: &mut Writer) -> Result<()> {
        for (key, day) in self.changed_days {
            records.put(key, &day)?;
        }
        Ok(())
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

/// Makes `row` the latest entry, in place of an earlier one from the same file.
fn record(entries: &mut Vec<SentRow>, row: SentRow) {
    entries.retain(|entry| entry.file != row.file);
    entries.push(row);
    if entries.len() > MAX_FILES_PER_ROW {
        entries.remove(0);
    }
}

/// Returns the rows that the server does not have yet. What to record once they are sent is added
/// to `update`.
pub(super) fn unsent_rows(
    records: &Reader,
    file_name: &str,
    rows: &FileRows,
    update: &mut LedgerUpdate,
) -> Result<Frame> {
    // A rotated file counts as the same file.
    let file = digest(export_name(file_name).unwrap_or(file_name)) as u32;
    let columns = digest_columns(&rows.frame);
    let is_same_day = |a: &Timestamp, b: &Timestamp| a.floor(Span::DAY) == b.floor(Span::DAY);

    let mut unsent_indices = Vec::new();
    let mut index = 0;
    for times_of_day in rows.frame.times().chunk_by(is_same_day) {
        let day_start = times_of_day[0].floor(Span::DAY);
        let key = ROWS.key().name(&rows.turbine).time(day_start);
        let mut day = records.get(&key)?.unwrap_or_default();
        let mut has_changed = false;
        for time in times_of_day {
            let samples = rows.edge_rows.get(time).copied().unwrap_or(ALL_SAMPLES);
            let sent_row = digest_row(&columns, index, file, samples);
            let entries = day.entry(number_in_day(*time)).or_default();
            let action = action_for(entries, sent_row, rows.partial_rows.contains(time));
            if action != Action::Skip {
                record(entries, sent_row);
                has_changed = true;
            }
            if action == Action::RecordAndSend {
                unsent_indices.push(index);
            }
            index += 1;
        }
        if has_changed {
            update.changed_days.push((key, day));
        }
    }
    select_rows(&rows.frame, &unsent_indices)
}

fn select_rows(frame: &Frame, indices: &[usize]) -> Result<Frame> {
    let times = indices.iter().map(|&index| frame.times()[index]).collect();
    let mut columns = Vec::with_capacity(frame.columns().len());
    for (name, values) in frame.columns() {
        let selected = indices.iter().map(|&index| values[index]).collect();
        columns.push((name.clone(), selected));
    }
    Frame::new(times, columns)
}

/// A frame's column, with the digest of its name.
struct Column<'a> {
    name_digest: u64,
    values: &'a [f32],
}

/// The frame's columns, sorted so that a row's digest does not depend on their order in the file.
fn digest_columns(frame: &Frame) -> Vec<Column<'_>> {
    let mut columns: Vec<Column> = frame
        .columns()
        .iter()
        .map(|(name, values)| Column {
            name_digest: digest(name.as_str()),
            values,
        })
        .collect();
    columns.sort_by_key(|column| column.name_digest);
    columns
}

/// Makes the ledger's entry for the row at `index`. `file` and `samples` are as in [`SentRow`].
fn digest_row(columns: &[Column], index: usize, file: u32, samples: u32) -> SentRow {
    const BYTES_PER_COLUMN: usize = size_of::<u64>() + size_of::<f32>();
    let mut names_digest = 0;
    let mut bytes = Vec::with_capacity(BYTES_PER_COLUMN * columns.len());
    for column in columns {
        let value = column.values[index];
        if !value.is_nan() {
            names_digest ^= column.name_digest;
            bytes.extend_from_slice(&column.name_digest.to_le_bytes());
            bytes.extend_from_slice(&value.to_le_bytes());
        }
    }
    SentRow {
        file,
        columns: names_digest as u32,
        values: digest(bytes),
        samples,
    }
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
    for event in events {
        records.put(EVENTS.key().name(event.id()), &event.end)?;
    }
    Ok(())
}
