//! What the detector knows of a healthy turbine. It is fitted with the model, and stored as JSON in its artifact.

mod format_1;
mod power_curve;
mod spreads;

use std::collections::BTreeSet;

use rotorwatch_domain::{
    Component, Corrections, Error, PeerComparison, Result, Role, Signal, SignalName, Span,
    Timestamp,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

pub(crate) use self::{
    power_curve::PowerCurve,
    spreads::{Spread, Spreads},
};
use crate::{Settings, energy::curve::OutputCurve, methods::Rule};

pub(crate) const FORMAT: u64 = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Limits {
    pub(crate) format: u64,
    pub(crate) detector: String,
    /// What the limits were fitted with, and what the turbine is monitored by.
    pub(crate) settings: Settings,
    pub(crate) targets: Vec<Target>,
    pub(crate) channels: Vec<Channel>,
    /// The signals that the model reads, and those that yaw is judged by.
    pub(crate) inputs: Vec<Signal>,
    /// In the power signal's unit.
    pub(crate) rated_power: f32,
    /// What every drift chart's limit is multiplied by, on a farm whose training days were restless.
    pub(crate) limit_factor: f32,
    /// Whether the turbine had too few rows to show its own levels, which must then be learnt first.
    pub(crate) needs_baseline: bool,
    /// In the order of the positions in `checks/instruments.rs`.
    pub(crate) instruments: [Option<Offset>; 3],
    pub(crate) yaw: Option<YawLimits>,
    /// A turbine that sends nothing for this long, while the others do, is silent.
    pub(crate) silent_after: Span,
    /// Whether the farm's export holds the rows of stops. A gap is then a loss of data, and otherwise most often a stop.
    pub(crate) has_stop_rows: bool,
    /// One for each component that could be compared with its peers.
    pub(crate) peer_checks: Vec<PeerCheck>,
    /// Lost energy is measured from it. It is empty in a model of format 1.
    #[serde(default)]
    pub(crate) output_curve: OutputCurve,
    /// The share of its healthy power that the turbine lacked in its last training days.
    #[serde(default)]
    pub(crate) last_shortfall_share: f32,
    /// The air that each target's `at_full_load` is for. Absent without an outdoor thermometer.
    #[serde(default)]
    pub(crate) warm_air_celsius: Option<f32>,
    /// The numbers of the farm's corrections that had renamed signals when the model was trained.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) renames_at_training: Vec<u32>,
}

/// A monitored signal. Its charts work in its own unit, or for power in percent of the expected value lost.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Target {
    pub(crate) signal: Signal,
    pub(crate) component: Component,
    /// The spread of its healthy daily means.
    pub(crate) scale: f32,
    /// How much of the peers' departure it shares, from 0 to 1.
    pub(crate) peer_share: f32,
    /// The standard deviation that the model usually gives its rows. Absent for power, whose rows are weighted by it.
    pub(crate) usual_deviation: Option<f32>,
    /// How much its expected value rises with each unit of power.
    pub(crate) per_power: f32,
    /// A residual that moves this far within one row is a sudden fault. In the signal's own unit.
    pub(crate) leap: f32,
    /// The same within an hour.
    pub(crate) jump: f32,
    /// So is a residual that stands this many deviations out.
    pub(crate) gross: f32,
    /// The evidence at which a reading that holds still is frozen.
    pub(crate) stuck: f32,
    /// The values at which a thermostat holds it in good health.
    pub(crate) resting_values: Vec<f32>,
    /// What a healthy temperature reads at full load on a warm day. Absent if the training rows do not show it.
    #[serde(default)]
    pub(crate) at_full_load: Option<f32>,
    /// A published detector's chart, which then stands in for the default's.
    pub(crate) rule: Option<Rule>,
}

/// What one set of drift charts watches: the mean of a component's temperatures, or one signal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Channel {
    pub(crate) component: Component,
    /// Positions among the targets.
    pub(crate) members: Vec<usize>,
    /// Whether it is one signal that another channel pools with its siblings.
    pub(crate) is_one_of_many: bool,
    pub(crate) spreads: Spreads,
}

