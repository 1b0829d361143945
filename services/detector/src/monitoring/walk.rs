//! Takes the monitor through a farm's rows.
//!
//! The rows are read in *slices* that fit in memory. A slice is monitored in *parts*, which end
//! wherever a model, an alarm budget or a verdict takes effect, and wherever a checkpoint is due.
//! The monitor's results are the same to the bit however the rows are divided.

use std::collections::BTreeSet;

use rotorwatch_detect::LiveModel;
use rotorwatch_domain::{
    Event, Farm, Frame, Period, Result, SignalName, Span, Timestamp, TurbineId,
};
use rotorwatch_store::{Frames, Query, Segment, SizeLimit, Slice, compute_inline_if_small};

use super::{
    checkpoints, models::Models, publishing::Findings, scores::PendingScores, source::SliceSource,
};
use crate::{
    records::{progress::Progress, timeline::Assignment, verdicts::TimedVerdict},
    state::{
        budget::{LARGE_SLICE_VALUES, Permit, SMALL_SLICE_VALUES},
        detector::Detector,
        driver_state::{DriverState, EncodedState},
        farm::FarmHandle,
    },
};

/// When a slice is sized, a row counts as at least this many columns for each target (a predicted
/// signal). That leaves room for the row's scores, however few columns the row has.
const COLUMNS_PER_TARGET: usize = 3;

/// A walk through a farm's rows, from a restored state to their end.
pub(super) struct Walk<'a> {
    pub(super) detector: &'a Detector,
    pub(super) farm: &'a FarmHandle,
    /// The farm's settings from the registry.
    pub(super) settings: Farm,
    /// The segments of rows that were stored when the pass began.
    pub(super) segments: &'a [Segment],
    /// The farm's verdicts, sorted by their times in the data.
    pub(super) verdicts: Vec<TimedVerdict>,
    /// The latest time for a checkpoint: `next_late_rows` if it is set, or else the pass's end.
    pub(super) checkpoints_until: Timestamp,
    /// Where the next late rows are expected to begin: as far before this pass's end as this pass
    /// went back. `None` unless the pass went back only slightly and removes no rows.
    pub(super) next_late_rows: Option<Timestamp>,

    /// The driver, and the time that the walk has reached.
    pub(super) state: DriverState,
    /// The state at `next_late_rows`, once the walk has passed that time.
    pub(super) before_late_rows: Option<EncodedState>,
    /// Whether rows have been monitored since the last checkpoint. It starts as `true`.
    pub(super) has_rows_since_checkpoint: bool,
    pub(super) scores: PendingScores<'a>,
    pub(super) findings: Findings,
    /// The turbines that are skipped because they have no usable model.
    pub(super) skipped: BTreeSet<TurbineId>,
}

