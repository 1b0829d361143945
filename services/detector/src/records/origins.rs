//! The link from each alarm that the monitor has raised to the alarm that was published for it.

use rotorwatch_domain::{AlarmId, FarmId, Result, Timestamp};
use rotorwatch_store::{Key, Table, Writer};
use serde::{Deserialize, Serialize};

/// Keyed by farm and by the monitor's id for the alarm.
const ORIGINS: Table<Origin> = Table::new("alarm_origin");

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub(crate) monitor_id: AlarmId,
    /// Differs from `monitor_id` after a rename: the monitor derives its ids from the names, but a
    /// published alarm keeps its id.
    pub(crate) published_id: AlarmId,
    /// The start of the part of a walk in which the alarm was raised. A replay from this time or
    /// earlier is expected to raise it again.
    pub(crate) raised_after: Timestamp,
    #[serde(rename = "fate")]
    pub(crate) status: OriginStatus,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum OriginStatus {
    /// The alarm has been neither withdrawn nor replaced.
    #[serde(rename = "standing")]
    Current,
    /// A replay did not raise the alarm again.
    Withdrawn,
    /// Another of the monitor's alarms has taken its place.
    Replaced,
}

pub(crate) fn key(farm: &FarmId) -> Key<Origin> {
    ORIGINS.key().name(farm)
}

impl Origin {
    pub(crate) fn new(id: AlarmId, raised_after: Timestamp) -> Self {
        Self {
            monitor_id: id,
            published_id: id,
            raised_after,
            status: OriginStatus::Current,
        }
    }

    pub(crate) fn save(&self, records: &mut Writer, farm: &FarmId) -> Result<()> {
        records.put(key(farm).name(self.monitor_id), self)
    }
}
