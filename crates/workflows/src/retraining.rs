//! Replaying a farm's history day by day, so that it is retrained as it would have been live.

use anyhow::Result;
use rotorwatch_domain::{
    Event, Frame, Job, ModelVersion, Period, Policy, Schedule, Span, Stage, Timestamp, Trigger,
    TurbineId, counted,
};
use rotorwatch_rpc::ModelFilter;
use rotorwatch_scada::{Dataset, Summary};
use rotorwatch_store::blocking;

use crate::{
    Remote, import,
    recipes::TrainingSetup,
    trial::{Trial, TrialFarm},
};

/// The versions kept of each turbine's model. It is high so that a replay prunes none.
const KEPT_VERSIONS: u32 = 1000;

type TurbineRows = (TurbineId, Frame);

/// When to retrain during a run. The default is never.
#[derive(Default)]
pub struct Retraining {
    /// When to fine-tune the turbines' models again.
    pub retrain: Option<Schedule>,
    /// When to train the farm's model anew.
    pub pretrain: Option<Schedule>,
    pub triggers: Vec<Trigger>,
}

impl Retraining {
    pub(crate) fn is_enabled(&self) -> bool {
        self.retrain.is_some() || self.pretrain.is_some() || !self.triggers.is_empty()
    }

    /// Trains on the first part of the dataset, and replays the later part. The services learn of
    /// no row or event before its day. Returns the farm and the first training job.
    pub(crate) async fn replay(
        &self,
        trial: &Trial,
        remote: Remote,
        dataset: Dataset,
        setup: &TrainingSetup,
    ) -> Result<(TrialFarm, Job)> {
        let (history, summary) = blocking(move || read_all_rows(dataset)).await?;
        let farm = &trial.farm;
        let turbines = history.iter().map(|(id, _)| id.clone()).collect();
        import::register_farm(&remote, farm, &summary, turbines, trial.alarm_budget).await?;
        let training_share = setup.recipe.split.train;
        let mut trial_farm = trial.split(remote.clone(), summary, training_share).await?;

        // Checking the schedules also sets the registry's manual clock.
        let start = trial_farm.monitored.from;
        send_period(&trial_farm, &history, Period::between(None, Some(start))).await?;
        let registry = &remote.registry;
        registry.check_schedules(Some(farm), Some(start)).await?;
        let first_job = trial_farm.train(setup).await?;

        let policy = Policy {
            recipe: setup.recipe.clone(),
            seed: first_job.spec.seed,
            retrain: self.retrain.clone(),
            pretrain: self.pretrain.clone(),
            triggers: self.triggers.clone(),
            keep_versions: KEPT_VERSIONS,
            ..Policy::default()
        };
        remote.set_policy(&trial_farm.farm, policy).await?;
        replay_days(&mut trial_farm, &history).await?;

        let versions = registry.model_versions(&ModelFilter::of(farm)).await?;
        trial_farm.summary.notes.push(retraining_note(&versions));
        Ok((trial_farm, first_job))
    }
}

fn read_all_rows(mut dataset: Dataset) -> rotorwatch_domain::Result<(Vec<TurbineRows>, Summary)> {
    let mut history = Vec::new();
    while let Some(turbine_rows) = dataset.next_frame()? {
        history.push(turbine_rows);
    }
    Ok((history, dataset.finish()?))
}

/// For each monitored day that has rows: sends them, waits for monitoring, and runs the jobs that
/// have become due. A job that fails leaves a note.
async fn replay_days(trial_farm: &mut TrialFarm, history: &[TurbineRows]) -> Result<()> {
    let start = trial_farm.monitored.from;
    let end = trial_farm.monitored.until;
    let days = trial_farm.summary.days.range(start.floor(Span::DAY)..);
    let day_ends: Vec<Timestamp> = days.map(|&day| (day + Span::DAY).min(end)).collect();

    let bar = trial_farm.remote.start_step("Replaying");
    let remote = trial_farm.remote.without_progress();
    let farm = &trial_farm.farm.id;
    let mut sent_until = start;
    for now in day_ends {
        // The last day also takes the events that come after the last row.
        let send_until = if now == end { Timestamp::MAX } else { now };
        send_period(trial_farm, history, Period::new(sent_until, send_until)).await?;
        sent_until = now;
        remote.catch_up(farm).await?;

        let due_jobs = remote.registry.check_schedules(Some(farm), Some(now));
        for job in due_jobs.await? {
            if let Err(error) = remote.follow_job(job.id).await {
                let note = format!("The job of {} failed: {error}.", now.format_date());
                trial_farm.summary.notes.push(note);
            }
        }
        bar.set_fraction((now - start).per(end - start) as f32);
    }
    Ok(())
}

/// Sends the events that start in `period`, and then the rows in it.
async fn send_period(
    trial_farm: &TrialFarm,
    history: &[TurbineRows],
    period: Period,
) -> Result<()> {
    let remote = &trial_farm.remote;
    let farm = &trial_farm.farm.id;

    let all_events = trial_farm.summary.events.iter();
    let events: Vec<Event> = all_events
        .filter(|event| period.contains(event.start))
        .cloned()
        .collect();
    remote.registry.put_events(farm, &events).await?;

    let frames: Vec<TurbineRows> = history
        .iter()
        .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
        .filter(|(_, rows)| !rows.is_empty())
        .collect();
    let frames = futures::stream::iter(frames);
    remote.detector.ingest(farm, frames).await?;
    Ok(())
}

/// Says what became of the versions after each turbine's first.
fn retraining_note(versions: &[ModelVersion]) -> String {
    let count_in = |stages: &[Stage]| {
        versions
            .iter()
            .filter(|model| model.version.0 > 1 && stages.contains(&model.stage))
            .count()
    };
    format!(
        "Retraining made {}: {} went live, and the gate refused {}.",
        counted(count_in(Stage::ALL), "version"),
        count_in(&[Stage::Live, Stage::Retired]),
        count_in(&[Stage::Refused])
    )
}
