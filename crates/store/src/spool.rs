//! Segments that wait on the local disk while object storage is away.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    time::Duration,
};

use bytes::Bytes;
use object_store::path::Path;
use rotorwatch_domain::{Code, Error, Result};

use crate::Objects;

/// A sender is not kept waiting for a store that has hung.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Spool {
    local: Objects,
    limit: u64,
    bytes: AtomicU64,
    /// While it is, segments come straight here.
    away: AtomicBool,
}

impl Spool {
    /// It holds `limit` bytes at most.
    pub async fn open(folder: &std::path::Path, limit: u64) -> Result<Self> {
        let local = Objects::in_folder(folder)?;
        let bytes = local.list(&Path::default()).await?.iter().map(|(_, bytes)| bytes).sum();
        Ok(Self { local, limit, bytes: AtomicU64::new(bytes), away: AtomicBool::new(false) })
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
        if !self.away.load(SeqCst) {
            let stored = tokio::time::timeout(PATIENCE, store.put(path, bytes.clone())).await;
            match stored.unwrap_or_else(|_| Err(Error::unavailable("object storage does not answer"))) {
                Err(error) if error.code == Code::Unavailable => {
                    tracing::warn!(%error, "rows go to the spool")
                }
                stored => return stored.map(|()| false),
            }
        }
        let size = bytes.len() as u64;
        if self.bytes() + size > self.limit {
            // The next call tries the store again, in case nothing here is left to find that it is back.
            self.away.store(false, SeqCst);
            return Err(Error::new(
                Code::Exhausted,
                format!(
                    "object storage is away, and the detector's spool of {} MiB is full; send the rows again later",
                    self.limit >> 20
                ),
            ));
        }
        self.local.put(path, bytes).await?;
        self.bytes.fetch_add(size, SeqCst);
        self.away.store(true, SeqCst);
        Ok(true)
    }

    /// Moves what waits in one folder to the store.
    pub(crate) async fn drain(&self, store: &Objects, folder: &Path) -> Result<()> {
        for (path, size) in self.local.list(folder).await? {
            store.put(&path, self.local.get(&path).await?).await?;
            self.away.store(false, SeqCst);
            self.local.delete(&path).await?;
            let _ = self.bytes.fetch_update(SeqCst, SeqCst, |bytes| Some(bytes.saturating_sub(size)));
        }
        Ok(())
    }
}
