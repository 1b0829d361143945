//! How a feed is doing: what it logs, and what it reports to the registry.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use rotorwatch_domain::{
    Error, Frame, Result, Span, Timestamp, TurbineId,
    feed::{FeedReport, SetAside, one_short_line},
};
use rotorwatch_store::{Reader, Records, Table, Writer};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::{Settings, digest::digest, state::State};

const TOTALS: Table<Totals> = Table::new("totals");
const NOTES: Table<Notes> = Table::new("notes");
/// By the file's name.
pub(crate) const FILES_SET_ASIDE: Table<SetAside> = Table::new("file_set_aside");
const MESSAGES_SET_ASIDE: Table<MessagesSetAside> = Table::new("messages_set_aside");
/// A note is shown again once so many other kinds have come since it last applied.
const MOST_REMEMBERED_NOTES: usize = 2000;
const LONGEST_NOTE_BYTES: usize = 1000;

/// What has been sent, by one call or in all.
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
    /// The digest of each kind of note that has been shown, the oldest first.
    shown: VecDeque<u64>,
    /// The latest first.
    latest: VecDeque<String>,
}

#[derive(Default, Serialize, Deserialize)]
struct MessagesSetAside {
    /// Each hour's start and count.
    hours: VecDeque<(Timestamp, u64)>,
    /// The latest first.
    latest: VecDeque<SetAside>,
}

/// The parts of a feed that can fail apart from each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    Receiving,
    Sending,
}

#[derive(Clone)]
pub(crate) struct Health(Arc<Shared>);

struct Shared {
    records: Records,
    source: String,
    silent_after_seconds: u32,
    problems: Mutex<BTreeMap<Part, String>>,
    notes: Mutex<Notes>,
    changed: Notify,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Counts rows in the same write that records them as sent.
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

/// Counts messages that were set aside. Gives whether they are the first of this hour.
pub(crate) fn count_messages(records: &mut Writer, entries: &[SetAside]) -> Result<bool> {
    let mut messages = records.get(&MESSAGES_SET_ASIDE.key())?.unwrap_or_default();
    let this_hour = Timestamp::now().floor(Span::HOUR);
    messages
        .hours
        .retain(|(hour, _)| this_hour - *hour < Span::DAY);
    let is_first = messages
        .hours
        .back()
        .is_none_or(|(hour, _)| *hour != this_hour);
    if is_first {
        messages.hours.push_back((this_hour, 0));
    }
    if let Some((_, count)) = messages.hours.back_mut() {
        *count += entries.len() as u64;
    }
    for entry in entries {
        messages.latest.retain(|earlier| earlier.item != entry.item);
        messages.latest.push_front(entry.clone());
        messages.latest.truncate(FeedReport::MOST_LISTED);
    }
    records.put(MESSAGES_SET_ASIDE.key(), &messages)?;
    Ok(is_first)
}

impl Health {
    pub(crate) fn open(state: &State, settings: &Settings) -> Result<Self> {
        let notes = state
            .records
            .read_blocking(|records| records.get(&NOTES.key()))?
            .unwrap_or_default();
        Ok(Self(Arc::new(Shared {
            records: state.records.clone(),
            source: settings.source.to_string(),
            silent_after_seconds: settings
                .timing
                .silent_after
                .as_secs()
                .try_into()
                .unwrap_or(u32::MAX)
                .max(1),
            problems: Mutex::default(),
            notes: Mutex::new(notes),
            changed: Notify::new(),
        })))
    }

    /// Logs an error unless it is the part's last one again.
    pub(crate) fn failed(&self, part: Part, error: &Error) {
        let previous = locked(&self.0.problems).insert(part, error.message.clone());
        if previous.as_ref() != Some(&error.message) {
            tracing::warn!(%error, "the feed is held up, and will try again");
            self.report_soon();
        }
    }

    pub(crate) fn ended_with(&self, error: &Error) {
        *locked(&self.0.problems) = BTreeMap::from([(Part::Receiving, error.message.clone())]);
    }

    pub(crate) fn succeeded(&self, part: Part) {
        if let Some(problem) = locked(&self.0.problems).remove(&part) {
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
        self.show_notes_by_kind(notes.into_iter().map(|note| (note.clone(), note)).collect())
            .await
    }

    /// Takes pairs of a kind and a note. Only the first note of each kind is shown.
    pub(crate) async fn show_notes_by_kind(&self, notes: Vec<(String, String)>) -> Result<()> {
        let mut has_new = false;
        for (kind, note) in notes {
            let kind = digest(kind);
            let mut remembered = locked(&self.0.notes);
            if let Some(position) = remembered.shown.iter().rposition(|&shown| shown == kind) {
                remembered.shown.remove(position);
            } else {
                let note = one_short_line(&note, LONGEST_NOTE_BYTES);
                tracing::info!("note: {note}");
                remembered.latest.push_front(note);
                remembered.latest.truncate(FeedReport::MOST_LISTED);
                has_new = true;
            }
            remembered.shown.push_back(kind);
            if remembered.shown.len() > MOST_REMEMBERED_NOTES {
                remembered.shown.pop_front();
            }
        }
        if has_new {
            let remembered = locked(&self.0.notes).clone();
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
        let report = FeedReport {
            source: self.0.source.clone(),
            silent_after_seconds: self.0.silent_after_seconds,
            problem: locked(&self.0.problems)
                .values()
                .next()
                .cloned()
                .or(stored.problem),
            notes: locked(&self.0.notes).latest.iter().cloned().collect(),
            ..stored
        };
        report.bounded()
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
        report.set_aside.truncate(FeedReport::MOST_LISTED);
    }
    let messages = records.get(&MESSAGES_SET_ASIDE.key())?.unwrap_or_default();
    let is_recent = |time: Timestamp| Timestamp::now() - time.floor(Span::HOUR) < Span::DAY;
    let recent_hours = messages.hours.iter().filter(|(hour, _)| is_recent(*hour));
    report.messages_set_aside = recent_hours.map(|(_, count)| count).sum();
    report.set_aside.extend(
        messages
            .latest
            .into_iter()
            .filter(|entry| is_recent(entry.at)),
    );
    Ok(report)
}
