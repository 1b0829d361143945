//! The evaluation job. It trains each set-up as a farm's first training would, and hands the models
//! and the later rows to the evaluator. It uploads no artifact.

use std::{collections::BTreeMap, ops::Range, time::Instant};

use rotorwatch_detect::WARM_UP;
use rotorwatch_domain::{
    Error, Evaluation, EvaluationSpec, Event, Farm, JobSpec, Period, Result, Setup, SetupResult,
    Signal, Timestamp, TurbineId,
};
use rotorwatch_evaluate::{EvaluatedFarm, Evaluator, TrainedSetup, agreed_share, left_out_note};
use rotorwatch_rpc::{JobResults, wire::evaluation_bytes};
use rotorwatch_store::blocking;

use crate::{
    attempt::Attempt,
    check_recipe,
    evaluation_periods::{Periods, RequestedPeriods},
    farm_snapshot::FarmSnapshot,
    planning::{TrainingPlan, read_signals},
    replay::{ReplayedModel, load_farm},
    training::TrainedModel,
};

/// The share of the job's progress that training takes.
const TRAINING: Range<f32> = 0.0..0.6;
/// The share that monitoring takes. It ends below 1, which would mean that the job is complete.
const MONITORING: Range<f32> = 0.6..0.99;
/// A comparison keeps all its models in memory. It trains no more set-ups once they take this much.
const MAX_MODEL_BYTES: usize = 2 << 30;
/// A result of this size, with its job, fits into the 4 MiB that a gRPC client takes by default.
const MAX_RESULT_BYTES: usize = 3 << 20;
/// A row's timestamp takes the memory of this many values.
const VALUES_PER_TIMESTAMP: usize = 2;

/// One set-up's trained models.
struct SetupModels {
    setup: Setup,
    models: BTreeMap<TurbineId, ReplayedModel>,
    seconds: f64,
}

impl SetupModels {
    fn bytes(&self) -> usize {
        self.models.values().map(|model| model.artifact.len()).sum()
    }

    fn for_evaluator(self, snapshot: &FarmSnapshot) -> TrainedSetup {
        let corrections = snapshot.plan.corrections.clone();
        TrainedSetup {
            bytes_per_turbine: (self.bytes() / self.models.len().max(1)) as u64,
            setup: self.setup,
            training_seconds: self.seconds,
            load: Box::new(move || load_farm(&self.models, &corrections)),
        }
    }
}

/// One attempt at an evaluation, once its periods are settled.
struct EvaluationRun<'a> {
    attempt: &'a Attempt<'a>,
    spec: &'a EvaluationSpec,
    snapshot: FarmSnapshot,
    periods: Periods,
}

pub(crate) async fn evaluate(attempt: &Attempt<'_>) -> Result<JobResults> {
    let job = &attempt.job.spec;
    let spec = job
        .evaluation
        .as_ref()
        .ok_or_else(|| Error::invalid("the job does not say what to evaluate"))?;
    let setups = spec.setups_or(&job.recipe);

    let snapshot = attempt
        .with_retries(|| FarmSnapshot::take(attempt.worker, job))
        .await?;
    let calendar = attempt
        .with_retries(|| snapshot.stored.calendar(&snapshot.plan))
        .await?;
    let signals = signals_to_read(&snapshot, &setups);
    let periods = calendar.divide(&RequestedPeriods {
        training: job.period,
        monitor_until: spec.monitor_until.unwrap_or(snapshot.end),
        training_share: agreed_share(setups.iter().map(|setup| &setup.recipe)),
        row_values: (signals.len() + VALUES_PER_TIMESTAMP) as u64,
    })?;

    let mut notes = Vec::from_iter(snapshot.note.iter().chain(&periods.note).cloned());
    let run = EvaluationRun {
        attempt,
        spec,
        snapshot,
        periods,
    };

    let trained = run.train_all(&setups, &mut notes).await?;
    attempt.set_stage("Reading the rows to monitor", MONITORING.start);
    let farm = run
        .read_farm(&trained, &signals, calendar.turbines.into_iter().collect())
        .await?;
    run.monitor(farm, trained, notes).await
}

