//! Examines the rows that have been stored since the last pass: where they end, and which of them
//! change the past.

use std::collections::BTreeSet;

use futures::{StreamExt, TryStreamExt};
use rotorwatch_detect::WARM_UP;
use rotorwatch_domain::{Frame, Period, Result, RowTimes, Span, Timestamp};
use rotorwatch_store::{History, Query, Segment};

use crate::records::progress::Progress;

/// Late rows up to this old are monitored again without checking whether they differ from the
/// stored ones.
pub(super) const SLIGHTLY_LATE: Span = Span::DAY;

/// The segments that have been stored since the last pass.
fn new_segments<'a>(
    segments: &'a [Segment],
    progress: &Progress,
) -> impl Iterator<Item = &'a Segment> + use<'a> {
    let monitored_below = progress.monitored_below;
    segments
        .iter()
        .filter(move |segment| segment.sequence >= monitored_below)
}

/// Updates `progress.rows_end` and `progress.lone_row`. No rows are read if the new ones continue
/// the earlier ones without a gap.
pub(super) async fn update_rows_end(
    history: &History,
    segments: &[Segment],
    has_new_corrections: bool,
    progress: &mut Progress,
) -> Result<()> {
    let new_end = new_segments(segments, progress)
        .map(|segment| segment.period.until)
        .max();
    let is_contiguous = match (progress.rows_end, new_end) {
        (None, _) => false,
        (Some(_), None) => true,
        (Some(end), Some(new_end)) => {
            progress.lone_row.is_none() && new_end - end <= RowTimes::MAX_GAP
        }
    };

    if is_contiguous && !has_new_corrections {
        progress.rows_end = progress.rows_end.max(new_end);
    } else {
        let stored = history.find_rows_end(segments, Timestamp::MAX).await?;
        progress.rows_end = stored.end;
        progress.lone_row = stored.lone_row;
    }
    Ok(())
}

/// The rows that have come since the last pass and are dated before its end.
#[derive(Default)]
pub(super) struct LateRows {
    pub(super) periods: Vec<Period>,
    /// Whether the rows were compared with the stored ones, so that mere repeats are left out.
    pub(super) were_compared: bool,
}

/// Finds the periods of the late rows. Rows that are more than slightly late are compared with the
/// stored ones, because sending a whole file again is common and should not replay months.
pub(super) async fn find_late_rows(
    history: &History,
    segments: &[Segment],
    progress: &Progress,
) -> Result<LateRows> {
    let mut late = LateRows::default();
    let Some((start, until)) = progress.timeline.start().zip(progress.monitored_until) else {
        return Ok(late);
    };
    let relevant = Period::new(start - WARM_UP, until);
    let late_segments: Vec<Segment> = new_segments(segments, progress)
        .filter(|segment| segment.period.overlaps(relevant))
        .copied()
        .collect();
    let late_periods = late_segments
        .iter()
        .map(|segment| segment.period.intersection(relevant));
    let Some(period) = late_periods.reduce(Period::spanning) else {
        return Ok(late);
    };
    if until - period.from <= SLIGHTLY_LATE {
        late.periods.push(period);
        return Ok(late);
    }

    late.were_compared = true;
    for window in Segment::windows(&late_segments, period) {
        let mut pieces = history.read_in_pieces(segments, Query::of(window)).boxed();
        while let Some(after) = pieces.try_next().await? {
            let periods = after.values().filter_map(Frame::period);
            let Some(piece_period) = periods.reduce(Period::spanning) else {
                continue;
            };

            // This query selects some of the stored rows that the piece was made of, so its result
            // is no larger than the piece.
            let previous_rows = Query {
                turbines: after.keys().cloned().collect(),
                below: progress.monitored_below,
                ..Query::of(piece_period)
            };
            let mut before = history.read(segments, previous_rows).await?;
            for (turbine, rows) in after {
                let rows_before = before.remove(&turbine).unwrap_or_default();
                late.periods.extend(changed_period(&rows_before, &rows));
            }
        }
    }
    Ok(late)
}

/// The period from the first to the last row of `after` that is new or has a changed value,
/// compared with `before`. `None` if there is no such row.
fn changed_period(before: &Frame, after: &Frame) -> Option<Period> {
    let old_rows: Vec<Option<usize>> = after
        .times()
        .iter()
        .map(|time| before.times().binary_search(time).ok())
        .collect();
    let mut changed: BTreeSet<usize> = (0..after.len())
        .filter(|&row| old_rows[row].is_none())
        .collect();

    for (name, values) in after.columns() {
        let old_values = before.column(name);
        for (row, &value) in values.iter().enumerate() {
            let old_value = match (old_values, old_rows[row]) {
                (Some(old_values), Some(old_row)) => old_values[old_row],
                _ => f32::NAN,
            };
            if !value.is_nan() && value.to_bits() != old_value.to_bits() {
                changed.insert(row);
            }
        }
    }

    let first = after.times()[*changed.first()?];
    let last = after.times()[*changed.last()?];
    Some(Period::new(first, last + Span::ROW))
}
