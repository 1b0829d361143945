//! Loaded models. A version never changes, so only the question of which one is live needs the registry.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use rotorwatch_domain::{Code, Error, Result, Version};
use rotorwatch_models::{Artifact, Model};
use rotorwatch_rpc::{ModelName, Registry};
use tokio::sync::OnceCell;

/// The models that were used least lately go once their artifacts together are larger than this.
const BUDGET_BYTES: usize = 1 << 30;

pub(crate) struct Loaded {
    pub(crate) version: Version,
    pub(crate) model: Box<dyn Model>,
    /// As JSON.
    pub(crate) limits: Vec<u8>,
    bytes: usize,
}

type Slot = Arc<OnceCell<Arc<Loaded>>>;

#[derive(Default)]
struct Cache {
    /// Each with the count of uses at which it was last used.
    slots: HashMap<ModelName, (Slot, u64)>,
    uses: u64,
    /// The version that was last known to be live, to go on with while the registry is away.
    live: HashMap<ModelName, Version>,
}

pub(crate) struct Models {
    registry: Registry,
    cache: Mutex<Cache>,
}

impl Models {
    pub(crate) fn new(registry: Registry) -> Self {
        Self { registry, cache: Mutex::default() }
    }

    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Loads a model on its first use, once however many ask.
    pub(crate) async fn get(&self, mut name: ModelName) -> Result<Arc<Loaded>> {
        if name.version.is_none() {
            name.version = Some(self.live_version(&name).await?);
        }
        let slot = self.cache().slot(&name);
        if let Some(loaded) = slot.get() {
            return Ok(loaded.clone());
        }
        let loaded = slot.get_or_try_init(|| self.load(&name)).await.cloned();
        self.cache().trim(BUDGET_BYTES, loaded.is_err().then_some(&name));
        loaded
    }

    async fn live_version(&self, name: &ModelName) -> Result<Version> {
        match self.registry.model_version(name).await {
            Ok(live) => {
                self.cache().live.insert(name.clone(), live.version);
                Ok(live.version)
            }
            Err(error) if error.code == Code::Unavailable => {
                self.cache().live.get(name).copied().ok_or(error)
            }
            Err(error) => Err(error),
        }
    }

    async fn load(&self, name: &ModelName) -> Result<Arc<Loaded>> {
        let registered = self.registry.model_version(name).await?;
        let (version, bytes) =
            (registered.version, self.registry.artifact(&registered.record.artifact).await?);
        let opening = tokio::task::spawn_blocking(move || {
            let artifact = Artifact::from_bytes(&bytes)?;
            let limits = serde_json::to_vec(&artifact.limits).map_err(Error::internal)?;
            Ok(Arc::new(Loaded { version, model: artifact.load()?, limits, bytes: bytes.len() }))
        });
        let loaded: Result<_> = opening.await.map_err(Error::internal)?;
        tracing::info!(farm = %name.farm, turbine = %name.turbine, %version, ok = loaded.is_ok(), "model opened");
        loaded.map_err(|error| error.at(format_args!("version {version} of turbine {}", name.turbine)))
    }
}

impl Cache {
    fn slot(&mut self, name: &ModelName) -> Slot {
        self.uses += 1;
        let (slot, used) = self.slots.entry(name.clone()).or_default();
        *used = self.uses;
        slot.clone()
    }

    /// Forgets a model that `failed` to load, and the least used ones beyond the budget.
    fn trim(&mut self, budget: usize, failed: Option<&ModelName>) {
        failed.and_then(|name| self.slots.remove(name));
        let size = |slot: &Slot| slot.get().map_or(0, |loaded| loaded.bytes);
        let mut total: usize = self.slots.values().map(|(slot, _)| size(slot)).sum();
        while total > budget && self.slots.len() > 1 {
            let oldest = self.slots.iter().min_by_key(|(_, (_, used))| *used).map(|(name, _)| name.clone());
            total = total.saturating_sub(
                oldest.and_then(|name| self.slots.remove(&name)).map_or(0, |(slot, _)| size(&slot)),
            );
        }
    }
}
