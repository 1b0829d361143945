//! The alarm limits: what the detector knows about a healthy turbine. They are fitted with the
//! model, and stored as JSON in its artifact.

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

/// The version of the stored form that this release writes.
pub(crate) const FORMAT: u64 = 2;

/// One turbine's alarm limits. [`fit_limits`](crate::fit_limits) creates them.
#[derive(Clone, Debug, Serialize, Deserialize)]
// This derives inherent functions, which the trait impls below wrap to handle older formats.
#[serde(remote = "Self")]
pub struct Limits {
    pub(crate) format: u64,
    pub(crate) detector: String,
    /// The settings that the limits were fitted with. Monitoring uses the same ones.
    pub(crate) settings: Settings,
    pub(crate) targets: Vec<Target>,
    pub(crate) channels: Vec<Channel>,
    /// The signals that the model reads, and those that the yaw checks need.
    pub(crate) inputs: Vec<Signal>,
    /// The rated power, in the power signal's unit.
    pub(crate) rated_power: f32,
    /// A factor on every drift chart's limit. It exceeds 1 if the farm's training days would have
    /// raised too many alarms.
    pub(crate) limit_factor: f32,
    /// Whether the turbine had too few training days, so that monitoring must first learn its
    /// baselines.
    pub(crate) needs_baseline: bool,
    /// Each instrument's usual offset from the farm, indexed by the constants in
    /// `checks/instruments.rs`.
    pub(crate) instruments: [Option<Offset>; 3],
    /// `None` if the turbine's signals do not give a yaw error, or a published detector is used.
    pub(crate) yaw: Option<YawLimits>,
    /// A turbine that sends nothing for this long, while the others do, is silent.
    pub(crate) silent_after: Span,
    /// Whether the farm's export includes the rows of stops. If so, a gap is lost data. If not, a
    /// gap is usually a stop.
    pub(crate) has_stop_rows: bool,
    /// One entry for each component that could be compared with its peers.
    pub(crate) peer_checks: Vec<PeerCheck>,
    /// The healthy power curve that lost energy is measured from. It is empty in format 1.
    #[serde(default)]
    pub(crate) output_curve: OutputCurve,
    /// The share of its healthy power by which the turbine fell short in its last training days.
    #[serde(default)]
    pub(crate) last_shortfall_share: f32,
    /// The outdoor temperature that each target's `at_full_load` assumes. `None` without an outdoor
    /// thermometer.
    #[serde(default)]
    pub(crate) warm_air_celsius: Option<f32>,
    /// The numbers of the farm's corrections that had renamed signals when the model was trained.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) renames_at_training: Vec<u32>,
}

/// A signal that the model predicts. It is charted in its unit, except that power is charted as the
/// percentage of the expected value that is lost.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Target {
    pub(crate) signal: Signal,
    pub(crate) component: Component,
    /// The standard deviation of the daily mean on a healthy turbine, in the charted unit.
    pub(crate) scale: f32,
    /// The share of the peers' median departure that is subtracted from this signal's, from 0 to 1.
    pub(crate) peer_share: f32,
    /// The standard deviation that the model usually gives one row. `None` for power, whose rows
    /// are already weighted by their deviation.
    pub(crate) usual_deviation: Option<f32>,
    /// The rise of a temperature's expected value per unit of power. Zero for other signals.
    pub(crate) per_power: f32,
    /// The step of the residual within one row that is a sudden fault, in the signal's unit.
    pub(crate) leap: f32,
    /// The step of the residual within an hour that is a sudden fault, in the signal's unit.
    pub(crate) jump: f32,
    /// The residual, in the model's standard deviations, that is a sudden fault even without a
    /// step.
    pub(crate) gross: f32,
    /// The limit on `Stillness::advance`'s evidence, above which a constant reading is frozen.
    pub(crate) stuck: f32,
    /// The values at which a thermostat holds the signal on a healthy turbine.
    pub(crate) resting_values: Vec<f32>,
    /// The healthy temperature at full load on a warm day. `None` for other signals, and if too few
    /// training rows were near full load.
    #[serde(default)]
    pub(crate) at_full_load: Option<f32>,
    /// A published detector's chart. If set, it replaces the default charts.
    pub(crate) rule: Option<Rule>,
}

