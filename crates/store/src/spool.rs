//! A buffer on the local disk for segments, while object storage is unavailable or slow.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    time::{Duration, Instant},
};

use bytes::Bytes;
use object_store::path::Path;
use rotorwatch_domain::{Code, Error, Result};

use crate::Objects;

/// A sender waits at most this long for a slow or hung store. Draining has no such limit.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);

/// Where [`Spool::put`] has written an object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Destination {
    Store,
    Spool,
}

/// A local folder that holds segments until object storage accepts them.
pub struct Spool {
    local: Objects,
    /// The most bytes that the spool may hold.
    limit: u64,
    bytes: AtomicU64,
    /// Set while the store is unavailable or slow. Segments then go straight to the spool.
    store_is_behind: AtomicBool,
}

impl Spool {
    /// Opens a spool that holds at most `limit` bytes.
    pub async fn open(folder: &std::path::Path, limit: u64) -> Result<Self> {
        let local = Objects::in_folder(folder)?;
        let waiting_objects = local.list(&Path::default()).await?;
        let bytes = waiting_objects.iter().map(|(_, bytes)| bytes).sum();
        Ok(Self {
            local,
            limit,
            bytes: AtomicU64::new(bytes),
            store_is_behind: AtomicBool::new(false),
        })
    }

    /// The total size of the segments that are waiting.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(SeqCst)
    }

    /// Whether a tenth of the spool or less is free.
    pub fn is_nearly_full(&self) -> bool {
        self.bytes() >= self.limit - self.limit / 10
    }

    /// Writes an object to the store, or to the spool if the store is unavailable or slow.
    pub(crate) async fn put(
        &self,
        store: &Objects,
        path: &Path,
        bytes: Bytes,
    ) -> Result<Destination> {
        let size = bytes.len() as u64;
        if size > self.limit {
            // The object would never fit in the spool, so the sender has to wait for the store.
            return match store.put(path, bytes).await {
                Ok(()) => Ok(Destination::Store),
                Err(error) if error.code == Code::Unavailable => {
                    Err(self.full_error().caused_by(error))
                }
                Err(error) => Err(error),
            };
        }

        if !self.store_is_behind.load(SeqCst) {
            match tokio::time::timeout(STORE_TIMEOUT, store.put(path, bytes.clone())).await {
                Ok(Ok(())) => return Ok(Destination::Store),
                Ok(Err(error)) if error.code == Code::Unavailable => {
                    tracing::warn!(%error, "rows go to the spool")
                }
                Ok(Err(error)) => return Err(error),
                Err(_) => tracing::warn!(
                    "object storage is slow or does not answer; rows go to the spool"
                ),
            }
        }

        if self.bytes() + size > self.limit {
            // The next call must try the store again, in case no drain is left to notice that the
            // store is back.
            self.store_is_behind.store(false, SeqCst);
            return Err(self.full_error());
        }
        self.local.put(path, bytes).await?;
        self.bytes.fetch_add(size, SeqCst);
        self.store_is_behind.store(true, SeqCst);
        Ok(Destination::Spool)
    }

    fn full_error(&self) -> Error {
        let message = format!(
            "object storage is away or slow, and the detector's spool of {} MiB is full; send the \
             rows again later",
            self.limit >> 20
        );
        Error::new(Code::Exhausted, message)
    }

    /// Moves the objects under `folder` from the spool to the store, however long that takes.
    pub(crate) async fn drain(&self, store: &Objects, folder: &Path) -> Result<()> {
        for (path, size) in self.local.list(folder).await? {
            let start = Instant::now();
            store.put(&path, self.local.get(&path).await?).await?;
            let was_quick = start.elapsed() < STORE_TIMEOUT;

            self.local.delete(&path).await?;
            let _ = self
                .bytes
                .fetch_update(SeqCst, SeqCst, |bytes| Some(bytes.saturating_sub(size)));
            // While the link is slow, new segments keep going to the spool until the backlog is
            // gone.
            if was_quick || self.bytes() == 0 {
                self.store_is_behind.store(false, SeqCst);
            }
        }
        Ok(())
    }
}
