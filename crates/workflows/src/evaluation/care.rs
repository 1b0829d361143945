//! The CARE to Compare benchmark. Each labelled event is a farm of one turbine, which is trained
//! and monitored separately.

use std::sync::Arc;

use anyhow::{Context, Result};
use async_recursion::async_recursion as compiled_once;
use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::{Alarm, Cursor};
use rotorwatch_evaluate::{CareEvent, CareRow, CareScore};
use rotorwatch_rpc::{AlarmFilter, Detector, Selection};
use rotorwatch_scada::CareCase;
use serde::Serialize;

use crate::{Observer, input::InputFiles, recipes::TrainingSetup, trial::Trial};

pub struct CareResults {
    pub score: CareScore,
    pub events: Vec<ScoredEvent>,
    /// A note for each event that was left out.
    pub notes: Vec<String>,
}

#[derive(Serialize)]
pub struct ScoredEvent {
    /// The event's id in the benchmark.
    pub event: String,
    #[serde(flatten)]
    pub result: CareEvent,
}

/// Scores a set-up on a farm's events. Each event's prediction rows set where its training ends.
#[compiled_once(?Send)]
pub async fn evaluate(
    cases: &[CareCase],
    mut trial: Trial,
    setup: &TrainingSetup,
    observer: Arc<dyn Observer>,
) -> Result<CareResults> {
    let mut events = Vec::new();
    let mut notes = Vec::new();
    for case in cases {
        let Some(prediction_from) = case.prediction_from else {
            notes.push(format!(
                "Event {} is left out: {} is missing or has no prediction rows.",
                case.id,
                case.file.display()
            ));
            continue;
        };

        trial.train_until = Some(prediction_from);
        let result = score_event(case, &trial, setup, observer.clone())
            .await
            .with_context(|| format!("event {}", case.id))?;
        events.push(ScoredEvent {
            event: case.id.clone(),
            result,
        });
    }

    let results: Vec<CareEvent> = events.iter().map(|scored| scored.result).collect();
    let score = CareScore::new(&results).context(
        "the CARE score needs the files of at least one anomaly and one normal event, \
         in the datasets folder",
    )?;
    Ok(CareResults {
        score,
        events,
        notes,
    })
}

async fn score_event(
    case: &CareCase,
    trial: &Trial,
    setup: &TrainingSetup,
    observer: Arc<dyn Observer>,
) -> Result<CareEvent> {
    let input = InputFiles::single(case.file.clone());
    let dataset = input.read_for_training(observer.as_ref()).await?;

    let work = async |remote| {
        let (trial_farm, _) = trial.import_and_train(remote, dataset, setup).await?;
        let farm = &trial_farm.farm;
        let detector = &trial_farm.remote.detector;
        trial_farm.remote.catch_up(&farm.id).await?;
        let steps = alarm_steps(detector).await?;

        let mut rows = Vec::new();
        let monitored_rows = Selection::of(&farm.id, trial_farm.monitored);
        let mut batches = detector.rows(&monitored_rows).await?;
        while let Some((_, batch)) = batches.try_next().await? {
            rows.extend(CareRow::of_rows(&batch, &farm.signals, &steps, case.event));
        }
        CareEvent::new(case.anomaly, &rows)
            .context("no prediction row lies between the event's start and end")
    };

    let state_folder = tempfile::tempdir()?;
    trial
        .on_private_services(state_folder.path(), observer, work)
        .await
}

/// Every alarm as it was after each of its steps.
async fn alarm_steps(detector: &Detector) -> Result<Vec<Alarm>> {
    // The stream of steps never ends, so they are counted first.
    let alarms = detector.alarms(&AlarmFilter::default()).await?;
    let step_count: usize = alarms.iter().map(|alarm| alarm.history.len()).sum();

    let stream = detector.watch_alarms(None, &Cursor::default()).await?;
    let steps = stream.take(step_count).map_ok(|(_, alarm)| alarm);
    Ok(steps.try_collect().await?)
}
