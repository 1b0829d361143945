//! Works out what a feed's new columns mean, and registers them as signals.
//!
//! `import` judges columns by many days of values, and a feed's first file may hold ten calm
//! minutes. So a new signal is tentative: the files that brought it are kept as evidence, and
//! judged together again as they grow. A unit that nothing states is registered last, because a
//! stored unit can never change.

use std::{
    collections::BTreeSet,
    fs::DirEntry,
    path::{Path, PathBuf},
};

use rotorwatch_domain::{Result, Signal, SignalName, Unit, Watchlist, first_few};
use rotorwatch_scada::{ColumnSummary, Dataset, Options, Summary};
use rotorwatch_store::{Table, blocking};
use serde::{Deserialize, Serialize};

use crate::{
    Feed,
    digest::digest,
    server::RegisteredFarm,
    state::{disk_error, remove_folder},
};

const TENTATIVE: Table<Tentative> = Table::new("tentative");
/// Meanings are settled once the evidence has as many rows as training needs, on enough days to
/// have had some wind.
const ENOUGH_ROWS: u64 = 1000;
const ENOUGH_DAYS: usize = 3;
/// Meanings are also settled once the evidence exceeds either of these limits, so that it stays
/// bounded.
const MAX_EVIDENCE_BYTES: u64 = 256 << 20;
const MAX_EVIDENCE_FILES: usize = 5000;
/// The evidence is judged again when it has grown by this factor. All judgements together then cost
/// five times as much as the last one.
const GROWTH_BETWEEN_JUDGEMENTS: f64 = 1.25;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Tentative {
    /// The tentative signals, as the feed registered them. If the farm has one in another form, a
    /// user has changed it, and it is settled.
    signals: Vec<Signal>,
    /// The size of the evidence when it was last judged.
    judged_bytes: u64,
}

/// A local copy of a file of the source.
#[derive(Clone)]
pub(crate) struct LocalCopy {
    /// The file's name in the source.
    pub(crate) name: String,
    pub(crate) path: PathBuf,
}

/// A column's signal, without its unit if that is only assumed.
pub(crate) fn without_assumed_unit(column: &ColumnSummary) -> Signal {
    let unit = if column.is_unit_assumed {
        Unit::default()
    } else {
        column.signal.unit.clone()
    };
    Signal {
        unit,
        ..column.signal.clone()
    }
}

/// Settles the meanings of signals with the registry.
#[derive(Default)]
pub(crate) struct Meanings {
    /// The names that this process has registered. The farm lists a renamed signal only under its
    /// new name, so without this the old name would look new in every file.
    registered: BTreeSet<SignalName>,
}

impl Meanings {
    pub(crate) fn is_new(&self, name: &SignalName, farm: &RegisteredFarm) -> bool {
        !self.registered.contains(name) && farm.signals.iter().all(|signal| signal.name != *name)
    }

    /// The farm's signals whose meanings may still change.
    async fn tentative(feed: &Feed, farm: &RegisteredFarm) -> Result<Tentative> {
        let stored = feed
            .state
            .records
            .read(|records| records.get(&TENTATIVE.key()))
            .await?;
        let mut tentative = stored.unwrap_or_default();
        tentative
            .signals
            .retain(|signal| farm.signals.contains(signal));
        Ok(tentative)
    }

    /// Whether any of the farm's signals is still tentative.
    pub(crate) async fn needs_evidence(feed: &Feed, farm: &RegisteredFarm) -> Result<bool> {
        Ok(!Self::tentative(feed, farm).await?.signals.is_empty())
    }

    /// Registers `new_signals`, and revises the tentative ones, from `copies` and the earlier
    /// evidence. Returns whether the farm's signals have changed.
    pub(crate) async fn learn(
        &mut self,
        feed: &Feed,
        farm: &RegisteredFarm,
        options: &Options,
        new_signals: Vec<Signal>,
        copies: Vec<LocalCopy>,
    ) -> Result<bool> {
        let tentative = Self::tentative(feed, farm).await?;
        if new_signals.is_empty() && tentative.signals.is_empty() {
            return Ok(false);
        }

        let folder = feed.state.evidence_folder();
        let Evidence { paths, bytes } = blocking(move || add_evidence(&folder, &copies)).await?;
        let is_full = bytes > MAX_EVIDENCE_BYTES || paths.len() > MAX_EVIDENCE_FILES;
        let has_grown = bytes as f64 >= GROWTH_BETWEEN_JUDGEMENTS * tentative.judged_bytes as f64;
        if new_signals.is_empty() && !is_full && !has_grown {
            return Ok(false);
        }

        // The tentative signals are hidden from the reader, so that it judges them afresh.
        let mut options = farm.options(options);
        options
            .known_signals
            .retain(|signal| !tentative.signals.contains(signal));
        let summary = blocking(move || Ok(read_together(paths, &options)))
            .await?
            .unwrap_or_default();
        let rows: u64 = summary.turbines.iter().map(|turbine| turbine.rows).sum();
        let has_enough_evidence =
            is_full || (rows >= ENOUGH_ROWS && summary.days.len() >= ENOUGH_DAYS);

        let mut changed = Vec::new();
        let mut still_tentative = Vec::new();
        for proposed in tentative.signals.iter().chain(&new_signals) {
            let column = summary
                .columns
                .iter()
                .find(|column| column.signal.name == proposed.name);
            let signal = match column {
                Some(column) => revised(proposed, column, has_enough_evidence),
                None => proposed.clone(),
            };
            let is_fixed_by_mapping =
                column.is_some_and(|column| column.is_mapped && !column.is_unit_assumed);
            if !has_enough_evidence && !is_fixed_by_mapping {
                still_tentative.push(signal.clone());
            }
            if !farm.signals.contains(&signal) {
                changed.push(signal);
            }
        }

        // The old and the new forms are both stored before the registry changes, so that the
        // signals stay tentative whenever the feed is killed.
        let both_forms = Tentative {
            signals: [tentative.signals, still_tentative.clone()].concat(),
            judged_bytes: tentative.judged_bytes,
        };
        store(feed, both_forms).await?;

        let has_changed = !changed.is_empty();
        feed.server.register(changed, Vec::new()).await?;
        self.registered
            .extend(new_signals.into_iter().map(|signal| signal.name));
        if has_changed {
            feed.health
                .show_notes(notes(&summary.watchlist, &still_tentative))
                .await?;
        }

        let is_settled = still_tentative.is_empty();
        let remaining = Tentative {
            signals: still_tentative,
            judged_bytes: bytes,
        };
        store(feed, remaining).await?;
        if is_settled {
            remove_folder(&feed.state.evidence_folder())?;
        }
        Ok(has_changed)
    }
}

