//! Catches misspelt inputs of the Open Inference Protocol.
//!
//! A caller may send any of the farm's signals, also those that the model does not read. Any other name is a mistake,
//! and the model would predict as if the signal that was meant were missing.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use foldhash::HashSet;
use rotorwatch_domain::{Error, FarmId, Result, Signal, SignalName, first_few, near_match};
use rotorwatch_models::Model;
use rotorwatch_rpc::Registry;

/// Predictions go on while the registry is away, so they wait no longer than this for it.
const REGISTRY_TIMEOUT: Duration = Duration::from_secs(1);

/// One model's cache of valid input names, so that the registry is asked only once for each.
#[derive(Default)]
pub(crate) struct InputNames(Mutex<HashSet<String>>);

impl InputNames {
    fn verified(&self) -> MutexGuard<'_, HashSet<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Refuses a name that is a signal neither of the model nor of its farm. While the registry is away, it refuses
    /// only one that is close to a signal of the model which the call lacks.
    pub(crate) async fn check(
        &self,
        names: &[&str],
        model: &dyn Model,
        farm: &FarmId,
        registry: &Registry,
    ) -> Result<()> {
        let mut unverified: Vec<&str> = {
            let verified = self.verified();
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
        self.verify(&mut unverified, &model_signals);
        if unverified.is_empty() {
            return Ok(());
        }
        let stored = tokio::time::timeout(REGISTRY_TIMEOUT, registry.farm(farm)).await;
        let farm_signals = stored.ok().and_then(Result::ok).map(|farm| farm.signals);
        if let Some(farm_signals) = &farm_signals {
            self.verify(&mut unverified, farm_signals);
        }

        let model_names = model_signals.iter().map(|signal| signal.name.as_str());
        let lacking: Vec<&str> = model_names.filter(|name| !names.contains(name)).collect();
        for name in unverified {
            let advice = match near_match(name, lacking.iter().copied()) {
                Some(meant) if farm_signals.is_none() => {
                    return Err(Error::invalid(format!(
                        "the model has no input {name:?}; did you mean {meant:?}?"
                    )));
                }
                Some(meant) => format!("did you mean {meant:?}?"),
                None if farm_signals.is_none() => continue,
                None if lacking.is_empty() => "leave it out".to_owned(),
                None => format!("the call lacks {}", first_few(&lacking)),
            };
            return Err(Error::invalid(format!(
                "the input {name:?} is no signal of farm {farm}; {advice}"
            )));
        }
        Ok(())
    }

    /// Moves the names that are among `signals` from `unverified` to the verified ones.
    fn verify(&self, unverified: &mut Vec<&str>, signals: &[Signal]) {
        let signal_names: HashSet<&str> =
            signals.iter().map(|signal| signal.name.as_str()).collect();
        let found = unverified.extract_if(.., |name| signal_names.contains(name));
        self.verified().extend(found.map(str::to_owned));
    }
}
