use anyhow::Result;
use rotorwatch_domain::FarmId;

use super::portfolio::named;
use crate::{
    output::{Format, cell, say},
    remote::{Connection, OnFarm},
};

#[derive(clap::Subcommand)]
pub(super) enum Shards {
    /// List the detectors, and the farms that each has
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: Connection,
    },
    /// Give a farm to another detector, with its charts, alarms and webhooks
    Move {
        /// That detector's number
        #[arg(long, value_name = "N")]
        to: u32,
        #[command(flatten)]
        target: OnFarm,
    },
}

impl Shards {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, connection } => format.list(
                &connection.open()?.detector.shards().await?,
                ["shard", "url", "farms", "failing"],
                |shard| {
                    let url = Some(&shard.url).filter(|url| !url.is_empty());
                    let farms = shard.farms.iter().map(FarmId::as_str);
                    [
                        shard.number.to_string(),
                        cell(url),
                        named(farms.collect()),
                        cell(shard.error.as_ref()),
                    ]
                },
            ),
            Self::Move { to, target } => {
                let (remote, farm) = target.open().await?;
                remote.detector.move_farm(&farm, to).await?;
                say(format_args!("Farm {farm} is on shard {to}."))
            }
        }
    }
}
