//! Renaming and merging signals and turbines, and undoing that.
//!
//! The registry's own records move to the new name at once. Stored rows keep their old names, and are read through
//! the farm's corrections.

use std::{
    collections::{HashMap, HashSet},
    fmt::Display,
};

use rotorwatch_domain::{
    Asset, Checksum, Edit, Error, Event, EventId, FarmId, Rename, Result, Signal, SignalName,
    Turbine, TurbineId, counted,
};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    audit::Author,
    corrections,
    events::{self, EventWriter},
    farms, jobs, triggers,
    versions::{DetachedModels, Lineup},
};

/// What it takes to undo each merge, by farm and the correction's number.
const MERGED_SIGNALS: Table<MergedSignals> = Table::new("merged_signal");
const MERGED_TURBINES: Table<MergedTurbines> = Table::new("merged_turbine");

/// The two signals as they were, each with its position among the farm's, in that order.
type MergedSignals = [(usize, Signal); 2];

#[derive(Serialize, Deserialize)]
struct MergedTurbines {
    source_asset: Asset,
    target_asset: Asset,
    /// The ids, under the new name, of the events that moved, and of those that both turbines had.
    moved_events: HashSet<EventId>,
    shared_events: HashSet<EventId>,
    /// The source's and the target's copy of each shared event to which they gave different ends.
    #[serde(default)]
    events_with_two_ends: Vec<(Event, Event)>,
    /// The source's models, if the target had models of its own.
    models_set_aside: Option<DetachedModels>,
    was_source_retired: bool,
}

fn merge_key<T>(table: &Table<T>, farm: &FarmId, number: u32) -> Key<T> {
    table.key().name(farm).number(number.into())
}

fn merge_record<T: DeserializeOwned>(
    records: &Reader,
    table: &Table<T>,
    farm: &FarmId,
    number: u32,
) -> Result<T> {
    let record = records.get(&merge_key(table, farm, number))?;
    record.ok_or_else(|| Error::corrupt(format!("the record of merge {number} is missing")))
}

/// `stands_for` is what the new name stands for at present, which is itself unless it is a former name.
fn check_target<Name: Display + PartialEq>(
    noun: &str,
    rename: &Rename<Name>,
    stands_for: &Name,
    exists: bool,
) -> Result<()> {
    let Rename {
        from, to, merged, ..
    } = rename;
    let refusal = if from == to {
        format!("{noun} {from} has that name already")
    } else if stands_for != to && stands_for != from {
        format!(
            "{to} is a former name of {noun} {stands_for}; undo that correction, or choose another name"
        )
    } else if exists && !merged {
        format!("there is a {noun} {to} already; merge {from} into it, or choose another name")
    } else if !exists && *merged {
        format!("there is no {noun} {to} to merge {from} into")
    } else {
        return Ok(());
    };
    Err(Error::precondition(refusal))
}

/// The meaning of the target, with the source's where the target says nothing.
fn merged_signal(source: &Signal, target: &Signal) -> Result<Signal> {
    if source.unit.is_stated() && target.unit.is_stated() && source.unit != target.unit {
        return Err(Error::precondition(format!(
            "{} is in {} and {} is in {}, so their values cannot be merged",
            source.name, source.unit, target.name, target.unit
        )));
    }
    let meaning = if target.role.is_some() {
        target
    } else {
        source
    };
    let unit = if target.unit.is_stated() {
        &target.unit
    } else {
        &source.unit
    };
    let component = target.component.clone().or(source.component.clone());
    let signal = Signal {
        name: target.name.clone(),
        unit: unit.clone(),
        component,
        ..meaning.clone()
    };
    signal.check().map(|()| signal)
}

pub(crate) fn signal(
    records: &mut Writer,
    by: &mut Author,
    id: &FarmId,
    rename: Rename<SignalName>,
    note: String,
) -> Result<()> {
    let mut farm = farms::get(records, id)?;
    let position = |name: &SignalName| farm.signals.iter().position(|signal| signal.name == *name);
    let source = position(&rename.from).ok_or_else(|| {
        Error::not_found(format!(
            "farm {id} has no signal {:?}; `rotorwatch signals list` shows those there are",
            rename.from.as_str()
        ))
    })?;
    let target = position(&rename.to);
    check_target(
        "signal",
        &rename,
        &corrections::of_farm(records, id)?.signal(&rename.to),
        target.is_some(),
    )?;
    let new_name = rename.to.clone();
    let number = corrections::add(records, by, id, Edit::SignalRename(rename), &[], note)?;
    match target {
        None => farm.signals[source].name = new_name,
        Some(target) => {
            let [first, second] = [source.min(target), source.max(target)];
            let before: MergedSignals =
                [first, second].map(|position| (position, farm.signals[position].clone()));
            records.put(merge_key(&MERGED_SIGNALS, id, number), &before)?;
            // Models use the first signal of each role, so the merged one takes the earlier place.
            farm.signals[first] = merged_signal(&farm.signals[source], &farm.signals[target])?;
            farm.signals.remove(second);
        }
    }
    farms::save(records, &farm)
}

