//! Making one segment of many. Every row keeps its sequence number. A SCADA row that was sent again with other values
//! stays beside the earlier one, so that both can still be read as they stood at any earlier mark.
//! Of the scores, only each time's last row is kept.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rotorwatch_domain::{
    ColumnName, Corrections, Edit, Frame, Result, SignalName, Timestamp, TurbineId,
};

use crate::{Segment, parquet::Layer};

/// A window's newest segments are merged once it has more than so many.
const CROWDED: usize = 16;
const LEAST_MERGED: usize = 8;

impl Segment {
    /// The runs of segments that are due to be merged. `segments` are in order, and none is still to come among them.
    pub fn due(segments: &[Self]) -> Vec<Vec<Self>> {
        let mut windows = BTreeMap::<Timestamp, Vec<Self>>::new();
        segments.iter().for_each(|&segment| {
            windows
                .entry(segment.window().from)
                .or_default()
                .push(segment)
        });
        // A stray row can make a later window than the one that rows go to.
        let current = segments.last().map(|last| last.window().from);
        if windows.values().all(|own| own.len() <= CROWDED) {
            return Vec::new();
        }
        let runs = windows
            .into_iter()
            .filter_map(|(start, own)| match Some(start) == current {
                true => (own.len() > CROWDED).then(|| newest(own)),
                false => (own.len() > 1).then_some(own),
            });
        runs.collect()
    }
}

/// An older segment joins in only if it is no larger than all after it, so each row is written again only a few times.
fn newest(mut window: Vec<Segment>) -> Vec<Segment> {
    let mut start = window.len() - LEAST_MERGED;
    while start > 0 && window[start - 1].bytes <= window[start..].iter().map(|own| own.bytes).sum()
    {
        start -= 1;
    }
    window.split_off(start)
}

fn by_turbine<K>(layers: Vec<Layer<K>>) -> BTreeMap<TurbineId, Vec<Layer<K>>> {
    let mut turbines = BTreeMap::<TurbineId, Vec<Layer<K>>>::new();
    layers.into_iter().for_each(|layer| {
        turbines
            .entry(layer.turbine.clone())
            .or_default()
            .push(layer)
    });
    turbines
}

/// As few layers as hold the same. A row that repeats what is known is dropped, unless a withdrawal came between the
/// two, or its time also has values under another name of the same turbine or signal.
pub(crate) fn merge<K: ColumnName>(
    layers: Vec<Layer<K>>,
    corrections: &Corrections,
) -> Result<Vec<Layer<K>>> {
    let withdrawals = corrections
        .0
        .iter()
        .filter_map(|correction| match &correction.edit {
            Edit::Withdrawal(withdrawal) => Some(withdrawal.below),
            Edit::SignalRename(_) | Edit::TurbineRename(_) => None,
        });
    let withdrawals: Vec<u64> = withdrawals.collect();
    let under_two_names = times_under_two_names(&layers, corrections)?;
    let mut merged = Vec::new();
    for (turbine, layers) in by_turbine(layers) {
        let keep_repeats_at = under_two_names
            .get(&corrections.turbine(&turbine))
            .cloned()
            .unwrap_or_default();
        for mut picked in stack(&layers, &withdrawals, &keep_repeats_at) {
            picked.sort_by_key(|&(layer, row)| layers[layer].rows.times()[row]);
            merged.push(gather(&turbine, &layers, &picked)?);
        }
    }
    Ok(merged)
}

/// For each turbine by its present name, the times at which it or one of its signals was sent under more than one name.
/// There the last value to be sent stands, even if it repeats an earlier one under its own name.
fn times_under_two_names<K: ColumnName>(
    layers: &[Layer<K>],
    corrections: &Corrections,
) -> Result<BTreeMap<TurbineId, BTreeSet<Timestamp>>> {
    let mut found = BTreeMap::<TurbineId, BTreeSet<Timestamp>>::new();
    if !corrections.has_had_renames() {
        return Ok(found);
    }
    let has_former_name = |signal: &SignalName| {
        corrections
            .standing()
            .any(|edit| matches!(edit, Edit::SignalRename(rename) if rename.to == *signal))
    };
    // By the present names and then by time, the stored name that came first.
    let mut first_turbine_names = BTreeMap::<TurbineId, BTreeMap<Timestamp, &TurbineId>>::new();
    let mut first_signal_names =
        BTreeMap::<(TurbineId, SignalName), BTreeMap<Timestamp, &K>>::new();
    for layer in layers {
        let turbine = corrections.turbine(&layer.turbine);
        let times = found.entry(turbine.clone()).or_default();
        let first_names = first_turbine_names.entry(turbine.clone()).or_default();
        for &time in layer.rows.times() {
            if *first_names.entry(time).or_insert(&layer.turbine) != &layer.turbine {
                times.insert(time);
            }
        }
        for (stored_name, values) in layer.rows.columns() {
            let signal = corrections.signal(&stored_name.to_string().parse()?);
            if !has_former_name(&signal) {
                continue;
            }
            let first_names = first_signal_names
                .entry((turbine.clone(), signal))
                .or_default();
            for (&time, value) in layer.rows.times().iter().zip(values) {
                if !value.is_nan() && *first_names.entry(time).or_insert(stored_name) != stored_name
                {
                    times.insert(time);
                }
            }
        }
    }
    Ok(found)
}

