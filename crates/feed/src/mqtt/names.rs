//! The turbines and signals that messages have named. Their number is limited, since publishers can
//! make up any number of topics.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Error, Result, SignalName, TurbineId, Unit};
use rotorwatch_scada::{Mapping, live::signal_by_name};
use rotorwatch_store::{Reader, Table, Writer};

/// The turbines, keyed by name.
const TURBINES: Table<TurbineId> = Table::new("message_turbine");
/// Each signal with the unit of its first message, keyed by name.
const SIGNALS: Table<(SignalName, Unit)> = Table::new("message_signal");
const MAX_TURBINES: usize = 1000;
const MAX_SIGNALS: usize = 2000;
const LONGEST_UNIT_BYTES: usize = 40;

#[derive(Default)]
pub(super) struct Names {
    turbines: BTreeSet<TurbineId>,
    signals: BTreeSet<SignalName>,
    unsaved_turbines: Vec<TurbineId>,
    unsaved_signals: Vec<(SignalName, Unit)>,
}

/// The unit of each signal's first message, which a new signal is registered with. It is empty if
/// that message stated none.
pub(super) fn first_units(records: &Reader) -> Result<BTreeMap<SignalName, Unit>> {
    records.scan(&SIGNALS.key()).collect()
}

fn too_many(kind: &str, name: &str, limit: usize) -> Error {
    Error::invalid(format!(
        "{name:?} would be one more than the {limit} {kind} that a feed takes; \
         check that --topic puts {{turbine}} and {{signal}} in the right levels"
    ))
}

impl Names {
    pub(super) fn load(records: &Reader) -> Result<Self> {
        let turbines = records.scan(&TURBINES.key()).collect::<Result<_>>()?;
        Ok(Self {
            turbines,
            signals: first_units(records)?.into_keys().collect(),
            ..Self::default()
        })
    }

    /// Writes the names that were admitted since the last call.
    pub(super) fn save(&mut self, records: &mut Writer) -> Result<()> {
        for turbine in self.unsaved_turbines.drain(..) {
            records.put(TURBINES.key().name(&turbine), &turbine)?;
        }
        for (signal, unit) in self.unsaved_signals.drain(..) {
            let key = SIGNALS.key().name(&signal);
            records.put(key, &(signal, unit))?;
        }
        Ok(())
    }

    /// Adds a turbine if it is new. Fails if that would exceed the limit.
    pub(super) fn admit_turbine(&mut self, turbine: &TurbineId) -> Result<()> {
        if !self.turbines.contains(turbine) {
            if self.turbines.len() >= MAX_TURBINES {
                return Err(too_many("turbines", turbine.as_str(), MAX_TURBINES));
            }
            self.turbines.insert(turbine.clone());
            self.unsaved_turbines.push(turbine.clone());
        }
        Ok(())
    }

    /// Adds a signal if it is new. Fails if that would exceed the limit, or if the signal or its
    /// unit is invalid. `unit` is what the message states, and may be empty.
    pub(super) fn admit_signal(
        &mut self,
        signal: &SignalName,
        unit: &str,
        mapping: Option<&Mapping>,
    ) -> Result<()> {
        if unit.len() > LONGEST_UNIT_BYTES || unit.contains(char::is_control) {
            return Err(Error::invalid(format!(
                "the unit of {:?} cannot be read",
                signal.as_str()
            )));
        }
        if !self.signals.contains(signal) {
            if self.signals.len() >= MAX_SIGNALS {
                return Err(too_many("signals", signal.as_str(), MAX_SIGNALS));
            }
            // This is only a check. The sender makes the same call, and must not fail at it.
            signal_by_name(signal, unit, mapping)?;
            self.signals.insert(signal.clone());
            self.unsaved_signals.push((signal.clone(), Unit::new(unit)));
        }
        Ok(())
    }
}
