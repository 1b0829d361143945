//! `rotorwatch audit`, and the table of changes that other commands print.

use anyhow::Result;
use rotorwatch_domain::{AuditEntry, TurbineId};

use crate::{
    flags::ListingFlags,
    output::{self, cell, say},
};

#[derive(clap::Args)]
pub(super) struct Audit {
    /// Only this turbine
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Only what this actor did
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
    /// Only the entries after this number
    #[arg(long, value_name = "N", default_value_t = 0)]
    after: u64,
    #[command(flatten)]
    listing: ListingFlags,
}

impl Audit {
    pub(super) async fn run(self) -> Result<()> {
        let registry = self.listing.connection.open()?.registry;
        let farm = self.listing.farm.as_ref();
        let entries = registry
            .audit(farm, self.turbine.as_ref(), self.by.as_deref(), self.after)
            .await?;

        let header = [
            "number", "time", "by", "farm", "turbine", "change", "detail",
        ];
        self.listing.format.list(&entries, header, entry_row)
    }
}

fn entry_row(entry: &AuditEntry) -> [String; 7] {
    [
        entry.number.to_string(),
        entry.at.format_minute(),
        entry.by.clone(),
        entry.farm.to_string(),
        cell(entry.turbine.as_ref()),
        entry.deed.to_string(),
        entry.detail.clone(),
    ]
}

/// Prints what a command changed, or in a dry run would change.
pub(super) fn print_changes(changes: &[AuditEntry]) -> Result<()> {
    if changes.is_empty() {
        return say("Nothing to change.");
    }
    let rows = changes.iter().map(|change| {
        [
            change.farm.to_string(),
            cell(change.turbine.as_ref()),
            change.deed.to_string(),
            change.detail.clone(),
        ]
    });
    output::table(["farm", "turbine", "change", "detail"], rows)
}
