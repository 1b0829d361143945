use anyhow::Result;
use rotorwatch_domain::{Code, FarmId, Signal, counted};
use rotorwatch_scada::{Dataset, Summary};

use crate::{
    input::Input,
    output::{self, say},
    remote::{OnFarm, Remote},
    trial::alarm_budget,
    watched,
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
            remote
                .registry
                .turbines(farm)
                .await?
                .into_iter()
                .map(|turbine| turbine.id)
                .collect(),
            signals,
        )
        .await
}

/// A note on each new column that has the meaning of a known signal which the files lack.
fn renamed_columns(known: &[Signal], summary: &Summary) -> Vec<String> {
    let with_values = summary.columns.iter().filter(|column| column.count > 0);
    let in_files: Vec<&Signal> = with_values.map(|column| &column.signal).collect();
    let lacking: Vec<&Signal> = known
        .iter()
        .filter(|old| in_files.iter().all(|new| new.name != old.name))
        .collect();
    let new = in_files
        .iter()
        .filter(|new| new.role.is_some() && known.iter().all(|old| old.name != new.name));
    let notes = new.filter_map(|new| {
        let has_its_meaning =
            |old: &&&Signal| old.role == new.role && old.statistic == new.statistic && old.component == new.component;
        let old = lacking.iter().find(has_its_meaning)?;
        Some(format!(
            "The files have {:?} and lack {:?}. If that is one sensor under two names, `rotorwatch signals merge` joins them.",
            new.name.as_str(),
            old.name.as_str()
        ))
    });
    notes.collect()
}

impl Import {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let dataset = read_for(&self.input, &remote, &farm).await?;
        let known = match remote.registry.farm(&farm).await {
            Err(error) if error.code == Code::NotFound => Vec::new(),
            known => known?.signals,
        };
        output::notes(
            &remote
                .introduce(
                    &farm,
                    dataset.summary(),
                    dataset.turbines(),
                    self.alarm_budget,
                )
                .await?,
        );
        watched::print(dataset.summary())?;
        let (mut summary, stored) = remote.send(&farm, dataset).await?;
        output::notes(&summary.other_notes());
        // A former name that the files still use is not among the farm's signals.
        let present = remote.registry.farm(&farm).await?.signals;
        summary.columns.retain(|column| {
            present
                .iter()
                .any(|signal| signal.name == column.signal.name)
        });
        output::notes(&renamed_columns(&known, &summary));
        if stored.late_rows > 0 {
            let late = counted(stored.late_rows, "row");
            output::note(format_args!(
                "note: {late} not newer than what is already monitored. Monitoring goes back for them."
            ));
        }
        let rows = counted(stored.rows, "row");
        let turbines = counted(summary.turbines.len(), "turbine");
        let events = counted(summary.events.len(), "event");
        say(format_args!(
            "Imported {rows} of {turbines}, and {events}, into farm {farm}."
        ))?;
        if self.wait {
            remote.catch_up(&farm).await
        } else {
            Ok(())
        }
    }
}
