//! Reads the staged copy of one file, and sends what is new in it to the server.

use rotorwatch_domain::{Asset, Error, Event, Frame, Result, Signal, Turbine, TurbineId, counted};
use rotorwatch_scada::{
    Dataset, FileKind, Options, Summary,
    live::{TurbineEvidence, TurbineRows},
};
use rotorwatch_store::blocking;

use super::{
    edges,
    ledger::{self, LedgerUpdate},
};
use crate::{
    Feed,
    health::{self, Note},
    meanings::{LocalCopy, Meanings, without_assumed_unit},
    server::{RegisteredFarm, is_refusal},
};

/// Turbines are added to a call of `Ingest` until it has at least this many values.
const VALUES_PER_CALL: usize = 2_000_000;
const EVENTS_PER_WRITE: usize = 5000;

pub(super) enum Failure {
    /// The readers cannot parse the file, for this reason.
    Unreadable(String),
    /// The server refuses the file's contents, for this reason.
    Refused(String),
    /// A failure that is not the file's fault, such as an outage.
    Other(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        if is_refusal(&error) {
            Self::Refused(error.message)
        } else {
            Self::Other(error)
        }
    }
}

pub(super) enum Delivered {
    Done,
    /// The file has a log or an asset table, which was matched against this number of turbines.
    ForTurbines(usize),
    /// Nothing was sent, since other files may identify this file's turbines better.
    Postponed(TurbineEvidence),
}

pub(super) struct Delivery<'a> {
    pub(super) feed: &'a Feed,
    pub(super) options: &'a Options,
    pub(super) meanings: &'a mut Meanings,
    pub(super) copy: &'a LocalCopy,
    /// The files that are read together with this one if it has new columns, so that those are
    /// judged as `import` would judge them.
    pub(super) batch: &'a [LocalCopy],
    /// Whether the file may be postponed until the other files have registered their turbines.
    pub(super) may_postpone: bool,
}

