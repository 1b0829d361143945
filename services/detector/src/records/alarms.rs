//! The current state of every alarm, with an index by id and an index of the open alarms.

use rotorwatch_domain::{
    Alarm, AlarmId, AlarmSearch, Error, FarmId, Grant, Result, Severity, Timestamp, TurbineId,
};
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table, Writer};

/// The alarms, keyed by farm, time of raising, turbine and id.
const ALARMS: Table<Alarm> = Table::new("alarm");
/// The parts of each alarm's key in [`ALARMS`], keyed by the alarm's id.
const KEYS_BY_ID: Table<KeyParts> = Table::new("alarm_place");
/// The severity of each open alarm, under the same key parts as in [`ALARMS`].
const OPEN: Table<(Severity, KeyParts)> = Table::new("alarm_open");
/// A caller may shorten an alarm's id to this many characters.
const MIN_ID_LENGTH: usize = 8;

type KeyParts = (FarmId, Timestamp, TurbineId, AlarmId);

fn key<T>(table: &Table<T>, (farm, raised_at, turbine, id): &KeyParts) -> Key<T> {
    table
        .key()
        .name(farm)
        .time(*raised_at)
        .name(turbine)
        .name(id)
}

fn key_parts(alarm: &Alarm) -> KeyParts {
    (
        alarm.farm.clone(),
        alarm.raised_at,
        alarm.turbine.clone(),
        alarm.id,
    )
}

pub(crate) fn unknown_id_error(id: &str) -> Error {
    Error::not_found(format!(
        "there is no alarm {id:?}; `rotorwatch alarms list` shows those there are"
    ))
}

pub(crate) fn ambiguous_id_error(id: &str) -> Error {
    Error::invalid(format!(
        "several alarms' ids start with {id:?}; give more of it"
    ))
}

/// Finds the alarm whose id is or starts with `id`. An alarm on a farm that the caller may not see
/// gives `NotFound`.
pub(crate) fn find(records: &Reader, id: &str, grant: &Grant) -> Result<Alarm> {
    if id.len() < MIN_ID_LENGTH {
        return Err(Error::invalid(format!(
            "give at least {MIN_ID_LENGTH} characters of the alarm's id"
        )));
    }

    let mut matches = records
        .scan(&KEYS_BY_ID.key().name_prefix(&id.to_lowercase()))
        .collect::<Result<Vec<KeyParts>>>()?;
    matches.retain(|(farm, ..)| grant.can_see(farm));
    match matches.as_slice() {
        [parts] => records
            .get(&key(&ALARMS, parts))?
            .ok_or_else(|| unknown_id_error(id)),
        [] => Err(unknown_id_error(id)),
        _ => Err(ambiguous_id_error(id)),
    }
}

/// A farm's alarms, in the order in which they were raised.
pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<Alarm>> {
    records.scan(&ALARMS.key().name(farm)).collect()
}

/// Like [`of_farm`], but includes the uncommitted changes of the running write.
pub(crate) fn of_farm_as_written(records: &Writer, farm: &FarmId) -> Result<Vec<Alarm>> {
    records.scan_with_changes(&ALARMS.key().name(farm))
}

pub(crate) fn get(records: &Reader, id: AlarmId) -> Result<Option<Alarm>> {
    match records.get(&KEYS_BY_ID.key().name(id))? {
        Some(parts) => records.get(&key(&ALARMS, &parts)),
        None => Ok(None),
    }
}

/// Deletes a farm's alarms. Their steps stay in the log.
pub(crate) fn delete_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    for alarm in of_farm(records, farm)? {
        records.delete(KEYS_BY_ID.key().name(alarm.id));
    }
    records.delete_all(&OPEN.key().name(farm))?;
    records.delete_all(&ALARMS.key().name(farm)).map(drop)
}

/// Stores alarms as they are, and logs no step. A write that changes anything that assessments
/// depend on must end with `assessments::assess_and_log`.
pub(crate) fn save(records: &mut Writer, alarms: &[Alarm]) -> Result<()> {
    for alarm in alarms {
        let parts = key_parts(alarm);

        // An alarm's key changes when its turbine is renamed.
        if let Some(old_parts) = records.get(&KEYS_BY_ID.key().name(alarm.id))?
            && old_parts != parts
        {
            records.delete(key(&ALARMS, &old_parts));
            records.delete(key(&OPEN, &old_parts));
        }

        records.put(key(&ALARMS, &parts), alarm)?;
        if alarm.is_open() {
            records.put(key(&OPEN, &parts), &(alarm.severity, parts.clone()))?;
        } else {
            records.delete(key(&OPEN, &parts));
        }
        records.put(KEYS_BY_ID.key().name(alarm.id), &parts)?;
    }
    Ok(())
}

/// One page of the alarms that match `search`.
pub(crate) fn list(
    records: &Reader,
    search: &AlarmSearch,
    page: &PageRequest,
) -> Result<Page<Alarm>> {
    let farm = search.farm.as_ref();
    if search.open_only {
        records.page(&OPEN.key().name_or_any(farm), None, page, |(_, parts)| {
            let alarm = records.get(&key(&ALARMS, &parts))?;
            Ok(alarm.filter(|alarm| search.matches(alarm)))
        })
    } else {
        records.page(&ALARMS.key().name_or_any(farm), None, page, |alarm| {
            Ok(search.matches(&alarm).then_some(alarm))
        })
    }
}

/// The severity of each open alarm of `farm`, or of every farm if it is `None`.
pub(crate) fn open_severities(records: &Reader, farm: Option<&FarmId>) -> Result<Vec<Severity>> {
    records
        .scan(&OPEN.key().name_or_any(farm))
        .map(|entry| entry.map(|(severity, _)| severity))
        .collect()
}
