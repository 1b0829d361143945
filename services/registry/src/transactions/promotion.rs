//! How model versions go live: by passing the gate, or by an operator's move.
//!
//! [`register`] acts on a finished job, and [`make_moves`] on an operator's request. Both change a
//! turbine's [`Lineup`]: its live version, its candidate and the versions it can be rolled back to.

use std::collections::HashSet;

use rotorwatch_domain::{
    Asset, Code, Deed, Error, Gate, GateOutcome, Job, Judgement, ModelRecord, ModelVersion, Move,
    MoveTarget, Policy, Promotion, Result, Span, Stage, Turbine, Version,
};
use rotorwatch_rpc::Moves;
use rotorwatch_store::{Reader, Writer};

use crate::records::{
    audit::{self, Author},
    farms, policies, turbines,
    versions::{Candidate, Lineup},
};

/// A candidate that had too few rows for a verdict is judged again after this much more data.
const WAIT_FOR_MORE_ROWS: Span = Span::days(2);

/// Stores each of a job's models as its turbine's next version, and acts on the gate's verdicts.
pub(super) fn register(
    records: &mut Writer,
    author: &mut Author,
    job: &Job,
    models: Vec<ModelRecord>,
    judgements: Vec<Judgement>,
) -> Result<()> {
    let farm = &job.spec.farm;
    let policy = policies::get(records, farm)?;
    let model_turbines = models.iter().map(|record| Turbine {
        id: record.turbine.clone(),
        asset: Asset::default(),
    });
    turbines::put(records, author, farm, model_turbines.collect())?;

    let mut trained_turbines = HashSet::new();
    for record in models {
        if !trained_turbines.insert(record.turbine.clone()) {
            return Err(Error::invalid(format!(
                "the job has two models for turbine {}",
                record.turbine
            )));
        }
        add_candidate(records, author, job, record, &policy)?;
    }

    for judgement in judgements {
        let mut lineup = Lineup::read(records, farm, &judgement.turbine)?;
        // A judgement that names no version is about the model that this job has trained.
        let was_trained = trained_turbines.contains(&judgement.turbine);
        let judged_version = judgement.version.or(was_trained.then_some(lineup.latest));

        // The candidate or the live version may have changed while the job ran. The verdict is
        // then ignored, and the candidate is judged again.
        if let Some(candidate) = lineup.candidate
            && Some(candidate.version) == judged_version
            && lineup.live_version() == Some(judgement.gate.against)
        {
            apply_verdict(
                records,
                author,
                &mut lineup,
                candidate,
                judgement.gate,
                &policy,
            )?;
            lineup.save(records)?;
        }
    }
    Ok(())
}

/// Makes a new model its turbine's candidate. If the turbine has no live version, the candidate
/// needs no verdict to go live.
fn add_candidate(
    records: &mut Writer,
    author: &mut Author,
    job: &Job,
    record: ModelRecord,
    policy: &Policy,
) -> Result<()> {
    let spec = &job.spec;
    let mut lineup = Lineup::read(records, &spec.farm, &record.turbine)?;
    let version = Version(lineup.latest.0 + 1);
    let candidate = Candidate {
        version,
        held: spec.hold,
        due: lineup.live.is_some().then_some(record.trained.until),
    };

    let model = ModelVersion {
        farm: spec.farm.clone(),
        version,
        stage: Stage::Candidate,
        pinned: false,
        model: spec.recipe.model.name.clone(),
        detector: spec.recipe.detector.name.clone(),
        recipe: spec.recipe.name.clone(),
        job: job.id,
        seed: spec.seed,
        created_at: author.now,
        record,
        gate: None,
    };
    lineup.add(records, &model, spec.recipe.simulations.clone())?;
    let detail = format!("version {version}, by job {}", job.id);
    log(records, author, &lineup, Deed::Register, &detail)?;

    if let Some(older_candidate) = lineup.candidate.replace(candidate) {
        lineup.set_stage(records, older_candidate.version, Stage::Superseded)?;
    }
    if lineup.live.is_none() && promotes_automatically(&lineup, policy) {
        let reason = "It is the turbine's first model.";
        make_live(records, author, &mut lineup, version, Deed::Promote, reason)?;
    }
    lineup.save(records)
}

