//! One pass: find what has changed, go back as far as that takes, walk to the end of the rows, and commit.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_detect::Monitor;
use rotorwatch_domain::{
    Asset, FarmId, MonitoringPlan, Period, PlannedTurbine, Result, Role, Span, Timestamp, Turbine, TurbineId,
    TurbineStatus,
};
use rotorwatch_store::{Segment, Writer};

use super::{
    Memory, Progress, STATUSES,
    changes::{self, A_LITTLE_LATE, Rewind},
    checkpoints::{self, States},
    models::{Models, UnusableModels},
    progress::{Mark, mark, mark_key, unmark},
    publishing::{self, Findings, Replayed},
    scores::PendingScores,
    verdicts,
    walk::Walk,
};
use crate::{
    Detector,
    farm::FarmHandle,
    feed::Feed,
    overview::{ModelState, Overview, TurbineOverview},
    warnings,
};

pub(super) enum Ended {
    UpToDate,
    /// A mark was set while it ran.
    WithMoreToDo,
}

struct Pass<'a> {
    detector: &'a Detector,
    farm: &'a FarmHandle,
    plan: MonitoringPlan,
    models: Models<'a>,
    /// Of each turbine that is not retired.
    model_states: BTreeMap<TurbineId, ModelState>,
    /// As it was last committed, and as this pass is making it.
    committed: Progress,
    progress: Progress,
    /// The mark that this pass acts on.
    mark: Option<Mark>,
}

/// What a walk adds to a commit.
struct Walked<'a> {
    monitor: &'a Monitor,
    findings: Findings,
    replayed: Option<Replayed>,
}

impl Detector {
    pub(super) async fn run_pass(
        &self,
        farm: &FarmHandle,
        memory: &mut Memory,
        unusable: &UnusableModels,
    ) -> Result<Ended> {
        // The segments are listed first, so that the plan has every withdrawal that came before any of them.
        let (segments, complete_below) = farm.rows.snapshot().await?;
        let turn = self.turns.acquire().await;
        self.upgrade(farm).await?;
        let id = farm.id.clone();
        let reading = self.records.read(move |records| {
            Ok((Progress::read(records, &id)?, records.get(&mark_key(&id))?, Feed::read(records, &id)?))
        });
        let (progress, mark, feed) = reading.await?;
        let plan = self.registry.monitoring_plan(&farm.id, Some(progress.event_revision)).await?;
        farm.rows.history.set_corrections(plan.corrections.clone());
        let mut pass = Pass {
            detector: self,
            farm,
            models: Models::new(self, &farm.id, plan.corrections.clone(), &mut memory.models, unusable),
            plan,
            model_states: BTreeMap::new(),
            committed: progress.clone(),
            progress,
            mark,
        };
        pass.introduce_turbines(feed).await?;
        let rewind = pass.find_changes(&segments).await?;
        pass.progress.monitored_below = complete_below;
        drop(turn);
        let ended = pass.bring_up_to_date(&segments, rewind, &mut memory.states).await?;
        pass.models.keep_present();
        Ok(ended)
    }
}

