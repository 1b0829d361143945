//! What a feed's new columns mean.
//!
//! `import` judges columns by many days of values, and a feed's first file may hold ten calm minutes. So a new signal is
//! tentative: the files that brought it are kept as evidence, and judged together again as they grow. A unit that nothing
//! states is registered last, because a stored unit can never change.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use rotorwatch_domain::{Result, Signal, SignalName, Unit, Watchlist, first_few};
use rotorwatch_scada::{ColumnSummary, Dataset, Options, Summary};
use rotorwatch_store::{Table, blocking};
use serde::{Deserialize, Serialize};

use crate::{
    Feed,
    digest::digest,
    server::KnownFarm,
    state::{disk_error, remove_folder},
};

const TENTATIVE: Table<Tentative> = Table::new("tentative");
/// As many rows as training needs, on days enough to have had some wind.
const ENOUGH_ROWS: u64 = 1000;
const ENOUGH_DAYS: usize = 3;
/// With more evidence than this the meanings are settled too, so that it stays bounded.
const MOST_EVIDENCE_BYTES: u64 = 256 << 20;
const MOST_EVIDENCE_FILES: usize = 5000;
/// The evidence is judged again when it has grown by this factor. All judgements together then cost five times the last.
const GROWTH_BETWEEN_JUDGEMENTS: f64 = 1.25;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Tentative {
    /// As the feed has registered them. One that the farm has in another form was changed by a user, and is settled.
    signals: Vec<Signal>,
    /// The size of the evidence when it was last judged.
    judged_bytes: u64,
}

/// A local copy of a file of the source.
#[derive(Clone)]
pub(crate) struct LocalCopy {
    /// In the source.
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
    /// The names that this process has registered. The farm lists a renamed signal only under its new name, so without
    /// this the old name would look new in every file.
    registered: BTreeSet<SignalName>,
}

impl Meanings {
    pub(crate) fn is_new(&self, name: &SignalName, farm: &KnownFarm) -> bool {
        !self.registered.contains(name) && farm.signals.iter().all(|known| known.name != *name)
    }

