//! The distribution of one channel's daily statistics on a healthy turbine.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::drift::statistics::{PerStatistic, STATISTICS};

/// The typical value and the standard deviation of a daily statistic on a healthy turbine.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Spread {
    pub(crate) centre: f32,
    pub(crate) scale: f32,
}

/// One spread for each of [`STATISTICS`], stored under the statistic's name. A statistic without a
/// spread is not charted.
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
