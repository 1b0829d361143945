//! Candidates against the live models, on recent rows that neither was trained on.

use std::sync::Arc;

use rotorwatch_detect::{Batch, Limits, Monitor, WARM_UP};
use rotorwatch_domain::{
    Farm, Forecast, Frame, GateOutcome, Judgement, Period, Promotion, Result, Severity, Timestamp, TurbineId,
    Version,
};
use rotorwatch_evaluate::{Contender, Hearing};
use rotorwatch_models::Artifact;
use rotorwatch_store::blocking;

use crate::{Worker, survey::Survey};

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
    let (mut judgements, mut frames) = (Vec::new(), None);
    for candidate in candidates {
        let Some(live) = survey.live(&candidate.turbine) else { continue };
        let frames = match &mut frames {
            Some(frames) => frames,
            empty => empty.insert(
                survey
                    .stored
                    .read(Period::new(recent.from - WARM_UP, recent.until), None, &survey.farm.signals)
                    .await?,
            ),
        };
        let hearing = Hearing {
            policy: survey.policy.clone(),
            against: live.version,
            period: Period::new(
                recent.from.max(candidate.trained_until).max(live.record.trained.until).min(recent.until),
                recent.until,
            ),
            events: survey.events_of(&candidate.turbine).cloned().collect(),
            alarmed: survey.alarmed(&candidate.turbine),
        };
        let (rows, farm) = (frames.remove(&candidate.turbine).unwrap_or_default(), survey.farm.clone());
        let Candidate { turbine, version, artifact, .. } = candidate;
        let (live, id) = (worker.registry.artifact(&live.record.artifact).await?, turbine.clone());
        let gate = blocking(move || {
            let [candidate, live] =
                [&artifact[..], &live[..]].map(|artifact| contend(artifact, &farm, &id, &rows, &hearing));
            Ok(hearing.verdict(&candidate?, &live?))
        });
        judgements.push(Judgement {
            gate: gate.await.map_err(|error| error.at(&turbine))?,
            turbine,
            version,
        });
    }
    Ok(judgements)
}

/// What one model makes of the hearing's rows.
fn contend(
    artifact: &[u8],
    farm: &Farm,
    turbine: &TurbineId,
    rows: &Frame,
    hearing: &Hearing,
) -> Result<Contender> {
    let artifact = Artifact::from_bytes(artifact)?;
    let (model, mut carry, period) = (artifact.load()?, Vec::new(), hearing.period);
    model.predict(&rows.during(Period::new(period.from - WARM_UP, period.from)), &mut carry)?;
    let rows = rows.during(period);
    let forecast: Forecast = model.predict(&rows, &mut carry)?;
    let limits = Limits::from_json(artifact.limits.to_string().as_bytes())?;
    let mut batch = [Batch {
        turbine: turbine.clone(),
        version: hearing.against,
        limits: &limits,
        start: period.from,
        rows,
        forecast,
        handover: None,
    }];
    // Monitoring also marks the rows that the status log speaks against.
    let alarms = Monitor::default().advance(farm, &hearing.events, &mut batch).alarms;
    let warned = alarms
        .into_iter()
        .filter(|alarm| alarm.severity > Severity::Info && hearing.policy.promotion == Promotion::Shadow);
    let [Batch { forecast, .. }] = batch;
    Ok(Contender {
        targets: model.targets(),
        forecast,
        warnings: warned.map(|alarm| (alarm.component, alarm.raised_at)).collect(),
    })
}

pub(crate) fn note(judgement: &Judgement) -> String {
    let verdict = match judgement.gate.outcome {
        GateOutcome::Passed => "passed the gate",
        GateOutcome::Failed => "is refused",
        GateOutcome::Waiting => "waits",
    };
    format!("The candidate of {} {verdict}. {}", judgement.turbine, judgement.gate.reason)
}
