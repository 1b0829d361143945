//! The cache of loaded model versions.
//!
//! A version never changes, so the registry is needed only to load it, and to learn that it was
//! deleted or renamed.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use lru::LruCache;
use rotorwatch_domain::{Checksum, Code, Error, FarmId, Result};
use rotorwatch_rpc::{Background, LabelledCounter, Metrics, ModelName, Registry};
use rotorwatch_store::compute;
use tokio::sync::Semaphore;

use crate::model::LoadedModel;

/// Loads are limited because an artifact takes three times its size in memory while it is opened.
const CONCURRENT_LOADS: usize = 16;
/// The most versions that are looked up in one call of the registry.
const VERSIONS_PER_LOOKUP: usize = 200;

/// A load in progress, which every caller that wants the version awaits.
type PendingLoad = Shared<BoxFuture<'static, Result<Arc<LoadedModel>>>>;

struct Entries {
    loaded: LruCache<ModelName, Arc<LoadedModel>>,
    /// The total size of the artifacts in `loaded`.
    bytes: usize,
    loading: HashMap<ModelName, PendingLoad>,
}

pub(crate) struct Cache {
    registry: Registry,
    capacity_bytes: usize,
    entries: Mutex<Entries>,
    load_permits: Semaphore,
    events: LabelledCounter,
    background: Background,
}

impl Cache {
    pub(crate) fn new(
        registry: Registry,
        capacity_bytes: usize,
        metrics: &Metrics,
        background: Background,
    ) -> Arc<Self> {
        let events = metrics.labelled_counter(
            "model_cache_events",
            "What happened in the cache of models",
            "event",
            &["hit", "miss", "eviction", "failure"],
        );
        let entries = Entries {
            loaded: LruCache::unbounded(),
            bytes: 0,
            loading: HashMap::new(),
        };
        Arc::new(Self {
            registry,
            capacity_bytes,
            entries: Mutex::new(entries),
            load_permits: Semaphore::new(CONCURRENT_LOADS),
            events,
            background,
        })
    }

    pub(crate) fn model_count(&self) -> usize {
        self.lock_entries().loaded.len()
    }

    /// The total size of the cached models' artifacts.
    pub(crate) fn bytes(&self) -> usize {
        self.lock_entries().bytes
    }

    fn lock_entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns a model version, and loads it on first use. Concurrent callers share one load, which
    /// goes on even if all of them stop waiting.
    pub(crate) async fn get(self: &Arc<Self>, name: &ModelName) -> Result<Arc<LoadedModel>> {
        let loading = {
            let mut entries = self.lock_entries();
            if let Some(loaded) = entries.loaded.get(name) {
                self.events.add("hit", 1);
                return Ok(loaded.clone());
            }
            self.events.add("miss", 1);
            let start_loading = || {
                self.background
                    .detach(self.clone().load_and_insert(name.clone()))
                    .boxed()
                    .shared()
            };
            entries
                .loading
                .entry(name.clone())
                .or_insert_with(start_loading)
                .clone()
        };
        loading.await
    }

    /// Marks a version as the least recently used, so that it is evicted first.
    pub(crate) fn demote(&self, name: &ModelName) {
        self.lock_entries().loaded.demote(name);
    }

    /// Drops the farm's versions that the registry no longer has under their names, as after a
    /// rename or a deletion. Those names may be given to other models.
    pub(crate) async fn drop_unregistered(&self, farm: &FarmId) -> Result<()> {
        let cached_versions = self.versions_of(farm);
        for batch in cached_versions.chunks(VERSIONS_PER_LOOKUP) {
            let names: Vec<ModelName> = batch.iter().map(|(name, _)| name.clone()).collect();
            let registered = self.registry.batch_model_versions(&names).await?;
            let mut entries = self.lock_entries();
            for (name, checksum) in batch {
                let is_registered = registered.iter().any(|model| {
                    model.record.turbine == name.turbine
                        && Some(model.version) == name.version
                        && model.record.artifact == *checksum
                });
                if !is_registered && let Some(dropped) = entries.loaded.pop(name) {
                    entries.bytes -= dropped.artifact_bytes;
                }
            }
        }
        Ok(())
    }

    /// The name and the artifact's checksum of each of the farm's cached versions.
    fn versions_of(&self, farm: &FarmId) -> Vec<(ModelName, Checksum)> {
        self.lock_entries()
            .loaded
            .iter()
            .filter(|(name, _)| name.farm == *farm)
            .map(|(name, loaded)| (name.clone(), loaded.checksum.clone()))
            .collect()
    }

    /// Loads a version and caches it, evicting others to make room. A version that is larger than
    /// the whole cache is still kept.
    async fn load_and_insert(self: Arc<Self>, name: ModelName) -> Result<Arc<LoadedModel>> {
        let loaded = self.load(&name).await;
        let mut entries = self.lock_entries();
        entries.loading.remove(&name);
        let loaded = loaded.inspect_err(|_| self.events.add("failure", 1))?;

        entries.bytes += loaded.artifact_bytes;
        while entries.bytes > self.capacity_bytes
            && let Some((_, evicted)) = entries.loaded.pop_lru()
        {
            entries.bytes -= evicted.artifact_bytes;
            self.events.add("eviction", 1);
        }
        entries.loaded.put(name, loaded.clone());
        Ok(loaded)
    }

    async fn load(&self, name: &ModelName) -> Result<Arc<LoadedModel>> {
        let _permit = self.load_permits.acquire().await;
        let artifact = self.registry.model_artifact(name).await?;
        let version = artifact.version;

        // The version exists, so a failure to open it means damage, not a mistake by the caller.
        let as_corrupt = |error| {
            let turbine = &name.turbine;
            let corrupt = Error {
                code: Code::Corrupt,
                ..error
            };
            corrupt.at(format_args!("version {version} of turbine {turbine}"))
        };
        let loaded = compute(|| LoadedModel::open(artifact))
            .await
            .map_err(as_corrupt)?;
        tracing::debug!(farm = %name.farm, turbine = %name.turbine, %version, "model loaded");
        Ok(Arc::new(loaded))
    }
}
