//! How far a new model's residuals lie from the last one's, so that the change itself moves no chart.

use rotorwatch_domain::{Condition, Forecast, Reading, SignalForecast, Timestamp};

use crate::{
    Limits,
    drift::{baseline::ModelShift, day::Day},
    limits::Target,
    rows::Residual,
};

/// What the last model and the new one each made of the days before the change.
#[derive(Clone)]
pub struct Handover {
    pub old: Forecast,
    pub new: Forecast,
}

impl Handover {
    /// One target's mean residual under each, as the charts count it, on the rows that both have from `since` on.
    pub(crate) fn shift(
        &self,
        target: &Target,
        since: Timestamp,
        limits: &Limits,
    ) -> Option<ModelShift> {
        let name = &target.signal.name;
        let old = self.old.signal(name)?;
        let new = self.new.signal(name)?;
        let readings = self.new.readings(name);
        // All the days are summed as if they were one, since only their mean is wanted.
        let mut old_sums = Day::default();
        let mut new_sums = Day::default();
        for (row, &time) in self
            .new
            .times
            .iter()
            .enumerate()
            .filter(|(_, time)| **time >= since)
        {
            let Ok(old_row) = self.old.times.binary_search(&time) else {
                continue;
            };
            let is_sound = self.old.conditions[old_row] == Condition::Normal
                && readings.is_none_or(|readings| readings[row] == Reading::Good);
            if let Some((old_residual, new_residual)) = residual(old, old_row)
                .zip(residual(new, row))
                .filter(|_| is_sound)
            {
                old_sums.add(time, old_residual, 0.0, target, limits);
                new_sums.add(time, new_residual, 0.0, target, limits);
            }
        }
        let shift = ModelShift {
            old: old_sums.mean(),
            new: new_sums.mean(),
        };
        (new_sums.rows() >= limits.settings.fewest_day_rows && (shift.new - shift.old).is_finite())
            .then_some(shift)
    }
}

fn residual(forecast: &SignalForecast, row: usize) -> Option<Residual> {
    let residual = Residual {
        observed: forecast.observed[row],
        expected: forecast.mean[row],
        std: forecast.trained_std[row],
    };
    Some(residual).filter(|residual| residual.error().is_finite() && residual.std > 0.0)
}
