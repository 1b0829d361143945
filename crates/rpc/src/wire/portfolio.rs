//! Farms' policies, plans and statuses, and the audit log.

use rotorwatch_domain::{
    AuditEntry, Farm, FarmPlan, FarmStatus, FarmSummary, Policy, Promotion, Recipe, Result, Trigger,
};
use rotorwatch_proto::v1;

use super::{
    Wire, keys_from_wire, keys_to_wire, non_empty, optional_enum, optional_id, or_empty,
    parse_optional, required, wire_enum,
};

wire_enum!(Trigger: NewTurbine, Replacement, Drift);
wire_enum!(Promotion: Automatic, Manual, Shadow);

impl Wire for Policy {
    type Message = v1::Policy;

    fn to_wire(self) -> v1::Policy {
        v1::Policy {
            recipe: Some(self.recipe.to_wire()),
            seed: self.seed,
            timezone: self.timezone,
            retrain: or_empty(self.retrain),
            pretrain: or_empty(self.pretrain),
            triggers: self.triggers.to_wire(),
            start_from: or_empty(self.start_from),
            window_days: Some(self.window_days),
            enough_rows: Some(self.enough_rows),
            drift_coverage: Some(self.drift_coverage),
            promotion: self.promotion.to_wire(),
            gate_days: Some(self.gate_days),
            shadow_days: Some(self.shadow_days),
            least_coverage: Some(self.least_coverage),
            tolerance: self.tolerance,
            keep_versions: Some(self.keep_versions),
            stale_days: Some(self.stale_days),
            silent_hours: Some(self.silent_hours),
            display_names: keys_to_wire(self.display_names),
            trip_limits: keys_to_wire(self.trip_limits),
            energy_price: self.energy_price,
            currency: self.currency,
            costs: self.costs.to_wire(),
        }
    }

    fn from_wire(message: v1::Policy) -> Result<Self> {
        let defaults = Self::default();
        let policy = Self {
            recipe: Recipe::from_wire(message.recipe.unwrap_or_default())?,
            seed: message.seed,
            timezone: non_empty(message.timezone).unwrap_or(defaults.timezone),
            retrain: parse_optional(&message.retrain)?,
            pretrain: parse_optional(&message.pretrain)?,
            triggers: Wire::from_wire(message.triggers)?,
            start_from: parse_optional(&message.start_from)?,
            window_days: message.window_days.unwrap_or(defaults.window_days),
            enough_rows: message.enough_rows.unwrap_or(defaults.enough_rows),
            drift_coverage: message.drift_coverage.unwrap_or(defaults.drift_coverage),
            promotion: optional_enum(message.promotion)?.unwrap_or(defaults.promotion),
            gate_days: message.gate_days.unwrap_or(defaults.gate_days),
            shadow_days: message.shadow_days.unwrap_or(defaults.shadow_days),
            least_coverage: message.least_coverage.unwrap_or(defaults.least_coverage),
            tolerance: message.tolerance,
            keep_versions: message.keep_versions.unwrap_or(defaults.keep_versions),
            stale_days: message.stale_days.unwrap_or(defaults.stale_days),
            silent_hours: message.silent_hours.unwrap_or(defaults.silent_hours),
            display_names: keys_from_wire(message.display_names)?,
            trip_limits: keys_from_wire(message.trip_limits)?,
            energy_price: message.energy_price,
            currency: message.currency,
            costs: Wire::from_wire(message.costs)?,
        };
        policy.check()?;
        Ok(policy)
    }
}

impl Wire for FarmPlan {
    type Message = v1::FarmPlan;

    fn to_wire(self) -> v1::FarmPlan {
        v1::FarmPlan {
            name: self.id.to_string(),
            signals: self.signals.to_wire(),
            turbines: self.turbines.to_wire(),
            alarm_budget: Some(self.alarm_budget),
            policy: Some(self.policy.to_wire()),
        }
    }