/// Whether the pin, the policy and the job's hold all let the candidate go live without an
/// operator. The caller checks the gate's verdict.
fn promotes_automatically(lineup: &Lineup, policy: &Policy) -> bool {
    !lineup.pinned
        && policy.promotion != Promotion::Manual
        && lineup.candidate.is_some_and(|candidate| !candidate.held)
}

/// Stores the gate's verdict, and promotes the candidate, refuses it or lets it wait.
fn apply_verdict(
    records: &mut Writer,
    author: &mut Author,
    lineup: &mut Lineup,
    candidate: Candidate,
    gate: Gate,
    policy: &Policy,
) -> Result<()> {
    let version = candidate.version;
    lineup.set_gate(records, version, gate.clone())?;

    match gate.outcome {
        GateOutcome::Waiting => {
            let shadow_length = if policy.promotion == Promotion::Shadow {
                policy.gate_span()
            } else {
                Span::default()
            };
            let shadow_end = gate.period.from + shadow_length;
            let due = (gate.period.until + WAIT_FOR_MORE_ROWS).max(shadow_end);
            lineup.candidate = Some(Candidate {
                due: Some(due),
                ..candidate
            });
        }
        GateOutcome::Passed => {
            lineup.candidate = Some(Candidate {
                due: None,
                ..candidate
            });
            if promotes_automatically(lineup, policy) {
                make_live(
                    records,
                    author,
                    lineup,
                    version,
                    Deed::Promote,
                    &gate.reason,
                )?;
            }
        }
        GateOutcome::Failed => {
            lineup.candidate = None;
            lineup.set_stage(records, version, Stage::Refused)?;
            let detail = format!("version {version}: {}", gate.reason);
            log(records, author, lineup, Deed::Refuse, &detail)?;
        }
    }
    Ok(())
}

/// Replaces the live version. `deed` is either `Promote` or `RollBack`.
fn make_live(
    records: &mut Writer,
    author: &mut Author,
    lineup: &mut Lineup,
    version: Version,
    deed: Deed,
    reason: &str,
) -> Result<()> {
    let trained_until = lineup.model(records, version)?.record.trained.until;
    let old_version = lineup.live_version();
    lineup.live = Some((version, trained_until));
    lineup.earlier.retain(|earlier| *earlier != version);

    if let Some(old_version) = old_version {
        if deed == Deed::RollBack {
            lineup.set_stage(records, old_version, Stage::RolledBack)?;
        } else {
            lineup.earlier.push(old_version);
            lineup.set_stage(records, old_version, Stage::Retired)?;
        }
    }
    lineup.set_stage(records, version, Stage::Live)?;

    lineup.candidate = match lineup.candidate {
        // Another candidate was judged against the replaced version, so it must be judged again.
        Some(candidate) if candidate.version != version => Some(Candidate {
            due: Some(trained_until),
            ..candidate
        }),
        _ => None,
    };

    let old_version = old_version.map_or_else(|| "none".to_owned(), |old| old.to_string());
    let detail = format!("version {old_version} → {version}: {reason}");
    log(records, author, lineup, deed, &detail)
}

/// Makes an operator's move on each target. Without targets, it moves every turbine that the move
/// applies to. If one move fails, none is made.
pub(crate) fn make_moves(records: &mut Writer, author: &mut Author, moves: Moves) -> Result<()> {
    let farm = &moves.farm;
    farms::require(records, farm)?;
    audit::check_note(&moves.note)?;

    let default_targets;
    let targets = if moves.targets.is_empty() {
        default_targets = movable_turbines(records, &moves)?;
        &default_targets
    } else {
        &moves.targets
    };

    for target in targets {
        let mut lineup = Lineup::read(records, farm, &target.turbine)?;
        make_move(records, author, &mut lineup, &moves, target)
            .map_err(|error| error.at(&target.turbine))?;
        lineup.save(records)?;
    }
    Ok(())
}

/// A target for each turbine that the move applies to. Fails if there is none.
fn movable_turbines(records: &Reader, moves: &Moves) -> Result<Vec<MoveTarget>> {
    let mut targets = Vec::new();
    for lineup in Lineup::of_farm(records, &moves.farm)? {
        if default_version(&lineup, moves.kind).is_some() {
            targets.push(MoveTarget {
                turbine: lineup.turbine,
                version: None,
                if_live: None,
            });
        }
    }
    if targets.is_empty() {
        return Err(Error::precondition(format!(
            "no turbine of farm {} has {}",
            moves.farm,
            describe_default_version(moves.kind)
        )));
    }
    Ok(targets)
}