/// The signals that any of the set-ups may read, sorted by name.
fn signals_to_read(snapshot: &FarmSnapshot, setups: &[Setup]) -> Vec<Signal> {
    let mut signals = BTreeMap::new();
    for setup in setups {
        for signal in read_signals(snapshot, &setup.recipe) {
            signals.insert(signal.name.clone(), signal);
        }
    }
    signals.into_values().collect()
}

impl EvaluationRun<'_> {
    async fn train_all(
        &self,
        setups: &[Setup],
        notes: &mut Vec<String>,
    ) -> Result<Vec<SetupModels>> {
        let mut trained = Vec::new();
        for (index, setup) in setups.iter().enumerate() {
            let model_bytes: usize = trained.iter().map(SetupModels::bytes).sum();
            let outcome = if model_bytes < MAX_MODEL_BYTES {
                self.train(setup, index, setups.len()).await
            } else {
                Err(Error::precondition(format!(
                    "the models before it take over {} GiB",
                    MAX_MODEL_BYTES >> 30
                )))
            };
            match outcome {
                Ok((models, mut training_notes)) => {
                    trained.push(models);
                    training_notes.retain(|note| !notes.contains(note));
                    notes.extend(training_notes);
                }
                Err(error) if self.spec.is_comparison() && !error.is_retryable() => {
                    notes.push(left_out_note(setup, &error));
                }
                Err(error) => return Err(error),
            }
        }
        if trained.is_empty() {
            return Err(all_left_out("trained", notes));
        }
        Ok(trained)
    }

    /// Trains the set-up at `index` of `count`. Also returns the training's notes.
    async fn train(
        &self,
        setup: &Setup,
        index: usize,
        count: usize,
    ) -> Result<(SetupModels, Vec<String>)> {
        let started = Instant::now();
        check_recipe(&setup.recipe)?;
        let job = &self.attempt.job.spec;
        let training = JobSpec {
            seed: job.seed,
            period: self.periods.training,
            ..JobSpec::new(job.farm.clone(), setup.recipe.clone())
        };
        let TrainingPlan {
            ledger,
            frames,
            mut notes,
            ..
        } = self
            .attempt
            .with_retries(|| TrainingPlan::make(self.attempt.worker, &self.snapshot, &training))
            .await?;

        let label = self
            .spec
            .is_comparison()
            .then(|| format!("{} ({} of {count})", setup.name, index + 1));
        let share = |index: usize| TRAINING.end * index as f32 / count as f32;
        let observer = self.attempt.observer(label, share(index)..share(index + 1));
        let output = self.attempt.train_models(ledger, frames, observer).await?;
        notes.extend(output.notes);
        if output.models.is_empty() {
            return Err(Error::precondition(notes.pop().unwrap_or_default()));
        }

        let models = output
            .models
            .into_iter()
            .map(|TrainedModel { record, artifact }| {
                let start = record.trained.until;
                (record.turbine, ReplayedModel { artifact, start })
            });
        let trained = SetupModels {
            setup: setup.clone(),
            seconds: started.elapsed().as_secs_f64(),
            models: models.collect(),
        };
        Ok((trained, notes))
    }

    async fn read_farm(
        &self,
        trained: &[SetupModels],
        signals: &[Signal],
        turbines: Vec<TurbineId>,
    ) -> Result<EvaluatedFarm> {
        let snapshot = &self.snapshot;
        let monitored = self.periods.monitored;
        let starts = trained
            .iter()
            .flat_map(|setup| setup.models.values())
            .map(|model| model.start);
        let with_warm_up = Period::new(
            starts.min().unwrap_or(monitored.from) - WARM_UP,
            monitored.until,
        );
        let mut rows = self
            .attempt
            .with_retries(|| snapshot.stored.read(with_warm_up, None, signals))
            .await?;
        rows.retain(|turbine, _| !snapshot.plan.is_retired(turbine));

        let alarm_budget = self.spec.alarm_budget.unwrap_or(snapshot.farm.alarm_budget);
        let costs = if self.spec.costs.is_empty() {
            &snapshot.policy.costs
        } else {
            &self.spec.costs
        };
        Ok(EvaluatedFarm {
            farm: Farm {
                alarm_budget,
                ..snapshot.farm.clone()
            },
            turbines,
            events: events_in_service(snapshot),
            costs: costs.clone(),
            monitored,
            rows,
        })
    }

    async fn monitor(
        &self,
        farm: EvaluatedFarm,
        trained: Vec<SetupModels>,
        mut notes: Vec<String>,
    ) -> Result<JobResults> {
        let setups: Vec<TrainedSetup> = trained
            .into_iter()
            .map(|setup| setup.for_evaluator(&self.snapshot))
            .collect();
        let observer = self.attempt.observer(None, MONITORING);
        let spec = self.spec.clone();
        let training = self.periods.training;
        blocking(move || {
            let results = Evaluator::new(&farm, &spec, &observer).run(&setups, &mut notes)?;
            if results.is_empty() {
                return Err(all_left_out("monitored", &notes));
            }
            let mut evaluation = Evaluation {
                training,
                monitored: farm.monitored,
                alarm_budget: farm.farm.alarm_budget,
                is_comparison: spec.is_comparison(),
                setups: results,
            };
            notes.extend(shorten(&mut evaluation, MAX_RESULT_BYTES)?);
            Ok(JobResults {
                notes,
                evaluation: Some(evaluation),
                ..JobResults::default()
            })
        })
        .await
    }
}

