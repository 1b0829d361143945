//! From one turbine's rows, in any order, from any files and at any sampling, to one ten-minute frame.

use std::{collections::BTreeSet, ops::Range};

use rotorwatch_domain::{Error, Frame, Result, Role, Signal, Span, Statistic, Timestamp, stats};

use super::{
    Catalogue, Edge, Part, SignalFile, edges::EdgeRows, failure_codes::FailureCodes, spool::Rows,
};
use crate::{
    limits,
    notes::{Notes, quoted},
};

const ROW: i64 = Span::ROW.as_seconds();
/// A ten-minute logger's clock may be off by this many seconds.
pub(crate) const JITTER: i64 = 60;
/// Rows further apart than this are a thinned-out export rather than long averages.
const COARSEST: i64 = 3600;

/// Rows that repeat a turbine and a time.
#[derive(Clone, Copy, Default)]
pub(crate) struct Repeats {
    pub(crate) identical: u64,
    /// With other values. The last one's stand.
    pub(crate) conflicting: u64,
    pub(crate) first_conflict: Option<Timestamp>,
}

impl Repeats {
    fn add(&mut self, conflicts: bool, second: i64) {
        if conflicts {
            self.conflicting += 1;
            self.first_conflict = self
                .first_conflict
                .into_iter()
                .chain(Timestamp::from_unix(second).ok())
                .min();
        } else {
            self.identical += 1;
        }
    }
}

fn differ(a: f32, b: f32) -> bool {
    (a - b).abs() > 1e-6 * a.abs()
}

