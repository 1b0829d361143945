//! Moves a farm to another shard. Only its records move; its history stays in object storage.
//!
//! 1. The old shard freezes the farm and sends its records. The new shard stores them without
//!    importing them.
//! 2. One write in the registry decides the move.
//! 3. The new shard imports the records when it learns of that write, and the old shard deletes its
//!    copy.
//!
//! An interrupted move is finished or undone when the old shard is back.

use rotorwatch_domain::{Error, FarmId, Result};
use rotorwatch_rpc::Retry;
use rotorwatch_store::{decode, encode};

use super::placement;
use crate::{
    alarms::delivery,
    records::{
        export::{self, FarmExport},
        placements::{self, Placement},
    },
    state::detector::Detector,
};

/// How a move ended.
enum MoveOutcome {
    Moved,
    /// The records could not be sent, for this reason, and the farm is open on this shard again.
    Undone(Error),
}

/// Moves a farm from this shard to `target_shard`.
pub(crate) async fn move_farm(detector: &Detector, id: &FarmId, target_shard: u32) -> Result<()> {
    if target_shard == detector.shard {
        return Ok(());
    }
    // An unknown shard is refused before the farm is frozen.
    detector.peer(target_shard)?;
    let farm = placement::local_farm(detector, id).await?;
    placement::freeze(detector, &farm, Placement::LeavingFor(target_shard)).await?;

    match finish_move(detector, id, target_shard).await {
        Ok(MoveOutcome::Moved) => Ok(()),
        Ok(MoveOutcome::Undone(error)) => {
            Err(error.at(format_args!("farm {id} stays on shard {}", detector.shard)))
        }
        Err(error) => {
            detector.spawn(retry_until_done(detector.clone(), id.clone(), target_shard));
            Err(error.at("the move is not done, and goes on by itself"))
        }
    }
}

/// Retries the move of a frozen farm until it is finished or undone.
pub(crate) async fn retry_until_done(detector: Detector, farm: FarmId, target_shard: u32) {
    let description = format!("the move of farm {farm}");
    Retry::default()
        .until_done(&description, || finish_move(&detector, &farm, target_shard))
        .await;
}

/// Finishes or undoes the move of a frozen farm. After an error the farm is still frozen, and this
/// must be called again.
async fn finish_move(detector: &Detector, farm: &FarmId, target_shard: u32) -> Result<MoveOutcome> {
    let id = farm.clone();
    let this_shard = detector.shard;
    let farm_export = detector
        .records
        .read(move |records| export::export(records, &id, this_shard))
        .await?;

    // An earlier attempt may already have moved the farm in the registry. For a farm that has a
    // shard, this call changes nothing and only returns that shard.
    let mut placed_shard = detector.registry.place_farm(farm, this_shard, None).await?;
    if placed_shard == this_shard {
        if let Err(error) = send(detector, &farm_export, target_shard).await {
            placement::write_placement(detector, farm, Placement::Here).await?;
            if let Ok(reopened) = placement::local_farm(detector, farm).await {
                reopened.wake();
            }
            return Ok(MoveOutcome::Undone(error));
        }
        placed_shard = detector
            .registry
            .place_farm(farm, target_shard, Some(this_shard))
            .await?;
    }

    let id = farm.clone();
    let deleting = detector.records.write(move |records| {
        export::delete_farm(records, &id)?;
        placements::set(records, &id, Placement::Elsewhere(placed_shard))
    });
    deleting.await?;
    tracing::info!(%farm, shard = placed_shard, "farm moved");

    // The move is done, so failures are ignored from here on. Any call makes the new shard import
    // the records at once. Without one, it does so when the registry announces the move.
    let _ = delivery::sync_tasks(detector).await;
    if let Ok(peer) = detector.peer(placed_shard) {
        let _ = peer.statuses(farm).await;
    }
    Ok(MoveOutcome::Moved)
}

async fn send(detector: &Detector, farm_export: &FarmExport, shard: u32) -> Result<()> {
    detector.peer(shard)?.send_farm(&encode(farm_export)?).await
}

/// Stores the encoded records of a farm that is moving to this shard.
pub(crate) async fn receive_farm(detector: &Detector, bytes: Vec<u8>) -> Result<()> {
    let staging = detector.records.write(move |records| {
        let farm_export: FarmExport = decode(&bytes)?;
        export::stage(records, &farm_export)
    });
    staging.await
}
