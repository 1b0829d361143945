//! The status events that have left the records for object storage, and recalling some of them.
//!
//! Every change to events is made in the records. So whatever may touch an archived event first *recalls* it: the event is
//! copied back, and its copy in the chunk is marked as void. The next archiving writes the chunk anew.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    num::NonZeroUsize,
    sync::{Arc, Mutex, PoisonError},
};

use lru::LruCache;
use rotorwatch_domain::{Checksum, Code, Error, Event, EventId, FarmId, Result};
use rotorwatch_store::{Objects, Records, blocking};
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock};

use super::{
    chunk::{self, Chunk, Position},
    index,
};

/// Farms share this many locks, by the hash of their names.
const LOCKS: usize = 64;
/// Consecutive pages of a listing need the same few chunks.
const CACHED_CHUNKS: NonZeroUsize = NonZeroUsize::new(16).expect("it is not zero");
/// A farm is archived without waiting for the daily round once this many events have been written to its records.
const BUSY_FARM_EVENTS: usize = 5000;

/// A chunk's events, each with its end and id, and sorted by those.
pub(super) type Loaded = Arc<[(Position, Event)]>;

/// Keeps a farm's events from being archived until it is dropped.
pub(crate) struct ArchivingPaused(
    #[expect(dead_code, reason = "it is held, not read")] OwnedRwLockReadGuard<()>,
);

pub(crate) struct Archive {
    pub(super) records: Records,
    pub(super) objects: Objects,
    locks: [Arc<RwLock<()>>; LOCKS],
    hasher: RandomState,
    cache: Mutex<LruCache<Checksum, Loaded>>,
    /// How many events have been written to each farm's records since it was last busy.
    written: Mutex<HashMap<FarmId, usize>>,
    farm_is_busy: Notify,
}

impl Archive {
    pub(crate) fn new(records: Records, objects: Objects) -> Self {
        Self {
            records,
            objects,
            locks: std::array::from_fn(|_| Arc::default()),
            hasher: RandomState::new(),
            cache: Mutex::new(LruCache::new(CACHED_CHUNKS)),
            written: Mutex::default(),
            farm_is_busy: Notify::new(),
        }
    }

    pub(super) fn lock_of(&self, farm: &FarmId) -> Arc<RwLock<()>> {
        self.locks[self.hasher.hash_one(farm) as usize % LOCKS].clone()
    }

    pub(crate) async fn pause_archiving(&self, farm: &FarmId) -> ArchivingPaused {
        ArchivingPaused(self.lock_of(farm).read_owned().await)
    }

    pub(super) fn count_written(&self, farm: &FarmId, events: usize) {
        let mut written = self.written.lock().unwrap_or_else(PoisonError::into_inner);
        let count = written.entry(farm.clone()).or_default();
        *count += events;
        if *count >= BUSY_FARM_EVENTS {
            self.farm_is_busy.notify_one();
        }
    }

    pub(super) fn mark_busy(&self, farm: &FarmId) {
        self.count_written(farm, BUSY_FARM_EVENTS);
    }

    /// Waits until many events have been written to some farms' records, as by an import.
    pub(crate) async fn busy_farms(&self) -> Vec<FarmId> {
        self.farm_is_busy.notified().await;
        let mut written = self.written.lock().unwrap_or_else(PoisonError::into_inner);
        written
            .extract_if(|_, count| *count >= BUSY_FARM_EVENTS)
            .map(|(farm, _)| farm)
            .collect()
    }

    pub(super) async fn chunks(&self, farm: &FarmId) -> Result<Vec<Chunk>> {
        let farm = farm.clone();
        self.records
            .read_between_writes(move |records| index::chunks(records, &farm))
            .await
    }

    pub(super) async fn load(&self, farm: &FarmId, chunk: &Chunk) -> Result<Loaded> {
        let cache = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(events) = cache().get(&chunk.artifact) {
            return Ok(events.clone());
        }
        let bytes = self
            .objects
            .artifact(&chunk.artifact)
            .await
            .map_err(|error| match error.code {
                Code::NotFound | Code::Corrupt => lost(farm, chunk, error),
                _ => error,
            })?;
        let decoding = blocking(move || {
            let with_position = |event: Event| ((event.rows().until, event.id()), event);
            let mut events: Vec<(Position, Event)> = chunk::decode(&bytes)?
                .into_iter()
                .map(with_position)
                .collect();
            events.sort_by_key(|(position, _)| *position);
            Ok(Loaded::from(events))
        });
        let events = decoding.await?;
        cache().put(chunk.artifact.clone(), events.clone());
        Ok(events)
    }

    /// Brings the wanted events of a chunk back to the records. The caller has [paused the archiving](Self::pause_archiving).
    pub(super) async fn recall_from(
        &self,
        farm: &FarmId,
        chunk: &Chunk,
        is_wanted: impl Fn(EventId, &Event) -> bool,
    ) -> Result<()> {
        let mut wanted = self.load(farm, chunk).await?.to_vec();
        wanted.retain(|((_, id), event)| is_wanted(*id, event));
        if wanted.is_empty() {
            return Ok(());
        }
        self.count_written(farm, wanted.len());
        let farm = farm.clone();
        let writing = self.records.write(move |records| {
            for ((_, id), event) in wanted {
                if !index::is_recalled(records, &farm, id)? {
                    index::mark_recalled(records, &farm, (event.start, id))?;
                    super::put_record(records, &farm, id, &event)?;
                }
            }
            Ok(())
        });
        writing.await
    }
}

fn lost(farm: &FarmId, chunk: &Chunk, error: Error) -> Error {
    let message = format!(
        "the status events of farm {farm} from {} to {} are lost: {error}; import that part of the status log again",
        chunk.first.0.date(),
        chunk.last_start.date()
    );
    Error::corrupt(message).caused_by(error)
}
