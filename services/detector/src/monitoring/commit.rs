//! Stores a pass's results in one atomic write: its progress, statuses, alarms, losses, overview
//! and warnings. A pass commits at its end, and also after each full window of new rows.

use std::collections::BTreeMap;

use rotorwatch_detect::Monitor;
use rotorwatch_domain::{
    Alarm, FarmId, MonthlyLosses, Result, Role, Span, Timestamp, TurbineStatus,
};
use rotorwatch_store::Writer;

use super::{
    checkpoints,
    pass::{Pass, PassOutcome},
    publishing::{self, Findings, Replayed},
    walk::Walk,
};
use crate::{
    records::{
        assessments::{self, FarmFacts},
        losses,
        overview::{Overview, TurbineOverview},
        progress::Progress,
        renames::Renames,
        replay_marks::{self, Mark},
        statuses, verdicts,
    },
    warnings::update::{rename_turbines, update_warnings},
};

/// What the monitor has produced since the last commit.
struct WalkResults {
    statuses: Vec<TurbineStatus>,
    findings: Findings,
    /// `Some` if the walk went over rows that had been monitored before.
    replayed: Option<Replayed>,
    /// Where the monitored rows end. A step that only a replay causes, such as a withdrawal, is
    /// dated here.
    until: Timestamp,
    /// The first month whose losses may have changed.
    first_month: Timestamp,
    /// The losses from `first_month` on.
    losses: Vec<MonthlyLosses>,
}

/// Everything that one commit writes.
struct Commit {
    farm: FarmId,
    /// The replay mark that the pass has acted on.
    mark: Option<Mark>,
    /// `None` if the progress has not changed.
    progress: Option<Progress>,
    renames: Renames,
    /// `None` if the facts have not changed.
    facts: Option<FarmFacts>,
    overview: Overview,
    /// `None` if the pass had no rows to monitor.
    results: Option<WalkResults>,
}

impl WalkResults {
    /// Stores the statuses. A replay may leave a turbine without a status, so it first deletes the
    /// stored ones, except those of the turbines that it skipped.
    fn save_statuses(&self, records: &mut Writer, farm: &FarmId) -> Result<()> {
        if let Some(replayed) = &self.replayed {
            for stored in records.scan(&statuses::farm_key(farm)) {
                let turbine = stored?.turbine;
                if !replayed.skipped.contains(&turbine) {
                    records.delete(statuses::key(farm, &turbine));
                }
            }
        }
        statuses::save(records, farm, &self.statuses)
    }
}

impl Commit {
    /// Writes everything, and returns the alarm steps that it has logged.
    fn write(mut self, records: &mut Writer) -> Result<Vec<Alarm>> {
        let farm = &self.farm;
        if let Some(mark) = self.mark {
            replay_marks::clear(records, farm, mark)?;
        }
        if let Some(progress) = &self.progress {
            records.put(Progress::key(farm), progress)?;
        }
        if self.renames.any {
            for mut verdict in verdicts::of_farm(records, farm)? {
                self.renames.apply_to_verdict(&mut verdict);
                verdict.save(records, farm)?;
            }
            rename_turbines(records, farm, &self.renames)?;
        }
        if let Some(facts) = &self.facts {
            records.put(FarmFacts::key(farm), facts)?;
            assessments::assess_and_log(records, farm, &mut [])?;
        }

        let mut steps = Vec::new();
        let mut is_overview_unchanged = false;
        if let Some(results) = self.results {
            results.save_statuses(records, farm)?;
            losses::replace(records, farm, results.first_month, &results.losses)?;
            steps = publishing::publish(
                records,
                farm,
                results.findings,
                results.replayed.as_ref(),
                results.until,
            )?;
        } else if let Some(stored) = records.get(&Overview::key(farm))? {
            self.overview.copy_monitor_fields_from(&stored);
            is_overview_unchanged = stored == self.overview;
        }
        if !is_overview_unchanged {
            records.put(Overview::key(farm), &self.overview)?;
        }

        let warning_steps = update_warnings(records, farm, &self.overview, Timestamp::now())?;
        steps.extend(warning_steps);
        Ok(steps)
    }
}

/// Commits a pass that had no rows to monitor.
pub(super) async fn commit_without_rows(pass: &mut Pass<'_>) -> Result<PassOutcome> {
    let overview = build_overview(pass, None);
    commit(pass, overview, None).await
}

