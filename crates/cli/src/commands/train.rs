//! `rotorwatch train`: submitting a training job.

use anyhow::Result;
use rotorwatch_domain::{JobSpec, Timestamp, TurbineId};
use rotorwatch_workflows::trial::training_period;

use super::jobs;
use crate::{
    flags::{FarmFlags, RecipeFlags},
    output::say,
};

#[derive(clap::Args)]
pub(super) struct Train {
    /// Train on the rows from this date on [default: from the first row]
    #[arg(long, value_name = "DATE")]
    train_from: Option<Timestamp>,
    /// Train on the rows before this date; later ones are monitored [default: all stored rows,
    /// except the gate's days if there is a live model]
    #[arg(long, value_name = "DATE")]
    train_until: Option<Timestamp>,
    /// Give only this turbine a new version; may be repeated
    #[arg(long, value_name = "NAME")]
    turbine: Vec<TurbineId>,
    /// Start from the live farm model, instead of pretraining again
    #[arg(long)]
    fine_tune: bool,
    /// Also train the turbines whose data and recipe have not changed
    #[arg(long)]
    force: bool,
    /// Leave the new versions as candidates, until `models promote`
    #[arg(long)]
    hold: bool,
    /// The reason, for the audit log
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
    /// Print the job's id and return, instead of following the job
    #[arg(long)]
    detach: bool,
    /// An id for this request. Submitting again with the same id gives the same job
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    #[command(flatten)]
    recipe: RecipeFlags,
    #[command(flatten)]
    target: FarmFlags,
}

impl Train {
    pub(super) async fn run(self) -> Result<()> {
        let period = training_period(self.train_from, self.train_until)?;
        let (remote, farm) = self.target.open().await?;
        let policy = remote.registry.policy(&farm).await?;
        let setup = self.recipe.setup_for_policy(&policy)?;

        let spec = JobSpec {
            turbines: self.turbine,
            fine_tune: self.fine_tune,
            force: self.force,
            hold: self.hold,
            reason: self.note,
            ..setup.prepare_job(&remote, &farm, period).await?
        };
        let job = remote.registry.create_job(spec, self.request_id).await?;

        if self.detach {
            say(job.id)
        } else {
            jobs::follow(&remote, job.id).await
        }
    }
}
