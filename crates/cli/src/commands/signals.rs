use anyhow::Result;

use super::corrections::Renaming;
use crate::{
    output::{Format, cell},
    remote::OnFarm,
};

#[derive(clap::Subcommand)]
pub(super) enum Signals {
    /// List a farm's signals, and what each is taken to mean
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: OnFarm,
    },
    /// Give a signal another name, with its history
    Rename(Renaming),
    /// Make one signal of two, as after a column was renamed in the export
    Merge(Renaming),
}

impl Signals {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, target } => {
                let (remote, farm) = target.open().await?;
                let signals = remote.registry.farm(&farm).await?.signals;
                format.list(
                    &signals,
                    ["signal", "role", "statistic", "unit", "component"],
                    |signal| {
                        [
                            signal.name.to_string(),
                            cell(signal.role),
                            signal.statistic.to_string(),
                            cell(Some(&signal.unit).filter(|unit| unit.is_stated())),
                            cell(signal.component.as_ref()),
                        ]
                    },
                )
            }
            Self::Rename(renaming) => renaming.of_signal(false).await,
            Self::Merge(renaming) => renaming.of_signal(true).await,
        }
    }
}
