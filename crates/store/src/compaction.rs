//! Making one segment of many. Every row keeps its sequence number, and a correction stays beside what it corrects,
//! so the history can still be read as it stood at any earlier mark.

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

/// As few layers as hold the same. A row that repeats what is known is dropped.
pub(crate) fn merge<K: ColumnName>(layers: Vec<Layer<K>>) -> Result<Vec<Layer<K>>> {
    let mut turbines = BTreeMap::<TurbineId, Vec<Layer<K>>>::new();
    layers.into_iter().for_each(|layer| turbines.entry(layer.turbine.clone()).or_default().push(layer));
    let mut merged = Vec::new();
    for (turbine, layers) in turbines {
        for mut picked in stack(&layers) {
            picked.sort_by_key(|&(layer, row)| layers[layer].rows.times()[row]);
            merged.push(gather(&turbine, &layers, &picked)?);
        }
    }
    Ok(merged)
}

/// The rows to keep, as a layer's position and a row of it: each time's first, then its first correction, and so on.
fn stack<K: ColumnName>(layers: &[Layer<K>]) -> Vec<Vec<(usize, usize)>> {
    let (mut kept, mut stacked) = (BTreeMap::<Timestamp, Vec<(usize, usize)>>::new(), Vec::<Vec<_>>::new());
    for (index, layer) in layers.iter().enumerate() {
        for (row, &time) in layer.rows.times().iter().enumerate() {
            let earlier = kept.entry(time).or_default();
            let known = |name: &K| {
                let values =
                    earlier.iter().filter_map(|&(layer, row)| Some(layers[layer].rows.column(name)?[row]));
                values.rev().find(|value| !value.is_nan()).map(f32::to_bits)
            };
            let is_news = |(name, values): &(K, Vec<f32>)| {
                !values[row].is_nan() && known(name) != Some(values[row].to_bits())
            };
            if earlier.is_empty() || layer.rows.columns().iter().any(is_news) {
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
