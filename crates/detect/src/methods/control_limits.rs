//! The control limits of Schröder et al. 2022: the mean of the test residuals, plus or minus η
//! standard deviations.
//!
//! The paper also divides by √n and then tunes η by hand, so here η includes that factor.

use rotorwatch_domain::{AlarmKind, Method, Positive, Result, Span, Timestamp, stats};
use serde::{Deserialize, Serialize};

use super::{Memory, Point, RowChart, TrainingResiduals};
use crate::rows::Residual;

/// If η is not given, the band is tuned to hold this share of the test residuals. This replaces the
/// paper's tuning by hand.
const TUNED_COVERAGE: f64 = 0.999;
/// A tuned band is at least this many standard deviations wide on each side.
const MIN_TUNED_ETA: f32 = 3.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    eta: Option<Positive<1000>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Band {
    centre: f32,
    half_width: f32,
}

impl Band {
    pub(super) fn fit(method: &Method, training: &TrainingResiduals) -> Result<Self> {
        let Settings { eta } = method.settings()?;
        let errors = || training.unseen.iter().map(|residual| residual.error());
        let centre = stats::mean(errors());
        let std = stats::mean(errors().map(|error| (error - centre).powi(2))).sqrt();
        let tuned = || {
            let distances = errors().map(|error| (error - centre).abs());
            stats::quantile(distances, TUNED_COVERAGE).max(MIN_TUNED_ETA * std)
        };
        Ok(Self {
            centre,
            half_width: eta.map_or_else(tuned, |eta| eta.0 * std),
        })
    }
}

impl RowChart for Band {
    fn advance(&self, _: &mut Memory, now: Timestamp, residual: Option<Residual>) -> Option<Point> {
        let error = residual?.error() - self.centre;
        Some(Point {
            level: error.abs() / self.half_width,
            error,
            since: now,
        })
    }

    fn alarms(&self) -> (AlarmKind, Span) {
        (AlarmKind::Sudden, Span::DAY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::levels;

    #[test]
    fn the_limits_are_those_of_the_normal_fit() {
        // norm.fit gives a mean of 5 and a deviation of 2.
        let unseen = [2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0].map(|observed| Residual {
            observed,
            expected: 0.0,
            std: 1.0,
        });
        let training = TrainingResiduals {
            seen_and_unseen: Vec::new(),
            unseen: unseen.into(),
        };
        let rows = [(0, 11.0, 0.0), (1, 2.0, 0.0)];
        assert_eq!(levels("limits", &[], &training, &rows), [1.0, 0.5]);
        assert_eq!(
            levels("limits", &[("detector.eta", "1.5")], &training, &rows),
            [2.0, 1.0]
        );
    }
}
