//! What a farm's alarms are valued by, its stake, its losses and its track record.

use std::{collections::BTreeMap, str::FromStr};

use rotorwatch_domain::{
    Cost, Error, FarmStake, LoggedFailure, Losses, MonthlyLosses, Reporting, Result, TrackRecord,
};
use rotorwatch_proto::v1;

use super::{Wire, id, or_empty, required};

pub(super) fn keys_to_wire<K: ToString, V>(map: BTreeMap<K, V>) -> BTreeMap<String, V> {
    map.into_iter()
        .map(|(name, value)| (name.to_string(), value))
        .collect()
}

pub(super) fn keys_from_wire<K: FromStr<Err = Error> + Ord, V>(
    map: BTreeMap<String, V>,
) -> Result<BTreeMap<K, V>> {
    map.into_iter()
        .map(|(name, value)| Ok((name.parse()?, value)))
        .collect()
}

impl Wire for Cost {
    type Message = v1::Cost;

    fn to_wire(self) -> v1::Cost {
        let Self {
            component,
            replacement,
            repair,
            inspection,
        } = self;
        v1::Cost {
            component: component.to_string(),
            replacement,
            repair,
            inspection,
        }
    }

    fn from_wire(message: v1::Cost) -> Result<Self> {
        let v1::Cost {
            component,
            replacement,
            repair,
            inspection,
        } = message;
        Ok(Self {
            component: component.parse()?,
            replacement,
            repair,
            inspection,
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
        let Self {
            mwh,
            money,
            currency,
            lost_mwh_per_day,
            highest_mwh,
            first,
        } = self;
        v1::FarmStake {
            mwh,
            money,
            currency,
            lost_mwh_per_day,
            highest_mwh,
            first,
        }
    }

    fn from_wire(message: v1::FarmStake) -> Result<Self> {
        let v1::FarmStake {
            mwh,
            money,
            currency,
            lost_mwh_per_day,
            highest_mwh,
            first,
        } = message;
        Ok(Self {
            mwh,
            money,
            currency,
            lost_mwh_per_day,
            highest_mwh,
            first,
        })
    }
}

impl Wire for Losses {
    type Message = v1::Losses;

    fn to_wire(self) -> v1::Losses {
        let Self {
            produced_mwh,
            stops_mwh,
            curtailment_mwh,
            underperformance_mwh,
            unknown_mwh,
        } = self;
        v1::Losses {
            produced_mwh,
            stops_mwh,
            curtailment_mwh,
            underperformance_mwh,
            unknown_mwh,
        }
    }

    fn from_wire(message: v1::Losses) -> Result<Self> {
        let v1::Losses {
            produced_mwh,
            stops_mwh,
            curtailment_mwh,
            underperformance_mwh,
            unknown_mwh,
        } = message;
        Ok(Self {
            produced_mwh,
            stops_mwh,
            curtailment_mwh,
            underperformance_mwh,
            unknown_mwh,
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
            alarm: (!message.alarm.is_empty())
                .then(|| id(&message.alarm))
                .transpose()?,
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
