//! Uploads to a cloud's store, which take as long as the link needs.
//!
//! A sender cannot see how far an upload has come: the buffers of the system and of proxies hold megabytes. So while
//! one is under way, the store is sent a HEAD request now and then, and the upload is given up if that gets no answer.

use std::{sync::Arc, time::Duration};

use bytes::{Bytes, BytesMut};
use futures::{TryStreamExt, stream::BoxStream};
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, path::Path};
use rotorwatch_domain::{Error, Result};

use crate::objects::failed;

/// The smallest part that S3 takes. Small parts bound the memory, and the wait for a request that the store has lost.
/// S3 takes 10,000 parts, so an object has at most 48 GiB.
pub(crate) const PART_BYTES: usize = 5 << 20;
/// A request that is slower than this counts as lost, even though the store answers others.
const LEAST_BYTES_PER_SECOND: u64 = 1024;

#[derive(Clone)]
pub(crate) struct Uploader {
    /// A client with no limit of time.
    pub(crate) untimed: Arc<dyn ObjectStore>,
    /// A client that gives up after `silence`.
    pub(crate) timed: Arc<dyn ObjectStore>,
    pub(crate) silence: Duration,
}

/// Cuts pieces of any size into parts of [`PART_BYTES`], and a shorter last one.
pub(crate) struct Parts<'a> {
    pieces: BoxStream<'a, Result<Bytes>>,
    /// What is left of the latest piece.
    unread: Bytes,
    has_ended: bool,
}

impl<'a> Parts<'a> {
    pub(crate) fn of(pieces: BoxStream<'a, Result<Bytes>>) -> Self {
        Self {
            pieces,
            unread: Bytes::new(),
            has_ended: false,
        }
    }

    /// It is empty after the last part.
    pub(crate) async fn next(&mut self) -> Result<Bytes> {
        let mut part = BytesMut::new();
        while part.len() < PART_BYTES && !self.has_ended {
            if self.unread.is_empty() {
                let piece = self.pieces.try_next().await?;
                self.has_ended = piece.is_none();
                self.unread = piece.unwrap_or_default();
            }
            let length = self.unread.len().min(PART_BYTES - part.len());
            part.extend_from_slice(&self.unread.split_to(length));
        }
        Ok(part.freeze())
    }
}

impl Uploader {
    pub(crate) async fn put(&self, path: &Path, mut parts: Parts<'_>) -> Result<()> {
        let first_part = parts.next().await?;
        if first_part.len() < PART_BYTES {
            return self
                .watch(first_part.len(), self.untimed.put(path, first_part.into()))
                .await
                .map(drop);
        }
        let mut unfinished = Unfinished {
            upload: None,
            patience: self.silence,
        };
        let upload = unfinished
            .upload
            .insert(self.watch(0, self.untimed.put_multipart(path)).await?);
        let outcome = self.put_parts(upload.as_mut(), first_part, parts).await;
        if let Some(upload) = unfinished.upload.take().filter(|_| outcome.is_err()) {
            abort(upload, self.silence).await;
        }
        outcome
    }

    async fn put_parts(
        &self,
        upload: &mut dyn MultipartUpload,
        mut part: Bytes,
        mut later: Parts<'_>,
    ) -> Result<()> {
        while !part.is_empty() {
            self.watch(part.len(), upload.put_part(part.into())).await?;
            part = later.next().await?;
        }
        // A store may take minutes to join the parts, so this request may take as long as one part.
        self.watch(PART_BYTES, upload.complete()).await.map(drop)
    }

    /// Waits for a request that sends `bytes`, for as long as the store shows that it is there.
    async fn watch<T>(
        &self,
        bytes: usize,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T> {
        let longest = self.silence + Duration::from_secs(bytes as u64 / LEAST_BYTES_PER_SECOND);
        tokio::select! {
            biased;
            answer = request => answer.map_err(failed),
            error = self.first_unanswered_probe() => Err(error.at("an upload was given up")),
            () = tokio::time::sleep(longest) => Err(Error::unavailable(format!(
                "object storage has not answered an upload of {bytes} bytes in {} s; check the store and the link to it",
                longest.as_secs()
            ))),
        }
    }

    async fn first_unanswered_probe(&self) -> Error {
        use object_store::Error::{NotFound, PermissionDenied};
        loop {
            tokio::time::sleep(self.silence / 4).await;
            match self.timed.head(&Path::from("ping")).await {
                Ok(_) | Err(NotFound { .. } | PermissionDenied { .. }) => {}
                Err(error) => return failed(error),
            }
        }
    }
}

/// Aborts an upload whose caller has stopped waiting for it.
struct Unfinished {
    upload: Option<Box<dyn MultipartUpload>>,
    patience: Duration,
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let (Some(upload), Ok(runtime)) =
            (self.upload.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(abort(upload, self.patience));
        }
    }
}

/// The parts of an unfinished upload are in no listing, and are charged for until it is aborted.
async fn abort(mut upload: Box<dyn MultipartUpload>, patience: Duration) {
    let error = match tokio::time::timeout(patience, upload.abort()).await {
        Ok(Ok(())) => return,
        Ok(Err(error)) => failed(error),
        Err(elapsed) => Error::unavailable_from(elapsed),
    };
    tracing::warn!(%error, "an unfinished upload cannot be aborted; a lifecycle rule of the bucket can remove its parts");
}
