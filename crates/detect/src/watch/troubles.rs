//! Lists a turbine's *troubles*, which the farm groups into notices: bad sensors, silence, and heat
//! that its peers share.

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
    /// Updates the turbine's silence at the end of the tick at `ended`. Silence is measured in
    /// ticks in which other turbines had rows, so a gap on the whole farm makes no turbine silent.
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

    /// The current troubles that have lasted long enough to report.
    pub(crate) fn troubles(&self, limits: &Limits) -> Vec<Trouble> {
        let mut troubles: Vec<Trouble> = (0..self.sensors.len())
            .filter_map(|sensor| self.sensor_trouble(sensor, limits))
            .collect();

        if let Some(since) = self.silent_since {
            // An alarm must name a signal, although silence affects them all.
            let signal = limits
                .input(Role::Power)
                .unwrap_or(&limits.targets[0].signal);
            troubles.push(Trouble {
                subject: Subject::Feed,
                component: Component::data_feed(),
                kind: AlarmKind::MissingData,
                wording: Wording::Silent,
                severity: Severity::Info,
                since,
                lead: contribution(signal, 0.0),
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
        let target = limits.targets.get(sensor);
        // Power is also an input, and is reported as one.
        if target.is_some_and(|target| target.is_power()) {
            return None;
        }
        let signal = limits.sensors().nth(sensor)?;
        let component =
            target.map_or_else(Component::instruments, |target| target.component.clone());

        let kind = match bad.reading {
            Reading::Frozen => AlarmKind::SensorFrozen,
            Reading::Impossible => AlarmKind::SensorFailed,
            Reading::Missing | Reading::Good => AlarmKind::MissingData,
        };
        let wording = match bad.reading {
            Reading::Frozen => Wording::Frozen,
            Reading::Impossible => Wording::Impossible,
            Reading::Missing | Reading::Good => Wording::Missing,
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
