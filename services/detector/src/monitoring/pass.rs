//! One pass: find what has changed, go back as far as that takes, walk to the end of the rows, and commit.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Instant,
};

use rotorwatch_domain::{
    Asset, MonitoringPlan, Period, PlannedTurbine, Result, Span, Timestamp, Turbine, TurbineId,
    Version,
};
use rotorwatch_store::Segment;

use super::{
    EarlierState, Memory, Progress,
    changes::{self, A_LITTLE_LATE, Rewind},
    checkpoints::States,
    models::{Models, UnusableModels},
    progress::{Mark, mark, mark_key},
    publishing::Findings,
    scores::PendingScores,
    verdicts::{self, TimedVerdict},
    walk::{Reached, Walk},
};
use crate::{Detector, assessing::FarmFacts, farm::FarmHandle, feed::Feed, overview::ModelState};

pub(super) enum Ended {
    UpToDate,
    /// A mark was set while it ran.
    WithMoreToDo,
}

/// The farm's records as a pass finds them.
struct Stored {
    progress: Progress,
    mark: Option<Mark>,
    feed: Feed,
    facts: Option<FarmFacts>,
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
    /// The farm's policy and logbook, if they differ from the stored copy. The first commit takes them.
    pub(super) changed_facts: Option<FarmFacts>,
}

impl Detector {
    pub(super) async fn run_pass(
        &self,
        farm: &FarmHandle,
        memory: &mut Memory,
        unusable: &UnusableModels,
    ) -> Result<Ended> {
        self.ownership.require().await?;
        // A snapshot may have to list the store or empty the spool. This first one does that slow work without a permit.
        farm.rows.snapshot().await?;
        let turn = self.budget.monitoring().await;
        let began = Instant::now();
        // The segments are listed first, so that the plan has every withdrawal that came before any of them.
        let (segments, complete_below) = farm.rows.snapshot().await?;
        let Stored {
            progress,
            mark,
            feed,
            facts,
        } = self.read_stored(farm).await?;
        let plan = self
            .registry
            .monitoring_plan(&farm.id, Some(progress.event_revision))
            .await?;
        farm.rows.history.set_corrections(plan.corrections.clone());
        let mut pass = Pass {
            detector: self,
            farm,
            models: Models::new(
                self,
                &farm.id,
                plan.corrections.clone(),
                &mut memory.models,
                unusable,
            ),
            plan,
            model_states: BTreeMap::new(),
            committed: progress.clone(),
            progress,
            mark,
            rewind: Rewind::default(),
            changed_facts: None,
        };
        pass.introduce_turbines(feed).await?;
        pass.fetch_facts(facts).await?;
        pass.find_changes(&segments).await?;
        pass.progress.monitored_below = complete_below;
        drop(turn);
        let ended = pass.bring_up_to_date(&segments, &mut memory.states).await?;
        pass.models.keep_present();
        if matches!(ended, Ended::UpToDate) {
            memory.up_to_date_as_of = Some(began);
        }
        Ok(ended)
    }

    /// Upgrades the farm first, if it has the state of an earlier format.
    async fn read_stored(&self, farm: &FarmHandle) -> Result<Stored> {
        loop {
            let id = farm.id.clone();
            let reading = self.records.read(move |records| {
                let stored = Stored {
                    progress: Progress::read(records, &id)?,
                    mark: records.get(&mark_key(&id))?,
                    feed: Feed::read(records, &id)?,
                    facts: records.get(&FarmFacts::key(&id))?,
                };
                Ok((records.get(&EarlierState::key(&id))?, stored))
            });
            match reading.await? {
                (Some(earlier_state), _) => self.upgrade(farm, earlier_state).await?,
                (None, stored) => return Ok(stored),
            }
        }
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
        let known: BTreeSet<&TurbineId> = self
            .plan
            .turbines
            .iter()
            .map(|turbine| &turbine.id)
            .collect();
        let new: Vec<TurbineId> = feed
            .newest
            .keys()
            .map(|turbine| self.plan.corrections.turbine(turbine))
            .filter(|turbine| !known.contains(turbine))
            .collect();
        if !new.is_empty() {
            let turbines = new.iter().map(|id| Turbine {
                id: id.clone(),
                asset: Asset::default(),
            });
            self.detector
                .registry
                .put_turbines(&self.farm.id, turbines.collect())
                .await?;
            self.plan
                .turbines
                .extend(new.into_iter().map(|id| PlannedTurbine {
                    id,
                    live: None,
                    retired: false,
                }));
        }
        Ok(())
    }

