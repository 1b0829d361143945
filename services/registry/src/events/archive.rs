//! The shared state of the archive: the cache of chunks, each farm's lock, and the count of new
//! events that says when a farm is worth archiving.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    num::NonZeroUsize,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use lru::LruCache;
use rotorwatch_domain::{Checksum, Code, Error, Event, FarmId, Result};
use rotorwatch_store::{Objects, Records, blocking};
use tokio::sync::{Notify, OwnedRwLockReadGuard, RwLock};

use super::{
    chunk::{self, Chunk, Position},
    index,
};

/// Farms share this many locks, by the hash of their names.
const LOCK_COUNT: usize = 64;
/// Consecutive pages of a listing need the same few chunks.
const CACHED_CHUNKS: NonZeroUsize = NonZeroUsize::new(16).expect("it is not zero");
/// A farm is *busy* once this many events have been written to its records. It is then archived
/// without waiting for the daily round.
const BUSY_FARM_EVENTS: usize = 5000;

/// A chunk's events, each with its end and id, and sorted by those.
pub(super) type ChunkEvents = Arc<[(Position, Event)]>;

/// Keeps a farm's events from being archived until it is dropped.
pub(crate) struct ArchivingPaused(
    #[expect(dead_code, reason = "it is held, not read")] OwnedRwLockReadGuard<()>,
);

pub(crate) struct Archive {
    pub(super) records: Records,
    pub(super) objects: Objects,
    locks: [Arc<RwLock<()>>; LOCK_COUNT],
    hasher: RandomState,
    cache: Mutex<LruCache<Checksum, ChunkEvents>>,
    /// How many events have been written to each farm's records since it was last busy.
    written_counts: Mutex<HashMap<FarmId, usize>>,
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
            written_counts: Mutex::default(),
            farm_is_busy: Notify::new(),
        }
    }

    /// A farm's lock. Archiving takes it for writing, and whatever uses the chunks for reading.
    pub(super) fn lock_of(&self, farm: &FarmId) -> Arc<RwLock<()>> {
        self.locks[self.hasher.hash_one(farm) as usize % LOCK_COUNT].clone()
    }

    pub(crate) async fn pause_archiving(&self, farm: &FarmId) -> ArchivingPaused {
        ArchivingPaused(self.lock_of(farm).read_owned().await)
    }

    pub(super) fn count_written(&self, farm: &FarmId, events: usize) {
        let mut written = self
            .written_counts
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let count = written.entry(farm.clone()).or_default();
        *count += events;
        if *count >= BUSY_FARM_EVENTS {
            self.farm_is_busy.notify_one();
        }
    }

    /// Asks for a farm to be archived soon.
    pub(super) fn mark_busy(&self, farm: &FarmId) {
        self.count_written(farm, BUSY_FARM_EVENTS);
    }

    /// Waits until some farms are busy, and returns them. Their counts start again.
    pub(crate) async fn wait_for_busy_farms(&self) -> Vec<FarmId> {
        self.farm_is_busy.notified().await;
        let mut written = self
            .written_counts
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        written
            .extract_if(|_, count| *count >= BUSY_FARM_EVENTS)
            .map(|(farm, _)| farm)
            .collect()
    }

    pub(super) async fn chunks(&self, farm: &FarmId) -> Result<Vec<Chunk>> {
        let farm = farm.clone();
        self.records
            .read_consistent(move |records| index::chunks(records, &farm))
            .await
    }

    /// Reads a chunk's events through the cache. A missing or damaged artifact gives Corrupt.
    pub(super) async fn load(&self, farm: &FarmId, chunk: &Chunk) -> Result<ChunkEvents> {
        if let Some(events) = self.lock_cache().get(&chunk.artifact) {
            return Ok(events.clone());
        }

        let bytes = match self.objects.artifact(&chunk.artifact).await {
            Err(error) if matches!(error.code, Code::NotFound | Code::Corrupt) => {
                return Err(lost_chunk_error(farm, chunk, error));
            }
            outcome => outcome?,
        };
        let events = blocking(move || decode_sorted_by_end(&bytes)).await?;
        self.lock_cache()
            .put(chunk.artifact.clone(), events.clone());
        Ok(events)
    }

    fn lock_cache(&self) -> MutexGuard<'_, LruCache<Checksum, ChunkEvents>> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn decode_sorted_by_end(bytes: &[u8]) -> Result<ChunkEvents> {
    let mut events: Vec<(Position, Event)> = chunk::decode(bytes)?
        .into_iter()
        .map(|event| ((event.rows().until, event.id()), event))
        .collect();
    events.sort_by_key(|(position, _)| *position);
    Ok(events.into())
}

fn lost_chunk_error(farm: &FarmId, chunk: &Chunk, error: Error) -> Error {
    let message = format!(
        "the status events of farm {farm} from {} to {} are lost: {error}; \
         import that part of the status log again",
        chunk.first_start().format_date(),
        chunk.last_start.format_date()
    );
    Error::corrupt(message).caused_by(error)
}
