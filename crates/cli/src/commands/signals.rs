//! `rotorwatch signals`: a farm's signals, and renaming them.

use anyhow::Result;
use rotorwatch_domain::Signal;

use super::corrections::print_and_wait;
use crate::{
    flags::{FarmFlags, RenameFlags, RenameKind},
    output::{Format, cell},
};

#[derive(clap::Subcommand)]
pub(super) enum Signals {
    /// List a farm's signals, and what each is taken to mean
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: FarmFlags,
    },
    /// Rename a signal, and keep its history
    Rename(RenameFlags),
    /// Merge two signals into one, as after a column was renamed in the export
    Merge(RenameFlags),
}

impl Signals {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, target } => {
                let (remote, farm) = target.open().await?;
                let signals = remote.registry.farm(&farm).await?.signals;
                let header = ["signal", "role", "statistic", "unit", "component"];
                format.list(&signals, header, signal_row)
            }
            Self::Rename(flags) => rename(flags, RenameKind::Rename).await,
            Self::Merge(flags) => rename(flags, RenameKind::Merge).await,
        }
    }
}

fn signal_row(signal: &Signal) -> [String; 5] {
    [
        signal.name.to_string(),
        cell(signal.role),
        signal.statistic.to_string(),
        cell(signal.unit.is_stated().then_some(&signal.unit)),
        cell(signal.component.as_ref()),
    ]
}

async fn rename(flags: RenameFlags, kind: RenameKind) -> Result<()> {
    let (remote, farm) = flags.change.target.open().await?;
    let rename = flags.parse(kind)?;
    let changes = remote
        .registry
        .rename_signal(&farm, rename, flags.note.text(), flags.change.dry_run)
        .await?;
    print_and_wait(&remote, &farm, &changes, &flags.change).await
}
