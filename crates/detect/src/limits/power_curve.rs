//! A turbine's power from the wind alone.
//!
//! The model also sees rotor speed and pitch, which a real loss changes, so it explains part of such a loss away.
//! This curve does not.

use std::collections::BTreeMap;

use rotorwatch_domain::{Condition, Role, stats};
use serde::{Deserialize, Serialize};

use crate::rows::Rows;

/// In m/s, as in IEC 61400-12-1.
const BIN_WIDTH: f32 = 0.5;
const FEWEST_ROWS_IN_BIN: usize = 12;

/// The medians of one bin of wind speed, in m/s and kW.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct CurvePoint {
    pub(crate) wind: f32,
    pub(crate) power: f32,
    /// The robust standard deviation of the bin's power.
    pub(crate) deviation: f32,
}

/// Its points ascend by wind speed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PowerCurve(pub(crate) Vec<CurvePoint>);

impl PowerCurve {
    /// From the normal rows among `chosen`.
    pub(crate) fn fit(rows: &Rows, chosen: impl Iterator<Item = usize>) -> Self {
        let mut bins = BTreeMap::<u32, (Vec<f32>, Vec<f32>)>::new();
        for row in chosen.filter(|&row| rows.condition(row) == Condition::Normal) {
            let wind = rows.input(Role::WindSpeed, row);
            let power = rows.input(Role::Power, row);
            if wind > 0.0 && power > 0.0 {
                let (winds, powers) = bins.entry((wind / BIN_WIDTH) as u32).or_default();
                winds.push(wind);
                powers.push(power);
            }
        }
        let full_bins = bins
            .into_values()
            .filter(|(winds, _)| winds.len() >= FEWEST_ROWS_IN_BIN);
        let points = full_bins.map(|(winds, powers)| CurvePoint {
            wind: stats::median(winds),
            deviation: stats::robust_std(&powers),
            power: stats::median(powers),
        });
        Self(points.collect())
    }

    /// Straight between its points, and absent beyond them.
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
