//! Warnings that something is not being watched: a silent feed, a turbine with no usable model, or monitoring that has
//! stalled. They are raised outside the monitor, so a replay neither makes nor withdraws them.

use std::{collections::BTreeMap, time::Duration};

use rotorwatch_domain::{
    Affected, Alarm, AlarmId, AlarmKind, AlarmStep, Component, FarmId, Result, Severity, Span, Timestamp,
    TurbineId, Version, first_few,
};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use crate::{
    Detector, alarms,
    farm::FarmHandle,
    feed::Feed,
    monitoring::{Renames, STATUSES},
    overview::{ModelState, Overview},
};

/// Those that last, by farm.
const WARNINGS: Table<Vec<Warning>> = Table::new("warning");
/// Turbines whose trouble began this close together have one warning.
const COMMON_CAUSE: Span = Span::hours(6);
const CHECK_EVERY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Cause {
    Silent,
    NoModel,
    Fallback,
    UnusableModel,
    Stalled,
}

/// Something that is wrong with one turbine now.
struct Problem {
    turbine: TurbineId,
    cause: Cause,
    since: Timestamp,
    /// An error's message, if it has one.
    detail: String,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Warning {
    alarm: AlarmId,
    cause: Cause,
    detail: String,
    turbines: BTreeMap<TurbineId, Affected>,
}

pub(crate) fn key(farm: &FarmId) -> Key<Vec<Warning>> {
    WARNINGS.key().name(farm)
}

/// Whether an alarm is one of these, and not the monitor's.
pub(crate) fn is_about_the_watch(alarm: &Alarm) -> bool {
    let is_silence = alarm.component == Component::data_feed() && alarm.contributions.is_empty();
    is_silence || alarm.kind == AlarmKind::NotMonitored
}

/// A turbine that has a row from this time on should have a model. That is where the farm's monitoring starts. A live
/// farm that has never been trained is given as long for its first training as a turbine may be silent.
fn models_due_from(overview: &Overview, feed: &Feed) -> Option<Timestamp> {
    let monitoring_start = overview.turbines.values().filter_map(|turbine| turbine.start).min();
    let first_training_due = feed.live_since.map(|live_since| live_since + overview.silent_after);
    monitoring_start.or(first_training_due)
}

fn problems(overview: &Overview, feed: &Feed, now: Timestamp) -> Vec<Problem> {
    let problem = |turbine: &TurbineId, cause, since, detail: &str| Problem {
        turbine: turbine.clone(),
        cause,
        since,
        detail: detail.to_owned(),
    };
    let silent = overview.silent(feed, now);
    let mut problems: Vec<Problem> =
        silent.iter().map(|(id, since)| problem(id, Cause::Silent, *since, "")).collect();
    let rows_end = overview.rows_end.unwrap_or(now);
    let models_due_from = models_due_from(overview, feed);
    for (id, turbine) in &overview.turbines {
        if let Some(error) = &overview.stall {
            problems.push(problem(id, Cause::Stalled, rows_end, error));
        }
        match &turbine.model {
            ModelState::Sound => {}
            ModelState::Unusable { error } => {
                problems.push(problem(id, Cause::UnusableModel, rows_end, error))
            }
            ModelState::Fallback { version, error } => {
                problems.push(problem(
                    id,
                    Cause::Fallback,
                    rows_end,
                    &format!("{error}. Version {version} stands in"),
                ));
            }
            ModelState::None => {
                if let Some(due_from) = models_due_from
                    && feed.newest.get(id).is_some_and(|&newest_row| newest_row >= due_from)
                {
                    problems.push(problem(id, Cause::NoModel, rows_end, ""));
                }
            }
        }
    }
    problems.sort_by_key(|problem| problem.since);
    problems
}

impl Warning {
    fn lasting(&self) -> impl Iterator<Item = &Affected> {
        self.turbines.values().filter(|affected| affected.until.is_none())
    }

