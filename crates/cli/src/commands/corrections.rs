//! `rotorwatch corrections`, and the last step of every command that corrects history: printing
//! the changes and waiting for monitoring.

use anyhow::Result;
use rotorwatch_domain::{AuditEntry, Correction, FarmId};
use rotorwatch_workflows::Remote;

use super::audit::print_changes;
use crate::{
    flags::{ChangeFlags, FarmFlags},
    output::{self, Format, say},
};

#[derive(clap::Subcommand)]
pub(super) enum Corrections {
    /// List a farm's withdrawals, renames and merges
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: FarmFlags,
    },
    /// Undo a correction
    Undo {
        /// The correction's number
        number: u32,
        #[command(flatten)]
        change: ChangeFlags,
    },
}

impl Corrections {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, target } => {
                let (remote, farm) = target.open().await?;
                let plan = remote.registry.monitoring_plan(&farm, None).await?;
                let header = ["number", "time", "by", "state", "correction", "note"];
                format.list(&plan.corrections.0, header, correction_row)
            }
            Self::Undo { number, change } => {
                let (remote, farm) = change.target.open().await?;
                let changes = remote
                    .registry
                    .undo_correction(&farm, number, change.dry_run)
                    .await?;
                print_and_wait(&remote, &farm, &changes, &change).await
            }
        }
    }
}

fn correction_row(correction: &Correction) -> [String; 6] {
    let state = if correction.undone {
        "undone"
    } else {
        "stands"
    };
    [
        correction.number.to_string(),
        correction.at.format_minute(),
        correction.by.clone(),
        state.to_owned(),
        correction.edit.to_string(),
        correction.note.clone(),
    ]
}

/// Prints the changes, and if there are any, waits until the scores and alarms reflect them.
pub(super) async fn print_and_wait(
    remote: &Remote,
    farm: &FarmId,
    changes: &[AuditEntry],
    flags: &ChangeFlags,
) -> Result<()> {
    print_changes(changes)?;
    if changes.is_empty() {
        return Ok(());
    }
    wait_for_monitoring(remote, farm, flags).await
}

/// Waits until the scores and alarms reflect a change. The change is stored by then, so a failure
/// to wait only gives a note.
pub(super) async fn wait_for_monitoring(
    remote: &Remote,
    farm: &FarmId,
    flags: &ChangeFlags,
) -> Result<()> {
    if flags.dry_run {
        return say("This was a dry run: nothing was changed.");
    }
    if let Err(error) = remote.catch_up(farm).await {
        output::note(format_args!(
            "the change is made, and monitoring will follow when it can: {error}"
        ));
    }
    Ok(())
}
