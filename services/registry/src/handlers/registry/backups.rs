//! The calls that back up the registry.

use async_stream::try_stream;
use futures::StreamExt;
use rotorwatch_proto::v1;
use rotorwatch_rpc::{Answer, Responses, answer, responses, wire::Wire};
use rotorwatch_store::backup;
use tonic::{Request, Response};

use crate::{records::maintenance, state::Registry};

/// Records that a backup is complete, for the gauge of the last backup's age.
pub(super) async fn record_backup(registry: &Registry) -> Answer<v1::RecordBackupResponse> {
    answer(async {
        registry.records.write(maintenance::record_backup).await?;
        Ok(v1::RecordBackupResponse {})
    })
    .await
}

/// Streams the records, and then the artifacts unless the request is for the records only.
pub(super) async fn back_up_registry(
    registry: &Registry,
    request: Request<v1::BackUpRegistryRequest>,
) -> Answer<Responses<v1::BackUpRegistryResponse>> {
    let records_only = request.into_inner().records_only;
    let records = registry.records.clone();
    let objects = registry.objects.clone();
    let ownership = registry.ownership.clone();

    let pieces = try_stream! {
        // If the store belongs to another registry, these are the wrong records, and their backup
        // would replace that of the right ones.
        ownership.require().await?;

        let artifact_pieces = (!records_only).then(|| backup::artifacts(objects));
        let record_pieces = backup::records(records, backup::REGISTRY_FILE.to_owned());
        for await piece in record_pieces.chain(futures::stream::iter(artifact_pieces).flatten()) {
            yield v1::BackUpRegistryResponse { piece: Some(piece?.to_wire()) };
        }
    };
    Ok(Response::new(responses(pieces, &registry.shutdown)))
}
