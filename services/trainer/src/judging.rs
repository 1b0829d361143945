//! Candidates against the live models, on recent rows that neither was trained on.
//!
//! The farm is monitored twice over those rows: once with its live models, and once with the candidates in their
//! place. Each turbine is so charted against its peers, as it would be in service.

use std::{collections::BTreeMap, sync::Arc};

use rotorwatch_detect::WARM_UP;
use rotorwatch_domain::{
    Gate, GateOutcome, Judgement, Period, Promotion, Result, Timestamp, TurbineId, Version,
};
use rotorwatch_evaluate::Hearing;
use rotorwatch_store::blocking;

use crate::{
    Worker,
    replay::{ReplayedModel, loadable, replay},
    survey::{Survey, sound_artifact},
};

#[derive(Clone)]
pub(crate) struct Candidate {
    pub(crate) turbine: TurbineId,
    /// Absent until it is registered.
    pub(crate) version: Option<Version>,
    pub(crate) trained_until: Timestamp,
    /// Or why it cannot be had.
    pub(crate) artifact: Result<Arc<[u8]>>,
}

/// A verdict for which no rows were compared.
fn without_contest(outcome: GateOutcome, reason: String, against: Version, period: Period) -> Gate {
    Gate {
        outcome,
        reason,
        against,
        period,
        rows: 0,
        coverage: None,
        error_ratio: None,
        signals: Vec::new(),
        warnings: None,
    }
}

/// Whether a model was trained on rows that lay beyond the farm's present ones. They have been withdrawn, so no rows
/// are left to compare it on.
async fn is_ahead_of_rows(survey: &Survey, trained_until: Timestamp) -> Result<bool> {
    // A routine job's survey stops at the job's own time, so the end of all rows is looked up too.
    Ok(
        survey.end < trained_until
            && survey.stored.end(Timestamp::MAX).await? < Some(trained_until),
    )
}

/// A candidate with no live model to beat gets no verdict. It passes if the live model is damaged, or ahead of the rows.
pub(crate) async fn judge(
    worker: &Worker,
    survey: &Survey,
    candidates: Vec<Candidate>,
) -> Result<Vec<Judgement>> {
    let recent = Period::new(survey.end - survey.policy.trial(), survey.end);
    let mut uncontested = Vec::new();
    let mut hearings = Vec::new();
    let mut live_models = BTreeMap::new();
    let mut candidate_models = BTreeMap::new();
    for candidate in candidates {
        let turbine = candidate.turbine;
        let Some(live) = survey.live(&turbine) else {
            continue;
        };
        let start = recent
            .from
            .max(candidate.trained_until)
            .max(live.record.trained.until)
            .min(recent.until);
        let period = Period::new(start, recent.until);
        let live_artifact = sound_artifact(worker, &live.record.artifact)
            .await?
            .map(Arc::from);
        let is_live_ahead = is_ahead_of_rows(survey, live.record.trained.until).await?;
        let verdict = match (
            candidate.artifact.and_then(loadable),
            live_artifact.and_then(loadable),
        ) {
            (Err(error), _) => Some((GateOutcome::Failed, format!("It is damaged: {error}."))),
            (_, Err(error)) => Some((
                GateOutcome::Passed,
                format!(
                    "It replaces version {}, which is damaged: {error}.",
                    live.version
                ),
            )),
            _ if is_live_ahead => Some((
                GateOutcome::Passed,
                format!(
                    "It replaces version {}, whose last training rows have been withdrawn.",
                    live.version
                ),
            )),
            (Ok(candidate_artifact), Ok(live_artifact)) => {
                live_models.insert(
                    turbine.clone(),
                    ReplayedModel {
                        artifact: live_artifact,
                        start,
                    },
                );
                candidate_models.insert(
                    turbine.clone(),
                    ReplayedModel {
                        artifact: candidate_artifact,
                        start,
                    },
                );
                None
            }
        };
        if let Some((outcome, reason)) = verdict {
            let gate = without_contest(outcome, reason, live.version, period);
            uncontested.push(Judgement {
                turbine,
                version: candidate.version,
                gate,
            });
            continue;
        }
        let hearing = Hearing {
            policy: survey.policy.clone(),
            against: live.version,
            period,
            events: survey.events_of(&turbine).cloned().collect(),
            alarmed: survey.alarmed(&turbine),
        };
        hearings.push((turbine, candidate.version, hearing));
    }
    if hearings.is_empty() {
        return Ok(uncontested);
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
        .read(
            Period::new(recent.from - WARM_UP, recent.until),
            None,
            &survey.farm.signals,
        )
        .await?;
    let farm = survey.farm.clone();
    let events = survey.events.clone();
    let corrections = survey.plan.corrections.clone();
    blocking(move || {
        let live = replay(&farm, &events, &corrections, &rows, &live_models, recent)?;
        let candidates = replay(
            &farm,
            &events,
            &corrections,
            &rows,
            &candidate_models,
            recent,
        )?;
        let judgements = hearings
            .into_iter()
            .map(|(turbine, version, hearing)| Judgement {
                gate: hearing.verdict(&candidates[&turbine], &live[&turbine]),
                turbine,
                version,
            });
        Ok(judgements.chain(uncontested).collect())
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
    for turbine in survey
        .turbines
        .iter()
        .filter(|turbine| !judged.contains_key(&turbine.id))
    {
        let Some(live) = survey.live(&turbine.id) else {
            continue;
        };
        let fetched = sound_artifact(worker, &live.record.artifact).await?;
        let Ok(artifact) = fetched.map(Arc::from).and_then(loadable) else {
            continue;
        };
        let start = period.from.max(live.record.trained.until);
        models.push((turbine.id.clone(), ReplayedModel { artifact, start }));
    }
    Ok(models)
}

pub(crate) fn note(judgement: &Judgement) -> String {
    let verdict = match judgement.gate.outcome {
        GateOutcome::Passed => "passed the gate",
        GateOutcome::Failed => "is refused",
        GateOutcome::Waiting => "waits",
    };
    format!(
        "The candidate of {} {verdict}. {}",
        judgement.turbine, judgement.gate.reason
    )
}
