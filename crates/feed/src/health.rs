//! How a feed is doing: what it logs, and what it reports to the registry.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use rotorwatch_domain::{
    Error, Frame, Result, Span, Timestamp, TurbineId,
    feed::{FeedReport, SetAside, truncate_to_line},
};
use rotorwatch_store::{Reader, Records, Table, Writer};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::{Settings, digest::digest, state::State};

const TOTALS: Table<Totals> = Table::new("totals");
const NOTES: Table<Notes> = Table::new("notes");
/// Why each file is set aside, keyed by the file's name.
pub(crate) const FILES_SET_ASIDE: Table<SetAside> = Table::new("file_set_aside");
const MESSAGES_SET_ASIDE: Table<MessagesSetAside> = Table::new("messages_set_aside");
/// The number of kinds of note that are remembered. A note is shown again once this many other
/// kinds have come since it last applied.
const MAX_REMEMBERED_NOTES: usize = 2000;
const LONGEST_NOTE_BYTES: usize = 1000;

/// The number of rows sent and the time of the latest, for one call or for the feed's lifetime.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) rows: u64,
    last_row: Option<Timestamp>,
}

impl Totals {
    pub(crate) fn of(frames: &[(TurbineId, Frame)]) -> Self {
        Self {
            rows: frames.iter().map(|(_, frame)| frame.len() as u64).sum(),
            last_row: frames
                .iter()
                .filter_map(|(_, frame)| frame.times().last().copied())
                .max(),
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Notes {
    /// The digest of each kind of note that has been shown, the least recently seen first.
    shown: VecDeque<u64>,
    /// The notes that a report lists, the newest first.
    latest: VecDeque<String>,
}

impl Notes {
    /// Logs and keeps a note unless its kind has been shown. Returns whether the kind is new.
    fn show(&mut self, note: &Note) -> bool {
        let kind = digest(&note.kind);
        let position = self.shown.iter().rposition(|&shown| shown == kind);
        if let Some(position) = position {
            self.shown.remove(position);
        } else {
            let text = truncate_to_line(&note.text, LONGEST_NOTE_BYTES);
            tracing::info!("note: {text}");
            self.latest.push_front(text);
            self.latest.truncate(FeedReport::MAX_LISTED);
        }

        self.shown.push_back(kind);
        if self.shown.len() > MAX_REMEMBERED_NOTES {
            self.shown.pop_front();
        }
        position.is_none()
    }
}

/// A remark for the user, which goes to the log and into the feed's report.
pub(crate) struct Note {
    /// Notes with the same kind count as repeats, even if their texts differ.
    pub(crate) kind: String,
    pub(crate) text: String,
}

#[derive(Default, Serialize, Deserialize)]
struct MessagesSetAside {
    /// The start of each recent hour, and the number of messages set aside in it.
    hours: VecDeque<(Timestamp, u64)>,
    /// The entries that a report lists, the newest first.
    latest: VecDeque<SetAside>,
}

/// The parts of a feed that can fail independently. If both fail, a report names the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    Receiving,
    Sending,
}

/// A shared handle to a feed's current problems and notes.
#[derive(Clone)]
pub(crate) struct Health(Arc<Shared>);

struct Shared {
    records: Records,
    source: String,
    silent_after_seconds: u32,
    /// The last error of each part that is failing.
    problems: Mutex<BTreeMap<Part, String>>,
    notes: Mutex<Notes>,
    changed: Notify,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Adds `sent` to the feed's totals. Call it in the write that records the rows as sent.
pub(crate) fn count_rows(records: &mut Writer, sent: Totals) -> Result<()> {
    let totals = records.get(&TOTALS.key())?.unwrap_or_default();
    records.put(
        TOTALS.key(),
        &Totals {
            rows: totals.rows + sent.rows,
            last_row: totals.last_row.max(sent.last_row),
        },
    )
}

/// Counts messages that were set aside. Returns whether they are the first of this hour.
pub(crate) fn count_messages(records: &mut Writer, entries: &[SetAside]) -> Result<bool> {
    let mut messages = records.get(&MESSAGES_SET_ASIDE.key())?.unwrap_or_default();
    let this_hour = Timestamp::now().floor(Span::HOUR);
    messages
        .hours
        .retain(|(hour, _)| this_hour - *hour < Span::DAY);
    let is_first_of_hour = messages
        .hours
        .back()
        .is_none_or(|(hour, _)| *hour != this_hour);
    if is_first_of_hour {
        messages.hours.push_back((this_hour, 0));
    }
    if let Some((_, count)) = messages.hours.back_mut() {
        *count += entries.len() as u64;
    }

    for entry in entries {
        messages.latest.retain(|earlier| earlier.item != entry.item);
        messages.latest.push_front(entry.clone());
        messages.latest.truncate(FeedReport::MAX_LISTED);
    }
    records.put(MESSAGES_SET_ASIDE.key(), &messages)?;
    Ok(is_first_of_hour)
}

impl Health {
    pub(crate) fn open(state: &State, settings: &Settings) -> Result<Self> {
        let notes = state
            .records
            .read_blocking(|records| records.get(&NOTES.key()))?
            .unwrap_or_default();
        let silent_after_seconds = u32::try_from(settings.timing.silent_after.as_secs());
        Ok(Self(Arc::new(Shared {
            records: state.records.clone(),
            source: settings.source.to_string(),
            silent_after_seconds: silent_after_seconds.unwrap_or(u32::MAX).max(1),
            problems: Mutex::default(),
            notes: Mutex::new(notes),
            changed: Notify::new(),
        })))
    }

    /// Records that `part` is failing. The error is logged unless it repeats the part's last one.
    pub(crate) fn failed(&self, part: Part, error: &Error) {
        let previous = lock(&self.0.problems).insert(part, error.message.clone());
        if previous.as_ref() != Some(&error.message) {
            tracing::warn!(%error, "the feed is held up, and will try again");
            self.report_soon();
        }
    }

    /// Replaces all problems with the error that ended the feed, for the last report.
    pub(crate) fn ended_with(&self, error: &Error) {
        *lock(&self.0.problems) = BTreeMap::from([(Part::Receiving, error.message.clone())]);
    }

    /// Clears the problem of `part`, if it has one.
    pub(crate) fn succeeded(&self, part: Part) {
        if let Some(problem) = lock(&self.0.problems).remove(&part) {
            tracing::info!(%problem, "the feed is no longer held up");
            self.report_soon();
        }
    }

    pub(crate) fn report_soon(&self) {
        self.0.changed.notify_one();
    }

    /// Completes once there is something new to report.
    pub(crate) async fn changed(&self) {
        self.0.changed.notified().await;
    }

    /// Shows each note once, also across restarts.
    pub(crate) async fn show_notes(&self, notes: impl IntoIterator<Item = String>) -> Result<()> {
        let notes = notes.into_iter().map(|text| Note {
            kind: text.clone(),
            text,
        });
        self.show_notes_by_kind(notes.collect()).await
    }

    /// Shows only the first note of each kind, also across restarts.
    pub(crate) async fn show_notes_by_kind(&self, notes: Vec<Note>) -> Result<()> {
        let mut has_new = false;
        for note in notes {
            has_new |= lock(&self.0.notes).show(&note);
        }
        if has_new {
            let remembered = lock(&self.0.notes).clone();
            self.0
                .records
                .write(move |records| records.put(NOTES.key(), &remembered))
                .await?;
            self.report_soon();
        }
        Ok(())
    }

    pub(crate) async fn report(&self) -> FeedReport {
        let stored = self.0.records.read(stored_report).await;
        let stored = stored.unwrap_or_else(|error| FeedReport {
            problem: Some(error.message),
            ..FeedReport::default()
        });
        let current_problem = lock(&self.0.problems).values().next().cloned();
        let report = FeedReport {
            source: self.0.source.clone(),
            silent_after_seconds: self.0.silent_after_seconds,
            problem: current_problem.or(stored.problem),
            notes: lock(&self.0.notes).latest.iter().cloned().collect(),
            ..stored
        };
        report.truncated()
    }
}

/// The parts of a report that are in the records.
fn stored_report(records: &Reader) -> Result<FeedReport> {
    let totals = records.get(&TOTALS.key())?.unwrap_or_default();
    let mut report = FeedReport {
        rows: totals.rows,
        last_row: totals.last_row,
        ..FeedReport::default()
    };

    for entry in records.scan(&FILES_SET_ASIDE.key()) {
        report.files_set_aside += 1;
        report.set_aside.push(entry?);
        report.set_aside.sort_by_key(|entry| Reverse(entry.at));
        report.set_aside.truncate(FeedReport::MAX_LISTED);
    }

    let messages = records.get(&MESSAGES_SET_ASIDE.key())?.unwrap_or_default();
    let is_recent = |time: Timestamp| Timestamp::now() - time.floor(Span::HOUR) < Span::DAY;
    let recent_hours = messages.hours.iter().filter(|(hour, _)| is_recent(*hour));
    report.messages_set_aside = recent_hours.map(|(_, count)| count).sum();
    let recent_entries = messages
        .latest
        .into_iter()
        .filter(|entry| is_recent(entry.at));
    report.set_aside.extend(recent_entries);
    Ok(report)
}
