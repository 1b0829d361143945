//! Each farm's policy.

use rotorwatch_domain::{FarmId, Policy, Result};
use rotorwatch_store::{Reader, Table, Writer};

use super::farms;

/// Keyed by farm. A farm without a record has the default policy.
const POLICIES: Table<Policy> = Table::new("policy");

pub(crate) fn get(records: &Reader, farm: &FarmId) -> Result<Policy> {
    farms::require(records, farm)?;
    Ok(records.get(&POLICIES.key().name(farm))?.unwrap_or_default())
}

pub(crate) fn save(records: &mut Writer, farm: &FarmId, policy: &Policy) -> Result<()> {
    records.put(POLICIES.key().name(farm), policy)
}

pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) {
    records.delete(POLICIES.key().name(farm));
}
