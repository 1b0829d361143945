//! One pass: find what has changed, go back as far as that takes, walk to the end of the rows, and commit.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{
    Asset, MonitoringPlan, Period, PlannedTurbine, Result, Timestamp, Turbine, TurbineId,
};
use rotorwatch_store::Segment;

use super::{
    Memory, Progress,
    changes::{self, A_LITTLE_LATE, Rewind},
    checkpoints::States,
    models::{Models, UnusableModels},
    progress::{Mark, mark, mark_key},
    publishing::Findings,
    scores::PendingScores,
    verdicts::{self, TimedVerdict},
    walk::Walk,
};
use crate::{Detector, farm::FarmHandle, feed::Feed, overview::ModelState};

pub(super) enum Ended {
    UpToDate,
    /// A mark was set while it ran, or the end of the rows has moved back.
    WithMoreToDo,
}

pub(super) struct Pass<'a> {
    pub(super) detector: &'a Detector,
    pub(super) farm: &'a FarmHandle,
    pub(super) plan: MonitoringPlan,
    pub(super) models: Models<'a>,
    /// Of each turbine that is not retired.
    pub(super) model_states: BTreeMap<TurbineId, ModelState>,
    /// The progress as it was last committed.
    pub(super) committed: Progress,
    /// The progress as this pass is making it.
    pub(super) progress: Progress,
    /// The mark that this pass acts on.
    pub(super) mark: Option<Mark>,
    pub(super) rewind: Rewind,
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
            rewind: Rewind::default(),
        };
        pass.introduce_turbines(feed).await?;
        pass.find_changes(&segments).await?;
        pass.progress.monitored_below = complete_below;
        drop(turn);
        let ended = pass.bring_up_to_date(&segments, &mut memory.states).await?;
        pass.models.keep_present();
        Ok(ended)
    }
}

impl<'a> Pass<'a> {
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

    /// Settles how far back the pass must go.
    async fn find_changes(&mut self, segments: &[Segment]) -> Result<()> {
        let history = &self.farm.rows.history;
        changes::find_end(history, segments, self.has_new_corrections(), &mut self.progress).await?;
        self.rewind.add_corrections(&self.plan.corrections, &mut self.progress);
        self.assign_models().await?;

        let monitored_until = self.progress.monitored_until;
        let limit = monitored_until.map_or(Timestamp::MIN, |until| until - self.detector.bounds.replay);
        let late_rows = changes::late_rows(history, segments, &self.progress).await?;
        for period in late_rows.periods.into_iter().chain(self.plan.changed_events) {
            self.rewind.add_change(period, limit, &mut self.progress);
        }
        self.progress.event_revision = self.plan.event_revision;
        // What a comparison has found is stored as a mark. Otherwise, if this pass were killed after writing scores and
        // the rows were then changed back, the next comparison would find nothing to do.
        if let Some(from) = self.rewind.from.filter(|_| late_rows.were_compared) {
            let id = self.farm.id.clone();
            let marking = self.detector.records.write(move |records| {
                mark(records, &id, from)?;
                records.get(&mark_key(&id))
            });
            self.mark = marking.await?;
        }
        if let Some(mark) = self.mark {
            self.rewind.add_request(mark.from);
        }
        let rows_end = self.progress.rows_end.unwrap_or(Timestamp::MIN);
        if monitored_until.is_some_and(|until| rows_end < until) {
            self.rewind.add_request(rows_end);
        }
        Ok(())
    }

    /// Enters the live models, the retirements and the budget in the timeline.
    async fn assign_models(&mut self) -> Result<()> {
        let Self { progress, rewind, .. } = self;
        let monitored_until = progress.monitored_until;
        progress.timeline.set_budget(self.plan.farm.alarm_budget, monitored_until);
        for PlannedTurbine { id, live, retired } in &self.plan.turbines {
            if *retired {
                let is_news = progress.timeline.retire(id, monitored_until);
                if is_news && let Some(until) = monitored_until {
                    rewind.add_request(until);
                }
                continue;
            }
            let Some((live, trained_until)) = *live else {
                self.model_states.insert(id.clone(), ModelState::None);
                continue;
            };
            self.model_states.insert(id.clone(), self.models.choose(id, live).await?);
            let usable = self.models.present_version(id);
            let assigned_from =
                progress.timeline.assign(id, usable.unwrap_or(live), trained_until, monitored_until);
            let skipped_since = usable.and_then(|_| progress.skipped_since.remove(id));
            for from in assigned_from.into_iter().chain(skipped_since) {
                rewind.add_change(Period::between(Some(from), None), Timestamp::MIN, progress);
            }
        }
        Ok(())
    }

    /// Where the last pass ended. In this and [`end`](Self::end), the earliest time there is stands for no rows.
    fn old_end(&self) -> Timestamp {
        self.committed.monitored_until.unwrap_or(Timestamp::MIN)
    }

    /// Where the rows that can be monitored end.
    fn end(&self) -> Timestamp {
        match self.progress.timeline.start().zip(self.progress.rows_end) {
            Some((start, end)) if start < end => end,
            _ => Timestamp::MIN,
        }
    }