/// Commits what the walk has found since the last commit. `replayed_since` is where the walk began,
/// if that was before the end of the last pass and this is its first commit.
pub(super) async fn commit_walk(
    pass: &mut Pass<'_>,
    walk: &mut Walk<'_>,
    replayed_since: Option<Timestamp>,
) -> Result<PassOutcome> {
    let monitored_until = (walk.state.time > Timestamp::MIN).then_some(walk.state.time);
    pass.progress.set_monitored_until(monitored_until);
    checkpoints::prune(&mut pass.progress);

    let replayed = replayed_since.map(|since| Replayed {
        since,
        renames: pass.rewind.renames.clone(),
        has_had_renames: pass.plan.corrections.has_had_renames(),
        expired_before: pass.progress.expired_before,
        unusable_models: pass.models.unusable.keys(),
        skipped: walk.skipped.clone(),
    });
    let monitor = &walk.state.driver.monitor;
    let first_month = first_changed_month(pass, monitor, replayed_since);
    let results = WalkResults {
        first_month,
        losses: monitor.monthly_losses(first_month),
        statuses: monitor.statuses().cloned().collect(),
        findings: std::mem::take(&mut walk.findings),
        replayed,
        until: pass
            .progress
            .monitored_until
            .or(pass.committed.monitored_until)
            .unwrap_or(Timestamp::MIN),
    };

    let overview = build_overview(pass, Some(monitor));
    commit(pass, overview, Some(results)).await
}

/// Writes the commit, and then deletes the checkpoints that the progress no longer lists.
async fn commit(
    pass: &mut Pass<'_>,
    overview: Overview,
    results: Option<WalkResults>,
) -> Result<PassOutcome> {
    let commit = Commit {
        farm: pass.farm.id.clone(),
        mark: pass.mark.take(),
        progress: (pass.progress != pass.committed).then(|| pass.progress.clone()),
        renames: std::mem::take(&mut pass.rewind.renames),
        facts: pass.changed_facts.take(),
        overview,
        results,
    };
    let committing = pass.detector.commit(move |records| {
        let mark_key = replay_marks::key(&commit.farm);
        let steps = commit.write(records)?;
        let is_marked = records.get(&mark_key)?.is_some();
        Ok((steps, is_marked))
    });
    let (steps, is_marked) = committing.await?;
    pass.detector.counters.add_steps(&steps);

    let previous = std::mem::replace(&mut pass.committed, pass.progress.clone());
    if previous.checkpoints != pass.progress.checkpoints
        && let Err(error) = pass
            .farm
            .checkpoints
            .retain(&pass.progress.checkpoints)
            .await
    {
        tracing::warn!(
            farm = %pass.farm.id,
            %error,
            "old checkpoints were not deleted; will try with the next"
        );
    }

    Ok(if is_marked {
        PassOutcome::NeedsAnotherPass
    } else {
        PassOutcome::UpToDate
    })
}

/// Builds the farm's overview. Without a `monitor`, the fields that come from it are left for
/// [`Overview::copy_monitor_fields_from`] to fill in.
fn build_overview(pass: &Pass<'_>, monitor: Option<&Monitor>) -> Overview {
    let components = pass.plan.farm.monitored_components();
    let mut turbines = BTreeMap::new();
    for (id, model) in &pass.model_states {
        let mut turbine = TurbineOverview {
            model: model.clone(),
            start: pass.progress.timeline.start_of(id),
            ..TurbineOverview::default()
        };
        if let Some(limits) = pass.models.current_limits(id) {
            turbine.unmodelled = &components - &limits.modelled_components();
        }
        if let Some(monitor) = monitor {
            turbine.next_row = monitor.next_row(id);
            turbine.stale_since = monitor.stale_since(id);
            turbine.recent_rows = monitor.recent_rows(id).cloned().unwrap_or_default();
        }
        turbines.insert(id.clone(), turbine);
    }

    let signals = &pass.plan.farm.signals;
    let power = signals.iter().find(|signal| signal.is(Role::Power));
    Overview {
        turbines,
        power: power.map(|power| power.name.clone()),
        components,
        silent_after: Span::hours(pass.plan.silent_hours.into()),
        rows_end: pass.progress.rows_end,
        lone_row: pass.progress.lone_row,
        replay_needed_from: pass.progress.replay_needed_from,
        stall: None,
    }
}

/// The first month whose losses a walk may have changed.
fn first_changed_month(
    pass: &Pass<'_>,
    monitor: &Monitor,
    replayed_since: Option<Timestamp>,
) -> Timestamp {
    // Without a checkpoint, the months whose rows have expired cannot be counted again.
    let had_no_checkpoint = replayed_since == Some(Timestamp::MIN);
    if had_no_checkpoint && let Some(expired_before) = pass.progress.expired_before {
        return losses::next_month(expired_before.month_start());
    }

    // A row's loss is counted when the next row comes, so the walk's first row can add to a month
    // long before it.
    let since = replayed_since
        .or(pass.committed.monitored_until)
        .unwrap_or(Timestamp::MIN);
    monitor
        .last_month_before(since)
        .unwrap_or(since.month_start())
}
