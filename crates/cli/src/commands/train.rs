use anyhow::{Result, ensure};
use rotorwatch_domain::{JobSpec, Period, Timestamp, TurbineId};

use super::jobs::follow;
use crate::{choice::Choice, output::say, remote::OnFarm};

#[derive(clap::Args)]
pub(super) struct Train {
    /// Learn from the rows from this date on [default: the first]
    #[arg(long, value_name = "DATE")]
    train_from: Option<Timestamp>,
    /// Learn from the rows before this date; later ones are monitored [default: all that are stored, but for the gate's days if there is a live model]
    #[arg(long, value_name = "DATE")]
    train_until: Option<Timestamp>,
    /// Give only this turbine a new version; may be repeated
    #[arg(long, value_name = "NAME")]
    turbine: Vec<TurbineId>,
    /// Start from the live farm model, instead of pretraining anew
    #[arg(long)]
    fine_tune: bool,
    /// Train also the turbines whose data and recipe have not changed
    #[arg(long)]
    force: bool,
    /// Leave the versions as candidates, until `models promote`
    #[arg(long)]
    hold: bool,
    /// Why, for the audit log
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
    /// Print the job's id and return, instead of following it
    #[arg(long)]
    detach: bool,
    /// Submitting again with the same id gives the same job
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    target: OnFarm,
}

impl Train {
    pub(super) async fn run(self) -> Result<()> {
        let Self {
            turbine: turbines,
            fine_tune,
            force,
            hold,
            note: reason,
            ..
        } = self;
        let period = Period::between(self.train_from, self.train_until);
        ensure!(
            period.from < period.until,
            "--train-from must come before --train-until"
        );
        let (remote, farm) = self.target.open().await?;
        let chosen = self
            .choice
            .choose_over(&remote.registry.policy(&farm).await?)?;
        let spec = JobSpec {
            turbines,
            fine_tune,
            force,
            hold,
            reason,
            ..chosen.job(&remote, &farm, period).await?
        };
        let job = remote.registry.create_job(spec, self.request_id).await?;
        if self.detach {
            say(job.id)
        } else {
            follow(&remote, job.id).await
        }
    }
}
