//! All the files of one farm, read together.

use std::{
    collections::BTreeSet,
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
};

use rayon::prelude::*;
use rotorwatch_domain::{
    Error, Frame, Result, Signal, Span, Timestamp, TurbineId, Watchlist, counted,
};

use crate::{
    FileSummary, Options, Summary, TurbineSummary,
    farm::{self, PartsByTurbine},
    file::{Content, ParsedTable},
    live::TurbineEvidence,
    logs::{EventLog, TextCounts, warn_of_high_coverage},
    meaning::{Descriptions, LogColumnNames},
    notes::{Notes, listed, quoted},
    signals::{self, Catalogue, Edge, Part, Repeats, SignalFile, TurbineRows},
    source::Source,
    table::Table,
};

/// The most memory that the parsed rows of all finished files may take together. The rows of
/// further files are spilled to disk.
const BUFFER_BYTES: usize = 96 << 20;

/// A farm's parsed files. The turbines' frames are taken from it one at a time, so that only one is
/// in memory.
pub struct Dataset {
    summary: Summary,
    files: Vec<SignalFile>,
    catalogue: Catalogue,
    /// The turbines whose frames have not been taken yet.
    pending: PartsByTurbine,
    /// The earliest time at which a turbine has two rows with different values.
    first_conflict: Option<(Timestamp, TurbineId)>,
    notes: Notes,
}

impl Dataset {
    /// Reads files, folders and archives of any kind. `progress` is called with the number of
    /// tables that are done, and their total.
    pub fn read(
        paths: &[PathBuf],
        options: &Options,
        progress: &(dyn Fn(usize, usize) + Sync),
    ) -> Result<Self> {
        let mut notes = Notes::default();
        let tables = open_tables(paths, options, &mut notes)?;
        let descriptions = Descriptions::gather(&tables, options)?;

        let tables_done = AtomicUsize::new(0);
        let buffered_bytes = AtomicUsize::new(0);
        let parse = |table: &Table| -> Result<ParsedTable> {
            let mut parsed = ParsedTable::read(table, &descriptions, options)?;
            if let Content::Signals(file) = &mut parsed.content {
                let file_bytes = file.buffered_bytes();
                let other_bytes = buffered_bytes.fetch_add(file_bytes, Ordering::Relaxed);
                if other_bytes + file_bytes > BUFFER_BYTES {
                    file.spill()?;
                }
            }
            progress(
                tables_done.fetch_add(1, Ordering::Relaxed) + 1,
                tables.len(),
            );
            Ok(parsed)
        };

        // All results are collected first, so that the error is always that of the first bad file.
        let results: Vec<Result<ParsedTable>> = tables.par_iter().map(parse).collect();
        let parsed_tables = results.into_iter().collect::<Result<Vec<_>>>()?;
        Self::join(&tables, parsed_tables, options, notes)
    }