/// What one set of drift charts watches: the mean of a component's temperatures, or one signal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Channel {
    pub(crate) component: Component,
    /// The indices of the channel's signals in [`Limits::targets`].
    pub(crate) members: Vec<usize>,
    /// Whether this is a single signal that is also part of its component's pooled channel.
    pub(crate) is_one_of_many: bool,
    pub(crate) spreads: Spreads,
}

/// How an instrument's daily mean usually differs from the farm's.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Offset {
    /// The usual difference.
    pub(crate) usual: f32,
    /// The day-to-day standard deviation of the difference.
    pub(crate) scale: f32,
}

/// The limits of the yaw checks. Angles are in degrees.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct YawLimits {
    /// For each 0.5 m/s bin of wind speed, the yaw error that the controller tolerates without
    /// turning the nacelle.
    pub(crate) deadband: Vec<f32>,
    /// The summed excess over the deadband at which a nacelle is stuck.
    pub(crate) stuck: f32,
    /// The usual value and the scale of the daily mean yaw error.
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
    /// `None` if the component is much like its peers.
    pub(crate) difference: Option<PeerDifference>,
}

/// How a component differs from its peers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PeerDifference {
    /// The difference as a share of the threshold for a finding, so a finding is raised at 1.
    pub(crate) strength: f32,
    /// Each signal's difference from the peers' median at high load, in its unit. The signal that
    /// shows it most clearly comes first.
    pub(crate) sizes: Vec<(SignalName, f32)>,
    pub(crate) peers: u32,
    pub(crate) comparison: PeerComparison,
    /// For a power curve, pairs of a wind speed in m/s and the kW by which the peers' median is
    /// higher at that speed. Empty for temperatures.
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
        let json = Value::deserialize(deserializer)?.to_string();
        Self::from_json(json.as_bytes()).map_err(serde::de::Error::custom)
    }
}

fn too_new(format: u64) -> Error {
    Error::unsupported_format("the model's alarm limits", format, FORMAT)
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::corrupt(cause).at("the model's alarm limits")
}

impl Limits {
    /// Whether the model or the detector reads this column.
    pub fn reads(&self, name: &SignalName) -> bool {
        self.signal_names().any(|read| read == name)
    }

    /// The targets' signals, and then the inputs. Power is in both lists.
    pub(crate) fn sensors(&self) -> impl Iterator<Item = &Signal> {
        self.targets
            .iter()
            .map(|target| &target.signal)
            .chain(&self.inputs)
    }

    pub(crate) fn signal_names(&self) -> impl Iterator<Item = &SignalName> {
        self.sensors().map(|signal| &signal.name)
    }

    /// The components whose signals the model predicts.
    pub fn modelled_components(&self) -> BTreeSet<Component> {
        self.targets
            .iter()
            .map(|target| target.component.clone())
            .collect()
    }

    /// Records which renames are in force at training, so that the signals are still found if one
    /// is undone later.
    pub fn record_renames(&mut self, corrections: &Corrections) {
        self.renames_at_training = corrections.signal_renames();
    }

    /// The current name of a signal that the model was trained with.
    pub fn present_name(&self, name: &SignalName, corrections: &Corrections) -> SignalName {
        corrections.current_name_of_trained_signal(name, &self.renames_at_training)
    }

    pub(crate) fn rename_signals(&mut self, rename: impl Fn(&mut SignalName)) {
        let targets = self.targets.iter_mut().map(|target| &mut target.signal);
        for signal in self.inputs.iter_mut().chain(targets) {
            rename(&mut signal.name);
        }

        for check in &mut self.peer_checks {
            let Some(difference) = &mut check.difference else {
                continue;
            };
            rename(&mut difference.comparison.against);
            for (name, _) in &mut difference.sizes {
                rename(name);
            }
        }
    }

