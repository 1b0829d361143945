//! Conversions between the feed's measures of time.

use std::time::Duration;

use rotorwatch_domain::{Span, Timestamp};
use rotorwatch_scada::live::MICROSECONDS_PER_SECOND;

/// The length of a ten-minute row.
pub(crate) const ROW_MICROSECONDS: i64 = Span::ROW.as_seconds() * MICROSECONDS_PER_SECOND;

/// Converts a duration to a span, dropping any fraction of a second.
pub(crate) fn span(duration: Duration) -> Span {
    Span::seconds(duration.as_secs() as i64)
}

/// The time in microseconds since 1970.
pub(crate) fn microseconds(time: Timestamp) -> i64 {
    time.unix() * MICROSECONDS_PER_SECOND
}

/// The index, within its day, of the row that starts at `start`. The first row has index 0.
pub(crate) fn number_in_day(start: Timestamp) -> u8 {
    (start - start.floor(Span::DAY)).per(Span::ROW).round() as u8
}