impl Pass<'_> {
    fn has_new_corrections(&self) -> bool {
        self.plan.corrections != self.committed.corrections
    }

    /// The registry must know of a turbine to have a model trained for it.
    async fn introduce_turbines(&mut self, mut feed: Feed) -> Result<()> {
        if self.has_new_corrections() {
            feed = self.detector.recount_feed(self.farm).await?;
        }
        let known: BTreeSet<&TurbineId> = self.plan.turbines.iter().map(|turbine| &turbine.id).collect();
        let new: Vec<TurbineId> = feed
            .newest
            .keys()
            .map(|turbine| self.plan.corrections.turbine(turbine))
            .filter(|turbine| !known.contains(turbine))
            .collect();
        if !new.is_empty() {
            let turbines = new.iter().map(|id| Turbine { id: id.clone(), asset: Asset::default() });
            self.detector.registry.put_turbines(&self.farm.id, turbines.collect()).await?;
            self.plan.turbines.extend(new.into_iter().map(|id| PlannedTurbine {
                id,
                live: None,
                retired: false,
            }));
        }
        Ok(())
    }

    async fn find_changes(&mut self, segments: &[Segment]) -> Result<Rewind> {
        let history = &self.farm.rows.history;
        let mut rewind = Rewind::default();
        changes::find_end(history, segments, self.has_new_corrections(), &mut self.progress).await?;
        rewind.add_corrections(&self.plan.corrections, &mut self.progress);
        self.assign_models(&mut rewind).await?;

        let limit = self.progress.until.map_or(Timestamp::MIN, |until| until - self.detector.bounds.replay);
        let late_rows = changes::late_rows(history, segments, &self.progress).await?;
        for period in late_rows.periods.into_iter().chain(self.plan.changed_events) {
            rewind.add_change(period, limit, &mut self.progress);
        }
        self.progress.event_revision = self.plan.event_revision;
        // If this pass is killed, and the rows are then changed back, a comparison would find nothing to do, although
        // the scores have been written over.
        if let Some(from) = rewind.from.filter(|_| late_rows.were_compared) {
            let id = self.farm.id.clone();
            let marking = self.detector.records.write(move |records| {
                mark(records, &id, from)?;
                records.get(&mark_key(&id))
            });
            self.mark = marking.await?;
        }
        if let Some(mark) = self.mark {
            rewind.add_request(mark.from);
        }
        if self.progress.rows_end < self.progress.until {
            rewind.add_request(self.progress.rows_end.unwrap_or(Timestamp::MIN));
        }
        Ok(rewind)
    }

    /// Enters the live models, the retirements and the budget in the timeline.
    async fn assign_models(&mut self, rewind: &mut Rewind) -> Result<()> {
        let progress = &mut self.progress;
        let now = progress.until;
        progress.timeline.set_budget(self.plan.farm.alarm_budget, now);
        for PlannedTurbine { id, live, retired } in &self.plan.turbines {
            if *retired {
                if let (true, Some(now)) = (progress.timeline.retire(id, now), now) {
                    rewind.add_request(now);
                }
                continue;
            }
            let Some((live, trained_until)) = *live else {
                self.model_states.insert(id.clone(), ModelState::None);
                continue;
            };
            self.model_states.insert(id.clone(), self.models.choose(id, live).await?);
            let usable = self.models.present_version(id);
            let assigned_from = progress.timeline.assign(id, usable.unwrap_or(live), trained_until, now);
            let skipped_since = usable.and_then(|_| progress.skipped_since.remove(id));
            for from in assigned_from.into_iter().chain(skipped_since) {
                rewind.add_change(Period::between(Some(from), None), Timestamp::MIN, progress);
            }
        }
        Ok(())
    }

    async fn bring_up_to_date(
        &mut self,
        segments: &[Segment],
        rewind: Rewind,
        states: &mut States,
    ) -> Result<Ended> {
        let old_until = self.progress.until;
        let end = self
            .progress
            .rows_end
            .filter(|&end| self.progress.timeline.start().is_some_and(|start| start < end));
        if end <= old_until && (rewind.from.is_none() || old_until.is_none()) {
            return self.commit(None).await;
        }
        let old_until = old_until.unwrap_or(Timestamp::MIN);
        let mut from = rewind.from.map_or(old_until, |from| from.min(old_until));
        if rewind.renames.is_none() && self.progress.expired_before > self.progress.timeline.start() {
            from = from.max(self.progress.expired_before.unwrap_or(from)).min(old_until);
        }
        let end = end.unwrap_or(Timestamp::MIN);
        let mut walk = self.begin_walk(segments, &rewind, Period::new(from, end), states).await?;
        let mut replayed_since = Some(walk.state.time).filter(|&since| since < old_until);

        let windows = Segment::windows(segments, Period::between(Some(walk.state.time), None));
        for (done, window) in windows.iter().enumerate() {
            let _turn = self.detector.turns.acquire().await;
            self.farm.progress.send_replace(done as f32 / windows.len() as f32);
            walk.go_to(window.until.min(end), &mut self.models, &mut self.progress).await?;
            walk.write_scores(window.until).await?;
            // Alarms can be compared with the published ones only once the walk is back where the last one ended.
            if old_until <= walk.state.time && walk.state.time < end && walk.state.time > Timestamp::MIN {
                self.commit_walk(&mut walk, &rewind, replayed_since.take()).await?;
            }
        }
        walk.apply_actions(&self.progress);
        let ended = self.commit_walk(&mut walk, &rewind, replayed_since).await?;
        states.keep(walk.state, walk.rewound);
        Ok(ended)
    }
}

