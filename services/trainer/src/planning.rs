//! Plans a training: which rows each turbine learns from, and which turbines get a new version.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Asset, Checksum, Component, Error, Frame, JobSpec, LeftOut, Period, Promotion, Recipe, Result,
    Role, RowTimes, Signal, Span, Stage, Statistic, Timestamp, TurbineId, counted,
};
use rotorwatch_store::Frames;

use crate::{
    Worker,
    farm_snapshot::{FarmSnapshot, fetch_artifact},
    faults,
    ledger::{self, Entry, Ledger},
};

/// One day of rows. A turbine that has sent fewer, and is known only by its name, is probably a
/// typo.
const MIN_ROWS: usize = 144;

pub(crate) struct TrainingPlan {
    pub(crate) ledger: Ledger,
    pub(crate) frames: Frames,
    /// The turbines that get a new version. The others are trained too, because the alarm limits
    /// are fitted to the whole farm.
    pub(crate) to_register: Vec<TurbineId>,
    pub(crate) notes: Vec<String>,
}

/// The signals that a training reads: those that the recipe names, those that belong to a
/// component, and those that have a role and whose statistic is the mean.
pub(crate) fn read_signals(snapshot: &FarmSnapshot, recipe: &Recipe) -> Vec<Signal> {
    let is_in_recipe = |signal: &Signal| {
        recipe
            .inputs
            .iter()
            .chain(&recipe.targets)
            .any(|pick| pick.matches(signal))
    };
    let is_needed = |signal: &&Signal| {
        is_in_recipe(signal)
            || signal.component.is_some()
            || (signal.role.is_some() && signal.statistic == Statistic::Mean)
    };
    snapshot
        .farm
        .signals
        .iter()
        .filter(is_needed)
        .cloned()
        .collect()
}

/// The end of a turbine's training rows. A turbine with a live model holds its last days back for
/// the gate, unless the job gives a fixed end or the candidate is judged in shadow mode, on rows
/// that come later.
fn training_end(
    snapshot: &FarmSnapshot,
    spec: &JobSpec,
    turbine: &TurbineId,
    rows_end: Timestamp,
) -> Timestamp {
    let is_open_ended = spec.window_days.is_some() || spec.period.until == Timestamp::MAX;
    let holds_rows_back = is_open_ended && snapshot.policy.promotion != Promotion::Shadow;
    match snapshot.live(turbine) {
        Some(live) if holds_rows_back => (rows_end - snapshot.policy.gate_span())
            .max(live.record.trained.until)
            .min(rows_end),
        _ => rows_end,
    }
}

/// The rows that a job learns from, and their period. Lone rows far from the others are left out.
async fn read_rows(
    snapshot: &FarmSnapshot,
    spec: &JobSpec,
    signals: &[Signal],
) -> Result<(Frames, Period)> {
    let from = spec.window_days.map_or(Timestamp::MIN, |days| {
        snapshot.end - Span::days(days.into())
    });
    let requested = spec.period.intersection(Period::new(from, snapshot.end));
    let mut frames = snapshot.stored.read(requested, None, signals).await?;
    frames.retain(|turbine, _| !snapshot.plan.is_retired(turbine));

    let mut times = RowTimes::default();
    for (turbine, rows) in &frames {
        times.add(turbine, rows.times());
    }
    let period = times
        .period()
        .ok_or_else(|| snapshot.stored.no_rows_error())?;
    for rows in frames.values_mut() {
        let has_rows_outside = period.rows(rows.times()).len() < rows.len();
        if has_rows_outside {
            *rows = rows.during(period);
        }
    }
    Ok((frames, period))
}

/// Removes the turbines that look like typos from `assets`, and returns a note on each. A turbine
/// stays if it has asset data or a live model, or if the job names it.
async fn drop_probable_typos(
    snapshot: &FarmSnapshot,
    spec: &JobSpec,
    frames: &Frames,
    assets: &mut BTreeMap<&TurbineId, Asset>,
) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    for (id, asset) in assets.clone() {
        let is_vouched_for =
            asset != Asset::default() || spec.turbines.contains(id) || snapshot.live(id).is_some();
        if is_vouched_for || frames.get(id).is_some_and(|rows| rows.len() >= MIN_ROWS) {
            continue;
        }
        let rows = snapshot.stored.row_count(id).await?;
        if rows < MIN_ROWS {
            assets.remove(id);
            notes.push(format!(
                "{id} gets no model: it has only {}. If its name is a typo, `rotorwatch turbines \
                 merge` puts it right.",
                counted(rows, "row")
            ));
        }
    }
    Ok(notes)
}

