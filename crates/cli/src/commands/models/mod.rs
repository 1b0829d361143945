mod lineage;

use anyhow::{Result, ensure};
use rotorwatch_domain::{
    Condition, FarmId, Gate, JobId, JobKind, JobSpec, ModelRecord, ModelVersion, Move, MoveTarget,
    Stage, Timestamp, TurbineId, Version, counted,
};
use rotorwatch_rpc::{ModelFilter, ModelName, Moves};
use serde::Serialize;

use super::portfolio::print_changes;
use crate::{
    output::{self, Format, say},
    remote::{Connection, Listing, OnFarm, Remote},
};

#[derive(clap::Subcommand)]
pub(super) enum Models {
    /// List the versions
    List {
        /// Only this turbine's
        #[arg(long, value_name = "NAME")]
        turbine: Option<TurbineId>,
        /// Only those that are candidate, live, retired, refused, rolled_back or superseded
        #[arg(long, value_name = "STAGE")]
        stage: Option<Stage>,
        /// Only those of this job
        #[arg(long, value_name = "ID")]
        job: Option<JobId>,
        #[command(flatten)]
        listing: Listing,
    },
    /// Show a version's lineage, accuracy and gate result
    Show {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        one: One,
    },
    /// Make the candidates live
    Promote(Moving),
    /// Go back to the versions that were live before
    Rollback(Moving),
    /// Keep the live versions, whatever is trained
    Pin(Moving),
    /// Let new versions take over again
    Unpin(Moving),
    /// Train a version again from its lineage, and fail unless the weights are the same
    Reproduce(One),
    /// Remove the versions that the policies do not keep, and the artifacts that nothing needs
    Prune {
        /// Say what would go, and remove nothing
        #[arg(long)]
        dry_run: bool,
        /// Leave younger artifacts, which a running job may be about to register [default: 24]
        #[arg(long, value_name = "N")]
        grace_hours: Option<u32>,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        connection: Connection,
    },
}

#[derive(clap::Args)]
pub(super) struct One {
    /// Whose model
    #[arg(long, value_name = "NAME")]
    turbine: TurbineId,
    /// Which version [default: the live one]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    model_version: Option<u32>,
    #[command(flatten)]
    target: OnFarm,
}

impl One {
    async fn fetch(self) -> Result<(Remote, ModelVersion)> {
        let (remote, farm) = self.target.open().await?;
        let model = remote
            .registry
            .model_version(&ModelName {
                farm,
                turbine: self.turbine,
                version: self.model_version.map(Version),
            })
            .await?;
        Ok((remote, model))
    }
}

#[derive(clap::Args)]
pub(super) struct Moving {
    /// Only this turbine; may be repeated. All change, or none does [default: the whole farm]
    #[arg(long, value_name = "NAME")]
    turbine: Vec<TurbineId>,
    /// This version instead of the usual one
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    model_version: Option<u32>,
    /// Change nothing unless this version is live; 0 stands for none
    #[arg(long, value_name = "N")]
    if_live: Option<u32>,
    /// Make a version live although it has not passed the gate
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
    target: OnFarm,
}

impl Moving {
    async fn make(self, kind: Move) -> Result<()> {
        let Self {
            turbine: mut turbines,
            model_version,
            if_live,
            force,
            note,
            target,
        } = self;
        let (remote, farm) = target.open().await?;
        if turbines.is_empty() && model_version.or(if_live).is_some() {
            turbines.extend(
                remote
                    .registry
                    .model_versions(&ModelFilter::of(&farm))
                    .await?
                    .into_iter()
                    .map(|model| model.record.turbine),
            );
            turbines.dedup();
            ensure!(!turbines.is_empty(), "farm {farm} has no models");
        }
        let targets = turbines.into_iter().map(|turbine| MoveTarget {
            turbine,
            version: model_version.map(Version),
            if_live: if_live.map(Version),
        });
        print_changes(
            &remote
                .registry
                .move_models(Moves {
                    farm,
                    kind,
                    targets: targets.collect(),
                    force,
                    note,
                })
                .await?,
        )
    }
}

/// A version as JSON shows it.
#[derive(Serialize)]
struct Listed<'a> {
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

impl<'a> Listed<'a> {
    fn new(version: &'a ModelVersion) -> Self {
        let &ModelVersion {
            ref farm,
            version,
            stage,
            pinned,
            ref model,
            ref detector,
            ref recipe,
            job,
            seed,
            created_at,
            ref record,
            ref gate,
        } = version;
        Self {
            farm,
            version,
            live: stage == Stage::Live,
            stage,
            pinned,
            model,
            detector,
            recipe,
            job,
            seed,
            created_at,
            record,
            gate: gate.as_ref(),
        }
    }

    fn row(&self) -> [String; 8] {
        [
            self.farm.to_string(),
            self.record.turbine.to_string(),
            self.version.to_string(),
            if self.pinned {
                "pinned"
            } else {
                self.stage.as_str()
            }
            .to_owned(),
            self.model.to_owned(),
            self.record.trained.dates(),
            self.record
                .rows
                .get(&Condition::Normal)
                .copied()
                .unwrap_or(0)
                .to_string(),
            output::cell(self.gate.map(|gate| &gate.reason)),
        ]
    }
}

impl Models {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List {
                turbine,
                stage,
                job,
                listing:
                    Listing {
                        farm,
                        format,
                        connection,
                    },
            } => {
                let filter = ModelFilter {
                    farm,
                    turbine,
                    stage,
                    job,
                };
                let models = connection.open()?.registry.model_versions(&filter).await?;
                let header = [
                    "farm",
                    "turbine",
                    "version",
                    "stage",
                    "model",
                    "trained on",
                    "rows",
                    "gate",
                ];
                format.list(
                    &models.iter().map(Listed::new).collect::<Vec<_>>(),
                    header,
                    Listed::row,
                )
            }
            Self::Show { format, one } => {
                let (_, model) = one.fetch().await?;
                if format.json {
                    output::json(&Listed::new(&model))
                } else {
                    lineage::show(&model)
                }
            }
            Self::Promote(moving) => moving.make(Move::Promote).await,
            Self::Rollback(moving) => moving.make(Move::RollBack).await,
            Self::Pin(moving) => moving.make(Move::Pin).await,
            Self::Unpin(moving) => moving.make(Move::Unpin).await,
            Self::Reproduce(one) => {
                let (remote, model) = one.fetch().await?;
                let (trained_by, _) = remote.registry.job(model.job).await?;
                let spec = JobSpec {
                    kind: JobKind::Reproduce,
                    ledger: Some(model.record.ledger),
                    reason: String::new(),
                    ..trained_by.spec
                };
                remote
                    .follow_job(remote.registry.create_job(spec, None).await?.id)
                    .await?
                    .notes
                    .iter()
                    .try_for_each(say)
            }
            Self::Prune {
                dry_run,
                grace_hours,
                format,
                connection,
            } => {
                let pruned = connection
                    .open()?
                    .registry
                    .prune(grace_hours, dry_run)
                    .await?;
                if format.json {
                    return output::json(&pruned);
                }
                let versions = counted(pruned.versions, "version");
                let artifacts = counted(pruned.artifacts, "artifact");
                let verb = if dry_run { "Would remove" } else { "Removed" };
                say(format_args!(
                    "{verb} {versions} and {artifacts}, of {:.1} MB.",
                    pruned.bytes as f64 / 1e6
                ))
            }
        }
    }
}