    /// Combines the tables: finds the farm's turbines and signals, and matches the logs and asset
    /// tables to those turbines.
    fn join(
        tables: &[Table],
        parsed_tables: Vec<ParsedTable>,
        options: &Options,
        mut notes: Notes,
    ) -> Result<Self> {
        let mut summary = Summary::default();
        let mut files = Vec::new();
        let mut stems = Vec::new();
        let mut logs = Vec::new();
        let mut assets = Vec::new();
        for (table, parsed) in tables.iter().zip(parsed_tables) {
            summary.files.extend(parsed.summary(table));
            notes.merge(parsed.notes);
            match parsed.content {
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

        signals::skip_masts(&mut files, &options.known_turbines, &mut notes)?;
        let pending = farm::identify_turbines(&files, options, &mut notes)?;
        let parts: Vec<&[Part]> = pending.values().map(Vec::as_slice).collect();
        let catalogue = Catalogue::new(&files, &parts, &options.known_signals, &mut notes)?;
        report_unused_mapping(&summary.files, &files, &logs, options, &mut notes);

        let farm: BTreeSet<&TurbineId> = pending.keys().chain(&options.known_turbines).collect();
        let farm: Vec<TurbineId> = farm.into_iter().cloned().collect();
        let are_named_after_files = files
            .iter()
            .flat_map(|file| &file.turbines)
            .all(|turbine| turbine.from_file_name);
        let by_stem = farm::turbines_by_stem(&files, &stems, &pending);
        let recorded_periods = farm::recorded_periods(&files, &pending)?;

        let mut texts = TextCounts::default();
        for mut log in logs {
            let label = log.label.clone();
            let log_texts = std::mem::take(&mut log.texts);
            let events = log.events(&farm, are_named_after_files, &by_stem, &mut notes);
            warn_of_high_coverage(
                &label,
                &log_texts,
                &events,
                &catalogue.columns,
                &recorded_periods,
                &mut notes,
            );
            texts.merge(log_texts);
            summary.events.extend(events);
        }

        summary.texts = texts.summaries();
        summary.assets = assets
            .into_iter()
            .flat_map(|table| table.turbines(&farm, are_named_after_files, &mut notes))
            .collect();
        summary.columns = catalogue.columns.clone();
        summary.watchlist = watchlist(&catalogue, &options.known_signals, &mut notes);
        Ok(Self {
            summary,
            files,
            catalogue,
            pending,
            first_conflict: None,
            notes,
        })
    }

    /// The summary so far. Its turbines, days and notes are complete only in the result of
    /// [`Self::finish`].
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The best evidence of a turbine in any of the files.
    pub fn turbine_evidence(&self) -> TurbineEvidence {
        let turbines = self.files.iter().flat_map(|file| &file.turbines);
        let evidence = turbines
            .filter(|turbine| turbine.has_machinery)
            .map(|turbine| {
                if turbine.from_file_name {
                    TurbineEvidence::FileName
                } else {
                    TurbineEvidence::StatedName
                }
            });
        evidence.max().unwrap_or(TurbineEvidence::None)
    }

    /// The turbines whose frames have not been taken.
    pub fn turbines(&self) -> Vec<TurbineId> {
        self.pending.keys().cloned().collect()
    }

    /// Takes the next turbine's rows. `None` once all have been taken.
    pub fn next_frame(&mut self) -> Result<Option<(TurbineId, Frame)>> {
        self.assemble_next(None)
    }

    /// Like [`Self::next_frame`], with the samples at each file's ends, for a caller that joins
    /// averages across files.
    pub fn next_rows(&mut self) -> Result<Option<TurbineRows>> {
        let mut edges = Vec::new();
        let next = self.assemble_next(Some(&mut edges))?;
        Ok(next.map(|(turbine, frame)| TurbineRows {
            turbine,
            frame,
            edges,
        }))
    }

    fn assemble_next(
        &mut self,
        edges: Option<&mut Vec<Edge>>,
    ) -> Result<Option<(TurbineId, Frame)>> {
        let Some((id, parts)) = self.pending.pop_first() else {
            return Ok(None);
        };

        let (frame, repeats) = signals::assemble(
            &mut self.files,
            &parts,
            &self.catalogue,
            edges,
            &mut self.notes,
        )?;
        let Repeats {
            identical,
            conflicting,
            first_conflict,
        } = repeats;
        if let Some(time) = first_conflict {
            let conflict = (time, id.clone());
            let earliest = self.first_conflict.as_ref();
            if earliest.is_none_or(|earliest| conflict < *earliest) {
                self.first_conflict = Some(conflict);
            }
        }

        if let Some((&first, &last)) = frame.times().first().zip(frame.times().last()) {
            let rows_read = parts
                .iter()
                .map(|part| self.files[part.file].series[part.series].rows)
                .sum();
            let rows = frame.len() as u64;
            let repeated = identical + conflicting;
            self.summary.turbines.push(TurbineSummary {
                id: id.clone(),
                rows_read,
                rows,
                repeated,
                conflicting,
                first,
                last,
            });
            let days = frame
                .times()
                .chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY));
            self.summary
                .days
                .extend(days.map(|day| day[0].floor(Span::DAY)));
        }
        Ok(Some((id, frame)))
    }

