//! The one write that makes a pass's results count: its progress, statuses, alarms, losses, overview and warnings.

use rotorwatch_detect::Monitor;
use rotorwatch_domain::{
    Alarm, FarmId, MonthlyLosses, Result, Role, Span, Timestamp, TurbineStatus,
};
use rotorwatch_store::Writer;

use super::{
    Progress, Renames, STATUSES, checkpoints,
    pass::{Ended, Pass},
    progress::{Mark, mark_key, unmark},
    publishing::{self, Findings, Replayed},
    verdicts,
    walk::Walk,
};
use crate::{
    assessing::{self, FarmFacts},
    losses,
    overview::{Overview, TurbineOverview},
    warnings,
};

/// What the monitor has made of the rows.
struct Monitored {
    statuses: Vec<TurbineStatus>,
    findings: Findings,
    replayed: Option<Replayed>,
    /// Where the monitored rows end. A step that only a replay causes, such as a withdrawal, is dated here.
    until: Timestamp,
    /// The first month whose losses may have changed, and the losses from it on.
    first_month: Timestamp,
    losses: Vec<MonthlyLosses>,
}

struct Commit {
    farm: FarmId,
    acted_on: Option<Mark>,
    /// Absent if it has not changed.
    progress: Option<Progress>,
    renames: Renames,
    /// Absent if they have not changed.
    facts: Option<FarmFacts>,
    overview: Overview,
    /// Absent if the pass had no rows to monitor.
    monitored: Option<Monitored>,
}

impl Monitored {
    /// After a replay a turbine may have no status any more, so all are written anew.
    fn save_statuses(&self, records: &mut Writer, farm: &FarmId) -> Result<()> {
        if let Some(replayed) = &self.replayed {
            for stored in records.scan(&STATUSES.key().name(farm)) {
                let turbine = stored?.turbine;
                if !replayed.skipped.contains(&turbine) {
                    records.delete(STATUSES.key().name(farm).name(turbine));
                }
            }
        }
        self.statuses.iter().try_for_each(|status| {
            records.put(STATUSES.key().name(farm).name(&status.turbine), status)
        })
    }
}

impl Commit {
    /// Returns the alarms' steps that it has logged.
    fn write(mut self, records: &mut Writer) -> Result<Vec<Alarm>> {
        let farm = &self.farm;
        if let Some(mark) = self.acted_on {
            unmark(records, farm, mark)?;
        }
        if let Some(progress) = &self.progress {
            records.put(Progress::key(farm), progress)?;
        }
        if self.renames.any {
            for mut verdict in verdicts::of_farm(records, farm)? {
                self.renames.apply_to_verdict(&mut verdict);
                verdict.save(records, farm)?;
            }
            warnings::rename(records, farm, &self.renames)?;
        }
        if let Some(facts) = &self.facts {
            records.put(FarmFacts::key(farm), facts)?;
            assessing::assess_and_log(records, farm, &mut [])?;
        }
        let mut steps = Vec::new();
        let mut is_overview_stored = false;
        if let Some(monitored) = self.monitored {
            monitored.save_statuses(records, farm)?;
            losses::replace(records, farm, monitored.first_month, &monitored.losses)?;
            steps = publishing::publish(
                records,
                farm,
                monitored.findings,
                monitored.replayed.as_ref(),
                monitored.until,
            )?;
        } else if let Some(stored) = records.get(&Overview::key(farm))? {
            self.overview.keep_counts_of(&stored);
            is_overview_stored = stored == self.overview;
        }
        if !is_overview_stored {
            records.put(Overview::key(farm), &self.overview)?;
        }
        steps.extend(warnings::update(
            records,
            farm,
            &self.overview,
            Timestamp::now(),
        )?);
        Ok(steps)
    }
}

