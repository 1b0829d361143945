//! From the copy of one file to the server.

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
    Feed, health,
    meanings::{LocalCopy, Meanings, without_assumed_unit},
    server::{KnownFarm, is_refusal},
};

/// One call of `Ingest` takes turbines until it has so many values.
const VALUES_PER_CALL: usize = 2_000_000;
const EVENTS_PER_WRITE: usize = 5000;

pub(super) enum Failure {
    /// The readers refuse the file.
    Unreadable(String),
    /// The server refuses what it holds.
    Refused(String),
    /// No fault of the file's.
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
    /// It has a log or an asset table, which was matched with so many turbines.
    ForTurbines(usize),
    /// Nothing was sent, since other files may say more of its turbines.
    Postponed(TurbineEvidence),
}

pub(super) struct Delivery<'a> {
    pub(super) feed: &'a Feed,
    pub(super) options: &'a Options,
    pub(super) meanings: &'a mut Meanings,
    pub(super) copy: &'a LocalCopy,
    /// The files that are read with it if it has new columns, so that those are judged as `import` would.
    pub(super) batch: &'a [LocalCopy],
    /// Whether it may wait until the other files have brought their turbines.
    pub(super) may_postpone: bool,
}

impl Delivery<'_> {
    pub(super) async fn run(mut self) -> Result<Delivered, Failure> {
        let mut farm = self.feed.server.farm().await?;
        let mut dataset = self.read(&farm).await?;
        let has_kind = |dataset: &Dataset, kinds: &[FileKind]| {
            dataset
                .summary()
                .files
                .iter()
                .any(|file| kinds.contains(&file.kind))
        };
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
        let turbine_count = self.introduce(&farm, &dataset).await?;
        // The events go first, so that monitoring need not go back for them.
        let events = self.send_events(dataset.summary().events.clone()).await?;
        let (summary, rows) = self.send_rows(dataset).await?;
        if rows > 0 || events > 0 {
            tracing::info!(
                file = self.copy.name,
                "sent {} and {}",
                counted(rows, "row"),
                counted(events, "event")
            );
        }
        self.show_notes(&summary).await?;
        Ok(if names_turbines {
            Delivered::ForTurbines(turbine_count)
        } else {
            Delivered::Done
        })
    }

    async fn read(&self, farm: &KnownFarm) -> Result<Dataset, Failure> {
        let options = farm.options(self.options);
        let path = self.copy.path.clone();
        let reading = blocking(move || Dataset::read(&[path], &options, &|_, _| ()));
        reading.await.map_err(|error| self.unreadable(&error))
    }

    /// The reader's error, without the path of the staged copy.
    fn unreadable(&self, error: &Error) -> Failure {
        let path = self.copy.path.display().to_string();
        let reason = error.message.strip_prefix(&path).unwrap_or(&error.message);
        Failure::Unreadable(
            reason
                .trim_start_matches([':', ',', ' ', '/'])
                .replace(&path, &self.copy.name),
        )
    }

    /// Gives whether the farm's signals have changed.
    async fn learn_meanings(&mut self, farm: &KnownFarm, summary: &Summary) -> Result<bool> {
        let with_values = summary.columns.iter().filter(|column| column.count > 0);
        let new_columns =
            with_values.filter(|column| self.meanings.is_new(&column.signal.name, farm));
        let new: Vec<Signal> = new_columns.map(without_assumed_unit).collect();
        let evidence = if new.is_empty() {
            vec![self.copy.clone()]
        } else {
            self.batch.to_vec()
        };
        self.meanings
            .learn(self.feed, farm, self.options, new, evidence)
            .await
    }

    /// Registers new turbines, asset tables, and what the mapping changes of known signals. Gives the count of turbines.
    async fn introduce(&self, farm: &KnownFarm, dataset: &Dataset) -> Result<usize> {
        let summary = dataset.summary();
        let mut signals: Vec<Signal> = summary.columns.iter().map(without_assumed_unit).collect();
        signals.retain(|signal| {
            farm.signals
                .iter()
                .any(|known| known.name == signal.name && known != signal)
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
        self.feed.server.introduce(signals, turbines).await?;
        Ok(if has_turbines {
            self.feed.server.farm().await?.turbines.len()
        } else {
            farm.turbines.len()
        })
    }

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

    async fn send_rows(&self, mut dataset: Dataset) -> Result<(Summary, u64), Failure> {
        let signals: Vec<Signal> = dataset
            .summary()
            .columns
            .iter()
            .map(|column| column.signal.clone())
            .collect();
        let mut row_count = 0;
        while !dataset.turbines().is_empty() {
            let taking =
                blocking(move || next_turbines(&mut dataset).map(|turbines| (dataset, turbines)));
            let turbines;
            (dataset, turbines) = taking.await.map_err(|error| self.unreadable(&error))?;
            row_count += self.send_turbines(turbines, signals.clone()).await?;
        }
        let summary = dataset.finish().map_err(|error| self.unreadable(&error))?;
        Ok((summary, row_count))
    }

    /// Gives the count of the rows that the server did not have.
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
        let notes = summary.other_notes().into_iter().chain(guesses);
        let by_kind = notes.map(|note| {
            (
                kind_of_note(&note, &path, &self.copy.name),
                note.replace(&path, &self.copy.name),
            )
        });
        self.feed.health.show_notes_by_kind(by_kind.collect()).await
    }
}

fn next_turbines(dataset: &mut Dataset) -> Result<Vec<TurbineRows>> {
    let mut turbines = Vec::new();
    let mut values = 0;
    while values < VALUES_PER_CALL
        && let Some(rows) = dataset.next_rows()?
    {
        values += rows.frame.len() * (rows.frame.columns().len() + 1);
        turbines.push(rows);
    }
    Ok(turbines)
}

/// What notes that say the same have in common. A note that counts rows or cells is shown once for each file, whatever the
/// count grows to. Any other is shown once for all files.
fn kind_of_note(note: &str, path: &str, name: &str) -> String {
    let remark = note
        .strip_prefix(path)
        .map_or(note, |rest| rest.trim_start_matches([':', ' ']));
    if !remark.starts_with(|character: char| character.is_ascii_digit()) {
        return remark.replace(path, "");
    }
    // The count, and the noun that may be plural.
    let after_count = remark.splitn(3, ' ').last().unwrap_or_default();
    format!(
        "{name} {}",
        after_count.replace(|character: char| character.is_ascii_digit(), "")
    )
}
