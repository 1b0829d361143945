//! Taking the monitor through a farm's rows, a slice at a time.
//!
//! A slice ends wherever a model, the budget or a verdict takes effect, and wherever a checkpoint is due. The monitor
//! gives the same bits however its rows are sliced.

use std::collections::BTreeSet;

use rotorwatch_detect::{LiveModel, MonitoredWindow};
use rotorwatch_domain::{Event, Farm, Period, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Query, Segment, blocking};

use super::{
    Progress,
    checkpoints::{self, EncodedState, State},
    models::Models,
    publishing::Findings,
    scores::PendingScores,
    source::StoredFarm,
    timeline::Assignment,
    verdicts::TimedVerdict,
};
use crate::{Detector, farm::FarmHandle};

pub(super) struct Walk<'a> {
    pub(super) detector: &'a Detector,
    pub(super) farm: &'a FarmHandle,
    pub(super) settings: Farm,
    pub(super) segments: &'a [Segment],
    pub(super) verdicts: Vec<TimedVerdict>,
    /// No checkpoint is made after this time, as late rows are expected there.
    pub(super) checkpoints_until: Timestamp,
    /// Where the next late rows are expected to begin, if this walk has any.
    pub(super) next_late_rows: Option<Timestamp>,

    /// Where it has come to.
    pub(super) state: State,
    pub(super) before_late_rows: Option<EncodedState>,
    /// Whether it has monitored rows since it last made a checkpoint.
    pub(super) has_moved: bool,
    pub(super) scores: PendingScores<'a>,
    pub(super) findings: Findings,
    /// The turbines that are passed over, for want of a usable model.
    pub(super) skipped: BTreeSet<TurbineId>,
}