/// One turbine's frame, from its `parts`. Where they overlap, the later one wins. The samples at their edges are added
/// to `edges`, if that is given.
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
        let (seconds, raw_columns) = in_order(rows, cells.len(), &mut repeats);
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
            notes.on(&file.label, remark);
        }
        let mut columns = Vec::new();
        for (mut values, cell) in raw_columns.into_iter().zip(cells) {
            if values.iter().all(|value| value.is_nan()) {
                continue;
            }
            let to = catalogue.destinations[part.file][cell.signal];
            let signal = &catalogue.columns[to.signal].signal;
            if (to.scale, to.offset) != (1.0, 0.0) {
                let offset = if signal.statistic == Statistic::Std {
                    0.0
                } else {
                    to.offset
                };
                values
                    .iter_mut()
                    .for_each(|value| *value = (f64::from(*value) * to.scale + offset) as f32);
            }
            if let Some(edges) = &mut edges {
                for rows in &edge_rows {
                    edges.extend(rows.edge(&signal.name, &seconds, &values)?);
                }
            }
            if grid.remove_failure_codes(&mut values, signal) > 0 {
                let name = quoted(signal.name.as_str());
                notes.on(
                    &file.label,
                    format_args!(
                        "failure codes and impossible values of {name} are left out of its ten-minute means."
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

/// Refuses signals whose times are so unlike that one frame of them would be huge, and nearly empty.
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

/// Sorts the rows into columns, with one row for each time.
fn in_order(rows: Rows, width: usize, repeats: &mut Repeats) -> (Vec<i64>, Vec<Vec<f32>>) {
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
            columns
                .iter_mut()
                .zip(values)
                .for_each(|(column, &value)| column.push(value));
            continue;
        }
        let last = seconds.len() - 1;
        repeats.add(
            columns
                .iter()
                .zip(values)
                .any(|(column, &value)| differ(column[last], value)),
            seconds[last],
        );
        columns
            .iter_mut()
            .zip(values)
            .filter(|(_, value)| !value.is_nan())
            .for_each(|(column, &value)| column[last] = value);
    }
    (seconds, columns)
}

/// Counts the rows of `frame` that give a value which an earlier file gave.
fn count_overlap(earlier: &[Frame], frame: &Frame, repeats: &mut Repeats) {
    let mut conflicts = vec![None; frame.len()];
    for other in earlier {
        let shared: Vec<(&[f32], &[f32])> = frame
            .columns()
            .iter()
            .filter_map(|(name, own)| Some((own.as_slice(), other.column(name)?)))
            .collect();
        if shared.is_empty() {
            continue;
        }
        for row in other
            .period()
            .map_or(0..0, |period| period.rows(frame.times()))
        {
            if let Ok(its) = other.times().binary_search(&frame.times()[row]) {
                conflicts[row] = Some(
                    shared
                        .iter()
                        .any(|(own, others)| differ(own[row], others[its])),
                );
            }
        }
    }
    for (conflict, time) in conflicts.into_iter().zip(frame.times()) {
        conflict
            .into_iter()
            .for_each(|conflicts| repeats.add(conflicts, time.unix()));
    }
}

/// The sampling interval. Longer than ten minutes only if the rows keep to it, for otherwise they have gaps.
fn usual_step(seconds: &[i64]) -> i64 {
    let steps = || seconds.windows(2).map(|pair| pair[1] - pair[0]);
    match stats::median(steps().map(|step| step as f32)) as i64 {
        0 => ROW,
        step if step < ROW - JITTER => step,
        step if step > ROW + JITTER
            && step <= COARSEST
            && seconds.len() > 3
            && steps().all(|own| own >= step - JITTER) =>
        {
            step
        }
        _ => ROW,
    }
}

/// How the rows map onto ten-minute slots.
struct Grid {
    slots: Vec<i64>,
    step: i64,
    sources: Sources,
}

enum Sources {
    /// One row for each slot, and whether any had to be moved to get there.
    Same { moved: bool },
    /// The rows that start within each slot.
    Averaged(Vec<Range<usize>>),
    /// The two rows on either side of each slot, and the weight of the second.
    Interpolated(Vec<(usize, usize, f32)>),
}

impl Grid {
    fn new(seconds: Vec<i64>, step: i64) -> Self {
        if step > ROW {
            return Self::spread(&seconds, step);
        }
        let early = if step == ROW { JITTER } else { 0 };
        let slot = |second: i64| (second + early).div_euclid(ROW) * ROW;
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

    /// Each slot belongs to the row whose interval holds its middle, and leans towards that row's neighbour.
    fn spread(seconds: &[i64], step: i64) -> Self {
        let mut slots = Vec::new();
        let mut weights = Vec::new();
        for (row, &start) in seconds.iter().enumerate() {
            let first = (start + ROW / 2 - 1).div_euclid(ROW) * ROW;
            for slot in (first..start + step - ROW / 2).step_by(ROW as usize) {
                if slots.last().is_some_and(|&last| last >= slot) {
                    continue;
                }
                let lean = (slot + ROW / 2 - start - step / 2) as f32 / step as f32;
                let other = if lean < 0.0 {
                    row.saturating_sub(1)
                } else {
                    (row + 1).min(seconds.len() - 1)
                };
                let adjacent = (seconds[other] - start).abs() <= step + JITTER;
                slots.push(slot);
                weights.push((row, if adjacent { other } else { row }, lean.abs()));
            }
        }
        Self {
            slots,
            step,
            sources: Sources::Interpolated(weights),
        }
    }

    fn remark(&self) -> Option<String> {
        let step = Span::seconds(self.step);
        match self.sources {
            Sources::Same { moved: false } => None,
            Sources::Same { moved: true } => {
                Some("times off the ten-minute grid are moved onto it.".to_owned())
            }
            Sources::Averaged(_) if self.step == ROW => {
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

    /// Blanks the codes that would be averaged with real readings, and says how many there were.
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
            Sources::Interpolated(weights) => {
                Vec::from_iter(weights.iter().map(|&(row, other, lean)| {
                    let towards = nearest(values[other], values[row], turn) - values[row];
                    let is_code = codes.is_code(values[row]) || codes.is_code(values[other]);
                    values[row]
                        + if towards.is_nan() || is_code || signal.is(Role::Status) {
                            0.0
                        } else {
                            lean * towards
                        }
                }))
            }
        }
    }
}

/// In the signal's unit. Absent unless it is the mean of an angle that comes round.
fn full_turn(signal: &Signal) -> Option<f32> {
    let wraps = signal.role.is_some_and(Role::wraps) && signal.statistic == Statistic::Mean;
    wraps.then(|| (360.0 / signal.unit.to_standard().0) as f32)
}

/// What a file's reader makes of the samples of one ten minutes: their mean without failure codes, and an angle's on the circle.
pub fn ten_minute_value(signal: &Signal, mut samples: Vec<f32>) -> f32 {
    if let [only] = samples[..] {
        return only;
    }
    FailureCodes::of(signal).remove(&mut samples);
    combine(&samples, signal, full_turn(signal))
}

/// The angle that equals `value` and lies nearest to `to`; for other signals, `value`.
fn nearest(value: f32, to: f32, turn: Option<f32>) -> f32 {
    turn.map_or(value, |turn| value - turn * ((value - to) / turn).round())
}

fn combine(values: &[f32], signal: &Signal, turn: Option<f32>) -> f32 {
    let all = || values.iter().copied();
    match (signal.statistic, turn) {
        (Statistic::Min, _) => all().fold(f32::NAN, f32::min),
        (Statistic::Max, _) => all().fold(f32::NAN, f32::max),
        (Statistic::Std, _) => stats::mean(all().map(|std| std * std)).sqrt(),
        _ if signal.is(Role::Status) => all().fold(f32::NAN, f32::max),
        (_, Some(turn)) => {
            let radians = || all().map(|value| value / turn * std::f32::consts::TAU);
            let mean = stats::mean(radians().map(f32::sin))
                .atan2(stats::mean(radians().map(f32::cos)))
                / std::f32::consts::TAU
                * turn;
            if signal.is(Role::Vane) {
                mean
            } else {
                mean.rem_euclid(turn)
            }
        }
        _ => stats::mean(all()),
    }
}