impl Pass<'_> {
    /// Without a monitor, the turbines' counts of rows are left for [`Overview::keep_counts_of`] to fill in.
    fn overview(&self, monitor: Option<&Monitor>) -> Overview {
        let components = self.plan.farm.monitored_components();
        let turbines = self.model_states.iter().map(|(id, model)| {
            let modelled = self
                .models
                .present_limits(id)
                .map(|limits| limits.modelled_components());
            let overview = TurbineOverview {
                model: model.clone(),
                unmodelled: modelled
                    .map(|modelled| &components - &modelled)
                    .unwrap_or_default(),
                start: self.progress.timeline.start_of(id),
                next_row: monitor.and_then(|monitor| monitor.next_row(id)),
                stale_since: monitor.and_then(|monitor| monitor.stale_since(id)),
                recent_rows: monitor
                    .and_then(|monitor| monitor.recent_rows(id))
                    .cloned()
                    .unwrap_or_default(),
            };
            (id.clone(), overview)
        });
        let power = self
            .plan
            .farm
            .signals
            .iter()
            .find(|signal| signal.is(Role::Power));
        Overview {
            turbines: turbines.collect(),
            power: power.map(|power| power.name.clone()),
            components,
            silent_after: Span::hours(self.plan.silent_hours.into()),
            rows_end: self.progress.rows_end,
            lone_row: self.progress.lone_row,
            replay_needed_from: self.progress.replay_needed_from,
            stall: None,
        }
    }

    /// The first month whose losses a walk may have changed. A row's loss is counted when the next row comes, so the
    /// walk's first row can add to a month long before it.
    fn first_changed_month(
        &self,
        monitor: &Monitor,
        replayed_since: Option<Timestamp>,
    ) -> Timestamp {
        let since = replayed_since
            .or(self.committed.monitored_until)
            .unwrap_or(Timestamp::MIN);
        // Without a checkpoint, the months whose rows have expired cannot be counted again.
        match self
            .progress
            .expired_before
            .filter(|_| replayed_since == Some(Timestamp::MIN))
        {
            Some(expired_before) => (expired_before.month_start() + Span::days(31)).month_start(),
            None => monitor
                .last_month_before(since)
                .unwrap_or(since.month_start()),
        }
    }

    pub(super) async fn commit_without_rows(&mut self) -> Result<Ended> {
        self.commit(self.overview(None), None).await
    }

    /// Commits what the walk has found since the last commit. `replayed_since` is where it began, if that was before
    /// the end of the last pass and this is its first commit.
    pub(super) async fn commit_walk(
        &mut self,
        walk: &mut Walk<'_>,
        replayed_since: Option<Timestamp>,
    ) -> Result<Ended> {
        self.progress
            .set_monitored_until(Some(walk.state.time).filter(|&time| time > Timestamp::MIN));
        checkpoints::thin_out(&mut self.progress);
        let replayed = replayed_since.map(|since| Replayed {
            since,
            renames: self.rewind.renames.clone(),
            has_had_renames: self.plan.corrections.has_had_renames(),
            expired_before: self.progress.expired_before,
            unusable_models: self.models.unusable.keys(),
            skipped: walk.skipped.clone(),
        });
        let monitor = &walk.state.driver.monitor;
        let first_month = self.first_changed_month(monitor, replayed_since);
        let monitored = Monitored {
            first_month,
            losses: monitor.monthly_losses(first_month),
            statuses: monitor.statuses().cloned().collect(),
            findings: std::mem::take(&mut walk.findings),
            replayed,
            until: self
                .progress
                .monitored_until
                .or(self.committed.monitored_until)
                .unwrap_or(Timestamp::MIN),
        };
        self.commit(self.overview(Some(monitor)), Some(monitored))
            .await
    }

    async fn commit(&mut self, overview: Overview, monitored: Option<Monitored>) -> Result<Ended> {
        let commit = Commit {
            farm: self.farm.id.clone(),
            acted_on: self.mark.take(),
            progress: (self.progress != self.committed).then(|| self.progress.clone()),
            renames: std::mem::take(&mut self.rewind.renames),
            facts: self.changed_facts.take(),
            overview,
            monitored,
        };
        let committing = self.detector.commit(move |records| {
            let mark_key = mark_key(&commit.farm);
            Ok((commit.write(records)?, records.get(&mark_key)?.is_some()))
        });
        let (steps, is_marked) = committing.await?;
        self.detector.counts.add_steps(&steps);
        let before = std::mem::replace(&mut self.committed, self.progress.clone());
        if before.checkpoints != self.progress.checkpoints
            && let Err(error) = self
                .farm
                .checkpoints
                .retain(&self.progress.checkpoints)
                .await
        {
            tracing::warn!(farm = %self.farm.id, %error, "old checkpoints were not deleted; will try with the next");
        }
        Ok(if is_marked {
            Ended::WithMoreToDo
        } else {
            Ended::UpToDate
        })
    }
}