    fn holds(&self, problem: &Problem) -> bool {
        self.cause == problem.cause && self.lasting().any(|affected| affected.turbine == problem.turbine)
    }

    /// Whether a new problem looks like more of this warning's cause.
    fn shares_cause(&self, problem: &Problem) -> bool {
        let began_together = self.lasting().any(|affected| {
            affected.since.max(problem.since) - affected.since.min(problem.since) <= COMMON_CAUSE
        });
        self.cause == problem.cause
            && self.detail == problem.detail
            && began_together
            && !self.turbines.contains_key(&problem.turbine)
    }

    fn sentence(&self, farm: &FarmId, turbine_count: usize) -> String {
        let named: Vec<&Affected> = match self.lasting().count() {
            0 => self.turbines.values().collect(),
            _ => self.lasting().collect(),
        };
        let who = match named.len() {
            count if count > 1 && count == turbine_count => format!("All {count} turbines of {farm}"),
            _ => first_few(&Vec::from_iter(named.iter().map(|affected| &affected.turbine))),
        };
        let since = named.iter().map(|affected| affected.since).max().unwrap_or(Timestamp::MIN);
        let detail = &self.detail;
        match self.cause {
            Cause::Silent => format!(
                "{who}: no fresh rows since {}, so nothing is being watched there. Check the link and the logger. A turbine that is out of service can be retired.",
                since.format("%H:%M UTC on %-d %B %Y")
            ),
            Cause::NoModel => format!(
                "{who}: not monitored, as rows come but there is no model. Train one; or if the name is a typo, merge it into the right turbine."
            ),
            Cause::Fallback => {
                format!("{who}: the live model cannot be used: {detail}. The next training replaces it.")
            }
            Cause::UnusableModel => format!(
                "{who}: not monitored, as the model cannot be used and no earlier one is sound: {detail}. The next training replaces it, and the rows since are then monitored."
            ),
            Cause::Stalled => format!(
                "{who}: not monitored, as monitoring keeps failing: {detail}. The rows are kept, and are monitored when it works again."
            ),
        }
    }
}

/// The wall clock's time for what only the wall clock shows, and otherwise the data's.
fn step_time(cause: Cause, overview: &Overview, now: Timestamp) -> Timestamp {
    match cause {
        Cause::Silent | Cause::Stalled => now,
        Cause::NoModel | Cause::Fallback | Cause::UnusableModel => overview.rows_end.unwrap_or(now),
    }
}

/// The alarm of a new warning. If the same one has been raised at this time before, it is reopened.
fn raise(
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
    let signal = overview.power.clone().map_or_else(|| "rows".parse(), Ok)?;
    let status = records.get(&STATUSES.key().name(farm).name(&problem.turbine))?;
    let version = status.map_or(Version(0), |status| status.model_version);
    let at = step_time(problem.cause, overview, now);
    let turbine = problem.turbine.clone();
    let raised =
        Alarm::raised(farm.clone(), turbine, component, signal, (kind, Severity::Warning), version, at);
    let Some(earlier) = alarms::get(records, raised.id)? else {
        return Ok(Alarm { onset: problem.since.min(at), ..raised });
    };
    let mut reopened =
        Alarm { cleared_at: None, acknowledged: false, verdict: None, withdrawn: false, ..earlier };
    reopened.record(AlarmStep::Reopened, at, "");
    Ok(reopened)
}

/// Ends the alarm of a warning that no longer lasts, and says whether that is a step. One about turbines that a
/// correction has taken away is withdrawn.
fn end(alarm: &mut Alarm, warning: &Warning, overview: &Overview, feed: &Feed, now: Timestamp) -> bool {
    let at = step_time(warning.cause, overview, now).max(alarm.raised_at);
    alarm.cleared_at = Some(at);
    alarm.withdrawn = matches!(warning.cause, Cause::Silent | Cause::NoModel)
        && warning.turbines.keys().all(|turbine| !feed.newest.contains_key(turbine));
    let step = if alarm.withdrawn { AlarmStep::Withdrawn } else { AlarmStep::Cleared };
    let is_step = alarm.withdrawn || alarm.verdict.is_none();
    if is_step {
        alarm.record(step, at, "");
    }
    is_step
}

/// Has the warnings that last follow their turbines' new names. A turbine that had no model because its name was a typo
/// is not followed, so that its warning is withdrawn.
pub(crate) fn rename(records: &mut Writer, farm: &FarmId, renames: &Renames) -> Result<()> {
    let mut warnings = records.get(&key(farm))?.unwrap_or_default();
    for warning in warnings.iter_mut().filter(|warning| warning.cause != Cause::NoModel) {
        for mut affected in std::mem::take(&mut warning.turbines).into_values() {
            renames.apply(&mut affected.turbine);
            warning.turbines.insert(affected.turbine.clone(), affected);
        }
        if let Some(mut alarm) = alarms::get(records, warning.alarm)? {
            renames.apply_to_alarm(&mut alarm);
            describe(&mut alarm, warning, &Overview::read(records, farm)?);
            alarms::save(records, &[alarm], &[])?;
        }
    }
    records.put(key(farm), &warnings)
}

/// Raises, changes and clears a farm's warnings, and gives the steps that it has logged.
pub(crate) fn update(
    records: &mut Writer,
    farm: &FarmId,
    overview: &Overview,
    now: Timestamp,
) -> Result<Vec<Alarm>> {
    let feed = Feed::read(records, farm)?;
    let problems = problems(overview, &feed, now);
    let before = records.get(&key(farm))?.unwrap_or_default();
    let mut warnings = before.clone();
    for warning in &mut warnings {
        let cause = warning.cause;
        for affected in warning.turbines.values_mut().filter(|affected| affected.until.is_none()) {
            if !problems.iter().any(|problem| problem.cause == cause && problem.turbine == affected.turbine) {
                affected.until = Some(step_time(cause, overview, now).max(affected.since));
            }
        }
    }

    // The ended ones are stored first, as a new one may have the same id.
    let mut steps = Vec::new();
    for warning in warnings.extract_if(.., |warning| warning.lasting().next().is_none()) {
        let Some(mut alarm) = alarms::get(records, warning.alarm)? else { continue };
        describe(&mut alarm, &warning, overview);
        if end(&mut alarm, &warning, overview, &feed, now) {
            steps.push(alarm.clone());
        }
        alarms::save(records, &[alarm], &[])?;
    }

    let mut raised = BTreeMap::new();
    for problem in problems {
        if warnings.iter().any(|warning| warning.holds(&problem)) {
            continue;
        }
        let related = warnings.iter().position(|warning| warning.shares_cause(&problem));
        if related.is_none() {
            let alarm = raise(records, farm, &problem, overview, now)?;
            let Problem { cause, detail, .. } = &problem;
            warnings.push(Warning {
                alarm: alarm.id,
                cause: *cause,
                detail: detail.clone(),
                turbines: BTreeMap::new(),
            });
            raised.insert(alarm.id, alarm);
        }
        let position = related.unwrap_or(warnings.len() - 1);
        let affected = Affected { turbine: problem.turbine.clone(), since: problem.since, until: None };
        warnings[position].turbines.insert(problem.turbine, affected);
    }
    for warning in warnings.iter().filter(|warning| !before.contains(warning)) {
        let new = raised.remove(&warning.alarm);
        let is_new = new.is_some();
        let Some(mut alarm) = new.or(alarms::get(records, warning.alarm)?) else { continue };
        describe(&mut alarm, warning, overview);
        steps.extend(is_new.then(|| alarm.clone()));
        alarms::save(records, &[alarm], &[])?;
    }
    if warnings != before {
        records.put(key(farm), &warnings)?;
    }
    alarms::save(records, &[], &steps).map(|()| steps)
}

fn describe(alarm: &mut Alarm, warning: &Warning, overview: &Overview) {
    alarm.summary = warning.sentence(&alarm.farm, overview.turbines.len());
    alarm.affected = warning.turbines.values().filter(|_| warning.turbines.len() > 1).cloned().collect();
}

impl Detector {
    /// Brings a farm's warnings up to date without a pass. `stall` is why its passes fail, if that is to be reported.
    pub(crate) async fn check_warnings(&self, farm: &FarmHandle, stall: Option<String>) -> Result<()> {
        let stay = farm.stay().await?;
        let id = farm.id.clone();
        let committing = self.commit(move |records| {
            let _stay = stay;
            let mut overview = Overview::read(records, &id)?;
            if stall.is_some() && overview.stall.is_none() {
                overview.stall = stall;
                records.put(Overview::key(&id), &overview)?;
            }
            update(records, &id, &overview, Timestamp::now())
        });
        self.counts.add_steps(&committing.await?);
        Ok(())
    }