fn all_left_out(step: &str, notes: &[String]) -> Error {
    Error::precondition(format!(
        "nothing could be {step}. {}",
        notes.last().map_or("", String::as_str)
    ))
}

/// The events of the turbines in service, oldest first. A retired turbine is not monitored, so its
/// failures must not count as missed.
fn events_in_service(snapshot: &FarmSnapshot) -> Vec<Event> {
    fn order(event: &Event) -> (Timestamp, impl Ord) {
        (
            event.start,
            (&event.turbine, event.kind, &event.component, &event.text),
        )
    }
    let mut events = snapshot.events.clone();
    events.retain(|event| !snapshot.plan.is_retired(&event.turbine));
    events.sort_by(|a, b| order(a).cmp(&order(b)));
    events
}

/// Drops the lists that grow with the farm, one after another, until the result fits in
/// `max_bytes`. Returns a note on each dropped list. The totals stay.
fn shorten(evaluation: &mut Evaluation, max_bytes: usize) -> Result<Vec<String>> {
    type Omission = fn(&mut SetupResult);
    let omissions: [(&str, Omission); 3] = [
        ("each turbine's accuracy", |result| {
            for signal in &mut result.accuracy {
                signal.turbines.clear();
            }
        }),
        ("the standing findings", |result| {
            result.unlike_peers.clear()
        }),
        ("the list of logged failures", |result| {
            result.failures.clear()
        }),
    ];
    let mut notes = Vec::new();
    for (what, omit) in omissions {
        let bytes = evaluation_bytes(evaluation);
        if bytes > max_bytes {
            evaluation.setups.iter_mut().for_each(omit);
        }
        if evaluation_bytes(evaluation) < bytes {
            notes.push(format!(
                "The result leaves out {what}, as it would be too large to send."
            ));
        }
    }
    if evaluation_bytes(evaluation) > max_bytes {
        return Err(Error::precondition(
            "the result is too large to send; compare fewer set-ups at a time",
        ));
    }
    Ok(notes)
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{AlarmFigures, FailureNotice};

    use super::*;

    #[test]
    fn a_result_that_is_too_large_loses_its_lists_and_keeps_its_totals() {
        let failure = FailureNotice {
            turbine: "A".parse().unwrap(),
            component: None,
            at: Timestamp::from_unix(0).unwrap(),
            text: "x".repeat(100),
            notice_days: None,
        };
        let alarms = AlarmFigures {
            failures: 50,
            ..AlarmFigures::default()
        };
        let mut evaluation = Evaluation {
            training: Period::ALWAYS,
            monitored: Period::ALWAYS,
            alarm_budget: 2.0,
            is_comparison: false,
            setups: vec![SetupResult {
                failures: vec![failure; 50],
                alarms,
                ..SetupResult::default()
            }],
        };
        assert!(shorten(&mut evaluation, 10_000).unwrap().is_empty());
        assert_eq!(
            shorten(&mut evaluation, 1000).unwrap(),
            [
                "The result leaves out the list of logged failures, as it would be too large to \
                 send."
            ]
        );
        assert_eq!(
            (
                evaluation.setups[0].failures.len(),
                evaluation.setups[0].alarms.failures
            ),
            (0, 50)
        );
        assert!(shorten(&mut evaluation, 10).is_err());
    }
}
