//! Runs a pass: finds what has changed, rewinds as far as that requires, walks to the end of the
//! rows, and commits.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Instant,
};

use rotorwatch_domain::{Period, Result, Timestamp, TurbineId};
use rotorwatch_store::Segment;

use super::{
    commit, inputs,
    models::{Models, UnusableModels},
    new_rows::SLIGHTLY_LATE,
    pass::{Pass, PassOutcome},
    publishing::Findings,
    rewind::Rewind,
    scores::PendingScores,
    upgrade,
    walk::Walk,
};
use crate::{
    records::{
        assessments::FarmFacts,
        feed::Feed,
        legacy_state::LegacyState,
        overview::ModelState,
        progress::Progress,
        replay_marks::{self, Mark},
        verdicts::{self, TimedVerdict},
    },
    state::{
        detector::Detector,
        farm::FarmHandle,
        pass_cache::{PassCache, StateCache},
    },
};

/// A farm's records at the start of a pass.
struct FarmRecords {
    progress: Progress,
    mark: Option<Mark>,
    feed: Feed,
    facts: Option<FarmFacts>,
}

/// Runs passes until a farm's scores and alarms reflect everything that was stored before this
/// call.
pub(crate) async fn catch_up(detector: &Detector, farm: &FarmHandle) -> Result<()> {
    let called_at = Instant::now();
    let _placement_guard = farm.lock_placement().await?;
    let mut cache = farm.pass_cache.lock().await;
    // A pass that began after this call has already caught up.
    if cache.up_to_date_as_of > Some(called_at) {
        return Ok(());
    }

    let unusable = UnusableModels::default();
    loop {
        let unusable_before = unusable.count();
        match run_pass(detector, farm, &mut cache, &unusable).await {
            Ok(PassOutcome::UpToDate) => return Ok(()),
            Ok(PassOutcome::NeedsAnotherPass) => {}
            // A model turned out to be unusable. The next pass does without it.
            Err(_) if unusable.count() > unusable_before => {}
            Err(error) => return Err(error),
        }
    }
}

async fn run_pass(
    detector: &Detector,
    farm: &FarmHandle,
    cache: &mut PassCache,
    unusable: &UnusableModels,
) -> Result<PassOutcome> {
    detector.ownership.require().await?;
    // A snapshot may have to list the store or empty the spool. This first one does that slow work
    // without holding a permit.
    farm.rows.snapshot().await?;

    let permit = detector.budget.monitoring().await;
    let began_at = Instant::now();
    // The segments are listed before the plan is fetched, so that the plan has every withdrawal
    // that came before any of them.
    let snapshot = farm.rows.snapshot().await?;
    let stored = read_records(detector, farm).await?;
    let plan = detector
        .registry
        .monitoring_plan(&farm.id, Some(stored.progress.event_revision))
        .await?;
    farm.rows.history.set_corrections(plan.corrections.clone());

    let models = Models::new(
        detector,
        &farm.id,
        plan.corrections.clone(),
        &mut cache.limits,
        unusable,
    );
    let mut pass = Pass {
        detector,
        farm,
        plan,
        models,
        model_states: BTreeMap::new(),
        committed: stored.progress.clone(),
        progress: stored.progress,
        mark: stored.mark,
        rewind: Rewind::default(),
        changed_facts: None,
    };
    inputs::register_new_turbines(&mut pass, stored.feed).await?;
    inputs::refresh_facts(&mut pass, stored.facts).await?;
    inputs::find_changes(&mut pass, &snapshot.segments).await?;
    pass.progress.monitored_below = snapshot.complete_below;
    drop(permit);

    let outcome = walk_and_commit(&mut pass, &snapshot.segments, &mut cache.states).await?;
    pass.models.evict_unused();
    if matches!(outcome, PassOutcome::UpToDate) {
        cache.up_to_date_as_of = Some(began_at);
    }
    Ok(outcome)
}

/// Reads a farm's records. Upgrades the farm first if it has a legacy state.
async fn read_records(detector: &Detector, farm: &FarmHandle) -> Result<FarmRecords> {
    loop {
        let id = farm.id.clone();
        let reading = detector.records.read(move |records| {
            let stored = FarmRecords {
                progress: Progress::read(records, &id)?,
                mark: records.get(&replay_marks::key(&id))?,
                feed: Feed::read(records, &id)?,
                facts: records.get(&FarmFacts::key(&id))?,
            };
            Ok((records.get(&LegacyState::key(&id))?, stored))
        });
        match reading.await? {
            (Some(legacy_state), _) => upgrade::upgrade_farm(detector, farm, legacy_state).await?,
            (None, stored) => return Ok(stored),
        }
    }
}