/// Fails if the job names an unknown turbine, or only retired ones.
///
/// A retired turbine among others only gets a note. It may have been retired while the job waited,
/// which must not cost the others their training.
fn check_named_turbines(
    snapshot: &FarmSnapshot,
    spec: &JobSpec,
    assets: &BTreeMap<&TurbineId, Asset>,
) -> Result<Vec<String>> {
    let names_one_in_service = spec.turbines.iter().any(|id| assets.contains_key(id));
    let mut notes = Vec::new();
    for id in spec.turbines.iter().filter(|id| !assets.contains_key(id)) {
        if !snapshot.plan.is_retired(id) {
            return Err(Error::not_found(format!(
                "farm {} has no turbine {:?}",
                spec.farm,
                id.as_str()
            )));
        }
        if !names_one_in_service {
            return Err(Error::precondition(format!(
                "turbine {id} is retired; bring it back first"
            )));
        }
        notes.push(format!("{id} gets no model: it is retired."));
    }
    Ok(notes)
}

impl TrainingPlan {
    pub(crate) async fn make(
        worker: &Worker,
        snapshot: &FarmSnapshot,
        spec: &JobSpec,
    ) -> Result<Self> {
        let signals = read_signals(snapshot, &spec.recipe);
        let (frames, rows_period) = read_rows(snapshot, spec, &signals).await?;
        let mut assets: BTreeMap<&TurbineId, Asset> =
            frames.keys().map(|id| (id, Asset::default())).collect();
        for turbine in &snapshot.turbines {
            assets.insert(&turbine.id, turbine.asset.clone());
        }
        let mut notes = check_named_turbines(snapshot, spec, &assets)?;
        // If no turbine has a day's rows, none is dropped, and the training reports too little
        // data.
        if frames.values().any(|rows| rows.len() >= MIN_ROWS) {
            notes.extend(drop_probable_typos(snapshot, spec, &frames, &mut assets).await?);
        }

        let mut ledger = Ledger::new(
            spec.recipe.clone(),
            spec.seed,
            signals,
            snapshot.stored.mark(),
        );
        ledger.corrections = snapshot.plan.corrections.clone();
        if spec.fine_tune || snapshot.policy.start_from.is_some() {
            let recipe_checksum = ledger::recipe_checksum(&spec.recipe);
            let parent = snapshot.parent(worker, &recipe_checksum, &assets).await?;
            // A parent from this farm is used only if the job asks for fine-tuning. A parent from
            // the policy's `start_from` farm is used in any case.
            ledger.parent = parent.filter(|(_, is_same_farm)| spec.fine_tune || !is_same_farm);
        }
        if let Some(parent) = ledger.parent_checksum()
            && let Err(error) = fetch_artifact(worker, parent).await?
        {
            notes.push(format!(
                "The farm model to start from is damaged, so a new one was trained: {error}."
            ));
            ledger.parent = None;
        }

        let mut to_register = Vec::new();
        let mut skipped = Vec::new();
        for (id, asset) in assets {
            let until = training_end(snapshot, spec, id, rows_period.until).max(rows_period.from);
            let period = Period::new(rows_period.from, until);
            let rows = frames
                .get(id)
                .map(|rows| rows.during(period))
                .unwrap_or_default();
            let entry = ledger_entry(
                snapshot,
                &ledger.signals,
                id,
                asset,
                period,
                &rows,
                rows_period.until,
            );

            // A job with a window, such as a scheduled one, skips a turbine that has sent no rows
            // in it, unless the job names that turbine.
            let is_requested = if spec.turbines.is_empty() {
                spec.window_days.is_none() || frames.contains_key(id)
            } else {
                spec.turbines.contains(id)
            };
            if is_requested {
                let can_skip = is_unchanged(snapshot, spec, &ledger, &entry, &rows).await?
                    && !has_damaged_model(worker, snapshot, id).await?;
                if can_skip {
                    skipped.push(id.clone());
                } else {
                    to_register.push(id.clone());
                }
            }
            ledger.turbines.push(entry);
        }

        let names: Vec<&str> = skipped.iter().map(TurbineId::as_str).collect();
        if !names.is_empty() {
            notes.push(format!(
                "Skipped, as neither data nor recipe has changed: {}.",
                names.join(", ")
            ));
        }
        Ok(Self {
            ledger,
            frames,
            to_register,
            notes,
        })
    }
}

