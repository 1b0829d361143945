//! The steps of the jobs that train, judge and reproduce model versions.

use std::sync::Arc;

use rotorwatch_domain::{Error, GateOutcome, Result, Stage};
use rotorwatch_rpc::{JobResults, ModelFilter};

use crate::{
    Worker,
    attempt::Attempt,
    check_recipe,
    farm_snapshot::{FarmSnapshot, fetch_artifact},
    history::StoredRows,
    judging::{self, Candidate},
    ledger::Ledger,
    planning::TrainingPlan,
};

/// Trains the farm, judges the new models against the live ones, and uploads the artifacts.
pub(crate) async fn train(attempt: &Attempt<'_>) -> Result<JobResults> {
    let worker = attempt.worker;
    let spec = &attempt.job.spec;
    check_recipe(&spec.recipe)?;

    let snapshot = attempt
        .with_retries(|| FarmSnapshot::take(worker, spec))
        .await?;
    let TrainingPlan {
        ledger,
        frames,
        to_register,
        mut notes,
    } = attempt
        .with_retries(|| TrainingPlan::make(worker, &snapshot, spec))
        .await?;
    notes.extend(snapshot.note.clone());
    if to_register.is_empty() {
        return Ok(JobResults {
            notes,
            ..JobResults::default()
        });
    }

    let observer = attempt.observer(None, 0.0..1.0);
    let mut output = attempt.train_models(ledger, frames, observer).await?;
    output
        .models
        .retain(|model| to_register.contains(&model.record.turbine));
    notes.extend(output.notes);
    if output.models.is_empty() {
        return Err(Error::precondition(notes.pop().unwrap_or_default()));
    }

    attempt.set_stage("Judging the candidates", 0.97);
    let candidates: Vec<Candidate> = output
        .models
        .iter()
        .map(|model| Candidate {
            turbine: model.record.turbine.clone(),
            version: None,
            trained_until: model.record.trained.until,
            artifact: Ok(model.artifact.clone()),
        })
        .collect();
    let judgements = attempt
        .with_retries(|| judging::judge(worker, &snapshot, candidates.clone()))
        .await?;

    let shared_artifacts = output.shared_artifacts.iter().map(Vec::as_slice);
    let model_artifacts = output.models.iter().map(|model| &model.artifact[..]);
    for artifact in shared_artifacts.chain(model_artifacts) {
        attempt
            .with_retries(|| worker.registry.put_artifact(artifact))
            .await?;
    }
    Ok(JobResults {
        models: output
            .models
            .into_iter()
            .map(|model| model.record)
            .collect(),
        judgements,
        notes,
        losses: output.losses,
        evaluation: None,
    })
}

/// Judges the registered candidates that have no final verdict against the current live model.
pub(crate) async fn judge(attempt: &Attempt<'_>) -> Result<JobResults> {
    let worker = attempt.worker;
    let snapshot = FarmSnapshot::take(worker, &attempt.job.spec).await?;

    let mut candidates = Vec::new();
    for model in &snapshot.versions {
        let record = &model.record;
        if model.stage != Stage::Candidate || snapshot.plan.is_retired(&record.turbine) {
            continue;
        }
        let live_version = snapshot.live(&record.turbine).map(|live| live.version);
        let needs_verdict = model.gate.as_ref().is_none_or(|gate| {
            gate.outcome == GateOutcome::Waiting || Some(gate.against) != live_version
        });
        if needs_verdict {
            let artifact = fetch_artifact(worker, &record.artifact).await?;
            candidates.push(Candidate {
                turbine: record.turbine.clone(),
                version: Some(model.version),
                trained_until: record.trained.until,
                artifact: artifact.map(Arc::from),
            });
        }
    }

    attempt.set_stage("Judging the candidates", 0.5);
    Ok(JobResults {
        judgements: judging::judge(worker, &snapshot, candidates).await?,
        ..JobResults::default()
    })
}

/// Trains from a ledger again, and fails unless each version that came from it comes out the same.
pub(crate) async fn reproduce(attempt: &Attempt<'_>) -> Result<JobResults> {
    let Worker {
        registry, objects, ..
    } = attempt.worker;
    let spec = &attempt.job.spec;
    let Some(ledger_name) = &spec.ledger else {
        return Err(Error::invalid("a job that reproduces needs a ledger"));
    };
    let mut versions = registry
        .model_versions(&ModelFilter::of(&spec.farm))
        .await?;
    versions.retain(|model| model.record.ledger == *ledger_name);
    if versions.is_empty() {
        return Err(Error::not_found(format!(
            "no version of farm {} comes from ledger {ledger_name}",
            spec.farm
        )));
    }

    let ledger = Ledger::from_bytes(&registry.artifact(ledger_name).await?)?;
    let stored = StoredRows::open(objects, &spec.farm, ledger.corrections.clone())
        .await?
        .at_mark(ledger.mark);
    let period = ledger.period().ok_or_else(|| stored.no_rows_error())?;
    let frames = stored.read(period, None, &ledger.signals).await?;
    let observer = attempt.observer(None, 0.0..1.0);
    let output = attempt.train_models(ledger, frames, observer).await?;

    let mut notes = Vec::new();
    for model in versions {
        let record = &model.record;
        let version = model.version;
        // The turbine may have been renamed since, so the artifact is looked for under any name.
        let is_reproduced = output
            .models
            .iter()
            .any(|retrained| retrained.record.artifact == record.artifact);
        if !is_reproduced {
            return Err(Error::precondition(format!(
                "version {version} of {} came out otherwise. It was trained by Rotorwatch {}, and \
                 this is {}; a GPU, other vector instructions, or missing rows, also change the \
                 weights",
                record.turbine,
                record.software,
                env!("CARGO_PKG_VERSION")
            )));
        }
        notes.push(format!(
            "Version {version} of {} came out the same, to the bit: {}.",
            record.turbine, record.artifact
        ));
    }
    Ok(JobResults {
        notes,
        ..JobResults::default()
    })
}
