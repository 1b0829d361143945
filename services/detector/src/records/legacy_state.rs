//! The monitoring state of database formats 1 and 2, in which the monitor only moved forward.
//!
//! A farm's first pass replaces this record with a checkpoint: see `monitoring/upgrade.rs`.

use std::collections::BTreeSet;

use rotorwatch_detect::{Carries, Monitor};
use rotorwatch_domain::{FarmId, TurbineId};
use rotorwatch_store::{Key, Table};
use serde::{Deserialize, Serialize};

/// Keyed by farm.
const STATES: Table<LegacyState> = Table::new("state");

#[derive(Serialize, Deserialize)]
pub(crate) struct LegacyState {
    pub(crate) monitor: Monitor,
    pub(crate) carries: Carries,
    /// The turbines that were skipped because they had no usable model.
    #[serde(rename = "behind")]
    pub(crate) skipped: BTreeSet<TurbineId>,
    /// The row segments with lower sequence numbers have been monitored.
    pub(crate) monitored_below: u64,
}

impl LegacyState {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        STATES.key().name(farm)
    }
}
