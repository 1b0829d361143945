//! A sample of the farm's rows: a few turbines on the same whole days, spread over the files'
//! period.
//!
//! Every column of the sample has the same layout: turbine after turbine, day after day, and a
//! value or NaN for each ten minutes. So equal positions are the same turbine and time, whichever
//! files the columns came from.

use std::collections::BTreeSet;

use rotorwatch_domain::{Result, Span};

use super::measures::ROWS_PER_DAY;
use crate::{
    limits,
    signals::{Part, SignalFile, entry::Entry},
};

const MAX_TURBINES: usize = 3;
const MAX_DAYS: usize = 32;
/// A farm with very many columns gets fewer days.
const MAX_CELLS: usize = 8_000_000;

/// Picks up to `count` items, evenly spaced.
fn evenly_spaced<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count)
        .map(|index| items[(2 * index + 1) * items.len() / (2 * count)])
        .collect()
}

/// Fills each entry's `sample`, and returns how many rows of it each turbine has.
pub(super) fn take(
    entries: &mut [Entry],
    files: &[SignalFile],
    entries_by_file: &[Vec<usize>],
    turbines: &[&[Part]],
) -> Result<usize> {
    let turbines = evenly_spaced(turbines, MAX_TURBINES);
    let sampled_files: BTreeSet<usize> = turbines
        .iter()
        .flat_map(|parts| parts.iter().map(|part| part.file))
        .collect();
    let all_days: BTreeSet<i64> = sampled_files
        .iter()
        .flat_map(|&file| &files[file].days)
        .copied()
        .collect();
    let cells_per_day = MAX_TURBINES * ROWS_PER_DAY * entries.len();
    let day_count = (MAX_CELLS / cells_per_day).clamp(1, MAX_DAYS);
    let days = evenly_spaced(&Vec::from_iter(all_days), day_count);
    let rows_per_turbine = days.len() * ROWS_PER_DAY;

    for (turbine, parts) in turbines.iter().enumerate() {
        for part in *parts {
            let file = &files[part.file];
            let cells = file.cells(part.series);
            file.peek(part.series, |second, values| {
                let Ok(day) = days.binary_search(&second.div_euclid(Span::DAY.as_seconds())) else {
                    return;
                };
                let slot = second.rem_euclid(Span::DAY.as_seconds()) / Span::ROW.as_seconds();
                let row = turbine * rows_per_turbine + day * ROWS_PER_DAY + slot as usize;
                for (cell, &value) in cells.iter().zip(values) {
                    let entry_index = entries_by_file[part.file][cell.signal];
                    if !value.is_nan() && entry_index < limits::COLUMNS {
                        let sample = &mut entries[entry_index].sample;
                        sample.resize(turbines.len() * rows_per_turbine, f32::NAN);
                        sample[row] = value;
                    }
                }
            })?;
        }
    }
    Ok(rows_per_turbine)
}
