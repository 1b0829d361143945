//! Which version answers for each turbine. It follows the registry, and moves only to a version that has loaded.

use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures::TryStreamExt;
use rotorwatch_domain::{Code, FarmId, Result, Stage, TurbineId, Version};
use rotorwatch_rpc::{Background, Metrics, ModelFilter, ModelName, Registry, Retry};
use tokio::sync::Notify;

use crate::cache::{Cache, Loaded};

/// The longest pause before a live version that did not load is tried again.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[derive(Default)]
struct State {
    /// Of the turbines that have been asked for.
    serving: HashMap<FarmId, HashMap<TurbineId, Version>>,
    /// Counts the registry's announcements.
    news: u64,
    changed: HashSet<FarmId>,
}

pub(crate) struct Models {
    pub(crate) registry: Registry,
    pub(crate) cache: Arc<Cache>,
    state: Mutex<State>,
    changed: Notify,
}

impl Models {
    pub(crate) fn new(
        registry: Registry,
        budget: usize,
        metrics: &Metrics,
        background: Background,
    ) -> Self {
        Self {
            cache: Cache::new(registry.clone(), budget, metrics, background),
            registry,
            state: Mutex::default(),
            changed: Notify::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It can answer if it has models, or the registry to get them from.
    pub(crate) async fn require_ready(&self) -> Result<()> {
        if self.cache.size().0 > 0 {
            Ok(())
        } else {
            self.registry.caller().await.map(drop)
        }
    }

    pub(crate) async fn get(&self, mut name: ModelName) -> Result<Arc<Loaded>> {
        name.version = name.version.or_else(|| {
            self.state()
                .serving
                .get(&name.farm)?
                .get(&name.turbine)
                .copied()
        });
        if name.version.is_none() {
            return Box::pin(self.first_use(name)).await;
        }
        self.cache.get(&name).await
    }

    async fn first_use(&self, name: ModelName) -> Result<Arc<Loaded>> {
        let news = self.state().news;
        let of = |version| ModelName {
            version: Some(version),
            ..name.clone()
        };
        let live = self.registry.model_version(&name).await?.version;
        let loaded = match self.cache.get(&of(live)).await {
            Err(error) if error.code == Code::Corrupt => {
                self.last_sound(&name).await?.ok_or(error)?
            }
            loaded => loaded?,
        };
        let mut state = self.state();
        state
            .serving
            .entry(name.farm.clone())
            .or_default()
            .entry(name.turbine)
            .or_insert(loaded.version);
        // News that came meanwhile passed this turbine by.
        if state.news != news || loaded.version != live {
            state.changed.insert(name.farm);
            self.changed.notify_one();
        }
        Ok(loaded)
    }

    /// Of the turbine's versions that were live before, the latest that loads.
    async fn last_sound(&self, name: &ModelName) -> Result<Option<Arc<Loaded>>> {
        let filter = ModelFilter {
            turbine: Some(name.turbine.clone()),
            stage: Some(Stage::Retired),
            ..ModelFilter::of(&name.farm)
        };
        for earlier in self
            .registry
            .model_versions(&filter)
            .await?
            .into_iter()
            .rev()
        {
            match self
                .cache
                .get(&ModelName {
                    version: Some(earlier.version),
                    ..name.clone()
                })
                .await
            {
                Err(error) if error.code == Code::Corrupt => {}
                loaded => return loaded.map(Some),
            }
        }
        Ok(None)
    }

    /// Never returns.
    pub(crate) async fn follow_registry(&self) {
        tokio::join!(self.listen(), self.keep_up());
    }

    /// Each new stream begins with every farm, so nothing is missed while the registry is away.
    async fn listen(&self) {
        let mut retry = Retry::default();
        loop {
            if let Ok(mut farms) = self.registry.watch_farms().await {
                while let Ok(Some(farm)) = farms.try_next().await {
                    retry.succeeded();
                    let mut state = self.state();
                    state.news += 1;
                    state.changed.insert(farm);
                    self.changed.notify_one();
                }
            }
            retry.pause().await;
        }
    }

    async fn keep_up(&self) {
        let mut retry = Retry::up_to(LONGEST_PAUSE);
        let mut behind = HashSet::new();
        loop {
            if behind.is_empty() {
                retry.succeeded();
                self.changed.notified().await;
            } else {
                let _ = tokio::time::timeout(retry.next_pause(), self.changed.notified()).await;
            }
            let mut farms = std::mem::take(&mut behind);
            farms.extend(self.state().changed.drain());
            for farm in farms {
                if let Err(error) = self.refresh(&farm).await {
                    tracing::error!(%farm, %error, "cannot take up a live version; the one before goes on serving");
                    behind.insert(farm);
                }
            }
        }
    }

    async fn refresh(&self, farm: &FarmId) -> Result<()> {
        self.cache.drop_unregistered(farm).await?;
        if !self.state().serving.contains_key(farm) {
            return Ok(());
        }
        let live_models = match self.registry.model_versions(&ModelFilter::live(farm)).await {
            Err(error) if error.code == Code::NotFound => Vec::new(),
            listed => listed?,
        };
        if let Some(serving) = self.state().serving.get_mut(farm) {
            serving.retain(|turbine, _| {
                live_models
                    .iter()
                    .any(|live| live.record.turbine == *turbine)
            });
        }
        let mut outcome = Ok(());
        for live in live_models {
            let turbine = live.record.turbine;
            let old = self
                .state()
                .serving
                .get(farm)
                .and_then(|turbines| turbines.get(&turbine).copied());
            if old.is_none_or(|old| old == live.version) {
                continue;
            }
            let name = ModelName {
                farm: farm.clone(),
                turbine,
                version: Some(live.version),
            };
            if let Err(error) = self.cache.get(&name).await {
                outcome = Err(error);
                continue;
            }
            tracing::info!(%farm, turbine = %name.turbine, version = %live.version, "version takes over");
            self.state()
                .serving
                .entry(farm.clone())
                .or_default()
                .insert(name.turbine.clone(), live.version);
            self.cache.demote(&ModelName {
                version: old,
                ..name
            });
        }
        outcome
    }
}
