//! `rotorwatch apply`: making the stored farms match a portfolio file.

use std::path::PathBuf;

use anyhow::Result;
use rotorwatch_domain::counted;
use rotorwatch_workflows::portfolio::Portfolio;

use super::audit::print_changes;
use crate::{
    flags::ConnectionFlags,
    output::{self, Format, names_cell, say},
};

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
    connection: ConnectionFlags,
}

impl Apply {
    pub(super) async fn run(self) -> Result<()> {
        let portfolio = Portfolio::read(&self.file)?;
        let remote = self.connection.open()?;
        let applied = portfolio.apply(&remote, self.dry_run).await?;

        if !applied.unlisted_farms.is_empty() {
            let names = names_cell(&applied.unlisted_farms);
            output::note(format!("not in the file, and left as they are: {names}."));
        }
        if self.format.json {
            return output::json(&applied.changes);
        }

        print_changes(&applied.changes)?;
        if applied.changes.is_empty() {
            return Ok(());
        }
        let changes = counted(applied.changes.len(), "change");
        if self.dry_run {
            say(format_args!("{changes} to make; nothing was changed."))
        } else {
            say(format_args!("Made {changes}."))
        }
    }
}
