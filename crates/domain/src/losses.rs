//! The energy that turbines made and did not make, month by month.

use std::{collections::BTreeMap, ops::AddAssign};

use serde::{Deserialize, Serialize};

use crate::{Timestamp, TurbineId};

/// Each loss is measured against what the healthy turbine would have made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Losses {
    pub produced_mwh: f64,
    /// It stood still in a wind that it could have used.
    pub stops_mwh: f64,
    /// Its controller held it back.
    pub curtailment_mwh: f64,
    /// It ran freely, and made less.
    pub underperformance_mwh: f64,
    /// What it could have made while its rows were lacking or had no believable power. It may well have made it.
    pub unknown_mwh: f64,
}

impl Losses {
    /// The sum of the three causes.
    pub fn lost_mwh(&self) -> f64 {
        self.stops_mwh + self.curtailment_mwh + self.underperformance_mwh
    }

    /// The share of the possible energy that was lost. Absent if none was possible.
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
    /// Its first instant.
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
