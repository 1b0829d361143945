//! `rotorwatch jobs`: training and evaluation jobs, and their results.

use anyhow::{Result, ensure};
use futures::TryStreamExt;
use rotorwatch_domain::{Job, JobId, JobKind, JobState, Loss, Progress, Stage, counted};
use rotorwatch_report::Comparison;
use rotorwatch_rpc::{JobFilter, ModelFilter};
use rotorwatch_workflows::{Remote, evaluation::FinishedEvaluation};
use serde::Serialize;

use super::{compare, evaluate::Findings};
use crate::{
    flags::{ConnectionFlags, ListingFlags},
    output::{self, Format, blank_line, cell, say},
};

#[derive(clap::Subcommand)]
pub(super) enum Jobs {
    /// List the jobs, oldest first
    List {
        /// Only this state: queued, running, succeeded, failed or cancelled
        #[arg(long, value_name = "STATE")]
        state: Option<JobState>,
        #[command(flatten)]
        listing: ListingFlags,
    },
    /// Show a job, with its training loss over time or an evaluation's result
    Show {
        /// The job's id
        id: JobId,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Wait for a job, and fail if the job fails
    Follow {
        /// The job's id
        id: JobId,
        /// Print the job's state, progress and loss as they change, one JSON object per line
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Stop a job that is queued or running
    Cancel {
        /// The job's id
        id: JobId,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
}

impl Jobs {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { state, listing } => {
                let registry = listing.connection.open()?.registry;
                let farm = listing.farm;
                let jobs = registry.jobs(&JobFilter { farm, state }).await?;
                listing.format.list(&jobs, HEADER, job_row)
            }
            Self::Show {
                id,
                format,
                connection,
            } => show(&connection.open()?, id, format).await,
            Self::Follow {
                id,
                json,
                connection,
            } => {
                let remote = connection.open()?;
                if json {
                    follow_as_json(&remote, id).await
                } else {
                    follow(&remote, id).await
                }
            }
            Self::Cancel { id, connection } => {
                connection.open()?.registry.cancel_job(id).await?;
                say(format_args!("Job {id} is cancelled."))
            }
        }
    }
}

const HEADER: [&str; 8] = [
    "id",
    "farm",
    "kind",
    "submitted",
    "by",
    "state",
    "done",
    "error",
];

fn job_row(job: &Job) -> [String; 8] {
    [
        job.id.to_string(),
        job.spec.farm.to_string(),
        job.spec.kind.to_string(),
        job.created_at.format_minute(),
        job.submitted_by.clone(),
        job.state.to_string(),
        percent(job.progress.fraction),
        cell(job.error.as_ref()),
    ]
}

fn loss_row(loss: &Loss) -> [String; 3] {
    [
        loss.stage.clone(),
        percent(loss.fraction),
        format!("{:.4}", loss.mean),
    ]
}

fn percent(fraction: f32) -> String {
    format!("{:.0}%", 100.0 * fraction)
}

async fn show(remote: &Remote, id: JobId, format: Format) -> Result<()> {
    let (job, losses) = remote.registry.job(id).await?;
    let has_result = job.spec.kind == JobKind::Evaluate && job.state == JobState::Succeeded;
    let finished = if has_result {
        Some(FinishedEvaluation::fetch(remote, &job).await?)
    } else {
        None
    };

    let details = JobDetails {
        job,
        losses,
        result: finished.as_ref().map(EvaluationResult::of).transpose()?,
    };
    if format.json {
        output::json(&details)
    } else {
        details.print()
    }
}

#[derive(Serialize)]
struct JobDetails<'a> {
    #[serde(flatten)]
    job: Job,
    losses: Vec<Loss>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<EvaluationResult<'a>>,
}

impl JobDetails<'_> {
    fn print(&self) -> Result<()> {
        let job = &self.job;
        output::table(HEADER, [job_row(job)])?;

        let description = format!(
            "Recipe {}, seed {}, {}. {}",
            job.spec.recipe_names(),
            job.spec.seed,
            counted(job.attempt, "attempt"),
            job.spec.reason
        );
        blank_line()?;
        say(description.trim())?;
        job.notes.iter().try_for_each(say)?;

        if !self.losses.is_empty() {
            blank_line()?;
            let header = ["stage", "done", "mean loss"];
            output::table(header, self.losses.iter().map(loss_row))?;
        }
        if let Some(result) = &self.result {
            blank_line()?;
            result.print()?;
        }
        Ok(())
    }
}

/// An evaluation's result, in the form in which `evaluate` or `compare` prints it.
#[derive(Serialize)]
#[serde(untagged)]
enum EvaluationResult<'a> {
    Single(Findings<'a>),
    Comparison(Comparison),
}

impl<'a> EvaluationResult<'a> {
    fn of(finished: &'a FinishedEvaluation) -> Result<Self> {
        if finished.evaluation.is_comparison {
            let comparison = Comparison::new(&finished.farm, &finished.evaluation, &finished.notes);
            Ok(Self::Comparison(comparison))
        } else {
            Ok(Self::Single(Findings::of(finished)?))
        }
    }

    fn print(&self) -> Result<()> {
        match self {
            Self::Single(findings) => findings.print(),
            Self::Comparison(comparison) => compare::print_table(comparison),
        }
    }
}

/// Waits for a job, and prints its outcome.
pub(super) async fn follow(remote: &Remote, id: JobId) -> Result<()> {
    let job = remote.follow_job(id).await?;
    output::notes(&job.notes);
    match job.spec.kind {
        JobKind::Train => print_registered_models(remote, &job).await,
        JobKind::Evaluate => {
            let finished = FinishedEvaluation::fetch(remote, &job).await?;
            EvaluationResult::of(&finished)?.print()
        }
        _ => say(format_args!("Job {id} has succeeded.")),
    }
}

async fn print_registered_models(remote: &Remote, job: &Job) -> Result<()> {
    let filter = ModelFilter {
        job: Some(job.id),
        ..ModelFilter::of(&job.spec.farm)
    };
    let models = remote.registry.model_versions(&filter).await?;
    let live_models = models.iter().filter(|model| model.stage == Stage::Live);
    say(format_args!(
        "Job {} registered {} for farm {}; {} live.",
        job.id,
        counted(models.len(), "model"),
        job.spec.farm,
        live_models.count()
    ))
}

/// One line of `jobs follow --json`.
#[derive(Serialize)]
struct JobUpdate<'a> {
    state: JobState,
    attempt: u32,
    #[serde(flatten)]
    progress: &'a Progress,
}

async fn follow_as_json(remote: &Remote, id: JobId) -> Result<()> {
    let mut updates = remote.registry.watch_job(id).await?;
    let mut last_state = JobState::Queued;
    while let Some(job) = updates.try_next().await? {
        let update = JobUpdate {
            state: job.state,
            attempt: job.attempt,
            progress: &job.progress,
        };
        say(serde_json::to_string(&update)?)?;
        last_state = job.state;
    }
    ensure!(
        last_state == JobState::Succeeded,
        "job {id} was last seen {last_state}"
    );
    Ok(())
}
