//! Read-only access to a bucket that Rotorwatch does not manage, such as the source of a feed.

use std::{io::Write, time::SystemTime};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use object_store::path::Path;
use rotorwatch_domain::{Error, Result};
use url::Url;

use crate::{Objects, errors::storage_error, variables::Variables};

/// The objects under a URL like `s3://bucket/prefix`. The client is configured by the same
/// environment variables as [`Objects`].
#[derive(Clone)]
pub struct Bucket(Objects);

/// One entry in the listing of a [`Bucket`].
pub struct BucketObject {
    /// The object's path, relative to the URL's prefix.
    pub key: String,
    pub bytes: u64,
    pub modified: SystemTime,
    /// The ETag, which changes with the content. Some stores give none.
    pub entity_tag: Option<String>,
}

impl Bucket {
    pub fn open(url: &Url) -> Result<Self> {
        Objects::in_cloud(url, &Variables::from_environment()).map(Self)
    }

    /// Lists the objects in no particular order. Only one page of the listing is in memory at a
    /// time.
    pub fn list(&self) -> BoxStream<'static, Result<BucketObject>> {
        let objects = self.0.store.list(None).map_ok(|object| BucketObject {
            key: object.location.into(),
            bytes: object.size,
            modified: object.last_modified.into(),
            entity_tag: object.e_tag,
        });
        objects.map_err(storage_error).boxed()
    }

    /// Streams an object to `destination`. All the bytes come from one version of the object.
    pub async fn download(&self, key: &str, destination: &mut (impl Write + Send)) -> Result<()> {
        let path = Path::parse(key).map_err(Error::invalid_from)?;
        let write_chunk = |chunk: &[u8]| destination.write_all(chunk).map_err(Error::internal_from);
        self.0.download(&path, write_chunk).await
    }
}
