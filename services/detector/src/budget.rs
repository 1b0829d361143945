//! What bounds the memory that a detector works in, however many and however large its farms are.
//!
//! Every kind of work takes its rows a bounded part at a time, and only a few of each kind run at once. Sizes are counted
//! in values of four bytes. Beyond this a detector holds each turbine's charts and alarm limits, and each open call's message.

use std::sync::Arc;

use futures::{TryStreamExt, stream::BoxStream};
use rotorwatch_domain::Result;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The rows that any farm may monitor in one step. They are a few hours of a hundred turbines.
pub(crate) const SMALL_SLICE_VALUES: usize = 512 << 10;
/// The rows of one step of an import or a replay. With their forecasts and scores they take some eight times their size.
pub(crate) const LARGE_SLICE_VALUES: usize = 6 << 20;

const CONCURRENT_FARMS: usize = 8;
const CONCURRENT_LARGE_SLICES: usize = 2;
const CONCURRENT_COMPACTIONS: usize = 3;
const CONCURRENT_READS: usize = 8;
const CONCURRENT_LARGE_WRITES: usize = 2;
const CONCURRENT_RECOGNITIONS: usize = 1;
/// The rows that all calls of `Ingest` together may keep waiting to be written.
const INGEST_VALUES: usize = 24 << 20;

/// Allows one piece of work, until it is dropped.
pub(crate) struct Permit(
    #[expect(dead_code, reason = "it is held, not read")] Option<OwnedSemaphorePermit>,
);

pub(crate) struct Budget {
    farms: Arc<Semaphore>,
    large_slices: Arc<Semaphore>,
    compactions: Arc<Semaphore>,
    reads: Arc<Semaphore>,
    large_writes: Arc<Semaphore>,
    recognitions: Arc<Semaphore>,
    ingest_values: Arc<Semaphore>,
}

impl Default for Budget {
    fn default() -> Self {
        let semaphore = |permits| Arc::new(Semaphore::new(permits));
        Self {
            farms: semaphore(CONCURRENT_FARMS),
            large_slices: semaphore(CONCURRENT_LARGE_SLICES),
            compactions: semaphore(CONCURRENT_COMPACTIONS),
            reads: semaphore(CONCURRENT_READS),
            large_writes: semaphore(CONCURRENT_LARGE_WRITES),
            recognitions: semaphore(CONCURRENT_RECOGNITIONS),
            ingest_values: semaphore(INGEST_VALUES),
        }
    }
}

/// Waiting fails only on a semaphore that has been closed, and these never are.
async fn acquire(semaphore: &Arc<Semaphore>) -> Permit {
    Permit(semaphore.clone().acquire_owned().await.ok())
}

impl Budget {
    /// For one step of a farm's monitoring. It also bounds what the inference service is asked at once.
    pub(crate) async fn monitoring(&self) -> Permit {
        acquire(&self.farms).await
    }

    /// Instead of that, for a step that has more rows than a small slice. So imports and replays do not hold up live farms.
    pub(crate) async fn large_slice(&self) -> Permit {
        acquire(&self.large_slices).await
    }

    pub(crate) async fn compaction(&self) -> Permit {
        acquire(&self.compactions).await
    }

    /// For fetching one piece of a history for a caller. It is not held while the caller takes the piece.
    pub(crate) async fn read(&self) -> Permit {
        acquire(&self.reads).await
    }

    /// The next piece of a history, fetched while holding a permit to read.
    pub(crate) async fn read_next<T>(
        &self,
        pieces: &mut BoxStream<'_, Result<T>>,
    ) -> Result<Option<T>> {
        let _turn = self.read().await;
        pieces.try_next().await
    }

    pub(crate) async fn large_write(&self) -> Permit {
        acquire(&self.large_writes).await
    }

    /// For working out what the columns of one sample mean.
    pub(crate) async fn recognition(&self) -> Permit {
        acquire(&self.recognitions).await
    }

    /// Never waits.
    pub(crate) fn room_for_ingest(&self, values: usize) -> Option<OwnedSemaphorePermit> {
        self.ingest_values
            .clone()
            .try_acquire_many_owned(values.try_into().ok()?)
            .ok()
    }
}
