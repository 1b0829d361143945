//! Tracks which model version serves each turbine.
//!
//! It follows the registry's live versions, but switches only to a version that has loaded.

use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures::TryStreamExt;
use rotorwatch_domain::{Code, FarmId, Result, Stage, TurbineId, Version};
use rotorwatch_rpc::{Background, Metrics, ModelFilter, ModelName, Registry, Retry};
use tokio::sync::Notify;

use crate::{cache::Cache, model::LoadedModel};

/// The longest pause before a live version that did not load is tried again.
const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(30);

#[derive(Default)]
struct State {
    /// The version that serves each turbine. Only turbines that have been asked for are listed.
    serving: HashMap<FarmId, HashMap<TurbineId, Version>>,
    /// The number of changes that the registry has announced.
    announcement_count: u64,
    /// The farms that are waiting to be refreshed.
    changed_farms: HashSet<FarmId>,
}

/// Finds the model for a call, by its version or as the turbine's live one.
pub(crate) struct Models {
    pub(crate) registry: Registry,
    pub(crate) cache: Arc<Cache>,
    state: Mutex<State>,
    /// Notified when a farm is added to `State::changed_farms`.
    farm_changed: Notify,
}

impl Models {
    pub(crate) fn new(
        registry: Registry,
        cache_bytes: usize,
        metrics: &Metrics,
        background: Background,
    ) -> Self {
        Self {
            cache: Cache::new(registry.clone(), cache_bytes, metrics, background),
            registry,
            state: Mutex::default(),
            farm_changed: Notify::new(),
        }
    }

    fn lock_state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The service is ready if it has a model loaded, or can reach the registry to load one.
    pub(crate) async fn require_ready(&self) -> Result<()> {
        if self.cache.model_count() > 0 {
            Ok(())
        } else {
            self.registry.caller().await.map(drop)
        }
    }

    /// The version that `name` states, or else the one that serves its turbine.
    pub(crate) async fn get(&self, mut name: ModelName) -> Result<Arc<LoadedModel>> {
        if name.version.is_none() {
            name.version = self.serving_version(&name.farm, &name.turbine);
        }
        if name.version.is_none() {
            // Boxing keeps this rare path's large future out of every call's future.
            return Box::pin(self.start_serving(name)).await;
        }
        self.cache.get(&name).await
    }

    fn serving_version(&self, farm: &FarmId, turbine: &TurbineId) -> Option<Version> {
        self.lock_state().serving.get(farm)?.get(turbine).copied()
    }

    /// Loads the live version of a turbine that is not served yet. If that version is corrupt, an
    /// earlier one serves in its place.
    async fn start_serving(&self, name: ModelName) -> Result<Arc<LoadedModel>> {
        let announcements_before = self.lock_state().announcement_count;
        let live_version = self.registry.model_version(&name).await?.version;
        let loaded = match self.cache.get(&with_version(&name, live_version)).await {
            Err(error) if error.code == Code::Corrupt => {
                self.load_fallback(&name).await?.ok_or(error)?
            }
            result => result?,
        };

        let mut state = self.lock_state();
        let farm_versions = state.serving.entry(name.farm.clone()).or_default();
        farm_versions.entry(name.turbine).or_insert(loaded.version);

        // A refresh during the load skipped this turbine, since it was not in `serving` yet.
        let may_have_missed_change = state.announcement_count != announcements_before;
        if may_have_missed_change || loaded.version != live_version {
            state.changed_farms.insert(name.farm);
            self.farm_changed.notify_one();
        }
        Ok(loaded)
    }

    /// Loads the latest of the turbine's retired versions that is not corrupt.
    async fn load_fallback(&self, name: &ModelName) -> Result<Option<Arc<LoadedModel>>> {
        let filter = ModelFilter {
            turbine: Some(name.turbine.clone()),
            stage: Some(Stage::Retired),
            ..ModelFilter::of(&name.farm)
        };
        let retired_models = self.registry.model_versions(&filter).await?;
        for retired in retired_models.into_iter().rev() {
            match self.cache.get(&with_version(name, retired.version)).await {
                Err(error) if error.code == Code::Corrupt => {}
                result => return result.map(Some),
            }
        }
        Ok(None)
    }

