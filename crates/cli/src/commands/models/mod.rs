//! `rotorwatch models`: the model versions, and which of them are live.

mod lineage;

use anyhow::Result;
use clap::value_parser;
use rotorwatch_domain::{
    Condition, FarmId, Gate, JobId, ModelRecord, ModelVersion, Move, Stage, Timestamp, TurbineId,
    Version, counted,
};
use rotorwatch_rpc::{ModelFilter, ModelName};
use rotorwatch_workflows::{
    Remote,
    models::{MoveRequest, reproduce},
};
use serde::Serialize;

use super::audit::print_changes;
use crate::{
    flags::{ConnectionFlags, FarmFlags, ListingFlags},
    output::{self, Format, cell, say},
};

const BYTES_PER_MB: f64 = 1e6;

#[derive(clap::Subcommand)]
pub(super) enum Models {
    /// List the versions
    List(List),
    /// Show a version's lineage, accuracy and gate result
    Show {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        version: VersionFlags,
    },
    /// Make the candidates live
    Promote(MoveFlags),
    /// Go back to the versions that were live before
    Rollback(MoveFlags),
    /// Keep the live versions, even when new ones are trained
    Pin(MoveFlags),
    /// Let new versions go live again
    Unpin(MoveFlags),
    /// Train a version again from its lineage, and fail unless the weights are the same
    Reproduce(VersionFlags),
    /// Remove the versions that the policies do not keep, and the artifacts that nothing needs
    Prune(Prune),
}

impl Models {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List(command) => command.run().await,
            Self::Show { format, version } => {
                let (_, model) = version.fetch().await?;
                if format.json {
                    output::json(&ListedVersion::new(&model))
                } else {
                    lineage::print(&model)
                }
            }
            Self::Promote(flags) => flags.submit(Move::Promote).await,
            Self::Rollback(flags) => flags.submit(Move::RollBack).await,
            Self::Pin(flags) => flags.submit(Move::Pin).await,
            Self::Unpin(flags) => flags.submit(Move::Unpin).await,
            Self::Reproduce(version) => {
                let (remote, model) = version.fetch().await?;
                let job = reproduce(&remote, model).await?;
                job.notes.iter().try_for_each(say)
            }
            Self::Prune(command) => command.run().await,
        }
    }
}

#[derive(clap::Args)]
pub(super) struct List {
    /// Only this turbine
    #[arg(long, value_name = "NAME")]
    turbine: Option<TurbineId>,
    /// Only this stage: candidate, live, retired, refused, rolled_back or superseded
    #[arg(long, value_name = "STAGE")]
    stage: Option<Stage>,
    /// Only the versions from this job
    #[arg(long, value_name = "ID")]
    job: Option<JobId>,
    #[command(flatten)]
    listing: ListingFlags,
}

impl List {
    async fn run(self) -> Result<()> {
        let filter = ModelFilter {
            farm: self.listing.farm,
            turbine: self.turbine,
            stage: self.stage,
            job: self.job,
        };
        let registry = self.listing.connection.open()?.registry;
        let models = registry.model_versions(&filter).await?;

        let listed: Vec<ListedVersion> = models.iter().map(ListedVersion::new).collect();
        let format = self.listing.format;
        format.list(&listed, ListedVersion::HEADER, ListedVersion::row)
    }
}

/// The flags that select one version.
#[derive(clap::Args)]
pub(super) struct VersionFlags {
    /// The model's turbine
    #[arg(long, value_name = "NAME")]
    turbine: TurbineId,
    /// Which version [default: the live one]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    model_version: Option<u32>,
    #[command(flatten)]
    target: FarmFlags,
}

impl VersionFlags {
    async fn fetch(self) -> Result<(Remote, ModelVersion)> {
        let (remote, farm) = self.target.open().await?;
        let name = ModelName {
            farm,
            turbine: self.turbine,
            version: self.model_version.map(Version),
        };
        let model = remote.registry.model_version(&name).await?;
        Ok((remote, model))
    }
}

#[derive(clap::Args)]
pub(super) struct MoveFlags {
    /// Only this turbine; may be repeated. Either all of them change, or none does [default: the
    /// whole farm]
    #[arg(long, value_name = "NAME")]
    turbine: Vec<TurbineId>,
    /// Use this version, instead of the one that the command would pick
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    model_version: Option<u32>,
    /// Change nothing unless this version is live; 0 stands for none
    #[arg(long, value_name = "N")]
    if_live: Option<u32>,
    /// Make a version live even if it has not passed the gate
    #[arg(long)]
    force: bool,
    /// A remark for the audit log
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
    #[command(flatten)]
    target: FarmFlags,
}

impl MoveFlags {
    async fn submit(self, kind: Move) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let request = MoveRequest {
            farm,
            kind,
            turbines: self.turbine,
            version: self.model_version.map(Version),
            if_live: self.if_live.map(Version),
            force: self.force,
            note: self.note,
        };
        print_changes(&request.submit(&remote).await?)
    }
}

#[derive(clap::Args)]
pub(super) struct Prune {
    /// Show what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// Keep artifacts younger than this, which a running job may be about to register [default: 24]
    #[arg(long, value_name = "N")]
    grace_hours: Option<u32>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    connection: ConnectionFlags,
}

impl Prune {
    async fn run(self) -> Result<()> {
        let registry = self.connection.open()?.registry;
        let pruned = registry.prune(self.grace_hours, self.dry_run).await?;
        if self.format.json {
            return output::json(&pruned);
        }

        let verb = if self.dry_run {
            "Would remove"
        } else {
            "Removed"
        };
        say(format_args!(
            "{verb} {} and {}, of {:.1} MB.",
            counted(pruned.versions, "version"),
            counted(pruned.artifacts, "artifact"),
            pruned.bytes as f64 / BYTES_PER_MB
        ))
    }
}

/// A version as it is printed. The fields are the keys of its JSON.
#[derive(Serialize)]
struct ListedVersion<'a> {
    farm: &'a FarmId,
    version: Version,
    live: bool,
    stage: Stage,
    pinned: bool,
    model: &'a str,
    detector: &'a str,
    recipe: &'a str,
    job: JobId,
    seed: u64,
    created_at: Timestamp,
    #[serde(flatten)]
    record: &'a ModelRecord,
    gate: Option<&'a Gate>,
}

impl<'a> ListedVersion<'a> {
    const HEADER: [&'static str; 8] = [
        "farm",
        "turbine",
        "version",
        "stage",
        "model",
        "trained on",
        "rows",
        "gate",
    ];

    fn new(model: &'a ModelVersion) -> Self {
        Self {
            farm: &model.farm,
            version: model.version,
            live: model.stage == Stage::Live,
            stage: model.stage,
            pinned: model.pinned,
            model: &model.model,
            detector: &model.detector,
            recipe: &model.recipe,
            job: model.job,
            seed: model.seed,
            created_at: model.created_at,
            record: &model.record,
            gate: model.gate.as_ref(),
        }
    }

    fn row(&self) -> [String; 8] {
        let stage = if self.pinned {
            "pinned"
        } else {
            self.stage.as_str()
        };
        let normal_rows = self.record.rows.get(&Condition::Normal);
        [
            self.farm.to_string(),
            self.record.turbine.to_string(),
            self.version.to_string(),
            stage.to_owned(),
            self.model.to_owned(),
            self.record.trained.dates(),
            normal_rows.copied().unwrap_or(0).to_string(),
            cell(self.gate.map(|gate| &gate.reason)),
        ]
    }
}
