//! Each farm's active warnings that turbines are not being watched. `crate::warnings` raises and
//! ends them.

use std::collections::BTreeMap;

use rotorwatch_domain::{Affected, Alarm, AlarmId, AlarmKind, Component, FarmId, TurbineId};
use rotorwatch_store::{Key, Table};
use serde::{Deserialize, Serialize};

/// Keyed by farm.
const WARNINGS: Table<Vec<Warning>> = Table::new("warning");

/// Why a turbine is not being watched as it should be.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    /// The turbine has sent no fresh row for longer than the farm's policy allows.
    Silent,
    /// The turbine sends rows but has no model.
    NoModel,
    /// The live model cannot be used, and an earlier one is used instead.
    Fallback,
    /// Neither the live model nor any earlier one can be used.
    UnusableModel,
    /// The model was trained on rows that were dated in the future, and monitors only the rows
    /// after them.
    ModelAhead,
    /// The farm's passes keep failing.
    Stalled,
}

/// One cause that affects one or more turbines. It is published as one alarm.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Warning {
    pub(crate) alarm: AlarmId,
    pub(crate) cause: Cause,
    /// An error message or a date, if the cause's summary needs one.
    pub(crate) detail: String,
    /// The affected turbines, including those that have recovered.
    pub(crate) turbines: BTreeMap<TurbineId, Affected>,
}

impl Warning {
    pub(crate) fn still_affected(&self) -> impl Iterator<Item = &Affected> {
        self.turbines
            .values()
            .filter(|affected| affected.until.is_none())
    }
}

pub(crate) fn key(farm: &FarmId) -> Key<Vec<Warning>> {
    WARNINGS.key().name(farm)
}

/// Whether an alarm belongs to a [`Warning`], and so does not come from the monitor. The monitor
/// also raises alarms on `data_feed`, for a gap in the rows. Those always list a contributing
/// signal, and a warning's alarm never does.
pub(crate) fn is_warning_alarm(alarm: &Alarm) -> bool {
    let is_silence = alarm.component == Component::data_feed() && alarm.contributions.is_empty();
    is_silence || alarm.kind == AlarmKind::NotMonitored
}
