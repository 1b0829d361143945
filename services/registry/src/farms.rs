//! Farms and their turbines.

use rotorwatch_domain::{
    Asset, Deed, Error, Farm, FarmId, Grant, Result, Signal, Turbine, TurbineId, announce_new,
    announce_new_turbines, near_match,
};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use crate::{
    audit::{Author, differences},
    corrections,
};

/// By name.
const FARMS: Table<Farm> = Table::new("farm");
/// The names alone, which are quick to go through.
const NAMES: Table<FarmId> = Table::new("farm_name");
/// By farm and name.
const TURBINES: Table<Turbine> = Table::new("turbine");
/// The retired turbines, by farm and name.
const RETIRED: Table<TurbineId> = Table::new("turbine_retired");
/// Of the turbines that one change adds, so many are compared with the known ones for the audit log.
const MOST_COMPARED: usize = 20;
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
    // What is said under a former name is said of a signal that is known already, so it must fit that one's unit.
    let corrections = corrections::of_farm(records, &id)?;
    let (present, former): (Vec<Signal>, Vec<Signal>) = signals
        .iter()
        .cloned()
        .partition(|signal| corrections.signal(&signal.name) == signal.name);
    farm.put_signals(&present)?;
    for signal in former {
        let present = farm.signal(&corrections.signal(&signal.name));
        farm.put_signals(&[Signal {
            unit: signal.unit,
            ..present
        }])?;
    }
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
        changes.push(format!(
            "alarm_budget: {} → {}",
            old.alarm_budget, farm.alarm_budget
        ));
    }
    for (before, after) in old
        .signals
        .iter()
        .zip(&farm.signals)
        .filter(|(before, after)| before != after)
    {
        changes.push(format!(
            "signal {}: {}",
            after.name,
            differences(before, after).join(", ")
        ));
    }
    if let added @ [_, ..] = &farm.signals[old.signals.len()..] {
        let names: Vec<&str> = added
            .iter()
            .take(NAMED_SIGNALS)
            .map(|signal| signal.name.as_str())
            .collect();
        let more = if added.len() > names.len() {
            format!(" and {} more", added.len() - names.len())
        } else {
            String::new()
        };
        changes.push(format!("new signals: {}{more}", names.join(", ")));
    }
    changes
        .into_iter()
        .try_for_each(|change| by.did(records, Deed::ChangeFarm, &id, None, change))?;
    save(records, &farm).map(|()| farm)
}

pub(crate) fn save(records: &mut Writer, farm: &Farm) -> Result<()> {
    records.put(FARMS.key().name(&farm.id), farm)
}

/// What to tell a caller who is about to create this farm. Only farms in the caller's reach are named.
pub(crate) fn announcement(records: &Reader, id: &FarmId, grant: &Grant) -> Result<Vec<String>> {
    if records.get(&NAMES.key().name(id))?.is_some() {
        return Ok(Vec::new());
    }
    let farms = ids(records)?;
    let known: Vec<&str> = farms
        .iter()
        .filter(|farm| grant.sees(farm))
        .map(FarmId::as_str)
        .collect();
    Ok(announce_new(
        "farm",
        &[id.as_str()],
        &known,
        "`rotorwatch farms delete` removes it",
    ))
}

fn unknown(id: &FarmId) -> Error {
    Error::not_found(format!(
        "there is no farm {:?}; `rotorwatch farms list` shows those there are",
        id.as_str()
    ))
}

pub(crate) fn get(records: &Reader, id: &FarmId) -> Result<Farm> {
    records
        .get(&FARMS.key().name(id))?
        .ok_or_else(|| unknown(id))
}

pub(crate) fn require(records: &Reader, id: &FarmId) -> Result<()> {
    records
        .get(&NAMES.key().name(id))?
        .map(drop)
        .ok_or_else(|| unknown(id))
}

/// Those whose names start with `prefix`, of all or of `only` one.
pub(crate) fn list(
    records: &Reader,
    only: Option<&FarmId>,
    prefix: &str,
    page: &PageRequest,
) -> Result<Page<Farm>> {
    let keys = only.map_or_else(
        || FARMS.key().starting(prefix),
        |farm| FARMS.key().name(farm),
    );
    records.page(&keys, None, page, |farm| {
        Ok(Some(farm).filter(|farm| farm.id.as_str().starts_with(prefix)))
    })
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
    records.page(&NAMES.key().name_or_any(only), None, page, |id| {
        Ok(Some(id))
    })
}

