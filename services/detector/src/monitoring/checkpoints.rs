//! When a farm's checkpoints are made, and which of them are kept.

use std::collections::BTreeSet;

use rotorwatch_domain::{Period, Span, Timestamp};
use rotorwatch_store::{CheckpointName, Segment};

use crate::records::progress::Progress;

/// How long an hourly checkpoint is kept.
const HOURLY_RETENTION: Span = Span::hours(6);
/// How long a midnight checkpoint is kept. The one at the start of each window of rows is kept
/// until those rows expire.
const DAILY_RETENTION: Span = Span::days(35);
/// An extra checkpoint is made this long before a pass's last one, so that late rows need not be
/// replayed from midnight.
const LATE_ROW_MARGIN: Span = Span::hours(2);

pub(super) fn starts_window(time: Timestamp) -> bool {
    time.floor(Segment::WINDOW) == time
}

/// The times at which a pass makes checkpoints, after the start of `period` and up to and including
/// its end. No checkpoint is due after `settled`, because late rows are still expected there.
pub(super) fn due_times(period: Period, settled: Timestamp) -> BTreeSet<Timestamp> {
    let last = period.until.min(settled);
    let multiples = |step: Span, from: Timestamp| {
        let times = std::iter::successors(Some(from.floor(step)), move |&time| Some(time + step));
        times.take_while(move |&time| time <= last)
    };
    let window_starts = multiples(Segment::WINDOW, period.from);
    let midnights = multiples(Span::DAY, period.from.max(settled - DAILY_RETENTION));
    let last_hour = settled.floor(Span::HOUR);

    window_starts
        .chain(midnights)
        .chain([last_hour - LATE_ROW_MARGIN, last_hour])
        .filter(|&time| period.from < time && time <= period.until)
        .collect()
}

/// Removes the checkpoints that are no longer needed from the progress's list.
pub(super) fn prune(progress: &mut Progress) {
    let Some(newest) = progress.checkpoints.last().map(|name| name.time) else {
        return;
    };
    // A replay of the oldest rows starts from the last checkpoint at or before the expiry.
    let times = progress.checkpoints.iter().map(|name| name.time);
    let oldest_needed = times
        .rev()
        .find(|&time| Some(time) <= progress.expired_before);

    let upgraded_at = progress.upgraded_at;
    progress.checkpoints.retain(|&CheckpointName { time, .. }| {
        let age = newest - time;
        let is_midnight = time.floor(Span::DAY) == time;
        let is_wanted = age < HOURLY_RETENTION
            || (age <= DAILY_RETENTION && is_midnight)
            || starts_window(time)
            || [upgraded_at, oldest_needed].contains(&Some(time));
        is_wanted && Some(time) >= oldest_needed
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checkpoints_are_sparse_then_daily_and_none_is_made_where_late_rows_are_expected() {
        let hour = |number| Timestamp::from_unix(0).unwrap() + Span::hours(number);
        let end = hour(24 * 100 + 5) + Span::ROW;
        let days = [30, 60]
            .into_iter()
            .chain(65..=100)
            .map(|day| hour(24 * day));
        assert_eq!(
            due_times(Period::new(hour(0), end), end),
            days.chain([hour(24 * 100 + 3), hour(24 * 100 + 5)])
                .collect()
        );
        let late_feed = Period::new(hour(23) - Span::ROW, hour(24) + Span::ROW);
        assert_eq!(due_times(late_feed, hour(23)), BTreeSet::from([hour(23)]));
    }
}
