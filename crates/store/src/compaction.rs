//! Compaction: which segments to merge, and which of their rows to keep.
//!
//! Every row keeps its sequence number. A SCADA row that was sent again with other values is kept
//! beside the earlier row, so the history can still be read as it stood at any earlier sequence
//! number. For scores, only the last row of each time is kept.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rotorwatch_domain::{
    ColumnName, Corrections, Edit, Frame, Result, SignalName, Timestamp, TurbineId,
};

use crate::{Segment, parquet::Layer};

/// Compaction starts once a window has more segments than this.
const MAX_SEGMENTS_PER_WINDOW: usize = 16;
/// In the window that is receiving rows, at least this many segments are merged at a time.
const MIN_SEGMENTS_PER_MERGE: usize = 8;

/// The position of a row in a slice of layers.
#[derive(Clone, Copy)]
struct RowPosition {
    layer: usize,
    row: usize,
}

impl RowPosition {
    fn time<K: ColumnName>(self, layers: &[Layer<K>]) -> Timestamp {
        layers[self.layer].rows.times()[self.row]
    }

    fn sequence<K>(self, layers: &[Layer<K>]) -> u64 {
        layers[self.layer].sequences[self.row]
    }

    /// Returns `None` if the row's layer has no such column.
    fn value<K: ColumnName>(self, layers: &[Layer<K>], column: &K) -> Option<f32> {
        Some(layers[self.layer].rows.column(column)?[self.row])
    }
}

impl Segment {
    /// Returns the runs of segments that are due to be merged. `segments` must be sorted by
    /// sequence number, and no segment that belongs between them may still be on its way.
    pub fn runs_to_merge(segments: &[Self]) -> Vec<Vec<Self>> {
        let mut by_window = BTreeMap::<Timestamp, Vec<Self>>::new();
        for &segment in segments {
            by_window
                .entry(segment.window().from)
                .or_default()
                .push(segment);
        }
        let is_crowded = |window: &Vec<Self>| window.len() > MAX_SEGMENTS_PER_WINDOW;
        if !by_window.values().any(is_crowded) {
            return Vec::new();
        }

        // The active window is the one that was written to last. It need not be the latest in time,
        // because a stray row can create a later window.
        let active_start = segments.last().map(|last| last.window().from);
        let mut runs = Vec::new();
        for (start, window_segments) in by_window {
            if Some(start) == active_start {
                if is_crowded(&window_segments) {
                    runs.push(newest_run(window_segments));
                }
            } else if window_segments.len() > 1 {
                runs.push(window_segments);
            }
        }
        runs
    }
}

/// Picks the segments to merge in the active window. An older segment is included only if it is no
/// larger than all later segments together, so each row is rewritten only a few times.
fn newest_run(mut segments: Vec<Segment>) -> Vec<Segment> {
    let mut start = segments.len() - MIN_SEGMENTS_PER_MERGE;
    while start > 0 {
        let run_bytes: u64 = segments[start..].iter().map(|segment| segment.bytes).sum();
        if segments[start - 1].bytes > run_bytes {
            break;
        }
        start -= 1;
    }
    segments.split_off(start)
}

fn group_by_turbine<K>(layers: Vec<Layer<K>>) -> BTreeMap<TurbineId, Vec<Layer<K>>> {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<Layer<K>>>::new();
    for layer in layers {
        by_turbine
            .entry(layer.turbine.clone())
            .or_default()
            .push(layer);
    }
    by_turbine
}

