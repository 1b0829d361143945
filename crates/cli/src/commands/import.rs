//! `rotorwatch import`: sending files to the running services.

use anyhow::Result;
use rotorwatch_domain::counted;
use rotorwatch_workflows::import::{notes_on_renamed_columns, register_farm, send_dataset};

use crate::{
    flags::{FarmFlags, InputFlags, parse_alarm_budget},
    output::{self, say},
    watchlist,
};

#[derive(clap::Args)]
pub(super) struct Import {
    /// Also set the false alarms per turbine-year that you accept
    #[arg(long, value_name = "N", value_parser = parse_alarm_budget)]
    alarm_budget: Option<f64>,
    /// Return only when the rows have been monitored
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    target: FarmFlags,
}

impl Import {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let dataset = self.input.files().read_for_farm(&remote, &farm).await?;
        let signals_before = remote.stored_signals(&farm).await?.unwrap_or_default();

        let summary = dataset.summary();
        let turbines = dataset.turbines();
        let notes = register_farm(&remote, &farm, summary, turbines, self.alarm_budget).await?;
        output::notes(&notes);
        watchlist::print(summary)?;

        let (summary, ingested) = send_dataset(&remote, &farm, dataset).await?;
        output::notes(&summary.notes_without_doubts());
        output::notes(&notes_on_renamed_columns(&remote, &farm, &signals_before, &summary).await?);
        if ingested.late_rows > 0 {
            output::note(format_args!(
                "{} not newer than what is already monitored. Monitoring goes back for them.",
                counted(ingested.late_rows, "row")
            ));
        }
        say(format_args!(
            "Imported {} of {}, and {}, into farm {farm}.",
            counted(ingested.rows, "row"),
            counted(summary.turbines.len(), "turbine"),
            counted(summary.events.len(), "event")
        ))?;

        if self.wait {
            remote.catch_up(&farm).await?;
        }
        Ok(())
    }
}
