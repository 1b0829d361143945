//! `rotorwatch shards`: the detectors that share the farms.

use anyhow::Result;

use crate::{
    flags::{ConnectionFlags, FarmFlags},
    output::{Format, cell, names_cell, say, text_cell},
};

#[derive(clap::Subcommand)]
pub(super) enum Shards {
    /// List the detectors, and the farms that each has
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Move a farm to another detector, with its charts, alarms and webhooks
    Move {
        /// The number of the detector to move the farm to
        #[arg(long, value_name = "N")]
        to: u32,
        #[command(flatten)]
        target: FarmFlags,
    },
}

impl Shards {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, connection } => {
                let shards = connection.open()?.detector.shards().await?;
                format.list(&shards, ["shard", "url", "farms", "failing"], |shard| {
                    [
                        shard.number.to_string(),
                        text_cell(&shard.url),
                        names_cell(&shard.farms),
                        cell(shard.error.as_ref()),
                    ]
                })
            }
            Self::Move { to, target } => {
                let (remote, farm) = target.open().await?;
                remote.detector.move_farm(&farm, to).await?;
                say(format_args!("Farm {farm} is on shard {to}."))
            }
        }
    }
}