    /// A feed that has stopped wakes no worker, so every farm is looked at by the clock.
    pub(crate) async fn watch_feeds(self) {
        loop {
            tokio::time::sleep(CHECK_EVERY).await;
            for farm in self.own_farms().await {
                if let Err(error) = self.check_warnings(&farm, None).await {
                    tracing::warn!(farm = %farm.id, %error, "cannot check the feed; will try again");
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_store::Records;

    use super::*;
    use crate::overview::TurbineOverview;

    fn hour(number: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::hours(number)
    }

    /// A farm of the turbines A, B and C, which has been live since hour 0 and may be silent for a day.
    struct LiveFarm {
        records: Records,
        model: ModelState,
        _folder: tempfile::TempDir,
    }

    impl LiveFarm {
        fn new(model: ModelState) -> Self {
            let folder = tempfile::tempdir().unwrap();
            Self { records: Records::open(folder.path(), 1).unwrap(), model, _folder: folder }
        }

        /// The steps that are logged at the hour `now`, if each turbine's last row ends at its hour in `ends`.
        async fn steps(&self, ends: [i64; 3], now: i64) -> String {
            let farm: FarmId = "north".parse().unwrap();
            let mut overview = Overview { silent_after: Span::DAY, ..Overview::default() };
            let mut feed = Feed { live_since: Some(hour(0)), ..Feed::default() };
            for (name, end) in ["A", "B", "C"].into_iter().zip(ends) {
                let turbine = TurbineOverview { model: self.model.clone(), ..TurbineOverview::default() };
                overview.turbines.insert(name.parse().unwrap(), turbine);
                feed.newest.insert(name.parse().unwrap(), hour(end) - Span::ROW);
            }
            let writing = self.records.write(move |records| {
                records.put(Feed::key(&farm), &feed)?;
                update(records, &farm, &overview, hour(now))
            });
            let describe_step = |alarm: Alarm| {
                let step = alarm.history.last().unwrap().step;
                format!("{} {} {step}", alarm.turbines_label(), alarm.kind)
            };
            writing.await.unwrap().into_iter().map(describe_step).collect::<Vec<_>>().join(", ")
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
        assert_eq!(farm.steps([41, 41, 41], 41).await, "A and 1 more missing_data cleared");
    }

    #[tokio::test]
    async fn a_live_farm_that_sends_rows_for_a_day_without_a_training_has_one_warning_until_it_is_trained() {
        let mut farm = LiveFarm::new(ModelState::None);
        assert_eq!(farm.steps([23; 3], 23).await, "");
        assert_eq!(farm.steps([25; 3], 25).await, "A and 2 more not_monitored raised");
        assert_eq!(farm.steps([26; 3], 26).await, "");
        farm.model = ModelState::Sound;
        assert_eq!(farm.steps([27; 3], 27).await, "A and 2 more not_monitored cleared");
    }

    #[tokio::test]
    async fn an_untrained_farm_whose_rows_came_only_once_is_warned_of_as_silent_alone() {
        let farm = LiveFarm::new(ModelState::None);
        assert_eq!(farm.steps([0; 3], 30).await, "A and 2 more missing_data raised");
    }
}