    /// Brings the copy of the farm's policy and logbook up to date.
    async fn fetch_facts(&mut self, stored: Option<FarmFacts>) -> Result<()> {
        let revision = self.plan.logbook_revision;
        // A rename changes which alarms and repairs belong together, even where the logbook stays the same.
        let needs_logbook = stored
            .as_ref()
            .is_none_or(|facts| facts.logbook_revision != revision)
            || self.has_new_corrections();
        let mut facts = stored.unwrap_or_default();
        if needs_logbook {
            facts.set_faults(
                self.detector.registry.faults(&self.farm.id).await?,
                revision,
            );
        }
        if needs_logbook || facts.reporting != self.plan.reporting {
            self.changed_facts = Some(FarmFacts {
                reporting: self.plan.reporting.clone(),
                ..facts
            });
        }
        Ok(())
    }

    /// Settles how far back the pass must go.
    async fn find_changes(&mut self, segments: &[Segment]) -> Result<()> {
        let history = &self.farm.rows.history;
        changes::find_end(
            history,
            segments,
            self.has_new_corrections(),
            &mut self.progress,
        )
        .await?;
        self.rewind
            .add_corrections(&self.plan.corrections, &mut self.progress);
        self.follow_withdrawn_end().await?;
        self.assign_models().await?;

        let monitored_until = self.progress.monitored_until;
        let limit =
            monitored_until.map_or(Timestamp::MIN, |until| until - self.detector.bounds.replay);
        let late_rows = changes::late_rows(history, segments, &self.progress).await?;
        for period in late_rows
            .periods
            .into_iter()
            .chain(self.plan.changed_events)
        {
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

    /// After a withdrawal of the newest rows, some models, retirements and verdicts are dated beyond the end of the rows.
    /// They keep their dates if the withdrawal is undone or the rows are all sent again. If other rows come instead,
    /// the withdrawn ones had wrong dates, and all that was done meanwhile takes effect with the new rows.
    async fn follow_withdrawn_end(&mut self) -> Result<()> {
        let Some(end_before_withdrawal) = self.progress.end_before_withdrawal else {
            return Ok(());
        };
        let old_end = self.old_end();
        let end = self.end();
        if end <= old_end {
            return Ok(());
        }
        // The last pass applied these retirements where its rows ended, which may now be too early.
        if self
            .progress
            .timeline
            .retirements()
            .any(|(_, retired_at)| retired_at > old_end)
        {
            self.go_back_before(old_end);
        }
        // With a new correction, the rows may be those of an undone withdrawal, while a later one still stands.
        if end < end_before_withdrawal && !self.has_new_corrections() {
            let id = self.farm.id.clone();
            self.detector
                .records
                .write(move |records| verdicts::pull_back(records, &id, old_end))
                .await?;
            self.progress.timeline.pull_back(old_end);
            self.progress.end_before_withdrawal = None;
        }
        Ok(())
    }

    /// Replays from one row before `time`, as the state at exactly that time may include a retirement that no longer holds.
    fn go_back_before(&mut self, time: Timestamp) {
        if let Some(monitored_until) = self.progress.monitored_until {
            let changed = Period::between(Some(time.min(monitored_until) - Span::ROW), None);
            self.rewind
                .add_change(changed, Timestamp::MIN, &mut self.progress);
        }
    }

    /// Enters the live models, the retirements and the budget in the timeline.
    async fn assign_models(&mut self) -> Result<()> {
        let now = self.progress.time_of_new_changes();
        self.progress
            .timeline
            .set_budget(self.plan.farm.alarm_budget, now);
        let active = self.plan.turbines.iter().filter(|turbine| !turbine.retired);
        self.models
            .load_all(
                active
                    .filter_map(|turbine| Some((turbine.id.clone(), turbine.live?.0)))
                    .collect(),
            )
            .await?;
        for PlannedTurbine { id, live, retired } in self.plan.turbines.clone() {
            match live {
                _ if retired => self.retire(id, live.map(|(version, _)| version)),
                Some((version, trained_until)) => {
                    self.assign_model(id, version, trained_until).await?
                }
                None => _ = self.model_states.insert(id, ModelState::None),
            }
        }
        Ok(())
    }

    fn retire(&mut self, turbine: TurbineId, live: Option<Version>) {
        let now = self.progress.time_of_new_changes();
        let is_new_retirement = self.progress.timeline.retire(&turbine, live, now);
        if is_new_retirement && let Some(monitored_until) = self.progress.monitored_until {
            self.rewind.add_request(monitored_until);
        }
        if let Some(version) = live {
            self.models.note_retired(turbine, version);
        }
    }

    async fn assign_model(
        &mut self,
        turbine: TurbineId,
        live: Version,
        trained_until: Timestamp,
    ) -> Result<()> {
        let model_state = self.models.choose(&turbine, live).await?;
        let usable = self.models.present_version(&turbine);
        if let Some(retired_at) = self.progress.timeline.bring_back(&turbine) {
            self.go_back_before(retired_at);
        }
        let version = usable.unwrap_or(live);
        let now = self.progress.time_of_new_changes();
        let Progress {
            timeline,
            monitored_until,
            ..
        } = &mut self.progress;
        timeline.forget_false_start(&turbine, version, trained_until, *monitored_until);
        let first_model_from = timeline.assign(&turbine, version, trained_until, now);
        let skipped_since = usable.and_then(|_| self.progress.skipped_since.remove(&turbine));
        for from in first_model_from.into_iter().chain(skipped_since) {
            self.rewind.add_change(
                Period::between(Some(from), None),
                Timestamp::MIN,
                &mut self.progress,
            );
        }
        self.model_states.insert(turbine, model_state);
        Ok(())
    }

    /// Where the last pass ended, or `Timestamp::MIN` if no row has been monitored.
    fn old_end(&self) -> Timestamp {
        self.committed.monitored_until.unwrap_or(Timestamp::MIN)
    }

    /// Where the rows that can be monitored end, or `Timestamp::MIN` if there are none.
    fn end(&self) -> Timestamp {
        match self.progress.timeline.start().zip(self.progress.rows_end) {
            Some((start, end)) if start < end => end,
            _ => Timestamp::MIN,
        }
    }

    /// The earliest time whose results may change. That is no earlier than the expiry of the old rows, unless there was a
    /// rename: every checkpoint has the old names, so the pass must go back before all of them.
    fn changed_from(&self) -> Timestamp {
        let from = self.rewind.from.unwrap_or(Timestamp::MAX);
        let from = match self
            .progress
            .expired_before
            .zip(self.progress.timeline.start())
        {
            Some((expired_before, start)) if start < expired_before && !self.rewind.renames.any => {
                from.max(expired_before)
            }
            _ => from,
        };
        from.min(self.old_end())
    }

    async fn bring_up_to_date(
        &mut self,
        segments: &'a [Segment],
        states: &mut States,
    ) -> Result<Ended> {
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
            self.farm
                .share_done
                .send_replace(done as f32 / windows.len() as f32);
            while walk
                .step(window.until, end, &mut self.models, &mut self.progress)
                .await?
                == Reached::SliceEnd
            {}
            // Alarms can be compared with the published ones only once the walk is past where the last one ended.
            if old_end < walk.state.time && walk.state.time < end {
                self.commit_walk(&mut walk, replayed_since.take()).await?;
            }
        }
        walk.finish(&self.progress);
        let ended = self.commit_walk(&mut walk, replayed_since).await?;
        states.keep(walk.state, walk.before_late_rows);
        Ok(ended)
    }

    /// The farm's verdicts, under the turbines' present names.
    async fn verdicts(&self) -> Result<Vec<TimedVerdict>> {
        let id = self.farm.id.clone();
        let mut verdicts = self
            .detector
            .records
            .read(move |records| verdicts::of_farm(records, &id))
            .await?;
        for verdict in &mut verdicts {
            self.rewind.renames.apply_to_verdict(verdict);
            verdict.turbine = self.plan.corrections.turbine(&verdict.turbine);
        }
        Ok(verdicts)
    }

    /// The turbines that have no usable model. The progress keeps since when they have been passed over.
    fn skip_unusable(&mut self, from: Timestamp) -> BTreeSet<TurbineId> {
        let unusable = self
            .model_states
            .iter()
            .filter(|(_, state)| matches!(state, ModelState::Unusable { .. }));
        let skipped: BTreeSet<TurbineId> = unusable.map(|(turbine, _)| turbine.clone()).collect();
        for turbine in &skipped {
            let since = self
                .progress
                .skipped_since
                .entry(turbine.clone())
                .or_insert(from);
            *since = from.min(*since);
        }
        skipped
    }

    async fn begin_walk(
        &mut self,
        segments: &'a [Segment],
        states: &mut States,
    ) -> Result<Walk<'a>> {
        let _turn = self.detector.budget.monitoring().await;
        let from = self.changed_from();
        let state = states
            .start(from, &self.farm.checkpoints, &mut self.progress)
            .await?;
        // A walk from before the upgrade replaces the earlier release's results, so they need no more protection.
        self.progress
            .upgraded_at
            .take_if(|upgraded_at| state.time < *upgraded_at);
        // A walk that goes back far enough is the replay that `status` has been asking for.
        let expired_before = self.progress.expired_before.unwrap_or(Timestamp::MIN);
        self.progress
            .replay_needed_from
            .take_if(|needed_from| from <= expired_before.max(*needed_from));

        // A replay also compares the alarms that its starting state holds, as they may have been published with later
        // steps that the changed history no longer gives.
        let mut findings = Findings::default();
        if state.time < self.old_end() {
            findings.add(
                state.time,
                state.driver.monitor.alarms().cloned().collect(),
                Vec::new(),
            );
        }
        // A feed that is a little late is expected to be as late next time.
        let lateness = self.old_end() - from;
        let is_late_feed =
            from < self.old_end() && lateness <= A_LITTLE_LATE && !self.rewind.may_remove_rows;
        let next_late_rows = is_late_feed.then(|| self.end() - lateness);
        Ok(Walk {
            detector: self.detector,
            farm: self.farm,
            settings: self.plan.farm.clone(),
            segments,
            verdicts: self.verdicts().await?,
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