/// One turbine's entry in the ledger. Events that start at or after `events_until` are ignored.
fn ledger_entry(
    snapshot: &FarmSnapshot,
    signals: &[Signal],
    id: &TurbineId,
    asset: Asset,
    period: Period,
    rows: &Frame,
    events_until: Timestamp,
) -> Entry {
    let earlier_events = snapshot
        .events_of(id)
        .filter(|event| event.start < events_until);
    let events = ledger::relevant_events(earlier_events, rows);
    let mut left_out = snapshot.alarm_periods(id);
    let data = ledger::data_checksum(signals, &asset, rows, &events, &left_out);

    if snapshot.live(id).is_some() {
        let has_enough_rows_since = |component: &Component, since: Timestamp| {
            let count = usable_rows_since(rows, signals, &left_out, component, since);
            count >= snapshot.policy.enough_rows as usize
        };
        let before_changes =
            faults::periods_before_changes(&events, snapshot.alarms_of(id), has_enough_rows_since);
        left_out.extend(before_changes);
    }

    left_out.retain(|excluded| excluded.period.overlaps(period));
    for excluded in &mut left_out {
        excluded.period = excluded.period.intersection(period);
    }
    Entry {
        id: id.clone(),
        asset,
        period,
        events,
        left_out,
        data,
    }
}

/// The number of producing rows from `since` on that `component` can be learnt from. Rows under an
/// alarm are left out of training, so they do not count.
fn usable_rows_since(
    rows: &Frame,
    signals: &[Signal],
    alarmed: &[LeftOut],
    component: &Component,
    since: Timestamp,
) -> usize {
    let powers = signals
        .iter()
        .filter(|signal| signal.is(Role::Power))
        .find_map(|signal| rows.column(&signal.name))
        .unwrap_or_default();
    let is_alarmed = |time| {
        alarmed.iter().any(|alarm| {
            let named = alarm.component.as_ref();
            alarm.period.contains(time) && named.is_none_or(|named| named == component)
        })
    };
    rows.times()
        .iter()
        .zip(powers)
        .filter(|&(&time, &power)| time >= since && power > 0.0 && !is_alarmed(time))
        .count()
}

async fn has_damaged_model(
    worker: &Worker,
    snapshot: &FarmSnapshot,
    turbine: &TurbineId,
) -> Result<bool> {
    let Some(live) = snapshot.live(turbine) else {
        return Ok(false);
    };
    let artifact = fetch_artifact(worker, &live.record.artifact).await?;
    Ok(artifact.is_err())
}

/// Whether training would only repeat the turbine's latest or its live version.
async fn is_unchanged(
    snapshot: &FarmSnapshot,
    spec: &JobSpec,
    ledger: &Ledger,
    entry: &Entry,
    rows: &Frame,
) -> Result<bool> {
    if spec.force {
        return Ok(false);
    }
    let latest = snapshot.versions_of(&entry.id).last();
    let live = snapshot.live(&entry.id);
    for model in latest.into_iter().chain(live) {
        let record = &model.record;
        let has_same_parent = ledger
            .parent_checksum()
            .is_none_or(|parent| record.parent.as_ref() == Some(parent));
        let is_candidate_without_live = model.stage == Stage::Candidate && live.is_none();
        if is_candidate_without_live
            || !has_same_parent
            || model.seed != spec.seed
            || record.recipe_checksum != ledger::recipe_checksum(&spec.recipe)
        {
            continue;
        }
        if record.data_checksum == entry.data {
            return Ok(true);
        }

        // If a turbine has sent nothing since it was trained, the window has only moved past its
        // oldest rows. That changes the checksum, so the old period is checked instead.
        let has_no_new_rows = rows
            .period()
            .is_none_or(|period| period.until <= record.trained.until);
        if spec.window_days.is_some()
            && has_no_new_rows
            && record.data_checksum
                == checksum_in_snapshot(snapshot, ledger, entry, record.trained).await?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The checksum of a turbine's training data in `period`, as that data stands in the snapshot.
async fn checksum_in_snapshot(
    snapshot: &FarmSnapshot,
    ledger: &Ledger,
    entry: &Entry,
    period: Period,
) -> Result<Checksum> {
    let id = &entry.id;
    let mut frames = snapshot
        .stored
        .read(period, Some(id), &ledger.signals)
        .await?;
    let rows = frames.remove(id).unwrap_or_default();
    let events = ledger::relevant_events(snapshot.events_of(id), &rows);
    let alarmed = snapshot.alarm_periods(id);
    Ok(ledger::data_checksum(
        &ledger.signals,
        &entry.asset,
        &rows,
        &events,
        &alarmed,
    ))
}
