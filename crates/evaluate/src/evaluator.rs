//! The course of an evaluation, once its set-ups are trained.

use std::{cell::Cell, collections::BTreeMap, ops::ControlFlow};

use rotorwatch_domain::{
    Alarm, AlarmKind, Cost, Error, EvaluationSpec, Event, Farm, Frame, Period, Progress, Recipe,
    Result, Setup, SetupResult, Span, TurbineId,
};

use crate::{
    FarmModels,
    alarm_figures::AlarmContext,
    fault_trials,
    replay::Replay,
    setup_accuracy::{AbnormalRows, SetupErrors, add_temperature_errors},
};

/// The alarm budgets that the logbook is judged under, beside the farm's own.
const BUDGETS: [f64; 7] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0];
/// A window of monitoring has about this many values. With its forecasts and their copy, each takes some 40 bytes.
const WINDOW_VALUES: usize = 10_000_000;

/// Hears how far the work has come, and may stop it.
pub type Observer<'a> = &'a dyn Fn(Progress) -> ControlFlow<()>;

/// All that is known of the farm in the monitored period.
pub struct EvaluatedFarm {
    /// With the alarm budget to evaluate under.
    pub farm: Farm,
    /// Those that have rows at any time, in the order of their names.
    pub turbines: Vec<TurbineId>,
    /// Oldest first.
    pub events: Vec<Event>,
    pub costs: Vec<Cost>,
    pub monitored: Period,
    /// From the start of the models' warm-up to the end of `monitored`.
    pub rows: BTreeMap<TurbineId, Frame>,
}

pub struct TrainedSetup {
    pub setup: Setup,
    pub training_seconds: f64,
    pub bytes_per_turbine: u64,
    /// Only one set-up's models are loaded at a time.
    pub load: Box<dyn Fn() -> Result<FarmModels> + Send>,
}

/// What a comparison says of a set-up that has failed.
pub fn left_out_note(setup: &Setup, error: &Error) -> String {
    format!("{} is left out: {error}.", setup.name)
}

pub struct Evaluator<'a> {
    farm: &'a EvaluatedFarm,
    spec: &'a EvaluationSpec,
    observer: Observer<'a>,
    window: Span,
    /// The passes over the rows that have begun, and that there will be in all.
    passes_begun: Cell<u32>,
    passes: Cell<u32>,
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
            passes: Cell::new(1),
        }
    }

    #[cfg(test)]
    pub(crate) fn with_window(self, window: Span) -> Self {
        Self { window, ..self }
    }

    /// Gives each set-up's result. A comparison leaves out a set-up that fails, and adds a note on it.
    pub fn run(
        &self,
        setups: &[TrainedSetup],
        notes: &mut Vec<String>,
    ) -> Result<Vec<SetupResult>> {
        // Beside its rounds, each set-up has a pass on the untouched rows, one for yaw and one for accuracy.
        self.passes
            .set(setups.len() as u32 * (self.spec.rounds + 3));
        let mut abnormal = AbnormalRows::default();
        let mut evaluated = Vec::new();
        for trained in setups {
            match self.evaluate_detection(trained, &mut abnormal) {
                Ok(result) => evaluated.push((trained, result)),
                Err(error) if self.spec.is_comparison() && !error.is_passing() => {
                    notes.push(left_out_note(&trained.setup, &error));
                }
                Err(error) => return Err(error),
            }
        }
        let signals = &self.farm.farm.signals;
        let mut results = Vec::new();
        for (trained, mut result) in evaluated {
            let models = (trained.load)()?;
            let errors = self.pass(trained, &models, "Measuring accuracy", |replay| {
                SetupErrors::measure(replay, &abnormal)
            })?;
            result.accuracy = errors.by_signal(signals, !self.spec.is_comparison());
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
            let fraction = (passes_done as f32 + share) / self.passes.get() as f32;
            match (self.observer)(Progress {
                stage: stage.clone(),
                fraction,
                loss: None,
            }) {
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
        let other_budgets = self.other_budgets(recipe);
        let (untouched, mut result) = self.pass(trained, &models, "Monitoring the untouched rows", |replay| {
            if replay.monitored_turbines().is_empty() {
                return Err(Error::precondition(
                    "nothing is left to monitor: no turbine that got a model has rows after the training period",
                ));
            }
            let (untouched, other_alarms) = replay.monitor_untouched(&other_budgets)?;
            let result = self.judge_alarms(replay, &untouched.alarms, other_budgets.iter().copied().zip(other_alarms));
            Ok((untouched, result))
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
            faults: fault_trials::group(&trials, None, None),
            faults_by_component: fault_trials::by_component(&trials),
            faults_by_shape: fault_trials::by_shape(&trials),
            training_seconds: trained.training_seconds,
            bytes_per_turbine: trained.bytes_per_turbine,
            ..result
        })
    }

    /// Only the default detector has a budget, and a comparison tries no other.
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
        under_other_budgets: impl Iterator<Item = (f64, Vec<Alarm>)>,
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
        budgets
            .extend(under_other_budgets.map(|(budget, alarms)| context.figures(budget, &alarms)));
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
