//! Making one segment of many. Every row keeps its sequence number. A corrected SCADA row stays beside what it corrects,
//! so that they can still be read as they stood at any earlier mark. Of the scores, only each time's last row is kept.

use std::collections::BTreeMap;

use rotorwatch_domain::{ColumnName, Frame, Result, Timestamp, TurbineId};

use crate::{Segment, parquet::Layer};

/// A window's newest segments are merged once it has more than so many.
const CROWDED: usize = 16;
const LEAST_MERGED: usize = 8;

impl Segment {
    /// The runs of segments that are due to be merged. `segments` are in order, and none is still to come among them.
    pub fn due(segments: &[Self]) -> Vec<Vec<Self>> {
        let mut windows = BTreeMap::<Timestamp, Vec<Self>>::new();
        segments.iter().for_each(|&segment| windows.entry(segment.window().from).or_default().push(segment));
        // A stray row can make a later window than the one that rows go to.
        let current = segments.last().map(|last| last.window().from);
        if windows.values().all(|own| own.len() <= CROWDED) {
            return Vec::new();
        }
        let runs = windows.into_iter().filter_map(|(start, own)| match Some(start) == current {
            true => (own.len() > CROWDED).then(|| newest(own)),
            false => (own.len() > 1).then_some(own),
        });
        runs.collect()
    }
}

/// An older segment joins in only if it is no larger than all after it, so each row is written again only a few times.
fn newest(mut window: Vec<Segment>) -> Vec<Segment> {
    let mut start = window.len() - LEAST_MERGED;
    while start > 0 && window[start - 1].bytes <= window[start..].iter().map(|own| own.bytes).sum() {
        start -= 1;
    }
    window.split_off(start)
}

fn by_turbine<K>(layers: Vec<Layer<K>>) -> BTreeMap<TurbineId, Vec<Layer<K>>> {
    let mut turbines = BTreeMap::<TurbineId, Vec<Layer<K>>>::new();
    layers.into_iter().for_each(|layer| turbines.entry(layer.turbine.clone()).or_default().push(layer));
    turbines
}

/// As few layers as hold the same. A row that repeats what is known is dropped, unless one of the `withdrawals`, which
/// are sequence numbers, came between the two.
pub(crate) fn merge<K: ColumnName>(layers: Vec<Layer<K>>, withdrawals: &[u64]) -> Result<Vec<Layer<K>>> {
    let mut merged = Vec::new();
    for (turbine, layers) in by_turbine(layers) {
        for mut picked in stack(&layers, withdrawals) {
            picked.sort_by_key(|&(layer, row)| layers[layer].rows.times()[row]);
            merged.push(gather(&turbine, &layers, &picked)?);
        }
    }
    Ok(merged)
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
            last.extend(layer.rows.times().iter().enumerate().map(|(row, &time)| (time, (index, row))));
        }
        let picked: Vec<(usize, usize)> =
            last.into_values().filter(|&(layer, row)| is_wanted(&layers[layer].rows, row)).collect();
        if !picked.is_empty() {
            merged.push(gather(&turbine, &layers, &picked)?);
        }
    }
    Ok(merged)
}

/// The rows to keep, as a layer's position and a row of it: each time's first, then its first correction, and so on.
fn stack<K: ColumnName>(layers: &[Layer<K>], withdrawals: &[u64]) -> Vec<Vec<(usize, usize)>> {
    let mut kept = BTreeMap::<Timestamp, Vec<(usize, usize)>>::new();
    let mut stacked = Vec::<Vec<_>>::new();
    for (index, layer) in layers.iter().enumerate() {
        for (row, &time) in layer.rows.times().iter().enumerate() {
            let earlier = kept.entry(time).or_default();
            let last_withdrawal =
                withdrawals.iter().copied().filter(|&below| below <= layer.sequences[row]).max();
            let standing = || {
                earlier
                    .iter()
                    .filter(|&&(layer, row)| layers[layer].sequences[row] >= last_withdrawal.unwrap_or(0))
            };
            let known = |name: &K| {
                let values =
                    standing().filter_map(|&(layer, row)| Some(layers[layer].rows.column(name)?[row]));
                values.rev().find(|value| !value.is_nan()).map(f32::to_bits)
            };
            let is_news = |(name, values): &(K, Vec<f32>)| {
                !values[row].is_nan() && known(name) != Some(values[row].to_bits())
            };
            if standing().next().is_none() || layer.rows.columns().iter().any(is_news) {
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
    let mut columns: Vec<(K, Vec<f32>)> = Vec::new();
    for (name, _) in layers.iter().flat_map(|layer| layer.rows.columns()) {
        if columns.iter().all(|(own, _)| own != name) {
            let sources: Vec<Option<&[f32]>> = layers.iter().map(|layer| layer.rows.column(name)).collect();
            let values =
                picked.iter().map(|&(layer, row)| sources[layer].map_or(f32::NAN, |values| values[row]));
            columns.push((name.clone(), values.collect()));
        }
    }
    Ok(Layer {
        turbine: turbine.clone(),
        rows: Frame::new(
            picked.iter().map(|&(layer, row)| layers[layer].rows.times()[row]).collect(),
            columns,
        )?,
        sequences: picked.iter().map(|&(layer, row)| layers[layer].sequences[row]).collect(),
    })
}
