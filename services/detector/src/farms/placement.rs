//! Finds the shard that holds a farm, opens the farms that are placed here, and freezes those that
//! leave.

use std::{sync::Arc, time::Duration};

use futures::TryStreamExt;
use rotorwatch_domain::{Code, Error, FarmId, Result};
use rotorwatch_rpc::Retry;
use rotorwatch_store::checksum;

use super::worker;
use crate::{
    alarms::delivery,
    records::{
        export,
        placements::{self, Placement},
    },
    state::{
        detector::Detector,
        farm::{FarmHandle, moving_error},
    },
};

/// The longest that a move or a deletion waits for the calls that are changing the farm.
const FREEZE_TIMEOUT: Duration = Duration::from_secs(60);

/// Where calls about a farm are answered.
pub(crate) enum Location {
    Local(Arc<FarmHandle>),
    /// On the shard with this number.
    Remote(u32),
    /// Nowhere for now, because the farm is being moved or deleted.
    Moving,
}

/// What [`locate`] does if this detector's records say that the farm is on another shard.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lookup {
    /// Trust the records.
    Cached,
    /// Ask the registry again.
    Fresh,
}

/// Finds out where a farm is. Opens it if it is on this shard and not open yet.
pub(crate) async fn locate(detector: &Detector, id: &FarmId, lookup: Lookup) -> Result<Location> {
    if let Some(farm) = detector.farms.lock().await.get(id) {
        return Ok(Location::Local(farm.clone()));
    }

    match read_placement(detector, id).await? {
        Some(Placement::Elsewhere(shard)) if lookup == Lookup::Cached => {
            return Ok(Location::Remote(shard));
        }
        Some(placement) if placement.has_local_records() => {}
        _ => ask_registry(detector, id).await?,
    }

    let mut farms = detector.farms.lock().await;
    let placement = read_placement(detector, id).await?;
    if let Some(farm) = farms.get(id) {
        return Ok(Location::Local(farm.clone()));
    }
    match placement {
        Some(Placement::Here) => {
            let farm = worker::open_farm(detector, id).await?;
            farms.insert(id.clone(), farm.clone());
            Ok(Location::Local(farm))
        }
        Some(Placement::Elsewhere(shard)) => Ok(Location::Remote(shard)),
        Some(Placement::LeavingFor(_) | Placement::Deleting) | None => Ok(Location::Moving),
    }
}

/// The handle of a farm that is on this shard. Any other farm gives a retryable error.
pub(crate) async fn local_farm(detector: &Detector, id: &FarmId) -> Result<Arc<FarmHandle>> {
    match locate(detector, id, Lookup::Cached).await? {
        Location::Local(farm) => Ok(farm),
        Location::Remote(_) | Location::Moving => Err(moving_error(id)),
    }
}

async fn read_placement(detector: &Detector, farm: &FarmId) -> Result<Option<Placement>> {
    let farm = farm.clone();
    detector
        .records
        .read(move |records| placements::get(records, &farm))
        .await
}

pub(super) async fn write_placement(
    detector: &Detector,
    farm: &FarmId,
    placement: Placement,
) -> Result<()> {
    let farm = farm.clone();
    detector
        .records
        .write(move |records| placements::set(records, &farm, placement))
        .await
}

/// The shard that a new farm goes to: the first 32 bits of its name's checksum, modulo the number
/// of shards.
fn default_shard(farm: &FarmId, shard_count: u32) -> Result<u32> {
    let hex_digits = checksum(farm.as_str().as_bytes()).to_string();
    let hash = u32::from_str_radix(&hex_digits[..8], 16).map_err(Error::internal_from)?;
    Ok(hash % shard_count)
}

/// Asks the registry which shard holds a farm, and stores the answer. If the farm has moved here,
/// imports its records.
async fn ask_registry(detector: &Detector, id: &FarmId) -> Result<()> {
    let _update_guard = detector.placement_update_lock.lock().await;
    let previous = read_placement(detector, id).await?;
    if previous.is_some_and(Placement::has_local_records) {
        return Ok(());
    }

    let proposed_shard = default_shard(id, detector.shard_count())?;
    let placed_shard = detector
        .registry
        .place_farm(id, proposed_shard, None)
        .await?;
    let this_shard = detector.shard;
    let placement = if placed_shard == this_shard {
        Placement::Here
    } else {
        Placement::Elsewhere(placed_shard)
    };

    let id = id.clone();
    let committing = detector.commit(move |records| {
        // The answer is not stored if it is unchanged, or if another write has changed the
        // placement meanwhile.
        if previous == Some(placement) || placements::get(records, &id)? != previous {
            return Ok(false);
        }
        placements::set(records, &id, placement)?;
        if placement != Placement::Here {
            return Ok(false);
        }
        export::import(records, &id, this_shard)
    });
    let was_imported = committing.await?;
    if was_imported {
        delivery::sync_tasks(detector).await?;
    }
    Ok(())
}

/// Waits for the operations that are changing a farm, stores its new `placement`, and closes it so
/// that nothing changes it afterwards.
pub(super) async fn freeze(
    detector: &Detector,
    farm: &FarmHandle,
    placement: Placement,
) -> Result<()> {
    let id = &farm.id;
    let Ok(mut is_local) = tokio::time::timeout(FREEZE_TIMEOUT, farm.is_local.write()).await else {
        return Err(Error::unavailable(format!(
            "farm {id} is busy with a long call; try again when that has ended"
        )));
    };
    if !*is_local {
        return Err(moving_error(id));
    }

    farm.rows.history.unspool().await?;
    {
        let _update_guard = detector.placement_update_lock.lock().await;
        let mut farms = detector.farms.lock().await;
        write_placement(detector, id, placement).await?;
        farms.remove(id);
    }
    *is_local = false;
    drop(is_local);

    // The worker ends when it sees that the farm has left.
    farm.wake();
    Ok(())
}

/// Wakes a farm's worker whenever the registry announces a change of the farm, such as its first
/// models or its move to this shard. Never returns.
pub(crate) async fn follow_registry(detector: Detector) {
    let mut retry = Retry::default();
    loop {
        if let Err(error) = wake_changed_farms(&detector, &mut retry).await
            && !retry.is_failing()
        {
            tracing::warn!(%error, "cannot follow the registry; will keep trying");
        }
        retry.pause().await;
    }
}

/// Follows the registry's announcements until their stream ends or fails.
async fn wake_changed_farms(detector: &Detector, retry: &mut Retry) -> Result<()> {
    let mut changes = detector.registry.watch_farms().await?;
    while let Some(farm) = changes.try_next().await? {
        retry.reset();
        match locate(detector, &farm, Lookup::Fresh).await {
            Ok(Location::Local(farm)) => farm.wake(),
            Ok(Location::Remote(_) | Location::Moving) => {}
            // The announced change is that the farm has been deleted.
            Err(error) if error.code == Code::NotFound => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
