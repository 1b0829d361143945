//! Entries of logbooks and status logs, and the rows that they make abnormal.

use serde::{Deserialize, Serialize};

use crate::{Component, Period, Span, Timestamp, TurbineId};

/// The failed component's signals count as abnormal for this long before the failure is logged.
const COMPONENT_BEFORE_FAILURE: Span = Span::days(30);
/// The whole turbine counts as disturbed for this long before a failure. Fiocchi et al. 2025 drop
/// the same time before a forced outage.
const TURBINE_BEFORE_FAILURE: Span = Span::days(7);
/// Both the component and the turbine count as disturbed for this long after the event ends.
const AFTER_FAILURE: Span = Span::days(2);

/// An event's id, derived from the fields that identify the event.
pub type EventId = uuid::Uuid;

vocabulary! {
    EventKind, "event kind" {
        /// From a logbook: something broke. The weeks before it are not normal operation.
        Failure = "failure",
        /// From a logbook: a part was mended or replaced. It also starts a new baseline for the
        /// component.
        Repair = "repair",
        /// Planned work. Unlike a failure, it does not make the time before it abnormal.
        Maintenance = "maintenance",
        /// A stop that a fault forced.
        ForcedOutage = "forced_outage",
        Stop = "stop",
        Standby = "standby",
        Warning = "warning",
        Curtailment = "curtailment",
    }
}

/// An entry of a logbook or a status log. Turbine, kind, component, start and text identify it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub turbine: TurbineId,
    pub kind: EventKind,
    pub component: Option<Component>,
    pub start: Timestamp,
    /// `None` for an entry that marks an instant.
    pub end: Option<Timestamp>,
    pub text: String,
}

impl Event {
    pub fn id(&self) -> EventId {
        let Self {
            turbine,
            kind,
            component,
            start,
            text,
            end: _,
        } = self;
        let component = component.as_ref().map_or("", Component::as_str);
        let identity = format!("{turbine}\0{kind}\0{component}\0{start}\0{text}");
        EventId::new_v5(&EventId::NAMESPACE_OID, identity.as_bytes())
    }

    /// The times of the rows whose ten minutes overlap the event.
    pub fn rows(&self) -> Period {
        let end = self
            .end
            .unwrap_or(self.start)
            .max(self.start + Span::seconds(1));
        Period::new(self.start.floor(Span::ROW), end)
    }

    /// The time around a failure or a repair in which the component's signals are not normal. If
    /// the event names no component, this applies to all of the turbine's signals.
    pub fn component_disturbed_period(&self) -> Period {
        Period::new(
            self.start - COMPONENT_BEFORE_FAILURE,
            self.rows().until + AFTER_FAILURE,
        )
    }

    /// The time around a failure or a repair in which the whole turbine may be disturbed.
    pub fn turbine_disturbed_period(&self) -> Period {
        Period::new(
            self.start - TURBINE_BEFORE_FAILURE,
            self.rows().until + AFTER_FAILURE,
        )
    }

    /// The time before a forced outage in which its fault may have shown.
    pub fn lead_up_to_outage(&self) -> Period {
        Period::new(self.start - TURBINE_BEFORE_FAILURE, self.start)
    }

    /// Whether the event is a failure or a repair.
    pub fn is_fault(&self) -> bool {
        matches!(self.kind, EventKind::Failure | EventKind::Repair)
    }
}

/// What it costs to deal with one component, in the cost table's currency.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cost {
    pub component: Component,
    /// The cost after a failure that came without warning.
    pub replacement: f64,
    /// The cost if the fault is caught in good time.
    pub repair: f64,
    /// The cost of finding that an alarm was false.
    pub inspection: f64,
}
