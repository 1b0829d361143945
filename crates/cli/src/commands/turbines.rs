use anyhow::Result;
use rotorwatch_domain::{
    Asset, Condition, Coverage, GapReason, Timestamp, Turbine, TurbineId, TurbineStatus,
};
use serde::Serialize;

use super::corrections::{Change, Note, Renaming};
use crate::{
    output::{Format, cell},
    remote::OnFarm,
};

#[derive(clap::Subcommand)]
pub(super) enum Turbines {
    /// List a farm's turbines, and whether their charts are running or paused
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: OnFarm,
    },
    /// Give a turbine another name, with its history, models and alarms
    Rename(Renaming),
    /// Make one turbine of two, as after a typo in its name
    Merge(Renaming),
    /// Stop monitoring and training a turbine, and keep its history
    Retire(Retirement),
    /// Bring a retired turbine back
    Restore(Retirement),
}

#[derive(clap::Args)]
pub(super) struct Retirement {
    /// The turbine
    #[arg(value_name = "NAME")]
    name: TurbineId,
    #[command(flatten)]
    note: Note,
    #[command(flatten)]
    change: Change,
}

impl Retirement {
    async fn set(self, retired: bool) -> Result<()> {
        let (remote, farm) = self.change.target.open().await?;
        let changes = remote
            .registry
            .set_retired(
                &farm,
                &self.name,
                retired,
                self.note.note,
                self.change.dry_run,
            )
            .await?;
        self.change.finish(&remote, &farm, &changes).await
    }
}

#[derive(Serialize)]
struct ListedTurbine {
    turbine: TurbineId,
    #[serde(flatten)]
    asset: Asset,
    status: Option<TurbineStatus>,
    retired: bool,
    coverage: Option<Coverage>,
    /// Why none of its rows is being monitored now.
    obstacle: Option<GapReason>,
}

impl ListedTurbine {
    fn row(&self) -> [String; 5] {
        let status = self
            .status
            .as_ref()
            .filter(|status| status.last_row.is_some());
        let charts = match (self.obstacle, status) {
            _ if self.retired => "retired".to_owned(),
            (None | Some(GapReason::NoModel), None) => "not monitored yet".to_owned(),
            (Some(obstacle), _) => format!("not monitored: {}", obstacle.describe()),
            (
                None,
                Some(TurbineStatus {
                    condition: Condition::Normal,
                    ..
                }),
            ) => "running".to_owned(),
            (None, Some(status)) => format!(
                "paused since {}: {}",
                cell(status.paused_since.map(Timestamp::minute)),
                status.condition.describe().to_lowercase()
            ),
        };
        [
            self.turbine.to_string(),
            cell(status.map(|status| status.model_version)),
            cell(
                status
                    .and_then(|status| status.last_row)
                    .map(Timestamp::minute),
            ),
            charts,
            cell(self.coverage.as_ref().map(Coverage::percent)),
        ]
    }
}

async fn list(format: Format, target: OnFarm) -> Result<()> {
    let (remote, farm) = target.open().await?;
    let statuses = remote.detector.statuses(&farm).await?;
    let coverage = remote.detector.coverage(&farm).await?;
    let plan = remote.registry.monitoring_plan(&farm, None).await?;
    let turbines =
        remote
            .registry
            .turbines(&farm)
            .await?
            .into_iter()
            .map(|Turbine { id, asset }| ListedTurbine {
                status: statuses.iter().find(|status| status.turbine == id).cloned(),
                retired: plan.is_retired(&id),
                coverage: coverage.of(&id).map(|turbine| turbine.coverage.clone()),
                obstacle: coverage.of(&id).and_then(|turbine| turbine.obstacle),
                turbine: id,
                asset,
            });
    let header = ["turbine", "model", "last row", "charts", "coverage"];
    format.list(&turbines.collect::<Vec<_>>(), header, ListedTurbine::row)
}

impl Turbines {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, target } => list(format, target).await,
            Self::Rename(renaming) => renaming.of_turbine(false).await,
            Self::Merge(renaming) => renaming.of_turbine(true).await,
            Self::Retire(retirement) => retirement.set(true).await,
            Self::Restore(retirement) => retirement.set(false).await,
        }
    }
}
