//! Alarms, their history and evidence, and webhooks.

use rotorwatch_domain::{
    Affected, Alarm, AlarmChange, AlarmKind, AlarmStep, Contribution, PeerComparison, PeerCurve,
    Peers, Result, Severity, Unit, Verdict, Version, Webhook,
};
use rotorwatch_proto::v1;

use super::{Wire, id, non_empty, optional_enum, required, wire_enum};

wire_enum!(Severity: Info, Warning, Critical);
wire_enum!(
    AlarmKind: Drift, Sudden, Change, YawStuck, YawMisaligned, SensorFrozen, SensorFailed,
    SensorShifted, MissingData, UnlikePeers, NotMonitored
);
wire_enum!(Verdict: Confirmed, False, Sensor, ExpectedChange);
wire_enum!(
    AlarmStep: Raised, Escalated, Cleared, Reopened, Acknowledged, Snoozed, Closed, Withdrawn,
    Reinstated, Downgraded
);

impl Wire for AlarmChange {
    type Message = v1::AlarmChange;

    fn to_wire(self) -> v1::AlarmChange {
        v1::AlarmChange {
            step: self.step.to_wire(),
            at: Some(self.at.to_wire()),
            note: self.note,
            by: self.by,
        }
    }

    fn from_wire(message: v1::AlarmChange) -> Result<Self> {
        Ok(Self {
            step: Wire::from_wire(message.step)?,
            at: required(message.at, "at")?,
            note: message.note,
            by: message.by,
        })
    }
}

impl Wire for Contribution {
    type Message = v1::Contribution;

    fn to_wire(self) -> v1::Contribution {
        v1::Contribution {
            signal: self.signal.to_string(),
            size: self.size,
            unit: self.unit.into(),
        }
    }

    fn from_wire(message: v1::Contribution) -> Result<Self> {
        Ok(Self {
            signal: message.signal.parse()?,
            size: message.size,
            unit: Unit::new(&message.unit),
        })
    }
}

impl Wire for Affected {
    type Message = v1::Affected;

    fn to_wire(self) -> v1::Affected {
        v1::Affected {
            turbine: self.turbine.to_string(),
            since: Some(self.since.to_wire()),
            until: self.until.to_wire(),
        }
    }

    fn from_wire(message: v1::Affected) -> Result<Self> {
        Ok(Self {
            turbine: message.turbine.parse()?,
            since: required(message.since, "since")?,
            until: Wire::from_wire(message.until)?,
        })
    }
}

impl Wire for PeerCurve {
    type Message = v1::PeerCurve;

    fn to_wire(self) -> v1::PeerCurve {
        v1::PeerCurve {
            turbine: self.turbine.to_string(),
            values: self.values,
        }
    }

    fn from_wire(message: v1::PeerCurve) -> Result<Self> {
        Ok(Self {
            turbine: message.turbine.parse()?,
            values: message.values,
        })
    }
}

impl Wire for PeerComparison {
    type Message = v1::PeerComparison;

    fn to_wire(self) -> v1::PeerComparison {
        v1::PeerComparison {
            against: self.against.to_string(),
            against_unit: self.against_unit.into(),
            positions: self.positions,
            curves: self.curves.to_wire(),
        }
    }

    fn from_wire(message: v1::PeerComparison) -> Result<Self> {
        Ok(Self {
            against: message.against.parse()?,
            against_unit: Unit::new(&message.against_unit),
            positions: message.positions,
            curves: Wire::from_wire(message.curves)?,
        })
    }
}

impl Wire for Webhook {
    type Message = v1::Webhook;

    fn to_wire(self) -> v1::Webhook {
        v1::Webhook {
            farm: self.farm.to_string(),
            url: self.url,
            min_severity: self.min_severity.to_wire(),
            cursor: self.cursor.to_string(),
            error: self.error.unwrap_or_default(),
        }
    }

    fn from_wire(message: v1::Webhook) -> Result<Self> {
        Ok(Self {
            farm: message.farm.parse()?,
            url: message.url,
            min_severity: Wire::from_wire(message.min_severity)?,
            cursor: message.cursor.parse()?,
            error: non_empty(message.error),
        })
    }
}

impl Wire for Alarm {
    type Message = v1::Alarm;

