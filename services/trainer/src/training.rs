//! From a farm's history to artifacts: models, their alarm limits and their figures.

use rotorwatch_detect::{HeldOut, Limits, fit_limits};
use rotorwatch_domain::{Condition, Error, ModelRecord, Period, Progress, Result};
use rotorwatch_evaluate::Errors;
use rotorwatch_models::{Artifact, Family, Task};
use rotorwatch_store::checksum;

/// The share of a job that the networks take.
const NETWORKS: f32 = 0.93;

pub(crate) struct Results {
    pub(crate) artifacts: Vec<Vec<u8>>,
    pub(crate) models: Vec<ModelRecord>,
    pub(crate) notes: Vec<String>,
}

pub(crate) fn train(task: &Task, period: Period) -> Result<Results> {
    let (farm, observer) = (task.farm, task.observer);
    let family = Family::named(&farm.recipe.model.name)?;
    let scaled =
        |progress: Progress| observer(Progress { fraction: NETWORKS * progress.fraction, ..progress });
    let trained = (family.train)(&Task { observer: &scaled, ..*task })?;
    if observer(Progress { stage: "Fitting the alarm limits".to_owned(), fraction: NETWORKS, loss: None })
        .is_break()
    {
        return Err(Error::unavailable("training was stopped"));
    }
    let held_out = trained.turbines.iter().filter_map(|turbine| {
        Some(HeldOut {
            inputs: turbine.model.inputs(),
            targets: turbine.model.targets(),
            rows: &farm.turbines.iter().find(|history| history.id == turbine.id)?.rows,
            forecast: &turbine.forecast,
            unseen: &turbine.unseen,
        })
    });
    let limits = fit_limits(&farm.recipe.detector, &farm.signals, &held_out.collect::<Vec<_>>())?;

    let mut results = Results { artifacts: Vec::new(), models: Vec::new(), notes: trained.notes };
    let artifact = |weights, limits| Artifact { family: family.name.to_owned(), weights, limits }.to_bytes();
    results
        .artifacts
        .extend(trained.farm.map(|weights| artifact(weights, serde_json::Value::Null)).transpose()?);
    let parent = results.artifacts.first().map(|bytes| checksum(bytes));
    for (turbine, limits) in trained.turbines.into_iter().zip(limits) {
        let bytes =
            artifact(turbine.model.weights()?, serde_json::to_value(limits).map_err(Error::internal)?)?;
        if let Err(error) = check(&bytes) {
            results.notes.push(format!("{} gets no model: {error}.", turbine.id));
            continue;
        }
        let accuracy = turbine.forecast.signals.iter().filter_map(|forecast| {
            let mut errors = Errors::default();
            let rows = (0..turbine.unseen.len())
                .filter(|&row| turbine.unseen[row] && turbine.forecast.conditions[row] == Condition::Normal);
            rows.for_each(|row| errors.add(forecast.observed[row], forecast.mean[row], forecast.std[row]));
            errors.accuracy(&forecast.signal)
        });
        results.models.push(ModelRecord {
            turbine: turbine.id,
            artifact: checksum(&bytes),
            artifact_bytes: bytes.len() as u64,
            parent: parent.clone(),
            trained: period,
            rows: turbine.rows,
            values_left_out: turbine.values_left_out,
            accuracy: accuracy.collect(),
            software: env!("CARGO_PKG_VERSION").to_owned(),
        });
        results.artifacts.push(bytes);
    }
    match results.notes.last() {
        Some(reason) if results.models.is_empty() => Err(Error::precondition(reason)),
        _ => Ok(results),
    }
}

/// Nothing goes live that inference or the detector could not open.
fn check(bytes: &[u8]) -> Result<()> {
    let artifact = Artifact::from_bytes(bytes)?;
    artifact.load()?;
    Limits::from_json(artifact.limits.to_string().as_bytes()).map(drop)
}
