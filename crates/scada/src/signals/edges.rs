//! The samples at either end of a file, whose ten minutes may go on in another file.

use std::ops::Range;

use rotorwatch_domain::{Frame, Result, SignalName, Span, Timestamp, TurbineId};

use crate::Stamped;

const ROW: i64 = Span::ROW.as_seconds();

/// One turbine's rows, and the samples behind those at the ends of each file.
pub struct TurbineRows {
    pub turbine: TurbineId,
    pub frame: Frame,
    pub edges: Vec<Edge>,
}

/// One signal's samples in the first or the last ten minutes of a file that is sampled more often than that, or in a file of
/// a single row, whose sampling is not known.
pub struct Edge {
    pub signal: SignalName,
    /// The ten minutes that the samples lie in.
    pub slot: Timestamp,
    /// Set for a file of a single row: the time that the frame gives it, as if it were a ten-minute logger's.
    pub lone_row: Option<Timestamp>,
    /// Whether the file begins late in those ten minutes, or ends early.
    pub is_partial: bool,
    /// With their times as stamped, and in the signal's unit.
    pub samples: Vec<(Timestamp, f32)>,
}

/// Which of a series' rows are at its edges.
pub(super) struct EdgeRows {
    slot: i64,
    lone_row: Option<i64>,
    is_partial: bool,
    rows: Range<usize>,
}

impl EdgeRows {
    /// `seconds` ascend and are as stamped, `step` apart as a rule. `first_row` is the time of the frame's first row.
    pub(super) fn of(
        seconds: &[i64],
        step: i64,
        stamped: Stamped,
        first_row: Option<i64>,
    ) -> Vec<Self> {
        let is_end_stamped = stamped == Stamped::End;
        if let [only] = seconds {
            let slot = (only - i64::from(is_end_stamped)).div_euclid(ROW) * ROW;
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
        if step >= ROW {
            return Vec::new();
        }
        let shift = if is_end_stamped { step } else { 0 };
        let slot_of = |second: &i64| (second - shift).div_euclid(ROW) * ROW;
        let mut slots = vec![slot_of(first), slot_of(last)];
        slots.dedup();
        let edges = slots.into_iter().map(|slot| Self {
            slot,
            lone_row: None,
            is_partial: first - shift >= slot + step || last - shift + step < slot + ROW,
            rows: seconds.partition_point(|second| slot_of(second) < slot)
                ..seconds.partition_point(|second| slot_of(second) <= slot),
        });
        edges.collect()
    }

    /// Absent if the signal has no value in these rows.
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
