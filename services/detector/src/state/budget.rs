//! The limits on a detector's working memory, which hold for any number and size of farms.
//!
//! Each kind of work processes its rows in parts of bounded size, and only a few tasks of each kind
//! run at once. Sizes are counted in four-byte values. Outside these limits, a detector holds each
//! turbine's charts and alarm limits, and each open call's message.

use std::sync::Arc;

use futures::{TryStreamExt, stream::BoxStream};
use rotorwatch_domain::Result;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The most values in a small slice, which is a few hours of a hundred turbines. A *slice* is the
/// rows that a pass holds in memory at once.
pub(crate) const SMALL_SLICE_VALUES: usize = 512 << 10;
/// The most values in a large slice, such as one of an import or a replay. With their forecasts and
/// scores, the rows take about eight times this much.
pub(crate) const LARGE_SLICE_VALUES: usize = 6 << 20;

const CONCURRENT_FARMS: usize = 8;
const CONCURRENT_LARGE_SLICES: usize = 2;
const CONCURRENT_COMPACTIONS: usize = 3;
const CONCURRENT_READS: usize = 8;
const CONCURRENT_LARGE_WRITES: usize = 2;
const CONCURRENT_RECOGNITIONS: usize = 1;
/// The total size of the rows that all `Ingest` calls together may buffer.
const INGEST_VALUES: usize = 24 << 20;

/// Permission for one unit of work. Dropping it releases the permission.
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

/// Waits for a permit. That fails only on a closed semaphore, and these are never closed.
async fn acquire(semaphore: &Arc<Semaphore>) -> Permit {
    Permit(semaphore.clone().acquire_owned().await.ok())
}

impl Budget {
    /// A permit to read a pass's inputs, restore its state, or monitor one small slice. These
    /// permits also limit the concurrent calls to the inference service.
    pub(crate) async fn monitoring(&self) -> Permit {
        acquire(&self.farms).await
    }

    /// A permit to monitor a slice with more than [`SMALL_SLICE_VALUES`]. It replaces the
    /// [`Self::monitoring`] permit, so that imports and replays do not delay live farms.
    pub(crate) async fn large_slice(&self) -> Permit {
        acquire(&self.large_slices).await
    }

    pub(crate) async fn compaction(&self) -> Permit {
        acquire(&self.compactions).await
    }

    /// A permit to fetch one piece of a history for a caller. It must be released before the piece
    /// is sent.
    pub(crate) async fn read(&self) -> Permit {
        acquire(&self.reads).await
    }

    /// Fetches the next piece of a history under a [`Self::read`] permit.
    pub(crate) async fn read_next<T>(
        &self,
        pieces: &mut BoxStream<'_, Result<T>>,
    ) -> Result<Option<T>> {
        let _permit = self.read().await;
        pieces.try_next().await
    }

    pub(crate) async fn large_write(&self) -> Permit {
        acquire(&self.large_writes).await
    }

    /// A permit to work out what the columns of one sample mean.
    pub(crate) async fn recognition(&self) -> Permit {
        acquire(&self.recognitions).await
    }

    /// Reserves buffer space for this many ingested values. Returns `None` at once if there is not
    /// enough.
    pub(crate) fn try_reserve_ingest(&self, values: usize) -> Option<OwnedSemaphorePermit> {
        self.ingest_values
            .clone()
            .try_acquire_many_owned(values.try_into().ok()?)
            .ok()
    }
}
