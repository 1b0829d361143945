//! What the detector knows of a healthy turbine. It is fitted with the model, and stored in its artifact.

use rotorwatch_domain::{Component, Error, Result, Role, Signal, SignalName, Span};
use serde::{Deserialize, Serialize};

use crate::{methods::Rule, wording::Wording};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Limits {
    pub(crate) detector: String,
    pub(crate) targets: Vec<Target>,
    pub(crate) channels: Vec<Channel>,
    /// The signals that the model reads, and those that yaw is judged by.
    pub(crate) inputs: Vec<Signal>,
    /// In the power signal's unit.
    pub(crate) rated_power: f32,
    /// The drift charts' limit for a budget of one false alarm per turbine-year.
    pub(crate) unit_limit: f32,
    /// Whether the turbine had too few rows to show its own levels, which must then be learnt first.
    pub(crate) needs_baseline: bool,
    pub(crate) instruments: [Option<Offset>; 3],
    pub(crate) yaw: Option<YawLimits>,
    /// A turbine that sends nothing for this long, while the others do, is silent.
    pub(crate) silent_after: Span,
}

/// A monitored signal. Its charts work in its own unit, or for power in percent of the expected value lost.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Target {
    pub(crate) signal: Signal,
    pub(crate) component: Component,
    /// The spread of its healthy daily means.
    pub(crate) scale: f32,
    /// How much its expected value rises with each unit of power.
    pub(crate) per_power: f32,
    /// A residual that moves this far within one row, or within the hour, is a sudden fault. In its own unit.
    pub(crate) leap: f32,
    pub(crate) jump: f32,
    /// So is one that stands this many deviations out.
    pub(crate) gross: f32,
    /// The evidence at which a reading that holds still is stuck.
    pub(crate) stuck: f32,
    /// A published detector's chart, which then stands in for the default's.
    pub(crate) rule: Option<Rule>,
}

/// What one drift chart watches: the mean of a component's temperatures, or one signal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Channel {
    pub(crate) component: Component,
    /// Positions among the targets.
    pub(crate) members: Vec<usize>,
    /// How much of the peers' departure the turbine shares, from 0 to 1.
    pub(crate) peer_share: f32,
    /// The spread of its healthy daily means once that share is taken out, and as they stand.
    pub(crate) scale: f32,
    pub(crate) scale_alone: f32,
}

/// How an instrument's daily mean usually differs from the farm's.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Offset {
    pub(crate) usual: f32,
    pub(crate) scale: f32,
}

/// In degrees.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct YawLimits {
    /// For each half m/s of wind, the error that the controller leaves without turning the nacelle.
    pub(crate) deadband: Vec<f32>,
    /// The summed excess over it at which a nacelle is stuck.
    pub(crate) stuck: f32,
    /// Of the vane's daily mean.
    pub(crate) vane: Offset,
}

impl Limits {
    /// Whether the model or the detector reads this column.
    pub fn reads(&self, name: &SignalName) -> bool {
        self.inputs
            .iter()
            .chain(self.targets.iter().map(|target| &target.signal))
            .any(|signal| signal.name == *name)
    }

    /// Reads the form in which artifacts hold them, and refuses limits whose parts do not fit together.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let limits: Self = serde_json::from_slice(bytes)
            .map_err(|error| Error::corrupt(error).at("the model's alarm limits"))?;
        limits.check().map(|()| limits)
    }

    fn check(&self) -> Result<()> {
        let sound = |channel: &Channel| {
            !channel.members.is_empty() && channel.members.iter().all(|&member| member < self.targets.len())
        };
        if self.channels.iter().all(sound) && !self.targets.is_empty() {
            Ok(())
        } else {
            Err(Error::corrupt(
                "the model has no signal to monitor, or alarm limits that do not fit its signals",
            ))
        }
    }

    /// On real residuals, the rate of false alarms falls with the square of the limit.
    pub(crate) fn drift_limit(&self, budget: f64) -> f32 {
        self.unit_limit / (budget as f32).sqrt()
    }

    pub(crate) fn input(&self, role: Role) -> Option<&Signal> {
        self.inputs.iter().find(|signal| signal.is(role))
    }

    /// Each component that has a target, once.
    pub(crate) fn components(&self) -> Vec<&Component> {
        let mut components: Vec<&Component> = self.targets.iter().map(|target| &target.component).collect();
        components.sort();
        components.dedup();
        components
    }

    /// The position of each component's main channel, where that is of temperatures.
    pub(crate) fn thermal_channels(&self) -> impl Iterator<Item = usize> {
        let main = self
            .components()
            .into_iter()
            .filter_map(|own| self.channels.iter().position(|channel| channel.component == *own));
        main.filter(|&channel| self.targets[self.channels[channel].members[0]].is_temperature())
    }

    /// The positions of a component's targets.
    pub(crate) fn members<'a>(&'a self, component: &'a Component) -> impl Iterator<Item = usize> + 'a {
        (0..self.targets.len()).filter(move |&index| self.targets[index].component == *component)
    }
}

impl Target {
    pub(crate) fn is_power(&self) -> bool {
        self.signal.is(Role::Power)
    }

    pub(crate) fn is_temperature(&self) -> bool {
        self.signal.role == Some(Role::Temperature)
    }

    /// Whether a departure of this sign, observed less expected, can be a fault. Of a signal that is neither power
    /// nor a temperature, either can.
    pub(crate) fn is_harmful(&self, departure: f32) -> bool {
        if self.is_power() { departure < 0.0 } else { departure > 0.0 || !self.is_temperature() }
    }

    pub(crate) fn wording(&self, sudden: bool) -> Wording {
        match self.signal.role {
            Some(Role::Power) => Wording::Power { sudden },
            Some(Role::Temperature) => Wording::Temperature { sudden },
            _ => Wording::Other { sudden },
        }
    }

    /// A temperature difference in this signal's unit; zero if it is no temperature.
    pub(crate) fn kelvin(&self, kelvin: f32) -> f32 {
        if self.is_temperature() { kelvin / self.signal.unit.to_standard().0 as f32 } else { 0.0 }
    }
}
