//! Conversions between the feed's measures of time.

use std::time::Duration;

use rotorwatch_domain::{Span, Timestamp};
use rotorwatch_scada::live::MICROSECONDS;

pub(crate) const ROW_MICROSECONDS: i64 = Span::ROW.as_seconds() * MICROSECONDS;

/// Without its fraction of a second.
pub(crate) fn span(duration: Duration) -> Span {
    Span::seconds(duration.as_secs() as i64)
}

/// Since 1970.
pub(crate) fn microseconds(time: Timestamp) -> i64 {
    time.unix() * MICROSECONDS
}

/// Which of its day's rows starts at `start`, counting from 0.
pub(crate) fn number_in_day(start: Timestamp) -> u8 {
    (start - start.floor(Span::DAY)).per(Span::ROW).round() as u8
}
