//! The models that a pass monitors with. An unusable model affects only its turbine.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use futures::{FutureExt, StreamExt};
use rotorwatch_detect::{Limits, LiveModel, SignalRenames};
use rotorwatch_domain::{
    Code, Corrections, Error, FarmId, Result, Stage, Timestamp, TurbineId, Version,
};
use rotorwatch_rpc::{ModelFilter, ModelName};

use crate::{
    records::overview::ModelState,
    state::{
        detector::Detector,
        pass_cache::{LimitsCache, ModelKey},
    },
};

/// This many of a farm's models are fetched at once. Calls that are sent together need fewer writes
/// to the socket.
const CONCURRENT_LOADS: usize = 8;

/// The versions that have failed while a farm catches up, each with its error. They are tried again
/// the next time that it does.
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

    /// Marks a model as unusable if `error` is the model's fault, and returns whether it is. An
    /// outage is not a model's fault.
    pub(super) fn record_failure(&self, model: ModelKey, error: &Error) -> bool {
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
    cache: &'a mut LimitsCache,
    pub(super) unusable: &'a UnusableModels,
    /// The version that each turbine is currently monitored with.
    current: BTreeMap<TurbineId, Version>,
    /// The live version of each retired turbine. It is loaded only if a replay needs a substitute.
    retired: BTreeMap<TurbineId, Version>,
}

impl<'a> Models<'a> {
    /// Empties the cache if the corrections have changed, because signals may have been renamed.
    pub(super) fn new(
        detector: &'a Detector,
        farm: &'a FarmId,
        corrections: Corrections,
        cache: &'a mut LimitsCache,
        unusable: &'a UnusableModels,
    ) -> Self {
        if cache.corrections_revision != corrections.revision() {
            *cache = LimitsCache {
                by_model: Default::default(),
                corrections_revision: corrections.revision(),
            };
        }
        Self {
            detector,
            farm,
            corrections,
            cache,
            unusable,
            current: BTreeMap::new(),
            retired: BTreeMap::new(),
        }
    }

    /// Loads a version unless it is cached. Returns whether it can be used.
    async fn load(&mut self, turbine: &TurbineId, version: Version) -> Result<bool> {
        let key = (turbine.clone(), version);
        if self.unusable.lock().contains_key(&key) {
            self.cache.by_model.remove(&key);
            return Ok(false);
        }
        if self.cache.by_model.contains_key(&key) {
            return Ok(true);
        }
        let limits = fetch_limits(self.detector, self.farm, key.clone()).await;
        self.record_fetch(key, limits)
    }

    /// Loads those of `versions` that are neither cached nor known to be unusable, several at a
    /// time.
    pub(super) async fn load_all(&mut self, mut versions: Vec<ModelKey>) -> Result<()> {
        versions.retain(|key| {
            !self.cache.by_model.contains_key(key) && !self.unusable.lock().contains_key(key)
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
            self.record_fetch(key, limits)?;
        }
        Ok(())
    }

    /// Caches fetched limits, or marks their model as unusable. Returns whether the model can be
    /// used, or an error that is not the model's fault.
    fn record_fetch(&mut self, key: ModelKey, limits: Result<Limits>) -> Result<bool> {
        match limits {
            Ok(mut limits) => {
                let renames = SignalRenames::rename_limits(&mut limits, &self.corrections);
                self.cache.by_model.insert(key, (Arc::new(limits), renames));
                Ok(true)
            }
            Err(error) if self.unusable.record_failure(key, &error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Chooses a turbine's current version: the live one, or else the latest usable version that
    /// was live before.
    pub(super) async fn choose(
        &mut self,
        turbine: &TurbineId,
        live: Version,
    ) -> Result<ModelState> {
        if self.load(turbine, live).await? {
            self.current.insert(turbine.clone(), live);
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
        let retired_versions = self.detector.registry.model_versions(&filter).await?;
        for earlier in retired_versions.into_iter().rev() {
            if self.load(turbine, earlier.version).await? {
                self.current.insert(turbine.clone(), earlier.version);
                return Ok(ModelState::Fallback {
                    version: earlier.version,
                    error,
                });
            }
        }
        Ok(ModelState::Unusable { error })
    }

    /// Records the live version of a retired turbine, without loading it.
    pub(super) fn add_retired(&mut self, turbine: TurbineId, live: Version) {
        self.retired.insert(turbine, live);
    }

    /// The version that a replay uses for a turbine if the original one is damaged or has been
    /// pruned.
    async fn substitute_version(&mut self, turbine: &TurbineId) -> Result<Option<Version>> {
        match self.retired.get(turbine).copied() {
            Some(live) => Ok(self.load(turbine, live).await?.then_some(live)),
            None => Ok(self.current_version(turbine)),
        }
    }

    pub(super) fn current_version(&self, turbine: &TurbineId) -> Option<Version> {
        self.current.get(turbine).copied()
    }

    pub(super) fn current_limits(&self, turbine: &TurbineId) -> Option<&Limits> {
        let key = (turbine.clone(), self.current_version(turbine)?);
        self.cache.by_model.get(&key).map(|(limits, _)| &**limits)
    }

    /// Loads the `wanted` version, or its substitute if it is damaged or has been pruned. Returns
    /// `None` if neither can be used.
    pub(super) async fn get(
        &mut self,
        turbine: &TurbineId,
        wanted: Version,
        start: Timestamp,
    ) -> Result<Option<LiveModel>> {
        let usable_version = if self.load(turbine, wanted).await? {
            Some(wanted)
        } else {
            self.substitute_version(turbine).await?
        };
        let Some(version) = usable_version else {
            return Ok(None);
        };

        let cached = self.cache.by_model.get(&(turbine.clone(), version));
        Ok(cached.cloned().map(|(limits, renames)| LiveModel {
            turbine: turbine.clone(),
            version,
            start,
            limits,
            renames,
        }))
    }

    /// Removes all but the current versions from the cache. Only a replay has needed the others.
    pub(super) fn evict_unused(self) {
        self.cache
            .by_model
            .retain(|(turbine, version), _| self.current.get(turbine) == Some(version));
    }
}
