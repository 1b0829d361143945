//! Someone else's bucket, which is only listed and read.

use std::{io::Write, time::SystemTime};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use object_store::path::Path;
use rotorwatch_domain::{Error, Result};
use url::Url;

use crate::{Objects, objects::failed, variables::Variables};

/// The objects under a URL like `s3://bucket/prefix`. It is reached with the same variables as [`Objects`].
#[derive(Clone)]
pub struct Bucket(Objects);

pub struct BucketObject {
    /// Below the URL's prefix.
    pub key: String,
    pub bytes: u64,
    pub modified: SystemTime,
    /// It changes with the content. Some stores give none.
    pub entity_tag: Option<String>,
}

impl Bucket {
    pub fn open(url: &Url) -> Result<Self> {
        Objects::in_cloud(url, &Variables::of_process()).map(Self)
    }

    /// In no order. Only one page of the listing is in memory at a time.
    pub fn list(&self) -> BoxStream<'static, Result<BucketObject>> {
        let objects = self.0.store.list(None).map_ok(|object| BucketObject {
            key: object.location.into(),
            bytes: object.size,
            modified: object.last_modified.into(),
            entity_tag: object.e_tag,
        });
        objects.map_err(failed).boxed()
    }

    /// Writes one version of an object to `copy`, piece by piece.
    pub async fn download(&self, key: &str, copy: &mut (impl Write + Send)) -> Result<()> {
        let path = Path::parse(key).map_err(Error::invalid_from)?;
        self.0
            .download(&path, |piece| {
                copy.write_all(piece).map_err(Error::internal_from)
            })
            .await
    }
}
