//! The handlers that list the shards, move and delete farms, and back up a shard.

use futures::{TryStreamExt, future::join_all};
use rotorwatch_domain::{Error, FarmId, Result, Shard};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Answer, Responses, answer,
    wire::{self, Wire},
};
use tonic::Streaming;

use super::call::{Call, local_farm_or_relay};
use crate::{
    farms::{deletion, moving},
    history::backup,
    state::detector::Detector,
};

/// The largest size of the encoded records of a farm that moves to this shard.
const MAX_EXPORT_BYTES: usize = 512 << 20;

pub(super) async fn list_shards(
    call: Call,
    _request: v1::ListShardsRequest,
) -> Result<v1::ListShardsResponse> {
    let numbers = call.shards_to_ask().into_iter();
    let shards = join_all(numbers.map(|number| describe_shard(&call, number))).await;
    Ok(v1::ListShardsResponse {
        shards: shards.to_wire(),
    })
}

/// A shard's address and farms, or the error with which it failed to list them.
async fn describe_shard(call: &Call, number: u32) -> Shard {
    let farms = shard_farms(call, number).await;
    let address = call
        .detector
        .shards
        .get(number as usize)
        .map(|(address, _)| address);
    Shard {
        number,
        url: wire::or_empty(address),
        error: farms.as_ref().err().map(Error::to_string),
        farms: farms.unwrap_or_default(),
    }
}

async fn shard_farms(call: &Call, number: u32) -> Result<Vec<FarmId>> {
    let Some(relay) = call.relay(number)? else {
        let farms = call.detector.local_farms().await;
        return Ok(farms.iter().map(|farm| farm.id.clone()).collect());
    };

    let response = relay.unpack(relay.rpc().list_shards(v1::ListShardsRequest {}).await)?;
    match Vec::<Shard>::from_wire(response.shards)?.pop() {
        Some(shard) if shard.number == number => Ok(shard.farms),
        _ => Err(Error::precondition("another shard answers at its address")),
    }
}

pub(super) async fn move_farm(
    call: Call,
    request: v1::MoveFarmRequest,
) -> Result<v1::MoveFarmResponse> {
    let farm = local_farm_or_relay!(call, request.farm, move_farm(request));
    let detector = call.detector.clone();
    let moving = async move { moving::move_farm(&detector, &farm.id, request.shard).await };
    call.detector.background.detach(moving).await?;
    Ok(v1::MoveFarmResponse {})
}

/// Receives the records of a farm from the shard that it is leaving. A failure of the stream is
/// returned with its status unchanged.
pub(super) async fn receive_farm(
    detector: &Detector,
    mut pieces: Streaming<v1::ReceiveFarmRequest>,
) -> Answer<v1::ReceiveFarmResponse> {
    let mut bytes = Vec::new();
    while let Some(piece) = pieces.message().await? {
        bytes.extend(piece.chunk);
        if bytes.len() > MAX_EXPORT_BYTES {
            let message = format!(
                "the records of a farm that moves are at most {} MiB",
                MAX_EXPORT_BYTES >> 20
            );
            return Err(rotorwatch_rpc::status(Error::invalid(message)));
        }
    }

    answer(async {
        moving::receive_farm(detector, bytes).await?;
        Ok(v1::ReceiveFarmResponse {})
    })
    .await
}

pub(super) async fn delete_farm(
    call: Call,
    request: v1::DeleteFarmRequest,
) -> Result<v1::DeleteFarmResponse> {
    let farm = local_farm_or_relay!(call, request.farm, delete_farm(request));
    let detector = call.detector.clone();
    let by = call.caller.name;
    let deleting =
        async move { deletion::delete_farm(&detector, &farm.id, by, request.dry_run).await };
    let deleted = call.detector.background.detach(deleting).await?;
    Ok(v1::DeleteFarmResponse {
        deleted: Some(deleted.to_wire()),
    })
}

pub(super) async fn back_up_detector(
    call: Call,
    request: v1::BackUpDetectorRequest,
) -> Result<Responses<v1::BackUpDetectorResponse>> {
    if let Some(relay) = call.relay(request.shard)? {
        let pieces = relay.stream(relay.rpc().back_up_detector(request).await)?;
        return Ok(call.respond(pieces));
    }

    let pieces = backup::pieces(call.detector.clone(), request.records_only);
    Ok(
        call.respond(pieces.map_ok(|piece| v1::BackUpDetectorResponse {
            piece: Some(piece.to_wire()),
        })),
    )
}
