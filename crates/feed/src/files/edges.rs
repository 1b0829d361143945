//! Ten-minute averages whose samples lie in several files.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Frame, Result, Signal, SignalName, Span, Timestamp};
use rotorwatch_scada::live::{Edge, TurbineRows, ten_minute_value};
use rotorwatch_store::Writer;

use super::ledger::FileRows;
use crate::samples::{self, MICROSECONDS, Samples, SlotId};

/// Rows that are nearer than this are not a ten-minute logger's, whose clock may be a minute off.
const SHORTEST_LOGGER_STEP: i64 = (Span::ROW.as_seconds() - 60) * MICROSECONDS;

/// Keeps the samples at a file's edges, and averages them together with those that other files have left there.
pub(super) fn join(records: &mut Writer, rows: TurbineRows, signals: &[Signal]) -> Result<FileRows> {
    let TurbineRows { turbine, mut frame, edges } = rows;
    let mut edges_by_slot = BTreeMap::<Timestamp, Vec<Edge>>::new();
    for edge in edges {
        edges_by_slot.entry(edge.slot).or_default().push(edge);
    }
    let signals: BTreeMap<&SignalName, &Signal> = signals.iter().map(|signal| (&signal.name, signal)).collect();
    let mut averages = Vec::new();
    let mut edge_rows = BTreeSet::new();
    let mut partial_rows = BTreeSet::new();
    let mut vacated_rows = BTreeSet::new();
    for (start, edges) in edges_by_slot {
        let slot = SlotId { turbine: turbine.clone(), start };
        let kept = keep(records, &slot, &edges)?;
        let mut neighbours = Vec::new();
        if edges.iter().any(|edge| edge.lone_row.is_some()) {
            neighbours = vec![samples::load(records, &slot.moved(-1))?, samples::load(records, &slot.moved(1))?];
        }
        let mut columns = BTreeMap::new();
        for edge in edges {
            if let Some(lone_row) = edge.lone_row {
                if !has_sample_nearby(&edge, neighbours.iter().chain([&kept])) {
                    // The first of many one-row files looks like a logger's row too, and the later ones must replace it.
                    edge_rows.insert(lone_row);
                    continue;
                }
                blank(&mut frame, &edge.signal, lone_row);
                vacated_rows.insert(lone_row);
            }
            let (Some(signal), Some(values)) = (signals.get(&edge.signal), kept.get(&edge.signal)) else { continue };
            columns.insert(edge.signal, vec![ten_minute_value(signal, values.values().copied().collect())]);
            partial_rows.extend(edge.is_partial.then_some(start));
        }
        if !columns.is_empty() {
            edge_rows.insert(start);
            averages.push(Frame::new(vec![start], columns.into_iter().collect())?);
        }
    }
    averages.insert(0, frame);
    let frame = without_empty_rows(Frame::merge(averages), &vacated_rows);
    Ok(FileRows { turbine, frame, edge_rows, partial_rows })
}

/// Adds the samples that are new or have changed, and gives all that the slot then has.
fn keep(records: &mut Writer, slot: &SlotId, edges: &[Edge]) -> Result<Samples> {
    let mut kept = samples::load(records, slot)?;
    let mut new = Samples::new();
    for edge in edges {
        for &(time, value) in &edge.samples {
            let microseconds = time.unix() * MICROSECONDS;
            if kept.entry(edge.signal.clone()).or_default().insert(microseconds, value) != Some(value) {
                new.entry(edge.signal.clone()).or_default().insert(microseconds, value);
            }
        }
    }
    if !new.is_empty() {
        samples::add(records, slot, &new)?;
    }
    Ok(kept)
}

/// Whether a file's only row is one of several in ten minutes.
fn has_sample_nearby<'a>(edge: &Edge, slots: impl Iterator<Item = &'a Samples>) -> bool {
    let Some((time, _)) = edge.samples.first() else { return false };
    let microseconds = time.unix() * MICROSECONDS;
    let mut times = slots.filter_map(|samples| samples.get(&edge.signal)).flat_map(BTreeMap::keys);
    times.any(|other| (1..SHORTEST_LOGGER_STEP).contains(&(other - microseconds).abs()))
}

fn blank(frame: &mut Frame, signal: &SignalName, time: Timestamp) {
    if let Ok(row) = frame.times().binary_search(&time)
        && let Some(values) = frame.column_mut(signal)
    {
        values[row] = f32::NAN;
    }
}

/// Drops those rows at `times` that have no value.
fn without_empty_rows(mut frame: Frame, times: &BTreeSet<Timestamp>) -> Frame {
    for time in times {
        if let Ok(row) = frame.times().binary_search(time)
            && !frame.has_value(row)
        {
            frame = Frame::merge(vec![frame.slice(0..row), frame.slice(row + 1..frame.len())]);
        }
    }
    frame
}
