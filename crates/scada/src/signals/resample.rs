//! Turns one turbine's rows, in any order, from any files and at any sampling, into one ten-minute
//! frame.

use std::{collections::BTreeSet, f32::consts::TAU, ops::Range};

use rotorwatch_domain::{Error, Frame, Result, Role, Signal, Span, Statistic, Timestamp, stats};

use super::{
    Catalogue, Edge, Part, SignalFile, catalogue::Destination, edges::EdgeRows,
    failure_codes::FailureCodes, spool::Rows,
};
use crate::{
    limits,
    notes::{Notes, quoted},
};

const ROW_SECONDS: i64 = Span::ROW.as_seconds();
/// A ten-minute logger's clock may be off by this many seconds.
pub(crate) const JITTER_SECONDS: i64 = 60;
/// Rows further apart than this are a thinned-out export rather than long averages.
const LONGEST_STEP_SECONDS: i64 = 3600;

/// Counts of the rows that repeat a turbine and a time.
#[derive(Clone, Copy, Default)]
pub(crate) struct Repeats {
    pub(crate) identical: u64,
    /// The number of repeats with different values. The last row's values are kept.
    pub(crate) conflicting: u64,
    pub(crate) first_conflict: Option<Timestamp>,
}

impl Repeats {
    fn add(&mut self, is_conflict: bool, second: i64) {
        if !is_conflict {
            self.identical += 1;
            return;
        }
        self.conflicting += 1;
        if let Ok(time) = Timestamp::from_unix(second) {
            self.first_conflict = Some(self.first_conflict.map_or(time, |first| first.min(time)));
        }
    }
}

/// Whether two values differ by more than rounding. NaN differs from nothing.
fn differ(first: f32, second: f32) -> bool {
    const RELATIVE_TOLERANCE: f32 = 1e-6;
    (first - second).abs() > RELATIVE_TOLERANCE * first.abs()
}

/// One turbine's frame, from its `parts`. Where they overlap, the later one wins. The samples at
/// their edges are added to `edges`, if that is given.
pub(crate) fn assemble(
    files: &mut [SignalFile],
    parts: &[Part],
    catalogue: &Catalogue,
    mut edges: Option<&mut Vec<Edge>>,
    notes: &mut Notes,
) -> Result<(Frame, Repeats)> {
    let mut frames: Vec<Frame> = Vec::new();
    let mut repeats = Repeats::default();
    for part in parts {
        let file = &mut files[part.file];
        let rows = file.take(part.series)?;
        let cells = file.cells(part.series);
        let (seconds, raw_columns) = sort_into_columns(rows, cells.len(), &mut repeats);
        let step = usual_step(&seconds);
        let shift = file.layout.shift(Span::seconds(step)).as_seconds();
        let grid = Grid::new(seconds.iter().map(|second| second - shift).collect(), step);
        let edge_rows = EdgeRows::of(
            &seconds,
            step,
            file.layout.stamped,
            grid.slots.first().copied(),
        );
        if let Some(remark) = grid.remark() {
            notes.add_for_file(&file.label, remark);
        }

        let mut columns = Vec::new();
        for (mut values, cell) in raw_columns.into_iter().zip(cells) {
            if values.iter().all(|value| value.is_nan()) {
                continue;
            }
            let destination = catalogue.destinations[part.file][cell.signal];
            let signal = &catalogue.columns[destination.signal].signal;
            convert_unit(&mut values, destination, signal);
            if let Some(edges) = &mut edges {
                for rows in &edge_rows {
                    edges.extend(rows.edge(&signal.name, &seconds, &values)?);
                }
            }
            if grid.remove_failure_codes(&mut values, signal) > 0 {
                let name = quoted(signal.name.as_str());
                notes.add_for_file(
                    &file.label,
                    format_args!(
                        "failure codes and impossible values of {name} are left out of its \
                         ten-minute means."
                    ),
                );
            }
            columns.push((signal.name.clone(), grid.resample(values, signal)));
        }

        let times = grid
            .slots
            .iter()
            .map(|&slot| Timestamp::from_unix(slot))
            .collect::<Result<_>>()?;
        let frame = Frame::new(times, columns)?;
        count_overlap(&frames, &frame, &mut repeats);
        frames.push(frame);
    }
    check_density(&frames).map_err(|error| error.at(&files[parts[0].file].label))?;
    Ok((Frame::merge(frames), repeats))
}

