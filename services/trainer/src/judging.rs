//! Candidates against the live models, on recent rows that neither was trained on.
//!
//! The farm is monitored twice over those rows: once with its live models, and once with the candidates in their
//! place. Each turbine is so charted against its peers, as it would be in service.

use std::{collections::BTreeMap, sync::Arc};

use rotorwatch_detect::WARM_UP;
use rotorwatch_domain::{
    Code, GateOutcome, Judgement, Period, Promotion, Result, Timestamp, TurbineId, Version,
};
use rotorwatch_evaluate::Hearing;
use rotorwatch_store::blocking;

use crate::{
    Worker,
    replay::{ReplayedModel, replay},
    survey::Survey,
};

#[derive(Clone)]
pub(crate) struct Candidate {
    pub(crate) turbine: TurbineId,
    /// Absent until it is registered.
    pub(crate) version: Option<Version>,
    pub(crate) trained_until: Timestamp,
    pub(crate) artifact: Arc<[u8]>,
}

/// Those that have no live model to beat get no verdict.
pub(crate) async fn judge(
    worker: &Worker,
    survey: &Survey,
    candidates: Vec<Candidate>,
) -> Result<Vec<Judgement>> {
    let recent = Period::new(survey.end - survey.policy.trial(), survey.end);
    let mut hearings = Vec::new();
    let mut live_models = BTreeMap::new();
    let mut candidate_models = BTreeMap::new();
    for candidate in candidates {
        let turbine = candidate.turbine;
        let Some(live) = survey.live(&turbine) else { continue };
        let start = recent.from.max(candidate.trained_until).max(live.record.trained.until).min(recent.until);
        let live_artifact = worker.registry.artifact(&live.record.artifact).await?;
        live_models.insert(turbine.clone(), ReplayedModel { artifact: live_artifact.into(), start });
        candidate_models.insert(turbine.clone(), ReplayedModel { artifact: candidate.artifact, start });
        let hearing = Hearing {
            policy: survey.policy.clone(),
            against: live.version,
            period: Period::new(start, recent.until),
            events: survey.events_of(&turbine).cloned().collect(),
            alarmed: survey.alarmed(&turbine),
        };
        hearings.push((turbine, candidate.version, hearing));
    }
    if hearings.is_empty() {
        return Ok(Vec::new());
    }
    // Only a trial in the shadow counts warnings, so only it needs the turbines that have no candidate.
    if survey.policy.promotion == Promotion::Shadow {
        for (turbine, model) in other_live_models(worker, survey, &live_models, recent).await? {
            live_models.insert(turbine.clone(), model.clone());
            candidate_models.insert(turbine, model);
        }
    }

    let rows = survey
        .stored
        .read(Period::new(recent.from - WARM_UP, recent.until), None, &survey.farm.signals)
        .await?;
    let farm = survey.farm.clone();
    let events = survey.events.clone();
    blocking(move || {
        let live = replay(&farm, &events, &rows, &live_models, recent)?;
        let candidates = replay(&farm, &events, &rows, &candidate_models, recent)?;
        let judgements = hearings.into_iter().map(|(turbine, version, hearing)| Judgement {
            gate: hearing.verdict(&candidates[&turbine], &live[&turbine]),
            turbine,
            version,
        });
        Ok(judgements.collect())
    })
    .await
}

/// The live models of the turbines that are not among `judged`. One that cannot be loaded is no peer.
async fn other_live_models(
    worker: &Worker,
    survey: &Survey,
    judged: &BTreeMap<TurbineId, ReplayedModel>,
    period: Period,
) -> Result<Vec<(TurbineId, ReplayedModel)>> {
    let mut models = Vec::new();
    for turbine in survey.turbines.iter().filter(|turbine| !judged.contains_key(&turbine.id)) {
        let Some(live) = survey.live(&turbine.id) else { continue };
        let artifact = match worker.registry.artifact(&live.record.artifact).await {
            Err(error) if matches!(error.code, Code::Corrupt | Code::NotFound) => continue,
            artifact => artifact?,
        };
        let start = period.from.max(live.record.trained.until);
        models.push((turbine.id.clone(), ReplayedModel { artifact: artifact.into(), start }));
    }
    Ok(models)
}

pub(crate) fn note(judgement: &Judgement) -> String {
    let verdict = match judgement.gate.outcome {
        GateOutcome::Passed => "passed the gate",
        GateOutcome::Failed => "is refused",
        GateOutcome::Waiting => "waits",
    };
    format!("The candidate of {} {verdict}. {}", judgement.turbine, judgement.gate.reason)
}
