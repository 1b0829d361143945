//! What a turbine has to tell the farm's notices: its bad sensors, its silence, and the heat that its peers share.

use rotorwatch_domain::{AlarmKind, Component, Reading, Role, Severity, Span, Timestamp};

use super::Watch;
use crate::{
    Limits,
    alarms::{
        contribution,
        notices::{Subject, Trouble},
        wording::Wording,
    },
};

impl Watch {
    /// Counts the tick that has `ended` if the turbine had no row in it. Silence is measured in the other turbines'
    /// rows, so that a gap of the whole farm makes no turbine silent.
    pub(crate) fn count_silence(&mut self, ended: Timestamp, limits: &Limits) {
        let since = self.next_row();
        self.missed = if since > ended {
            Span::default()
        } else {
            Span::seconds(self.missed.as_seconds() + Span::ROW.as_seconds())
        };
        if self.missed >= limits.silent_after {
            self.silent_since.get_or_insert(since);
        }
    }

    /// All that is wrong just now, and has been for long enough to report.
    pub(crate) fn troubles(&self, limits: &Limits) -> Vec<Trouble> {
        let mut troubles: Vec<Trouble> = (0..self.sensors.len())
            .filter_map(|sensor| self.sensor_trouble(sensor, limits))
            .collect();
        if let Some(since) = self.silent_since {
            troubles.push(Trouble {
                subject: Subject::Feed,
                component: Component::data_feed(),
                kind: AlarmKind::MissingData,
                wording: Wording::Silent,
                severity: Severity::Info,
                since,
                lead: contribution(
                    limits
                        .input(Role::Power)
                        .unwrap_or(&limits.targets[0].signal),
                    0.0,
                ),
            });
        }
        troubles.extend(self.shared_heat.iter().map(|heat| Trouble {
            subject: Subject::SharedHeat(heat.component.clone()),
            component: heat.component.clone(),
            kind: AlarmKind::Drift,
            wording: Wording::Shared,
            severity: Severity::Info,
            since: heat.since,
            lead: heat.lead.clone(),
        }));
        troubles
    }

    fn sensor_trouble(&self, sensor: usize, limits: &Limits) -> Option<Trouble> {
        let bad = self.sensors[sensor].health.reported?;
        let (signal, component) = match limits.targets.get(sensor) {
            // Power is among the inputs too, and is reported there.
            Some(target) if target.is_power() => return None,
            Some(target) => (&target.signal, target.component.clone()),
            None => (
                limits.inputs.get(sensor - limits.targets.len())?,
                Component::instruments(),
            ),
        };
        let (kind, wording) = match bad.reading {
            Reading::Frozen => (AlarmKind::SensorFrozen, Wording::Frozen),
            Reading::Impossible => (AlarmKind::SensorFailed, Wording::Impossible),
            Reading::Missing | Reading::Good => (AlarmKind::MissingData, Wording::Missing),
        };
        Some(Trouble {
            subject: Subject::Sensor(signal.name.clone()),
            component,
            kind,
            wording,
            severity: bad.severity(&limits.settings),
            since: bad.since,
            lead: contribution(signal, 0.0),
        })
    }
}
