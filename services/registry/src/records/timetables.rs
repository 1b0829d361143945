//! When each farm's scheduled trainings are next due.

use rotorwatch_domain::{FarmId, Result, Timestamp};
use rotorwatch_store::{Reader, Table, Writer};
use serde::{Deserialize, Serialize};

/// Keyed by farm.
const TIMETABLES: Table<Timetable> = Table::new("timetable");

/// The next time of each of a farm's two schedules, or `None` for a schedule that has none.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Timetable {
    pub(crate) retrain: Option<Timestamp>,
    pub(crate) pretrain: Option<Timestamp>,
}

pub(crate) fn get(records: &Reader, farm: &FarmId) -> Result<Timetable> {
    let timetable = records.get(&TIMETABLES.key().name(farm))?;
    Ok(timetable.unwrap_or_default())
}

pub(crate) fn save(records: &mut Writer, farm: &FarmId, timetable: &Timetable) -> Result<()> {
    records.put(TIMETABLES.key().name(farm), timetable)
}

pub(crate) fn next_training(records: &Reader, farm: &FarmId) -> Result<Option<Timestamp>> {
    let Timetable { retrain, pretrain } = get(records, farm)?;
    Ok(retrain.into_iter().chain(pretrain).min())
}

pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) {
    records.delete(TIMETABLES.key().name(farm));
}