impl Delivery<'_> {
    pub(super) async fn run(mut self) -> Result<Delivered, Failure> {
        let mut farm = self.feed.server.farm().await?;
        let mut dataset = self.read(&farm).await?;

        let has_new_turbine = dataset
            .turbines()
            .iter()
            .any(|turbine| !farm.turbines.contains(turbine));
        let depends_on_other_files = has_new_turbine || !has_kind(&dataset, &[FileKind::Signals]);
        let evidence = dataset.turbine_evidence();
        if self.may_postpone && depends_on_other_files && evidence < TurbineEvidence::StatedName {
            return Ok(Delivered::Postponed(evidence));
        }

        if self.learn_meanings(&farm, dataset.summary()).await? {
            drop(dataset);
            farm = self.feed.server.farm().await?;
            dataset = self.read(&farm).await?;
        }

        let names_turbines = has_kind(
            &dataset,
            &[FileKind::StatusLog, FileKind::Logbook, FileKind::Assets],
        );
        let turbine_count = self.register(&farm, &dataset).await?;
        // The events are sent before the rows, so that monitoring need not replay those rows.
        let event_count = self.send_events(dataset.summary().events.clone()).await?;
        let (summary, row_count) = self.send_rows(dataset).await?;
        if row_count > 0 || event_count > 0 {
            tracing::info!(
                file = self.copy.name,
                "sent {} and {}",
                counted(row_count, "row"),
                counted(event_count, "event")
            );
        }
        self.show_notes(&summary).await?;
        Ok(if names_turbines {
            Delivered::ForTurbines(turbine_count)
        } else {
            Delivered::Done
        })
    }

    async fn read(&self, farm: &RegisteredFarm) -> Result<Dataset, Failure> {
        let options = farm.options(self.options);
        let path = self.copy.path.clone();
        let reading = blocking(move || Dataset::read(&[path], &options, &|_, _| ()));
        reading.await.map_err(|error| self.unreadable(&error))
    }

    /// Turns a reader's error into a failure whose reason does not show the staged copy's path.
    fn unreadable(&self, error: &Error) -> Failure {
        let path = self.copy.path.display().to_string();
        let reason = error.message.strip_prefix(&path).unwrap_or(&error.message);
        let reason = reason.trim_start_matches([':', ',', ' ', '/']);
        Failure::Unreadable(reason.replace(&path, &self.copy.name))
    }

    /// Registers the file's new signals, and revises the tentative ones. Returns whether the farm's
    /// signals have changed.
    async fn learn_meanings(&mut self, farm: &RegisteredFarm, summary: &Summary) -> Result<bool> {
        let with_values = summary.columns.iter().filter(|column| column.count > 0);
        let new_columns =
            with_values.filter(|column| self.meanings.is_new(&column.signal.name, farm));
        let new_signals: Vec<Signal> = new_columns.map(without_assumed_unit).collect();
        let evidence = if new_signals.is_empty() {
            vec![self.copy.clone()]
        } else {
            self.batch.to_vec()
        };
        self.meanings
            .learn(self.feed, farm, self.options, new_signals, evidence)
            .await
    }

    /// Registers new turbines, asset tables, and the mapping's changes to registered signals.
    /// Returns the number of turbines that the farm then has.
    async fn register(&self, farm: &RegisteredFarm, dataset: &Dataset) -> Result<usize> {
        let summary = dataset.summary();
        let mut signals: Vec<Signal> = summary.columns.iter().map(without_assumed_unit).collect();
        signals.retain(|signal| {
            farm.signals
                .iter()
                .any(|registered| registered.name == signal.name && registered != signal)
        });

        let new_turbines = dataset
            .turbines()
            .into_iter()
            .filter(|id| !farm.turbines.contains(id));
        let mut turbines: Vec<Turbine> = new_turbines
            .map(|id| Turbine {
                id,
                asset: Asset::default(),
            })
            .collect();
        turbines.extend(summary.assets.iter().cloned());

        let has_turbines = !turbines.is_empty();
        self.feed.server.register(signals, turbines).await?;
        Ok(if has_turbines {
            self.feed.server.farm().await?.turbines.len()
        } else {
            farm.turbines.len()
        })
    }

    /// Sends the events that are new or have changed, and returns their number.
    async fn send_events(&self, events: Vec<Event>) -> Result<usize> {
        let records = &self.feed.state.records;
        let unsent = records
            .read(move |records| ledger::unsent_events(records, events))
            .await?;
        for events in unsent.chunks(EVENTS_PER_WRITE) {
            self.feed.server.put_events(events).await?;
            let events = events.to_vec();
            records
                .write(move |records| ledger::record_events(records, &events))
                .await?;
        }
        Ok(unsent.len())
    }

    /// Sends the rows, a few turbines at a time. Returns the file's summary and the number of rows
    /// sent.
    async fn send_rows(&self, mut dataset: Dataset) -> Result<(Summary, u64), Failure> {
        let signals: Vec<Signal> = dataset
            .summary()
            .columns
            .iter()
            .map(|column| column.signal.clone())
            .collect();
        let mut row_count = 0;
        while !dataset.turbines().is_empty() {
            // The dataset moves to the blocking thread, and comes back with the rows.
            let reading = blocking(move || {
                let turbines = next_turbines(&mut dataset)?;
                Ok((dataset, turbines))
            });
            let turbines;
            (dataset, turbines) = reading.await.map_err(|error| self.unreadable(&error))?;
            row_count += self.send_turbines(turbines, signals.clone()).await?;
        }
        let summary = dataset.finish().map_err(|error| self.unreadable(&error))?;
        Ok((summary, row_count))
    }

    /// Sends the rows that the server does not have yet, and returns their number.
    async fn send_turbines(&self, turbines: Vec<TurbineRows>, signals: Vec<Signal>) -> Result<u64> {
        let name = self.copy.name.clone();
        let comparing = self.feed.state.records.write(move |records| {
            let mut update = LedgerUpdate::default();
            let mut frames: Vec<(TurbineId, Frame)> = Vec::new();
            for rows in turbines {
                let rows = edges::join(records, rows, &signals)?;
                let unsent = ledger::unsent_rows(records, &name, &rows, &mut update)?;
                if !unsent.is_empty() {
                    frames.push((rows.turbine, unsent));
                }
            }
            Ok((frames, update))
        });
        let (frames, update) = comparing.await?;

        let totals = health::Totals::of(&frames);
        self.feed.server.ingest(frames).await?;

        let recording = self.feed.state.records.write(move |records| {
            update.write(records)?;
            health::count_rows(records, totals)
        });
        recording.await.map(|()| totals.rows)
    }

    async fn show_notes(&self, summary: &Summary) -> Result<()> {
        let path = self.copy.path.display().to_string();
        let guesses = summary
            .watchlist
            .guesses
            .iter()
            .map(|guess| format!("Guess: {guess}"));
        let notes = summary.notes_without_doubts().into_iter().chain(guesses);
        let by_kind = notes.map(|note| Note {
            kind: kind_of_note(&note, &path, &self.copy.name),
            text: note.replace(&path, &self.copy.name),
        });
        self.feed.health.show_notes_by_kind(by_kind.collect()).await
    }
}

/// Whether the dataset has a file of any of these kinds.
fn has_kind(dataset: &Dataset, kinds: &[FileKind]) -> bool {
    let files = &dataset.summary().files;
    files.iter().any(|file| kinds.contains(&file.kind))
}

/// Takes the turbines for one call of `Ingest` out of the dataset.
fn next_turbines(dataset: &mut Dataset) -> Result<Vec<TurbineRows>> {
    let mut turbines = Vec::new();
    let mut values = 0;
    while values < VALUES_PER_CALL
        && let Some(rows) = dataset.next_rows()?
    {
        // Each row's time counts as a value too.
        values += rows.frame.len() * (rows.frame.columns().len() + 1);
        turbines.push(rows);
    }
    Ok(turbines)
}

/// The [`Note::kind`] of a note about the file `name`, whose copy is at `path`.
///
/// A note that starts with a count of rows or cells is shown once for each file, however the count
/// grows. Any other note is shown once for all files.
fn kind_of_note(note: &str, path: &str, name: &str) -> String {
    let remark = note
        .strip_prefix(path)
        .map_or(note, |after_path| after_path.trim_start_matches([':', ' ']));
    if !remark.starts_with(|character: char| character.is_ascii_digit()) {
        return remark.replace(path, "");
    }
    // Skip the count, and the noun after it, which may be singular or plural.
    let after_count = remark.splitn(3, ' ').last().unwrap_or_default();
    format!(
        "{name} {}",
        after_count.replace(|character: char| character.is_ascii_digit(), "")
    )
}