impl Walk<'_> {
    /// Goes on to `until`. The rows up to there must be few enough to read at once.
    pub(super) async fn go_to(
        &mut self,
        until: Timestamp,
        models: &mut Models<'_>,
        progress: &mut Progress,
    ) -> Result<()> {
        let Some(start) = progress.timeline.start() else { return Ok(()) };
        let period = Period::new(self.state.time.max(start), until);
        if period.from >= period.until {
            return Ok(());
        }
        let source = StoredFarm {
            farm: self.farm,
            segments: self.segments,
            period,
            frames: self.farm.rows.history.read(self.segments, Query::of(period)).await?,
            inference: &self.detector.inference,
            unusable: models.unusable,
        };
        let events = self.events(&source).await?;
        let due = checkpoints::due(period, self.checkpoints_until);
        let effects = progress.timeline.times().chain(self.verdicts.iter().map(|verdict| verdict.at));
        let mut ends: BTreeSet<Timestamp> =
            effects.chain(self.next_late_rows).chain(due.iter().copied()).collect();
        ends.retain(|&end| period.from < end && end < period.until);
        ends.insert(period.until);

        self.state.time = period.from;
        for end in ends {
            if self.next_late_rows == Some(self.state.time) {
                self.before_late_rows = Some(self.state.encode().await?);
            }
            self.apply_verdicts_and_retirements(progress);
            let slice = Period::new(self.state.time, end);
            if source.has_rows(slice) {
                let live_models = Self::models_at(slice.from, models, progress).await?;
                self.monitor(slice, &source, &live_models, &events, progress.timeline.budget_at(slice.from))
                    .await?;
            }
            self.state.time = end;
            if due.contains(&end) {
                self.make_checkpoint(progress).await?;
            }
        }
        Ok(())
    }

    /// Skips the checkpoint if no row has been monitored since the last one, which it would only repeat. The exception is
    /// one at the start of a window: that is kept for good, while the last one may be deleted later.
    async fn make_checkpoint(&mut self, progress: &mut Progress) -> Result<()> {
        let is_needed = progress.checkpoints.last().is_none_or(|last| {
            let is_kept_longer =
                checkpoints::starts_window(self.state.time) && !checkpoints::starts_window(last.time);
            last.time < self.state.time && (self.has_moved || is_kept_longer)
        });
        if is_needed {
            progress.checkpoints.push(self.state.encode().await?.store(&self.farm.checkpoints).await?);
            self.has_moved = false;
        }
        Ok(())
    }

    /// The events that bear on the source's rows. They go back to each turbine's last monitored row, because a repair
    /// during a gap acts on the first row after the gap.
    async fn events(&self, source: &StoredFarm<'_>) -> Result<Vec<Event>> {
        let monitor = &self.state.driver.monitor;
        let next_rows = source.frames.keys().filter_map(|turbine| monitor.next_row(turbine));
        let since = next_rows.fold(source.period.from, Timestamp::min) - Span::ROW;
        self.detector.registry.events(&self.farm.id, Period::new(since, source.period.until)).await
    }

    /// Gives the monitor the verdicts and retirements up to the time that it has come to. It ignores those that it has
    /// had before.
    fn apply_verdicts_and_retirements(&mut self, progress: &Progress) {
        let now = self.state.time;
        for verdict in self.verdicts.iter().take_while(|verdict| verdict.at <= now) {
            verdict.give_to(&mut self.state.driver.monitor);
        }
        for (turbine, _) in progress.timeline.retirements().filter(|&(_, retired_at)| retired_at <= now) {
            self.retire(turbine);
        }
    }

    fn retire(&mut self, turbine: &TurbineId) {
        let outcome = self.state.driver.monitor.retire(turbine, self.state.time);
        self.findings.add(self.state.time, outcome.alarms, outcome.steps);
    }

    /// Ends the walk where the rows end. A retired turbine's alarms are cleared here at the latest, even if a withdrawal
    /// has left its retirement dated beyond the end.
    pub(super) fn finish(&mut self, progress: &Progress) {
        self.apply_verdicts_and_retirements(progress);
        for (turbine, _) in progress.timeline.retirements() {
            self.retire(turbine);
        }
    }

    async fn models_at(
        time: Timestamp,
        models: &mut Models<'_>,
        progress: &Progress,
    ) -> Result<Vec<LiveModel>> {
        let mut live_models = Vec::new();
        let assignments: Vec<(&TurbineId, Assignment)> = progress.timeline.assignments_at(time).collect();
        for (turbine, assignment) in assignments {
            if let (Assignment::Model(version), Some(start)) =
                (assignment, progress.timeline.start_of(turbine))
            {
                live_models.extend(models.get(turbine, version, start).await?);
            }
        }
        Ok(live_models)
    }

    async fn monitor(
        &mut self,
        slice: Period,
        source: &StoredFarm<'_>,
        live_models: &[LiveModel],
        events: &[Event],
        alarm_budget: f64,
    ) -> Result<()> {
        // A new model is compared with the stored scores of the one before it.
        let carries = &self.state.driver.carries;
        if live_models
            .iter()
            .any(|model| carries.get(&model.turbine).is_none_or(|(version, _)| *version != model.version))
        {
            self.write_scores(slice.from).await?;
        }
        let mut driver = std::mem::take(&mut self.state.driver);
        let predicted = driver.predict(source, live_models, slice).await?;
        let settings = Farm { alarm_budget, ..self.settings.clone() };
        let events = events.to_vec();
        let monitoring = blocking(move || {
            let monitored = driver.monitor(&settings, &events, predicted);
            Ok((driver, monitored))
        });
        let (driver, MonitoredWindow { alarms, steps, scores }) = monitoring.await?;
        self.state.driver = driver;
        self.has_moved = true;
        self.findings.add(slice.from, alarms, steps);
        self.scores.add(scores);
        Ok(())
    }

    pub(super) async fn write_scores(&mut self, until: Timestamp) -> Result<()> {
        let rows = self.scores.write(until, &self.skipped).await?;
        self.detector.counts.rows.add("monitored", rows);
        Ok(())
    }
}
