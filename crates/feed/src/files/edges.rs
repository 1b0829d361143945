//! Ten-minute averages whose samples lie in several files.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Frame, Result, Signal, SignalName, Timestamp};
use rotorwatch_scada::live::{Edge, JITTER_MICROSECONDS, TurbineRows, ten_minute_value};
use rotorwatch_store::{Reader, Writer};

use super::ledger::FileRows;
use crate::{
    samples::{self, Samples, Series, SlotId},
    time::{ROW_MICROSECONDS, microseconds},
};

/// Rows that are nearer than this are not a ten-minute logger's.
const SHORTEST_LOGGER_STEP: i64 = ROW_MICROSECONDS - JITTER_MICROSECONDS;

/// Keeps the samples at a file's edges, and averages them together with those that other files have left there.
pub(super) fn join(
    records: &mut Writer,
    rows: TurbineRows,
    signals: &[Signal],
) -> Result<FileRows> {
    let TurbineRows {
        turbine,
        mut frame,
        edges,
    } = rows;
    let mut edges_by_slot = BTreeMap::<Timestamp, Vec<Edge>>::new();
    for edge in edges {
        edges_by_slot.entry(edge.slot).or_default().push(edge);
    }
    let signals: BTreeMap<&SignalName, &Signal> = signals
        .iter()
        .map(|signal| (&signal.name, signal))
        .collect();
    let mut averages = Vec::new();
    let mut edge_rows = BTreeMap::new();
    let mut partial_rows = BTreeSet::new();
    for (start, edges) in edges_by_slot {
        let slot = SlotId {
            turbine: turbine.clone(),
            start,
        };
        let kept = keep(records, &slot, &edges)?;
        let (logger_rows, edges) = split_off_logger_rows(records, &slot, &kept, edges)?;
        // The first of many one-row files looks like a logger's row too, and the later ones must be able to replace it.
        edge_rows.extend(logger_rows.into_iter().map(|time| (time, 1)));

        let mut columns = BTreeMap::new();
        let mut sample_count = 0;
        for edge in edges {
            if let Some(lone_row) = edge.lone_row {
                frame = without_value(frame, &edge.signal, lone_row);
            }
            let Some(signal) = signals.get(&edge.signal) else {
                continue;
            };
            let Some(values) = kept.get(&Series::without_unit(&edge.signal)) else {
                continue;
            };
            columns.insert(
                edge.signal,
                vec![ten_minute_value(signal, values.values().copied().collect())],
            );
            sample_count += values.len() as u32;
            partial_rows.extend(edge.is_partial.then_some(start));
        }
        if !columns.is_empty() {
            edge_rows.insert(start, sample_count);
            averages.push(Frame::new(vec![start], columns.into_iter().collect())?);
        }
    }
    averages.insert(0, frame);
    Ok(FileRows {
        turbine,
        frame: Frame::merge(averages),
        edge_rows,
        partial_rows,
    })
}

/// A file's only row is a ten-minute logger's, and needs no averaging, unless another file has left a sample near it.
/// Gives the times of such rows, and the remaining edges.
fn split_off_logger_rows(
    records: &Reader,
    slot: &SlotId,
    kept: &Samples,
    mut edges: Vec<Edge>,
) -> Result<(Vec<Timestamp>, Vec<Edge>)> {
    if edges.iter().all(|edge| edge.lone_row.is_none()) {
        return Ok((Vec::new(), edges));
    }
    let before = samples::load(records, &slot.moved(-1))?;
    let after = samples::load(records, &slot.moved(1))?;
    let is_logger_row = |edge: &mut Edge| {
        edge.lone_row.is_some() && !has_sample_nearby(edge, [&before, kept, &after])
    };
    let logger_rows = edges
        .extract_if(.., is_logger_row)
        .filter_map(|edge| edge.lone_row)
        .collect();
    Ok((logger_rows, edges))
}

/// Adds the samples that are new or have changed, and gives all that the slot then has.
fn keep(records: &mut Writer, slot: &SlotId, edges: &[Edge]) -> Result<Samples> {
    let mut kept = samples::load(records, slot)?;
    let mut new = Samples::new();
    for edge in edges {
        let series = Series::without_unit(&edge.signal);
        for &(time, value) in &edge.samples {
            let time = microseconds(time);
            if kept.entry(series.clone()).or_default().insert(time, value) != Some(value) {
                new.entry(series.clone()).or_default().insert(time, value);
            }
        }
    }
    if !new.is_empty() {
        samples::add(records, slot, &new)?;
    }
    Ok(kept)
}

/// Whether a file's only row is one of several in ten minutes.
fn has_sample_nearby(edge: &Edge, slots: [&Samples; 3]) -> bool {
    let Some((time, _)) = edge.samples.first() else {
        return false;
    };
    let time = microseconds(*time);
    let series = Series::without_unit(&edge.signal);
    let mut times = slots
        .into_iter()
        .filter_map(|samples| samples.get(&series))
        .flat_map(BTreeMap::keys);
    times.any(|other| (1..SHORTEST_LOGGER_STEP).contains(&(other - time).abs()))
}

/// Removes one value, and its row too if that has no other.
fn without_value(mut frame: Frame, signal: &SignalName, time: Timestamp) -> Frame {
    let Ok(row) = frame.times().binary_search(&time) else {
        return frame;
    };
    if let Some(values) = frame.column_mut(signal) {
        values[row] = f32::NAN;
    }
    if frame.has_value(row) {
        return frame;
    }
    Frame::merge(vec![frame.slice(0..row), frame.slice(row + 1..frame.len())])
}
