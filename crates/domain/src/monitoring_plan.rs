//! What the detector needs from the registry to monitor a farm.

use crate::{Corrections, Farm, Period, Reporting, Timestamp, TurbineId, Version};

/// A turbine's entry in a [`MonitoringPlan`].
#[derive(Clone, Debug, PartialEq)]
pub struct PlannedTurbine {
    pub id: TurbineId,
    /// The turbine's live version, and the end of that version's training rows.
    pub live: Option<(Version, Timestamp)>,
    pub retired: bool,
}

/// Everything in the registry that affects a farm's monitoring, except the events themselves.
#[derive(Clone, Debug, PartialEq)]
pub struct MonitoringPlan {
    pub farm: Farm,
    /// See [`Policy::silent_hours`](crate::Policy::silent_hours).
    pub silent_hours: u32,
    /// The farm's reporting settings, with the signals under their current names.
    pub reporting: Reporting,
    /// A counter of the changes to the farm's logged failures and repairs.
    pub logbook_revision: u64,
    /// The farm's turbines, sorted by name.
    pub turbines: Vec<PlannedTurbine>,
    pub corrections: Corrections,
    /// A counter of the changes to the farm's events.
    pub event_revision: u64,
    /// The period in which events have changed since the revision that the caller gave.
    pub changed_events: Option<Period>,
}

impl MonitoringPlan {
    pub fn is_retired(&self, turbine: &TurbineId) -> bool {
        self.turbines
            .iter()
            .any(|planned| planned.retired && planned.id == *turbine)
    }
}
