mod figures;

use anyhow::Result;
use rotorwatch_domain::{Farm, FarmId};

use crate::{
    output::{self, Format, say},
    remote::{Connection, OnFarm},
    trial::alarm_budget,
};

#[derive(clap::Subcommand)]
pub(super) enum Farms {
    /// List the farms
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: Connection,
    },
    /// Print a farm's policy: its recipe, schedules and gate
    Policy {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: OnFarm,
    },
    /// Show the energy that a farm made and lost in each month: to stops, curtailment and underperformance
    Losses(figures::LossTable),
    /// Show how many of a farm's alarms were confirmed, and which logged failures were warned of
    Record(figures::RecordTable),
    /// Change a farm's settings, from its next rows on
    Set {
        /// False alarms per turbine-year that you accept
        #[arg(long, value_name = "N", value_parser = alarm_budget)]
        alarm_budget: f64,
        #[command(flatten)]
        target: OnFarm,
    },
    /// Delete a farm for good, with its rows, scores, alarms, events, models and jobs
    Delete {
        /// The farm
        #[arg(value_name = "NAME")]
        name: FarmId,
        /// Show what would go, and delete nothing
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        connection: Connection,
    },
}

impl Farms {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, connection } => {
                let row = |farm: &Farm| {
                    let monitored = farm
                        .signals
                        .iter()
                        .filter(|signal| signal.component.is_some())
                        .count();
                    [
                        farm.id.to_string(),
                        farm.signals.len().to_string(),
                        monitored.to_string(),
                        farm.alarm_budget.to_string(),
                    ]
                };
                format.list(
                    &connection.open()?.registry.farms().await?,
                    ["farm", "signals", "monitored", "alarm budget"],
                    row,
                )
            }
            Self::Policy { format, target } => {
                let (remote, farm) = target.open().await?;
                let policy = remote.registry.policy(&farm).await?;
                if format.json {
                    output::json(&policy)
                } else {
                    toml::to_string(&policy)?.lines().try_for_each(say)
                }
            }
            Self::Losses(table) => table.run().await,
            Self::Record(table) => table.run().await,
            Self::Delete {
                name,
                dry_run,
                connection,
            } => {
                let contents = connection
                    .open()?
                    .detector
                    .delete_farm(&name, dry_run)
                    .await?;
                let verb = if dry_run { "Would delete" } else { "Deleted" };
                say(format_args!("{verb} farm {name}, with {contents}."))
            }
            Self::Set {
                alarm_budget,
                target,
            } => {
                let (remote, farm) = target.open().await?;
                remote
                    .registry
                    .put_farm(
                        &remote.registry.farm(&farm).await?.id,
                        Vec::new(),
                        Some(alarm_budget),
                    )
                    .await?;
                say(format_args!(
                    "Farm {farm} now has a budget of {alarm_budget} false alarms per turbine-year."
                ))
            }
        }
    }
}
