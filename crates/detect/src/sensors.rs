//! Sensors that have failed, frozen or gone missing. Their values reach no chart.

use rotorwatch_domain::{AlarmKind, Reading, Severity, Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::rows::Residual;

/// For how many rows a sensor must be impossible, or missing, before it is reported.
const IMPOSSIBLE_ROWS: u32 = 3;
const MISSING_ROWS: u32 = 36;
const CLEARING_ROWS: u32 = 6;
/// A sensor's fault is news at first, and a warning once it has lasted for this many rows.
const LASTING_ROWS: u32 = 144;
/// After a gap or a start the expected value is unsure for this many rows, and its moves prove nothing.
const SETTLING_ROWS: u32 = 9;
/// A reading is stuck only after it has held for this many normal rows.
const STUCK_ROWS: u32 = 12;

/// A reading that has not changed, and how the expected value has moved meanwhile.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Stillness {
    pub(crate) since: Timestamp,
    value: f32,
    rows: u32,
    /// The lowest and the highest expected value.
    range: Option<(f32, f32)>,
    last_row: Timestamp,
    unbroken: u32,
}

impl Stillness {
    /// Whether it has held for so long (eight hours) that it should not be charted, stuck or not.
    pub(crate) fn is_long(self) -> bool {
        self.rows >= 48
    }

    /// Takes the next normal row, and gives the evidence that the reading is stuck: how far the expected value
    /// has moved while it stood still, counting for more the longer it has.
    pub(crate) fn advance(last: &mut Option<Self>, time: Timestamp, residual: Residual) -> f32 {
        let Residual { observed, expected, .. } = residual;
        let unbroken = last
            .filter(|last| time - last.last_row == Span::ROW)
            .map_or(0, |last| last.unbroken.saturating_add(1));
        last.take_if(|still| still.value != observed);
        let still = last.get_or_insert(Self {
            since: time,
            value: observed,
            rows: 0,
            range: None,
            last_row: time,
            unbroken,
        });
        (still.rows, still.last_row, still.unbroken) = (still.rows.saturating_add(1), time, unbroken);
        if unbroken >= SETTLING_ROWS {
            still.range = Some(
                still
                    .range
                    .map_or((expected, expected), |(low, high)| (low.min(expected), high.max(expected))),
            );
        }
        still
            .range
            .filter(|_| still.rows >= STUCK_ROWS)
            .map_or(0.0, |(low, high)| (high - low) * (still.rows as f32 / STUCK_ROWS as f32).sqrt())
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Health {
    /// What has been wrong, since when, and for how many rows.
    trouble: Option<(Reading, Timestamp, u32)>,
    good_rows: u32,
    reported: Option<Severity>,
}

pub(crate) enum News {
    Fault(AlarmKind, Severity, Timestamp),
    Recovered,
}

impl Health {
    /// Takes a reading that has been so since `since`, and says when it makes or ends a fault.
    pub(crate) fn read(&mut self, reading: Reading, since: Timestamp) -> Option<News> {
        let (kind, needed) = match reading {
            Reading::Good => {
                self.good_rows = self.good_rows.saturating_add(1);
                // A sensor that fails now and then is failing; one that is missing now and then is not gone.
                let over = self.good_rows >= CLEARING_ROWS;
                self.trouble.take_if(|(trouble, ..)| over || *trouble == Reading::Missing);
                return self.reported.take_if(|_| over).map(|_| News::Recovered);
            }
            Reading::Missing => (AlarmKind::MissingData, MISSING_ROWS),
            Reading::Impossible => (AlarmKind::SensorFailed, IMPOSSIBLE_ROWS),
            Reading::Frozen => (AlarmKind::SensorFrozen, 1),
        };
        self.good_rows = 0;
        self.trouble.take_if(|(trouble, ..)| *trouble != reading);
        let (_, since, rows) = self.trouble.get_or_insert((reading, since, 0));
        *rows = rows.saturating_add(1);
        let severity = if *rows >= LASTING_ROWS { Severity::Warning } else { Severity::Info };
        (*rows >= needed && self.reported < Some(severity)).then(|| {
            self.reported = Some(severity);
            News::Fault(kind, severity, *since)
        })
    }
}
