//! One of the farm's signals while its meaning is being settled.

use std::collections::BTreeSet;

use rotorwatch_domain::{Component, Doubt, Role, Signal, SignalName, Statistic, stats};

use crate::{
    meaning::{Meaning, Words, mapping_line},
    notes::quoted,
};

/// All the columns of one name.
pub(super) struct Entry {
    pub(super) name: SignalName,
    pub(super) meaning: Meaning,
    /// Whether an earlier import brought it.
    pub(super) known: bool,
    /// The files in which it has values.
    pub(super) files: BTreeSet<usize>,
    /// Values from all turbines and times, in no order.
    pub(super) typical: Vec<f32>,
    /// Its rows in the sample, as `values::sample` lays them out. Empty if it has none there.
    pub(super) sample: Vec<f32>,
    /// The entry that it continues under another name.
    pub(super) merged_into: Option<usize>,
    /// What to tell the user, if its meaning is a guess.
    pub(super) guess: Option<String>,
    /// Whether its values are those of a temperature, whatever its meaning.
    pub(super) has_temperature_values: bool,
}

impl Entry {
    pub(super) fn new(name: SignalName, meaning: Meaning) -> Self {
        Self {
            name,
            meaning,
            known: false,
            files: BTreeSet::new(),
            typical: Vec::new(),
            sample: Vec::new(),
            merged_into: None,
            guess: None,
            has_temperature_values: false,
        }
    }

    pub(super) fn known(signal: Signal) -> Self {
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
            part: component.clone(),
            component,
            doubt: Meaning::PROFILED,
        };
        Self {
            known: true,
            ..Self::new(name, meaning)
        }
    }

    pub(super) fn signal(&self) -> Signal {
        let Meaning {
            role,
            statistic,
            unit,
            component,
            ..
        } = self.meaning.clone();
        Signal {
            name: self.name.clone(),
            role,
            statistic,
            unit,
            component,
        }
    }

    pub(super) fn words(&self) -> Words {
        Words::of(self.name.as_str(), self.meaning.unit.as_str())
    }

    pub(super) fn quoted(&self) -> String {
        quoted(self.name.as_str())
    }

    /// Whether its values may change its meaning. They never change what the user or a stored farm says.
    pub(super) fn is_open(&self) -> bool {
        !self.known && !self.meaning.is_mapped() && !self.files.is_empty()
    }

    /// The value below which a `share` of its values lie.
    pub(super) fn quantile(&self, share: f64) -> f32 {
        stats::quantile(self.typical.iter().copied(), share)
    }

    /// Gives it the meaning of a mean of `role`, or no meaning, and keeps the reason for the user.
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

    /// A remark on it, with the mapping line that would make it `signal`.
    pub(super) fn doubt(&self, remark: String, signal: &Signal) -> Doubt {
        Doubt {
            column: Some(self.name.to_string()),
            remark,
            section: Some("signals"),
            mapping_line: mapping_line(signal),
        }
    }
}
