//! Promoting, rolling back, pinning and reproducing model versions.

use anyhow::{Result, ensure};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    AuditEntry, FarmId, Job, JobKind, JobSpec, ModelVersion, Move, MoveTarget, TurbineId, Version,
};
use rotorwatch_rpc::{ModelFilter, Moves};

use crate::Remote;

/// The same move for several turbines of a farm. All of them change, or none does.
pub struct MoveRequest {
    pub farm: FarmId,
    pub kind: Move,
    /// An empty list stands for the whole farm.
    pub turbines: Vec<TurbineId>,
    /// The version to move, in place of the one that the registry would pick.
    pub version: Option<Version>,
    /// Nothing changes unless this version is live. Version 0 stands for none.
    pub if_live: Option<Version>,
    /// Whether a version may go live without having passed the gate.
    pub force: bool,
    /// A remark for the audit log.
    pub note: String,
}

impl MoveRequest {
    /// Makes the move, and returns the changes.
    #[compiled_once(?Send)]
    pub async fn submit(self, remote: &Remote) -> Result<Vec<AuditEntry>> {
        // The API takes versions only for named turbines, so the whole farm must be spelt out.
        let names_a_version = self.version.is_some() || self.if_live.is_some();
        let turbines = if self.turbines.is_empty() && names_a_version {
            turbines_with_models(remote, &self.farm).await?
        } else {
            self.turbines
        };

        let targets = turbines.into_iter().map(|turbine| MoveTarget {
            turbine,
            version: self.version,
            if_live: self.if_live,
        });
        let moves = Moves {
            farm: self.farm,
            kind: self.kind,
            targets: targets.collect(),
            force: self.force,
            note: self.note,
        };
        Ok(remote.registry.move_models(moves).await?)
    }
}

async fn turbines_with_models(remote: &Remote, farm: &FarmId) -> Result<Vec<TurbineId>> {
    let filter = ModelFilter::of(farm);
    let models = remote.registry.model_versions(&filter).await?.into_iter();
    let mut turbines: Vec<TurbineId> = models.map(|model| model.record.turbine).collect();
    turbines.dedup();
    ensure!(!turbines.is_empty(), "farm {farm} has no models");
    Ok(turbines)
}

/// Trains a version again from its ledger, and returns the job. Fails if the weights differ.
#[compiled_once(?Send)]
pub async fn reproduce(remote: &Remote, model: ModelVersion) -> Result<Job> {
    let (original_job, _) = remote.registry.job(model.job).await?;
    let spec = JobSpec {
        kind: JobKind::Reproduce,
        ledger: Some(model.record.ledger),
        reason: String::new(),
        ..original_job.spec
    };
    remote.run_job(spec).await
}
