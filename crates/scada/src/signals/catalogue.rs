//! The farm's signals, from the columns of all its files.

use std::collections::HashMap;

use rotorwatch_domain::{Doubt, Error, Result, Signal, SignalName, Unit};

use super::{Part, SignalFile, entry::Entry, rivals, units, values};
use crate::{ColumnSummary, meaning::Meaning, notes::Notes};

/// With more files than this, each one's typical values are thinned, so that all together stay few.
const FILES_KEPT_WHOLE: usize = 16;

/// Where a file's column goes, and the scale and offset that bring it to that signal's unit.
#[derive(Clone, Copy)]
pub(super) struct Destination {
    pub(super) signal: usize,
    pub(super) scale: f64,
    pub(super) offset: f64,
}

pub(crate) struct Catalogue {
    pub(crate) columns: Vec<ColumnSummary>,
    /// The columns that look like temperatures and are not monitored.
    pub(crate) unmonitored: Vec<Doubt>,
    /// For each file, for each of its signals. Empty for a file whose rows were all passed over.
    pub(super) destinations: Vec<Vec<Destination>>,
}

impl Catalogue {
    /// `turbines` has each turbine's parts.
    pub(crate) fn new(
        files: &[SignalFile],
        turbines: &[&[Part]],
        known: &[Signal],
        notes: &mut Notes,
    ) -> Result<Self> {
        let (mut entries, entries_by_file) = gather(files, known);
        values::judge(&mut entries, files, &entries_by_file, turbines)?;
        rivals::settle(&mut entries, notes);
        let states_unit: Vec<bool> = entries
            .iter()
            .map(|entry| entry.meaning.unit.is_stated())
            .collect();
        units::infer(&mut entries, notes);
        for entry in &entries {
            if let Some(remark) = &entry.guess {
                notes.guess(entry.doubt(remark.clone(), &entry.signal()));
            }
        }

        let kept: Vec<usize> = (0..entries.len())
            .filter(|&index| entries[index].merged_into.is_none())
            .collect();
        let mut columns = Vec::new();
        for &index in &kept {
            let signal = entries[index].signal();
            signal.check()?;
            let is_mapped = entries[index].meaning.is_mapped();
            let is_unit_assumed = signal.unit.is_stated() && !states_unit[index];
            columns.push(ColumnSummary {
                signal,
                count: 0,
                is_mapped,
                is_unit_assumed,
                sum: 0.0,
            });
        }
        let mut destinations = Vec::new();
        for (file, indices) in files.iter().zip(entries_by_file) {
            let mut of_file = Vec::new();
            for ((index, column), contents) in indices
                .into_iter()
                .zip(&file.layout.signals)
                .zip(&file.contents)
            {
                let entry = &entries[index];
                let signal =
                    kept.partition_point(|&kept| kept < entry.merged_into.unwrap_or(index));
                let summary = &mut columns[signal];
                let from = if column.meaning.unit.is_stated() {
                    &column.meaning.unit
                } else {
                    &entry.meaning.unit
                };
                let to = &summary.signal.unit;
                let conversion = if to.is_stated() && from.is_stated() {
                    from.conversion_to(to)
                } else {
                    Some((1.0, 0.0))
                };
                let Some((scale, offset)) = conversion else {
                    let cause = format!(
                        "{} is in {from} here, and in {to} in another file",
                        column.name
                    );
                    return Err(Error::invalid(cause).at(&file.label));
                };
                summary.count += contents.count;
                summary.sum += contents.sum * scale + contents.count as f64 * offset;
                of_file.push(Destination {
                    signal,
                    scale,
                    offset,
                });
            }
            destinations.push(of_file);
        }
        Ok(Self {
            columns,
            unmonitored: values::unmonitored_temperatures(&entries),
            destinations,
        })
    }
}

/// An entry for each known signal and each other name, and for each file the entry of each of its signals.
fn gather(files: &[SignalFile], known: &[Signal]) -> (Vec<Entry>, Vec<Vec<usize>>) {
    let mut entries: Vec<Entry> = known.iter().cloned().map(Entry::known).collect();
    let mut entries_by_name: HashMap<&SignalName, usize> =
        known.iter().map(|signal| &signal.name).zip(0..).collect();
    let mut entries_by_file = Vec::new();
    for (file_index, file) in files.iter().enumerate() {
        let is_passed_over = file.rows() == 0 && !file.series.is_empty();
        let mut indices = Vec::new();
        for (column, contents) in file
            .layout
            .signals
            .iter()
            .zip(&file.contents)
            .filter(|_| !is_passed_over)
        {
            let index = *entries_by_name.entry(&column.name).or_insert(entries.len());
            if index == entries.len() {
                entries.push(Entry::new(column.name.clone(), column.meaning.clone()));
            }
            let entry = &mut entries[index];
            if column.meaning.doubt < entry.meaning.doubt {
                let earlier_unit = Some(entry.meaning.unit.clone()).filter(Unit::is_stated);
                let unit = earlier_unit.unwrap_or(column.meaning.unit.clone());
                entry.meaning = Meaning {
                    unit,
                    ..column.meaning.clone()
                };
            }
            entry
                .files
                .extend((contents.count > 0).then_some(file_index));
            entry.typical.extend(
                contents
                    .typical
                    .iter()
                    .step_by(files.len().div_ceil(FILES_KEPT_WHOLE)),
            );
            indices.push(index);
        }
        entries_by_file.push(indices);
    }
    (entries, entries_by_file)
}