pub(crate) fn undo_signal(
    records: &mut Writer,
    id: &FarmId,
    number: u32,
    rename: &Rename<SignalName>,
) -> Result<()> {
    let mut farm = farms::get(records, id)?;
    if rename.merged {
        farm.signals.retain(|signal| signal.name != rename.to);
        for (position, signal) in merge_record(records, &MERGED_SIGNALS, id, number)? {
            farm.signals
                .insert(position.min(farm.signals.len()), signal);
        }
    } else {
        for signal in farm
            .signals
            .iter_mut()
            .filter(|signal| signal.name == rename.to)
        {
            signal.name = rename.from.clone();
        }
    }
    farms::save(records, &farm)
}

/// A job that began under the old names would register its models under them.
fn require_no_job(records: &Reader, farm: &FarmId) -> Result<()> {
    match jobs::unfinished(records)?
        .into_iter()
        .find(|(_, job_farm, _)| job_farm == farm)
    {
        Some((job, _, state)) => Err(Error::precondition(format!(
            "job {job} of farm {farm} is {state}; wait for it, or cancel it"
        ))),
        None => Ok(()),
    }
}

fn under_name(event: &Event, turbine: &TurbineId) -> Event {
    Event {
        turbine: turbine.clone(),
        ..event.clone()
    }
}

fn events_with_two_ends(
    records: &Reader,
    farm: &FarmId,
    source: &TurbineId,
    target: &TurbineId,
) -> Result<Vec<(Event, Event)>> {
    let mut of_target: HashMap<EventId, Event> = events::of_turbine(records, farm, target)?
        .into_iter()
        .map(|event| (event.id(), event))
        .collect();
    let mut pairs = Vec::new();
    for source_event in events::of_turbine(records, farm, source)? {
        if let Some(target_event) = of_target.remove(&under_name(&source_event, target).id())
            && target_event.end != source_event.end
        {
            pairs.push((source_event, target_event));
        }
    }
    Ok(pairs)
}

/// Moves a turbine's events to another name. Returns their new ids: first of those that moved, and then of those
/// that the other turbine had already.
fn move_events(
    records: &mut Writer,
    farm: &FarmId,
    from: &TurbineId,
    to: &TurbineId,
) -> Result<(HashSet<EventId>, HashSet<EventId>)> {
    let events = events::of_turbine(records, farm, from)?;
    let mut moved = HashSet::new();
    let mut shared = HashSet::new();
    let mut writer = EventWriter::new(records, farm);
    for event in &events {
        writer.remove(event)?;
        let renamed = under_name(event, to);
        let is_new_to_target = writer.store(&renamed)?;
        if is_new_to_target {
            moved.insert(renamed.id());
        } else {
            shared.insert(renamed.id());
        }
    }
    writer.finish()?;
    Ok((moved, shared))
}

/// Moves a turbine to an unused name. Returns how many events and model versions moved.
fn move_turbine(
    records: &mut Writer,
    farm: &FarmId,
    from: &TurbineId,
    to: &TurbineId,
) -> Result<(usize, usize)> {
    let turbine = farms::turbine(records, farm, from)?;
    let is_retired = farms::is_retired(records, farm, from)?;
    farms::remove_turbine(records, farm, from);
    farms::save_turbine(
        records,
        farm,
        &Turbine {
            id: to.clone(),
            ..turbine
        },
    )?;
    farms::mark_retired(records, farm, to, is_retired)?;
    let (events, _) = move_events(records, farm, from, to)?;
    let models = Lineup::read(records, farm, from)?.detach(records)?;
    let versions = models.count();
    models.attach(records, to)?;
    triggers::forget_turbine(records, farm, from)?;
    Ok((events.len(), versions))
}

