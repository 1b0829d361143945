//! Farms and their turbines.

use rotorwatch_domain::{Error, Farm, FarmId, Result, Signal, Turbine};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

/// By name.
const FARMS: Table<Farm> = Table::new("farm");
/// By farm and name.
const TURBINES: Table<Turbine> = Table::new("turbine");

pub(crate) fn put(
    records: &mut Writer,
    id: FarmId,
    signals: &[Signal],
    alarm_budget: Option<f64>,
) -> Result<Farm> {
    let key = FARMS.key().name(&id);
    let mut farm = records.get(&key)?.unwrap_or_else(|| Farm::new(id));
    farm.put_signals(signals)?;
    farm.alarm_budget = Farm::check_alarm_budget(alarm_budget.unwrap_or(farm.alarm_budget))?;
    records.put(key, &farm)?;
    Ok(farm)
}

pub(crate) fn get(records: &Reader, id: &FarmId) -> Result<Farm> {
    let farm = records.get(&FARMS.key().name(id))?;
    farm.ok_or_else(|| {
        Error::not_found(format!(
            "there is no farm {:?}; `rotorwatch farms list` shows those there are",
            id.as_str()
        ))
    })
}

pub(crate) fn list(records: &Reader, page: &PageRequest) -> Result<Page<Farm>> {
    records.page(&FARMS.key(), None, page, |farm| Ok(Some(farm)))
}

pub(crate) fn ids(records: &Reader) -> Result<Vec<FarmId>> {
    records.scan(&FARMS.key()).map(|farm| Ok(farm?.id)).collect()
}

pub(crate) fn put_turbines(records: &mut Writer, farm: &FarmId, turbines: Vec<Turbine>) -> Result<()> {
    get(records, farm)?;
    for Turbine { id, asset } in turbines {
        let key = TURBINES.key().name(farm).name(&id);
        let asset = asset.or(records.get(&key)?.map(|known| known.asset).unwrap_or_default());
        records.put(key, &Turbine { id, asset })?;
    }
    Ok(())
}

pub(crate) fn list_turbines(records: &Reader, farm: &FarmId, page: &PageRequest) -> Result<Page<Turbine>> {
    get(records, farm)?;
    records.page(&TURBINES.key().name(farm), None, page, |turbine| Ok(Some(turbine)))
}
