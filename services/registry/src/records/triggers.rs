//! What the triggers remember: the repairs that may call for a training, and when jobs were last
//! triggered.

use rotorwatch_domain::{Component, Event, EventKind, FarmId, Result, Timestamp, TurbineId};
use rotorwatch_store::{Key, Reader, Table, Writer};

/// The latest repair of each component for which no training has been submitted, keyed by farm,
/// turbine and component.
const REPAIRS: Table<StoredRepair> = Table::new("repair");
/// When each turbine last triggered a training, keyed by farm and turbine.
const FIRED: Table<Timestamp> = Table::new("trigger");
/// When each farm's candidates were last sent to be judged, keyed by farm.
const JUDGED: Table<Timestamp> = Table::new("trigger_judged");

/// The stored form of a [`Repair`].
type StoredRepair = (TurbineId, Component, Timestamp);

#[derive(Clone)]
pub(crate) struct Repair {
    pub(crate) turbine: TurbineId,
    pub(crate) component: Component,
    /// The end of the repair's event, or its start if it has no end.
    pub(crate) at: Timestamp,
}

impl Repair {
    /// `None` unless the event is a repair that names its component.
    fn from_event(event: &Event) -> Option<Self> {
        if event.kind != EventKind::Repair {
            return None;
        }
        Some(Self {
            component: event.component.clone()?,
            turbine: event.turbine.clone(),
            at: event.end.unwrap_or(event.start),
        })
    }

    fn key(&self, farm: &FarmId) -> Key<StoredRepair> {
        REPAIRS
            .key()
            .name(farm)
            .name(&self.turbine)
            .name(&self.component)
    }
}

/// If the event is a repair, remembers it, unless its component has a later pending repair.
pub(crate) fn event_stored(records: &mut Writer, farm: &FarmId, event: &Event) -> Result<()> {
    let Some(repair) = Repair::from_event(event) else {
        return Ok(());
    };
    let key = repair.key(farm);
    match records.get(&key)? {
        Some((.., stored_at)) if stored_at > repair.at => Ok(()),
        _ => records.put(key, &(repair.turbine, repair.component, repair.at)),
    }
}

/// If the event is a pending repair, clears it, because a deleted repair calls for no training.
pub(crate) fn event_deleted(records: &mut Writer, farm: &FarmId, event: &Event) -> Result<()> {
    match Repair::from_event(event) {
        Some(repair) => clear_repair(records, farm, &repair),
        None => Ok(()),
    }
}

pub(crate) fn pending_repairs(records: &Reader, farm: &FarmId) -> Result<Vec<Repair>> {
    let mut repairs = Vec::new();
    for stored in records.scan(&REPAIRS.key().name(farm)) {
        let (turbine, component, at) = stored?;
        repairs.push(Repair {
            turbine,
            component,
            at,
        });
    }
    Ok(repairs)
}

/// Removes a pending repair, unless another repair of the same component has replaced it.
pub(crate) fn clear_repair(records: &mut Writer, farm: &FarmId, repair: &Repair) -> Result<()> {
    let key = repair.key(farm);
    if let Some((.., stored_at)) = records.get(&key)?
        && stored_at == repair.at
    {
        records.delete(key);
    }
    Ok(())
}

pub(crate) fn last_fired(
    records: &Reader,
    farm: &FarmId,
    turbine: &TurbineId,
) -> Result<Option<Timestamp>> {
    records.get(&FIRED.key().name(farm).name(turbine))
}

pub(crate) fn record_fired(
    records: &mut Writer,
    farm: &FarmId,
    turbine: &TurbineId,
    now: Timestamp,
) -> Result<()> {
    records.put(FIRED.key().name(farm).name(turbine), &now)
}

pub(crate) fn last_judged(records: &Reader, farm: &FarmId) -> Result<Option<Timestamp>> {
    records.get(&JUDGED.key().name(farm))
}

pub(crate) fn record_judged(records: &mut Writer, farm: &FarmId, now: Timestamp) -> Result<()> {
    records.put(JUDGED.key().name(farm), &now)
}

pub(crate) fn delete_for_turbine(
    records: &mut Writer,
    farm: &FarmId,
    turbine: &TurbineId,
) -> Result<()> {
    records.delete(FIRED.key().name(farm).name(turbine));
    records
        .delete_all(&REPAIRS.key().name(farm).name(turbine))
        .map(drop)
}

pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete(JUDGED.key().name(farm));
    records.delete_all(&FIRED.key().name(farm))?;
    records.delete_all(&REPAIRS.key().name(farm)).map(drop)
}
