//! A turbine's median power as a function of wind speed alone.
//!
//! The model also reads rotor speed and pitch, which change with a real loss, so it explains part
//! of such a loss away. This curve does not. The yaw checks and the comparison with peers use it.

use rotorwatch_domain::{Condition, Role, stats};
use serde::{Deserialize, Serialize};

use crate::{rows::Rows, wind_bins::wind_bins};

/// The medians of one bin of wind speed, in m/s and kW.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct CurvePoint {
    pub(crate) wind: f32,
    pub(crate) power: f32,
    /// The robust standard deviation of the bin's power.
    pub(crate) deviation: f32,
}

/// A power curve, as points by ascending wind speed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PowerCurve(pub(crate) Vec<CurvePoint>);

impl PowerCurve {
    /// Fits the curve to the normal rows among `chosen_rows`.
    pub(crate) fn fit(rows: &Rows, chosen_rows: impl Iterator<Item = usize>) -> Self {
        let samples = chosen_rows
            .filter(|&row| rows.condition(row) == Condition::Normal)
            .map(|row| {
                (
                    rows.input(Role::WindSpeed, row),
                    rows.input(Role::Power, row),
                )
            });
        let points = wind_bins(samples).map(|bin| CurvePoint {
            wind: stats::median(bin.winds),
            deviation: stats::robust_std(&bin.powers),
            power: stats::median(bin.powers),
        });
        Self(points.collect())
    }

    /// Interpolates linearly between the points. Returns `None` outside their range.
    pub(crate) fn at(&self, wind: f32) -> Option<CurvePoint> {
        let next = self.0.partition_point(|point| point.wind <= wind);
        let below = self.0.get(next.checked_sub(1)?)?;
        let above = self.0.get(next)?;
        let share = (wind - below.wind) / (above.wind - below.wind);
        Some(CurvePoint {
            wind,
            power: below.power + share * (above.power - below.power),
            deviation: below.deviation + share * (above.deviation - below.deviation),
        })
    }
}
