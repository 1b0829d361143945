//! The samples at either end of a file, whose ten minutes may continue in another file.

use std::ops::Range;

use rotorwatch_domain::{Frame, Result, SignalName, Span, Timestamp, TurbineId};

use crate::Stamped;

const ROW_SECONDS: i64 = Span::ROW.as_seconds();

/// One turbine's rows, and the samples behind those at the ends of each file.
pub struct TurbineRows {
    pub turbine: TurbineId,
    pub frame: Frame,
    pub edges: Vec<Edge>,
}

/// One signal's samples in the first or the last ten minutes of a file that is sampled more often
/// than that, or in a file of a single row, whose sampling is not known.
pub struct Edge {
    pub signal: SignalName,
    /// The start of the ten minutes that the samples lie in.
    pub slot: Timestamp,
    /// For a file of a single row, the time that the frame gives that row, as if it were a
    /// ten-minute logger's.
    pub lone_row: Option<Timestamp>,
    /// Whether the file begins late in those ten minutes, or ends early.
    pub is_partial: bool,
    /// The samples, with their times as stamped and their values in the signal's unit.
    pub samples: Vec<(Timestamp, f32)>,
}

/// The rows of a series that lie in its first or its last ten minutes.
pub(super) struct EdgeRows {
    slot: i64,
    lone_row: Option<i64>,
    is_partial: bool,
    rows: Range<usize>,
}

impl EdgeRows {
    /// Finds a series' edges. `seconds` are its times as stamped, in ascending order and usually
    /// `step` apart. `first_row` is the time of the frame's first row.
    pub(super) fn of(
        seconds: &[i64],
        step: i64,
        stamped: Stamped,
        first_row: Option<i64>,
    ) -> Vec<Self> {
        let is_end_stamped = stamped == Stamped::End;
        if let [only] = seconds {
            let slot = (only - i64::from(is_end_stamped)).div_euclid(ROW_SECONDS) * ROW_SECONDS;
            return vec![Self {
                slot,
                lone_row: first_row,
                is_partial: true,
                rows: 0..1,
            }];
        }
        let [first, .., last] = seconds else {
            return Vec::new();
        };
        if step >= ROW_SECONDS {
            return Vec::new();
        }

        let shift = if is_end_stamped { step } else { 0 };
        let slot_of = |second: &i64| (second - shift).div_euclid(ROW_SECONDS) * ROW_SECONDS;
        let mut slots = vec![slot_of(first), slot_of(last)];
        slots.dedup();
        let edges = slots.into_iter().map(|slot| {
            let begins_late = first - shift >= slot + step;
            let ends_early = last - shift + step < slot + ROW_SECONDS;
            let start = seconds.partition_point(|second| slot_of(second) < slot);
            let end = seconds.partition_point(|second| slot_of(second) <= slot);
            Self {
                slot,
                lone_row: None,
                is_partial: begins_late || ends_early,
                rows: start..end,
            }
        });
        edges.collect()
    }

    /// One signal's samples in these rows. `None` if it has no value in them.
    pub(super) fn edge(
        &self,
        signal: &SignalName,
        seconds: &[i64],
        values: &[f32],
    ) -> Result<Option<Edge>> {
        let mut samples = Vec::new();
        for row in self.rows.clone().filter(|&row| !values[row].is_nan()) {
            samples.push((Timestamp::from_unix(seconds[row])?, values[row]));
        }
        let edge = Edge {
            signal: signal.clone(),
            slot: Timestamp::from_unix(self.slot)?,
            lone_row: self.lone_row.map(Timestamp::from_unix).transpose()?,
            is_partial: self.is_partial,
            samples,
        };
        Ok(Some(edge).filter(|edge| !edge.samples.is_empty()))
    }
}