impl Walk<'_> {
    /// Monitors the rows up to the end of a window, one slice at a time, and writes their scores.
    /// `rows_end` is where the rows that may be monitored end.
    pub(super) async fn finish_window(
        &mut self,
        window_end: Timestamp,
        rows_end: Timestamp,
        models: &mut Models<'_>,
        progress: &mut Progress,
    ) -> Result<()> {
        loop {
            let start = progress.timeline.start().unwrap_or(Timestamp::MAX);
            let remaining = Period::new(self.state.time.max(start), window_end.min(rows_end));
            if remaining.from >= remaining.until {
                let _permit = self.detector.budget.monitoring().await;
                return self.write_scores(window_end).await;
            }

            let (slice, _permit) = self.read_first_slice(remaining).await?;
            let period = Period::new(remaining.from, slice.until);
            self.monitor_slice(period, slice.frames, models, progress)
                .await?;
            if slice.until == remaining.until {
                return self.write_scores(window_end).await;
            }
            self.write_scores(slice.until).await?;
        }
    }

    /// Reads the first slice of a period. Returns it with the permit that must be held while it is
    /// in memory.
    async fn read_first_slice(&self, period: Period) -> Result<(Slice<SignalName>, Permit)> {
        let history = &self.farm.rows.history;
        let target_count = self
            .settings
            .signals
            .iter()
            .filter(|signal| signal.component.is_some())
            .count();
        let at_most = |values| SizeLimit {
            max_values: values,
            min_columns: COLUMNS_PER_TARGET * target_count,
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
            let until = period.until;
            return Ok((Slice { frames, until }, permit));
        }
        drop(permit);

        let permit = self.detector.budget.large_slice().await;
        let slice = history
            .read_slice(
                self.segments,
                Query::of(period),
                at_most(LARGE_SLICE_VALUES),
            )
            .await?;
        Ok((slice, permit))
    }

    /// Monitors one slice. `frames` must be all the rows in `period`.
    async fn monitor_slice(
        &mut self,
        period: Period,
        frames: Frames,
        models: &mut Models<'_>,
        progress: &mut Progress,
    ) -> Result<()> {
        let source = SliceSource {
            farm: self.farm,
            segments: self.segments,
            period,
            frames,
            inference: &self.detector.inference,
            unusable: models.unusable,
        };
        let events = self.fetch_events(&source, progress).await?;
        let checkpoint_times = checkpoints::due_times(period, self.checkpoints_until);
        let part_ends = self.part_ends(period, &checkpoint_times, progress);

        self.state.time = period.from;
        for end in part_ends {
            if self.next_late_rows == Some(self.state.time) {
                self.before_late_rows = Some(self.state.encode().await?);
            }
            self.apply_verdicts_and_retirements(progress);

            let part = Period::new(self.state.time, end);
            if source.has_rows(part) {
                let live_models = Self::models_at(part.from, models, progress).await?;
                let alarm_budget = progress.timeline.budget_at(part.from);
                self.monitor_part(part, &source, &live_models, &events, alarm_budget)
                    .await?;
            }

            self.state.time = end;
            if checkpoint_times.contains(&end) {
                self.make_checkpoint(progress).await?;
            }
        }
        Ok(())
    }

    /// The times at which the parts of a slice end. The last one is the end of `period`.
    fn part_ends(
        &self,
        period: Period,
        checkpoint_times: &BTreeSet<Timestamp>,
        progress: &Progress,
    ) -> BTreeSet<Timestamp> {
        let mut ends = checkpoint_times.clone();
        ends.extend(progress.timeline.times());
        ends.extend(self.verdicts.iter().map(|verdict| verdict.at));
        ends.extend(self.next_late_rows);
        ends.retain(|&end| period.from < end && end < period.until);
        ends.insert(period.until);
        ends
    }

    /// Makes a checkpoint, unless it would only repeat the last one because no row has been
    /// monitored since. One at the start of a window is made even then, because it is kept longer
    /// than the last one.
    async fn make_checkpoint(&mut self, progress: &mut Progress) -> Result<()> {
        let is_needed = progress.checkpoints.last().is_none_or(|last| {
            let is_kept_longer = checkpoints::starts_window(self.state.time)
                && !checkpoints::starts_window(last.time);
            last.time < self.state.time && (self.has_rows_since_checkpoint || is_kept_longer)
        });
        if is_needed {
            let checkpoint = self.state.save(&self.farm.checkpoints).await?;
            progress.checkpoints.push(checkpoint);
            self.has_rows_since_checkpoint = false;
        }
        Ok(())
    }

    /// Fetches the events that affect a slice. They go back to each turbine's last monitored row,
    /// because a repair during a gap affects the first row after the gap.
    async fn fetch_events(
        &self,
        source: &SliceSource<'_>,
        progress: &Progress,
    ) -> Result<Vec<Event>> {
        let monitor = &self.state.driver.monitor;
        // Retired and skipped turbines are left out. They may go on sending rows while their last
        // monitored row falls ever further behind.
        let retired = progress
            .timeline
            .retirements()
            .filter(|&(_, retired_at)| retired_at <= source.period.from);
        let unmonitored: BTreeSet<&TurbineId> = retired
            .map(|(turbine, _)| turbine)
            .chain(&self.skipped)
            .collect();
        let monitored = source
            .frames
            .keys()
            .filter(|turbine| !unmonitored.contains(turbine));
        let next_rows = monitored.filter_map(|turbine| monitor.next_row(turbine));
        let since = next_rows.fold(source.period.from, Timestamp::min) - Span::ROW;
        self.detector
            .registry
            .events(&self.farm.id, Period::new(since, source.period.until))
            .await
    }

    /// Applies the verdicts and retirements up to the time that the walk has reached. The monitor
    /// ignores those that it already has.
    fn apply_verdicts_and_retirements(&mut self, progress: &Progress) {
        let now = self.state.time;
        for verdict in self.verdicts.iter().take_while(|verdict| verdict.at <= now) {
            verdict.apply_to(&mut self.state.driver.monitor);
        }
        for (turbine, retired_at) in progress.timeline.retirements() {
            if retired_at <= now {
                self.retire(turbine);
            }
        }
    }

    fn retire(&mut self, turbine: &TurbineId) {
        let outcome = self.state.driver.monitor.retire(turbine, self.state.time);
        self.findings
            .add(self.state.time, outcome.alarms, outcome.steps);
    }

    /// Ends the walk where the rows end. A retired turbine's alarms are cleared here at the latest,
    /// even if a withdrawal has left its retirement dated beyond the end.
    pub(super) fn finish(&mut self, progress: &Progress) {
        self.apply_verdicts_and_retirements(progress);
        for (turbine, _) in progress.timeline.retirements() {
            self.retire(turbine);
        }
    }

    /// Loads the model that each turbine had at `time`, or its substitute.
    async fn models_at(
        time: Timestamp,
        models: &mut Models<'_>,
        progress: &Progress,
    ) -> Result<Vec<LiveModel>> {
        let mut live_models = Vec::new();
        let assignments: Vec<(&TurbineId, Assignment)> =
            progress.timeline.assignments_at(time).collect();
        for (turbine, assignment) in assignments {
            if let Assignment::Model(version) = assignment
                && let Some(start) = progress.timeline.start_of(turbine)
            {
                live_models.extend(models.get(turbine, version, start).await?);
            }
        }
        Ok(live_models)
    }

    /// Has one part of a slice predicted, and runs the monitor over it.
    async fn monitor_part(
        &mut self,
        part: Period,
        source: &SliceSource<'_>,
        live_models: &[LiveModel],
        events: &[Event],
        alarm_budget: f64,
    ) -> Result<()> {
        // A new model is compared with the stored scores of the model before it, so the pending
        // scores must be written first.
        let carries = &self.state.driver.carries;
        let has_new_model = live_models.iter().any(|model| {
            carries
                .get(&model.turbine)
                .is_none_or(|(version, _)| *version != model.version)
        });
        if has_new_model {
            self.write_scores(part.from).await?;
        }

        let mut driver = std::mem::take(&mut self.state.driver);
        let predicted = driver.predict(source, live_models, part).await?;
        let settings = Farm {
            alarm_budget,
            ..self.settings.clone()
        };
        let events = events.to_vec();
        let value_count = source.frames.values().map(Frame::cells).sum();
        let monitoring = compute_inline_if_small(value_count, move || {
            let monitored = driver.monitor(&settings, &events, predicted);
            Ok((driver, monitored))
        });
        let (driver, monitored) = monitoring.await?;

        self.state.driver = driver;
        self.has_rows_since_checkpoint = true;
        self.findings
            .add(part.from, monitored.alarms, monitored.steps);
        self.scores.add(monitored.scores);
        Ok(())
    }

    async fn write_scores(&mut self, until: Timestamp) -> Result<()> {
        let row_count = self.scores.write(until, &self.skipped).await?;
        self.detector.counters.rows.add("monitored", row_count);
        Ok(())
    }
}
