//! How far a new model's residuals lie from the last one's, so that the change itself moves no chart.

use rotorwatch_domain::{Condition, Forecast, Reading, SignalForecast, Timestamp};

use crate::{Limits, day::Sums, limits::Target, rows::Residual};

/// What the last model and the new one each made of the days before the change.
pub struct Handover {
    pub old: Forecast,
    pub new: Forecast,
}

impl Handover {
    /// One target's mean residual under each, as the charts count it, on the rows that both have from `since` on.
    pub(crate) fn levels(&self, target: &Target, since: Timestamp, limits: &Limits) -> Option<[f32; 2]> {
        let name = &target.signal.name;
        let (old, new, readings) = (self.old.signal(name)?, self.new.signal(name)?, self.new.readings(name));
        let residual = |own: &SignalForecast, row: usize| {
            let residual =
                Residual { observed: own.observed[row], expected: own.mean[row], std: own.trained_std[row] };
            Some(residual).filter(|residual| residual.error().is_finite() && residual.std > 0.0)
        };
        let mut sums = [Sums::default(); 2];
        for (row, time) in self.new.times.iter().enumerate().filter(|(_, time)| **time >= since) {
            let Ok(before) = self.old.times.binary_search(time) else { continue };
            let sound = self.old.conditions[before] == Condition::Normal
                && readings.is_none_or(|readings| readings[row] == Reading::Good);
            if let Some(both) = residual(old, before).zip(residual(new, row)).filter(|_| sound) {
                sums.iter_mut()
                    .zip([both.0, both.1])
                    .for_each(|(sums, residual)| sums.add(residual, target, limits));
            }
        }
        Some(sums.map(|sums| sums.charted())).filter(|levels| levels.iter().all(|level| level.is_finite()))
    }
}