    /// The farm's signals whose meanings may still change.
    async fn tentative(feed: &Feed, farm: &KnownFarm) -> Result<Tentative> {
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

    pub(crate) async fn needs_evidence(feed: &Feed, farm: &KnownFarm) -> Result<bool> {
        Ok(!Self::tentative(feed, farm).await?.signals.is_empty())
    }

    /// Registers the `new` signals, and revises the tentative ones, in the light of `copies` and the earlier evidence.
    /// Gives whether the farm has changed.
    pub(crate) async fn learn(
        &mut self,
        feed: &Feed,
        farm: &KnownFarm,
        options: &Options,
        new: Vec<Signal>,
        copies: Vec<LocalCopy>,
    ) -> Result<bool> {
        let tentative = Self::tentative(feed, farm).await?;
        if new.is_empty() && tentative.signals.is_empty() {
            return Ok(false);
        }
        let folder = feed.state.evidence();
        let (paths, bytes) = blocking(move || add_evidence(&folder, &copies)).await?;
        let is_full = bytes > MOST_EVIDENCE_BYTES || paths.len() > MOST_EVIDENCE_FILES;
        let has_grown = bytes as f64 >= GROWTH_BETWEEN_JUDGEMENTS * tentative.judged_bytes as f64;
        if new.is_empty() && !is_full && !has_grown {
            return Ok(false);
        }
        let mut options = farm.options(options);
        options
            .known_signals
            .retain(|known| !tentative.signals.contains(known));
        let summary = blocking(move || Ok(read_together(paths, &options)))
            .await?
            .unwrap_or_default();
        let rows: u64 = summary.turbines.iter().map(|turbine| turbine.rows).sum();
        let is_enough = is_full || (rows >= ENOUGH_ROWS && summary.days.len() >= ENOUGH_DAYS);

        let mut judged = Vec::new();
        let mut still_tentative = Vec::new();
        for proposed in tentative.signals.iter().chain(&new) {
            let column = summary
                .columns
                .iter()
                .find(|column| column.signal.name == proposed.name);
            let signal = column.map_or_else(
                || proposed.clone(),
                |column| revised(proposed, column, is_enough),
            );
            let is_fixed_by_mapping =
                column.is_some_and(|column| column.is_mapped && !column.is_unit_assumed);
            if !is_enough && !is_fixed_by_mapping {
                still_tentative.push(signal.clone());
            }
            judged.push(signal);
        }
        let changed: Vec<Signal> = judged
            .iter()
            .filter(|signal| !farm.signals.contains(signal))
            .cloned()
            .collect();
        // Both forms are stored first, so that the signals stay tentative wherever a kill falls.
        let both_forms = [tentative.signals.clone(), still_tentative.clone()].concat();
        store(
            feed,
            Tentative {
                signals: both_forms,
                ..tentative
            },
        )
        .await?;
        feed.server.introduce(changed.clone(), Vec::new()).await?;
        self.registered
            .extend(new.iter().map(|signal| signal.name.clone()));
        if !changed.is_empty() {
            feed.health
                .show_notes(notes(&summary.watchlist, &still_tentative))
                .await?;
        }
        let is_settled = still_tentative.is_empty();
        store(
            feed,
            Tentative {
                signals: still_tentative,
                judged_bytes: bytes,
            },
        )
        .await?;
        if is_settled {
            remove_folder(&feed.state.evidence())?;
        }
        Ok(!changed.is_empty())
    }
}

async fn store(feed: &Feed, tentative: Tentative) -> Result<()> {
    feed.state
        .records
        .write(move |records| records.put(TENTATIVE.key(), &tentative))
        .await
}

/// What the evidence makes of a signal. A unit that it has already stays.
fn revised(proposed: &Signal, column: &ColumnSummary, is_enough: bool) -> Signal {
    let mut signal = if is_enough {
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

/// Adds copies to the evidence, each in place of an earlier one of its name. Gives all its files, and their size.
fn add_evidence(folder: &Path, copies: &[LocalCopy]) -> Result<(Vec<PathBuf>, u64)> {
    for copy in copies {
        // The file keeps its own name, which may name its turbine.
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
    for subfolder in folder.read_dir().into_iter().flatten().flatten() {
        for file in subfolder.path().read_dir().into_iter().flatten().flatten() {
            bytes += file.metadata().map_or(0, |metadata| metadata.len());
            paths.push(file.path());
        }
    }
    paths.sort_by(|a, b| a.file_name().cmp(&b.file_name()));
    Ok((paths, bytes))
}

/// What `import` would make of those files that can be read. Absent if they contradict each other.
fn read_together(mut paths: Vec<PathBuf>, options: &Options) -> Option<Summary> {
    let read = |paths: &[PathBuf]| Dataset::read(paths, options, &|_, _| ());
    let together = read(&paths).or_else(|_| {
        paths.retain(|path| read(std::slice::from_ref(path)).is_ok());
        read(&paths)
    });
    together.and_then(Dataset::finish).ok()
}

/// The statement of what is watched, with the most important last, since a report keeps the latest notes.
fn notes(watchlist: &Watchlist, tentative: &[Signal]) -> Vec<String> {
    let mut notes: Vec<String> = watchlist.missing.iter().map(ToString::to_string).collect();
    for (component, columns) in &watchlist.components {
        notes.push(format!(
            "The component {component} is monitored by {}.",
            first_few(columns)
        ));
    }
    notes.extend(
        watchlist
            .unmonitored
            .iter()
            .map(|doubt| format!("Not monitored: {doubt}")),
    );
    notes.extend(
        watchlist
            .guesses
            .iter()
            .map(|doubt| format!("Guess: {doubt}")),
    );
    let names: Vec<&SignalName> = tentative.iter().map(|signal| &signal.name).collect();
    if !names.is_empty() {
        notes.push(format!(
            "The meanings of {} rest on few rows. They are judged again, and units that nothing states are filled in, \
             once there are {ENOUGH_ROWS} rows on {ENOUGH_DAYS} days. A mapping file with their units settles them now.",
            first_few(&names)
        ));
    }
    notes
}
