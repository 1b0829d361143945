//! What one channel's daily statistics are on a healthy turbine.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::drift::statistics::{PerStatistic, STATISTICS};

/// A daily statistic on a healthy turbine.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Spread {
    pub(crate) centre: f32,
    pub(crate) scale: f32,
}

/// In the order of [`STATISTICS`], and stored by their names. A statistic that has no spread is not charted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "ByName", into = "ByName")]
pub(crate) struct Spreads(pub(crate) PerStatistic<Option<Spread>>);

type ByName = BTreeMap<String, Spread>;

impl From<ByName> for Spreads {
    fn from(by_name: ByName) -> Self {
        Self(STATISTICS.map(|statistic| by_name.get(statistic.name).copied()))
    }
}

impl From<Spreads> for ByName {
    fn from(spreads: Spreads) -> Self {
        let named = STATISTICS.iter().zip(spreads.0);
        named
            .filter_map(|(statistic, spread)| Some((statistic.name.to_owned(), spread?)))
            .collect()
    }
}
