//! A farm's reporting settings, such as prices and costs, and its stake, losses and track record.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Cost, FarmStake, LoggedFailure, Losses, MonthlyLosses, Reporting, Result, TrackRecord,
};
use rotorwatch_proto::v1;

use super::{Wire, keys_from_wire, keys_to_wire, optional_id, or_empty, required};

impl Wire for Cost {
    type Message = v1::Cost;

    fn to_wire(self) -> v1::Cost {
        v1::Cost {
            component: self.component.to_string(),
            replacement: self.replacement,
            repair: self.repair,
            inspection: self.inspection,
        }
    }

    fn from_wire(message: v1::Cost) -> Result<Self> {
        Ok(Self {
            component: message.component.parse()?,
            replacement: message.replacement,
            repair: message.repair,
            inspection: message.inspection,
        })
    }
}

impl Wire for Reporting {
    type Message = v1::Reporting;

    fn to_wire(self) -> v1::Reporting {
        v1::Reporting {
            timezone: self.timezone,
            display_names: keys_to_wire(self.display_names),
            trip_limits: keys_to_wire(self.trip_limits),
            energy_price: self.energy_price,
            currency: self.currency,
            costs: self.costs.to_wire(),
        }
    }

    fn from_wire(message: v1::Reporting) -> Result<Self> {
        Ok(Self {
            timezone: message.timezone,
            display_names: keys_from_wire(message.display_names)?,
            trip_limits: keys_from_wire(message.trip_limits)?,
            energy_price: message.energy_price,
            currency: message.currency,
            costs: Wire::from_wire(message.costs)?,
        })
    }
}

impl Wire for FarmStake {
    type Message = v1::FarmStake;

    fn to_wire(self) -> v1::FarmStake {
        v1::FarmStake {
            mwh: self.mwh,
            money: self.money,
            currency: self.currency,
            lost_mwh_per_day: self.lost_mwh_per_day,
            highest_mwh: self.highest_mwh,
            first: self.first,
        }
    }

    fn from_wire(message: v1::FarmStake) -> Result<Self> {
        Ok(Self {
            mwh: message.mwh,
            money: message.money,
            currency: message.currency,
            lost_mwh_per_day: message.lost_mwh_per_day,
            highest_mwh: message.highest_mwh,
            first: message.first,
        })
    }
}

impl Wire for Losses {
    type Message = v1::Losses;

    fn to_wire(self) -> v1::Losses {
        v1::Losses {
            produced_mwh: self.produced_mwh,
            stops_mwh: self.stops_mwh,
            curtailment_mwh: self.curtailment_mwh,
            underperformance_mwh: self.underperformance_mwh,
            unknown_mwh: self.unknown_mwh,
        }
    }

    fn from_wire(message: v1::Losses) -> Result<Self> {
        Ok(Self {
            produced_mwh: message.produced_mwh,
            stops_mwh: message.stops_mwh,
            curtailment_mwh: message.curtailment_mwh,
            underperformance_mwh: message.underperformance_mwh,
            unknown_mwh: message.unknown_mwh,
        })
    }
}

impl Wire for MonthlyLosses {
    type Message = v1::MonthlyLosses;

    fn to_wire(self) -> v1::MonthlyLosses {
        let turbines = self
            .turbines
            .into_iter()
            .map(|(turbine, losses)| (turbine.to_wire(), losses.to_wire()));
        v1::MonthlyLosses {
            month: Some(self.month.to_wire()),
            total: Some(self.total.to_wire()),
            turbines: turbines.collect(),
        }
    }

    fn from_wire(message: v1::MonthlyLosses) -> Result<Self> {
        let mut turbines = BTreeMap::new();
        for (turbine, losses) in message.turbines {
            turbines.insert(turbine.parse()?, Losses::from_wire(losses)?);
        }
        Ok(Self {
            month: required(message.month, "month")?,
            total: required(message.total, "total")?,
            turbines,
        })
    }
}

impl Wire for LoggedFailure {
    type Message = v1::LoggedFailure;

    fn to_wire(self) -> v1::LoggedFailure {
        v1::LoggedFailure {
            event: Some(self.event.to_wire()),
            alarm: or_empty(self.alarm),
            notice_days: self.notice_days,
            is_standing_finding: self.is_standing_finding,
        }
    }

    fn from_wire(message: v1::LoggedFailure) -> Result<Self> {
        Ok(Self {
            event: required(message.event, "event")?,
            alarm: optional_id(&message.alarm)?,
            notice_days: message.notice_days,
            is_standing_finding: message.is_standing_finding,
        })
    }
}

impl Wire for TrackRecord {
    type Message = v1::TrackRecord;

    fn to_wire(self) -> v1::TrackRecord {
        v1::TrackRecord {
            since: self.since.to_wire(),
            alarms: self.alarms,
            confirmed: self.confirmed,
            false_alarms: self.false_alarms,
            sensor_faults: self.sensor_faults,
            expected_changes: self.expected_changes,
            warned: self.warned,
            missed: self.missed,
            failures: self.failures.to_wire(),
        }
    }

    fn from_wire(message: v1::TrackRecord) -> Result<Self> {
        Ok(Self {
            since: Wire::from_wire(message.since)?,
            alarms: message.alarms,
            confirmed: message.confirmed,
            false_alarms: message.false_alarms,
            sensor_faults: message.sensor_faults,
            expected_changes: message.expected_changes,
            warned: message.warned,
            missed: message.missed,
            failures: Wire::from_wire(message.failures)?,
        })
    }
}
