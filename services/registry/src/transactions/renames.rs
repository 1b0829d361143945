//! Renaming and merging signals and turbines, and undoing that.
//!
//! The registry's records move to the new name at once. Stored rows keep their old names, and the
//! farm's corrections are applied when the rows are read. In a merge, the *source* is merged into
//! the *target*, whose name remains.

use std::{
    collections::{HashMap, HashSet},
    fmt::Display,
};

use rotorwatch_domain::{
    Asset, Edit, Error, Event, EventId, FarmId, Rename, Result, Signal, SignalName, TurbineId,
    counted,
};
use rotorwatch_store::{Reader, Writer};

use crate::{
    events::{stored, writer::EventWriter},
    records::{
        audit::Author,
        corrections, farms, jobs,
        merges::{self, MergedSignals, MergedTurbines},
        triggers, turbines,
        versions::Lineup,
    },
};

/// Checks that the new name of a rename is free, or that the target of a merge exists.
///
/// `resolved_target` is `rename.to` after the farm's earlier renames. The two differ only if
/// `rename.to` is a former name.
fn check_target<Name: Display + PartialEq>(
    noun: &str,
    rename: &Rename<Name>,
    resolved_target: &Name,
    target_exists: bool,
) -> Result<()> {
    let Rename {
        from, to, merged, ..
    } = rename;
    let refusal = if from == to {
        format!("{noun} {from} has that name already")
    } else if resolved_target != to && resolved_target != from {
        format!(
            "{to} is a former name of {noun} {resolved_target}; \
             undo that correction, or choose another name"
        )
    } else if target_exists && !merged {
        format!("there is a {noun} {to} already; merge {from} into it, or choose another name")
    } else if !target_exists && *merged {
        format!("there is no {noun} {to} to merge {from} into")
    } else {
        return Ok(());
    };
    Err(Error::precondition(refusal))
}

/// The signal that a merge gives: the target, with the source's role, unit and component where the
/// target has none.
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
    signal.check()?;
    Ok(signal)
}

/// Renames a signal, or merges it into another.
pub(crate) fn rename_signal(
    records: &mut Writer,
    author: &mut Author,
    id: &FarmId,
    rename: Rename<SignalName>,
    note: String,
) -> Result<()> {
    let mut farm = farms::get(records, id)?;
    let position_of =
        |name: &SignalName| farm.signals.iter().position(|signal| signal.name == *name);
    let Some(source) = position_of(&rename.from) else {
        return Err(Error::not_found(format!(
            "farm {id} has no signal {:?}; `rotorwatch signals list` shows those there are",
            rename.from.as_str()
        )));
    };
    let target = position_of(&rename.to);
    let resolved_target = corrections::of_farm(records, id)?.current_signal_name(&rename.to);
    check_target("signal", &rename, &resolved_target, target.is_some())?;

    let new_name = rename.to.clone();
    let number = corrections::add(records, author, id, Edit::SignalRename(rename), &[], note)?;
    match target {
        None => farm.signals[source].name = new_name,
        Some(target) => {
            let first = source.min(target);
            let second = source.max(target);
            let before: MergedSignals = [
                (first, farm.signals[first].clone()),
                (second, farm.signals[second].clone()),
            ];
            merges::save_signals(records, id, number, &before)?;

            // Models use the first signal of each role, so the merged one takes the earlier place.
            farm.signals[first] = merged_signal(&farm.signals[source], &farm.signals[target])?;
            farm.signals.remove(second);
        }
    }
    farms::save(records, &farm)
}

pub(super) fn undo_signal_rename(
    records: &mut Writer,
    id: &FarmId,
    number: u32,
    rename: &Rename<SignalName>,
) -> Result<()> {
    let mut farm = farms::get(records, id)?;
    if rename.merged {
        farm.signals.retain(|signal| signal.name != rename.to);
        for (old_position, signal) in merges::get_signals(records, id, number)? {
            let position = old_position.min(farm.signals.len());
            farm.signals.insert(position, signal);
        }
    } else {
        for signal in &mut farm.signals {
            if signal.name == rename.to {
                signal.name = rename.from.clone();
            }
        }
    }
    farms::save(records, &farm)
}