/// Gives notes for the user on the turbines that are new. A former name stands for the present one.
pub(crate) fn put_turbines(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    turbines: Vec<Turbine>,
) -> Result<Vec<String>> {
    require(records, farm)?;
    let corrections = corrections::of_farm(records, farm)?;
    let known_ids = turbine_ids(records, farm)?;
    let known_names: Vec<&str> = known_ids.iter().map(TurbineId::as_str).collect();
    let mut new_ids = Vec::new();
    for Turbine { id, asset } in turbines {
        let id = corrections.turbine(&id);
        let known: Option<Asset> = find_turbine(records, farm, &id)?.map(|known| known.asset);
        let mut changes = Vec::new();
        if known.is_none() {
            let compared = known_names
                .iter()
                .copied()
                .filter(|_| new_ids.len() < MOST_COMPARED);
            changes.push(match near_match(id.as_str(), compared) {
                Some(near) => format!("new turbine, whose name looks like {near}"),
                None => "new turbine".to_owned(),
            });
            new_ids.push(id.clone());
            if known_ids.len() + new_ids.len() > Farm::MOST_TURBINES {
                return Err(Farm::too_many_turbines(farm));
            }
        }
        let old = known.unwrap_or_default();
        let asset = asset.or(old.clone());
        changes.extend(differences(&old, &asset));
        if !changes.is_empty() {
            by.did(
                records,
                Deed::ChangeTurbine,
                farm,
                Some(&id),
                changes.join(", "),
            )?;
            save_turbine(records, farm, &Turbine { id, asset })?;
        }
    }
    Ok(announce_new_turbines(&new_ids, &known_ids))
}

pub(crate) fn save_turbine(records: &mut Writer, farm: &FarmId, turbine: &Turbine) -> Result<()> {
    records.put(TURBINES.key().name(farm).name(&turbine.id), turbine)
}

pub(crate) fn remove_turbine(records: &mut Writer, farm: &FarmId, id: &TurbineId) {
    records.delete(TURBINES.key().name(farm).name(id));
    records.delete(RETIRED.key().name(farm).name(id));
}

pub(crate) fn find_turbine(
    records: &Reader,
    farm: &FarmId,
    id: &TurbineId,
) -> Result<Option<Turbine>> {
    records.get(&TURBINES.key().name(farm).name(id))
}

pub(crate) fn turbine(records: &Reader, farm: &FarmId, id: &TurbineId) -> Result<Turbine> {
    require(records, farm)?;
    find_turbine(records, farm, id)?.ok_or_else(|| {
        Error::not_found(format!(
            "farm {farm} has no turbine {:?}; `rotorwatch turbines list` shows those there are",
            id.as_str()
        ))
    })
}

pub(crate) fn is_retired(records: &Reader, farm: &FarmId, id: &TurbineId) -> Result<bool> {
    Ok(records.get(&RETIRED.key().name(farm).name(id))?.is_some())
}

pub(crate) fn mark_retired(
    records: &mut Writer,
    farm: &FarmId,
    id: &TurbineId,
    retired: bool,
) -> Result<()> {
    let key = RETIRED.key().name(farm).name(id);
    if retired {
        return records.put(key, id);
    }
    records.delete(key);
    Ok(())
}

pub(crate) fn set_retired(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    id: &TurbineId,
    retired: bool,
    note: &str,
) -> Result<()> {
    turbine(records, farm, id)?;
    if is_retired(records, farm, id)? == retired {
        return Ok(());
    }
    let (deed, detail) = if retired {
        (
            Deed::RetireTurbine,
            "no longer monitored or trained, and its open alarms end",
        )
    } else {
        (
            Deed::RestoreTurbine,
            "monitored again, from where it was retired",
        )
    };
    by.did(
        records,
        deed,
        farm,
        Some(id),
        corrections::with_note(detail, note)?,
    )?;
    mark_retired(records, farm, id, retired)
}

pub(crate) fn list_turbines(
    records: &Reader,
    farm: &FarmId,
    page: &PageRequest,
) -> Result<Page<Turbine>> {
    require(records, farm)?;
    records.page(&TURBINES.key().name(farm), None, page, |turbine| {
        Ok(Some(turbine))
    })
}

pub(crate) fn turbine_ids(records: &Reader, farm: &FarmId) -> Result<Vec<TurbineId>> {
    records
        .scan(&TURBINES.key().name(farm))
        .map(|turbine| Ok(turbine?.id))
        .collect()
}

/// The turbines that are not retired.
pub(crate) fn active_turbine_ids(records: &Reader, farm: &FarmId) -> Result<Vec<TurbineId>> {
    let retired = records
        .scan(&RETIRED.key().name(farm))
        .collect::<Result<Vec<_>>>()?;
    Ok(turbine_ids(records, farm)?
        .into_iter()
        .filter(|id| !retired.contains(id))
        .collect())
}

/// Deletes a farm and its turbines, and gives their count.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    records.delete(FARMS.key().name(farm));
    records.delete(NAMES.key().name(farm));
    records.delete_all(&RETIRED.key().name(farm))?;
    records.delete_all(&TURBINES.key().name(farm))
}