/// How an instrument's daily mean usually differs from the farm's.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Offset {
    pub(crate) usual: f32,
    pub(crate) scale: f32,
}

/// Its angles are in degrees.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct YawLimits {
    /// For each half m/s of wind, the error that the controller leaves without turning the nacelle.
    pub(crate) deadband: Vec<f32>,
    /// The summed excess over it at which a nacelle is stuck.
    pub(crate) stuck: f32,
    /// Of the vane's daily mean.
    pub(crate) vane: Offset,
    #[serde(default)]
    pub(crate) power_curve: PowerCurve,
}

/// How a component compared with its peers on the training rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PeerCheck {
    pub(crate) component: Component,
    /// The end of the rows that were compared.
    pub(crate) until: Timestamp,
    /// Absent if it is much like them.
    pub(crate) difference: Option<PeerDifference>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PeerDifference {
    /// As a share of what it takes to raise a finding.
    pub(crate) strength: f32,
    /// Each signal's difference from the peers' median at high load, in its own unit. The first shows it best.
    pub(crate) sizes: Vec<(SignalName, f32)>,
    pub(crate) peers: u32,
    pub(crate) comparison: PeerComparison,
    /// Of a power curve: wind speeds in m/s, each with the kW by which the peers' median exceeds it there.
    #[serde(default)]
    pub(crate) gaps_kw: Vec<(f32, f32)>,
}

impl Serialize for Limits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Limits {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_json(Value::deserialize(deserializer)?.to_string().as_bytes())
            .map_err(serde::de::Error::custom)
    }
}

fn too_new(format: u64) -> Error {
    Error::too_new("the model's alarm limits", format, FORMAT)
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::corrupt(cause).at("the model's alarm limits")
}

impl Limits {
    /// Whether the model or the detector reads this column.
    pub fn reads(&self, name: &SignalName) -> bool {
        self.signal_names().any(|read| read == name)
    }

    pub(crate) fn signal_names(&self) -> impl Iterator<Item = &SignalName> {
        let targets = self.targets.iter().map(|target| &target.signal);
        self.inputs.iter().chain(targets).map(|signal| &signal.name)
    }

    /// The components whose signals the model predicts.
    pub fn modelled_components(&self) -> BTreeSet<Component> {
        self.targets
            .iter()
            .map(|target| target.component.clone())
            .collect()
    }

    /// Records which renames stand at training, so that the signals are still found if one is undone.
    pub fn record_renames(&mut self, corrections: &Corrections) {
        self.renames_at_training = corrections.signal_renames();
    }

    /// The name that one of the model's signals has now.
    pub fn present_name(&self, name: &SignalName, corrections: &Corrections) -> SignalName {
        corrections.present_name_of_trained_signal(name, &self.renames_at_training)
    }

    pub(crate) fn rename_signals(&mut self, rename: impl Fn(&mut SignalName)) {
        let targets = self.targets.iter_mut().map(|target| &mut target.signal);
        self.inputs
            .iter_mut()
            .chain(targets)
            .for_each(|signal| rename(&mut signal.name));
        for difference in self
            .peer_checks
            .iter_mut()
            .filter_map(|check| check.difference.as_mut())
        {
            rename(&mut difference.comparison.against);
            difference
                .sizes
                .iter_mut()
                .for_each(|(name, _)| rename(name));
        }
    }