/// Converts a column's values to the unit of its signal.
fn convert_unit(values: &mut [f32], destination: Destination, signal: &Signal) {
    let Destination { scale, offset, .. } = destination;
    if scale == 1.0 && offset == 0.0 {
        return;
    }
    // A standard deviation does not move with the unit's zero.
    let offset = if signal.statistic == Statistic::Std {
        0.0
    } else {
        offset
    };
    for value in values {
        *value = (f64::from(*value) * scale + offset) as f32;
    }
}

/// Refuses signals whose times are so unlike that one frame of them would be huge, and nearly
/// empty.
fn check_density(frames: &[Frame]) -> Result<()> {
    let signals: BTreeSet<_> = frames
        .iter()
        .flat_map(Frame::columns)
        .map(|(name, _)| name)
        .collect();
    let filled_cells: usize = frames
        .iter()
        .map(|frame| frame.len() * frame.columns().len())
        .sum();
    let most_cells = limits::frame_cells(filled_cells);
    let all_times = frames.iter().flat_map(Frame::times);

    // The first count is a cheap upper bound on the second.
    if all_times.clone().count() * signals.len() > most_cells
        && all_times.collect::<BTreeSet<_>>().len() * signals.len() > most_cells
    {
        let count = signals.len();
        return Err(Error::invalid(format!(
            "a turbine's {count} signals share too few times to be joined; read fewer at once"
        )));
    }
    Ok(())
}

/// Sorts the rows by time, merges those of one time, and returns the times and a column for each of
/// the `width` signals.
fn sort_into_columns(rows: Rows, width: usize, repeats: &mut Repeats) -> (Vec<i64>, Vec<Vec<f32>>) {
    let mut order: Vec<usize> = (0..rows.seconds.len()).collect();
    order.sort_by_key(|&row| rows.seconds[row]);
    let mut seconds = Vec::with_capacity(order.len());
    let mut columns: Vec<Vec<f32>> = (0..width)
        .map(|_| Vec::with_capacity(order.len()))
        .collect();
    for row in order {
        let values = &rows.values[row * width..][..width];
        if seconds.last() != Some(&rows.seconds[row]) {
            seconds.push(rows.seconds[row]);
            for (column, &value) in columns.iter_mut().zip(values) {
                column.push(value);
            }
            continue;
        }

        let last = seconds.len() - 1;
        let is_conflict = columns
            .iter()
            .zip(values)
            .any(|(column, &value)| differ(column[last], value));
        repeats.add(is_conflict, seconds[last]);
        for (column, &value) in columns.iter_mut().zip(values) {
            if !value.is_nan() {
                column[last] = value;
            }
        }
    }
    (seconds, columns)
}

/// Counts as repeats the rows of `frame` whose time and some signal are also in an earlier frame.
fn count_overlap(earlier_frames: &[Frame], frame: &Frame, repeats: &mut Repeats) {
    // For each row: `None` if it is not a repeat, and otherwise whether its values conflict.
    let mut conflicts = vec![None; frame.len()];
    for earlier in earlier_frames {
        let shared_columns: Vec<(&[f32], &[f32])> = frame
            .columns()
            .iter()
            .filter_map(|(name, values)| Some((values.as_slice(), earlier.column(name)?)))
            .collect();
        if shared_columns.is_empty() {
            continue;
        }
        let overlapping_rows = earlier
            .period()
            .map_or(0..0, |period| period.rows(frame.times()));
        for row in overlapping_rows {
            if let Ok(earlier_row) = earlier.times().binary_search(&frame.times()[row]) {
                let is_conflict = shared_columns.iter().any(|(values, earlier_values)| {
                    differ(values[row], earlier_values[earlier_row])
                });
                conflicts[row] = Some(is_conflict);
            }
        }
    }

    for (conflict, time) in conflicts.into_iter().zip(frame.times()) {
        if let Some(is_conflict) = conflict {
            repeats.add(is_conflict, time.unix());
        }
    }
}

