//! Submits the jobs that the data calls for: a training for a new turbine, a replaced component or
//! a drifted calibration, or a job that judges the waiting candidates.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use rotorwatch_domain::{
    FarmId, Job, JobKind, JobSpec, Period, Policy, Promotion, Result, Role, SignalName, Span,
    Timestamp, Trigger, TurbineId, TurbineStatus,
};
use rotorwatch_rpc::{Detector, Selection};
use rotorwatch_store::{Reader, Writer};

use crate::{
    records::{
        farms, policies,
        triggers::{self, Repair},
        turbines,
        versions::Lineup,
    },
    state::Registry,
    transactions::schedules::{fine_tuning_spec, submit_as_scheduler},
};

/// After a turbine has triggered a training, it cannot trigger another for being new or for drift
/// for this long. That training may not have removed the cause.
const COOLDOWN: Span = Span::days(14);
/// A job's reason quotes the reasons of at most this many turbines.
const MAX_REASONS_QUOTED: usize = 5;

/// What the registry's records say that bears on a farm's triggers.
struct FarmState {
    farm: FarmId,
    policy: Policy,
    power_signal: Option<SignalName>,
    /// The turbines that are not retired.
    turbines: Vec<TurbineState>,
    pending_repairs: Vec<Repair>,
    /// Whether a candidate waits for a verdict, and none was sent to be judged in the last day.
    may_judge: bool,
}

struct TurbineState {
    lineup: Lineup,
    is_cooling_down: bool,
}

/// What the triggers have found on a farm.
#[derive(Default)]
struct Findings {
    /// The turbines that need a training, each with the reason.
    training_reasons: BTreeMap<TurbineId, String>,
    /// The repairs that the live model has learnt already, or that this training is for.
    handled_repairs: Vec<Repair>,
    has_candidate_to_judge: bool,
}

impl FarmState {
    /// Returns `None` if no job could be due, so that the detector need not be asked.
    fn read(records: &Reader, farm: FarmId, now: Timestamp) -> Result<Option<Self>> {
        let policy = policies::get(records, &farm)?;
        let mut turbines = Vec::new();
        for turbine in turbines::active_ids(records, &farm)? {
            let last_fired = triggers::last_fired(records, &farm, &turbine)?;
            turbines.push(TurbineState {
                lineup: Lineup::read(records, &farm, &turbine)?,
                is_cooling_down: last_fired.is_some_and(|last| now - last < COOLDOWN),
            });
        }

        let has_waiting_candidate = turbines
            .iter()
            .any(|turbine| verdict_due_at(&turbine.lineup).is_some());
        let may_judge = has_waiting_candidate
            && triggers::last_judged(records, &farm)?.is_none_or(|last| now - last >= Span::DAY);
        if policy.triggers.is_empty() && !may_judge {
            return Ok(None);
        }

        let signals = farms::get(records, &farm)?.signals;
        let power_signal = signals.into_iter().find(|signal| signal.is(Role::Power));
        let pending_repairs = triggers::pending_repairs(records, &farm)?;
        Ok(Some(Self {
            farm,
            policy,
            power_signal: power_signal.map(|signal| signal.name),
            turbines,
            pending_repairs,
            may_judge,
        }))
    }

    fn is_enabled(&self, trigger: Trigger) -> bool {
        self.policy.triggers.contains(&trigger)
    }
}

fn verdict_due_at(lineup: &Lineup) -> Option<Timestamp> {
    lineup.candidate?.due
}

/// Checks a farm's triggers, and submits at most one job. A training comes before a judgement.
pub(super) async fn submit_if_triggered(
    registry: &Registry,
    farm: &FarmId,
    now: Timestamp,
) -> Result<Option<Job>> {
    let farm_to_read = farm.clone();
    let state = registry
        .records
        .read(move |records| FarmState::read(records, farm_to_read, now))
        .await?;
    let Some(state) = state else {
        return Ok(None);
    };

    let detector = &registry.detector;
    let statuses = detector.statuses(farm).await?;
    let mut findings = Findings::default();
    for turbine in &state.turbines {
        let status = statuses
            .iter()
            .find(|status| status.turbine == turbine.lineup.turbine);
        check_new_turbine(detector, &state, turbine, now, &mut findings).await?;
        let Some(status) = status else {
            continue;
        };

        check_candidate(&state, &turbine.lineup, status, &mut findings);
        if !turbine.lineup.pinned {
            check_drift(&state, turbine, status, &mut findings);
            check_repairs(
                detector,
                &state,
                &turbine.lineup,
                status,
                now,
                &mut findings,
            )
            .await?;
        }
    }

    registry
        .records
        .write(move |records| submit(records, &state, findings, now))
        .await
}

/// A turbine that has never had a model needs one as soon as it has enough rows.
async fn check_new_turbine(
    detector: &Detector,
    state: &FarmState,
    turbine: &TurbineState,
    now: Timestamp,
    findings: &mut Findings,
) -> Result<()> {
    if !state.is_enabled(Trigger::NewTurbine)
        || turbine.lineup.has_versions()
        || turbine.is_cooling_down
    {
        return Ok(());
    }

    let id = &turbine.lineup.turbine;
    let window = Period::new(now - Span::days(state.policy.window_days.into()), now);
    if has_enough_rows(detector, state, id, window).await? {
        let reason = format!("{id} is new.");
        findings.training_reasons.insert(id.clone(), reason);
    }
    Ok(())
}