    /// Reads limits from an artifact of any release. Fails if they are inconsistent or too new.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let limits = Self::parse_any_format(bytes)?;
        limits
            .settings
            .check()
            .map_err(|error| unreadable(error.message))?;
        if !limits.is_consistent() {
            return Err(Error::corrupt(
                "the model has no signal to monitor, or alarm limits that do not fit its signals",
            ));
        }
        // Cloning drops the spare capacity that the vectors gained during parsing.
        Ok(limits.clone())
    }

    fn parse_any_format(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            /// Format 1 has no such field.
            format: Option<u64>,
        }

        // Nearly all artifacts have the current format, so it is tried first.
        let error = match Self::deserialize(&mut serde_json::Deserializer::from_slice(bytes)) {
            Ok(limits) if limits.format <= FORMAT => return Ok(limits),
            Ok(limits) => return Err(too_new(limits.format)),
            Err(error) => error,
        };

        let header: Header = serde_json::from_slice(bytes).map_err(unreadable)?;
        match header.format {
            None => serde_json::from_slice(bytes)
                .and_then(format_1::read)
                .map_err(unreadable),
            Some(..=FORMAT) => Err(unreadable(error)),
            Some(format) => Err(too_new(format)),
        }
    }

    /// Whether there is a target, every scale is positive, and every channel names existing
    /// targets.
    fn is_consistent(&self) -> bool {
        let is_valid_channel = |channel: &Channel| {
            let mut spreads = channel.spreads.0.iter().flatten();
            !channel.members.is_empty()
                && channel
                    .members
                    .iter()
                    .all(|&member| member < self.targets.len())
                && spreads.all(|spread| spread.scale > 0.0)
        };
        !self.targets.is_empty()
            && self.targets.iter().all(|target| target.scale > 0.0)
            && self.channels.iter().all(is_valid_channel)
    }

    pub(crate) fn input(&self, role: Role) -> Option<&Signal> {
        self.inputs.iter().find(|signal| signal.is(role))
    }

    pub(crate) fn rated_kw(&self) -> f32 {
        let power = self.input(Role::Power);
        let kw_per_unit = power.map_or(1.0, |power| power.unit.to_standard().0 as f32);
        self.rated_power * kw_per_unit
    }

    /// The index of a signal among the targets.
    pub(crate) fn position(&self, signal: &SignalName) -> Option<usize> {
        self.targets
            .iter()
            .position(|target| target.signal.name == *signal)
    }

    /// The index of the channel that charts this target alone.
    pub(crate) fn single_channel(&self, target: usize) -> Option<usize> {
        self.channels
            .iter()
            .position(|channel| channel.members == [target])
    }

    /// The index of the power signal among the targets.
    pub(crate) fn power_target(&self) -> Option<usize> {
        self.targets.iter().position(Target::is_power)
    }

    /// A channel's first target. All of its targets have the same kind and unit.
    pub(crate) fn lead_target(&self, channel: &Channel) -> &Target {
        &self.targets[channel.members[0]]
    }

    /// The components that have a target, sorted and without duplicates.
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

    /// The indices of a component's channels. The one that pools its temperatures comes first.
    pub(crate) fn channels_of<'a>(
        &'a self,
        component: &'a Component,
    ) -> impl Iterator<Item = usize> + 'a {
        (0..self.channels.len()).filter(move |&index| self.channels[index].component == *component)
    }

    /// The index of each component's first channel, for the components where that is a temperature
    /// channel.
    pub(crate) fn thermal_channels(&self) -> impl Iterator<Item = usize> {
        let first_channels = self
            .components()
            .into_iter()
            .filter_map(|component| self.channels_of(component).next());
        first_channels.filter(|&channel| self.lead_target(&self.channels[channel]).is_temperature())
    }

    /// The indices of the other targets on the same component as `target`.
    pub(crate) fn siblings(&self, target: usize) -> Vec<usize> {
        self.members(&self.targets[target].component)
            .filter(|&member| member != target)
            .collect()
    }

    /// The indices of a component's targets.
    pub(crate) fn members<'a>(
        &'a self,
        component: &'a Component,
    ) -> impl Iterator<Item = usize> + 'a {
        (0..self.targets.len()).filter(move |&index| self.targets[index].component == *component)
    }
}

impl Channel {
    /// `statistic` is an index into [`STATISTICS`](crate::drift::statistics::STATISTICS).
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

    /// Whether a departure in either direction can be a fault. That is so for signals other than
    /// power and temperatures.
    pub(crate) fn is_two_sided(&self) -> bool {
        !self.is_power() && !self.is_temperature()
    }

    /// Whether a departure (observed minus expected) in this direction can be a fault.
    pub(crate) fn is_harmful(&self, departure: f32) -> bool {
        if self.is_power() {
            departure < 0.0
        } else {
            departure > 0.0 || self.is_two_sided()
        }
    }

    /// Converts a temperature difference from kelvin to this signal's unit. Returns zero if the
    /// signal is not a temperature.
    pub(crate) fn kelvin(&self, kelvin: f32) -> f32 {
        if self.is_temperature() {
            kelvin / self.signal.unit.to_standard().0 as f32
        } else {
            0.0
        }
    }
}
