//! This detector's record of which shard holds each farm.
//!
//! The registry decides where a farm is. Each detector stores the registry's answers, so that it
//! can go on working while the registry is down.

use rotorwatch_domain::{Error, FarmId, Result};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

/// Keyed by farm.
const PLACEMENTS: Table<(FarmId, Placement)> = Table::new("farm");
/// The number of the shard that this database belongs to.
const SHARD: Table<u32> = Table::new("shard");

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Placement {
    Here,
    /// The farm is moving to the shard with this number. Its records are still here, and frozen.
    LeavingFor(u32),
    /// The farm is on the shard with this number.
    Elsewhere(u32),
    /// The farm is being deleted. Its remaining records are here, and frozen.
    Deleting,
}

impl Placement {
    /// Whether this shard holds the farm's records, frozen or not.
    pub(crate) fn has_local_records(self) -> bool {
        matches!(self, Self::Here | Self::LeavingFor(_) | Self::Deleting)
    }
}

fn key(farm: &FarmId) -> Key<(FarmId, Placement)> {
    PLACEMENTS.key().name(farm)
}

pub(crate) fn get(records: &Reader, farm: &FarmId) -> Result<Option<Placement>> {
    Ok(records.get(&key(farm))?.map(|(_, placement)| placement))
}

pub(crate) fn set(records: &mut Writer, farm: &FarmId, placement: Placement) -> Result<()> {
    records.put(key(farm), &(farm.clone(), placement))
}

pub(crate) fn delete(records: &mut Writer, farm: &FarmId) {
    records.delete(key(farm));
}

pub(crate) fn of_all_farms(records: &Reader) -> Result<Vec<(FarmId, Placement)>> {
    records.scan(&PLACEMENTS.key()).collect()
}

pub(crate) fn has_any_farm(records: &Reader) -> bool {
    records.scan(&PLACEMENTS.key()).next().is_some()
}

/// Marks a new database as belonging to `shard`. Fails if the database belongs to another shard.
pub(crate) fn claim_shard(records: &mut Writer, shard: u32) -> Result<()> {
    match records.get(&SHARD.key())? {
        None => records.put(SHARD.key(), &shard),
        Some(stored) if stored == shard => Ok(()),
        Some(stored) => Err(Error::precondition(format!(
            "it is the state of shard {stored}, not of shard {shard}"
        ))),
    }
}
