//! `rotorwatch turbines`: a farm's turbines, and renaming or retiring them.

use anyhow::Result;
use rotorwatch_domain::{
    Asset, Condition, Coverage, GapReason, Timestamp, Turbine, TurbineId, TurbineStatus,
};
use serde::Serialize;

use super::corrections::print_and_wait;
use crate::{
    flags::{ChangeFlags, FarmFlags, NoteFlag, RenameFlags, RenameKind},
    output::{Format, cell},
};

#[derive(clap::Subcommand)]
pub(super) enum Turbines {
    /// List a farm's turbines, and whether their charts are running or paused
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: FarmFlags,
    },
    /// Rename a turbine, and keep its history, models and alarms
    Rename(RenameFlags),
    /// Merge two turbines into one, as after a typo in a name
    Merge(RenameFlags),
    /// Stop monitoring and training a turbine, and keep its history
    Retire(RetirementFlags),
    /// Bring a retired turbine back
    Restore(RetirementFlags),
}

#[derive(clap::Args)]
pub(super) struct RetirementFlags {
    /// The turbine
    #[arg(value_name = "NAME")]
    name: TurbineId,
    #[command(flatten)]
    note: NoteFlag,
    #[command(flatten)]
    change: ChangeFlags,
}

#[derive(PartialEq)]
enum ServiceState {
    InService,
    Retired,
}

impl Turbines {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { format, target } => list(format, target).await,
            Self::Rename(flags) => rename(flags, RenameKind::Rename).await,
            Self::Merge(flags) => rename(flags, RenameKind::Merge).await,
            Self::Retire(flags) => set_state(flags, ServiceState::Retired).await,
            Self::Restore(flags) => set_state(flags, ServiceState::InService).await,
        }
    }
}

async fn rename(flags: RenameFlags, kind: RenameKind) -> Result<()> {
    let (remote, farm) = flags.change.target.open().await?;
    let rename = flags.parse(kind)?;
    let changes = remote
        .registry
        .rename_turbine(&farm, rename, flags.note.text(), flags.change.dry_run)
        .await?;
    print_and_wait(&remote, &farm, &changes, &flags.change).await
}

async fn set_state(flags: RetirementFlags, state: ServiceState) -> Result<()> {
    let RetirementFlags { name, note, change } = flags;
    let (remote, farm) = change.target.open().await?;
    let is_retired = state == ServiceState::Retired;
    let changes = remote
        .registry
        .set_retired(&farm, &name, is_retired, note.text(), change.dry_run)
        .await?;
    print_and_wait(&remote, &farm, &changes, &change).await
}

async fn list(format: Format, target: FarmFlags) -> Result<()> {
    let (remote, farm) = target.open().await?;
    let statuses = remote.detector.statuses(&farm).await?;
    let farm_coverage = remote.detector.coverage(&farm).await?;
    let plan = remote.registry.monitoring_plan(&farm, None).await?;

    let mut listed = Vec::new();
    for Turbine { id, asset } in remote.registry.turbines(&farm).await? {
        let turbine_coverage = farm_coverage.turbine(&id);
        listed.push(ListedTurbine {
            status: statuses.iter().find(|status| status.turbine == id).cloned(),
            retired: plan.is_retired(&id),
            coverage: turbine_coverage.map(|turbine| turbine.coverage.clone()),
            obstacle: turbine_coverage.and_then(|turbine| turbine.obstacle),
            turbine: id,
            asset,
        });
    }

    let header = ["turbine", "model", "last row", "charts", "coverage"];
    format.list(&listed, header, ListedTurbine::row)
}

/// A turbine as it is printed. The fields are the keys of its JSON.
#[derive(Serialize)]
struct ListedTurbine {
    turbine: TurbineId,
    #[serde(flatten)]
    asset: Asset,
    status: Option<TurbineStatus>,
    retired: bool,
    coverage: Option<Coverage>,
    /// Why none of the turbine's rows is being monitored at present.
    obstacle: Option<GapReason>,
}

impl ListedTurbine {
    fn row(&self) -> [String; 5] {
        let status = self.status_once_monitored();
        let last_row = status.and_then(|status| status.last_row);
        [
            self.turbine.to_string(),
            cell(status.map(|status| status.model_version)),
            cell(last_row.map(Timestamp::format_minute)),
            self.describe_charts(),
            cell(self.coverage.as_ref().map(Coverage::percent)),
        ]
    }

    /// The status, or `None` if no row has been monitored yet.
    fn status_once_monitored(&self) -> Option<&TurbineStatus> {
        let status = self.status.as_ref();
        status.filter(|status| status.last_row.is_some())
    }

    fn describe_charts(&self) -> String {
        if self.retired {
            return "retired".to_owned();
        }
        match (self.obstacle, self.status_once_monitored()) {
            (None | Some(GapReason::NoModel), None) => "not monitored yet".to_owned(),
            (Some(obstacle), _) => format!("not monitored: {}", obstacle.describe()),
            (None, Some(status)) if status.condition == Condition::Normal => "running".to_owned(),
            (None, Some(status)) => format!(
                "paused since {}: {}",
                cell(status.paused_since.map(Timestamp::format_minute)),
                status.condition.describe().to_lowercase()
            ),
        }
    }
}