/// The sampling interval in seconds. It is longer than ten minutes only if no step is much shorter.
/// Otherwise the rows are ten-minute rows with gaps.
fn usual_step(seconds: &[i64]) -> i64 {
    let steps = || seconds.windows(2).map(|pair| pair[1] - pair[0]);
    match stats::median(steps().map(|step| step as f32)) as i64 {
        0 => ROW_SECONDS,
        step if step < ROW_SECONDS - JITTER_SECONDS => step,
        step if step > ROW_SECONDS + JITTER_SECONDS
            && step <= LONGEST_STEP_SECONDS
            && seconds.len() > 3
            && steps().all(|gap| gap >= step - JITTER_SECONDS) =>
        {
            step
        }
        _ => ROW_SECONDS,
    }
}

/// How the rows map onto ten-minute slots.
struct Grid {
    /// The start of each slot, in seconds since 1970.
    slots: Vec<i64>,
    /// The rows' sampling interval in seconds.
    step: i64,
    sources: Sources,
}

/// Which rows each slot's value comes from.
enum Sources {
    /// Each slot has one row. `moved` says whether any row was off the grid.
    Same { moved: bool },
    /// The rows that start within each slot.
    Averaged(Vec<Range<usize>>),
    /// Each slot lies between two rows.
    Interpolated(Vec<Interpolation>),
}

struct Interpolation {
    /// The row whose interval holds the middle of the slot.
    row: usize,
    /// The nearer of that row's neighbours, or the row itself at a gap.
    neighbour: usize,
    neighbour_weight: f32,
}

impl Grid {
    fn new(seconds: Vec<i64>, step: i64) -> Self {
        if step > ROW_SECONDS {
            return Self::interpolated(&seconds, step);
        }
        // A ten-minute row that is stamped a little early belongs to the next slot.
        let tolerance = if step == ROW_SECONDS {
            JITTER_SECONDS
        } else {
            0
        };
        let slot = |second: i64| (second + tolerance).div_euclid(ROW_SECONDS) * ROW_SECONDS;
        let mut slots = Vec::new();
        let mut ranges = Vec::<Range<usize>>::new();
        for rows in seconds.chunk_by(|&a, &b| slot(a) == slot(b)) {
            let start = ranges.last().map_or(0, |range| range.end);
            slots.push(slot(rows[0]));
            ranges.push(start..start + rows.len());
        }
        let sources = if slots.len() == seconds.len() {
            Sources::Same {
                moved: slots != seconds,
            }
        } else {
            Sources::Averaged(ranges)
        };
        Self {
            slots,
            step,
            sources,
        }
    }

    /// The grid for rows that are more than ten minutes apart.
    fn interpolated(seconds: &[i64], step: i64) -> Self {
        let mut slots = Vec::new();
        let mut interpolations = Vec::new();
        for (row, &start) in seconds.iter().enumerate() {
            let first = (start + ROW_SECONDS / 2 - 1).div_euclid(ROW_SECONDS) * ROW_SECONDS;
            for slot in (first..start + step - ROW_SECONDS / 2).step_by(ROW_SECONDS as usize) {
                if slots.last().is_some_and(|&last| last >= slot) {
                    continue;
                }
                // The distance from the middle of the row's interval to that of the slot, in steps.
                let from_middle = (slot + ROW_SECONDS / 2 - start - step / 2) as f32 / step as f32;
                let neighbour = if from_middle < 0.0 {
                    row.saturating_sub(1)
                } else {
                    (row + 1).min(seconds.len() - 1)
                };
                let is_adjacent = (seconds[neighbour] - start).abs() <= step + JITTER_SECONDS;
                slots.push(slot);
                interpolations.push(Interpolation {
                    row,
                    neighbour: if is_adjacent { neighbour } else { row },
                    neighbour_weight: from_middle.abs(),
                });
            }
        }
        Self {
            slots,
            step,
            sources: Sources::Interpolated(interpolations),
        }
    }

