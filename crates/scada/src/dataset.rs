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
    file::{Content, Reading},
    live::TurbineEvidence,
    logs::{EventLog, TextCounts, warn_of_burden},
    meaning::{Descriptions, LogColumnNames},
    notes::{Notes, listed, quoted},
    signals::{self, Catalogue, Edge, Part, Repeats, SignalFile, TurbineRows},
    source::Source,
    table::Table,
};

/// How much the parsed rows of all finished files may take in memory.
const BUFFER_BYTES: usize = 96 << 20;

/// Parsed files, from which the turbines' frames are taken one at a time, so that memory holds only one.
pub struct Dataset {
    summary: Summary,
    files: Vec<SignalFile>,
    catalogue: Catalogue,
    /// The turbines still to be taken.
    pending: PartsByTurbine,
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
        let done = AtomicUsize::new(0);
        let buffered = AtomicUsize::new(0);
        let readings = tables.par_iter().map(|table| {
            let mut reading = Reading::of(table, &descriptions, options)?;
            if let Content::Signals(file) = &mut reading.content
                && buffered.fetch_add(file.buffered_bytes(), Ordering::Relaxed)
                    + file.buffered_bytes()
                    > BUFFER_BYTES
            {
                file.spill()?;
            }
            progress(done.fetch_add(1, Ordering::Relaxed) + 1, tables.len());
            Ok(reading)
        });
        // Collected first, so that the error is always that of the first bad file.
        let readings = readings
            .collect::<Vec<Result<Reading>>>()
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        Self::join(&tables, readings, options, notes)
    }

    fn join(
        tables: &[Table],
        readings: Vec<Reading>,
        options: &Options,
        mut notes: Notes,
    ) -> Result<Self> {
        let mut summary = Summary::default();
        let mut files = Vec::new();
        let mut stems = Vec::new();
        let mut logs = Vec::new();
        let mut assets = Vec::new();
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
        signals::pass_over_masts(&mut files, &options.known_turbines, &mut notes)?;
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
        let records = farm::recorded_periods(&files, &pending)?;
        let mut texts = TextCounts::default();
        for mut log in logs {
            let label = log.label.clone();
            let log_texts = std::mem::take(&mut log.texts);
            let events = log.events(&farm, are_named_after_files, &by_stem, &mut notes);
            warn_of_burden(
                &label,
                &log_texts,
                &events,
                &catalogue.columns,
                &records,
                &mut notes,
            );
            texts.absorb(log_texts);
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

    /// All but the turbines, their days and the notes, which are known once the frames are taken.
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

    /// The next turbine's rows.
    pub fn next_frame(&mut self) -> Result<Option<(TurbineId, Frame)>> {
        self.assemble_next(None)
    }

    /// The same, for a caller who joins averages whose samples lie in several files.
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
        self.first_conflict = self
            .first_conflict
            .take()
            .into_iter()
            .chain(first_conflict.map(|time| (time, id.clone())))
            .min();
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

    /// Goes through any frames that are left, and gives the whole summary.
    pub fn finish(mut self) -> Result<Summary> {
        while self.next_frame()?.is_some() {}
        let total = |count: fn(&TurbineSummary) -> u64| {
            self.summary.turbines.iter().map(count).sum::<u64>()
        };
        let repeated = total(|turbine| turbine.repeated);
        let conflicting = total(|turbine| turbine.conflicting);
        if let Some((time, turbine)) = &self.first_conflict {
            self.notes.general(format_args!(
                "{} with a repeated turbine and timestamp but different values (first {turbine} at {time}); the last of each is kept.",
                counted(conflicting, "row")
            ));
        }
        let rows: u64 = total(|turbine| turbine.rows);
        if 2 * conflicting > rows
            && self
                .files
                .iter()
                .flat_map(|file| &file.turbines)
                .any(|turbine| turbine.from_file_name)
        {
            self.notes.general(
                "So many differing rows suggest that files of different turbines were read as one. Put each turbine's name in its file's name, as in T01.csv, or in a column.",
            );
        }
        if repeated > conflicting {
            self.notes.general(format_args!(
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

/// What the signals with values allow, together with those that the farm already has.
fn watchlist(catalogue: &Catalogue, known: &[Signal], notes: &mut Notes) -> Watchlist {
    let present = catalogue
        .columns
        .iter()
        .filter(|column| column.count > 0 || known.contains(&column.signal));
    let signals: Vec<&Signal> = present.map(|column| &column.signal).collect();
    Watchlist {
        unmonitored: catalogue.unmonitored.clone(),
        guesses: notes.take_guesses(),
        ..Watchlist::of(&signals)
    }
}

/// A line of the mapping file that fits nothing is likely to be misspelt.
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
    if !files.is_empty() {
        unused_columns.extend(mapping.columns().filter(|name| !columns.contains(name)));
        let keys = [
            &mapping.time,
            &mapping.turbine,
            &mapping.tag,
            &mapping.value,
        ];
        unused_columns.extend(
            keys.into_iter()
                .flatten()
                .map(String::as_str)
                .filter(|name| !is_header(name)),
        );
    }
    if !logs.is_empty() {
        let LogColumnNames {
            end,
            state,
            text,
            component,
        } = &mapping.log_columns;
        let keys = [end, state, text, component];
        unused_columns.extend(
            keys.into_iter()
                .flatten()
                .map(String::as_str)
                .filter(|name| !is_header(name)),
        );
    }
    if !unused_columns.is_empty() {
        let names = listed(unused_columns.into_iter().map(quoted));
        notes.general(format_args!(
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
        notes.general(format_args!(
            "The mapping names texts that no log has: {}.",
            listed(unused_texts)
        ));
    }
}
