//! The monitor's latest status of each turbine.

use rotorwatch_domain::{FarmId, Result, Timestamp, TurbineId, TurbineStatus};
use rotorwatch_store::{Key, Reader, Table, Writer};

/// Keyed by farm and turbine.
const STATUSES: Table<TurbineStatus> = Table::new("status");

/// The prefix of the keys of all of a farm's statuses.
pub(crate) fn farm_key(farm: &FarmId) -> Key<TurbineStatus> {
    STATUSES.key().name(farm)
}

pub(crate) fn key(farm: &FarmId, turbine: &TurbineId) -> Key<TurbineStatus> {
    farm_key(farm).name(turbine)
}

pub(crate) fn save(records: &mut Writer, farm: &FarmId, statuses: &[TurbineStatus]) -> Result<()> {
    for status in statuses {
        records.put(key(farm, &status.turbine), status)?;
    }
    Ok(())
}

/// The time of the farm's newest monitored row.
pub(crate) fn last_row(records: &Reader, farm: &FarmId) -> Result<Option<Timestamp>> {
    records
        .scan(&farm_key(farm))
        .try_fold(None, |newest, status| Ok(newest.max(status?.last_row)))
}
