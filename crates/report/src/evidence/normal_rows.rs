//! The rows that a signal is judged on: those of normal operation that have a prediction.

use rotorwatch_domain::{Condition, Frame, Period, Scores, SignalName, Timestamp};

#[derive(Clone, Copy)]
pub(super) struct NormalRow {
    pub(super) time: Timestamp,
    pub(super) observed: f32,
    pub(super) expected: f32,
    /// The observed power, in its signal's unit. NaN if the turbine reports none.
    pub(super) power: f32,
}

impl NormalRow {
    pub(super) fn residual(&self) -> f32 {
        self.observed - self.expected
    }
}

/// The normal rows of `signal` within `period`, sorted by time. The power comes from the raw
/// `rows`, because not every model predicts it.
pub(super) fn gather(
    signal: &SignalName,
    power: Option<&SignalName>,
    rows: &Frame,
    scores: &Scores,
    period: Period,
) -> Vec<NormalRow> {
    let forecast = &scores.forecast;
    let Some(predicted) = forecast.signal(signal) else {
        return Vec::new();
    };
    let powers = power.and_then(|power| rows.column(power));
    let power_at = |time: &Timestamp| {
        let row = rows.times().binary_search(time).ok()?;
        Some(powers?[row])
    };

    let mut normal_rows = Vec::new();
    for row in period.rows(&forecast.times) {
        let time = forecast.times[row];
        let observed = predicted.observed[row];
        let expected = predicted.mean[row];
        if forecast.conditions.get(row) == Some(&Condition::Normal)
            && (observed - expected).is_finite()
        {
            normal_rows.push(NormalRow {
                time,
                observed,
                expected,
                power: power_at(&time).unwrap_or(f32::NAN),
            });
        }
    }
    normal_rows
}