/// Renames a turbine, or merges it into another.
pub(crate) fn rename_turbine(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    mut rename: Rename<TurbineId>,
    note: String,
) -> Result<()> {
    let source = turbines::get(records, farm, &rename.from)?;
    let target = turbines::find(records, farm, &rename.to)?;
    let resolved_target = corrections::of_farm(records, farm)?.current_turbine_name(&rename.to);
    check_target("turbine", &rename, &resolved_target, target.is_some())?;
    require_no_unfinished_job(records, farm)?;

    let Some(target) = target else {
        let moved = move_turbine(records, farm, &rename.from, &rename.to)?;
        let effects = [format!(
            "with {} and {}",
            counted(moved.events, "event"),
            counted(moved.versions, "model version")
        )];
        rename.models_moved = true;
        let edit = Edit::TurbineRename(rename);
        corrections::add(records, author, farm, edit, &effects, note)?;
        return Ok(());
    };

    let (merge, version_count) =
        merge_turbines(records, farm, &rename, source.asset, target.asset)?;
    let are_models_set_aside = merge.models_set_aside.is_some();
    let outcome = if are_models_set_aside {
        "set aside"
    } else {
        "moved"
    };
    let effects = [
        format!("{} moved", counted(merge.moved_events.len(), "event")),
        format!("{} {outcome}", counted(version_count, "model version")),
    ];
    rename.models_moved = !are_models_set_aside && version_count > 0;
    let edit = Edit::TurbineRename(rename);
    let number = corrections::add(records, author, farm, edit, &effects, note)?;
    merges::save_turbines(records, farm, number, &merge)
}

pub(super) fn undo_turbine_rename(
    records: &mut Writer,
    farm: &FarmId,
    number: u32,
    rename: &Rename<TurbineId>,
) -> Result<()> {
    let source = &rename.from;
    let target = &rename.to;
    require_no_unfinished_job(records, farm)?;
    if !rename.merged {
        move_turbine(records, farm, target, source)?;
        return Ok(());
    }

    let merge = merges::take_turbines(records, farm, number)?;
    turbines::save(records, farm, source.clone(), merge.source_asset)?;
    turbines::save(records, farm, target.clone(), merge.target_asset)?;
    turbines::mark_retired(records, farm, source, merge.was_source_retired)?;

    if let Some(models) = merge.models_set_aside {
        models.attach(records, source)?;
    } else if rename.models_moved {
        let models = Lineup::read(records, farm, target)?.detach(records)?;
        models.attach(records, source)?;
    }

    let target_events = stored::of_turbine(records, farm, target)?;
    let mut writer = EventWriter::new(records, farm);
    for event in &target_events {
        let has_moved = merge.moved_events.contains(&event.id());
        if has_moved {
            writer.remove(event)?;
        }
        if has_moved || merge.shared_events.contains(&event.id()) {
            writer.store(&with_turbine(event, source))?;
        }
    }
    // The merge gave these events the source's end. The target gets its end back, unless the event
    // has been changed since.
    for (source_event, target_event) in &merge.events_with_two_ends {
        if target_events.contains(&with_turbine(source_event, target)) {
            writer.store(target_event)?;
        }
    }
    writer.finish()
}

/// Fails if the farm has a queued or running job, because that job would register its models under
/// the old names.
fn require_no_unfinished_job(records: &Reader, farm: &FarmId) -> Result<()> {
    let unfinished_jobs = jobs::unfinished(records)?;
    match unfinished_jobs.iter().find(|job| job.farm == *farm) {
        Some(job) => Err(Error::precondition(format!(
            "job {} of farm {farm} is {}; wait for it, or cancel it",
            job.id, job.state
        ))),
        None => Ok(()),
    }
}

/// How many events and model versions moved with a turbine.
struct MovedCounts {
    events: usize,
    versions: usize,
}

