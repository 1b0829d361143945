//! Uploads to a cloud's store, which may take as long as a slow link needs.
//!
//! The sender cannot see an upload's progress, because the buffers of the operating system and of
//! proxies hold megabytes. So during an upload it probes the store with HEAD requests, and gives up
//! the upload if a probe gets no response.

use std::{sync::Arc, time::Duration};

use bytes::{Bytes, BytesMut};
use futures::{TryStreamExt, stream::BoxStream};
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, path::Path};
use rotorwatch_domain::{Error, Result};

use crate::errors::storage_error;

/// The smallest part that S3 accepts. Small parts bound the memory in use, and the wait for a
/// request that the store has lost. S3 accepts 10,000 parts, which limits an object to 48 GiB.
pub(crate) const PART_BYTES: usize = 5 << 20;
/// A request that is slower than this is considered lost, even if the store responds to probes.
const MIN_BYTES_PER_SECOND: u64 = 1024;
/// The pause between probes is the idle timeout divided by this.
const PROBES_PER_IDLE_TIMEOUT: u32 = 4;

#[derive(Clone)]
pub(crate) struct Uploader {
    /// The client for uploads. It has no read timeout.
    pub(crate) untimed_client: Arc<dyn ObjectStore>,
    /// The client for probes. It gives up after `idle_timeout`.
    pub(crate) timed_client: Arc<dyn ObjectStore>,
    /// How long the store may send nothing before it is considered hung.
    pub(crate) idle_timeout: Duration,
}

/// Regroups chunks of any size into parts of [`PART_BYTES`]. The last part may be shorter.
pub(crate) struct Parts<'a> {
    chunks: BoxStream<'a, Result<Bytes>>,
    /// The bytes of the latest chunk that are not yet in a part.
    unread: Bytes,
    has_ended: bool,
}

impl<'a> Parts<'a> {
    pub(crate) fn new(chunks: BoxStream<'a, Result<Bytes>>) -> Self {
        Self {
            chunks,
            unread: Bytes::new(),
            has_ended: false,
        }
    }

    /// Returns the next part, or empty bytes after the last part.
    pub(crate) async fn next(&mut self) -> Result<Bytes> {
        let mut part = BytesMut::new();
        while part.len() < PART_BYTES && !self.has_ended {
            if self.unread.is_empty() {
                let chunk = self.chunks.try_next().await?;
                self.has_ended = chunk.is_none();
                self.unread = chunk.unwrap_or_default();
            }
            let length = self.unread.len().min(PART_BYTES - part.len());
            part.extend_from_slice(&self.unread.split_to(length));
        }
        Ok(part.freeze())
    }
}

impl Uploader {
    /// Uploads an object: in one request if it is smaller than a part, and otherwise in parts.
    pub(crate) async fn put(&self, path: &Path, mut parts: Parts<'_>) -> Result<()> {
        let first_part = parts.next().await?;
        if first_part.len() < PART_BYTES {
            let size = first_part.len();
            let request = self.untimed_client.put(path, first_part.into());
            self.await_response(size, request).await?;
            return Ok(());
        }

        let start_request = self.untimed_client.put_multipart(path);
        let upload = self.await_response(0, start_request).await?;
        let mut guard = AbortOnDrop {
            upload: None,
            timeout: self.idle_timeout,
        };
        let upload = guard.upload.insert(upload);
        let outcome = self.put_parts(upload.as_mut(), first_part, parts).await;

        // Taking the upload disarms the guard, whatever the outcome.
        let upload = guard.upload.take();
        if outcome.is_err()
            && let Some(upload) = upload
        {
            abort(upload, self.idle_timeout).await;
        }
        outcome
    }

    async fn put_parts(
        &self,
        upload: &mut dyn MultipartUpload,
        mut part: Bytes,
        mut later_parts: Parts<'_>,
    ) -> Result<()> {
        while !part.is_empty() {
            self.await_response(part.len(), upload.put_part(part.into()))
                .await?;
            part = later_parts.next().await?;
        }
        // A store may take minutes to join the parts, so this request gets as much time as a whole
        // part.
        self.await_response(PART_BYTES, upload.complete())
            .await
            .map(drop)
    }

    /// Waits for the response to a request that sends `bytes`. Gives up if a probe goes unanswered,
    /// or if the request is slower than [`MIN_BYTES_PER_SECOND`].
    async fn await_response<T>(
        &self,
        bytes: usize,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T> {
        let timeout = self.idle_timeout + Duration::from_secs(bytes as u64 / MIN_BYTES_PER_SECOND);
        tokio::select! {
            biased;
            response = request => response.map_err(storage_error),
            error = self.first_unanswered_probe() => Err(error.at("an upload was given up")),
            () = tokio::time::sleep(timeout) => Err(Error::unavailable(format!(
                "object storage has not answered an upload of {bytes} bytes in {} s; check the \
                 store and the link to it",
                timeout.as_secs()
            ))),
        }
    }

    /// Probes the store until a probe fails, and returns that probe's error.
    async fn first_unanswered_probe(&self) -> Error {
        use object_store::Error::{NotFound, PermissionDenied};
        loop {
            tokio::time::sleep(self.idle_timeout / PROBES_PER_IDLE_TIMEOUT).await;
            match self.timed_client.head(&Path::from("ping")).await {
                Ok(_) | Err(NotFound { .. } | PermissionDenied { .. }) => {}
                Err(error) => return storage_error(error),
            }
        }
    }
}

/// Aborts a multipart upload if the future that is making it is dropped.
struct AbortOnDrop {
    upload: Option<Box<dyn MultipartUpload>>,
    timeout: Duration,
}

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        if let Some(upload) = self.upload.take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(abort(upload, self.timeout));
        }
    }
}

/// Aborts an unfinished upload. Until then its parts appear in no listing, but are charged for.
async fn abort(mut upload: Box<dyn MultipartUpload>, timeout: Duration) {
    let error = match tokio::time::timeout(timeout, upload.abort()).await {
        Ok(Ok(())) => return,
        Ok(Err(error)) => storage_error(error),
        Err(elapsed) => Error::unavailable_from(elapsed),
    };
    tracing::warn!(
        %error,
        "an unfinished upload cannot be aborted; a lifecycle rule of the bucket can remove its \
         parts"
    );
}
