//! Finds the period of a farm's rows while ignoring lone rows: those that lie far from all others,
//! and so most likely have a wrong date.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Period, Span, Timestamp, TurbineId};

/// A stretch is lone if it has rows at fewer times than this.
const MIN_TIMES: usize = 3;
/// After a gap longer than this, a stretch is also lone if it has less than a day of rows, and they
/// all come from one of several turbines.
const LONG_GAP: Span = Span::days(3);
const TIMES_PER_DAY: usize = 144;

/// The times at which a farm has rows. Gaps in the whole farm's rows divide them into stretches.
#[derive(Default)]
pub struct RowTimes {
    times: BTreeMap<Timestamp, Reporters>,
    turbines: BTreeSet<TurbineId>,
}

/// The turbines that have a row at one time.
struct Reporters {
    first: TurbineId,
    has_others: bool,
}

/// A run of times with no gap longer than [`RowTimes::MAX_GAP`].
struct Stretch {
    period: Period,
    time_count: usize,
    has_several_turbines: bool,
}

impl RowTimes {
    /// A gap of the whole farm that is longer than this ends a stretch.
    pub const MAX_GAP: Span = Span::hours(6);

    pub fn add(&mut self, turbine: &TurbineId, times: &[Timestamp]) {
        for &time in times {
            let reporters = self.times.entry(time).or_insert_with(|| Reporters {
                first: turbine.clone(),
                has_others: false,
            });
            reporters.has_others |= reporters.first != *turbine;
        }
        if !times.is_empty() {
            self.turbines.insert(turbine.clone());
        }
    }

    fn stretches(&self) -> Vec<Stretch> {
        let times: Vec<_> = self.times.iter().collect();
        let mut stretches = Vec::new();
        for run in times.chunk_by(|(earlier, _), (later, _)| **later - **earlier <= Self::MAX_GAP) {
            let (&first_time, first_reporters) = run[0];
            let (&last_time, _) = run[run.len() - 1];
            let has_several_turbines = run.iter().any(|(_, reporters)| {
                reporters.has_others || reporters.first != first_reporters.first
            });
            stretches.push(Stretch {
                period: Period::new(first_time, last_time + Span::ROW),
                time_count: run.len(),
                has_several_turbines,
            });
        }
        stretches
    }

    /// `gap` is the time between the stretch and its neighbour on the side of the other rows.
    fn is_lone(&self, stretch: &Stretch, gap: Span) -> bool {
        let is_unconfirmed = self.turbines.len() > 1 && !stretch.has_several_turbines;
        stretch.time_count < MIN_TIMES
            || (gap > LONG_GAP && is_unconfirmed && stretch.time_count < TIMES_PER_DAY)
    }

    /// Whether the end of [`period`](Self::period) is settled, so that adding earlier rows cannot
    /// change it.
    pub fn has_certain_end(&self) -> bool {
        let is_certain = |stretch: &Stretch| {
            stretch.time_count >= TIMES_PER_DAY
                || (stretch.time_count >= MIN_TIMES && stretch.has_several_turbines)
        };
        self.stretches().iter().any(is_certain)
    }

    /// The time from the first row to the end of the last, without the lone stretches at either
    /// end. If all stretches are lone, the first one is kept.
    pub fn period(&self) -> Option<Period> {
        let stretches = self.stretches();
        let mut kept = stretches.as_slice();
        while let [.., before, last] = kept
            && self.is_lone(last, last.period.from - before.period.until)
        {
            kept = &kept[..kept.len() - 1];
        }
        while let [first, after, ..] = kept
            && self.is_lone(first, after.period.from - first.period.until)
        {
            kept = &kept[1..];
        }
        Some(kept.first()?.period.spanning(kept.last()?.period))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the first and the last day of the period. Each stretch is given as a turbine, the
    /// day on which it starts, and its number of rows.
    fn kept_days(stretches: &[(&str, i64, i64)]) -> (i64, i64) {
        let epoch = Timestamp::from_unix(0).unwrap();
        let mut times = RowTimes::default();
        for &(turbine, day, rows) in stretches {
            let start = epoch + Span::days(day);
            times.add(
                &turbine.parse().unwrap(),
                &Vec::from_iter((0..rows).map(|row| start + Span::ROW * row)),
            );
        }
        let period = times.period().unwrap();
        (
            (period.from - epoch).per(Span::DAY) as i64,
            (period.until - Span::ROW - epoch).per(Span::DAY) as i64,
        )
    }

    #[test]
    fn lone_rows_at_either_end_are_left_out_and_a_true_return_is_not() {
        let with = |more: &[(&str, i64, i64)]| {
            kept_days(&[&[("a", 100, 1440), ("b", 100, 1440)], more].concat())
        };
        assert_eq!(
            with(&[("a", 138, 1), ("b", 138, 1), ("b", 465, 2), ("a", 1, 1)]),
            (100, 109)
        );
        // One turbine's clock is four weeks wrong for some hours.
        assert_eq!(with(&[("a", 138, 30)]), (100, 109));
        assert_eq!(with(&[("a", 138, 3), ("b", 138, 3)]), (100, 138));
        assert_eq!(with(&[("a", 138, 144)]), (100, 138));
        assert_eq!(with(&[("a", 111, 3)]), (100, 111));
        // A lone row between other stretches does not end the period.
        assert_eq!(with(&[("a", 120, 1), ("a", 138, 200)]), (100, 139));
        assert_eq!(kept_days(&[("a", 100, 1440), ("a", 138, 3)]), (100, 138));
        assert_eq!(kept_days(&[("a", 5, 1)]), (5, 5));
    }
}
