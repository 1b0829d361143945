//! Runs an evaluation of trained set-ups: their alarms, injected faults and accuracy.

use std::{cell::Cell, collections::BTreeMap, ops::ControlFlow};

use rotorwatch_domain::{
    Alarm, AlarmKind, Cost, Error, EvaluationSpec, Event, Farm, Frame, Period, Progress, Recipe,
    Result, Setup, SetupResult, Span, TurbineId,
};

use crate::{
    FarmModels,
    alarm_figures::AlarmContext,
    fault_trials,
    replay::{BudgetAlarms, Monitored, Replay},
    setup_accuracy::{AbnormalRows, SetupErrors, add_temperature_errors},
};

/// The alarm budgets that are tried against the logbook, besides the farm's.
const BUDGETS: [f64; 7] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0];
/// The approximate number of values in one window of monitoring. Each takes some 40 bytes, with its
/// forecasts and their copy.
const WINDOW_VALUES: usize = 10_000_000;
/// Besides its rounds of faults, each set-up has a pass on the untouched rows, one for yaw faults
/// and one for accuracy.
const FIXED_PASSES: u32 = 3;

/// Receives progress reports, and stops the work by returning `Break`.
pub type Observer<'a> = &'a dyn Fn(Progress) -> ControlFlow<()>;

/// All that is known of the farm in the monitored period.
pub struct EvaluatedFarm {
    /// The farm, with the alarm budget to evaluate under.
    pub farm: Farm,
    /// The turbines that have rows at any time, sorted by name.
    pub turbines: Vec<TurbineId>,
    /// The logged events, oldest first.
    pub events: Vec<Event>,
    pub costs: Vec<Cost>,
    pub monitored: Period,
    /// Each turbine's rows, from the start of the models' warm-up to the end of `monitored`.
    pub rows: BTreeMap<TurbineId, Frame>,
}

pub struct TrainedSetup {
    pub setup: Setup,
    pub training_seconds: f64,
    pub bytes_per_turbine: u64,
    /// Loads the models. Only one set-up's models are in memory at a time.
    pub load: Box<dyn Fn() -> Result<FarmModels> + Send>,
}

/// The note that a comparison gives for a set-up that has failed.
pub fn left_out_note(setup: &Setup, error: &Error) -> String {
    format!("{} is left out: {error}.", setup.name)
}

pub struct Evaluator<'a> {
    farm: &'a EvaluatedFarm,
    spec: &'a EvaluationSpec,
    observer: Observer<'a>,
    window: Span,
    /// The number of passes over the rows that have begun.
    passes_begun: Cell<u32>,
    total_passes: Cell<u32>,
}

impl<'a> Evaluator<'a> {
    pub fn new(farm: &'a EvaluatedFarm, spec: &'a EvaluationSpec, observer: Observer<'a>) -> Self {
        let values_per_time: usize = farm
            .rows
            .values()
            .map(|rows| rows.columns().len() + 1)
            .sum();
        let window = Span::ROW * (WINDOW_VALUES / values_per_time.max(1)).max(1) as i64;
        Self {
            farm,
            spec,
            observer,
            window,
            passes_begun: Cell::new(0),
            total_passes: Cell::new(1),
        }
    }

    #[cfg(test)]
    pub(crate) fn with_window(self, window: Span) -> Self {
        Self { window, ..self }
    }

    /// Returns each set-up's result. A comparison leaves out a set-up that fails, and adds a note.
    pub fn run(
        &self,
        setups: &[TrainedSetup],
        notes: &mut Vec<String>,
    ) -> Result<Vec<SetupResult>> {
        let passes_per_setup = self.spec.rounds + FIXED_PASSES;
        self.total_passes
            .set(setups.len() as u32 * passes_per_setup);

        let mut abnormal = AbnormalRows::default();
        let mut evaluated = Vec::new();
        for trained in setups {
            match self.evaluate_detection(trained, &mut abnormal) {
                Ok(result) => evaluated.push((trained, result)),
                Err(error) if self.spec.is_comparison() && !error.is_retryable() => {
                    notes.push(left_out_note(&trained.setup, &error));
                }
                Err(error) => return Err(error),
            }
        }

        // Accuracy comes last, as it is measured on the rows that every set-up takes for normal.
        let signals = &self.farm.farm.signals;
        let mut results = Vec::new();
        for (trained, mut result) in evaluated {
            let models = (trained.load)()?;
            let errors = self.pass(trained, &models, "Measuring accuracy", |replay| {
                SetupErrors::measure(replay, &abnormal)
            })?;
            let with_turbines = !self.spec.is_comparison();
            result.accuracy = errors.by_signal(signals, with_turbines);
            result.accuracy_summary = errors.summary(signals);
            results.push(result);
        }
        add_temperature_errors(&mut results, signals);
        Ok(results)
    }