/// Merges layers of SCADA rows into as few layers as can hold the same history.
///
/// A row that only repeats earlier values is dropped. It is kept if a withdrawal came between the
/// two rows, or if its time also has values under another name of the same turbine or signal.
pub(crate) fn merge<K: ColumnName>(
    layers: Vec<Layer<K>>,
    corrections: &Corrections,
) -> Result<Vec<Layer<K>>> {
    let mut withdrawal_sequences = Vec::new();
    for correction in &corrections.0 {
        match &correction.edit {
            Edit::Withdrawal(withdrawal) => withdrawal_sequences.push(withdrawal.below),
            Edit::SignalRename(_) | Edit::TurbineRename(_) => {}
        }
    }
    let under_two_names = times_under_two_names(&layers, corrections)?;

    let mut merged = Vec::new();
    for (turbine, layers) in group_by_turbine(layers) {
        let keep_repeats_at = under_two_names
            .get(&corrections.current_turbine_name(&turbine))
            .cloned()
            .unwrap_or_default();
        for mut positions in rows_by_revision(&layers, &withdrawal_sequences, &keep_repeats_at) {
            positions.sort_by_key(|position| position.time(&layers));
            merged.push(copy_rows(&turbine, &layers, &positions)?);
        }
    }
    Ok(merged)
}

/// Finds the times at which a turbine, or one of its signals, was sent under more than one name.
/// The result is keyed by each turbine's current name.
///
/// At such a time the value that was sent last wins, even if it repeats an earlier value under the
/// same name. So repeats must be kept there.
fn times_under_two_names<K: ColumnName>(
    layers: &[Layer<K>],
    corrections: &Corrections,
) -> Result<BTreeMap<TurbineId, BTreeSet<Timestamp>>> {
    let mut times_by_turbine = BTreeMap::<TurbineId, BTreeSet<Timestamp>>::new();
    if !corrections.has_had_renames() {
        return Ok(times_by_turbine);
    }
    let has_former_name = |signal: &SignalName| {
        corrections
            .active_edits()
            .any(|edit| matches!(edit, Edit::SignalRename(rename) if rename.to == *signal))
    };
    // For each current name and time, these hold the first stored name that was seen.
    let mut first_turbine_names = BTreeMap::<TurbineId, BTreeMap<Timestamp, &TurbineId>>::new();
    let mut first_signal_names =
        BTreeMap::<(TurbineId, SignalName), BTreeMap<Timestamp, &K>>::new();
    for layer in layers {
        let turbine = corrections.current_turbine_name(&layer.turbine);
        let times = times_by_turbine.entry(turbine.clone()).or_default();
        let first_names = first_turbine_names.entry(turbine.clone()).or_default();
        for &time in layer.rows.times() {
            let first_name = *first_names.entry(time).or_insert(&layer.turbine);
            if first_name != &layer.turbine {
                times.insert(time);
            }
        }

        for (stored_name, values) in layer.rows.columns() {
            let signal = corrections.current_signal_name(&stored_name.to_string().parse()?);
            if !has_former_name(&signal) {
                continue;
            }
            let first_names = first_signal_names
                .entry((turbine.clone(), signal))
                .or_default();
            for (&time, value) in layer.rows.times().iter().zip(values) {
                if value.is_nan() {
                    continue;
                }
                let first_name = *first_names.entry(time).or_insert(stored_name);
                if first_name != stored_name {
                    times.insert(time);
                }
            }
        }
    }
    Ok(times_by_turbine)
}

/// Returns one layer per turbine, with the last row that `layers` have for each time. A time is
/// left out if `is_wanted` is false for its last row.
pub(crate) fn last_rows<K: ColumnName>(
    layers: Vec<Layer<K>>,
    is_wanted: impl Fn(&Frame<K>, usize) -> bool,
) -> Result<Vec<Layer<K>>> {
    let mut merged = Vec::new();
    for (turbine, layers) in group_by_turbine(layers) {
        let mut last_by_time = BTreeMap::new();
        for (index, layer) in layers.iter().enumerate() {
            for (row, &time) in layer.rows.times().iter().enumerate() {
                last_by_time.insert(time, RowPosition { layer: index, row });
            }
        }

        let positions: Vec<RowPosition> = last_by_time
            .into_values()
            .filter(|position| is_wanted(&layers[position.layer].rows, position.row))
            .collect();
        if !positions.is_empty() {
            merged.push(copy_rows(&turbine, &layers, &positions)?);
        }
    }
    Ok(merged)
}

