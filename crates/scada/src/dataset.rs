//! All the files of one farm, read together.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
};

use rayon::prelude::*;
use rotorwatch_domain::{
    Cost, Error, Event, Frame, Result, Signal, Span, Timestamp, Turbine, TurbineId, counted,
};

use crate::{
    Options,
    file::{Content, Reading},
    meaning::Descriptions,
    notes::{Notes, listed, quoted},
    signals::{self, Catalogue, Repeats, SignalFile},
    source::Source,
    table::Table,
    turbine_names,
};

/// How much the parsed rows of all finished files may take in memory.
const BUFFER_BYTES: usize = 96 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Signals,
    StatusLog,
    Logbook,
    Assets,
    Descriptions,
    Costs,
}

impl FileKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Signals => "signals",
            Self::StatusLog => "status_log",
            Self::Logbook => "logbook",
            Self::Assets => "assets",
            Self::Descriptions => "descriptions",
            Self::Costs => "costs",
        }
    }
}

#[derive(Clone, Debug)]
pub struct FileSummary {
    pub file: String,
    pub kind: FileKind,
    /// The vendor profile that fits it.
    pub profile: Option<String>,
    pub rows: u64,
}

/// A signal, and its values as read, before any resampling or filter.
#[derive(Clone, Debug)]
pub struct ColumnSummary {
    pub signal: Signal,
    pub count: u64,
    pub(crate) sum: f64,
}

impl ColumnSummary {
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

#[derive(Clone, Debug)]
pub struct TurbineSummary {
    pub id: TurbineId,
    /// In the files.
    pub rows_read: u64,
    /// Of ten minutes each, after repeats are dropped.
    pub rows: u64,
    /// Rows that repeat a time, with the same values or with others.
    pub repeated: u64,
    pub conflicting: u64,
    pub first: Timestamp,
    pub last: Timestamp,
}

/// What was understood.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub files: Vec<FileSummary>,
    pub columns: Vec<ColumnSummary>,
    pub turbines: Vec<TurbineSummary>,
    /// The days that have a row, each by its start.
    pub days: BTreeSet<Timestamp>,
    pub events: Vec<Event>,
    pub assets: Vec<Turbine>,
    pub costs: Vec<Cost>,
    pub notes: Vec<String>,
}

/// Parsed files, from which the turbines' frames are taken one at a time, so that memory holds only one.
pub struct Dataset {
    summary: Summary,
    files: Vec<SignalFile>,
    catalogue: Catalogue,
    /// The turbines still to be taken, with the files that hold each and its index there.
    pending: BTreeMap<TurbineId, Vec<(usize, usize)>>,
    first_conflict: Option<(Timestamp, TurbineId)>,
    notes: Notes,
}

impl Dataset {
    /// Reads files, folders and archives of any kind. `progress` is told how many of how many tables are done.
    pub fn read(
        paths: &[PathBuf],
        options: &Options,
        progress: &(dyn Fn(usize, usize) + Sync),
    ) -> Result<Self> {
        let mut notes = Notes::default();
        let mut tables = Vec::new();
        let mut seen = BTreeSet::new();
        for path in paths {
            for source in Source::expand(path, &mut notes)?
                .into_iter()
                .filter(|source| seen.insert(source.label.clone()))
            {
                tables.extend(Table::open(source, options, &mut notes)?);
            }
        }
        let descriptions = Descriptions::gather(&tables, options)?;
        let (done, buffered) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let readings = tables.par_iter().map(|table| {
            let mut reading = Reading::of(table, &descriptions, options)?;
            if let Content::Signals(file) = &mut reading.content
                && buffered.fetch_add(file.buffered_bytes(), Ordering::Relaxed) + file.buffered_bytes()
                    > BUFFER_BYTES
            {
                file.spill()?;
            }
            progress(done.fetch_add(1, Ordering::Relaxed) + 1, tables.len());
            Ok(reading)
        });
        // Collected first, so that the error is always that of the first bad file.
        let readings = readings.collect::<Vec<Result<Reading>>>().into_iter().collect::<Result<Vec<_>>>()?;
        Self::join(&tables, readings, options, notes)
    }

