//! What is needed to undo each merge of two signals or two turbines.

use std::collections::HashSet;

use rotorwatch_domain::{Asset, Checksum, Error, Event, EventId, FarmId, Result, Signal};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::versions::DetachedModels;

/// Keyed by farm and the correction's number.
const MERGED_SIGNALS: Table<MergedSignals> = Table::new("merged_signal");
/// Keyed by farm and the correction's number.
const MERGED_TURBINES: Table<MergedTurbines> = Table::new("merged_turbine");

/// Two signals before their merge, each with its position among the farm's signals. The lower
/// position comes first.
pub(crate) type MergedSignals = [(usize, Signal); 2];

/// Two turbines before the source was merged into the target.
#[derive(Serialize, Deserialize)]
pub(crate) struct MergedTurbines {
    pub(crate) source_asset: Asset,
    pub(crate) target_asset: Asset,
    /// The events that only the source had, by their ids under the target's name.
    pub(crate) moved_events: HashSet<EventId>,
    /// The events that both turbines had, by their ids under the target's name.
    pub(crate) shared_events: HashSet<EventId>,
    /// The source's and the target's copy of each shared event whose ends differed.
    #[serde(default)]
    pub(crate) events_with_two_ends: Vec<(Event, Event)>,
    /// The source's models, if they could not move because the target had models too.
    pub(crate) models_set_aside: Option<DetachedModels>,
    pub(crate) was_source_retired: bool,
}

fn merge_key<T>(table: &Table<T>, farm: &FarmId, number: u32) -> Key<T> {
    table.key().name(farm).number(number.into())
}

fn read_merge<T: DeserializeOwned>(
    records: &Reader,
    table: &Table<T>,
    farm: &FarmId,
    number: u32,
) -> Result<T> {
    let record = records.get(&merge_key(table, farm, number))?;
    record.ok_or_else(|| Error::corrupt(format!("the record of merge {number} is missing")))
}

pub(crate) fn save_signals(
    records: &mut Writer,
    farm: &FarmId,
    number: u32,
    merge: &MergedSignals,
) -> Result<()> {
    records.put(merge_key(&MERGED_SIGNALS, farm, number), merge)
}

pub(crate) fn get_signals(records: &Reader, farm: &FarmId, number: u32) -> Result<MergedSignals> {
    read_merge(records, &MERGED_SIGNALS, farm, number)
}

pub(crate) fn save_turbines(
    records: &mut Writer,
    farm: &FarmId,
    number: u32,
    merge: &MergedTurbines,
) -> Result<()> {
    records.put(merge_key(&MERGED_TURBINES, farm, number), merge)
}

/// Removes the record of a merge of turbines, and returns it.
pub(crate) fn take_turbines(
    records: &mut Writer,
    farm: &FarmId,
    number: u32,
) -> Result<MergedTurbines> {
    let merge = read_merge(records, &MERGED_TURBINES, farm, number)?;
    records.delete(merge_key(&MERGED_TURBINES, farm, number));
    Ok(merge)
}

/// The artifacts of the models that merges have set aside. Undoing a merge needs them.
pub(crate) fn artifacts(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let mut artifacts = Vec::new();
    for merge in records.scan(&MERGED_TURBINES.key().name(farm)) {
        if let Some(models) = merge?.models_set_aside {
            artifacts.extend(models.artifacts());
        }
    }
    Ok(artifacts)
}

pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete_all(&MERGED_SIGNALS.key().name(farm))?;
    records.delete_all(&MERGED_TURBINES.key().name(farm))?;
    Ok(())
}
