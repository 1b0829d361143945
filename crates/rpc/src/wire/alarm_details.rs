//! The details of an alarm, such as its trend, earlier episodes and stake, and the search for
//! alarms.

use rotorwatch_domain::{
    AlarmSearch, Band, Comment, Episode, FullLoad, Measure, Peak, Result, Stake, Trend, Unit,
};
use rotorwatch_proto::v1;

use super::{Wire, id, optional_enum, or_empty, parse_optional, required, wire_enum};

wire_enum!(Trend: Growing, Steady, Fading);
wire_enum!(Measure: DailyMean, LoadWeightedMean, HottestSpell, Row);

impl Wire for Band {
    type Message = v1::Band;

    fn to_wire(self) -> v1::Band {
        v1::Band {
            measure: self.measure.to_wire(),
            centre: self.centre,
            half_width: self.half_width,
            is_percent: self.is_percent,
        }
    }

    fn from_wire(message: v1::Band) -> Result<Self> {
        Ok(Self {
            measure: Wire::from_wire(message.measure)?,
            centre: message.centre,
            half_width: message.half_width,
            is_percent: message.is_percent,
        })
    }
}

impl Wire for Peak {
    type Message = v1::Peak;

    fn to_wire(self) -> v1::Peak {
        v1::Peak {
            value: self.value,
            day: Some(self.day.to_wire()),
        }
    }

    fn from_wire(message: v1::Peak) -> Result<Self> {
        Ok(Self {
            value: message.value,
            day: required(message.day, "day")?,
        })
    }
}

impl Wire for FullLoad {
    type Message = v1::FullLoad;

    fn to_wire(self) -> v1::FullLoad {
        v1::FullLoad {
            temperature: self.temperature,
            air_celsius: self.air_celsius,
        }
    }

    fn from_wire(message: v1::FullLoad) -> Result<Self> {
        Ok(Self {
            temperature: message.temperature,
            air_celsius: message.air_celsius,
        })
    }
}

impl Wire for Episode {
    type Message = v1::Episode;

    fn to_wire(self) -> v1::Episode {
        v1::Episode {
            id: self.id.to_string(),
            severity: self.severity.to_wire(),
            raised_at: Some(self.raised_at.to_wire()),
            cleared_at: self.cleared_at.to_wire(),
            size: self.size,
            unit: self.unit.into(),
            verdict: self.verdict.to_wire().unwrap_or_default(),
        }
    }

    fn from_wire(message: v1::Episode) -> Result<Self> {
        Ok(Self {
            id: id(&message.id)?,
            severity: Wire::from_wire(message.severity)?,
            raised_at: required(message.raised_at, "raised_at")?,
            cleared_at: Wire::from_wire(message.cleared_at)?,
            size: message.size,
            unit: Unit::new(&message.unit),
            verdict: optional_enum(message.verdict)?,
        })
    }
}

impl Wire for Stake {
    type Message = v1::Stake;

    fn to_wire(self) -> v1::Stake {
        v1::Stake {
            mwh: self.mwh,
            money: self.money,
            reason: self.reason,
        }
    }

    fn from_wire(message: v1::Stake) -> Result<Self> {
        Ok(Self {
            mwh: message.mwh,
            money: message.money,
            reason: message.reason,
        })
    }
}

impl Wire for Comment {
    type Message = v1::Comment;

    fn to_wire(self) -> v1::Comment {
        v1::Comment {
            at: Some(self.at.to_wire()),
            by: self.by,
            text: self.text,
        }
    }

    fn from_wire(message: v1::Comment) -> Result<Self> {
        Ok(Self {
            at: required(message.at, "at")?,
            by: message.by,
            text: message.text,
        })
    }
}

/// A search is sent as the request for its first page.
impl Wire for AlarmSearch {
    type Message = v1::ListAlarmsRequest;

    fn to_wire(self) -> v1::ListAlarmsRequest {
        v1::ListAlarmsRequest {
            farm: or_empty(self.farm),
            turbine: or_empty(self.turbine),
            open_only: self.open_only,
            severity: self.severity.to_wire().unwrap_or_default(),
            component: or_empty(self.component),
            kind: self.kind.to_wire().unwrap_or_default(),
            assignee: self.assignee,
            search: self.text,
            ..Default::default()
        }
    }

    fn from_wire(message: v1::ListAlarmsRequest) -> Result<Self> {
        let search = Self {
            farm: parse_optional(&message.farm)?,
            turbine: parse_optional(&message.turbine)?,
            open_only: message.open_only,
            severity: optional_enum(message.severity)?,
            component: parse_optional(&message.component)?,
            kind: optional_enum(message.kind)?,
            assignee: message.assignee,
            text: message.search,
        };
        search.check()?;
        Ok(search)
    }
}