/// Moves a turbine, with its events and models, to an unused name.
fn move_turbine(
    records: &mut Writer,
    farm: &FarmId,
    from: &TurbineId,
    to: &TurbineId,
) -> Result<MovedCounts> {
    let turbine = turbines::get(records, farm, from)?;
    let is_retired = turbines::is_retired(records, farm, from)?;
    turbines::delete(records, farm, from);
    turbines::save(records, farm, to.clone(), turbine.asset)?;
    turbines::mark_retired(records, farm, to, is_retired)?;

    let event_ids = move_events(records, farm, from, to)?;
    let models = Lineup::read(records, farm, from)?.detach(records)?;
    let counts = MovedCounts {
        events: event_ids.moved.len(),
        versions: models.count(),
    };
    models.attach(records, to)?;
    triggers::delete_for_turbine(records, farm, from)?;
    Ok(counts)
}

/// Merges one turbine into another. Returns what is needed to undo that, and the number of model
/// versions that the source had.
fn merge_turbines(
    records: &mut Writer,
    farm: &FarmId,
    rename: &Rename<TurbineId>,
    source_asset: Asset,
    target_asset: Asset,
) -> Result<(MergedTurbines, usize)> {
    let source = &rename.from;
    let target = &rename.to;
    let was_source_retired = turbines::is_retired(records, farm, source)?;
    if !was_source_retired && turbines::is_retired(records, farm, target)? {
        return Err(Error::precondition(format!(
            "turbine {target} is retired, so the rows of {source} would not be monitored; \
             bring {target} back first"
        )));
    }

    let events_with_two_ends = events_with_two_ends(records, farm, source, target)?;
    turbines::delete(records, farm, source);
    let merged_asset = target_asset.clone().or(source_asset.clone());
    turbines::save(records, farm, target.clone(), merged_asset)?;
    let event_ids = move_events(records, farm, source, target)?;
    triggers::delete_for_turbine(records, farm, source)?;

    let target_has_models = Lineup::read(records, farm, target)?.has_versions();
    let source_models = Lineup::read(records, farm, source)?.detach(records)?;
    let version_count = source_models.count();
    let models_set_aside = if target_has_models {
        Some(source_models)
    } else {
        source_models.attach(records, target)?;
        None
    };

    let merge = MergedTurbines {
        source_asset,
        target_asset,
        moved_events: event_ids.moved,
        shared_events: event_ids.shared,
        events_with_two_ends,
        models_set_aside,
        was_source_retired,
    };
    Ok((merge, version_count))
}

fn with_turbine(event: &Event, turbine: &TurbineId) -> Event {
    Event {
        turbine: turbine.clone(),
        ..event.clone()
    }
}

/// The source's and the target's copy of each event that both have, but with different ends.
fn events_with_two_ends(
    records: &Reader,
    farm: &FarmId,
    source: &TurbineId,
    target: &TurbineId,
) -> Result<Vec<(Event, Event)>> {
    let mut target_events: HashMap<EventId, Event> = stored::of_turbine(records, farm, target)?
        .into_iter()
        .map(|event| (event.id(), event))
        .collect();
    let mut pairs = Vec::new();
    for source_event in stored::of_turbine(records, farm, source)? {
        if let Some(target_event) = target_events.remove(&with_turbine(&source_event, target).id())
            && target_event.end != source_event.end
        {
            pairs.push((source_event, target_event));
        }
    }
    Ok(pairs)
}

/// The ids that a turbine's events have under another turbine's name.
#[derive(Default)]
struct RenamedEventIds {
    /// The events that are new to the other turbine.
    moved: HashSet<EventId>,
    /// The events that the other turbine had already.
    shared: HashSet<EventId>,
}

fn move_events(
    records: &mut Writer,
    farm: &FarmId,
    from: &TurbineId,
    to: &TurbineId,
) -> Result<RenamedEventIds> {
    let events = stored::of_turbine(records, farm, from)?;
    let mut ids = RenamedEventIds::default();
    let mut writer = EventWriter::new(records, farm);
    for event in &events {
        writer.remove(event)?;
        let renamed = with_turbine(event, to);
        let is_new_to_target = writer.store(&renamed)?;
        if is_new_to_target {
            ids.moved.insert(renamed.id());
        } else {
            ids.shared.insert(renamed.id());
        }
    }
    writer.finish()?;
    Ok(ids)
}
