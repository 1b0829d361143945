//! Streams artifacts to a caller, in chunks that each fit in a gRPC message.

use async_stream::try_stream;
use futures::Stream;
use rotorwatch_domain::{Checksum, Code, Error, Result};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{CHUNK_VALUES, ModelName};
use rotorwatch_store::check_artifact;

use crate::{
    records::versions,
    state::{Registry, transfers::Transfer},
};

pub(crate) fn stream_artifact(
    registry: Registry,
    checksum: String,
) -> impl Stream<Item = Result<v1::GetArtifactResponse>> {
    try_stream! {
        let checksum: Checksum = checksum.try_into()?;
        let mut download = registry.transfers.begin();
        let bytes = fetch_unchecked(&registry, &checksum, &mut download).await?;
        check_artifact(&checksum, &bytes)?;

        for chunk in chunks(bytes) {
            yield v1::GetArtifactResponse { chunk };
        }
    }
}

/// Streams a model's artifact without verifying its checksum. The client verifies it, so the
/// artifact is hashed only once on its way.
pub(crate) fn stream_model_artifact(
    registry: Registry,
    name: ModelName,
) -> impl Stream<Item = Result<v1::GetModelArtifactResponse>> {
    try_stream! {
        let turbine = name.turbine.clone();
        let reading = registry.records.read(move |records| versions::artifact(records, &name));
        let (version, checksum) = reading.await?;

        let mut download = registry.transfers.begin();
        let fetched = fetch_unchecked(&registry, &checksum, &mut download).await;
        let bytes = fetched.map_err(|error| {
            // The version exists, so a permanent failure to read its artifact means corruption.
            let code = if error.is_retryable() { error.code } else { Code::Corrupt };
            Error { code, ..error }.at(format_args!("version {version} of turbine {turbine}"))
        })?;

        for chunk in chunks(bytes) {
            yield v1::GetModelArtifactResponse {
                version: version.0,
                checksum: checksum.to_string(),
                chunk,
            };
        }
    }
}

/// Reads an artifact without verifying its checksum. Its memory stays reserved for as long as
/// `download` lives.
async fn fetch_unchecked(
    registry: &Registry,
    checksum: &Checksum,
    download: &mut Transfer,
) -> Result<Vec<u8>> {
    let mut reserve = |size| download.reserve(size as usize);
    registry
        .objects
        .unchecked_artifact(checksum, &mut reserve)
        .await
        .map(Vec::from)
}

/// Splits bytes into at least one chunk, even if there are none. The usual artifact fits in one
/// chunk, and is then not copied.
fn chunks(bytes: Vec<u8>) -> Box<dyn Iterator<Item = Vec<u8>> + Send> {
    if bytes.len() <= CHUNK_VALUES {
        return Box::new(std::iter::once(bytes));
    }
    let starts = (0..bytes.len()).step_by(CHUNK_VALUES);
    Box::new(starts.map(move |start| bytes[start..bytes.len().min(start + CHUNK_VALUES)].to_vec()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chunks_make_up_the_artifact() {
        for (length, count) in [
            (0, 1),
            (CHUNK_VALUES, 1),
            (CHUNK_VALUES + 1, 2),
            (3 * CHUNK_VALUES, 3),
        ] {
            let bytes: Vec<u8> = (0..length).map(|position| (position % 251) as u8).collect();
            let sent: Vec<Vec<u8>> = chunks(bytes.clone()).collect();
            assert_eq!(sent.len(), count);
            assert_eq!(sent.concat(), bytes);
        }
    }
}
