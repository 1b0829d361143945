//! Loaded model versions. A version never changes, so the registry is needed only to load it, and to hear that it has gone.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use lru::LruCache;
use rotorwatch_domain::{Checksum, Code, Error, Farm, FarmId, Forecast, Frame, Result, Version};
use rotorwatch_models::{Artifact, Model};
use rotorwatch_rpc::{Background, Metrics, ModelName, Registry, Tally, UncheckedArtifact};
use rotorwatch_store::{check_artifact, computing};
use tokio::sync::Semaphore;

use crate::{carry::Carry, input_names::InputNames};

/// An artifact is in memory three times over while it is opened.
const CONCURRENT_LOADS: usize = 16;
/// So many versions are looked up in one call of the registry.
const CHECKED_AT_ONCE: usize = 200;

pub(crate) struct Loaded {
    pub(crate) version: Version,
    checksum: Checksum,
    pub(crate) model: Box<dyn Model>,
    /// A detector asks for the limits only when it takes the model up.
    compressed_limits: Box<[u8]>,
    pub(crate) input_names: InputNames,
    /// This is about what the model takes in memory.
    artifact_bytes: usize,
}

impl Loaded {
    fn open(artifact: UncheckedArtifact) -> Result<Self> {
        let UncheckedArtifact {
            version,
            checksum,
            bytes,
        } = artifact;
        check_artifact(&checksum, &bytes)?;
        let (model, limits) = Artifact::open(&bytes)?;
        let compressed_limits = snap::raw::Encoder::new().compress_vec(limits.as_bytes());
        Ok(Self {
            version,
            checksum,
            model,
            compressed_limits: compressed_limits.map_err(Error::internal_from)?[..].into(),
            input_names: InputNames::default(),
            artifact_bytes: bytes.len(),
        })
    }

    /// As JSON.
    pub(crate) fn limits(&self) -> Result<Vec<u8>> {
        snap::raw::Decoder::new()
            .decompress_vec(&self.compressed_limits)
            .map_err(Error::internal_from)
    }

    pub(crate) fn predict(&self, rows: &Frame, carry: Carry) -> Result<(Forecast, Carry)> {
        let Carry {
            version,
            mut state,
            time_source,
        } = carry;
        let forecast = self.run(rows, version, &mut state, |state| {
            self.model.predict(rows, state)
        })?;
        Ok((
            forecast,
            Carry {
                version: Some(self.version),
                state,
                time_source,
            },
        ))
    }

    /// For a caller that wants no carry-over back.
    pub(crate) fn predict_without_carry(&self, rows: &Frame, mut carry: Carry) -> Result<Forecast> {
        self.run(rows, carry.version, &mut carry.state, |state| {
            self.model.predict_without_carry(rows, state)
        })
    }

    /// The state of another version is used if this one can read it, and is dropped otherwise, so that no call fails
    /// when the live version changes.
    fn run(
        &self,
        rows: &Frame,
        state_version: Option<Version>,
        state: &mut Vec<u8>,
        predict: impl Fn(&mut Vec<u8>) -> Result<Forecast>,
    ) -> Result<Forecast> {
        if rows.columns().len() > Farm::MOST_SIGNALS {
            return Err(Error::invalid(format!(
                "the rows have more than {} columns, which is the limit",
                Farm::MOST_SIGNALS
            )));
        }
        match predict(state) {
            Err(_) if state_version.is_some_and(|version| version != self.version) => {
                state.clear();
                predict(state)
            }
            predicted => predicted,
        }
    }
}

type Loading = Shared<BoxFuture<'static, Result<Arc<Loaded>>>>;

struct Shelf {
    loaded: LruCache<ModelName, Arc<Loaded>>,
    bytes: usize,
    loading: HashMap<ModelName, Loading>,
}

pub(crate) struct Cache {
    registry: Registry,
    budget: usize,
    shelf: Mutex<Shelf>,
    loads: Semaphore,
    events: Tally,
    background: Background,
}

