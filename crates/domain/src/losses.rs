//! The energy that turbines produced and lost, month by month.

use std::{collections::BTreeMap, ops::AddAssign};

use serde::{Deserialize, Serialize};

use crate::{Timestamp, TurbineId};

/// The energy produced, and the energy lost by cause. Each loss is measured against what a healthy
/// turbine would have produced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Losses {
    pub produced_mwh: f64,
    /// Lost while the turbine stood still in a usable wind.
    pub stops_mwh: f64,
    /// Lost while the controller held the turbine back.
    pub curtailment_mwh: f64,
    /// Lost while the turbine ran freely and produced less than expected.
    pub underperformance_mwh: f64,
    /// What the turbine could have produced while its rows were missing or had no believable power.
    /// This is not a loss: it may well have been produced.
    pub unknown_mwh: f64,
}

impl Losses {
    /// The energy lost to stops, curtailment and underperformance together.
    pub fn lost_mwh(&self) -> f64 {
        self.stops_mwh + self.curtailment_mwh + self.underperformance_mwh
    }

    /// The share of the possible energy that was lost. `None` if none was possible.
    pub fn lost_share(&self) -> Option<f64> {
        let possible_mwh = self.produced_mwh + self.lost_mwh();
        (possible_mwh > 0.0).then(|| self.lost_mwh() / possible_mwh)
    }
}

impl AddAssign for Losses {
    fn add_assign(&mut self, other: Self) {
        self.produced_mwh += other.produced_mwh;
        self.stops_mwh += other.stops_mwh;
        self.curtailment_mwh += other.curtailment_mwh;
        self.underperformance_mwh += other.underperformance_mwh;
        self.unknown_mwh += other.unknown_mwh;
    }
}

/// One calendar month of a farm, in UTC.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MonthlyLosses {
    /// The start of the month.
    pub month: Timestamp,
    /// The sum over the turbines.
    pub total: Losses,
    pub turbines: BTreeMap<TurbineId, Losses>,
}

impl MonthlyLosses {
    pub fn new(month: Timestamp, turbines: BTreeMap<TurbineId, Losses>) -> Self {
        let mut total = Losses::default();
        for &losses in turbines.values() {
            total += losses;
        }
        Self {
            month,
            total,
            turbines,
        }
    }
}
