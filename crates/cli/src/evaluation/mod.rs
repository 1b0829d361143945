//! Submitting an evaluation and fetching its result, for `evaluate` and `compare`. Files are first imported into private
//! services, and then get the same job as a stored farm.

mod source;

use anyhow::{Context, Result, ensure};
use rotorwatch_domain::{
    Evaluation, EvaluationSpec, Farm, FarmId, Job, JobKind, JobSpec, Period, Setup,
};
use rotorwatch_evaluate::agreed_share;
use rotorwatch_scada::Dataset;

pub(crate) use self::source::{FarmSource, SourceFlags};
use crate::{
    choice::Chosen,
    output,
    remote::Remote,
    trial::{self, Ground},
};

/// The flags that say what a detector is tried on.
#[derive(clap::Args)]
pub(crate) struct FaultFlags {
    /// An alarm warns of a failure if it comes within this many days before it
    #[arg(
        long,
        value_name = "N",
        default_value_t = EvaluationSpec::DEFAULT_NOTICE_DAYS,
        value_parser = clap::value_parser!(u32).range(1..=i64::from(EvaluationSpec::MOST_NOTICE_DAYS))
    )]
    notice_days: u32,
    /// How much an injected ramp heats a component by its end; the other shapes are multiples of it
    #[arg(long, value_name = "K", default_value_t = EvaluationSpec::DEFAULT_FAULT_KELVIN, value_parser = fault_size)]
    fault_kelvin: f64,
    /// How much of the power an injected loss takes by its end
    #[arg(long, value_name = "PERCENT", default_value_t = EvaluationSpec::DEFAULT_FAULT_PERCENT, value_parser = fault_size)]
    fault_percent: f64,
}

fn fault_size(text: &str) -> Result<f64> {
    let size = text.parse()?;
    ensure!(
        (0.0..=EvaluationSpec::LARGEST_FAULT).contains(&size),
        "use 0 to {}",
        EvaluationSpec::LARGEST_FAULT
    );
    Ok(size)
}

impl FaultFlags {
    pub(crate) fn spec(&self, rounds: u8) -> EvaluationSpec {
        EvaluationSpec {
            rounds: rounds.into(),
            notice_days: self.notice_days,
            fault_kelvin: self.fault_kelvin,
            fault_percent: self.fault_percent,
            ..EvaluationSpec::default()
        }
    }
}

/// An evaluation that has succeeded.
pub(crate) struct Finished {
    pub(crate) farm: Farm,
    pub(crate) evaluation: Evaluation,
    pub(crate) notes: Vec<String>,
}

impl Finished {
    pub(crate) async fn fetch(remote: &Remote, job: &Job) -> Result<Self> {
        Ok(Self {
            farm: remote.registry.farm(&job.spec.farm).await?,
            evaluation: remote.registry.evaluation(job.id).await?,
            notes: job.notes.clone(),
        })
    }
}

/// What a command asks to have evaluated.
pub(crate) struct EvaluationRequest {
    /// Each with what to call it. All have the same seed.
    pub(crate) setups: Vec<(String, Chosen)>,
    /// Without its set-ups.
    pub(crate) spec: EvaluationSpec,
}

impl EvaluationRequest {
    pub(crate) async fn on_files(mut self, dataset: Dataset, ground: &Ground) -> Result<Finished> {
        let share = agreed_share(self.setups.iter().map(|(_, chosen)| &chosen.recipe));
        trial::on_private_services(tempfile::tempdir()?.path(), ground.device, async |remote| {
            let imported = ground.import(remote, dataset, share).await?;
            let remote = &imported.remote;
            self.spec.costs = imported.summary.costs.clone();
            self.spec.monitor_until =
                Some(imported.monitored.until).filter(|&end| end > imported.training.until);
            let job = self
                .submit(remote, &imported.farm.id, imported.training)
                .await?;
            let mut finished = Finished::fetch(remote, &remote.follow_job(job.id).await?).await?;
            finished.notes.splice(0..0, imported.summary.notes);
            Ok(finished)
        })
        .await
    }

    pub(crate) async fn on_stored_farm(
        mut self,
        remote: &Remote,
        farm: &FarmId,
        ground: &Ground,
    ) -> Result<Finished> {
        self.spec.alarm_budget = ground.alarm_budget;
        let id = self
            .submit(remote, farm, ground.asked_training()?)
            .await?
            .id;
        let finished = Finished::fetch(remote, &remote.follow_job(id).await?).await?;
        output::note(format_args!(
            "To see this result again: rotorwatch jobs show {id}"
        ));
        Ok(finished)
    }

    async fn submit(self, remote: &Remote, farm: &FarmId, training: Period) -> Result<Job> {
        let mut spec = self.spec;
        for (name, chosen) in &self.setups {
            spec.setups.push(Setup {
                name: name.clone(),
                recipe: chosen.recipe.clone(),
            });
        }
        // The set-ups of one command all have the same simulations.
        let (_, first) = self
            .setups
            .first()
            .context("there is nothing to evaluate")?;
        let job = first.job(remote, farm, training).await?;
        Ok(remote
            .registry
            .create_job(
                JobSpec {
                    kind: JobKind::Evaluate,
                    evaluation: Some(spec),
                    ..job
                },
                None,
            )
            .await?)
    }
}
