//! An evaluation's job: it trains each set-up as a farm's first training would, and hands the models and the later rows to
//! the evaluator. It uploads no artifact.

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
    evaluation_periods::{AskedPeriods, Periods},
    planning::{Plan, read_signals},
    replay::{ReplayedModel, load_farm},
    survey::Survey,
};

/// The shares of the job's progress. At 1 the job would be taken for complete.
const TRAINING: Range<f32> = 0.0..0.6;
const MONITORING: Range<f32> = 0.6..0.99;
/// A comparison holds all its models until the end. It trains no more set-ups once they take this much.
const MOST_MODEL_BYTES: usize = 2 << 30;
/// With its job, the result then fits into the 4 MiB that a gRPC client takes by default.
const MOST_RESULT_BYTES: usize = 3 << 20;
/// A row's time takes the memory of this many values.
const VALUES_OF_A_TIME: usize = 2;

/// One set-up's models.
struct Trained {
    setup: Setup,
    models: BTreeMap<TurbineId, ReplayedModel>,
    seconds: f64,
}

impl Trained {
    fn bytes(&self) -> usize {
        self.models.values().map(|model| model.artifact.len()).sum()
    }

    fn for_evaluator(self, survey: &Survey) -> TrainedSetup {
        let corrections = survey.plan.corrections.clone();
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
    survey: Survey,
    periods: Periods,
}

pub(crate) async fn evaluate(attempt: &Attempt<'_>) -> Result<JobResults> {
    let job = &attempt.job.spec;
    let spec = job
        .evaluation
        .as_ref()
        .ok_or_else(|| Error::invalid("the job does not say what to evaluate"))?;
    let setups = spec.setups_or(&job.recipe);
    let survey = attempt
        .patiently(|| Survey::take(attempt.worker, job))
        .await?;
    let calendar = attempt
        .patiently(|| survey.stored.calendar(&survey.plan))
        .await?;
    let signals = signals_to_read(&survey, &setups);
    let periods = calendar.divide(&AskedPeriods {
        training: job.period,
        monitor_until: spec.monitor_until.unwrap_or(survey.end),
        training_share: agreed_share(setups.iter().map(|setup| &setup.recipe)),
        row_values: (signals.len() + VALUES_OF_A_TIME) as u64,
    })?;
    let mut notes = Vec::from_iter(survey.note.iter().chain(&periods.note).cloned());
    let run = EvaluationRun {
        attempt,
        spec,
        survey,
        periods,
    };

    let trained = run.train_all(&setups, &mut notes).await?;
    attempt.stage("Reading the rows to monitor", MONITORING.start);
    let farm = run
        .read_farm(&trained, &signals, calendar.turbines.into_iter().collect())
        .await?;
    run.monitor(farm, trained, notes).await
}

/// Those that any set-up may read.
fn signals_to_read(survey: &Survey, setups: &[Setup]) -> Vec<Signal> {
    let mut signals = BTreeMap::new();
    for signal in setups
        .iter()
        .flat_map(|setup| read_signals(survey, &setup.recipe))
    {
        signals.insert(signal.name.clone(), signal);
    }
    signals.into_values().collect()
}

impl EvaluationRun<'_> {
    async fn train_all(&self, setups: &[Setup], notes: &mut Vec<String>) -> Result<Vec<Trained>> {
        let mut trained = Vec::new();
        for (index, setup) in setups.iter().enumerate() {
            let outcome = if trained.iter().map(Trained::bytes).sum::<usize>() < MOST_MODEL_BYTES {
                self.train(setup, index, setups.len()).await
            } else {
                Err(Error::precondition(format!(
                    "the models before it take over {} GiB",
                    MOST_MODEL_BYTES >> 30
                )))
            };
            match outcome {
                Ok((models, mut training_notes)) => {
                    trained.push(models);
                    training_notes.retain(|note| !notes.contains(note));
                    notes.extend(training_notes);
                }
                Err(error) if self.spec.is_comparison() && !error.is_passing() => {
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

    /// Trains the set-up at `index` of `count`, and gives the training's notes too.
    async fn train(
        &self,
        setup: &Setup,
        index: usize,
        count: usize,
    ) -> Result<(Trained, Vec<String>)> {
        let started = Instant::now();
        check_recipe(&setup.recipe)?;
        let job = &self.attempt.job.spec;
        let training = JobSpec {
            seed: job.seed,
            period: self.periods.training,
            ..JobSpec::new(job.farm.clone(), setup.recipe.clone())
        };
        let Plan {
            ledger,
            frames,
            mut notes,
            ..
        } = self
            .attempt
            .patiently(|| Plan::make(self.attempt.worker, &self.survey, &training))
            .await?;
        let label = self
            .spec
            .is_comparison()
            .then(|| format!("{} ({} of {count})", setup.name, index + 1));
        let share = |index: usize| TRAINING.end * index as f32 / count as f32;
        let observer = self.attempt.observer(label, share(index)..share(index + 1));
        let made = self.attempt.make(ledger, frames, observer).await?;
        notes.extend(made.notes);
        if made.models.is_empty() {
            return Err(Error::precondition(notes.pop().unwrap_or_default()));
        }
        let models = made.models.into_iter().map(|(record, artifact)| {
            (
                record.turbine,
                ReplayedModel {
                    artifact,
                    start: record.trained.until,
                },
            )
        });
        let seconds = started.elapsed().as_secs_f64();
        Ok((
            Trained {
                setup: setup.clone(),
                models: models.collect(),
                seconds,
            },
            notes,
        ))
    }

    async fn read_farm(
        &self,
        trained: &[Trained],
        signals: &[Signal],
        turbines: Vec<TurbineId>,
    ) -> Result<EvaluatedFarm> {
        let survey = &self.survey;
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
            .patiently(|| survey.stored.read(with_warm_up, None, signals))
            .await?;
        rows.retain(|turbine, _| !survey.plan.is_retired(turbine));
        let alarm_budget = self.spec.alarm_budget.unwrap_or(survey.farm.alarm_budget);
        Ok(EvaluatedFarm {
            farm: Farm {
                alarm_budget,
                ..survey.farm.clone()
            },
            turbines,
            events: events_in_service(survey),
            costs: if self.spec.costs.is_empty() {
                &survey.policy.costs
            } else {
                &self.spec.costs
            }
            .clone(),
            monitored,
            rows,
        })
    }

    async fn monitor(
        &self,
        farm: EvaluatedFarm,
        trained: Vec<Trained>,
        mut notes: Vec<String>,
    ) -> Result<JobResults> {
        let setups: Vec<TrainedSetup> = trained
            .into_iter()
            .map(|setup| setup.for_evaluator(&self.survey))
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
            notes.extend(shorten(&mut evaluation, MOST_RESULT_BYTES)?);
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

/// Oldest first. A retired turbine is not monitored, so its failures cannot be missed.
fn events_in_service(survey: &Survey) -> Vec<Event> {
    fn order(event: &Event) -> (Timestamp, impl Ord) {
        (
            event.start,
            (&event.turbine, event.kind, &event.component, &event.text),
        )
    }
    let mut events = survey.events.clone();
    events.retain(|event| !survey.plan.is_retired(&event.turbine));
    events.sort_by(|a, b| order(a).cmp(&order(b)));
    events
}

/// Leaves out the lists that grow with the farm until the result is small enough, and gives a note on each. The totals stay.
fn shorten(evaluation: &mut Evaluation, most_bytes: usize) -> Result<Vec<String>> {
    type Omission = fn(&mut SetupResult);
    let omissions: [(&str, Omission); 3] = [
        ("each turbine's accuracy", |result| {
            result
                .accuracy
                .iter_mut()
                .for_each(|signal| signal.turbines.clear())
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
        if bytes > most_bytes {
            evaluation.setups.iter_mut().for_each(omit);
        }
        if evaluation_bytes(evaluation) < bytes {
            notes.push(format!(
                "The result leaves out {what}, as it would be too large to send."
            ));
        }
    }
    if evaluation_bytes(evaluation) > most_bytes {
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
                "The result leaves out the list of logged failures, as it would be too large to send."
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