/// A waiting candidate can be judged once the turbine's rows reach its due time.
fn check_candidate(
    state: &FarmState,
    lineup: &Lineup,
    status: &TurbineStatus,
    findings: &mut Findings,
) {
    if state.may_judge
        && let Some(due_at) = verdict_due_at(lineup)
        && let Some(last_row) = status.last_row
        && due_at <= last_row + Span::ROW
    {
        findings.has_candidate_to_judge = true;
    }
}

/// A turbine needs a training if the live model's 95% band holds too few of the observed values,
/// unless it has a candidate already.
fn check_drift(
    state: &FarmState,
    turbine: &TurbineState,
    status: &TurbineStatus,
    findings: &mut Findings,
) {
    let lineup = &turbine.lineup;
    if !state.is_enabled(Trigger::Drift) || turbine.is_cooling_down || lineup.candidate.is_some() {
        return;
    }

    let is_of_live_model = lineup.live_version() == Some(status.model_version);
    if is_of_live_model
        && let Some(coverage) = status.coverage
        && f64::from(coverage) < state.policy.drift_coverage
    {
        let id = &lineup.turbine;
        let percent = 100.0 * coverage;
        let reason = format!("The 95% band of {id} holds only {percent:.0}% of the values.");
        findings.training_reasons.insert(id.clone(), reason);
    }
}

/// A turbine with a live model needs a training once enough rows follow a repair, unless the live
/// model was already trained on enough such rows.
async fn check_repairs(
    detector: &Detector,
    state: &FarmState,
    lineup: &Lineup,
    status: &TurbineStatus,
    now: Timestamp,
    findings: &mut Findings,
) -> Result<()> {
    let Some(trained_until) = lineup.live_trained_until() else {
        return Ok(());
    };
    if !state.is_enabled(Trigger::Replacement) {
        return Ok(());
    }

    // The latest rows are held out for the gate, unless the candidate is judged in shadow mode.
    let held_out = if state.policy.promotion == Promotion::Shadow {
        Span::default()
    } else {
        state.policy.gate_span()
    };

    let id = &lineup.turbine;
    for repair in &state.pending_repairs {
        if repair.turbine != *id {
            continue;
        }
        let from_repair_until = |until: Timestamp| Period::new(repair.at, until.max(repair.at));

        if has_enough_rows(detector, state, id, from_repair_until(trained_until)).await? {
            findings.handled_repairs.push(repair.clone());
            continue;
        }

        let trainable_until = status.last_row.unwrap_or(repair.at).min(now) - held_out;
        if has_enough_rows(detector, state, id, from_repair_until(trainable_until)).await? {
            let reason = format!(
                "The {} of {id} was replaced on {}.",
                repair.component.label(),
                repair.at.format_date()
            );
            findings.training_reasons.insert(id.clone(), reason);
            findings.handled_repairs.push(repair.clone());
        }
    }
    Ok(())
}

/// Whether the turbine produced power in at least the policy's `enough_rows` rows of the period.
async fn has_enough_rows(
    detector: &Detector,
    state: &FarmState,
    turbine: &TurbineId,
    period: Period,
) -> Result<bool> {
    let enough_rows = state.policy.enough_rows as usize;
    let Some(power_signal) = &state.power_signal else {
        return Ok(false);
    };
    if period.length() < Span::ROW * enough_rows as i64 {
        return Ok(false);
    }

    let selection = Selection {
        turbines: vec![turbine.clone()],
        signals: vec![power_signal.clone()],
        ..Selection::of(&state.farm, period)
    };
    let mut batches = detector.rows(&selection).await?;
    let mut producing_rows = 0;
    while let Some((_, rows)) = batches.try_next().await? {
        if producing_rows >= enough_rows {
            break;
        }
        let powers = rows.column(power_signal).unwrap_or_default();
        producing_rows += powers.iter().filter(|&&power| power > 0.0).count();
    }
    Ok(producing_rows >= enough_rows)
}

/// Records the findings, and queues the job that they call for, if any.
fn submit(
    records: &mut Writer,
    state: &FarmState,
    findings: Findings,
    now: Timestamp,
) -> Result<Option<Job>> {
    let farm = &state.farm;
    for repair in &findings.handled_repairs {
        triggers::clear_repair(records, farm, repair)?;
    }
    for turbine in findings.training_reasons.keys() {
        triggers::record_fired(records, farm, turbine, now)?;
    }

    let spec = if !findings.training_reasons.is_empty() {
        let quoted_reasons: Vec<&str> = findings
            .training_reasons
            .values()
            .map(String::as_str)
            .take(MAX_REASONS_QUOTED)
            .collect();
        let reason = quoted_reasons.join(" ");
        JobSpec {
            turbines: findings.training_reasons.into_keys().collect(),
            ..fine_tuning_spec(farm, &state.policy, now, reason)
        }
    } else if findings.has_candidate_to_judge {
        triggers::record_judged(records, farm, now)?;
        let reason = "Candidates have new rows to be judged on.".to_owned();
        JobSpec {
            kind: JobKind::Judge,
            ..fine_tuning_spec(farm, &state.policy, now, reason)
        }
    } else {
        return Ok(None);
    };
    submit_as_scheduler(records, spec, now).map(Some)
}
