//! Raises, extends and ends a farm's warnings, so that they match its turbines' current problems.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Affected, Alarm, AlarmId, AlarmKind, AlarmStep, Component, FarmId, Result, Severity, Timestamp,
    Version,
};
use rotorwatch_store::{Reader, Writer};

use super::{
    description::describe,
    problems::{Problem, find_problems},
};
use crate::records::{
    alarms, assessments,
    feed::Feed,
    overview::Overview,
    renames::Renames,
    statuses,
    warnings::{self, Cause, Warning},
};

/// Brings a farm's warnings up to date, and returns the steps that this has logged.
pub(crate) fn update_warnings(
    records: &mut Writer,
    farm: &FarmId,
    overview: &Overview,
    now: Timestamp,
) -> Result<Vec<Alarm>> {
    let feed = Feed::read(records, farm)?;
    let problems = find_problems(overview, &feed, now);
    let stored = records.get(&warnings::key(farm))?.unwrap_or_default();
    let mut update = Update {
        records,
        farm,
        overview,
        now,
        warnings: stored.clone(),
        new_alarms: BTreeMap::new(),
        steps: Vec::new(),
    };

    update.mark_recovered_turbines(&problems);
    // The ended warnings are stored first, because a new one may have the same id.
    update.end_warnings(&feed)?;
    for problem in problems {
        update.add_problem(problem)?;
    }
    update.save(&stored)
}

/// Gives the turbines in the active warnings their new names. A warning of a missing model keeps
/// the old name, which was most likely a typo, so that the next update withdraws it.
pub(crate) fn rename_turbines(
    records: &mut Writer,
    farm: &FarmId,
    renames: &Renames,
) -> Result<()> {
    let mut active = records.get(&warnings::key(farm))?.unwrap_or_default();
    for warning in active
        .iter_mut()
        .filter(|warning| warning.cause != Cause::NoModel)
    {
        for mut affected in std::mem::take(&mut warning.turbines).into_values() {
            renames.apply(&mut affected.turbine);
            warning.turbines.insert(affected.turbine.clone(), affected);
        }
        if let Some(mut alarm) = alarms::get(records, warning.alarm)? {
            renames.apply_to_alarm(&mut alarm);
            describe(&mut alarm, warning, &Overview::read(records, farm)?);
            alarms::save(records, &[alarm])?;
        }
    }
    records.put(warnings::key(farm), &active)
}

/// One update of a farm's warnings.
struct Update<'a> {
    records: &'a mut Writer,
    farm: &'a FarmId,
    overview: &'a Overview,
    now: Timestamp,
    warnings: Vec<Warning>,
    /// The alarms of the warnings that this update has raised. They are stored last, when all their
    /// turbines are known.
    new_alarms: BTreeMap<AlarmId, Alarm>,
    /// The steps to be logged, in order.
    steps: Vec<Alarm>,
}

