//! Catches misspelt inputs of the Open Inference Protocol.
//!
//! A caller may send any of the farm's signals, also those that the model does not read. Any other
//! name is a mistake, and the model would predict as if the signal that was meant were missing.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use foldhash::HashSet;
use rotorwatch_domain::{Error, FarmId, Result, Signal, SignalName, first_few, near_match};
use rotorwatch_models::Model;
use rotorwatch_rpc::Registry;

/// The longest wait for the registry. Predictions must go on while it is unreachable.
const REGISTRY_TIMEOUT: Duration = Duration::from_secs(1);

/// One model's cache of valid input names, so that the registry is asked only once for each.
#[derive(Default)]
pub(crate) struct InputNames(Mutex<HashSet<String>>);

impl InputNames {
    fn lock_verified(&self) -> MutexGuard<'_, HashSet<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Refuses a name that is a signal neither of the model nor of its farm.
    ///
    /// While the registry is unreachable, a name is refused only if it resembles a signal of the
    /// model that the call lacks.
    pub(crate) async fn check(
        &self,
        names: &[&str],
        model: &dyn Model,
        farm: &FarmId,
        registry: &Registry,
    ) -> Result<()> {
        let mut unverified: Vec<&str> = {
            let verified = self.lock_verified();
            names
                .iter()
                .copied()
                .filter(|name| !verified.contains(*name))
                .collect()
        };
        if unverified.is_empty() {
            return Ok(());
        }

        for name in &unverified {
            name.parse::<SignalName>()?;
        }
        let model_signals = [model.inputs(), model.targets()].concat();
        self.accept_signals(&mut unverified, &model_signals);
        if unverified.is_empty() {
            return Ok(());
        }

        let farm_signals = match tokio::time::timeout(REGISTRY_TIMEOUT, registry.farm(farm)).await {
            Ok(Ok(registered_farm)) => Some(registered_farm.signals),
            _ => None,
        };
        if let Some(farm_signals) = &farm_signals {
            self.accept_signals(&mut unverified, farm_signals);
        }

        let model_names = model_signals.iter().map(|signal| signal.name.as_str());
        let missing: Vec<&str> = model_names.filter(|name| !names.contains(name)).collect();
        for name in unverified {
            let suggestion = near_match(name, missing.iter().copied());
            if farm_signals.is_none() {
                let Some(suggestion) = suggestion else {
                    continue;
                };
                return Err(Error::invalid(format!(
                    "the model has no input {name:?}; did you mean {suggestion:?}?"
                )));
            }
            let advice = match suggestion {
                Some(suggestion) => format!("did you mean {suggestion:?}?"),
                None if missing.is_empty() => "leave it out".to_owned(),
                None => format!("the call lacks {}", first_few(&missing)),
            };
            return Err(Error::invalid(format!(
                "the input {name:?} is no signal of farm {farm}; {advice}"
            )));
        }
        Ok(())
    }

    /// Moves the names that are among `signals` from `unverified` into the cache.
    fn accept_signals(&self, unverified: &mut Vec<&str>, signals: &[Signal]) {
        let signal_names: HashSet<&str> =
            signals.iter().map(|signal| signal.name.as_str()).collect();
        let accepted = unverified.extract_if(.., |name| signal_names.contains(name));
        self.lock_verified().extend(accepted.map(str::to_owned));
    }
}
