use anyhow::Result;
use rotorwatch_domain::{Code, FarmId, counted};
use rotorwatch_scada::Dataset;

use crate::{
    input::Input,
    output::{self, say},
    remote::{OnFarm, Remote},
    trial::alarm_budget,
};

#[derive(clap::Args)]
pub(super) struct Import {
    /// Also set the false alarms per turbine-year that you accept
    #[arg(long, value_name = "N", value_parser = alarm_budget)]
    alarm_budget: Option<f64>,
    /// Return only when the rows have been monitored
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    target: OnFarm,
}

/// Reads files in the light of what the registry knows of the farm, which may be nothing.
pub(super) async fn read_for(input: &Input, remote: &Remote, farm: &FarmId) -> Result<Dataset> {
    let signals = match remote.registry.farm(farm).await {
        Err(error) if error.code == Code::NotFound => return input.read().await,
        known => known?.signals,
    };
    input
        .read_for(
            remote.registry.turbines(farm).await?.into_iter().map(|turbine| turbine.id).collect(),
            signals,
        )
        .await
}

impl Import {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let dataset = read_for(&self.input, &remote, &farm).await?;
        let (summary, stored) = remote.import(&farm, dataset, self.alarm_budget).await?;
        output::notes(&summary.notes);
        if stored.late_rows > 0 {
            let late = counted(stored.late_rows, "row");
            output::note(format_args!(
                "note: {late} not newer than what is already monitored: stored for training, and not charted."
            ));
        }
        let (rows, turbines, events) = (
            counted(stored.rows, "row"),
            counted(summary.turbines.len(), "turbine"),
            counted(summary.events.len(), "event"),
        );
        say(format_args!("Imported {rows} of {turbines}, and {events}, into farm {farm}."))?;
        if self.wait { remote.catch_up(&farm).await } else { Ok(()) }
    }
}