/// Chooses the rows to keep, and groups them by revision. The first group has each time's first
/// row, the second group has the row that first revised it, and so on.
///
/// `withdrawal_sequences` are the sequence numbers at which withdrawals were made.
fn rows_by_revision<K: ColumnName>(
    layers: &[Layer<K>],
    withdrawal_sequences: &[u64],
    keep_repeats_at: &BTreeSet<Timestamp>,
) -> Vec<Vec<RowPosition>> {
    let mut kept_by_time = BTreeMap::<Timestamp, Vec<RowPosition>>::new();
    let mut revisions = Vec::<Vec<RowPosition>>::new();
    for (index, layer) in layers.iter().enumerate() {
        for (row, &time) in layer.rows.times().iter().enumerate() {
            let position = RowPosition { layer: index, row };
            let earlier_rows = kept_by_time.entry(time).or_default();
            if is_repeat(layers, position, earlier_rows, withdrawal_sequences)
                && !keep_repeats_at.contains(&time)
            {
                continue;
            }

            let revision = earlier_rows.len();
            if revision == revisions.len() {
                revisions.push(Vec::new());
            }
            revisions[revision].push(position);
            earlier_rows.push(position);
        }
    }
    revisions
}

/// Whether the row at `position` adds nothing to `earlier_rows`, which have the same time. Rows
/// from before the latest withdrawal do not count, as they may have been withdrawn.
fn is_repeat<K: ColumnName>(
    layers: &[Layer<K>],
    position: RowPosition,
    earlier_rows: &[RowPosition],
    withdrawal_sequences: &[u64],
) -> bool {
    let sequence = position.sequence(layers);
    let last_withdrawal = withdrawal_sequences
        .iter()
        .copied()
        .filter(|&withdrawal| withdrawal <= sequence)
        .max()
        .unwrap_or(0);
    let rows_since_withdrawal = earlier_rows
        .iter()
        .filter(|earlier| earlier.sequence(layers) >= last_withdrawal);
    if rows_since_withdrawal.clone().next().is_none() {
        return false;
    }

    for (name, values) in layers[position.layer].rows.columns() {
        let value = values[position.row];
        if value.is_nan() {
            continue;
        }
        let previous_value = rows_since_withdrawal
            .clone()
            .filter_map(|earlier| earlier.value(layers, name))
            .rfind(|earlier_value| !earlier_value.is_nan());
        if previous_value.map(f32::to_bits) != Some(value.to_bits()) {
            return false;
        }
    }
    true
}

/// Copies the rows at `positions` into a new layer, which has the columns of all `layers`.
fn copy_rows<K: ColumnName>(
    turbine: &TurbineId,
    layers: &[Layer<K>],
    positions: &[RowPosition],
) -> Result<Layer<K>> {
    let mut copies_by_layer = vec![Vec::new(); layers.len()];
    for (target_row, source) in positions.iter().enumerate() {
        copies_by_layer[source.layer].push((source.row, target_row));
    }

    let mut columns: Vec<(K, Vec<f32>)> = Vec::new();
    let mut column_indices = HashMap::new();
    for (layer, copies) in layers.iter().zip(&copies_by_layer) {
        for (name, source_values) in layer.rows.columns() {
            let index = *column_indices.entry(name).or_insert_with(|| {
                columns.push((name.clone(), vec![f32::NAN; positions.len()]));
                columns.len() - 1
            });
            let (_, target_values) = &mut columns[index];
            for &(source_row, target_row) in copies {
                target_values[target_row] = source_values[source_row];
            }
        }
    }

    let times = positions.iter().map(|position| position.time(layers));
    let sequences = positions.iter().map(|position| position.sequence(layers));
    Ok(Layer {
        turbine: turbine.clone(),
        rows: Frame::new(times.collect(), columns)?,
        sequences: sequences.collect(),
    })
}