    fn from_wire(message: v1::FarmPlan) -> Result<Self> {
        let id = message.name.parse()?;
        let convert_fields = || -> Result<Self> {
            Ok(Self {
                signals: Wire::from_wire(message.signals)?,
                turbines: Wire::from_wire(message.turbines)?,
                alarm_budget: message.alarm_budget.unwrap_or(Farm::DEFAULT_ALARM_BUDGET),
                policy: Policy::from_wire(message.policy.unwrap_or_default())?,
                id,
            })
        };
        convert_fields().map_err(|error| error.at(format_args!("farm {}", message.name)))
    }
}

impl Wire for AuditEntry {
    type Message = v1::AuditEntry;

    fn to_wire(self) -> v1::AuditEntry {
        v1::AuditEntry {
            number: self.number,
            at: Some(self.at.to_wire()),
            by: self.by,
            farm: self.farm.to_string(),
            turbine: or_empty(self.turbine),
            deed: self.deed.to_string(),
            detail: self.detail,
        }
    }

    fn from_wire(message: v1::AuditEntry) -> Result<Self> {
        Ok(Self {
            number: message.number,
            at: required(message.at, "at")?,
            by: message.by,
            farm: message.farm.parse()?,
            turbine: parse_optional(&message.turbine)?,
            deed: message.deed.parse()?,
            detail: message.detail,
        })
    }
}

impl Wire for FarmSummary {
    type Message = v1::FarmSummary;

    fn to_wire(self) -> v1::FarmSummary {
        v1::FarmSummary {
            critical: self.critical,
            warning: self.warning,
            info: self.info,
            silent: self.silent.to_wire(),
            last_row: self.last_row.to_wire(),
            live: self.live,
            coverage: Some(self.coverage.to_wire()),
            poorly_covered: self.poorly_covered.to_wire(),
            replay_needed_from: self.replay_needed_from.to_wire(),
            lone_row: self.lone_row.to_wire(),
            stake: Some(self.stake.to_wire()),
            timezone: self.timezone,
        }
    }

    fn from_wire(message: v1::FarmSummary) -> Result<Self> {
        Ok(Self {
            critical: message.critical,
            warning: message.warning,
            info: message.info,
            silent: Wire::from_wire(message.silent)?,
            last_row: Wire::from_wire(message.last_row)?,
            live: message.live,
            coverage: Wire::from_wire(message.coverage.unwrap_or_default())?,
            poorly_covered: Wire::from_wire(message.poorly_covered)?,
            replay_needed_from: Wire::from_wire(message.replay_needed_from)?,
            lone_row: Wire::from_wire(message.lone_row)?,
            stake: Wire::from_wire(message.stake.unwrap_or_default())?,
            timezone: message.timezone,
        })
    }
}

impl Wire for FarmStatus {
    type Message = v1::FarmStatus;

    fn to_wire(self) -> v1::FarmStatus {
        let (failed_job, failure) = self.failed_job.unzip();
        v1::FarmStatus {
            farm: self.farm.to_string(),
            turbines: self.turbines,
            monitoring: self.monitoring.to_wire(),
            without_model: self.without_model.to_wire(),
            stale: self.stale.to_wire(),
            candidates: self.candidates.to_wire(),
            failed_job: or_empty(failed_job),
            failure: failure.unwrap_or_default(),
            next_training: self.next_training.to_wire(),
            failing_channels: self.failing_channels,
            failing_feeds: self.failing_feeds.to_wire(),
        }
    }

    fn from_wire(message: v1::FarmStatus) -> Result<Self> {
        let failed_job = optional_id(&message.failed_job)?;
        Ok(Self {
            farm: message.farm.parse()?,
            turbines: message.turbines,
            monitoring: Wire::from_wire(message.monitoring)?,
            without_model: Wire::from_wire(message.without_model)?,
            stale: Wire::from_wire(message.stale)?,
            candidates: Wire::from_wire(message.candidates)?,
            failed_job: failed_job.map(|job| (job, message.failure)),
            next_training: Wire::from_wire(message.next_training)?,
            failing_channels: message.failing_channels,
            failing_feeds: Wire::from_wire(message.failing_feeds)?,
        })
    }
}
