//! `rotorwatch farms`: the farms, their settings and their figures.

mod losses;
mod record;

use anyhow::Result;
use rotorwatch_domain::{Farm, FarmId};

use crate::{
    flags::{ConnectionFlags, FarmFlags, parse_alarm_budget},
    output::{self, Format, say},
};

#[derive(clap::Subcommand)]
pub(super) enum Farms {
    /// List the farms
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
    /// Print a farm's policy: its recipe, schedules and gate
    Policy {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: FarmFlags,
    },
    /// Show the energy that a farm produced in each month, and lost to stops, curtailment and
    /// underperformance
    Losses(losses::ShowLosses),
    /// Show how many of a farm's alarms were confirmed, and which logged failures had a warning
    Record(record::ShowRecord),
    /// Change a farm's settings, from its next rows on
    Set {
        /// The false alarms per turbine-year that you accept
        #[arg(long, value_name = "N", value_parser = parse_alarm_budget)]
        alarm_budget: f64,
        #[command(flatten)]
        target: FarmFlags,
    },
    /// Delete a farm permanently, with its rows, scores, alarms, events, models and jobs
    Delete {
        /// The farm
        #[arg(value_name = "NAME")]
        name: FarmId,
        /// Show what would be deleted, and delete nothing
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        connection: ConnectionFlags,
    },
}

impl Farms {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, connection } => {
                let farms = connection.open()?.registry.farms().await?;
                let header = ["farm", "signals", "monitored", "alarm budget"];
                format.list(&farms, header, farm_row)
            }
            Self::Policy { format, target } => show_policy(format, target).await,
            Self::Losses(command) => command.run().await,
            Self::Record(command) => command.run().await,
            Self::Set {
                alarm_budget,
                target,
            } => set_alarm_budget(alarm_budget, target).await,
            Self::Delete {
                name,
                dry_run,
                connection,
            } => {
                let detector = connection.open()?.detector;
                let contents = detector.delete_farm(&name, dry_run).await?;
                let verb = if dry_run { "Would delete" } else { "Deleted" };
                say(format_args!("{verb} farm {name}, with {contents}."))
            }
        }
    }
}

fn farm_row(farm: &Farm) -> [String; 4] {
    let signals = farm.signals.iter();
    let monitored_count = signals.filter(|signal| signal.component.is_some()).count();
    [
        farm.id.to_string(),
        farm.signals.len().to_string(),
        monitored_count.to_string(),
        farm.alarm_budget.to_string(),
    ]
}

async fn show_policy(format: Format, target: FarmFlags) -> Result<()> {
    let (remote, farm) = target.open().await?;
    let policy = remote.registry.policy(&farm).await?;
    if format.json {
        output::json(&policy)
    } else {
        toml::to_string(&policy)?.lines().try_for_each(say)
    }
}

async fn set_alarm_budget(alarm_budget: f64, target: FarmFlags) -> Result<()> {
    let (remote, farm) = target.open().await?;
    let registry = remote.registry;

    // The farm is fetched first because `put_farm` would create one that does not exist.
    let existing_farm = registry.farm(&farm).await?;
    let no_new_signals = Vec::new();
    registry
        .put_farm(&existing_farm.id, no_new_signals, Some(alarm_budget))
        .await?;
    say(format_args!(
        "Farm {farm} now has a budget of {alarm_budget} false alarms per turbine-year."
    ))
}