    /// The earliest time whose results may change. A replay cannot start among rows that have expired, but after a
    /// rename it must do without its checkpoints all the same.
    fn changed_from(&self) -> Timestamp {
        let from = self.rewind.from.unwrap_or(Timestamp::MAX);
        let from = match self.progress.expired_before.zip(self.progress.timeline.start()) {
            Some((expired_before, start)) if start < expired_before && !self.rewind.renames.any => {
                from.max(expired_before)
            }
            _ => from,
        };
        from.min(self.old_end())
    }

    async fn bring_up_to_date(&mut self, segments: &'a [Segment], states: &mut States) -> Result<Ended> {
        let old_end = self.old_end();
        let end = self.end();
        let has_to_go_back = self.rewind.from.is_some() && old_end > Timestamp::MIN;
        if end <= old_end && !has_to_go_back {
            return self.commit_without_rows().await;
        }
        let mut walk = self.begin_walk(segments, states).await?;
        let mut replayed_since = Some(walk.state.time).filter(|&since| since < old_end);

        let windows = Segment::windows(segments, Period::between(Some(walk.state.time), None));
        for (done, window) in windows.iter().enumerate() {
            let _turn = self.detector.turns.acquire().await;
            self.farm.share_done.send_replace(done as f32 / windows.len() as f32);
            walk.go_to(window.until.min(end), &mut self.models, &mut self.progress).await?;
            walk.write_scores(window.until).await?;
            // Alarms can be compared with the published ones only once the walk is past where the last one ended.
            if old_end < walk.state.time && walk.state.time < end {
                self.commit_walk(&mut walk, replayed_since.take()).await?;
            }
        }
        walk.apply_actions(&self.progress);
        let ended = self.commit_walk(&mut walk, replayed_since).await?;
        states.keep(walk.state, walk.before_late_rows).await?;
        // The next pass moves any retirement back to the new end.
        Ok(if end < old_end { Ended::WithMoreToDo } else { ended })
    }

    /// The farm's verdicts, under the turbines' present names.
    ///
    /// When the newest rows are withdrawn, the verdicts and models that came after them are left beyond the end. They
    /// stay there, so that undoing the withdrawal gives back what was. Once other rows come, they take effect at once.
    async fn prepare_actions(&mut self) -> Result<Vec<TimedVerdict>> {
        let id = self.farm.id.clone();
        let mut verdicts = self.detector.records.read(move |records| verdicts::of_farm(records, &id)).await?;
        let old_end = self.old_end();
        if self.end() > old_end && !self.has_new_corrections() {
            self.progress.timeline.pull_back(old_end);
            if verdicts.iter().any(|verdict| verdict.at > old_end) {
                let id = self.farm.id.clone();
                verdicts = self
                    .detector
                    .records
                    .write(move |records| verdicts::pull_back(records, &id, old_end))
                    .await?;
            }
        }
        verdicts.iter_mut().for_each(|verdict| self.rewind.renames.apply(&mut verdict.turbine));
        Ok(verdicts)
    }

    /// The turbines that have no usable model. The progress keeps since when they have been passed over.
    fn skip_unusable(&mut self, from: Timestamp) -> BTreeSet<TurbineId> {
        let unusable =
            self.model_states.iter().filter(|(_, state)| matches!(state, ModelState::Unusable { .. }));
        let skipped: BTreeSet<TurbineId> = unusable.map(|(turbine, _)| turbine.clone()).collect();
        for turbine in &skipped {
            let since = self.progress.skipped_since.entry(turbine.clone()).or_insert(from);
            *since = from.min(*since);
        }
        skipped
    }

    async fn begin_walk(&mut self, segments: &'a [Segment], states: &mut States) -> Result<Walk<'a>> {
        let _turn = self.detector.turns.acquire().await;
        let from = self.changed_from();
        let state = states.start(from, &self.farm.checkpoints, &mut self.progress).await?;
        self.progress.upgraded_at.take_if(|upgraded_at| state.time < *upgraded_at);
        let expired_before = self.progress.expired_before.unwrap_or(Timestamp::MIN);
        self.progress.replay_needed_from.take_if(|needed_from| from <= expired_before.max(*needed_from));

        // The published copies may have moved on from these in ways that the history no longer gives.
        let mut findings = Findings::default();
        if state.time < self.old_end() {
            findings.add(state.time, state.driver.monitor.alarms().cloned().collect(), Vec::new());
        }
        // A feed that is a little late is expected to be as late next time.
        let lateness = self.old_end() - from;
        let is_late_feed = from < self.old_end() && lateness <= A_LITTLE_LATE && !self.rewind.may_remove_rows;
        let next_late_rows = is_late_feed.then(|| self.end() - lateness);
        Ok(Walk {
            detector: self.detector,
            farm: self.farm,
            settings: self.plan.farm.clone(),
            segments,
            verdicts: self.prepare_actions().await?,
            checkpoints_until: next_late_rows.unwrap_or(self.end()),
            next_late_rows,
            skipped: self.skip_unusable(state.time),
            state,
            before_late_rows: None,
            has_moved: true,
            scores: PendingScores::new(&self.farm.scores, from, self.rewind.may_remove_rows),
            findings,
        })
    }
}