async fn store(feed: &Feed, tentative: Tentative) -> Result<()> {
    feed.state
        .records
        .write(move |records| records.put(TENTATIVE.key(), &tentative))
        .await
}

/// The `proposed` signal, revised by what the evidence says of its column. A unit that it already
/// has is kept. If the revision is not a valid signal, `proposed` is returned unchanged.
fn revised(proposed: &Signal, column: &ColumnSummary, has_enough_evidence: bool) -> Signal {
    let mut signal = if has_enough_evidence {
        column.signal.clone()
    } else {
        without_assumed_unit(column)
    };
    if proposed.unit.is_stated() {
        signal.unit = proposed.unit.clone();
    }
    if signal.check().is_ok() {
        signal
    } else {
        proposed.clone()
    }
}

/// The files that are kept as evidence.
struct Evidence {
    /// The files' paths, sorted by file name.
    paths: Vec<PathBuf>,
    /// The files' total size.
    bytes: u64,
}

/// Adds `copies` to the evidence in `folder`, each replacing an earlier file of the same name.
/// Returns all the evidence.
fn add_evidence(folder: &Path, copies: &[LocalCopy]) -> Result<Evidence> {
    for copy in copies {
        // Each file gets a subfolder so that it can keep its name, which may identify its turbine.
        let subfolder = folder.join(format!("{:016x}", digest(&copy.name)));
        remove_folder(&subfolder)?;
        std::fs::create_dir_all(&subfolder).map_err(disk_error(&subfolder))?;
        let target = subfolder.join(copy.path.file_name().unwrap_or_default());
        std::fs::hard_link(&copy.path, &target)
            .or_else(|_| std::fs::copy(&copy.path, &target).map(drop))
            .map_err(disk_error(&target))?;
    }

    let mut paths = Vec::new();
    let mut bytes = 0;
    for subfolder in readable_entries(folder) {
        for file in readable_entries(&subfolder.path()) {
            bytes += file.metadata().map_or(0, |metadata| metadata.len());
            paths.push(file.path());
        }
    }
    paths.sort_by(|a, b| a.file_name().cmp(&b.file_name()));
    Ok(Evidence { paths, bytes })
}

/// A folder's entries. Errors are skipped, so a missing folder has none.
fn readable_entries(folder: &Path) -> impl Iterator<Item = DirEntry> {
    folder.read_dir().into_iter().flatten().flatten()
}

/// Reads the files together, as `import` would, leaving out those that cannot be read. `None` if
/// they contradict each other.
fn read_together(mut paths: Vec<PathBuf>, options: &Options) -> Option<Summary> {
    let read = |paths: &[PathBuf]| Dataset::read(paths, options, &|_, _| ());
    let dataset = read(&paths).or_else(|_| {
        paths.retain(|path| read(std::slice::from_ref(path)).is_ok());
        read(&paths)
    });
    dataset.and_then(Dataset::finish).ok()
}

/// Notes that say what is monitored. The most important come last, since a report keeps the latest
/// notes.
fn notes(watchlist: &Watchlist, tentative: &[Signal]) -> Vec<String> {
    let mut notes: Vec<String> = watchlist.missing.iter().map(ToString::to_string).collect();
    for (component, columns) in &watchlist.components {
        let columns = first_few(columns);
        notes.push(format!(
            "The component {component} is monitored by {columns}."
        ));
    }
    for doubt in &watchlist.unmonitored {
        notes.push(format!("Not monitored: {doubt}"));
    }
    for guess in &watchlist.guesses {
        notes.push(format!("Guess: {guess}"));
    }

    let names: Vec<&SignalName> = tentative.iter().map(|signal| &signal.name).collect();
    if !names.is_empty() {
        notes.push(format!(
            "The meanings of {} rest on few rows. They are judged again, and units that nothing \
             states are filled in, once there are {ENOUGH_ROWS} rows on {ENOUGH_DAYS} days. \
             A mapping file with their units settles them now.",
            first_few(&names)
        ));
    }
    notes
}
