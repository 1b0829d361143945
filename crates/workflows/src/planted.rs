//! A fault that the demo plants, and whether an alarm found it.

use rotorwatch_domain::{Alarm, Component};
use rotorwatch_report::Planted;
use rotorwatch_simulate::{Fault, turbine_name};

/// A fault that is put into the simulated data.
pub struct PlantedFault {
    pub(crate) fault: Fault,
    /// The component that an alarm about this fault names.
    pub(crate) component: Component,
    pub(crate) description: &'static str,
}

impl PlantedFault {
    /// Looks for the first warning about the fault while it lasts. Returns `None` if the fault's
    /// turbine has no valid name.
    pub(crate) fn outcome(&self, alarms: &[Alarm]) -> Option<Planted> {
        let turbine = turbine_name(self.fault.turbine).ok()?;
        let first_warning = alarms
            .iter()
            .filter(|alarm| alarm.turbine == turbine && alarm.component == self.component)
            .filter(|alarm| {
                alarm.warns_of_incident() && self.fault.period.contains(alarm.raised_at)
            })
            .map(|alarm| alarm.raised_at)
            .min();
        Some(Planted {
            turbine,
            description: self.description.to_owned(),
            from: self.fault.period.from,
            found: first_warning,
        })
    }
}