    /// Assembles any frames that were not taken, and returns the complete summary.
    pub fn finish(mut self) -> Result<Summary> {
        while self.next_frame()?.is_some() {}

        let total = |count: fn(&TurbineSummary) -> u64| {
            self.summary.turbines.iter().map(count).sum::<u64>()
        };
        let repeated = total(|turbine| turbine.repeated);
        let conflicting = total(|turbine| turbine.conflicting);
        if let Some((time, turbine)) = &self.first_conflict {
            self.notes.add_general(format_args!(
                "{} with a repeated turbine and timestamp but different values (first \
                 {turbine} at {time}); the last of each is kept.",
                counted(conflicting, "row")
            ));
        }

        let rows: u64 = total(|turbine| turbine.rows);
        let has_turbine_named_after_file = self
            .files
            .iter()
            .flat_map(|file| &file.turbines)
            .any(|turbine| turbine.from_file_name);
        if 2 * conflicting > rows && has_turbine_named_after_file {
            self.notes.add_general(
                "So many differing rows suggest that files of different turbines were read as \
                 one. Put each turbine's name in its file's name, as in T01.csv, or in a \
                 column.",
            );
        }

        if repeated > conflicting {
            self.notes.add_general(format_args!(
                "{} repeated exactly, and read once.",
                counted(repeated - conflicting, "row")
            ));
        }

        let mut notes = self.notes.into_sentences();
        notes.extend(self.summary.watchlist.doubts().map(ToString::to_string));
        Ok(Summary {
            notes,
            ..self.summary
        })
    }
}

/// Opens every table under `paths`. A file that several paths lead to is opened once.
fn open_tables(paths: &[PathBuf], options: &Options, notes: &mut Notes) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    let mut seen_labels = BTreeSet::new();
    for path in paths {
        for source in Source::expand(path, notes)? {
            if seen_labels.insert(source.label.clone()) {
                tables.extend(Table::open(source, options, notes)?);
            }
        }
    }
    Ok(tables)
}

/// What can be monitored with the signals that have values here, and those that the farm already
/// has.
fn watchlist(catalogue: &Catalogue, stored_signals: &[Signal], notes: &mut Notes) -> Watchlist {
    let present = catalogue
        .columns
        .iter()
        .filter(|column| column.count > 0 || stored_signals.contains(&column.signal));
    let signals: Vec<&Signal> = present.map(|column| &column.signal).collect();
    Watchlist {
        unmonitored: catalogue.unmonitored.clone(),
        guesses: notes.take_guesses(),
        ..Watchlist::of(&signals)
    }
}

/// Notes the mapping file's columns and texts that match nothing, since they are likely to be
/// misspelt.
fn report_unused_mapping(
    tables: &[FileSummary],
    files: &[SignalFile],
    logs: &[EventLog],
    options: &Options,
    notes: &mut Notes,
) {
    let Some(mapping) = &options.mapping else {
        return;
    };
    let columns: BTreeSet<&str> = files
        .iter()
        .flat_map(|file| &file.layout.signals)
        .map(|column| column.name.as_str())
        .collect();
    let is_header = |name: &str| {
        tables
            .iter()
            .flat_map(|table| &table.headers)
            .any(|header| header.eq_ignore_ascii_case(name))
    };

    let mut unused_columns = Vec::new();
    let mut key_columns = Vec::new();
    if !files.is_empty() {
        unused_columns.extend(mapping.columns().filter(|name| !columns.contains(name)));
        key_columns.extend([
            &mapping.time,
            &mapping.turbine,
            &mapping.tag,
            &mapping.value,
        ]);
    }
    if !logs.is_empty() {
        let LogColumnNames {
            end,
            state,
            text,
            component,
        } = &mapping.log_columns;
        key_columns.extend([end, state, text, component]);
    }
    let key_names = key_columns.into_iter().flatten().map(String::as_str);
    unused_columns.extend(key_names.filter(|name| !is_header(name)));

    if !unused_columns.is_empty() {
        let names = listed(unused_columns.into_iter().map(quoted));
        notes.add_general(format_args!(
            "The mapping names columns that no file has: {names}."
        ));
    }

    let is_unused = |text: &&String| logs.iter().all(|log| !log.mapped_texts.contains(*text));
    let unused_texts: Vec<String> = mapping
        .texts
        .keys()
        .filter(is_unused)
        .map(|text| quoted(text))
        .collect();
    if !unused_texts.is_empty() && !logs.is_empty() {
        notes.add_general(format_args!(
            "The mapping names texts that no log has: {}.",
            listed(unused_texts)
        ));
    }
}