impl<'a> Pass<'a> {
    /// `changed` runs from the earliest change to the end of the rows.
    async fn begin_walk<'w>(
        &mut self,
        segments: &'w [Segment],
        rewind: &Rewind,
        changed: Period,
        states: &mut States,
    ) -> Result<Walk<'w>>
    where
        'a: 'w,
    {
        let _turn = self.detector.turns.acquire().await;
        let progress = &mut self.progress;
        let old_until = progress.until.unwrap_or(Timestamp::MIN);
        let state = states.take_start(changed.from, &self.farm.checkpoints, progress).await?;
        progress.upgraded_at.take_if(|upgraded_at| state.time < *upgraded_at);
        progress
            .replay_needed_from
            .take_if(|needed_from| state.time <= *needed_from && changed.from <= *needed_from);

        let unusable =
            self.model_states.iter().filter(|(_, state)| matches!(state, ModelState::Unusable { .. }));
        let skipped: BTreeSet<TurbineId> = unusable.map(|(turbine, _)| turbine.clone()).collect();
        for turbine in &skipped {
            let since = progress.skipped_since.entry(turbine.clone()).or_insert(state.time);
            *since = state.time.min(*since);
        }

        // The published copies may have moved on from these in ways that the history no longer gives.
        let mut findings = Findings::default();
        if state.time < old_until {
            findings.add(state.time, state.driver.monitor.alarms().cloned().collect(), Vec::new());
        }
        let id = self.farm.id.clone();
        let mut verdicts = self.detector.records.read(move |records| verdicts::of_farm(records, &id)).await?;
        for verdict in &mut verdicts {
            verdict.turbine =
                Rewind::new_name(rewind.renames.as_deref().unwrap_or_default(), &verdict.turbine);
        }
        let lateness = old_until - changed.from;
        Ok(Walk {
            detector: self.detector,
            farm: self.farm,
            settings: self.plan.farm.clone(),
            segments,
            verdicts,
            settled: changed.until - if lateness <= A_LITTLE_LATE { lateness } else { Span::default() },
            rewound_to: Some(changed.from).filter(|&from| from < old_until),
            state,
            rewound: None,
            has_moved: true,
            scores: PendingScores::new(&self.farm.scores, changed.from, rewind.may_remove_rows),
            findings,
            skipped,
        })
    }

    async fn commit_walk(
        &mut self,
        walk: &mut Walk<'_>,
        rewind: &Rewind,
        replayed_since: Option<Timestamp>,
    ) -> Result<Ended> {
        self.progress.until = Some(walk.state.time).filter(|&time| time > Timestamp::MIN);
        checkpoints::thin_out(&mut self.progress);
        let replayed = replayed_since.map(|since| Replayed {
            since,
            renames: rewind.renames.clone(),
            expired_before: self.progress.expired_before,
            unusable_models: self.models.unusable.keys(),
            skipped: walk.skipped.clone(),
        });
        let findings = std::mem::take(&mut walk.findings);
        self.commit(Some(Walked { monitor: &walk.state.driver.monitor, findings, replayed })).await
    }

    /// Without a monitor, the turbines' counts of rows are left for [`Overview::keep_counts_of`] to fill in.
    fn overview(&self, monitor: Option<&Monitor>) -> Overview {
        let components = self.plan.farm.monitored_components();
        let turbines = self.model_states.iter().map(|(id, model)| {
            let modelled = self.models.present_limits(id).map(|limits| limits.modelled_components());
            let overview = TurbineOverview {
                model: model.clone(),
                unmodelled: modelled.map(|modelled| &components - &modelled).unwrap_or_default(),
                start: self.progress.timeline.start_of(id),
                next_row: monitor.and_then(|monitor| monitor.next_row(id)),
                recent_rows: monitor.and_then(|monitor| monitor.recent_rows(id)).cloned().unwrap_or_default(),
            };
            (id.clone(), overview)
        });
        Overview {
            turbines: turbines.collect(),
            power: self
                .plan
                .farm
                .signals
                .iter()
                .find(|signal| signal.is(Role::Power))
                .map(|power| power.name.clone()),
            components,
            silent_after: Span::hours(self.plan.silent_hours.into()),
            rows_end: self.progress.rows_end,
            lone_row: self.progress.lone_row,
            replay_needed_from: self.progress.replay_needed_from,
            stall: None,
        }
    }

    async fn commit(&mut self, walked: Option<Walked<'_>>) -> Result<Ended> {
        let mut overview = self.overview(walked.as_ref().map(|walked| walked.monitor));
        let results = walked.map(|Walked { monitor, findings, replayed }| {
            (monitor.statuses().cloned().collect::<Vec<_>>(), findings, replayed)
        });
        let has_other_checkpoints = self.progress.checkpoints != self.committed.checkpoints;
        let changed_progress = (self.progress != self.committed).then(|| self.progress.clone());
        let now = self.progress.until.or(self.committed.until).unwrap_or(Timestamp::MIN);
        let id = self.farm.id.clone();
        let acted_on = self.mark.take();
        let committing = self.detector.commit(move |records| {
            acted_on.map(|mark| unmark(records, &id, mark)).transpose()?;
            changed_progress.map(|progress| records.put(Progress::key(&id), &progress)).transpose()?;
            let mut steps = Vec::new();
            let stored_overview = if results.is_some() { None } else { records.get(&Overview::key(&id))? };
            if let Some((statuses, findings, replayed)) = results {
                save_statuses(records, &id, &statuses, replayed.as_ref())?;
                steps = publishing::publish(records, &id, findings, replayed.as_ref(), now)?;
            }
            stored_overview.iter().for_each(|stored| overview.keep_counts_of(stored));
            if stored_overview.as_ref() != Some(&overview) {
                records.put(Overview::key(&id), &overview)?;
            }
            steps.extend(warnings::update(records, &id, &overview, Timestamp::now())?);
            Ok((steps, records.get(&mark_key(&id))?.is_some()))
        });
        let (steps, is_marked) = committing.await?;
        self.detector.counts.add_steps(&steps);
        self.committed = self.progress.clone();
        if has_other_checkpoints
            && let Err(error) = self.farm.checkpoints.retain(&self.progress.checkpoints).await
        {
            tracing::warn!(farm = %self.farm.id, %error, "old checkpoints were not deleted; will try with the next");
        }
        Ok(if is_marked { Ended::WithMoreToDo } else { Ended::UpToDate })
    }
}

/// After a replay, a turbine may have no status any more, or have its verdicts under another name.
fn save_statuses(
    records: &mut Writer,
    farm: &FarmId,
    statuses: &[TurbineStatus],
    replayed: Option<&Replayed>,
) -> Result<()> {
    if let Some(replayed) = replayed {
        for stored in records.scan(&STATUSES.key().name(farm)) {
            let turbine = stored?.turbine;
            if !replayed.skipped.contains(&turbine) {
                records.delete(STATUSES.key().name(farm).name(turbine));
            }
        }
    }
    if let Some(renames) = replayed.and_then(|replayed| replayed.renames.as_ref()) {
        for mut verdict in verdicts::of_farm(records, farm)? {
            verdict.turbine = Rewind::new_name(renames, &verdict.turbine);
            verdict.save(records, farm)?;
        }
    }
    statuses
        .iter()
        .try_for_each(|status| records.put(STATUSES.key().name(farm).name(&status.turbine), status))
}