/// Monitors the rows whose results may have changed. Commits after each window of new rows, and at
/// the end.
async fn walk_and_commit<'a>(
    pass: &mut Pass<'a>,
    segments: &'a [Segment],
    states: &mut StateCache,
) -> Result<PassOutcome> {
    let previous_end = pass.previous_end();
    let end = pass.end();
    let needs_replay = pass.rewind.from.is_some() && previous_end > Timestamp::MIN;
    if end <= previous_end && !needs_replay {
        return commit::commit_without_rows(pass).await;
    }

    let mut walk = begin_walk(pass, segments, states).await?;
    let walk_start = walk.state.time;
    let mut replayed_since = (walk_start < previous_end).then_some(walk_start);

    let windows = Segment::windows(segments, Period::between(Some(walk_start), None));
    for (windows_done, window) in windows.iter().enumerate() {
        let fraction_done = windows_done as f32 / windows.len() as f32;
        pass.farm.fraction_done.send_replace(fraction_done);
        walk.finish_window(window.until, end, &mut pass.models, &mut pass.progress)
            .await?;

        // The alarms can be compared with the published ones only once the walk has passed the end
        // of the last pass.
        if previous_end < walk.state.time && walk.state.time < end {
            commit::commit_walk(pass, &mut walk, replayed_since.take()).await?;
        }
    }

    walk.finish(&pass.progress);
    let outcome = commit::commit_walk(pass, &mut walk, replayed_since).await?;
    states.store(walk.state, walk.before_late_rows);
    Ok(outcome)
}

/// Restores the latest state from before the changes, and prepares a walk from there.
async fn begin_walk<'a>(
    pass: &mut Pass<'a>,
    segments: &'a [Segment],
    states: &mut StateCache,
) -> Result<Walk<'a>> {
    let _permit = pass.detector.budget.monitoring().await;
    let from = pass.changed_from();
    let state = states
        .rewind_to(from, &pass.farm.checkpoints, &mut pass.progress)
        .await?;

    // A walk from before the upgrade replaces the earlier release's results, so they no longer need
    // to be protected from replays.
    pass.progress
        .upgraded_at
        .take_if(|upgraded_at| state.time < *upgraded_at);
    // A walk that starts early enough is the replay that `rotorwatch status` has been asking for.
    let expired_before = pass.progress.expired_before.unwrap_or(Timestamp::MIN);
    pass.progress
        .replay_needed_from
        .take_if(|needed_from| from <= expired_before.max(*needed_from));

    // A replay also compares the alarms of its starting state. They may have been published with
    // later steps that the changed history no longer gives.
    let mut findings = Findings::default();
    if state.time < pass.previous_end() {
        let alarms = state.driver.monitor.alarms().cloned().collect();
        findings.add(state.time, alarms, Vec::new());
    }

    // A feed that is slightly late is expected to be just as late the next time.
    let lateness = pass.previous_end() - from;
    let is_late_feed =
        from < pass.previous_end() && lateness <= SLIGHTLY_LATE && !pass.rewind.may_remove_rows;
    let next_late_rows = is_late_feed.then(|| pass.end() - lateness);

    Ok(Walk {
        detector: pass.detector,
        farm: pass.farm,
        settings: pass.plan.farm.clone(),
        segments,
        verdicts: read_verdicts(pass).await?,
        checkpoints_until: next_late_rows.unwrap_or(pass.end()),
        next_late_rows,
        skipped: skip_unusable_turbines(pass, state.time),
        state,
        before_late_rows: None,
        has_rows_since_checkpoint: true,
        scores: PendingScores::new(&pass.farm.scores, from, pass.rewind.may_remove_rows),
        findings,
    })
}

/// The farm's verdicts, under the turbines' current names.
async fn read_verdicts(pass: &Pass<'_>) -> Result<Vec<TimedVerdict>> {
    let id = pass.farm.id.clone();
    let mut verdicts = pass
        .detector
        .records
        .read(move |records| verdicts::of_farm(records, &id))
        .await?;
    for verdict in &mut verdicts {
        pass.rewind.renames.apply_to_verdict(verdict);
        verdict.turbine = pass.plan.corrections.current_turbine_name(&verdict.turbine);
    }
    Ok(verdicts)
}

/// Returns the turbines that have no usable model, and records in the progress that they are
/// skipped from `from` on.
fn skip_unusable_turbines(pass: &mut Pass<'_>, from: Timestamp) -> BTreeSet<TurbineId> {
    let unusable = pass
        .model_states
        .iter()
        .filter(|(_, state)| matches!(state, ModelState::Unusable { .. }));
    let skipped: BTreeSet<TurbineId> = unusable.map(|(turbine, _)| turbine.clone()).collect();
    for turbine in &skipped {
        let since = pass
            .progress
            .skipped_since
            .entry(turbine.clone())
            .or_insert(from);
        *since = from.min(*since);
    }
    skipped
}