    /// The note that tells the user how the rows were resampled, if they were.
    fn remark(&self) -> Option<String> {
        let step = Span::seconds(self.step);
        match self.sources {
            Sources::Same { moved: false } => None,
            Sources::Same { moved: true } => {
                Some("times off the ten-minute grid are moved onto it.".to_owned())
            }
            Sources::Averaged(_) if self.step == ROW_SECONDS => {
                Some("rows that fall in the same ten minutes are averaged.".to_owned())
            }
            Sources::Averaged(_) => Some(format!(
                "rows about {step} apart are resampled to ten-minute means."
            )),
            Sources::Interpolated(_) => Some(format!(
                "rows {step} apart are resampled to ten minutes by interpolation."
            )),
        }
    }

    /// Replaces the codes that would be averaged with real readings with NaN, and returns how many
    /// there were.
    fn remove_failure_codes(&self, values: &mut [f32], signal: &Signal) -> u64 {
        let Sources::Averaged(ranges) = &self.sources else {
            return 0;
        };
        let codes = FailureCodes::of(signal);
        ranges
            .iter()
            .map(|range| codes.remove(&mut values[range.clone()]))
            .sum()
    }

    fn resample(&self, values: Vec<f32>, signal: &Signal) -> Vec<f32> {
        let turn = full_turn(signal);
        let codes = FailureCodes::of(signal);
        match &self.sources {
            Sources::Same { .. } => values,
            Sources::Averaged(ranges) => ranges
                .iter()
                .map(|range| combine(&values[range.clone()], signal, turn))
                .collect(),
            Sources::Interpolated(interpolations) => {
                let interpolate = |slot: &Interpolation| {
                    let value = values[slot.row];
                    let neighbour = values[slot.neighbour];
                    let difference = nearest_equivalent(neighbour, value, turn) - value;
                    let is_code = codes.is_code(value) || codes.is_code(neighbour);
                    let keeps_value = difference.is_nan() || is_code || signal.is(Role::Status);
                    let correction = if keeps_value {
                        0.0
                    } else {
                        slot.neighbour_weight * difference
                    };
                    value + correction
                };
                interpolations.iter().map(interpolate).collect()
            }
        }
    }
}

/// A full turn in the signal's unit. `None` unless the signal is the mean of an angle that wraps
/// around.
fn full_turn(signal: &Signal) -> Option<f32> {
    let wraps = signal.role.is_some_and(Role::wraps) && signal.statistic == Statistic::Mean;
    let (degrees_per_unit, _) = signal.unit.to_standard();
    wraps.then(|| (360.0 / degrees_per_unit) as f32)
}

/// Combines the samples of one ten-minute slot as the reader of files does: by the signal's
/// statistic, without failure codes, and for an angle on the circle.
pub fn ten_minute_value(signal: &Signal, mut samples: Vec<f32>) -> f32 {
    if let [only] = samples[..] {
        return only;
    }
    FailureCodes::of(signal).remove(&mut samples);
    combine(&samples, signal, full_turn(signal))
}

/// The angle that is equivalent to `value` and nearest to `target`. With no `turn`, it is `value`.
fn nearest_equivalent(value: f32, target: f32, turn: Option<f32>) -> f32 {
    turn.map_or(value, |turn| {
        value - turn * ((value - target) / turn).round()
    })
}

/// One ten-minute value from several samples. `turn` is the signal's [`full_turn`].
fn combine(values: &[f32], signal: &Signal, turn: Option<f32>) -> f32 {
    let samples = || values.iter().copied();
    match (signal.statistic, turn) {
        (Statistic::Min, _) => samples().fold(f32::NAN, f32::min),
        (Statistic::Max, _) => samples().fold(f32::NAN, f32::max),
        (Statistic::Std, _) => stats::mean(samples().map(|std| std * std)).sqrt(),
        _ if signal.is(Role::Status) => samples().fold(f32::NAN, f32::max),
        (_, Some(turn)) => {
            let radians = || samples().map(|value| value / turn * TAU);
            let mean_sine = stats::mean(radians().map(f32::sin));
            let mean_cosine = stats::mean(radians().map(f32::cos));
            let mean = mean_sine.atan2(mean_cosine) / TAU * turn;
            if signal.is(Role::Vane) {
                mean
            } else {
                mean.rem_euclid(turn)
            }
        }
        _ => stats::mean(samples()),
    }
}
