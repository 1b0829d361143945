//! Taking the monitor through a farm's rows, a slice at a time.
//!
//! A slice ends wherever a model, the budget or a verdict takes effect, and wherever a checkpoint is due. The monitor
//! gives the same bits however its rows are sliced.

use std::collections::BTreeSet;

use rotorwatch_detect::{LiveModel, MonitoredWindow};
use rotorwatch_domain::{
    Event, Farm, Frame, Period, Result, SignalName, Span, Timestamp, TurbineId,
};
use rotorwatch_store::{Frames, MostValues, Query, Segment, Slice, computing_sized};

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
use crate::{
    Detector,
    budget::{LARGE_SLICE_VALUES, Permit, SMALL_SLICE_VALUES},
    farm::FarmHandle,
};

/// A row's scores have four values for each target. So a row counts as having at least this many columns for each.
const COLUMNS_PER_TARGET: usize = 3;

/// How far one step of a walk has come.
#[derive(PartialEq)]
pub(super) enum Reached {
    SliceEnd,
    WindowEnd,
}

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
    /// Goes on towards the end of a window, as far as the rows fit in memory at once, and writes their scores.
    /// `rows_end` is where the rows end that may be monitored.
    pub(super) async fn step(
        &mut self,
        window_end: Timestamp,
        rows_end: Timestamp,
        models: &mut Models<'_>,
        progress: &mut Progress,
    ) -> Result<Reached> {
        let start = progress.timeline.start().unwrap_or(Timestamp::MAX);
        let period = Period::new(self.state.time.max(start), window_end.min(rows_end));
        if period.from >= period.until {
            let _permit = self.detector.budget.monitoring().await;
            return self
                .write_scores(window_end)
                .await
                .map(|()| Reached::WindowEnd);
        }
        let (Slice { frames, until }, _permit) = self.read_start_of(period).await?;
        self.go_through(Period::new(period.from, until), frames, models, progress)
            .await?;
        let is_at_end = until == period.until;
        self.write_scores(if is_at_end { window_end } else { until })
            .await?;
        Ok(if is_at_end {
            Reached::WindowEnd
        } else {
            Reached::SliceEnd
        })
    }

    /// The first rows of a period, and the permit that must be held while they are in memory.
    async fn read_start_of(&self, period: Period) -> Result<(Slice<SignalName>, Permit)> {
        let history = &self.farm.rows.history;
        let targets = self
            .settings
            .signals
            .iter()
            .filter(|signal| signal.component.is_some())
            .count();
        let at_most = |values| MostValues {
            values,
            least_columns: COLUMNS_PER_TARGET * targets,
        };

        let permit = self.detector.budget.monitoring().await;
        let all_rows = history
            .read_if_small(
                self.segments,
                Query::of(period),
                at_most(SMALL_SLICE_VALUES),
            )
            .await?;
        if let Some(frames) = all_rows {
            return Ok((
                Slice {
                    frames,
                    until: period.until,
                },
                permit,
            ));
        }
        drop(permit);
        let permit = self.detector.budget.large_slice().await;
        Ok((
            history
                .read_slice(
                    self.segments,
                    Query::of(period),
                    at_most(LARGE_SLICE_VALUES),
                )
                .await?,
            permit,
        ))
    }

    /// Monitors a period, of which `frames` are all the rows.
    async fn go_through(
        &mut self,
        period: Period,
        frames: Frames,
        models: &mut Models<'_>,
        progress: &mut Progress,
    ) -> Result<()> {
        let source = StoredFarm {
            farm: self.farm,
            segments: self.segments,
            period,
            frames,
            inference: &self.detector.inference,
            unusable: models.unusable,
        };
        let events = self.events(&source, progress).await?;
        let due = checkpoints::due(period, self.checkpoints_until);
        let effects = progress
            .timeline
            .times()
            .chain(self.verdicts.iter().map(|verdict| verdict.at));
        let mut ends: BTreeSet<Timestamp> = effects
            .chain(self.next_late_rows)
            .chain(due.iter().copied())
            .collect();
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
                self.monitor(
                    slice,
                    &source,
                    &live_models,
                    &events,
                    progress.timeline.budget_at(slice.from),
                )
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
            let is_kept_longer = checkpoints::starts_window(self.state.time)
                && !checkpoints::starts_window(last.time);
            last.time < self.state.time && (self.has_moved || is_kept_longer)
        });
        if is_needed {
            progress.checkpoints.push(
                self.state
                    .encode()
                    .await?
                    .store(&self.farm.checkpoints)
                    .await?,
            );
            self.has_moved = false;
        }
        Ok(())
    }

    /// The events that bear on the source's rows. They go back to each turbine's last monitored row, because a repair
    /// during a gap acts on the first row after the gap.
    async fn events(&self, source: &StoredFarm<'_>, progress: &Progress) -> Result<Vec<Event>> {
        let monitor = &self.state.driver.monitor;
        // A turbine that is not monitored may go on sending rows, while its last monitored row falls ever further behind.
        let retired = progress
            .timeline
            .retirements()
            .filter(|&(_, retired_at)| retired_at <= source.period.from);
        let passed_over: BTreeSet<&TurbineId> = retired
            .map(|(turbine, _)| turbine)
            .chain(&self.skipped)
            .collect();
        let monitored = source
            .frames
            .keys()
            .filter(|turbine| !passed_over.contains(turbine));
        let next_rows = monitored.filter_map(|turbine| monitor.next_row(turbine));
        let since = next_rows.fold(source.period.from, Timestamp::min) - Span::ROW;
        self.detector
            .registry
            .events(&self.farm.id, Period::new(since, source.period.until))
            .await
    }

    /// Gives the monitor the verdicts and retirements up to the time that it has come to. It ignores those that it has
    /// had before.
    fn apply_verdicts_and_retirements(&mut self, progress: &Progress) {
        let now = self.state.time;
        for verdict in self.verdicts.iter().take_while(|verdict| verdict.at <= now) {
            verdict.give_to(&mut self.state.driver.monitor);
        }
        for (turbine, _) in progress
            .timeline
            .retirements()
            .filter(|&(_, retired_at)| retired_at <= now)
        {
            self.retire(turbine);
        }
    }

    fn retire(&mut self, turbine: &TurbineId) {
        let outcome = self.state.driver.monitor.retire(turbine, self.state.time);
        self.findings
            .add(self.state.time, outcome.alarms, outcome.steps);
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
        let assignments: Vec<(&TurbineId, Assignment)> =
            progress.timeline.assignments_at(time).collect();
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
        if live_models.iter().any(|model| {
            carries
                .get(&model.turbine)
                .is_none_or(|(version, _)| *version != model.version)
        }) {
            self.write_scores(slice.from).await?;
        }
        let mut driver = std::mem::take(&mut self.state.driver);
        let predicted = driver.predict(source, live_models, slice).await?;
        let settings = Farm {
            alarm_budget,
            ..self.settings.clone()
        };
        let events = events.to_vec();
        let monitoring =
            computing_sized(source.frames.values().map(Frame::cells).sum(), move || {
                let monitored = driver.monitor(&settings, &events, predicted);
                Ok((driver, monitored))
            });
        let (
            driver,
            MonitoredWindow {
                alarms,
                steps,
                scores,
            },
        ) = monitoring.await?;
        self.state.driver = driver;
        self.has_moved = true;
        self.findings.add(slice.from, alarms, steps);
        self.scores.add(scores);
        Ok(())
    }

    async fn write_scores(&mut self, until: Timestamp) -> Result<()> {
        let rows = self.scores.write(until, &self.skipped).await?;
        self.detector.counts.rows.add("monitored", rows);
        Ok(())
    }
}
