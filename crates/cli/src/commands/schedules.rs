//! `rotorwatch schedules`: retraining by the clock and by trigger.

use anyhow::Result;
use rotorwatch_domain::{Job, Timestamp};

use crate::flags::ListingFlags;

#[derive(clap::Subcommand)]
pub(super) enum Schedules {
    /// Submit the jobs that are due by schedule or trigger, without waiting for the registry's next
    /// check
    Check {
        /// First set the clock of a registry that is served with --manual-clock
        #[arg(long, value_name = "DATE")]
        now: Option<Timestamp>,
        #[command(flatten)]
        listing: ListingFlags,
    },
}

impl Schedules {
    pub(super) async fn run(self) -> Result<()> {
        let Self::Check { now, listing } = self;
        let registry = listing.connection.open()?.registry;
        let jobs = registry.check_schedules(listing.farm.as_ref(), now).await?;

        let header = ["job", "farm", "kind", "reason"];
        listing.format.list(&jobs, header, job_row)
    }
}

fn job_row(job: &Job) -> [String; 4] {
    [
        job.id.to_string(),
        job.spec.farm.to_string(),
        job.spec.kind.to_string(),
        job.spec.reason.clone(),
    ]
}
