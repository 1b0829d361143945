//! Farms, and their signals, turbines and events.

use rotorwatch_domain::{
    Asset, Error, Event, EventKind, Farm, Result, Signal, Statistic, Turbine, Unit,
};
use rotorwatch_proto::v1;

use super::{Wire, or_empty, parse_optional, required, wire_enum};

wire_enum!(
    EventKind: Failure, Repair, Maintenance, ForcedOutage, Stop, Standby, Warning, Curtailment
);

impl Wire for Signal {
    type Message = v1::Signal;

    fn to_wire(self) -> v1::Signal {
        v1::Signal {
            name: self.name.to_string(),
            role: or_empty(self.role),
            statistic: self.statistic.to_string(),
            unit: self.unit.into(),
            component: or_empty(self.component),
        }
    }

    fn from_wire(message: v1::Signal) -> Result<Self> {
        Ok(Self {
            name: message.name.parse()?,
            role: parse_optional(&message.role)?,
            statistic: parse_optional(&message.statistic)?.unwrap_or(Statistic::Mean),
            unit: Unit::new(&message.unit),
            component: parse_optional(&message.component)?,
        })
    }
}

impl Wire for Farm {
    type Message = v1::Farm;

    fn to_wire(self) -> v1::Farm {
        v1::Farm {
            name: self.id.to_string(),
            signals: self.signals.to_wire(),
            alarm_budget: self.alarm_budget,
        }
    }

    fn from_wire(message: v1::Farm) -> Result<Self> {
        Ok(Self {
            id: message.name.parse()?,
            signals: Wire::from_wire(message.signals)?,
            alarm_budget: message.alarm_budget,
        })
    }
}

impl Wire for Turbine {
    type Message = v1::Turbine;

    fn to_wire(self) -> v1::Turbine {
        let Asset {
            rated_power_kw,
            latitude,
            longitude,
            elevation_m,
            hub_height_m,
            rotor_diameter_m,
            turbine_type,
        } = self.asset;
        let name = self.id.to_string();
        v1::Turbine {
            name,
            rated_power_kw,
            latitude,
            longitude,
            elevation_m,
            hub_height_m,
            rotor_diameter_m,
            turbine_type,
        }
    }

    fn from_wire(message: v1::Turbine) -> Result<Self> {
        let v1::Turbine {
            name,
            rated_power_kw,
            latitude,
            longitude,
            elevation_m,
            hub_height_m,
            rotor_diameter_m,
            turbine_type,
        } = message;
        let asset = Asset {
            rated_power_kw,
            latitude,
            longitude,
            elevation_m,
            hub_height_m,
            rotor_diameter_m,
            turbine_type,
        };
        asset
            .check()
            .map_err(|error| error.at(format_args!("turbine {name}")))?;
        Ok(Self {
            id: name.parse()?,
            asset,
        })
    }
}

impl Wire for Event {
    type Message = v1::Event;

    fn to_wire(self) -> v1::Event {
        v1::Event {
            id: self.id().to_string(),
            turbine: self.turbine.to_string(),
            kind: self.kind.to_wire(),
            component: or_empty(self.component),
            start: Some(self.start.to_wire()),
            end: self.end.to_wire(),
            text: self.text,
        }
    }

    fn from_wire(message: v1::Event) -> Result<Self> {
        let event = Self {
            turbine: message.turbine.parse()?,
            kind: Wire::from_wire(message.kind)?,
            component: parse_optional(&message.component)?,
            start: required(message.start, "start")?,
            end: Wire::from_wire(message.end)?,
            text: message.text,
        };
        if event.end.is_some_and(|end| end < event.start) {
            return Err(Error::invalid(format!(
                "the event of {} at {} ends before it starts",
                event.turbine, event.start
            )));
        }
        Ok(event)
    }
}
