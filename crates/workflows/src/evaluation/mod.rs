//! Submitting an evaluation and fetching its result. Files are first imported into private
//! services, and then get the same job as a stored farm.

pub mod care;
pub mod comparison;

use std::sync::Arc;

use anyhow::{Context, Result};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    Evaluation, EvaluationSpec, Farm, FarmId, Job, JobId, JobKind, JobSpec, Period, Setup,
};
use rotorwatch_evaluate::agreed_share;
use rotorwatch_scada::Dataset;

use crate::{
    Observer, Remote,
    recipes::TrainingSetup,
    trial::{Trial, training_period},
};

/// An evaluation that has succeeded.
pub struct FinishedEvaluation {
    pub job: JobId,
    pub farm: Farm,
    pub evaluation: Evaluation,
    pub notes: Vec<String>,
}

impl FinishedEvaluation {
    /// Fetches the result of an evaluation job that has succeeded.
    #[compiled_once(?Send)]
    pub async fn fetch(remote: &Remote, job: &Job) -> Result<Self> {
        Ok(Self {
            job: job.id,
            farm: remote.registry.farm(&job.spec.farm).await?,
            evaluation: remote.registry.evaluation(job.id).await?,
            notes: job.notes.clone(),
        })
    }
}

/// A set-up, and its name in the result.
pub struct NamedSetup {
    pub name: String,
    pub setup: TrainingSetup,
}

/// What to evaluate.
pub struct EvaluationRequest {
    /// They must share their seed and simulations, since the job takes both from the first.
    pub setups: Vec<NamedSetup>,
    /// Its `setups` are filled in when the job is submitted.
    pub spec: EvaluationSpec,
}

impl EvaluationRequest {
    /// Evaluates a dataset on private services, whose state is then deleted.
    #[compiled_once(?Send)]
    pub async fn run_on_files(
        mut self,
        dataset: Dataset,
        trial: &Trial,
        observer: Arc<dyn Observer>,
    ) -> Result<FinishedEvaluation> {
        let training_share = agreed_share(self.setups.iter().map(|named| &named.setup.recipe));
        let work = async |remote| {
            let trial_farm = trial.import(remote, dataset, training_share).await?;
            let training = trial_farm.training;
            let data_end = trial_farm.monitored.until;
            self.spec.costs = trial_farm.summary.costs.clone();
            self.spec.monitor_until = (data_end > training.until).then_some(data_end);

            let farm = &trial_farm.farm.id;
            let mut finished = self.run_job(&trial_farm.remote, farm, training).await?;
            finished.notes = [trial_farm.summary.notes, finished.notes].concat();
            Ok(finished)
        };

        let state_folder = tempfile::tempdir()?;
        trial
            .on_private_services(state_folder.path(), observer, work)
            .await
    }

    /// Evaluates a farm that the services have stored. Only the dates and the alarm budget of
    /// `trial` apply.
    #[compiled_once(?Send)]
    pub async fn run_on_stored_farm(
        mut self,
        remote: &Remote,
        farm: &FarmId,
        trial: &Trial,
    ) -> Result<FinishedEvaluation> {
        self.spec.alarm_budget = trial.alarm_budget;
        let training = training_period(trial.train_from, trial.train_until)?;
        self.run_job(remote, farm, training).await
    }

    async fn run_job(
        self,
        remote: &Remote,
        farm: &FarmId,
        training: Period,
    ) -> Result<FinishedEvaluation> {
        let mut spec = self.spec;
        spec.setups.extend(self.setups.iter().map(|named| Setup {
            name: named.name.clone(),
            recipe: named.setup.recipe.clone(),
        }));

        let first = self.setups.first();
        let first_setup = &first.context("there is nothing to evaluate")?.setup;
        let job_spec = JobSpec {
            kind: JobKind::Evaluate,
            evaluation: Some(spec),
            ..first_setup.prepare_job(remote, farm, training).await?
        };
        let job = remote.run_job(job_spec).await?;
        FinishedEvaluation::fetch(remote, &job).await
    }
}
