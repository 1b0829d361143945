//! The flags that say where a deployment keeps its state.

use std::path::PathBuf;

use rotorwatch_domain::Secret;

#[derive(clap::Args)]
pub(crate) struct StorageFlags {
    /// Where the registry and the detector keep their records
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-data")]
    pub(crate) data_dir: PathBuf,
    /// The object store that the registry, trainers and detectors share: a folder, or s3://, gs://
    /// or az://bucket/prefix [default: objects in the data folder]
    #[arg(long, value_name = "DIR|URL")]
    pub(crate) objects: Option<Secret>,
}