/// The version that a move is about if its target names none.
fn default_version(lineup: &Lineup, kind: Move) -> Option<Version> {
    match kind {
        Move::Promote => lineup.candidate_version(),
        Move::RollBack => lineup.rollback_target(),
        Move::Pin | Move::Unpin => lineup.live_version(),
    }
}

fn describe_default_version(kind: Move) -> &'static str {
    match kind {
        Move::Promote => "a candidate",
        Move::RollBack => "an earlier live version",
        Move::Pin | Move::Unpin => "a live version",
    }
}

fn make_move(
    records: &mut Writer,
    author: &mut Author,
    lineup: &mut Lineup,
    moves: &Moves,
    target: &MoveTarget,
) -> Result<()> {
    let kind = moves.kind;
    let live = live_or_zero(lineup);
    if let Some(expected) = target.if_live
        && expected != live
    {
        let message = format!("version {live} is live, not {expected}; nothing was changed");
        return Err(Error::new(Code::Conflict, message));
    }
    let Some(version) = target.version.or(default_version(lineup, kind)) else {
        let missing = describe_default_version(kind);
        return Err(Error::precondition(format!("it does not have {missing}")));
    };

    // Every move but an unpin makes its version live. Pinning another version moves the pin to it.
    if kind != Move::Unpin && lineup.live_version() != Some(version) {
        if lineup.pinned && kind != Move::Pin {
            return Err(Error::precondition(format!(
                "it is pinned to version {live}; unpin it first"
            )));
        }
        let reason = check_gate(records, lineup, version, moves)?;
        let deed = match kind {
            Move::RollBack => Deed::RollBack,
            _ => Deed::Promote,
        };
        make_live(records, author, lineup, version, deed, &reason)?;
    }

    // What remains is to set or clear the pin, if the move changes it.
    let deed = match kind {
        Move::Pin if !lineup.pinned => Deed::Pin,
        Move::Unpin if lineup.pinned => Deed::Unpin,
        _ => return Ok(()),
    };
    lineup.pinned = kind == Move::Pin;
    let detail = format!("version {version}: {}", moves.note);
    log(records, author, lineup, deed, &detail)
}

/// Checks that an operator may make a version live, and returns the reason for the audit log.
///
/// Unless the move is forced, the version must have passed the gate against the live version, or
/// have been live before. Any version may go live if none is.
fn check_gate(
    records: &Reader,
    lineup: &Lineup,
    version: Version,
    moves: &Moves,
) -> Result<String> {
    let live = lineup.live_version();
    let model = lineup.model(records, version)?;
    let current_gate = model.gate.filter(|gate| Some(gate.against) == live);
    let has_passed = current_gate
        .as_ref()
        .is_some_and(|gate| gate.outcome == GateOutcome::Passed);
    let was_live = matches!(model.stage, Stage::Retired | Stage::RolledBack);

    if live.is_none() || has_passed || was_live {
        return Ok(moves.note.clone());
    }
    if moves.force {
        return Ok(format!("Forced past the gate. {}", moves.note));
    }

    let gate_reason = current_gate.map_or_else(String::new, |gate| format!(" {}", gate.reason));
    Err(Error::precondition(format!(
        "version {version} has not passed the gate against version {}.{gate_reason} \
         Pass --force to make it live anyway",
        live_or_zero(lineup)
    )))
}

/// The live version as callers see it: version 0 stands for none.
fn live_or_zero(lineup: &Lineup) -> Version {
    lineup.live_version().unwrap_or(Version(0))
}

/// Adds an entry about the line-up's turbine to the audit log. An empty note leaves a trailing
/// colon in `detail`, which is cut.
fn log(
    records: &mut Writer,
    author: &mut Author,
    lineup: &Lineup,
    deed: Deed,
    detail: &str,
) -> Result<()> {
    let detail = detail.trim_end_matches([' ', ':']).to_owned();
    author.log(records, deed, &lineup.farm, Some(&lineup.turbine), detail)
}
