//! `rotorwatch replay`: monitoring a farm's history again.

use anyhow::Result;
use rotorwatch_domain::Timestamp;

use crate::{flags::FarmFlags, output::say};

#[derive(clap::Args)]
pub(super) struct Replay {
    /// Replay from this time on [default: from the start of monitoring]
    #[arg(long, value_name = "TIME")]
    from: Option<Timestamp>,
    #[command(flatten)]
    target: FarmFlags,
}

impl Replay {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        remote.detector.replay(&farm, self.from).await?;
        remote.catch_up(&farm).await?;

        let start = match self.from {
            Some(time) => time.format_minute(),
            None => "its start".to_owned(),
        };
        say(format_args!(
            "Farm {farm} has been monitored again from {start}."
        ))
    }
}