    /// Reads the form in which any release's artifacts hold them, and refuses limits whose parts do not fit together.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            format: Option<u64>,
        }
        // Nearly all are of the present format, so that is tried first.
        let limits = match Self::deserialize(&mut serde_json::Deserializer::from_slice(bytes)) {
            Ok(limits) if limits.format <= FORMAT => limits,
            Ok(limits) => return Err(too_new(limits.format)),
            Err(error) => match serde_json::from_slice::<Header>(bytes)
                .map_err(unreadable)?
                .format
            {
                None => serde_json::from_slice(bytes)
                    .and_then(format_1::read)
                    .map_err(unreadable)?,
                Some(..=FORMAT) => return Err(unreadable(error)),
                Some(format) => return Err(too_new(format)),
            },
        };
        limits
            .settings
            .check()
            .map_err(|error| unreadable(error.message))?;
        if limits.is_sound() {
            // A copy has none of the spare room that lists get as they are parsed.
            Ok(limits.clone())
        } else {
            Err(Error::corrupt(
                "the model has no signal to monitor, or alarm limits that do not fit its signals",
            ))
        }
    }

    fn is_sound(&self) -> bool {
        let is_sound_channel = |channel: &Channel| {
            !channel.members.is_empty()
                && channel
                    .members
                    .iter()
                    .all(|&member| member < self.targets.len())
                && channel
                    .spreads
                    .0
                    .iter()
                    .flatten()
                    .all(|spread| spread.scale > 0.0)
        };
        !self.targets.is_empty()
            && self.targets.iter().all(|target| target.scale > 0.0)
            && self.channels.iter().all(is_sound_channel)
    }

    pub(crate) fn input(&self, role: Role) -> Option<&Signal> {
        self.inputs.iter().find(|signal| signal.is(role))
    }

    pub(crate) fn rated_kw(&self) -> f32 {
        self.rated_power
            * self
                .input(Role::Power)
                .map_or(1.0, |power| power.unit.to_standard().0 as f32)
    }

    /// A signal's position among the targets.
    pub(crate) fn position(&self, signal: &SignalName) -> Option<usize> {
        self.targets
            .iter()
            .position(|target| target.signal.name == *signal)
    }

    pub(crate) fn power_target(&self) -> Option<usize> {
        self.targets.iter().position(Target::is_power)
    }

    /// A channel's signals are all of one kind and unit, so the first stands for them all.
    pub(crate) fn lead_target(&self, channel: &Channel) -> &Target {
        &self.targets[channel.members[0]]
    }

    /// Each component that has a target, once.
    pub(crate) fn components(&self) -> Vec<&Component> {
        let mut components: Vec<&Component> = self
            .targets
            .iter()
            .map(|target| &target.component)
            .collect();
        components.sort();
        components.dedup();
        components
    }

    /// The positions of a component's channels. The one that pools its temperatures comes first.
    pub(crate) fn channels_of<'a>(
        &'a self,
        component: &'a Component,
    ) -> impl Iterator<Item = usize> + 'a {
        (0..self.channels.len()).filter(move |&index| self.channels[index].component == *component)
    }

    /// The position of each component's first channel, where that is of temperatures.
    pub(crate) fn thermal_channels(&self) -> impl Iterator<Item = usize> {
        let first_channels = self
            .components()
            .into_iter()
            .filter_map(|component| self.channels_of(component).next());
        first_channels.filter(|&channel| self.lead_target(&self.channels[channel]).is_temperature())
    }

    /// The positions of a component's targets.
    pub(crate) fn members<'a>(
        &'a self,
        component: &'a Component,
    ) -> impl Iterator<Item = usize> + 'a {
        (0..self.targets.len()).filter(move |&index| self.targets[index].component == *component)
    }
}

impl Channel {
    /// `statistic` is a position in [`STATISTICS`](crate::drift::statistics::STATISTICS).
    pub(crate) fn spread(&self, statistic: usize) -> Option<Spread> {
        self.spreads.0[statistic]
    }
}

impl Target {
    pub(crate) fn is_power(&self) -> bool {
        self.signal.is(Role::Power)
    }

    pub(crate) fn is_temperature(&self) -> bool {
        self.signal.role == Some(Role::Temperature)
    }

    /// Whether a departure either way can be a fault, as it can of a signal that is neither power nor a temperature.
    pub(crate) fn is_two_sided(&self) -> bool {
        !self.is_power() && !self.is_temperature()
    }

    /// Whether a departure of this sign, observed less expected, can be a fault.
    pub(crate) fn is_harmful(&self, departure: f32) -> bool {
        if self.is_power() {
            departure < 0.0
        } else {
            departure > 0.0 || self.is_two_sided()
        }
    }

    /// A temperature difference in this signal's unit; zero if it is no temperature.
    pub(crate) fn kelvin(&self, kelvin: f32) -> f32 {
        if self.is_temperature() {
            kelvin / self.signal.unit.to_standard().0 as f32
        } else {
            0.0
        }
    }
}
