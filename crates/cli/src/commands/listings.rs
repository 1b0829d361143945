//! Farms and turbines.

use anyhow::Result;
use rotorwatch_domain::{Asset, Condition, Farm, Timestamp, Turbine, TurbineId, TurbineStatus};
use serde::Serialize;

use crate::{
    output::{self, Format, cell, say},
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
    /// Change a farm's settings, from its next rows on
    Set {
        /// False alarms per turbine-year that you accept
        #[arg(long, value_name = "N", value_parser = alarm_budget)]
        alarm_budget: f64,
        #[command(flatten)]
        target: OnFarm,
    },
}

impl Farms {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, connection } => {
                let row = |farm: &Farm| {
                    let monitored = farm.signals.iter().filter(|signal| signal.component.is_some()).count();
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
            Self::Set { alarm_budget, target } => {
                let (remote, farm) = target.open().await?;
                remote
                    .registry
                    .put_farm(&remote.registry.farm(&farm).await?.id, Vec::new(), Some(alarm_budget))
                    .await?;
                say(format_args!(
                    "Farm {farm} now has a budget of {alarm_budget} false alarms per turbine-year."
                ))
            }
        }
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Turbines {
    /// List a farm's turbines, and whether their charts are running or paused
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: OnFarm,
    },
}

#[derive(Serialize)]
struct ListedTurbine {
    turbine: TurbineId,
    #[serde(flatten)]
    asset: Asset,
    status: Option<TurbineStatus>,
}

impl Turbines {
    pub(super) async fn run(self) -> Result<()> {
        let Self::List { format, target } = self;
        let (remote, farm) = target.open().await?;
        let statuses = remote.detector.statuses(&farm).await?;
        let turbines =
            remote.registry.turbines(&farm).await?.into_iter().map(|Turbine { id, asset }| ListedTurbine {
                status: statuses.iter().find(|status| status.turbine == id).cloned(),
                turbine: id,
                asset,
            });
        format.list(&turbines.collect::<Vec<_>>(), ["turbine", "model", "last row", "charts"], |listed| {
            let status = listed.status.as_ref().filter(|status| status.last_row.is_some());
            let charts = match status {
                None => "not monitored yet".to_owned(),
                Some(TurbineStatus { condition: Condition::Normal, .. }) => "running".to_owned(),
                Some(status) => format!(
                    "paused since {}: {}",
                    cell(status.paused_since.map(Timestamp::minute)),
                    status.condition.describe().to_lowercase()
                ),
            };
            [
                listed.turbine.to_string(),
                cell(status.map(|status| status.model_version)),
                cell(status.and_then(|status| status.last_row).map(Timestamp::minute)),
                charts,
            ]
        })
    }
}
