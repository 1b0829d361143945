//! Farms, turbines and models.

use anyhow::Result;
use rotorwatch_domain::{
    Asset, Condition, Farm, FarmId, ModelRecord, ModelVersion, Span, Timestamp, Turbine, TurbineId,
    TurbineStatus, Version,
};
use serde::Serialize;

use crate::{
    output::{Format, cell, say},
    remote::{Connection, Listing, OnFarm},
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
                    &connection.open().registry.farms().await?,
                    ["farm", "signals", "monitored", "alarm budget"],
                    row,
                )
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

#[derive(clap::Subcommand)]
pub(super) enum Models {
    /// List every version
    List {
        /// Only this turbine's
        #[arg(long, value_name = "NAME")]
        turbine: Option<TurbineId>,
        /// Only the live ones
        #[arg(long)]
        live: bool,
        #[command(flatten)]
        listing: Listing,
    },
}

#[derive(Serialize)]
struct ListedModel {
    farm: FarmId,
    version: Version,
    live: bool,
    model: String,
    detector: String,
    recipe: String,
    job: rotorwatch_domain::JobId,
    seed: u64,
    created_at: Timestamp,
    #[serde(flatten)]
    record: ModelRecord,
}

impl Models {
    pub(super) async fn run(self) -> Result<()> {
        let Self::List { turbine, live, listing: Listing { farm, format, connection } } = self;
        let models = connection
            .open()
            .registry
            .model_versions(farm.as_ref(), turbine.as_ref(), live)
            .await?
            .into_iter();
        let models = models.map(
            |ModelVersion { farm, version, live, model, detector, recipe, job, seed, created_at, record }| {
                ListedModel { farm, version, live, model, detector, recipe, job, seed, created_at, record }
            },
        );
        format.list(
            &models.collect::<Vec<_>>(),
            ["farm", "turbine", "version", "live", "model", "trained on", "rows"],
            |listed| {
                let ListedModel { farm, version, live, model, record, .. } = listed;
                let trained = format!(
                    "{} to {}",
                    record.trained.from.date(),
                    (record.trained.until - Span::ROW).date()
                );
                let rows = record.rows.get(&Condition::Normal).copied().unwrap_or(0);
                [
                    farm.to_string(),
                    record.turbine.to_string(),
                    version.to_string(),
                    cell(live.then_some("live")),
                    model.clone(),
                    trained,
                    rows.to_string(),
                ]
            },
        )
    }
}
