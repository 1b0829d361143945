//! The settings of an evaluation. Fields that are not set get their defaults here.

use rotorwatch_domain::{EvaluationSpec, Result, Setup};
use rotorwatch_proto::v1;

use super::{Wire, required};

impl Wire for Setup {
    type Message = v1::Setup;

    fn to_wire(self) -> v1::Setup {
        v1::Setup {
            name: self.name,
            recipe: Some(self.recipe.to_wire()),
        }
    }

    fn from_wire(message: v1::Setup) -> Result<Self> {
        let recipe = required(message.recipe, "recipe")?;
        Ok(if message.name.is_empty() {
            Self::of(recipe)
        } else {
            Self {
                name: message.name,
                recipe,
            }
        })
    }
}

impl Wire for EvaluationSpec {
    type Message = v1::EvaluationSpec;

    fn to_wire(self) -> v1::EvaluationSpec {
        v1::EvaluationSpec {
            setups: self.setups.to_wire(),
            compare: self.compare,
            monitor_until: self.monitor_until.to_wire(),
            rounds: Some(self.rounds),
            notice_days: Some(self.notice_days),
            fault_kelvin: Some(self.fault_kelvin),
            fault_percent: Some(self.fault_percent),
            yaw_degrees: Some(self.yaw_degrees),
            yaw_keeps_speed: self.yaw_keeps_speed,
            alarm_budget: self.alarm_budget,
            costs: self.costs.to_wire(),
        }
    }

    fn from_wire(message: v1::EvaluationSpec) -> Result<Self> {
        // A recipe's short name expands into the whole recipe, so the number of set-ups is checked
        // before they are converted.
        Self::check_setup_count(message.setups.len())?;
        let mut setups = Vec::new();
        for (number, setup) in (1..).zip(message.setups) {
            let setup = Setup::from_wire(setup)
                .map_err(|error| error.at(format_args!("set-up {number}")))?;
            setups.push(setup);
        }

        // A comparison has different defaults from an evaluation of one set-up.
        let requested = Self {
            setups,
            compare: message.compare,
            ..Self::default()
        };
        let defaults = if requested.is_comparison() {
            Self::comparing(requested.setups)
        } else {
            requested
        };
        Ok(Self {
            monitor_until: Wire::from_wire(message.monitor_until)?,
            rounds: message.rounds.unwrap_or(defaults.rounds),
            notice_days: message.notice_days.unwrap_or(defaults.notice_days),
            fault_kelvin: message.fault_kelvin.unwrap_or(defaults.fault_kelvin),
            fault_percent: message.fault_percent.unwrap_or(defaults.fault_percent),
            yaw_degrees: message.yaw_degrees.unwrap_or(defaults.yaw_degrees),
            yaw_keeps_speed: message.yaw_keeps_speed,
            alarm_budget: message.alarm_budget,
            costs: Wire::from_wire(message.costs)?,
            ..defaults
        })
    }
}
