//! From a job to its ledger: which rows each turbine learns from, and which turbines get a new version.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Asset, Component, Error, Frame, JobSpec, LeftOut, Period, Promotion, Recipe, Result, Role,
    RowTimes, Signal, Span, Stage, Statistic, Timestamp, TurbineId, counted,
};
use rotorwatch_store::Frames;

use crate::{
    Worker, faults,
    ledger::{self, Entry, Ledger},
    survey::{Survey, sound_artifact},
};

/// A turbine that is known by nothing but its name, and has sent fewer rows than a day's, is most likely a typo.
const FEWEST_ROWS: usize = 144;

pub(crate) struct Plan {
    pub(crate) ledger: Ledger,
    pub(crate) frames: Frames,
    /// Those that get a version. The others are trained too, as the alarm limits are fitted to the whole farm.
    pub(crate) wanted: Vec<TurbineId>,
    pub(crate) notes: Vec<String>,
}

pub(crate) fn read_signals(survey: &Survey, recipe: &Recipe) -> Vec<Signal> {
    let picked = |signal: &Signal| {
        recipe
            .inputs
            .iter()
            .chain(&recipe.targets)
            .any(|pick| pick.matches(signal))
    };
    let read = |signal: &&Signal| {
        picked(signal)
            || signal.component.is_some()
            || (signal.role.is_some() && signal.statistic == Statistic::Mean)
    };
    survey.farm.signals.iter().filter(read).cloned().collect()
}

/// Unless the job says where to end, a turbine with a live model keeps its last days back for the gate.
fn cut(survey: &Survey, spec: &JobSpec, turbine: &TurbineId, end: Timestamp) -> Timestamp {
    let open_ended = spec.window_days.is_some() || spec.period.until == Timestamp::MAX;
    match survey
        .live(turbine)
        .filter(|_| open_ended && survey.policy.promotion != Promotion::Shadow)
    {
        Some(live) => (end - survey.policy.trial())
            .max(live.record.trained.until)
            .min(end),
        None => end,
    }
}

/// The rows that a job learns from, and their period. Lone rows far from the others are left out.
async fn read_rows(
    survey: &Survey,
    spec: &JobSpec,
    signals: &[Signal],
) -> Result<(Frames, Period)> {
    let from = spec
        .window_days
        .map_or(Timestamp::MIN, |days| survey.end - Span::days(days.into()));
    let mut frames = survey
        .stored
        .read(
            spec.period.within(Period::new(from, survey.end)),
            None,
            signals,
        )
        .await?;
    frames.retain(|turbine, _| !survey.plan.is_retired(turbine));
    let mut times = RowTimes::default();
    frames
        .iter()
        .for_each(|(turbine, rows)| times.add(turbine, rows.times()));
    let period = times
        .period()
        .ok_or_else(|| survey.stored.nothing_to_learn())?;
    for rows in frames
        .values_mut()
        .filter(|rows| period.rows(rows.times()).len() < rows.len())
    {
        *rows = rows.during(period);
    }
    Ok((frames, period))
}

/// Takes out the turbines that look like typos, and gives a note on each. One that the job names, or that has a
/// model, stays.
async fn drop_phantoms(
    survey: &Survey,
    spec: &JobSpec,
    frames: &Frames,
    assets: &mut BTreeMap<&TurbineId, Asset>,
) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    for (id, asset) in assets.clone() {
        let is_vouched_for =
            asset != Asset::default() || spec.turbines.contains(id) || survey.live(id).is_some();
        if is_vouched_for || frames.get(id).is_some_and(|rows| rows.len() >= FEWEST_ROWS) {
            continue;
        }
        let rows = survey.stored.row_count(id).await?;
        if rows < FEWEST_ROWS {
            assets.remove(id);
            notes.push(format!(
                "{id} gets no model: it has only {}. If its name is a typo, `rotorwatch turbines merge` puts it right.",
                counted(rows, "row")
            ));
        }
    }
    Ok(notes)
}

