//! Builds the list of a farm's signals from the columns of all its files.

use std::collections::HashMap;

use rotorwatch_domain::{Doubt, Error, Result, Signal, SignalName, Unit};

use super::{Part, SignalFile, entry::Entry, layout::Column, unique_roles, units, values};
use crate::{ColumnSummary, meaning::Meaning, notes::Notes};

/// With more files than this, each file's spaced values are thinned, so that their total stays
/// small.
const FILES_KEPT_WHOLE: usize = 16;

/// The signal that a file's column belongs to, and the scale and offset that convert the column to
/// that signal's unit.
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
    /// For each file, the destination of each of its signals. Empty for a file whose rows were all
    /// skipped.
    pub(super) destinations: Vec<Vec<Destination>>,
}

impl Catalogue {
    /// Decides each signal's meaning and unit. `turbines` has each turbine's parts.
    pub(crate) fn new(
        files: &[SignalFile],
        turbines: &[&[Part]],
        stored_signals: &[Signal],
        notes: &mut Notes,
    ) -> Result<Self> {
        let (mut entries, entries_by_file) = gather(files, stored_signals);
        values::check_meanings(&mut entries, files, &entries_by_file, turbines)?;
        unique_roles::resolve(&mut entries, notes);

        let is_unit_stated: Vec<bool> = entries
            .iter()
            .map(|entry| entry.meaning.unit.is_stated())
            .collect();
        units::infer(&mut entries, notes);
        for entry in &entries {
            if let Some(remark) = &entry.guess {
                notes.add_guess(entry.doubt(remark.clone(), &entry.signal()));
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
            let is_unit_assumed = signal.unit.is_stated() && !is_unit_stated[index];
            columns.push(ColumnSummary {
                signal,
                count: 0,
                is_mapped,
                is_unit_assumed,
                sum: 0.0,
            });
        }

        let mut destinations = Vec::new();
        for (file, entry_indices) in files.iter().zip(entries_by_file) {
            let mut file_destinations = Vec::new();
            for (position, entry_index) in entry_indices.into_iter().enumerate() {
                let entry = &entries[entry_index];
                let kept_index = entry.merged_into.unwrap_or(entry_index);
                let signal = kept.partition_point(|&index| index < kept_index);
                let summary = &mut columns[signal];
                let column = &file.layout.signals[position];
                let (scale, offset) = unit_conversion(column, entry, &summary.signal.unit)
                    .map_err(|error| error.at(&file.label))?;

                let contents = &file.contents[position];
                summary.count += contents.count;
                summary.sum += contents.sum * scale + contents.count as f64 * offset;
                file_destinations.push(Destination {
                    signal,
                    scale,
                    offset,
                });
            }
            destinations.push(file_destinations);
        }
        Ok(Self {
            columns,
            unmonitored: values::unmonitored_temperatures(&entries),
            destinations,
        })
    }
}

/// The scale and offset that convert a file's column to the unit `to`. A column that states no unit
/// has that of its `entry`.
fn unit_conversion(column: &Column, entry: &Entry, to: &Unit) -> Result<(f64, f64)> {
    let from = if column.meaning.unit.is_stated() {
        &column.meaning.unit
    } else {
        &entry.meaning.unit
    };
    if !to.is_stated() || !from.is_stated() {
        return Ok((1.0, 0.0));
    }
    from.conversion_to(to).ok_or_else(|| {
        let name = &column.name;
        Error::invalid(format!(
            "{name} is in {from} here, and in {to} in another file"
        ))
    })
}

/// Makes an entry for each stored signal and each other column name. Also returns, for each file,
/// the index of the entry of each of its signals.
fn gather(files: &[SignalFile], stored_signals: &[Signal]) -> (Vec<Entry>, Vec<Vec<usize>>) {
    let mut entries: Vec<Entry> = stored_signals.iter().cloned().map(Entry::stored).collect();
    let mut entries_by_name: HashMap<&SignalName, usize> = stored_signals
        .iter()
        .map(|signal| &signal.name)
        .zip(0..)
        .collect();
    let mut entries_by_file = Vec::new();
    let thinning_step = files.len().div_ceil(FILES_KEPT_WHOLE);
    for (file_index, file) in files.iter().enumerate() {
        let is_skipped = file.rows() == 0 && !file.series.is_empty();
        if is_skipped {
            entries_by_file.push(Vec::new());
            continue;
        }
        let mut indices = Vec::new();
        for (column, contents) in file.layout.signals.iter().zip(&file.contents) {
            let index = *entries_by_name.entry(&column.name).or_insert(entries.len());
            if index == entries.len() {
                entries.push(Entry::new(column.name.clone(), column.meaning.clone()));
            }

            let entry = &mut entries[index];
            // The least doubtful meaning wins, but a unit that was already stated is kept.
            if column.meaning.doubt < entry.meaning.doubt {
                let earlier_unit = Some(entry.meaning.unit.clone()).filter(Unit::is_stated);
                let unit = earlier_unit.unwrap_or(column.meaning.unit.clone());
                entry.meaning = Meaning {
                    unit,
                    ..column.meaning.clone()
                };
            }
            if contents.count > 0 {
                entry.files.insert(file_index);
            }
            let thinned_values = contents.spaced_values.iter().step_by(thinning_step);
            entry.spaced_values.extend(thinned_values);
            indices.push(index);
        }
        entries_by_file.push(indices);
    }
    (entries, entries_by_file)
}