/// One layer for each turbine, with the last row that `layers` have of each time, if `is_wanted` is true of that row.
pub(crate) fn last_rows<K: ColumnName>(
    layers: Vec<Layer<K>>,
    is_wanted: impl Fn(&Frame<K>, usize) -> bool,
) -> Result<Vec<Layer<K>>> {
    let mut merged = Vec::new();
    for (turbine, layers) in by_turbine(layers) {
        let mut last = BTreeMap::new();
        for (index, layer) in layers.iter().enumerate() {
            last.extend(
                layer
                    .rows
                    .times()
                    .iter()
                    .enumerate()
                    .map(|(row, &time)| (time, (index, row))),
            );
        }
        let picked: Vec<(usize, usize)> = last
            .into_values()
            .filter(|&(layer, row)| is_wanted(&layers[layer].rows, row))
            .collect();
        if !picked.is_empty() {
            merged.push(gather(&turbine, &layers, &picked)?);
        }
    }
    Ok(merged)
}

/// The rows to keep, as a layer's position and a row of it: each time's first, then its first correction, and so on.
/// `withdrawals` are the sequence numbers at which withdrawals were made.
fn stack<K: ColumnName>(
    layers: &[Layer<K>],
    withdrawals: &[u64],
    keep_repeats_at: &BTreeSet<Timestamp>,
) -> Vec<Vec<(usize, usize)>> {
    let mut kept = BTreeMap::<Timestamp, Vec<(usize, usize)>>::new();
    let mut stacked = Vec::<Vec<_>>::new();
    for (index, layer) in layers.iter().enumerate() {
        for (row, &time) in layer.rows.times().iter().enumerate() {
            let earlier = kept.entry(time).or_default();
            let last_withdrawal = withdrawals
                .iter()
                .copied()
                .filter(|&below| below <= layer.sequences[row])
                .max();
            let standing = || {
                earlier.iter().filter(|&&(layer, row)| {
                    layers[layer].sequences[row] >= last_withdrawal.unwrap_or(0)
                })
            };
            let known = |name: &K| {
                let values = standing()
                    .filter_map(|&(layer, row)| Some(layers[layer].rows.column(name)?[row]));
                values.rev().find(|value| !value.is_nan()).map(f32::to_bits)
            };
            let is_news = |(name, values): &(K, Vec<f32>)| {
                !values[row].is_nan() && known(name) != Some(values[row].to_bits())
            };
            let is_repeat =
                standing().next().is_some() && !layer.rows.columns().iter().any(is_news);
            if !is_repeat || keep_repeats_at.contains(&time) {
                stacked.resize(stacked.len().max(earlier.len() + 1), Vec::new());
                stacked[earlier.len()].push((index, row));
                earlier.push((index, row));
            }
        }
    }
    stacked
}

fn gather<K: ColumnName>(
    turbine: &TurbineId,
    layers: &[Layer<K>],
    picked: &[(usize, usize)],
) -> Result<Layer<K>> {
    // For each layer, each of its picked rows and where that goes.
    let mut moves = vec![Vec::new(); layers.len()];
    for (target_row, &(layer, source_row)) in picked.iter().enumerate() {
        moves[layer].push((source_row, target_row));
    }
    let mut columns: Vec<(K, Vec<f32>)> = Vec::new();
    let mut positions = HashMap::new();
    for (layer, moves) in layers.iter().zip(&moves) {
        for (name, values) in layer.rows.columns() {
            let position = *positions.entry(name).or_insert_with(|| {
                columns.push((name.clone(), vec![f32::NAN; picked.len()]));
                columns.len() - 1
            });
            for &(source_row, target_row) in moves {
                columns[position].1[target_row] = values[source_row];
            }
        }
    }
    Ok(Layer {
        turbine: turbine.clone(),
        rows: Frame::new(
            picked
                .iter()
                .map(|&(layer, row)| layers[layer].rows.times()[row])
                .collect(),
            columns,
        )?,
        sequences: picked
            .iter()
            .map(|&(layer, row)| layers[layer].sequences[row])
            .collect(),
    })
}
