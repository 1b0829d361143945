//! Applies a farm's corrections to stored rows: renames turbines and signals, and removes withdrawn
//! values.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use rotorwatch_domain::{
    ColumnName, Corrections, Edit, Error, Frame, Result, SignalName, Timestamp, TurbineId,
    Withdrawal,
};

use crate::{Frames, Query, parquet::Layer};

/// Widens a query so that it also finds rows that were stored under former names.
pub(crate) fn with_former_names(query: &Query, corrections: &Arc<Corrections>) -> Query {
    let mut widened = query.clone();
    for edit in corrections.active_edits() {
        if let Edit::TurbineRename(rename) = edit
            && query
                .turbines
                .contains(&corrections.current_turbine_name(&rename.from))
        {
            widened.turbines.push(rename.from.clone());
        }
    }
    if let Some(is_wanted) = query.columns.clone() {
        let corrections = corrections.clone();
        widened.columns = Some(Arc::new(move |column| {
            column.parse().is_ok_and(|stored_name| {
                is_wanted(corrections.current_signal_name(&stored_name).as_str())
            })
        }));
    }
    widened
}

/// Decides between two values for the same signal and time. The higher rank wins, and the fields
/// are compared in order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Rank {
    /// The value that was sent later wins.
    sequence: u64,
    /// Of two values sent in one call, the one under the current turbine and signal names wins.
    has_current_names: bool,
}

/// The highest-ranked value so far, if any.
type Cell = Option<(Rank, f32)>;

/// Builds one turbine's corrected frame from its layers.
struct FrameBuilder {
    times: Vec<Timestamp>,
    /// For each row, whether any of it survives the withdrawals.
    is_kept: Vec<bool>,
    columns: Vec<(SignalName, Vec<Cell>)>,
    /// Each signal's index in `columns`.
    column_indices: HashMap<SignalName, usize>,
}

impl FrameBuilder {
    fn new(mut times: Vec<Timestamp>) -> Self {
        times.sort();
        times.dedup();
        Self {
            is_kept: vec![false; times.len()],
            times,
            columns: Vec::new(),
            column_indices: HashMap::new(),
        }
    }

    /// Returns the index of a signal's column, and adds the column if it is new.
    fn column_index(&mut self, name: &SignalName) -> usize {
        *self.column_indices.entry(name.clone()).or_insert_with(|| {
            self.columns
                .push((name.clone(), vec![None; self.times.len()]));
            self.columns.len() - 1
        })
    }

    fn add<K: ColumnName>(&mut self, layer: &Layer<K>, corrections: &Corrections) -> Result<()> {
        let times = layer.rows.times();
        let target_rows: Vec<usize> = times
            .iter()
            .map(|time| self.times.partition_point(|earlier| earlier < time))
            .collect();
        let is_withdrawn = |withdrawals: &[&Withdrawal], row: usize| {
            withdrawals
                .iter()
                .any(|withdrawal| withdrawal.applies_to(times[row], layer.sequences[row]))
        };
        let has_current_turbine = corrections.current_turbine_name(&layer.turbine) == layer.turbine;

        let mut had_value = vec![false; times.len()];
        for (stored_name, values) in layer.rows.columns() {
            let stored_name: SignalName = stored_name.to_string().parse()?;
            let current_name = corrections.current_signal_name(&stored_name);
            let has_current_names = has_current_turbine && current_name == stored_name;
            let withdrawals = corrections.withdrawals_of(&layer.turbine, Some(&stored_name));
            let column_index = self.column_index(&current_name);
            let (_, cells) = &mut self.columns[column_index];

            for (row, &value) in values.iter().enumerate() {
                if value.is_nan() {
                    continue;
                }
                had_value[row] = true;
                if is_withdrawn(&withdrawals, row) {
                    continue;
                }
                let rank = Rank {
                    sequence: layer.sequences[row],
                    has_current_names,
                };
                let cell = &mut cells[target_rows[row]];
                if cell.is_none_or(|(best_rank, _)| best_rank <= rank) {
                    *cell = Some((rank, value));
                }
                self.is_kept[target_rows[row]] = true;
            }
        }

        // A row that was sent without any value is kept, unless the whole row was withdrawn.
        let row_withdrawals = corrections.withdrawals_of(&layer.turbine, None);
        for (row, &target_row) in target_rows.iter().enumerate() {
            if !had_value[row] && !is_withdrawn(&row_withdrawals, row) {
                self.is_kept[target_row] = true;
            }
        }
        Ok(())
    }

    fn into_frame<K: ColumnName>(self) -> Result<Frame<K>> {
        let kept_rows: Vec<usize> = (0..self.times.len())
            .filter(|&row| self.is_kept[row])
            .collect();

        let mut columns = Vec::new();
        for (name, cells) in &self.columns {
            if cells.iter().all(Option::is_none) {
                continue;
            }
            let name = name
                .as_str()
                .parse()
                .map_err(|_| Error::internal(format!("{name} names no column")))?;
            let values = kept_rows
                .iter()
                .map(|&row| cells[row].map_or(f32::NAN, |(_, value)| value));
            columns.push((name, values.collect()));
        }

        let times = kept_rows.iter().map(|&row| self.times[row]).collect();
        Frame::new(times, columns)
    }
}

/// Returns the corrected rows of the `wanted` turbines, or of all turbines if `wanted` is empty.
pub(crate) fn apply<K: ColumnName>(
    layers: &[Layer<K>],
    corrections: &Corrections,
    wanted: &[TurbineId],
) -> Result<Frames<K>> {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<&Layer<K>>>::new();
    for layer in layers {
        by_turbine
            .entry(corrections.current_turbine_name(&layer.turbine))
            .or_default()
            .push(layer);
    }
    by_turbine.retain(|turbine, _| wanted.is_empty() || wanted.contains(turbine));

    let mut frames = Frames::new();
    for (turbine, layers) in by_turbine {
        let times = layers.iter().flat_map(|layer| layer.rows.times());
        let mut builder = FrameBuilder::new(times.copied().collect());
        for layer in layers {
            builder.add(layer, corrections)?;
        }
        frames.insert(turbine, builder.into_frame()?);
    }
    frames.retain(|_, frame| !frame.is_empty());
    Ok(frames)
}
