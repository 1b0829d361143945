//! The portfolio as a whole: its file, its audit log and its schedules.

use std::path::PathBuf;

use anyhow::Result;
use rotorwatch_domain::{AuditEntry, Timestamp, TurbineId, counted};

use crate::{
    output::{self, Format, cell, say},
    portfolio,
    remote::{Connection, Listing},
};

/// A status names no more turbines than these in a cell.
const NAMED: usize = 3;

#[derive(clap::Args)]
pub(super) struct Apply {
    /// The portfolio, in TOML
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// Show the difference, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    connection: Connection,
}

impl Apply {
    pub(super) async fn run(self) -> Result<()> {
        let (plans, recipes): (Vec<_>, Vec<_>) = portfolio::read(&self.file)?.into_iter().unzip();
        let remote = self.connection.open()?;
        let mut others = remote.registry.farms().await?;
        for plan in &plans {
            let Some(known) = others.iter().find(|farm| farm.id == plan.id) else {
                continue;
            };
            output::notes(&portfolio::unused_settings(&plan.policy.reporting(), known));
        }
        others.retain(|farm| plans.iter().all(|plan| plan.id != farm.id));
        for chosen in recipes.iter().filter(|_| !self.dry_run) {
            chosen.send_simulations(&remote).await?;
        }
        let changes = remote.registry.apply(plans, self.dry_run).await?;
        if !others.is_empty() {
            let names = named(others.iter().map(|farm| farm.id.as_str()).collect());
            output::note(format_args!(
                "note: not in the file, and left as they are: {names}."
            ));
        }
        if self.format.json {
            return output::json(&changes);
        }
        print_changes(&changes)?;
        match (changes.len(), self.dry_run) {
            (0, _) => Ok(()),
            (count, true) => say(format_args!(
                "{} to make; nothing was changed.",
                counted(count, "change")
            )),
            (count, false) => say(format_args!("Made {}.", counted(count, "change"))),
        }
    }
}

pub(super) fn print_changes(changes: &[AuditEntry]) -> Result<()> {
    if changes.is_empty() {
        return say("Nothing to change.");
    }
    let row = |change: &AuditEntry| {
        [
            change.farm.to_string(),
            cell(change.turbine.as_ref()),
            change.deed.to_string(),
            change.detail.clone(),
        ]
    };
    output::table(
        ["farm", "turbine", "change", "detail"],
        changes.iter().map(row),
    )
}

pub(super) fn named(names: Vec<&str>) -> String {
    match names.split_at_checked(NAMED) {
        Some((first, more @ [_, ..])) => format!("{} and {} more", first.join(", "), more.len()),
        _ => cell(Some(names.join(", ")).filter(|names| !names.is_empty())),
    }
}

#[derive(clap::Args)]
pub(super) struct Audit {
    /// Only this turbine's
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Only what this actor did
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
    /// Only the entries after this number
    #[arg(long, value_name = "N", default_value_t = 0)]
    after: u64,
    #[command(flatten)]
    listing: Listing,
}

impl Audit {
    pub(super) async fn run(self) -> Result<()> {
        let Listing {
            farm,
            format,
            connection,
        } = self.listing;
        let entries = connection
            .open()?
            .registry
            .audit(
                farm.as_ref(),
                self.turbine.as_ref(),
                self.by.as_deref(),
                self.after,
            )
            .await?;
        format.list(
            &entries,
            [
                "number", "time", "by", "farm", "turbine", "change", "detail",
            ],
            |entry| {
                let AuditEntry {
                    number,
                    at,
                    by,
                    farm,
                    turbine,
                    deed,
                    detail,
                } = entry;
                [
                    number.to_string(),
                    at.minute(),
                    by.clone(),
                    farm.to_string(),
                    cell(turbine.as_ref()),
                    deed.to_string(),
                    detail.clone(),
                ]
            },
        )
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Schedules {
    /// Submit the jobs that are due by schedule or trigger, without waiting for the registry's next look
    Check {
        /// First set the clock of a registry that is served with --manual-clock
        #[arg(long, value_name = "DATE")]
        now: Option<Timestamp>,
        #[command(flatten)]
        listing: Listing,
    },
}

impl Schedules {
    pub(super) async fn run(self) -> Result<()> {
        let Self::Check {
            now,
            listing:
                Listing {
                    farm,
                    format,
                    connection,
                },
        } = self;
        let jobs = connection
            .open()?
            .registry
            .check_schedules(farm.as_ref(), now)
            .await?;
        format.list(&jobs, ["job", "farm", "kind", "reason"], |job| {
            [
                job.id.to_string(),
                job.spec.farm.to_string(),
                job.spec.kind.to_string(),
                job.spec.reason.clone(),
            ]
        })
    }
}
