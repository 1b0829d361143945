//! Corrections of a farm's history, the monitoring plan, and the contents of a deleted farm.

use std::str::FromStr;

use rotorwatch_domain::{
    Correction, Corrections, Edit, Error, FarmContents, MonitoringPlan, PlannedTurbine, Rename,
    Result, Version, Withdrawal,
};
use rotorwatch_proto::v1;

use super::{Wire, names, parse_names, period, required};

impl Wire for Withdrawal {
    type Message = v1::Withdrawal;

    fn to_wire(self) -> v1::Withdrawal {
        v1::Withdrawal {
            turbines: names(&self.turbines),
            signals: names(&self.signals),
            period: Some(self.period.to_wire()),
            below: self.below,
        }
    }

    fn from_wire(message: v1::Withdrawal) -> Result<Self> {
        Ok(Self {
            turbines: parse_names(message.turbines)?,
            signals: parse_names(message.signals)?,
            period: period(message.period)?,
            below: message.below,
        })
    }
}

impl<Name: FromStr<Err = Error> + ToString> Wire for Rename<Name> {
    type Message = v1::Rename;

    fn to_wire(self) -> v1::Rename {
        v1::Rename {
            from: self.from.to_string(),
            to: self.to.to_string(),
            merged: self.merged,
            models_moved: self.models_moved,
        }
    }

    fn from_wire(message: v1::Rename) -> Result<Self> {
        Ok(Self {
            from: message.from.parse()?,
            to: message.to.parse()?,
            merged: message.merged,
            models_moved: message.models_moved,
        })
    }
}

impl Wire for Edit {
    type Message = v1::correction::Edit;

    fn to_wire(self) -> Self::Message {
        match self {
            Self::Withdrawal(withdrawal) => Self::Message::Withdrawal(withdrawal.to_wire()),
            Self::SignalRename(rename) => Self::Message::SignalRename(rename.to_wire()),
            Self::TurbineRename(rename) => Self::Message::TurbineRename(rename.to_wire()),
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        match message {
            v1::correction::Edit::Withdrawal(withdrawal) => {
                Wire::from_wire(withdrawal).map(Self::Withdrawal)
            }
            v1::correction::Edit::SignalRename(rename) => {
                Wire::from_wire(rename).map(Self::SignalRename)
            }
            v1::correction::Edit::TurbineRename(rename) => {
                Wire::from_wire(rename).map(Self::TurbineRename)
            }
        }
    }
}

impl Wire for Correction {
    type Message = v1::Correction;

    fn to_wire(self) -> v1::Correction {
        v1::Correction {
            number: self.number,
            at: Some(self.at.to_wire()),
            by: self.by,
            note: self.note,
            undone: self.undone,
            edit: Some(self.edit.to_wire()),
        }
    }

    fn from_wire(message: v1::Correction) -> Result<Self> {
        Ok(Self {
            number: message.number,
            at: required(message.at, "at")?,
            by: message.by,
            note: message.note,
            undone: message.undone,
            edit: required(message.edit, "edit")?,
        })
    }
}

impl Wire for PlannedTurbine {
    type Message = v1::PlannedTurbine;

    fn to_wire(self) -> v1::PlannedTurbine {
        let (version, trained_until) = self.live.unzip();
        v1::PlannedTurbine {
            turbine: self.id.to_string(),
            live_version: version.to_wire(),
            trained_until: trained_until.to_wire(),
            retired: self.retired,
        }
    }

    fn from_wire(message: v1::PlannedTurbine) -> Result<Self> {
        let id = message.turbine.parse()?;
        let live_version = message.live_version.map(Version);
        let trained_until = Wire::from_wire(message.trained_until)?;
        Ok(Self {
            id,
            live: live_version.zip(trained_until),
            retired: message.retired,
        })
    }
}

impl Wire for MonitoringPlan {
    type Message = v1::MonitoringPlan;

    fn to_wire(self) -> v1::MonitoringPlan {
        v1::MonitoringPlan {
            farm: Some(self.farm.to_wire()),
            silent_hours: self.silent_hours,
            reporting: Some(self.reporting.to_wire()),
            turbines: self.turbines.to_wire(),
            corrections: self.corrections.0.to_wire(),
            event_revision: self.event_revision,
            logbook_revision: self.logbook_revision,
            changed_events: self.changed_events.to_wire(),
        }
    }

    fn from_wire(message: v1::MonitoringPlan) -> Result<Self> {
        Ok(Self {
            farm: required(message.farm, "farm")?,
            silent_hours: message.silent_hours,
            reporting: Wire::from_wire(message.reporting.unwrap_or_default())?,
            turbines: Wire::from_wire(message.turbines)?,
            corrections: Corrections(Wire::from_wire(message.corrections)?),
            event_revision: message.event_revision,
            logbook_revision: message.logbook_revision,
            changed_events: Wire::from_wire(message.changed_events)?,
        })
    }
}

impl Wire for FarmContents {
    type Message = v1::FarmContents;

    fn to_wire(self) -> v1::FarmContents {
        v1::FarmContents {
            turbines: self.turbines,
            events: self.events,
            versions: self.versions,
            alarms: self.alarms,
            objects: self.objects,
            bytes: self.bytes,
        }
    }

    fn from_wire(message: v1::FarmContents) -> Result<Self> {
        Ok(Self {
            turbines: message.turbines,
            events: message.events,
            versions: message.versions,
            alarms: message.alarms,
            objects: message.objects,
            bytes: message.bytes,
        })
    }
}
