//! Segments that wait on the local disk while object storage is away or slow.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    time::{Duration, Instant},
};

use bytes::Bytes;
use object_store::path::Path;
use rotorwatch_domain::{Code, Error, Result};

use crate::Objects;

/// A sender waits no longer than this for a store that is slow or has hung. Draining has no such limit.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct Spool {
    local: Objects,
    limit: u64,
    bytes: AtomicU64,
    /// Set while the store is away or slow. Segments then come straight here.
    store_is_behind: AtomicBool,
}

impl Spool {
    /// It holds `limit` bytes at most.
    pub async fn open(folder: &std::path::Path, limit: u64) -> Result<Self> {
        let local = Objects::in_folder(folder)?;
        let bytes = local
            .list(&Path::default())
            .await?
            .iter()
            .map(|(_, bytes)| bytes)
            .sum();
        Ok(Self {
            local,
            limit,
            bytes: AtomicU64::new(bytes),
            store_is_behind: AtomicBool::new(false),
        })
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(SeqCst)
    }

    /// Whether less than a tenth of it is free.
    pub fn is_nearly_full(&self) -> bool {
        self.bytes() >= self.limit - self.limit / 10
    }

    /// Puts an object in the store, or else here, and says whether it came here.
    pub(crate) async fn put(&self, store: &Objects, path: &Path, bytes: Bytes) -> Result<bool> {
        let size = bytes.len() as u64;
        if size > self.limit {
            // It would never fit here, so the sender has to wait for the link.
            return match store.put(path, bytes).await {
                Err(error) if error.code == Code::Unavailable => Err(self.full().caused_by(error)),
                stored => stored.map(|()| false),
            };
        }
        if !self.store_is_behind.load(SeqCst) {
            match tokio::time::timeout(PATIENCE, store.put(path, bytes.clone())).await {
                Ok(Err(error)) if error.code == Code::Unavailable => {
                    tracing::warn!(%error, "rows go to the spool")
                }
                Ok(stored) => return stored.map(|()| false),
                Err(_) => tracing::warn!(
                    "object storage is slow or does not answer; rows go to the spool"
                ),
            }
        }
        if self.bytes() + size > self.limit {
            // The next call tries the store again, in case nothing here is left to find that it is back.
            self.store_is_behind.store(false, SeqCst);
            return Err(self.full());
        }
        self.local.put(path, bytes).await?;
        self.bytes.fetch_add(size, SeqCst);
        self.store_is_behind.store(true, SeqCst);
        Ok(true)
    }

    fn full(&self) -> Error {
        let message = format!(
            "object storage is away or slow, and the detector's spool of {} MiB is full; send the rows again later",
            self.limit >> 20
        );
        Error::new(Code::Exhausted, message)
    }

    /// Moves what waits in one folder to the store, however long the link takes.
    pub(crate) async fn drain(&self, store: &Objects, folder: &Path) -> Result<()> {
        for (path, size) in self.local.list(folder).await? {
            let start = Instant::now();
            store.put(&path, self.local.get(&path).await?).await?;
            let was_quick = start.elapsed() < PATIENCE;
            self.local.delete(&path).await?;
            let _ = self
                .bytes
                .fetch_update(SeqCst, SeqCst, |bytes| Some(bytes.saturating_sub(size)));
            // Senders stay off a slow link until the backlog is gone.
            if was_quick || self.bytes() == 0 {
                self.store_is_behind.store(false, SeqCst);
            }
        }
        Ok(())
    }
}
