//! The calls that look after the detectors and the backups, and those between detectors.

use async_recursion::async_recursion as compiled_once;
use futures::{Stream, stream::BoxStream};
use rotorwatch_domain::{FarmId, Result, Shard};
use rotorwatch_proto::v1::{self, detector_service_client::DetectorServiceClient};
use tonic::{
    Response, Status, Streaming,
    metadata::{AsciiMetadataValue, MetadataMap},
};

use super::{Credentials, Detector, Link, Peer, Registry};
use crate::{
    ACTOR_HEADER, CHUNK_VALUES, KnownKinds, RELAYED_HEADER, TOKEN_HEADER,
    first_release::RELAY_MARK,
    wire::{Wire, required},
};

/// Pieces of a backup's files, each with its file's path.
type Pieces = BoxStream<'static, Result<(String, Vec<u8>)>>;

/// Another detector, as the one that passes a call on to it sees it. The call keeps its own caller's token.
#[derive(Clone)]
pub struct Relay(Detector);

impl Relay {
    pub fn rpc(&self) -> DetectorServiceClient<Link> {
        self.0.rpc()
    }

    pub async fn ingest(
        &self,
        messages: impl Stream<Item = v1::IngestRequest> + Send + 'static,
    ) -> Result<v1::IngestResponse> {
        self.unpack(self.rpc().ingest(messages).await)
    }

    pub fn unpack<T>(&self, response: Result<Response<T>, Status>) -> Result<T> {
        self.0.0.unpack(response)
    }

    pub fn stream<T: Send + 'static>(
        &self,
        response: Result<Response<Streaming<T>>, Status>,
    ) -> Result<BoxStream<'static, Result<T>>> {
        self.0.0.stream(response, Ok)
    }
}

impl Detector {
    /// For the call that came with these headers.
    pub fn relay(&self, headers: &MetadataMap) -> Relay {
        let kept = [TOKEN_HEADER, ACTOR_HEADER]
            .into_iter()
            .filter_map(|name| Some((name, headers.get(name)?.clone())));
        let marks = AsciiMetadataValue::from_static(if headers.contains_key(RELAYED_HEADER) {
            "++"
        } else {
            "+"
        });
        let first_release = (KnownKinds::of(headers) == KnownKinds::FirstRelease)
            .then(|| (RELAY_MARK, AsciiMetadataValue::from_static("1")));
        let credentials =
            Credentials::of_headers(kept.chain([(RELAYED_HEADER, marks)]).chain(first_release));
        Relay(Self(Peer {
            credentials,
            ..self.0.clone()
        }))
    }

    #[compiled_once]
    pub async fn shards(&self) -> Result<Vec<Shard>> {
        Wire::from_wire(
            self.0
                .unpack(self.rpc().list_shards(v1::ListShardsRequest {}).await)?
                .shards,
        )
    }

    #[compiled_once]
    pub async fn move_farm(&self, farm: &FarmId, shard: u32) -> Result<()> {
        self.0
            .unpack(
                self.rpc()
                    .move_farm(v1::MoveFarmRequest {
                        farm: farm.to_string(),
                        shard,
                    })
                    .await,
            )
            .map(drop)
    }

    #[compiled_once]
    pub async fn send_farm(&self, records: &[u8]) -> Result<()> {
        let chunks: Vec<_> = records
            .chunks(CHUNK_VALUES)
            .map(|chunk| v1::ReceiveFarmRequest {
                chunk: chunk.to_vec(),
            })
            .collect();
        self.0
            .unpack(self.rpc().receive_farm(futures::stream::iter(chunks)).await)
            .map(drop)
    }

    #[compiled_once]
    pub async fn back_up(&self, shard: u32, records_only: bool) -> Result<Pieces> {
        let request = v1::BackUpDetectorRequest {
            shard,
            records_only,
        };
        self.0
            .stream(self.rpc().back_up_detector(request).await, |answer| {
                required(answer.piece, "piece")
            })
    }
}

impl Registry {
    /// The shard that has the farm, after giving it to `shard` if none had it or if `moved_from` did.
    #[compiled_once]
    pub async fn place_farm(
        &self,
        farm: &FarmId,
        shard: u32,
        moved_from: Option<u32>,
    ) -> Result<u32> {
        let request = v1::PlaceFarmRequest {
            farm: farm.to_string(),
            shard,
            moved_from,
        };
        Ok(self.0.unpack(self.rpc().place_farm(request).await)?.shard)
    }

    #[compiled_once]
    pub async fn back_up(&self, records_only: bool) -> Result<Pieces> {
        let request = v1::BackUpRegistryRequest { records_only };
        self.0
            .stream(self.rpc().back_up_registry(request).await, |answer| {
                required(answer.piece, "piece")
            })
    }

    /// Says that a backup is complete and stored.
    #[compiled_once]
    pub async fn record_backup(&self) -> Result<()> {
        self.0
            .unpack(self.rpc().record_backup(v1::RecordBackupRequest {}).await)
            .map(drop)
    }
}
