//! Farms and their turbines.

use rotorwatch_domain::{Asset, Deed, Error, Farm, FarmId, Result, Signal, Turbine, TurbineId};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use crate::audit::{Author, differences};

/// By name.
const FARMS: Table<Farm> = Table::new("farm");
/// The names alone, which are quick to go through.
const NAMES: Table<FarmId> = Table::new("farm_name");
/// By farm and name.
const TURBINES: Table<Turbine> = Table::new("turbine");
/// Of the signals that one change adds, the audit log names so many.
const NAMED_SIGNALS: usize = 10;

pub(crate) fn put(
    records: &mut Writer,
    by: &mut Author,
    id: FarmId,
    signals: &[Signal],
    alarm_budget: Option<f64>,
) -> Result<Farm> {
    let known = records.get(&FARMS.key().name(&id))?;
    let old = known.clone().unwrap_or_else(|| Farm::new(id.clone()));
    let mut farm = old.clone();
    farm.put_signals(signals)?;
    farm.alarm_budget = Farm::check_alarm_budget(alarm_budget.unwrap_or(farm.alarm_budget))?;
    if known.as_ref() == Some(&farm) {
        return Ok(farm);
    }
    if known.is_none() {
        records.put(NAMES.key().name(&id), &id)?;
        by.did(records, Deed::CreateFarm, &id, None, "new farm".to_owned())?;
    }
    let mut changes = Vec::new();
    if farm.alarm_budget != old.alarm_budget {
        changes.push(format!("alarm_budget: {} → {}", old.alarm_budget, farm.alarm_budget));
    }
    for (before, after) in old.signals.iter().zip(&farm.signals).filter(|(before, after)| before != after) {
        changes.push(format!("signal {}: {}", after.name, differences(before, after).join(", ")));
    }
    if let added @ [_, ..] = &farm.signals[old.signals.len()..] {
        let names: Vec<&str> = added.iter().take(NAMED_SIGNALS).map(|signal| signal.name.as_str()).collect();
        let more = if added.len() > names.len() {
            format!(" and {} more", added.len() - names.len())
        } else {
            String::new()
        };
        changes.push(format!("new signals: {}{more}", names.join(", ")));
    }
    changes.into_iter().try_for_each(|change| by.did(records, Deed::ChangeFarm, &id, None, change))?;
    records.put(FARMS.key().name(&id), &farm)?;
    Ok(farm)
}

fn unknown(id: &FarmId) -> Error {
    Error::not_found(format!(
        "there is no farm {:?}; `rotorwatch farms list` shows those there are",
        id.as_str()
    ))
}

pub(crate) fn get(records: &Reader, id: &FarmId) -> Result<Farm> {
    records.get(&FARMS.key().name(id))?.ok_or_else(|| unknown(id))
}

pub(crate) fn require(records: &Reader, id: &FarmId) -> Result<()> {
    records.get(&NAMES.key().name(id))?.map(drop).ok_or_else(|| unknown(id))
}

/// Those whose names start with `prefix`, of all or of `only` one.
pub(crate) fn list(
    records: &Reader,
    only: Option<&FarmId>,
    prefix: &str,
    page: &PageRequest,
) -> Result<Page<Farm>> {
    let keys = only.map_or_else(|| FARMS.key().starting(prefix), |farm| FARMS.key().name(farm));
    records.page(&keys, None, page, |farm| Ok(Some(farm).filter(|farm| farm.id.as_str().starts_with(prefix))))
}

pub(crate) fn ids(records: &Reader) -> Result<Vec<FarmId>> {
    records.scan(&NAMES.key()).collect()
}

/// One farm's name, or a page of them all.
pub(crate) fn page_of_ids(
    records: &Reader,
    only: Option<&FarmId>,
    page: &PageRequest,
) -> Result<Page<FarmId>> {
    records.page(&NAMES.key().name_or_any(only), None, page, |id| Ok(Some(id)))
}

pub(crate) fn put_turbines(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    turbines: Vec<Turbine>,
) -> Result<()> {
    require(records, farm)?;
    for Turbine { id, asset } in turbines {
        let key = TURBINES.key().name(farm).name(&id);
        let known: Option<Asset> = records.get(&key)?.map(|known| known.asset);
        let old = known.clone().unwrap_or_default();
        let asset = asset.or(old.clone());
        let changes: Vec<String> = known
            .is_none()
            .then(|| "new turbine".to_owned())
            .into_iter()
            .chain(differences(&old, &asset))
            .collect();
        if !changes.is_empty() {
            by.did(records, Deed::ChangeTurbine, farm, Some(&id), changes.join(", "))?;
            records.put(key, &Turbine { id, asset })?;
        }
    }
    Ok(())
}

pub(crate) fn list_turbines(records: &Reader, farm: &FarmId, page: &PageRequest) -> Result<Page<Turbine>> {
    require(records, farm)?;
    records.page(&TURBINES.key().name(farm), None, page, |turbine| Ok(Some(turbine)))
}

pub(crate) fn turbine_ids(records: &Reader, farm: &FarmId) -> Result<Vec<TurbineId>> {
    records.scan(&TURBINES.key().name(farm)).map(|turbine| Ok(turbine?.id)).collect()
}
