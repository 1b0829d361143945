//! The calls that manage the detector's shards and the backups, and the calls between shards.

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
    first_release::FIRST_RELEASE_HEADER,
    wire::{Wire, required},
};

/// The pieces of a backup's files. Each item is a file's path and a chunk of its contents.
type BackupPieces = BoxStream<'static, Result<(String, Vec<u8>)>>;

/// A client with which one detector passes a call on to another. It sends the original caller's
/// token.
#[derive(Clone)]
pub struct Relay(Detector);

impl Relay {
    /// The generated client. Pass its results to [`unpack`](Self::unpack) or
    /// [`stream`](Self::stream).
    pub fn rpc(&self) -> DetectorServiceClient<Link> {
        self.0.rpc()
    }

    pub async fn ingest(
        &self,
        messages: impl Stream<Item = v1::IngestRequest> + Send + 'static,
    ) -> Result<v1::IngestResponse> {
        self.unpack(self.rpc().ingest(messages).await)
    }

    pub fn unpack<T>(&self, result: Result<Response<T>, Status>) -> Result<T> {
        self.0.peer.unpack(result)
    }

    pub fn stream<T: Send + 'static>(
        &self,
        result: Result<Response<Streaming<T>>, Status>,
    ) -> Result<BoxStream<'static, Result<T>>> {
        self.0.peer.stream(result, Ok)
    }
}

impl Detector {
    /// Returns a client that passes on the call that arrived with `headers`.
    pub fn relay(&self, headers: &MetadataMap) -> Relay {
        let mut relayed_headers = Vec::new();
        for name in [TOKEN_HEADER, ACTOR_HEADER] {
            if let Some(value) = headers.get(name) {
                relayed_headers.push((name, value.clone()));
            }
        }

        // Each relay adds one mark, up to two.
        let was_relayed = headers.contains_key(RELAYED_HEADER);
        let marks = if was_relayed { "++" } else { "+" };
        relayed_headers.push((RELAYED_HEADER, AsciiMetadataValue::from_static(marks)));

        if KnownKinds::of(headers) == KnownKinds::FirstRelease {
            relayed_headers.push((FIRST_RELEASE_HEADER, AsciiMetadataValue::from_static("1")));
        }

        let peer = Peer {
            credentials: Credentials::from_headers(relayed_headers),
            ..self.peer.clone()
        };
        Relay(Self { peer })
    }

    #[compiled_once]
    pub async fn shards(&self) -> Result<Vec<Shard>> {
        let result = self.rpc().list_shards(v1::ListShardsRequest {}).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.shards)
    }

    #[compiled_once]
    pub async fn move_farm(&self, farm: &FarmId, shard: u32) -> Result<()> {
        let request = v1::MoveFarmRequest {
            farm: farm.to_string(),
            shard,
        };
        let result = self.rpc().move_farm(request).await;
        self.peer.unpack(result).map(drop)
    }

    /// Uploads the encoded records of a farm that is moving to this detector.
    #[compiled_once]
    pub async fn send_farm(&self, records: &[u8]) -> Result<()> {
        let chunks: Vec<_> = records
            .chunks(CHUNK_VALUES)
            .map(|chunk| v1::ReceiveFarmRequest {
                chunk: chunk.to_vec(),
            })
            .collect();
        let result = self.rpc().receive_farm(futures::stream::iter(chunks)).await;
        self.peer.unpack(result).map(drop)
    }

    /// Streams a backup of one shard. `records_only` leaves out the history.
    #[compiled_once]
    pub async fn back_up(&self, shard: u32, records_only: bool) -> Result<BackupPieces> {
        let request = v1::BackUpDetectorRequest {
            shard,
            records_only,
        };
        let result = self.rpc().back_up_detector(request).await;
        self.peer
            .stream(result, |response| required(response.piece, "piece"))
    }
}

impl Registry {
    /// Assigns the farm to `shard` if it has no shard yet, or if its shard is `moved_from`. Returns
    /// the shard that has the farm afterwards.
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
        let result = self.rpc().place_farm(request).await;
        let response = self.peer.unpack(result)?;
        Ok(response.shard)
    }

    /// Streams a backup of the registry. `records_only` leaves out the artifacts.
    #[compiled_once]
    pub async fn back_up(&self, records_only: bool) -> Result<BackupPieces> {
        let request = v1::BackUpRegistryRequest { records_only };
        let result = self.rpc().back_up_registry(request).await;
        self.peer
            .stream(result, |response| required(response.piece, "piece"))
    }

    /// Tells the registry that a backup is complete and stored.
    #[compiled_once]
    pub async fn record_backup(&self) -> Result<()> {
        let result = self.rpc().record_backup(v1::RecordBackupRequest {}).await;
        self.peer.unpack(result).map(drop)
    }
}