/// Refuses a job that names an unknown turbine, or only retired ones. Gives a note on each retired one among others: it
/// may have been retired while the job waited, which must not cost the others their training.
fn check_named_turbines(
    survey: &Survey,
    spec: &JobSpec,
    assets: &BTreeMap<&TurbineId, Asset>,
) -> Result<Vec<String>> {
    let names_one_in_service = spec.turbines.iter().any(|id| assets.contains_key(id));
    let mut notes = Vec::new();
    for id in spec.turbines.iter().filter(|id| !assets.contains_key(id)) {
        if !survey.plan.is_retired(id) {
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

impl Plan {
    pub(crate) async fn make(worker: &Worker, survey: &Survey, spec: &JobSpec) -> Result<Self> {
        let signals = read_signals(survey, &spec.recipe);
        let (frames, spanned) = read_rows(survey, spec, &signals).await?;
        let mut assets: BTreeMap<&TurbineId, Asset> =
            frames.keys().map(|id| (id, Asset::default())).collect();
        assets.extend(
            survey
                .turbines
                .iter()
                .map(|turbine| (&turbine.id, turbine.asset.clone())),
        );
        let mut notes = check_named_turbines(survey, spec, &assets)?;
        // If no turbine has a day's rows, the training itself says best that there are too few.
        if frames.values().any(|rows| rows.len() >= FEWEST_ROWS) {
            notes.extend(drop_phantoms(survey, spec, &frames, &mut assets).await?);
        }

        let mut ledger = Ledger::new(
            spec.recipe.clone(),
            spec.seed,
            signals,
            survey.stored.mark(),
        );
        ledger.corrections = survey.plan.corrections.clone();
        if spec.fine_tune || survey.policy.start_from.is_some() {
            let parent = survey
                .parent(worker, &ledger::recipe_checksum(&spec.recipe), &assets)
                .await?;
            ledger.parent = parent.filter(|(_, own)| spec.fine_tune || !own);
        }
        if let Some((parent, _)) = &ledger.parent
            && let Err(error) = sound_artifact(worker, parent).await?
        {
            notes.push(format!(
                "The farm model to start from is damaged, so a new one was trained: {error}."
            ));
            ledger.parent = None;
        }
        let mut wanted = Vec::new();
        let mut skipped = Vec::new();
        for (id, asset) in assets {
            let period = Period::new(
                spanned.from,
                cut(survey, spec, id, spanned.until).max(spanned.from),
            );
            let rows = frames
                .get(id)
                .map(|rows| rows.during(period))
                .unwrap_or_default();
            let entry = entry(
                survey,
                &ledger.signals,
                (id, asset),
                period,
                &rows,
                spanned.until,
            );
            // A routine job does not guess at a turbine that has sent nothing yet.
            let asked = spec.turbines.contains(id)
                || (spec.turbines.is_empty()
                    && (spec.window_days.is_none() || frames.contains_key(id)));
            if asked {
                let unchanged = is_unchanged(survey, spec, &ledger, &entry, &rows).await?
                    && !has_damaged_model(worker, survey, id).await?;
                if unchanged { &mut skipped } else { &mut wanted }.push(id.clone());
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
            wanted,
            notes,
        })
    }
}

/// Only the events before `known` are looked at.
fn entry(
    survey: &Survey,
    signals: &[Signal],
    (id, asset): (&TurbineId, Asset),
    period: Period,
    rows: &Frame,
    known: Timestamp,
) -> Entry {
    let events = ledger::bearing(
        survey.events_of(id).filter(|event| event.start < known),
        rows,
    );
    let mut left_out = survey.alarmed(id);
    let data = ledger::data_checksum(signals, &asset, rows, &events, &left_out);
    if survey.live(id).is_some() {
        let power = signals
            .iter()
            .filter(|signal| signal.is(Role::Power))
            .find_map(|signal| rows.column(&signal.name));
        let alarmed = left_out.clone();
        // Rows under an alarm will not be learnt from, so they do not count.
        let enough = |component: &Component, since: Timestamp| {
            let is_alarmed = |time| {
                alarmed.iter().any(|own| {
                    own.period.contains(time)
                        && own.component.as_ref().is_none_or(|own| own == component)
                })
            };
            let produced = rows
                .times()
                .iter()
                .zip(power.unwrap_or_default())
                .filter(|&(&time, &power)| time >= since && power > 0.0);
            produced.filter(|&(&time, _)| !is_alarmed(time)).count()
                >= survey.policy.enough_rows as usize
        };
        left_out.extend(faults::replaced(&events, survey.alarms_of(id), enough));
    }
    let within = left_out
        .into_iter()
        .filter(|own| own.period.overlaps(period));
    let left_out = within
        .map(|own| LeftOut {
            period: own.period.within(period),
            ..own
        })
        .collect();
    Entry {
        id: id.clone(),
        asset,
        period,
        events,
        left_out,
        data,
    }
}

async fn has_damaged_model(worker: &Worker, survey: &Survey, turbine: &TurbineId) -> Result<bool> {
    let Some(live) = survey.live(turbine) else {
        return Ok(false);
    };
    Ok(sound_artifact(worker, &live.record.artifact)
        .await?
        .is_err())
}

/// Whether training would only repeat the turbine's latest or its live version.
async fn is_unchanged(
    survey: &Survey,
    spec: &JobSpec,
    ledger: &Ledger,
    entry: &Entry,
    rows: &Frame,
) -> Result<bool> {
    let latest = survey.versions_of(&entry.id).last();
    let live = survey.live(&entry.id);
    for model in latest.into_iter().chain(live).filter(|_| !spec.force) {
        let record = &model.record;
        let same_parent = ledger
            .parent
            .as_ref()
            .is_none_or(|(parent, _)| record.parent.as_ref() == Some(parent));
        let on_trial = model.stage == Stage::Candidate && live.is_none();
        if on_trial
            || !same_parent
            || model.seed != spec.seed
            || record.recipe_checksum != ledger::recipe_checksum(&spec.recipe)
        {
            continue;
        }
        if record.data_checksum == entry.data {
            return Ok(true);
        }
        // A window that has only moved past a silent turbine's oldest rows has brought nothing new.
        if spec.window_days.is_some()
            && rows
                .period()
                .is_none_or(|own| own.until <= record.trained.until)
        {
            let old = survey
                .stored
                .read(record.trained, Some(&entry.id), &ledger.signals)
                .await?
                .remove(&entry.id)
                .unwrap_or_default();
            let events = ledger::bearing(survey.events_of(&entry.id), &old);
            if record.data_checksum
                == ledger::data_checksum(
                    &ledger.signals,
                    &entry.asset,
                    &old,
                    &events,
                    &survey.alarmed(&entry.id),
                )
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