    /// Makes one pass over the rows, and reports its progress.
    fn pass<T>(
        &self,
        trained: &TrainedSetup,
        models: &FarmModels,
        stage: &str,
        work: impl FnOnce(&Replay) -> Result<T>,
    ) -> Result<T> {
        let passes_done = self.passes_begun.replace(self.passes_begun.get() + 1);
        let stage = if self.spec.is_comparison() {
            format!("{}: {stage}", trained.setup.name)
        } else {
            stage.to_owned()
        };
        let on_progress = |share: f32| {
            let progress = Progress {
                stage: stage.clone(),
                fraction: (passes_done as f32 + share) / self.total_passes.get() as f32,
                loss: None,
            };
            match (self.observer)(progress) {
                ControlFlow::Continue(()) => Ok(()),
                ControlFlow::Break(()) => Err(Error::unavailable("the evaluation was stopped")),
            }
        };
        work(&Replay {
            farm: self.farm,
            models,
            window: self.window,
            on_progress: &on_progress,
        })
    }

    /// A set-up's result without its accuracy.
    fn evaluate_detection(
        &self,
        trained: &TrainedSetup,
        abnormal: &mut AbnormalRows,
    ) -> Result<SetupResult> {
        let models = (trained.load)()?;
        let recipe = &trained.setup.recipe;
        let stage = "Monitoring the untouched rows";
        let (untouched, mut result) = self.pass(trained, &models, stage, |replay| {
            self.evaluate_untouched(replay, recipe)
        })?;

        let mut trials = Vec::new();
        for round in 0..self.spec.rounds {
            let stage = format!(
                "Injecting faults, round {} of {}",
                round + 1,
                self.spec.rounds
            );
            trials.extend(self.pass(trained, &models, &stage, |replay| {
                fault_trials::inject_round(replay, self.spec, &untouched, round)
            })?);
        }
        result.yaw = self.pass(trained, &models, "Injecting yaw faults", |replay| {
            fault_trials::yaw_trials(replay, self.spec, &untouched)
        })?;
        abnormal.add(&self.farm.rows, &untouched.scores);
        Ok(SetupResult {
            name: trained.setup.name.clone(),
            model: recipe.model.name.clone(),
            detector: recipe.detector.name.clone(),
            faults: fault_trials::overall(&trials),
            faults_by_component: fault_trials::by_component(&trials),
            faults_by_shape: fault_trials::by_shape(&trials),
            training_seconds: trained.training_seconds,
            bytes_per_turbine: trained.bytes_per_turbine,
            ..result
        })
    }

    /// Monitors the rows with no faults injected, and judges the alarms under each budget.
    fn evaluate_untouched(
        &self,
        replay: &Replay,
        recipe: &Recipe,
    ) -> Result<(Monitored, SetupResult)> {
        if replay.monitored_turbines().is_empty() {
            return Err(Error::precondition(
                "nothing is left to monitor: no turbine that got a model has rows after the \
                 training period",
            ));
        }
        let (untouched, other_alarms) = replay.monitor_untouched(&self.other_budgets(recipe))?;
        let result = self.judge_alarms(replay, &untouched.alarms, &other_alarms);
        Ok((untouched, result))
    }

    /// The budgets to try besides the farm's. There are none in a comparison, or for a detector
    /// other than the default, which is the only one that has a budget.
    fn other_budgets(&self, recipe: &Recipe) -> Vec<f64> {
        if self.spec.is_comparison() || recipe.detector.name != Recipe::default().detector.name {
            return Vec::new();
        }
        BUDGETS
            .into_iter()
            .filter(|&budget| budget != self.farm.farm.alarm_budget)
            .collect()
    }

    /// The part of a result that comes from the untouched rows.
    fn judge_alarms(
        &self,
        replay: &Replay,
        alarms: &[Alarm],
        under_other_budgets: &[BudgetAlarms],
    ) -> SetupResult {
        let context = AlarmContext {
            events: &self.farm.events,
            costs: &self.farm.costs,
            monitored: self.farm.monitored,
            notice: Span::days(self.spec.notice_days.into()),
            turbine_years: replay.turbine_years(),
        };
        let figures = context.figures(self.farm.farm.alarm_budget, alarms);
        let mut budgets = vec![figures.clone()];
        for other in under_other_budgets {
            budgets.push(context.figures(other.alarm_budget, &other.alarms));
        }
        budgets.sort_by(|a, b| a.alarm_budget.total_cmp(&b.alarm_budget));

        let mut unlike_peers: Vec<Alarm> = alarms
            .iter()
            .filter(|alarm| alarm.kind == AlarmKind::UnlikePeers)
            .cloned()
            .collect();
        unlike_peers.sort_by(|a, b| a.turbine.cmp(&b.turbine));
        SetupResult {
            turbine_years: context.turbine_years,
            alarms: figures,
            budgets,
            failures: context.failures(alarms),
            share_alarmed: context.share_alarmed(alarms, &replay.watched_components()),
            unlike_peers,
            ..SetupResult::default()
        }
    }
}