impl Update<'_> {
    /// Sets the end time of each affected turbine whose problem is gone.
    fn mark_recovered_turbines(&mut self, problems: &[Problem]) {
        for warning in &mut self.warnings {
            let cause = warning.cause;
            for affected in warning
                .turbines
                .values_mut()
                .filter(|affected| affected.until.is_none())
            {
                let persists = problems
                    .iter()
                    .any(|problem| problem.cause == cause && problem.turbine == affected.turbine);
                if !persists {
                    let recovered_at = step_time(cause, self.overview, self.now);
                    affected.until = Some(recovered_at.max(affected.since));
                }
            }
        }
    }

    /// Ends the warnings whose turbines have all recovered.
    fn end_warnings(&mut self, feed: &Feed) -> Result<()> {
        for warning in self
            .warnings
            .extract_if(.., |warning| warning.still_affected().next().is_none())
        {
            let Some(mut alarm) = alarms::get(self.records, warning.alarm)? else {
                continue;
            };
            describe(&mut alarm, &warning, self.overview);
            if end_alarm(&mut alarm, &warning, self.overview, feed, self.now) {
                self.steps.push(alarm.clone());
            }
            alarms::save(self.records, &[alarm])?;
        }
        Ok(())
    }

    /// The position of the warning that a new problem belongs to, if any. Joining a warning sends
    /// no message, so a warning that an operator has already handled takes no more turbines.
    fn warning_to_join(&self, problem: &Problem) -> Result<Option<usize>> {
        for (position, warning) in self.warnings.iter().enumerate() {
            if !problem.shares_cause_with(warning) {
                continue;
            }
            if self.new_alarms.contains_key(&warning.alarm) {
                return Ok(Some(position));
            }
            if let Some(alarm) = alarms::get(self.records, warning.alarm)?
                && !is_handled(&alarm)
            {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// Adds a problem to a matching warning, or raises a new warning for it.
    fn add_problem(&mut self, problem: Problem) -> Result<()> {
        if self
            .warnings
            .iter()
            .any(|warning| problem.is_reported_by(warning))
        {
            return Ok(());
        }

        let affected = Affected {
            turbine: problem.turbine.clone(),
            since: problem.since,
            until: None,
        };
        if let Some(position) = self.warning_to_join(&problem)? {
            self.warnings[position]
                .turbines
                .insert(problem.turbine, affected);
            return Ok(());
        }

        let alarm = raise_alarm(self.records, self.farm, &problem, self.overview, self.now)?;
        self.warnings.push(Warning {
            alarm: alarm.id,
            cause: problem.cause,
            detail: problem.detail,
            turbines: BTreeMap::from([(problem.turbine, affected)]),
        });
        self.new_alarms.insert(alarm.id, alarm);
        Ok(())
    }

    /// Stores the warnings that differ from the `stored` ones, and their alarms. Logs the steps and
    /// returns them.
    fn save(mut self, stored: &[Warning]) -> Result<Vec<Alarm>> {
        for warning in self
            .warnings
            .iter()
            .filter(|warning| !stored.contains(warning))
        {
            if let Some(mut alarm) = self.new_alarms.remove(&warning.alarm) {
                describe(&mut alarm, warning, self.overview);
                self.steps.push(alarm.clone());
                alarms::save(self.records, &[alarm])?;
            } else if let Some(mut alarm) = alarms::get(self.records, warning.alarm)? {
                describe(&mut alarm, warning, self.overview);
                alarms::save(self.records, &[alarm])?;
            }
        }

        if self.warnings != stored {
            self.records.put(warnings::key(self.farm), &self.warnings)?;
        }
        if self.warnings != stored || !self.steps.is_empty() {
            assessments::assess_and_log(self.records, self.farm, &mut self.steps)?;
        }
        Ok(self.steps)
    }
}

/// Whether an operator has acknowledged, snoozed or closed an alarm.
fn is_handled(alarm: &Alarm) -> bool {
    alarm.acknowledged || alarm.snoozed_until.is_some() || alarm.verdict.is_some()
}

/// The time of a warning's step. A silence or a stall is dated by the wall clock, and a model's
/// problem by the end of the rows.
fn step_time(cause: Cause, overview: &Overview, now: Timestamp) -> Timestamp {
    match cause {
        Cause::Silent | Cause::Stalled => now,
        Cause::NoModel | Cause::Fallback | Cause::UnusableModel | Cause::ModelAhead => {
            overview.rows_end.unwrap_or(now)
        }
    }
}

/// Creates the alarm of a new warning. If an alarm with the same id was raised before, reopens that
/// one.
fn raise_alarm(
    records: &Reader,
    farm: &FarmId,
    problem: &Problem,
    overview: &Overview,
    now: Timestamp,
) -> Result<Alarm> {
    let (component, kind) = match problem.cause {
        Cause::Silent => (Component::data_feed(), AlarmKind::MissingData),
        _ => (Component::monitoring(), AlarmKind::NotMonitored),
    };
    let signal = match &overview.power {
        Some(power) => power.clone(),
        None => "rows".parse()?,
    };
    let status = records.get(&statuses::key(farm, &problem.turbine))?;
    let version = status.map_or(Version(0), |status| status.model_version);
    let at = step_time(problem.cause, overview, now);
    let turbine = problem.turbine.clone();
    let raised = Alarm::raised(
        farm.clone(),
        turbine,
        component,
        signal,
        (kind, Severity::Warning),
        version,
        at,
    );

    let Some(earlier) = alarms::get(records, raised.id)? else {
        return Ok(Alarm {
            onset: problem.since.min(at),
            ..raised
        });
    };
    let mut reopened = Alarm {
        cleared_at: None,
        acknowledged: false,
        verdict: None,
        withdrawn: false,
        ..earlier
    };
    reopened.record_step(AlarmStep::Reopened, at, "");
    Ok(reopened)
}

/// Clears the alarm of a warning that has ended, or withdraws it if a correction has removed all
/// its turbines. Returns whether that adds a step.
fn end_alarm(
    alarm: &mut Alarm,
    warning: &Warning,
    overview: &Overview,
    feed: &Feed,
    now: Timestamp,
) -> bool {
    let at = step_time(warning.cause, overview, now).max(alarm.raised_at);
    alarm.cleared_at = Some(at);
    alarm.withdrawn = matches!(warning.cause, Cause::Silent | Cause::NoModel)
        && warning
            .turbines
            .keys()
            .all(|turbine| !feed.newest.contains_key(turbine));

    let step = if alarm.withdrawn {
        AlarmStep::Withdrawn
    } else {
        AlarmStep::Cleared
    };
    let is_step = alarm.withdrawn || alarm.verdict.is_none();
    if is_step {
        alarm.record_step(step, at, "");
    }
    is_step
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Action, Span, Verdict};
    use rotorwatch_store::Records;

    use super::*;
    use crate::records::overview::{ModelState, TurbineOverview};

    fn hour(number: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::hours(number)
    }

    /// A farm with the turbines A, B and C. It has been live since hour 0, and a turbine counts as
    /// silent after a day.
    struct LiveFarm {
        records: Records,
        model: ModelState,
        _folder: tempfile::TempDir,
    }

    impl LiveFarm {
        fn new(model: ModelState) -> Self {
            let folder = tempfile::tempdir().unwrap();
            Self {
                records: Records::open(folder.path(), 1).unwrap(),
                model,
                _folder: folder,
            }
        }

        /// Updates the warnings at the hour `now`, and describes the logged steps. Each turbine's
        /// last row ends at its hour in `ends`.
        async fn steps(&self, ends: [i64; 3], now: i64) -> String {
            let farm: FarmId = "north".parse().unwrap();
            let mut overview = Overview {
                silent_after: Span::DAY,
                ..Overview::default()
            };
            let mut feed = Feed {
                live_since: Some(hour(0)),
                ..Feed::default()
            };
            for (name, end) in ["A", "B", "C"].into_iter().zip(ends) {
                let turbine = TurbineOverview {
                    model: self.model.clone(),
                    ..TurbineOverview::default()
                };
                overview.turbines.insert(name.parse().unwrap(), turbine);
                feed.newest
                    .insert(name.parse().unwrap(), hour(end) - Span::ROW);
            }
            let writing = self.records.write(move |records| {
                records.put(Feed::key(&farm), &feed)?;
                update_warnings(records, &farm, &overview, hour(now))
            });
            let describe_step = |alarm: Alarm| {
                let step = alarm.history.last().unwrap().step;
                format!("{} {} {step}", alarm.turbines_label(), alarm.kind)
            };
            writing
                .await
                .unwrap()
                .into_iter()
                .map(describe_step)
                .collect::<Vec<_>>()
                .join(", ")
        }
    }

    #[tokio::test]
    async fn turbines_that_fall_silent_together_share_a_warning_and_a_later_one_has_its_own() {
        let farm = LiveFarm::new(ModelState::Sound);
        assert_eq!(farm.steps([0, 1, 12], 23).await, "");
        assert_eq!(farm.steps([0, 1, 12], 24).await, "A missing_data raised");
        assert_eq!(farm.steps([0, 1, 12], 25).await, "");
        assert_eq!(farm.steps([0, 1, 12], 36).await, "C missing_data raised");
        assert_eq!(farm.steps([40, 1, 40], 40).await, "C missing_data cleared");
        assert_eq!(
            farm.steps([41, 41, 41], 41).await,
            "A and 1 more missing_data cleared"
        );
    }

    #[tokio::test]
    async fn a_warning_that_an_operator_has_dealt_with_hides_no_turbine_that_falls_silent_later() {
        for action in [
            Action::Acknowledge,
            Action::Snooze(hour(100)),
            Action::Close(Verdict::ExpectedChange),
        ] {
            let farm = LiveFarm::new(ModelState::Sound);
            assert_eq!(farm.steps([0, 5, 5], 24).await, "A missing_data raised");
            let acting = farm.records.write(move |records| {
                let mut alarm = alarms::of_farm(records, &"north".parse().unwrap())?.remove(0);
                alarm.apply(action, "operator", "", hour(25))?;
                alarms::save(records, &[alarm])
            });
            acting.await.unwrap();
            assert_eq!(
                farm.steps([0, 5, 5], 29).await,
                "B and 1 more missing_data raised",
                "{action:?}"
            );
        }
    }

    #[tokio::test]
    async fn a_live_farm_that_is_untrained_for_a_day_has_one_warning_until_it_is_trained() {
        let mut farm = LiveFarm::new(ModelState::None);
        assert_eq!(farm.steps([23; 3], 23).await, "");
        assert_eq!(
            farm.steps([25; 3], 25).await,
            "A and 2 more not_monitored raised"
        );
        assert_eq!(farm.steps([26; 3], 26).await, "");
        farm.model = ModelState::Sound;
        assert_eq!(
            farm.steps([27; 3], 27).await,
            "A and 2 more not_monitored cleared"
        );
    }

    #[tokio::test]
    async fn an_untrained_farm_whose_rows_came_only_once_is_warned_of_as_silent_alone() {
        let farm = LiveFarm::new(ModelState::None);
        assert_eq!(
            farm.steps([0; 3], 30).await,
            "A and 2 more missing_data raised"
        );
    }
}