    fn join(tables: &[Table], readings: Vec<Reading>, options: &Options, mut notes: Notes) -> Result<Self> {
        let mut summary = Summary::default();
        let (mut files, mut stems, mut logs, mut assets) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (table, reading) in tables.iter().zip(readings) {
            summary.files.extend(reading.summary(table));
            notes.absorb(reading.notes);
            match reading.content {
                Content::Signals(file) => {
                    files.push(*file);
                    stems.push(table.source.stem());
                }
                Content::Events(log) => logs.push(log),
                Content::Assets(table) => assets.push(table),
                Content::Costs(costs) => summary.costs.extend(costs),
                Content::Descriptions(_) | Content::Unknown => {}
            }
        }
        if summary.files.is_empty() {
            let reason = notes.into_sentences().pop().unwrap_or_default();
            return Err(Error::invalid(format!(
                "none of the files holds signals, events or assets. {reason}"
            )));
        }
        let catalogue = Catalogue::new(&files, &options.known_signals, &mut notes)?;
        let unmatched = options.mapping.iter().flat_map(|mapping| mapping.columns());
        let unmatched: Vec<String> = unmatched
            .filter(|&name| {
                files.iter().all(|file| file.layout.signals.iter().all(|own| own.name.as_str() != name))
            })
            .map(quoted)
            .collect();
        if !unmatched.is_empty() && !files.is_empty() {
            notes.general(format_args!("The mapping names columns that no file has: {}.", listed(unmatched)));
        }
        let pending = identify_turbines(&files, options, &mut notes)?;
        let farm: BTreeSet<&TurbineId> = pending.keys().chain(&options.known_turbines).collect();
        let farm: Vec<TurbineId> = farm.into_iter().cloned().collect();
        let unnamed = files.iter().flat_map(|file| &file.turbines).all(|turbine| turbine.from_file_name);
        let alone = |(id, parts): (&TurbineId, &Vec<(usize, usize)>)| {
            let parts = parts.iter().filter(|(file, _)| files[*file].turbines.len() == 1);
            parts.map(|(file, _)| (stems[*file].to_owned(), id.clone())).collect::<Vec<_>>()
        };
        let by_file: HashMap<String, TurbineId> = pending.iter().flat_map(alone).collect();
        summary.events =
            logs.into_iter().flat_map(|log| log.events(&farm, unnamed, &by_file, &mut notes)).collect();
        summary.assets =
            assets.into_iter().flat_map(|table| table.turbines(&farm, unnamed, &mut notes)).collect();
        summary.columns = catalogue.columns.clone();
        Ok(Self { summary, files, catalogue, pending, first_conflict: None, notes })
    }

    /// All but the turbines, their days and the notes, which are known once the frames are taken.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The turbines whose frames have not been taken.
    pub fn turbines(&self) -> Vec<TurbineId> {
        self.pending.keys().cloned().collect()
    }

    /// The next turbine's rows.
    pub fn next_frame(&mut self) -> Result<Option<(TurbineId, Frame)>> {
        let Some((id, parts)) = self.pending.pop_first() else { return Ok(None) };
        let (frame, repeats) = signals::assemble(&mut self.files, &parts, &self.catalogue, &mut self.notes)?;
        let Repeats { identical, conflicting, first_conflict } = repeats;
        self.first_conflict =
            self.first_conflict.take().into_iter().chain(first_conflict.map(|time| (time, id.clone()))).min();
        if let Some((&first, &last)) = frame.times().first().zip(frame.times().last()) {
            let rows_read =
                parts.iter().map(|&(file, turbine)| self.files[file].turbines[turbine].rows).sum();
            let (rows, repeated) = (frame.len() as u64, identical + conflicting);
            self.summary.turbines.push(TurbineSummary {
                id: id.clone(),
                rows_read,
                rows,
                repeated,
                conflicting,
                first,
                last,
            });
            let days = frame.times().chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY));
            self.summary.days.extend(days.map(|day| day[0].floor(Span::DAY)));
        }
        Ok(Some((id, frame)))
    }

    /// Goes through any frames that are left, and gives the whole summary.
    pub fn finish(mut self) -> Result<Summary> {
        while self.next_frame()?.is_some() {}
        let total = |count: fn(&TurbineSummary) -> u64| self.summary.turbines.iter().map(count).sum::<u64>();
        let (repeated, conflicting) =
            (total(|turbine| turbine.repeated), total(|turbine| turbine.conflicting));
        if let Some((time, turbine)) = &self.first_conflict {
            self.notes.general(format_args!(
                "{} with a repeated turbine and timestamp but different values (first {turbine} at {time}); the last of each is kept.",
                counted(conflicting, "row")
            ));
        }
        if repeated > conflicting {
            self.notes.general(format_args!(
                "{} repeated exactly, and read once.",
                counted(repeated - conflicting, "row")
            ));
        }
        Ok(Summary { notes: self.notes.into_sentences(), ..self.summary })
    }
}

/// Gathers each turbine's parts. A name from a file's name gives way to a stated one that is spelt alike.
fn identify_turbines(
    files: &[SignalFile],
    options: &Options,
    notes: &mut Notes,
) -> Result<BTreeMap<TurbineId, Vec<(usize, usize)>>> {
    let stated = files
        .iter()
        .flat_map(|file| &file.turbines)
        .filter(|turbine| !turbine.from_file_name)
        .map(|turbine| turbine.name.as_str());
    let known = options.known_turbines.iter().map(TurbineId::as_str);
    let mut spellings: HashMap<String, String> =
        stated.chain(known).map(|name| (turbine_names::key(name), name.to_owned())).collect();
    let (mut turbines, mut guessed) = (BTreeMap::<TurbineId, Vec<_>>::new(), BTreeSet::new());
    for (index, file) in files.iter().enumerate() {
        for (position, turbine) in file.turbines.iter().enumerate().filter(|(_, turbine)| turbine.rows > 0) {
            let mut name = &turbine.name;
            if turbine.from_file_name {
                name = spellings.entry(turbine_names::key(name)).or_insert_with(|| name.clone());
                guessed.insert(quoted(name));
            }
            turbines.entry(name.parse()?).or_default().push((index, position));
        }
    }
    if !guessed.is_empty() {
        notes.general(format_args!(
            "Turbines named after their files: {}. Pass --turbine to give one name to all.",
            listed(guessed)
        ));
    }
    Ok(turbines)
}
