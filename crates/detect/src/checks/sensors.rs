//! Detects sensors that have failed, frozen or gone missing. Their values are not charted.

use rotorwatch_domain::{Reading, Severity, Span, Timestamp};

use crate::{Settings, limits::Target, rows::Residual};

/// After a gap or a start, the expected value is unreliable for this many rows, so its moves are
/// ignored.
const SETTLING_ROWS: u32 = 9;
/// A constant reading counts as evidence only after this many normal rows.
const SHORTEST_STILLNESS: u32 = 12;

/// Tracks a reading that has stayed constant, and how the expected value has moved meanwhile.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stillness {
    pub(crate) since: Timestamp,
    pub(crate) value: f32,
    /// The number of normal rows with this value.
    pub(crate) rows: u32,
    /// The lowest and the highest expected value while the reading has been constant.
    pub(crate) range: Option<(f32, f32)>,
    pub(crate) last_row: Timestamp,
    /// The number of normal rows since the last gap.
    pub(crate) unbroken: u32,
}

impl Stillness {
    /// Whether the reading has been constant for so long that it should not be charted, even if it
    /// does not yet count as frozen.
    pub(crate) fn is_suspect(self, target: &Target, settings: &Settings) -> bool {
        self.rows >= settings.still_rows && !target.resting_values.contains(&self.value)
    }

    /// Adds the next normal row, and returns the evidence that the reading is frozen.
    ///
    /// The evidence is how far the expected value has moved while the reading was constant, scaled
    /// up by the square root of the duration. If a thermostat can hold the signal at this value,
    /// the duration proves nothing, and the evidence is the expected value's largest distance from
    /// the reading.
    pub(crate) fn advance(
        last: &mut Option<Self>,
        time: Timestamp,
        residual: Residual,
        target: &Target,
    ) -> f32 {
        let Residual {
            observed, expected, ..
        } = residual;
        let previous_row = last.filter(|last| time - last.last_row == Span::ROW);
        let unbroken = previous_row.map_or(0, |last| last.unbroken.saturating_add(1));

        last.take_if(|still| still.value != observed);
        let still = last.get_or_insert(Self {
            since: time,
            value: observed,
            rows: 0,
            range: None,
            last_row: time,
            unbroken,
        });

        still.rows = still.rows.saturating_add(1);
        still.last_row = time;
        still.unbroken = unbroken;
        if unbroken >= SETTLING_ROWS {
            let (low, high) = still.range.unwrap_or((expected, expected));
            still.range = Some((low.min(expected), high.max(expected)));
        }

        let Some((low, high)) = still.range.filter(|_| still.rows >= SHORTEST_STILLNESS) else {
            return 0.0;
        };
        if target.resting_values.contains(&observed) {
            (high - observed).max(observed - low)
        } else {
            (high - low) * (still.rows as f32 / SHORTEST_STILLNESS as f32).sqrt()
        }
    }
}

/// A run of bad readings of one kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BadReadings {
    pub(crate) reading: Reading,
    pub(crate) since: Timestamp,
    pub(crate) rows: u32,
}

/// Tracks whether a sensor, or a turbine's whole feed, has been bad for long enough to report.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Health {
    /// The current run of bad readings.
    pub(crate) current: Option<BadReadings>,
    /// The last run that was long enough to report. It is kept until the sensor recovers.
    pub(crate) reported: Option<BadReadings>,
    /// The number of consecutive good readings.
    pub(crate) good_rows: u32,
}

impl Health {
    /// Adds a reading. If it begins a run of bad readings, the run is dated from `since`.
    pub(crate) fn read(&mut self, reading: Reading, since: Timestamp, settings: &Settings) {
        let rows_needed = match reading {
            Reading::Good => return self.read_good(settings),
            Reading::Missing => settings.missing_rows,
            Reading::Impossible => settings.impossible_rows,
            Reading::Frozen => settings.frozen_rows,
        };

        self.good_rows = 0;
        self.current.take_if(|current| current.reading != reading);
        let current = self.current.get_or_insert(BadReadings {
            reading,
            since,
            rows: 0,
        });
        current.rows = current.rows.saturating_add(1);
        if current.rows >= rows_needed {
            self.reported = Some(*current);
        }
    }

    fn read_good(&mut self, settings: &Settings) {
        self.good_rows = self.good_rows.saturating_add(1);
        let has_recovered = self.good_rows >= settings.recovery_rows;
        // Intermittent bad values add up, because the sensor is failing. Intermittent missing
        // values do not.
        self.current
            .take_if(|current| has_recovered || current.reading == Reading::Missing);
        self.reported.take_if(|_| has_recovered);
    }
}

impl BadReadings {
    pub(crate) fn severity(self, settings: &Settings) -> Severity {
        if self.rows >= settings.lasting_rows {
            Severity::Warning
        } else {
            Severity::Info
        }
    }
}
