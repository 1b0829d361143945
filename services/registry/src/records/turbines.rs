//! Each farm's turbines, and which of them are retired.

use rotorwatch_domain::{
    Asset, Deed, Error, Farm, FarmId, Result, Turbine, TurbineId, announce_new_turbines, near_match,
};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use super::{
    audit::{Author, differences, with_note},
    corrections, farms,
};

/// Keyed by farm and name.
const TURBINES: Table<Turbine> = Table::new("turbine");
/// The names of the retired turbines, keyed by farm and name.
const RETIRED: Table<TurbineId> = Table::new("turbine_retired");
/// The audit log says when a new turbine's name looks like an existing one. At most this many new
/// turbines are checked for that in one change.
const MAX_NAMES_COMPARED: usize = 20;

/// Adds turbines or updates their assets, and returns notes for the user about the new ones. A
/// turbine's former name stands for its current one.
pub(crate) fn put(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    turbines: Vec<Turbine>,
) -> Result<Vec<String>> {
    farms::require(records, farm)?;
    let corrections = corrections::of_farm(records, farm)?;
    let existing_ids = ids(records, farm)?;

    let mut new_ids = Vec::new();
    for Turbine { id, asset } in turbines {
        let id = corrections.current_turbine_name(&id);
        let mut changes = Vec::new();
        let old_asset = match find(records, farm, &id)? {
            Some(existing) => existing.asset,
            None => {
                let compares_name = new_ids.len() < MAX_NAMES_COMPARED;
                let compared_ids = if compares_name {
                    &existing_ids[..]
                } else {
                    &[]
                };
                changes.push(describe_new_turbine(&id, compared_ids));
                new_ids.push(id.clone());
                if existing_ids.len() + new_ids.len() > Farm::MAX_TURBINES {
                    return Err(Farm::too_many_turbines(farm));
                }
                Asset::default()
            }
        };

        let asset = asset.or(old_asset.clone());
        changes.extend(differences(&old_asset, &asset));
        if !changes.is_empty() {
            let detail = changes.join(", ");
            author.log(records, Deed::ChangeTurbine, farm, Some(&id), detail)?;
            save(records, farm, id, asset)?;
        }
    }
    Ok(announce_new_turbines(&new_ids, &existing_ids))
}

fn describe_new_turbine(id: &TurbineId, existing_ids: &[TurbineId]) -> String {
    match near_match(id.as_str(), existing_ids.iter().map(TurbineId::as_str)) {
        Some(similar_name) => format!("new turbine, whose name looks like {similar_name}"),
        None => "new turbine".to_owned(),
    }
}

pub(crate) fn save(records: &mut Writer, farm: &FarmId, id: TurbineId, asset: Asset) -> Result<()> {
    let key = TURBINES.key().name(farm).name(&id);
    records.put(key, &Turbine { id, asset })
}

pub(crate) fn delete(records: &mut Writer, farm: &FarmId, id: &TurbineId) {
    records.delete(TURBINES.key().name(farm).name(id));
    records.delete(RETIRED.key().name(farm).name(id));
}

pub(crate) fn find(records: &Reader, farm: &FarmId, id: &TurbineId) -> Result<Option<Turbine>> {
    records.get(&TURBINES.key().name(farm).name(id))
}

pub(crate) fn get(records: &Reader, farm: &FarmId, id: &TurbineId) -> Result<Turbine> {
    farms::require(records, farm)?;
    find(records, farm, id)?.ok_or_else(|| {
        Error::not_found(format!(
            "farm {farm} has no turbine {:?}; `rotorwatch turbines list` shows those there are",
            id.as_str()
        ))
    })
}

pub(crate) fn is_retired(records: &Reader, farm: &FarmId, id: &TurbineId) -> Result<bool> {
    Ok(records.get(&RETIRED.key().name(farm).name(id))?.is_some())
}

/// Sets or clears a turbine's retired mark, without an audit entry.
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

/// Retires a turbine or restores it, and logs that unless nothing changes.
pub(crate) fn set_retired(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    id: &TurbineId,
    retired: bool,
    note: &str,
) -> Result<()> {
    get(records, farm, id)?;
    if is_retired(records, farm, id)? == retired {
        return Ok(());
    }

    if retired {
        let detail = with_note(
            "no longer monitored or trained, and its open alarms end",
            note,
        )?;
        author.log(records, Deed::RetireTurbine, farm, Some(id), detail)?;
    } else {
        let detail = with_note("monitored again, from where it was retired", note)?;
        author.log(records, Deed::RestoreTurbine, farm, Some(id), detail)?;
    }
    mark_retired(records, farm, id, retired)
}

pub(crate) fn list(records: &Reader, farm: &FarmId, page: &PageRequest) -> Result<Page<Turbine>> {
    farms::require(records, farm)?;
    records.page(&TURBINES.key().name(farm), None, page, |turbine| {
        Ok(Some(turbine))
    })
}

pub(crate) fn ids(records: &Reader, farm: &FarmId) -> Result<Vec<TurbineId>> {
    records
        .scan(&TURBINES.key().name(farm))
        .map(|turbine| Ok(turbine?.id))
        .collect()
}

/// The turbines that are not retired, in the order of their names.
pub(crate) fn active_ids(records: &Reader, farm: &FarmId) -> Result<Vec<TurbineId>> {
    let retired_ids = records
        .scan(&RETIRED.key().name(farm))
        .collect::<Result<Vec<_>>>()?;
    let mut active_ids = ids(records, farm)?;
    active_ids.retain(|id| !retired_ids.contains(id));
    Ok(active_ids)
}

/// Deletes a farm's turbines, and returns how many there were.
pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    records.delete_all(&RETIRED.key().name(farm))?;
    records.delete_all(&TURBINES.key().name(farm))
}
