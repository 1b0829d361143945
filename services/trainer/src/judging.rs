//! Compares candidates with the live models, on recent rows that neither was trained on.
//!
//! The farm is monitored twice over those rows: once with its live models, and once with the
//! candidates in their place. So each turbine is charted against its peers, as it is in service.

use std::{collections::BTreeMap, sync::Arc};

use rotorwatch_detect::WARM_UP;
use rotorwatch_domain::{
    Gate, GateOutcome, Judgement, Period, Promotion, Result, Timestamp, TurbineId, Version,
};
use rotorwatch_evaluate::GateEvidence;
use rotorwatch_store::blocking;

use crate::{
    Worker,
    farm_snapshot::{FarmSnapshot, fetch_artifact},
    replay::{ReplayedModel, loadable, replay},
};

#[derive(Clone)]
pub(crate) struct Candidate {
    pub(crate) turbine: TurbineId,
    /// `None` if the candidate is not registered yet.
    pub(crate) version: Option<Version>,
    pub(crate) trained_until: Timestamp,
    /// The artifact's bytes, or the reason why they cannot be used.
    pub(crate) artifact: Result<Arc<[u8]>>,
}

/// A candidate that is to be compared with its turbine's live model.
struct Comparison {
    turbine: TurbineId,
    version: Option<Version>,
    evidence: GateEvidence,
}

/// A verdict for which no rows were compared.
fn gate_without_rows(
    outcome: GateOutcome,
    reason: String,
    against: Version,
    period: Period,
) -> Gate {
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

/// Whether a model was trained on rows beyond the farm's current last row. Those rows have been
/// withdrawn, so no later rows are left to compare the model on.
async fn is_ahead_of_rows(snapshot: &FarmSnapshot, trained_until: Timestamp) -> Result<bool> {
    if snapshot.end >= trained_until {
        return Ok(false);
    }
    // The snapshot of a scheduled or triggered job stops at the job's time, so the end of all rows
    // is looked up too.
    let end_of_all_rows = snapshot.stored.end(Timestamp::MAX).await?;
    Ok(end_of_all_rows < Some(trained_until))
}

/// Puts each candidate through the gate.
///
/// A candidate whose turbine has no live model gets no verdict. A damaged candidate fails. Any
/// other passes without a comparison if the live model is damaged, or its last training rows have
/// been withdrawn.
pub(crate) async fn judge(
    worker: &Worker,
    snapshot: &FarmSnapshot,
    candidates: Vec<Candidate>,
) -> Result<Vec<Judgement>> {
    let recent = Period::new(snapshot.end - snapshot.policy.gate_span(), snapshot.end);
    let mut uncontested = Vec::new();
    let mut comparisons = Vec::new();
    let mut live_models = BTreeMap::new();
    let mut candidate_models = BTreeMap::new();
    for candidate in candidates {
        let turbine = candidate.turbine;
        let Some(live) = snapshot.live(&turbine) else {
            continue;
        };
        let start = recent
            .from
            .max(candidate.trained_until)
            .max(live.record.trained.until)
            .min(recent.until);
        let period = Period::new(start, recent.until);
        let against = live.version;

        let fetched = fetch_artifact(worker, &live.record.artifact).await?;
        let is_live_ahead = is_ahead_of_rows(snapshot, live.record.trained.until).await?;
        let candidate_artifact = candidate.artifact.and_then(loadable);
        let live_artifact = fetched.map(Arc::from).and_then(loadable);

        let (outcome, reason) = match (candidate_artifact, live_artifact) {
            (Err(error), _) => (GateOutcome::Failed, format!("It is damaged: {error}.")),
            (_, Err(error)) => (
                GateOutcome::Passed,
                format!("It replaces version {against}, which is damaged: {error}."),
            ),
            _ if is_live_ahead => (
                GateOutcome::Passed,
                format!(
                    "It replaces version {against}, whose last training rows have been withdrawn."
                ),
            ),
            (Ok(candidate_artifact), Ok(live_artifact)) => {
                let replayed = |artifact| ReplayedModel { artifact, start };
                live_models.insert(turbine.clone(), replayed(live_artifact));
                candidate_models.insert(turbine.clone(), replayed(candidate_artifact));
                let evidence = GateEvidence {
                    policy: snapshot.policy.clone(),
                    against,
                    period,
                    events: snapshot.events_of(&turbine).cloned().collect(),
                    alarmed: snapshot.alarm_periods(&turbine),
                };
                comparisons.push(Comparison {
                    turbine,
                    version: candidate.version,
                    evidence,
                });
                continue;
            }
        };
        uncontested.push(Judgement {
            turbine,
            version: candidate.version,
            gate: gate_without_rows(outcome, reason, against, period),
        });
    }
    if comparisons.is_empty() {
        return Ok(uncontested);
    }

    // The gate counts warnings only in shadow mode, so only then does it need the peers that have
    // no candidate.
    if snapshot.policy.promotion == Promotion::Shadow {
        for (turbine, model) in other_live_models(worker, snapshot, &live_models, recent).await? {
            live_models.insert(turbine.clone(), model.clone());
            candidate_models.insert(turbine, model);
        }
    }

    let with_warm_up = Period::new(recent.from - WARM_UP, recent.until);
    let rows = snapshot
        .stored
        .read(with_warm_up, None, &snapshot.farm.signals)
        .await?;
    let farm = snapshot.farm.clone();
    let events = snapshot.events.clone();
    let corrections = snapshot.plan.corrections.clone();
    blocking(move || {
        let replay_with = |models| replay(&farm, &events, &corrections, &rows, models, recent);
        let live = replay_with(&live_models)?;
        let candidates = replay_with(&candidate_models)?;

        let mut judgements = Vec::new();
        for Comparison {
            turbine,
            version,
            evidence,
        } in comparisons
        {
            let gate = evidence.verdict(&candidates[&turbine], &live[&turbine]);
            judgements.push(Judgement {
                turbine,
                version,
                gate,
            });
        }
        judgements.extend(uncontested);
        Ok(judgements)
    })
    .await
}

/// The live models of the turbines that are not among `judged`. A damaged model is skipped.
async fn other_live_models(
    worker: &Worker,
    snapshot: &FarmSnapshot,
    judged: &BTreeMap<TurbineId, ReplayedModel>,
    period: Period,
) -> Result<Vec<(TurbineId, ReplayedModel)>> {
    let mut models = Vec::new();
    for turbine in &snapshot.turbines {
        if judged.contains_key(&turbine.id) {
            continue;
        }
        let Some(live) = snapshot.live(&turbine.id) else {
            continue;
        };
        let fetched = fetch_artifact(worker, &live.record.artifact).await?;
        let Ok(artifact) = fetched.map(Arc::from).and_then(loadable) else {
            continue;
        };
        let start = period.from.max(live.record.trained.until);
        models.push((turbine.id.clone(), ReplayedModel { artifact, start }));
    }
    Ok(models)
}

/// The job's note for the user on one verdict.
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
