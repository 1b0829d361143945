//! Makes the ten-minute averages whose samples lie in several files.
//!
//! An edge is one signal's samples in a file's first or last ten minutes. A ten-minute logger
//! writes rows that are averages already.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Frame, Result, Signal, SignalName, Timestamp};
use rotorwatch_scada::live::{Edge, JITTER_MICROSECONDS, TurbineRows, ten_minute_value};
use rotorwatch_store::{Reader, Writer};

use super::ledger::FileRows;
use crate::{
    samples::{self, Samples, Series, SlotId},
    time::{ROW_MICROSECONDS, microseconds},
};

/// Rows that are closer together than this, in microseconds, are not from a ten-minute logger.
const SHORTEST_LOGGER_STEP: i64 = ROW_MICROSECONDS - JITTER_MICROSECONDS;

/// Stores the samples at a file's edges, and averages them together with those that other files
/// left in the same slots.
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
        let slot_samples = store_samples(records, &slot, &edges)?;
        let (logger_rows, edges) = split_off_logger_rows(records, &slot, &slot_samples, edges)?;
        // The first of many one-row files looks like a logger's row too. It counts as one sample,
        // so that the average with the later files can replace it.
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
            let Some(values) = slot_samples.get(&Series::without_unit(&edge.signal)) else {
                continue;
            };
            let average = ten_minute_value(signal, values.values().copied().collect());
            columns.insert(edge.signal, vec![average]);
            sample_count += values.len() as u32;
            if edge.is_partial {
                partial_rows.insert(start);
            }
        }
        if !columns.is_empty() {
            edge_rows.insert(start, sample_count);
            averages.push(Frame::new(vec![start], columns.into_iter().collect())?);
        }
    }

    // The file's frame goes first, so that the averages override its values in the merge.
    averages.insert(0, frame);
    Ok(FileRows {
        turbine,
        frame: Frame::merge(averages),
        edge_rows,
        partial_rows,
    })
}

/// Returns the times of the rows that need no averaging, and the remaining edges.
///
/// A file's only row is taken to be from a ten-minute logger, unless another file has left a sample
/// near it.
fn split_off_logger_rows(
    records: &Reader,
    slot: &SlotId,
    slot_samples: &Samples,
    mut edges: Vec<Edge>,
) -> Result<(Vec<Timestamp>, Vec<Edge>)> {
    if edges.iter().all(|edge| edge.lone_row.is_none()) {
        return Ok((Vec::new(), edges));
    }
    let before = samples::load(records, &slot.offset(-1))?;
    let after = samples::load(records, &slot.offset(1))?;
    let is_logger_row = |edge: &mut Edge| {
        edge.lone_row.is_some() && !has_sample_nearby(edge, [&before, slot_samples, &after])
    };
    let logger_rows = edges
        .extract_if(.., is_logger_row)
        .filter_map(|edge| edge.lone_row)
        .collect();
    Ok((logger_rows, edges))
}

/// Stores the edges' samples that are new or have changed, and returns all of the slot's samples.
fn store_samples(records: &mut Writer, slot: &SlotId, edges: &[Edge]) -> Result<Samples> {
    let mut slot_samples = samples::load(records, slot)?;
    let mut new_samples = Samples::new();
    for edge in edges {
        let series = Series::without_unit(&edge.signal);
        for &(time, value) in &edge.samples {
            let time = microseconds(time);
            let previous = slot_samples
                .entry(series.clone())
                .or_default()
                .insert(time, value);
            if previous != Some(value) {
                new_samples
                    .entry(series.clone())
                    .or_default()
                    .insert(time, value);
            }
        }
    }
    if !new_samples.is_empty() {
        samples::add(records, slot, &new_samples)?;
    }
    Ok(slot_samples)
}

/// Whether `slots` hold another sample of the signal that is too close to the edge's first for a
/// ten-minute logger.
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

/// Removes one value from the frame, and also its row if that has no other value.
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