    /// Keeps the serving versions in step with the registry. Never returns.
    pub(crate) async fn follow_registry(&self) {
        tokio::join!(self.watch_registry(), self.refresh_changed_farms());
    }

    /// Marks each farm that the registry announces as changed. Each new stream begins with every
    /// farm, so no change is missed while the registry is unreachable.
    async fn watch_registry(&self) {
        let mut retry = Retry::default();
        loop {
            if let Ok(mut farms) = self.registry.watch_farms().await {
                while let Ok(Some(farm)) = farms.try_next().await {
                    retry.reset();
                    let mut state = self.lock_state();
                    state.announcement_count += 1;
                    state.changed_farms.insert(farm);
                    self.farm_changed.notify_one();
                }
            }
            retry.pause().await;
        }
    }

    /// Refreshes each farm that is marked as changed, and retries those that fail.
    async fn refresh_changed_farms(&self) {
        let mut retry = Retry::up_to(LONGEST_RETRY_PAUSE);
        let mut failed_farms = HashSet::new();
        loop {
            if failed_farms.is_empty() {
                retry.reset();
                self.farm_changed.notified().await;
            } else {
                // A timeout only means that it is time to retry.
                let _ =
                    tokio::time::timeout(retry.next_pause(), self.farm_changed.notified()).await;
            }

            let mut farms = std::mem::take(&mut failed_farms);
            farms.extend(self.lock_state().changed_farms.drain());
            for farm in farms {
                if let Err(error) = self.refresh(&farm).await {
                    tracing::error!(
                        %farm, %error,
                        "cannot take up a live version; the one before goes on serving"
                    );
                    failed_farms.insert(farm);
                }
            }
        }
    }

    /// Switches the farm's served turbines to their live versions. A version that fails to load
    /// does not hold up the others, and the last such error is returned.
    async fn refresh(&self, farm: &FarmId) -> Result<()> {
        self.cache.drop_unregistered(farm).await?;
        if !self.lock_state().serving.contains_key(farm) {
            return Ok(());
        }

        let live_models = match self.registry.model_versions(&ModelFilter::live(farm)).await {
            Err(error) if error.code == Code::NotFound => Vec::new(),
            result => result?,
        };
        if let Some(farm_versions) = self.lock_state().serving.get_mut(farm) {
            farm_versions.retain(|turbine, _| {
                live_models
                    .iter()
                    .any(|live| live.record.turbine == *turbine)
            });
        }

        let mut outcome = Ok(());
        for live in live_models {
            if let Err(error) = self
                .switch_version(farm, live.record.turbine, live.version)
                .await
            {
                outcome = Err(error);
            }
        }
        outcome
    }

    /// Loads `version`, and then lets it serve the turbine. Does nothing if the turbine is not
    /// served yet, or has that version already.
    async fn switch_version(
        &self,
        farm: &FarmId,
        turbine: TurbineId,
        version: Version,
    ) -> Result<()> {
        let old_version = self.serving_version(farm, &turbine);
        if old_version.is_none() || old_version == Some(version) {
            return Ok(());
        }
        let name = ModelName {
            farm: farm.clone(),
            turbine,
            version: Some(version),
        };
        self.cache.get(&name).await?;

        tracing::info!(%farm, turbine = %name.turbine, %version, "version takes over");
        self.lock_state()
            .serving
            .entry(farm.clone())
            .or_default()
            .insert(name.turbine.clone(), version);
        self.cache.demote(&ModelName {
            version: old_version,
            ..name
        });
        Ok(())
    }
}

fn with_version(name: &ModelName, version: Version) -> ModelName {
    ModelName {
        version: Some(version),
        ..name.clone()
    }
}