impl Cache {
    pub(crate) fn new(
        registry: Registry,
        budget: usize,
        metrics: &Metrics,
        background: Background,
    ) -> Arc<Self> {
        let events = metrics.tally(
            "model_cache_events",
            "What happened in the cache of models",
            "event",
            &["hit", "miss", "eviction", "failure"],
        );
        let shelf = Shelf {
            loaded: LruCache::unbounded(),
            bytes: 0,
            loading: HashMap::new(),
        };
        Arc::new(Self {
            registry,
            budget,
            shelf: Mutex::new(shelf),
            loads: Semaphore::new(CONCURRENT_LOADS),
            events,
            background,
        })
    }

    /// The models in it, and their bytes.
    pub(crate) fn size(&self) -> (usize, usize) {
        let shelf = self.shelf();
        (shelf.loaded.len(), shelf.bytes)
    }

    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.shelf.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Loads the version on its first use, once however many ask, and whether or not they wait for it.
    pub(crate) async fn get(self: &Arc<Self>, name: &ModelName) -> Result<Arc<Loaded>> {
        let loading = {
            let mut shelf = self.shelf();
            if let Some(loaded) = shelf.loaded.get(name) {
                self.events.add("hit", 1);
                return Ok(loaded.clone());
            }
            self.events.add("miss", 1);
            let start = || {
                self.background
                    .detach(self.clone().shelve(name.clone()))
                    .boxed()
                    .shared()
            };
            shelf
                .loading
                .entry(name.clone())
                .or_insert_with(start)
                .clone()
        };
        loading.await
    }

    /// Makes a version the first to go when room is needed.
    pub(crate) fn demote(&self, name: &ModelName) {
        self.shelf().loaded.demote(name);
    }

    /// Drops the farm's versions that the registry no longer has under their names, as after a rename or a deletion.
    /// Those names may be given to other models.
    pub(crate) async fn drop_unregistered(&self, farm: &FarmId) -> Result<()> {
        let loaded: Vec<(ModelName, Checksum)> = {
            let shelf = self.shelf();
            let of_farm = shelf.loaded.iter().filter(|(name, _)| name.farm == *farm);
            of_farm
                .map(|(name, loaded)| (name.clone(), loaded.checksum.clone()))
                .collect()
        };
        for batch in loaded.chunks(CHECKED_AT_ONCE) {
            let names: Vec<ModelName> = batch.iter().map(|(name, _)| name.clone()).collect();
            let registered = self.registry.batch_model_versions(&names).await?;
            let mut shelf = self.shelf();
            for (name, artifact) in batch {
                let is_registered = registered.iter().any(|model| {
                    model.record.turbine == name.turbine
                        && Some(model.version) == name.version
                        && model.record.artifact == *artifact
                });
                if !is_registered && let Some(dropped) = shelf.loaded.pop(name) {
                    shelf.bytes -= dropped.artifact_bytes;
                }
            }
        }
        Ok(())
    }

    async fn shelve(self: Arc<Self>, name: ModelName) -> Result<Arc<Loaded>> {
        let loaded = self.load(&name).await;
        let mut shelf = self.shelf();
        shelf.loading.remove(&name);
        let loaded = loaded.inspect_err(|_| self.events.add("failure", 1))?;
        shelf.bytes += loaded.artifact_bytes;
        while shelf.bytes > self.budget
            && let Some((_, least_used)) = shelf.loaded.pop_lru()
        {
            shelf.bytes -= least_used.artifact_bytes;
            self.events.add("eviction", 1);
        }
        shelf.loaded.put(name, loaded.clone());
        Ok(loaded)
    }

    async fn load(&self, name: &ModelName) -> Result<Arc<Loaded>> {
        let _turn = self.loads.acquire().await;
        let artifact = self.registry.model_artifact(name).await?;
        let version = artifact.version;
        // The version exists, so whatever is wrong with it is damage, and no mistake of the caller's.
        let loaded = computing(|| Loaded::open(artifact))
            .await
            .map_err(|error| {
                Error {
                    code: Code::Corrupt,
                    ..error
                }
                .at(format_args!(
                    "version {version} of turbine {}",
                    name.turbine
                ))
            })?;
        tracing::debug!(farm = %name.farm, turbine = %name.turbine, %version, "model loaded");
        Ok(Arc::new(loaded))
    }
}
