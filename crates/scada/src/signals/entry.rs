//! One of the farm's signals while its meaning is being decided.

use std::collections::BTreeSet;

use rotorwatch_domain::{Component, Doubt, Role, Signal, SignalName, Statistic, stats};

use crate::{
    meaning::{Meaning, Words, mapping_line},
    notes::quoted,
};

/// All the columns of one name, across the farm's files.
pub(super) struct Entry {
    pub(super) name: SignalName,
    pub(super) meaning: Meaning,
    /// Whether the farm has the signal from an earlier import.
    pub(super) is_stored: bool,
    /// The indices of the files in which the signal has values.
    pub(super) files: BTreeSet<usize>,
    /// Evenly spaced values from all turbines and times, in no order.
    pub(super) spaced_values: Vec<f32>,
    /// The signal's rows in the sample, as `values::sample` lays them out. Empty if it has none
    /// there.
    pub(super) sample: Vec<f32>,
    /// The index of the entry that this one is merged into, as the same signal under another name.
    pub(super) merged_into: Option<usize>,
    /// The explanation for the user, if the meaning is a guess.
    pub(super) guess: Option<String>,
    /// Whether the values are those of a temperature, whatever the meaning.
    pub(super) has_temperature_values: bool,
}

impl Entry {
    pub(super) fn new(name: SignalName, meaning: Meaning) -> Self {
        Self {
            name,
            meaning,
            is_stored: false,
            files: BTreeSet::new(),
            spaced_values: Vec::new(),
            sample: Vec::new(),
            merged_into: None,
            guess: None,
            has_temperature_values: false,
        }
    }

    pub(super) fn stored(signal: Signal) -> Self {
        let Signal {
            name,
            role,
            statistic,
            unit,
            component,
        } = signal;
        let meaning = Meaning {
            role,
            statistic,
            unit,
            measured_on: component.clone(),
            component,
            doubt: Meaning::PROFILED,
        };
        Self {
            is_stored: true,
            ..Self::new(name, meaning)
        }
    }

    pub(super) fn signal(&self) -> Signal {
        self.meaning.clone().into_signal(self.name.clone())
    }

    pub(super) fn words(&self) -> Words {
        Words::of(self.name.as_str(), self.meaning.unit.as_str())
    }

    /// The name, quoted for a message.
    pub(super) fn quoted(&self) -> String {
        quoted(self.name.as_str())
    }

    /// Whether the signal has values in these files, or belongs to the stored farm.
    pub(super) fn is_present(&self) -> bool {
        self.is_stored || !self.files.is_empty()
    }

    /// Whether the signal's values may change its meaning. They never change what the mapping or a
    /// stored farm says.
    pub(super) fn may_reinterpret(&self) -> bool {
        !self.is_stored && !self.meaning.is_mapped() && !self.files.is_empty()
    }

    /// The value below which a `share` of the signal's values lie.
    pub(super) fn quantile(&self, share: f64) -> f32 {
        stats::quantile(self.spaced_values.iter().copied(), share)
    }

    pub(super) fn median(&self) -> f32 {
        self.quantile(0.5)
    }

    /// Takes away the signal's role, and keeps the reason for the user.
    pub(super) fn discard(&mut self, reason: &str) {
        self.reinterpret(None, None, reason);
    }

    /// Makes the signal the mean of `role`, or gives it no role, and keeps the reason for the user.
    pub(super) fn reinterpret(
        &mut self,
        role: Option<Role>,
        component: Option<Component>,
        reason: &str,
    ) {
        let unit = self.meaning.unit.clone();
        self.meaning = Meaning::new(role, Statistic::Mean, unit, component, self.meaning.doubt);
        self.guess = Some(format!("{} {reason}", self.quoted()));
    }

    /// A remark on this column, with the mapping line that would make it `signal`.
    pub(super) fn doubt(&self, remark: String, signal: &Signal) -> Doubt {
        Doubt {
            column: Some(self.name.to_string()),
            remark,
            section: Some("signals"),
            mapping_line: mapping_line(signal),
        }
    }
}
