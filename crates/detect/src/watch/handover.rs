//! Measures how far a new model's residuals lie from the old model's, so that the change of model
//! itself moves no chart.

use rotorwatch_domain::{Condition, Forecast, Reading, Timestamp};

use crate::{
    Limits,
    drift::{baseline::ModelShift, day::Day},
    limits::Target,
    rows::Residual,
};

/// The old and the new model's forecasts for the days before a change of model.
#[derive(Clone)]
pub struct Handover {
    pub old: Forecast,
    pub new: Forecast,
}

impl Handover {
    /// A target's mean charted residual under each model, over the normal rows from `since` on that
    /// both forecasts have. `None` if there are too few.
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

        // Only the mean is needed, so all days are summed as if they were one, with no load.
        let mut old_sums = Day::default();
        let mut new_sums = Day::default();
        for (new_row, &time) in self.new.times.iter().enumerate() {
            if time < since {
                continue;
            }
            let Ok(old_row) = self.old.times.binary_search(&time) else {
                continue;
            };
            let is_valid = self.old.conditions[old_row] == Condition::Normal
                && readings.is_none_or(|readings| readings[new_row] == Reading::Good);
            if is_valid
                && let Some(old_residual) = Residual::from_forecast(old, old_row)
                && let Some(new_residual) = Residual::from_forecast(new, new_row)
            {
                old_sums.add(time, old_residual, 0.0, target, limits);
                new_sums.add(time, new_residual, 0.0, target, limits);
            }
        }

        let shift = ModelShift {
            old: old_sums.mean(),
            new: new_sums.mean(),
        };
        let has_enough_rows = new_sums.rows() >= limits.settings.fewest_day_rows;
        (has_enough_rows && (shift.new - shift.old).is_finite()).then_some(shift)
    }
}
