use anyhow::{Result, ensure};
use rotorwatch_domain::{Job, JobId, Period, Timestamp};

use crate::{
    choice::Choice,
    output::{self, cell, counted, say},
    remote::{Connection, Listing, OnFarm, Remote},
};

#[derive(clap::Args)]
pub(super) struct Train {
    /// Learn from the rows from this date on [default: the first]
    #[arg(long, value_name = "DATE")]
    train_from: Option<Timestamp>,
    /// Learn from the rows before this date; later ones are monitored [default: all that are stored]
    #[arg(long, value_name = "DATE")]
    train_until: Option<Timestamp>,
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
        let period = Period::between(self.train_from, self.train_until);
        ensure!(period.from < period.until, "--train-from must come before --train-until");
        let chosen = self.choice.choose()?;
        let (remote, farm) = self.target.open().await?;
        let job =
            remote.registry.create_job(chosen.job(&remote, &farm, period).await?, self.request_id).await?;
        if self.detach { say(job.id) } else { follow(&remote, job.id).await }
    }
}

async fn follow(remote: &Remote, id: JobId) -> Result<()> {
    let job = remote.follow_job(id).await?;
    output::notes(&job.notes);
    let models = remote.registry.model_versions(Some(&job.spec.farm), None, false).await?;
    say(format_args!(
        "Job {id} registered {} for farm {}.",
        counted(models.iter().filter(|model| model.job == id).count(), "model"),
        job.spec.farm
    ))
}

#[derive(clap::Subcommand)]
pub(super) enum Jobs {
    /// List the jobs, oldest first
    List {
        #[command(flatten)]
        listing: Listing,
    },
    /// Wait for a job, and fail if it does
    Follow {
        id: JobId,
        #[command(flatten)]
        connection: Connection,
    },
}

impl Jobs {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Follow { id, connection } => follow(&connection.open(), id).await,
            Self::List { listing: Listing { farm, format, connection } } => {
                let row = |job: &Job| {
                    let done = format!("{:.0}%", 100.0 * job.progress.fraction);
                    [
                        job.id.to_string(),
                        job.spec.farm.to_string(),
                        job.created_at.minute(),
                        job.state.to_string(),
                        done,
                        cell(job.error.as_ref()),
                    ]
                };
                format.list(
                    &connection.open().registry.jobs(farm.as_ref()).await?,
                    ["id", "farm", "submitted", "state", "done", "error"],
                    row,
                )
            }
        }
    }
}