pub(crate) fn turbine(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    rename: Rename<TurbineId>,
    note: String,
) -> Result<()> {
    let Rename { from, to, .. } = rename.clone();
    let source = farms::turbine(records, farm, &from)?;
    let target = farms::find_turbine(records, farm, &to)?;
    check_target(
        "turbine",
        &rename,
        &corrections::of_farm(records, farm)?.turbine(&to),
        target.is_some(),
    )?;
    require_no_job(records, farm)?;
    let Some(target) = target else {
        let (events, versions) = move_turbine(records, farm, &from, &to)?;
        let effects = [format!(
            "with {} and {}",
            counted(events, "event"),
            counted(versions, "model version")
        )];
        let edit = Edit::TurbineRename(Rename {
            models_moved: true,
            ..rename
        });
        return corrections::add(records, by, farm, edit, &effects, note).map(drop);
    };

    let was_source_retired = farms::is_retired(records, farm, &from)?;
    if !was_source_retired && farms::is_retired(records, farm, &to)? {
        return Err(Error::precondition(format!(
            "turbine {to} is retired, so the rows of {from} would not be monitored; bring {to} back first"
        )));
    }
    let events_with_two_ends = events_with_two_ends(records, farm, &from, &to)?;
    farms::remove_turbine(records, farm, &from);
    let asset = target.asset.clone().or(source.asset.clone());
    farms::save_turbine(
        records,
        farm,
        &Turbine {
            id: to.clone(),
            asset,
        },
    )?;
    let (moved_events, shared_events) = move_events(records, farm, &from, &to)?;
    triggers::forget_turbine(records, farm, &from)?;
    let has_target_models = Lineup::read(records, farm, &to)?.latest.0 > 0;
    let models = Lineup::read(records, farm, &from)?.detach(records)?;
    let versions = models.count();
    let (models_set_aside, fate) = if has_target_models {
        (Some(models), "set aside")
    } else {
        models.attach(records, &to)?;
        (None, "moved")
    };
    let effects = [
        format!("{} moved", counted(moved_events.len(), "event")),
        format!("{} {fate}", counted(versions, "model version")),
    ];
    let edit = Edit::TurbineRename(Rename {
        models_moved: !has_target_models && versions > 0,
        ..rename
    });
    let number = corrections::add(records, by, farm, edit, &effects, note)?;
    let before = MergedTurbines {
        source_asset: source.asset,
        target_asset: target.asset,
        moved_events,
        shared_events,
        events_with_two_ends,
        models_set_aside,
        was_source_retired,
    };
    records.put(merge_key(&MERGED_TURBINES, farm, number), &before)
}

pub(crate) fn undo_turbine(
    records: &mut Writer,
    farm: &FarmId,
    number: u32,
    rename: &Rename<TurbineId>,
) -> Result<()> {
    let Rename {
        from,
        to,
        merged,
        models_moved,
    } = rename;
    require_no_job(records, farm)?;
    if !merged {
        return move_turbine(records, farm, to, from).map(drop);
    }
    let before = merge_record(records, &MERGED_TURBINES, farm, number)?;
    farms::save_turbine(
        records,
        farm,
        &Turbine {
            id: from.clone(),
            asset: before.source_asset,
        },
    )?;
    farms::save_turbine(
        records,
        farm,
        &Turbine {
            id: to.clone(),
            asset: before.target_asset,
        },
    )?;
    farms::mark_retired(records, farm, from, before.was_source_retired)?;
    if let Some(models) = before.models_set_aside {
        models.attach(records, from)?;
    } else if *models_moved {
        Lineup::read(records, farm, to)?
            .detach(records)?
            .attach(records, from)?;
    }
    records.delete(merge_key(&MERGED_TURBINES, farm, number));
    let events = events::of_turbine(records, farm, to)?;
    let mut writer = EventWriter::new(records, farm);
    for event in &events {
        let has_moved = before.moved_events.contains(&event.id());
        if has_moved {
            writer.remove(event)?;
        }
        if has_moved || before.shared_events.contains(&event.id()) {
            writer.store(&under_name(event, from))?;
        }
    }
    for (source_event, target_event) in &before.events_with_two_ends {
        let is_as_merged = events.contains(&under_name(source_event, to));
        if is_as_merged {
            writer.store(target_event)?;
        }
    }
    writer.finish()
}

/// The artifacts of the models that merges have set aside. They are kept, so that each merge can be undone.
pub(crate) fn artifacts_set_aside(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let merges = records
        .scan(&MERGED_TURBINES.key().name(farm))
        .collect::<Result<Vec<_>>>()?;
    let set_aside = merges
        .into_iter()
        .filter_map(|merge| merge.models_set_aside);
    Ok(set_aside.flat_map(DetachedModels::artifacts).collect())
}

pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete_all(&MERGED_SIGNALS.key().name(farm))?;
    records
        .delete_all(&MERGED_TURBINES.key().name(farm))
        .map(drop)
}
