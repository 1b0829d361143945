//! The models that a pass monitors with. One that cannot be used stops no turbine but its own.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use futures::{FutureExt, StreamExt};
use rotorwatch_detect::{Limits, LiveModel, SignalRenames};
use rotorwatch_domain::{
    Code, Corrections, Error, FarmId, Result, Stage, Timestamp, TurbineId, Version,
};
use rotorwatch_rpc::{ModelFilter, ModelName};

use crate::{Detector, overview::ModelState};

/// So many of a farm's models are fetched at once. Calls that are sent together go in fewer writes to the socket.
const CONCURRENT_LOADS: usize = 8;

pub(super) type ModelKey = (TurbineId, Version);

/// The limits of the versions that are in use, with their signals under their present names.
#[derive(Default)]
pub(super) struct LoadedModels {
    limits: HashMap<ModelKey, (Arc<Limits>, SignalRenames)>,
    /// The revision of the farm's corrections under which the signals were named.
    revision: usize,
}

/// The versions that have failed, and why. They are tried again in the next pass.
#[derive(Default)]
pub(super) struct UnusableModels(Mutex<BTreeMap<ModelKey, Error>>);

impl UnusableModels {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<ModelKey, Error>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn count(&self) -> usize {
        self.lock().len()
    }

    pub(super) fn keys(&self) -> BTreeSet<ModelKey> {
        self.lock().keys().cloned().collect()
    }

    /// Records an error that is the model's own, and says whether it is. An outage is no model's fault.
    pub(super) fn blame(&self, model: ModelKey, error: &Error) -> bool {
        let is_models_fault = matches!(
            error.code,
            Code::Corrupt | Code::NotFound | Code::Invalid | Code::Precondition
        );
        if is_models_fault {
            self.lock().insert(model, error.clone());
        }
        is_models_fault
    }
}

async fn fetch_limits(
    detector: &Detector,
    farm: &FarmId,
    (turbine, version): ModelKey,
) -> Result<Limits> {
    let name = ModelName {
        farm: farm.clone(),
        turbine,
        version: Some(version),
    };
    Limits::from_json(&detector.inference.describe(&name).await?.limits)
}

/// One pass's access to its farm's models.
pub(super) struct Models<'a> {
    detector: &'a Detector,
    farm: &'a FarmId,
    corrections: Corrections,
    loaded: &'a mut LoadedModels,
    pub(super) unusable: &'a UnusableModels,
    /// The version that each turbine is monitored with now.
    present: BTreeMap<TurbineId, Version>,
    /// The live version of each retired turbine. It is loaded only if a replay needs a stand-in.
    of_retired: BTreeMap<TurbineId, Version>,
}

impl<'a> Models<'a> {
    pub(super) fn new(
        detector: &'a Detector,
        farm: &'a FarmId,
        corrections: Corrections,
        loaded: &'a mut LoadedModels,
        unusable: &'a UnusableModels,
    ) -> Self {
        if loaded.revision != corrections.revision() {
            *loaded = LoadedModels {
                limits: HashMap::new(),
                revision: corrections.revision(),
            };
        }
        Self {
            detector,
            farm,
            corrections,
            loaded,
            unusable,
            present: BTreeMap::new(),
            of_retired: BTreeMap::new(),
        }
    }

    /// Says whether the version can be used.
    async fn load(&mut self, turbine: &TurbineId, version: Version) -> Result<bool> {
        let key = (turbine.clone(), version);
        if self.unusable.lock().contains_key(&key) {
            self.loaded.limits.remove(&key);
            return Ok(false);
        }
        if self.loaded.limits.contains_key(&key) {
            return Ok(true);
        }
        let limits = fetch_limits(self.detector, self.farm, key.clone()).await;
        self.take_up(key, limits)
    }