    fn to_wire(self) -> v1::Alarm {
        v1::Alarm {
            id: self.id.to_string(),
            farm: self.farm.to_string(),
            turbine: self.turbine.to_string(),
            component: self.component.to_string(),
            kind: self.kind.to_wire(),
            severity: self.severity.to_wire(),
            signal: self.signal.to_string(),
            onset: Some(self.onset.to_wire()),
            raised_at: Some(self.raised_at.to_wire()),
            cleared_at: self.cleared_at.to_wire(),
            size: self.size,
            unit: self.unit.into(),
            contributions: self.contributions.to_wire(),
            peers: self
                .peers
                .map(|Peers { turbines, size }| v1::Peers { turbines, size }),
            model_version: self.model_version.0,
            summary: self.summary,
            acknowledged: self.acknowledged,
            snoozed_until: self.snoozed_until.to_wire(),
            verdict: self.verdict.to_wire().unwrap_or_default(),
            history: self.history.to_wire(),
            affected: self.affected.to_wire(),
            comparison: self.comparison.to_wire(),
            withdrawn: self.withdrawn,
            size_now: self.size_now,
            worst_at: self.worst_at.to_wire(),
            trend: self.trend.to_wire().unwrap_or_default(),
            highest_temperature: self.highest_temperature.to_wire(),
            full_load: self.full_load.to_wire(),
            band: self.band.to_wire(),
            lost_energy_mwh: self.lost_energy_mwh,
            lost_energy_mwh_per_day: self.lost_energy_mwh_per_day,
            earlier_episodes: self.earlier_episodes.to_wire(),
            earlier_repairs: self.earlier_repairs.to_wire(),
            trip_limit: self.trip_limit,
            lost_revenue: self.lost_revenue,
            stake: self.stake.to_wire(),
            currency: self.currency,
            timezone: self.timezone,
            plain_summary: self.plain_summary,
            assignee: self.assignee,
            work_order: self.work_order,
            comments: self.comments.to_wire(),
        }
    }

    fn from_wire(message: v1::Alarm) -> Result<Self> {
        Ok(Self {
            id: id(&message.id)?,
            farm: message.farm.parse()?,
            turbine: message.turbine.parse()?,
            component: message.component.parse()?,
            kind: Wire::from_wire(message.kind)?,
            severity: Wire::from_wire(message.severity)?,
            signal: message.signal.parse()?,
            onset: required(message.onset, "onset")?,
            raised_at: required(message.raised_at, "raised_at")?,
            cleared_at: Wire::from_wire(message.cleared_at)?,
            size: message.size,
            unit: Unit::new(&message.unit),
            contributions: Wire::from_wire(message.contributions)?,
            peers: message
                .peers
                .map(|v1::Peers { turbines, size }| Peers { turbines, size }),
            model_version: Version(message.model_version),
            summary: message.summary,
            acknowledged: message.acknowledged,
            snoozed_until: Wire::from_wire(message.snoozed_until)?,
            verdict: optional_enum(message.verdict)?,
            history: Wire::from_wire(message.history)?,
            affected: Wire::from_wire(message.affected)?,
            comparison: Wire::from_wire(message.comparison)?,
            withdrawn: message.withdrawn,
            size_now: message.size_now,
            worst_at: Wire::from_wire(message.worst_at)?,
            trend: optional_enum(message.trend)?,
            highest_temperature: Wire::from_wire(message.highest_temperature)?,
            full_load: Wire::from_wire(message.full_load)?,
            band: Wire::from_wire(message.band)?,
            lost_energy_mwh: message.lost_energy_mwh,
            lost_energy_mwh_per_day: message.lost_energy_mwh_per_day,
            earlier_episodes: Wire::from_wire(message.earlier_episodes)?,
            earlier_repairs: Wire::from_wire(message.earlier_repairs)?,
            trip_limit: message.trip_limit,
            lost_revenue: message.lost_revenue,
            stake: Wire::from_wire(message.stake)?,
            currency: message.currency,
            timezone: message.timezone,
            plain_summary: message.plain_summary,
            assignee: message.assignee,
            work_order: message.work_order,
            comments: Wire::from_wire(message.comments)?,
        })
    }
}
