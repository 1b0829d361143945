use anyhow::{Result, bail};
use futures::TryStreamExt;
use rotorwatch_domain::{Job, JobId, JobKind, JobState, Loss, Progress, Stage, counted};
use rotorwatch_report::Comparison;
use rotorwatch_rpc::{JobFilter, ModelFilter};
use serde::Serialize;

use super::{compare, evaluate::Findings};
use crate::{
    evaluation::Finished,
    output::{self, Format, cell, say},
    remote::{Connection, Listing, Remote},
};

#[derive(clap::Subcommand)]
pub(super) enum Jobs {
    /// List the jobs, oldest first
    List {
        /// Only those that are queued, running, succeeded, failed or cancelled
        #[arg(long, value_name = "STATE")]
        state: Option<JobState>,
        #[command(flatten)]
        listing: Listing,
    },
    /// Show a job, and the course of its loss or an evaluation's result
    Show {
        /// The job's id
        id: JobId,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: Connection,
    },
    /// Wait for a job, and fail if it does
    Follow {
        /// The job's id
        id: JobId,
        /// Print its state, progress and loss as they change, one JSON object to a line
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// Stop a job that is queued or running
    Cancel {
        /// The job's id
        id: JobId,
        #[command(flatten)]
        connection: Connection,
    },
}

#[derive(Serialize)]
struct Shown<'a> {
    #[serde(flatten)]
    job: Job,
    losses: Vec<Loss>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<EvaluationResult<'a>>,
}

/// An evaluation's result, as `evaluate` or `compare` gives it.
#[derive(Serialize)]
#[serde(untagged)]
enum EvaluationResult<'a> {
    Single(Findings<'a>),
    Comparison(Comparison),
}

impl<'a> EvaluationResult<'a> {
    fn of(finished: &'a Finished) -> Result<Self> {
        Ok(if finished.evaluation.is_comparison {
            Self::Comparison(Comparison::new(
                &finished.farm,
                &finished.evaluation,
                &finished.notes,
            ))
        } else {
            Self::Single(Findings::of(finished)?)
        })
    }

    fn print(&self) -> Result<()> {
        match self {
            Self::Single(findings) => findings.print(),
            Self::Comparison(comparison) => compare::print_table(comparison),
        }
    }
}

#[derive(Serialize)]
struct Step<'a> {
    state: JobState,
    attempt: u32,
    #[serde(flatten)]
    progress: &'a Progress,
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

fn row(job: &Job) -> [String; 8] {
    [
        job.id.to_string(),
        job.spec.farm.to_string(),
        job.spec.kind.to_string(),
        job.created_at.minute(),
        job.submitted_by.clone(),
        job.state.to_string(),
        percent(job.progress.fraction),
        cell(job.error.as_ref()),
    ]
}

fn percent(fraction: f32) -> String {
    format!("{:.0}%", 100.0 * fraction)
}

impl Jobs {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List {
                state,
                listing:
                    Listing {
                        farm,
                        format,
                        connection,
                    },
            } => format.list(
                &connection
                    .open()?
                    .registry
                    .jobs(&JobFilter { farm, state })
                    .await?,
                HEADER,
                row,
            ),
            Self::Show {
                id,
                format,
                connection,
            } => {
                let remote = connection.open()?;
                let (job, losses) = remote.registry.job(id).await?;
                let has_result =
                    job.spec.kind == JobKind::Evaluate && job.state == JobState::Succeeded;
                let finished = if has_result {
                    Some(Finished::fetch(&remote, &job).await?)
                } else {
                    None
                };
                let result = finished.as_ref().map(EvaluationResult::of).transpose()?;
                let shown = Shown {
                    job,
                    losses,
                    result,
                };
                if format.json {
                    output::json(&shown)
                } else {
                    show(&shown)
                }
            }
            Self::Follow {
                id,
                json: false,
                connection,
            } => follow(&connection.open()?, id).await,
            Self::Follow {
                id,
                json: true,
                connection,
            } => {
                let mut states = connection.open()?.registry.watch_job(id).await?;
                let mut last = JobState::Queued;
                while let Some(job) = states.try_next().await? {
                    say(serde_json::to_string(&Step {
                        state: job.state,
                        attempt: job.attempt,
                        progress: &job.progress,
                    })?)?;
                    last = job.state;
                }
                if last == JobState::Succeeded {
                    Ok(())
                } else {
                    bail!("job {id} was last seen {last}")
                }
            }
            Self::Cancel { id, connection } => {
                connection.open()?.registry.cancel_job(id).await?;
                say(format_args!("Job {id} is cancelled."))
            }
        }
    }
}

fn show(
    Shown {
        job,
        losses,
        result,
    }: &Shown,
) -> Result<()> {
    output::table(HEADER, [row(job)])?;
    say("")?;
    say(format!(
        "Recipe {}, seed {}, {}. {}",
        job.spec.recipe_names(),
        job.spec.seed,
        counted(job.attempt, "attempt"),
        job.spec.reason
    )
    .trim())?;
    job.notes.iter().try_for_each(say)?;
    if !losses.is_empty() {
        say("")?;
        let row = |at: &Loss| {
            [
                at.stage.clone(),
                percent(at.fraction),
                format!("{:.4}", at.mean),
            ]
        };
        output::table(["stage", "done", "mean loss"], losses.iter().map(row))?;
    }
    if let Some(result) = result {
        say("")?;
        result.print()?;
    }
    Ok(())
}

pub(super) async fn follow(remote: &Remote, id: JobId) -> Result<()> {
    let job = remote.follow_job(id).await?;
    let spec = &job.spec;
    output::notes(&job.notes);
    if spec.kind == JobKind::Evaluate {
        return EvaluationResult::of(&Finished::fetch(remote, &job).await?)?.print();
    }
    if spec.kind != JobKind::Train {
        return say(format_args!("Job {id} has succeeded."));
    }
    let models = remote
        .registry
        .model_versions(&ModelFilter {
            job: Some(id),
            ..ModelFilter::of(&spec.farm)
        })
        .await?;
    let live = models
        .iter()
        .filter(|model| model.stage == Stage::Live)
        .count();
    say(format_args!(
        "Job {id} registered {} for farm {}; {live} live.",
        counted(models.len(), "model"),
        spec.farm
    ))
}
