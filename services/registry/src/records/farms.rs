//! Farms, with their signals and alarm budgets.

use rotorwatch_domain::{Deed, Error, Farm, FarmId, Grant, Result, Signal, announce_new};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use super::{
    audit::{Author, differences},
    corrections,
};

/// Keyed by name.
const FARMS: Table<Farm> = Table::new("farm");
/// The farms' names alone, which are quicker to read than the farms.
const NAMES: Table<FarmId> = Table::new("farm_name");
/// The audit log names at most this many of the signals that one change adds.
const MAX_SIGNALS_NAMED: usize = 10;

/// Creates a farm, or updates its signals and its alarm budget.
pub(crate) fn put(
    records: &mut Writer,
    author: &mut Author,
    id: FarmId,
    signals: &[Signal],
    alarm_budget: Option<f64>,
) -> Result<Farm> {
    let stored_farm = records.get(&FARMS.key().name(&id))?;
    let is_new = stored_farm.is_none();
    let old_farm = stored_farm.unwrap_or_else(|| Farm::new(id.clone()));

    let mut farm = old_farm.clone();
    put_signals(records, &mut farm, signals)?;
    farm.alarm_budget = Farm::check_alarm_budget(alarm_budget.unwrap_or(farm.alarm_budget))?;

    if is_new {
        records.put(NAMES.key().name(&id), &id)?;
        author.log(records, Deed::CreateFarm, &id, None, "new farm".to_owned())?;
    } else if farm == old_farm {
        return Ok(farm);
    }
    for change in describe_changes(&old_farm, &farm) {
        author.log(records, Deed::ChangeFarm, &id, None, change)?;
    }
    save(records, &farm)?;
    Ok(farm)
}

fn put_signals(records: &Reader, farm: &mut Farm, signals: &[Signal]) -> Result<()> {
    let corrections = corrections::of_farm(records, &farm.id)?;
    let (with_current_name, with_former_name): (Vec<Signal>, Vec<Signal>) = signals
        .iter()
        .cloned()
        .partition(|signal| corrections.current_signal_name(&signal.name) == signal.name);
    farm.put_signals(&with_current_name)?;

    // A signal that is sent under a former name exists already. Only its unit is used, which must
    // fit the existing signal's.
    for signal in with_former_name {
        let existing = farm.signal(&corrections.current_signal_name(&signal.name));
        farm.put_signals(&[Signal {
            unit: signal.unit,
            ..existing
        }])?;
    }
    Ok(())
}

/// One line of the audit log for each change to a farm.
fn describe_changes(old: &Farm, new: &Farm) -> Vec<String> {
    let mut changes = Vec::new();
    if new.alarm_budget != old.alarm_budget {
        changes.push(format!(
            "alarm_budget: {} → {}",
            old.alarm_budget, new.alarm_budget
        ));
    }

    for (old_signal, new_signal) in old.signals.iter().zip(&new.signals) {
        if old_signal != new_signal {
            let fields = differences(old_signal, new_signal).join(", ");
            changes.push(format!("signal {}: {fields}", new_signal.name));
        }
    }

    let added = &new.signals[old.signals.len()..];
    if !added.is_empty() {
        let names: Vec<&str> = added
            .iter()
            .take(MAX_SIGNALS_NAMED)
            .map(|signal| signal.name.as_str())
            .collect();
        let mut change = format!("new signals: {}", names.join(", "));
        if added.len() > names.len() {
            change += &format!(" and {} more", added.len() - names.len());
        }
        changes.push(change);
    }
    changes
}

pub(crate) fn save(records: &mut Writer, farm: &Farm) -> Result<()> {
    records.put(FARMS.key().name(&farm.id), farm)
}

/// The notes for a caller who is about to create this farm, or none if the farm exists. They name
/// only farms that the caller may see.
pub(crate) fn creation_notes(records: &Reader, id: &FarmId, grant: &Grant) -> Result<Vec<String>> {
    if records.get(&NAMES.key().name(id))?.is_some() {
        return Ok(Vec::new());
    }
    let farms = ids(records)?;
    let visible_names: Vec<&str> = farms
        .iter()
        .filter(|farm| grant.can_see(farm))
        .map(FarmId::as_str)
        .collect();
    Ok(announce_new(
        "farm",
        &[id.as_str()],
        &visible_names,
        "`rotorwatch farms delete` removes it",
    ))
}

fn not_found(id: &FarmId) -> Error {
    Error::not_found(format!(
        "there is no farm {:?}; `rotorwatch farms list` shows those there are",
        id.as_str()
    ))
}

pub(crate) fn get(records: &Reader, id: &FarmId) -> Result<Farm> {
    records
        .get(&FARMS.key().name(id))?
        .ok_or_else(|| not_found(id))
}

/// Fails with NotFound unless the farm exists.
pub(crate) fn require(records: &Reader, id: &FarmId) -> Result<()> {
    records
        .get(&NAMES.key().name(id))?
        .map(drop)
        .ok_or_else(|| not_found(id))
}

/// Lists the farms whose names start with `prefix`. If `only` is given, no other farm is listed.
pub(crate) fn list(
    records: &Reader,
    only: Option<&FarmId>,
    prefix: &str,
    page: &PageRequest,
) -> Result<Page<Farm>> {
    let keys = match only {
        Some(farm) => FARMS.key().name(farm),
        None => FARMS.key().name_prefix(prefix),
    };
    records.page(&keys, None, page, |farm| {
        Ok(farm.id.as_str().starts_with(prefix).then_some(farm))
    })
}

pub(crate) fn ids(records: &Reader) -> Result<Vec<FarmId>> {
    records.scan(&NAMES.key()).collect()
}

/// Lists the farms' names. If `only` is given, no other farm is listed.
pub(crate) fn page_of_ids(
    records: &Reader,
    only: Option<&FarmId>,
    page: &PageRequest,
) -> Result<Page<FarmId>> {
    records.page(&NAMES.key().name_or_any(only), None, page, |id| {
        Ok(Some(id))
    })
}

pub(crate) fn delete(records: &mut Writer, farm: &FarmId) {
    records.delete(FARMS.key().name(farm));
    records.delete(NAMES.key().name(farm));
}