    /// Loads those of these versions that are not loaded yet, several at a time.
    pub(super) async fn load_all(&mut self, mut versions: Vec<ModelKey>) -> Result<()> {
        versions.retain(|key| {
            !self.loaded.limits.contains_key(key) && !self.unusable.lock().contains_key(key)
        });
        let detector = self.detector;
        let farm = self.farm;
        let fetches = versions
            .into_iter()
            .map(|key| fetch_limits(detector, farm, key.clone()).map(|limits| (key, limits)));
        let mut fetched = futures::stream::iter(fetches)
            .buffered(CONCURRENT_LOADS)
            .boxed();
        while let Some((key, limits)) = fetched.next().await {
            self.take_up(key, limits)?;
        }
        Ok(())
    }

    /// Says whether the version can be used.
    fn take_up(&mut self, key: ModelKey, limits: Result<Limits>) -> Result<bool> {
        match limits {
            Ok(mut limits) => {
                let renames = SignalRenames::rename_limits(&mut limits, &self.corrections);
                self.loaded.limits.insert(key, (Arc::new(limits), renames));
                Ok(true)
            }
            Err(error) if self.unusable.blame(key, &error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Settles which version a turbine is monitored with now: the live one, or else the last sound one that was live
    /// before.
    pub(super) async fn choose(
        &mut self,
        turbine: &TurbineId,
        live: Version,
    ) -> Result<ModelState> {
        if self.load(turbine, live).await? {
            self.present.insert(turbine.clone(), live);
            return Ok(ModelState::Sound);
        }
        let error = self
            .unusable
            .lock()
            .get(&(turbine.clone(), live))
            .map(Error::to_string)
            .unwrap_or_default();
        tracing::error!(farm = %self.farm, %turbine, %error, "the live model cannot be used");
        let filter = ModelFilter {
            turbine: Some(turbine.clone()),
            stage: Some(Stage::Retired),
            ..ModelFilter::of(self.farm)
        };
        for earlier in self
            .detector
            .registry
            .model_versions(&filter)
            .await?
            .into_iter()
            .rev()
        {
            if self.load(turbine, earlier.version).await? {
                self.present.insert(turbine.clone(), earlier.version);
                return Ok(ModelState::Fallback {
                    version: earlier.version,
                    error,
                });
            }
        }
        Ok(ModelState::Unusable { error })
    }

    pub(super) fn note_retired(&mut self, turbine: TurbineId, live: Version) {
        self.of_retired.insert(turbine, live);
    }

    /// The version to replay a turbine with where the one that it had is damaged or has been pruned.
    async fn stand_in(&mut self, turbine: &TurbineId) -> Result<Option<Version>> {
        match self.of_retired.get(turbine).copied() {
            Some(live) => Ok(self.load(turbine, live).await?.then_some(live)),
            None => Ok(self.present_version(turbine)),
        }
    }

    pub(super) fn present_version(&self, turbine: &TurbineId) -> Option<Version> {
        self.present.get(turbine).copied()
    }

    pub(super) fn present_limits(&self, turbine: &TurbineId) -> Option<&Limits> {
        let key = (turbine.clone(), self.present_version(turbine)?);
        self.loaded.limits.get(&key).map(|(limits, _)| &**limits)
    }

    /// That version, or if it is damaged or has been pruned, the turbine's present one.
    pub(super) async fn get(
        &mut self,
        turbine: &TurbineId,
        wanted: Version,
        start: Timestamp,
    ) -> Result<Option<LiveModel>> {
        let version = if self.load(turbine, wanted).await? {
            Some(wanted)
        } else {
            self.stand_in(turbine).await?
        };
        Ok(version.and_then(|version| {
            let (limits, renames) = self.loaded.limits.get(&(turbine.clone(), version))?.clone();
            Some(LiveModel {
                turbine: turbine.clone(),
                version,
                start,
                limits,
                renames,
            })
        }))
    }

    /// Frees the limits of the versions that only a replay has needed.
    pub(super) fn keep_present(self) {
        self.loaded
            .limits
            .retain(|(turbine, version), _| self.present.get(turbine) == Some(version));
    }
}
