use std::str::FromStr;

use rotorwatch_domain::{
    Correction, Corrections, Edit, Error, FarmContents, MonitoringPlan, PlannedTurbine, Rename,
    Result, Version, Withdrawal,
};
use rotorwatch_proto::v1;

use super::{Wire, names, parsed, period, required};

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
            turbines: parsed(message.turbines)?,
            signals: parsed(message.signals)?,
            period: period(message.period)?,
            below: message.below,
        })
    }
}

impl<Name: FromStr<Err = Error> + ToString> Wire for Rename<Name> {
    type Message = v1::Rename;

    fn to_wire(self) -> v1::Rename {
        let Self {
            from,
            to,
            merged,
            models_moved,
        } = self;
        v1::Rename {
            from: from.to_string(),
            to: to.to_string(),
            merged,
            models_moved,
        }
    }

    fn from_wire(message: v1::Rename) -> Result<Self> {
        let v1::Rename {
            from,
            to,
            merged,
            models_moved,
        } = message;
        Ok(Self {
            from: from.parse()?,
            to: to.parse()?,
            merged,
            models_moved,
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
        let Self {
            number,
            at,
            by,
            note,
            undone,
            edit,
        } = self;
        v1::Correction {
            number,
            at: Some(at.to_wire()),
            by,
            note,
            undone,
            edit: Some(edit.to_wire()),
        }
    }

    fn from_wire(message: v1::Correction) -> Result<Self> {
        let v1::Correction {
            number,
            at,
            by,
            note,
            undone,
            edit,
        } = message;
        Ok(Self {
            number,
            at: required(at, "at")?,
            by,
            note,
            undone,
            edit: required(edit, "edit")?,
        })
    }
}

impl Wire for PlannedTurbine {
    type Message = v1::PlannedTurbine;

    fn to_wire(self) -> v1::PlannedTurbine {
        let (version, trained_until) = self.live.unzip();
        v1::PlannedTurbine {
            turbine: self.id.to_string(),
            live_version: version.map(|version| version.0),
            trained_until: trained_until.to_wire(),
            retired: self.retired,
        }
    }

    fn from_wire(message: v1::PlannedTurbine) -> Result<Self> {
        Ok(Self {
            id: message.turbine.parse()?,
            live: message
                .live_version
                .map(Version)
                .zip(Wire::from_wire(message.trained_until)?),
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
        let Self {
            turbines,
            events,
            versions,
            alarms,
            objects,
            bytes,
        } = self;
        v1::FarmContents {
            turbines,
            events,
            versions,
            alarms,
            objects,
            bytes,
        }
    }

    fn from_wire(message: v1::FarmContents) -> Result<Self> {
        let v1::FarmContents {
            turbines,
            events,
            versions,
            alarms,
            objects,
            bytes,
        } = message;
        Ok(Self {
            turbines,
            events,
            versions,
            alarms,
            objects,
            bytes,
        })
    }
}
