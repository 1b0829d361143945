//! How versions go live: through the gate, or by an operator's hand.

use std::collections::HashSet;

use rotorwatch_domain::{
    Asset, Code, Deed, Error, Gate, GateOutcome, Job, Judgement, ModelRecord, ModelVersion, Move,
    MoveTarget, Policy, Promotion, Result, Span, Stage, Turbine, Version,
};
use rotorwatch_rpc::Moves;
use rotorwatch_store::Writer;

use crate::{
    audit::Author,
    farms, policies,
    versions::{Candidate, Lineup},
};

const LONGEST_NOTE: usize = 2000;
/// A candidate that had too few rows is judged again after this many more.
const MORE_ROWS: Span = Span::days(2);

/// Gives each of a job's models its turbine's next number, and acts on the gate's verdicts.
pub(crate) fn register(
    records: &mut Writer,
    by: &mut Author,
    job: &Job,
    models: Vec<ModelRecord>,
    judgements: Vec<Judgement>,
) -> Result<()> {
    let spec = &job.spec;
    let mut seen = HashSet::new();
    let policy = policies::get(records, &spec.farm)?;
    let turbines = models.iter().map(|record| Turbine {
        id: record.turbine.clone(),
        asset: Asset::default(),
    });
    farms::put_turbines(records, by, &spec.farm, turbines.collect())?;
    for record in models {
        if !seen.insert(record.turbine.clone()) {
            return Err(Error::invalid(format!(
                "the job has two models for turbine {}",
                record.turbine
            )));
        }
        let mut lineup = Lineup::read(records, &spec.farm, &record.turbine)?;
        let version = Version(lineup.latest.0 + 1);
        let due = lineup.live.map(|_| record.trained.until);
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
            created_at: by.now,
            record,
            gate: None,
        };
        lineup.add(records, &model, spec.recipe.simulations.clone())?;
        lineup.log(
            records,
            by,
            Deed::Register,
            format!("version {version}, by job {}", job.id),
        )?;
        if let Some(older) = lineup.candidate.replace(Candidate {
            version,
            held: spec.hold,
            due,
        }) {
            lineup.set_stage(records, older.version, Stage::Superseded)?;
        }
        if lineup.live.is_none() && lineup.goes_by_itself(&policy) {
            lineup.make_live(
                records,
                by,
                version,
                Deed::Promote,
                "It is the turbine's first model.",
            )?;
        }
        lineup.save(records)?;
    }
    for Judgement {
        turbine,
        version,
        gate,
    } in judgements
    {
        let mut lineup = Lineup::read(records, &spec.farm, &turbine)?;
        let judged = version.or(seen.contains(&turbine).then_some(lineup.latest));
        // While the job ran, someone may have moved either of the two. The candidate is then judged again.
        let stands = |own: &Candidate| {
            Some(own.version) == judged && lineup.live_version() == Some(gate.against)
        };
        if let Some(candidate) = lineup.candidate.filter(stands) {
            lineup.settle(records, by, candidate, gate, &policy)?;
            lineup.save(records)?;
        }
    }
    Ok(())
}

/// Makes all of the moves, or fails.
pub(crate) fn make_moves(records: &mut Writer, by: &mut Author, moves: Moves) -> Result<()> {
    let Moves {
        farm,
        kind,
        mut targets,
        force,
        note,
    } = moves;
    farms::require(records, &farm)?;
    if note.len() > LONGEST_NOTE {
        return Err(Error::invalid(format!(
            "a note is at most {LONGEST_NOTE} bytes long"
        )));
    }
    if targets.is_empty() {
        let lineups = Lineup::of_farm(records, &farm)?
            .into_iter()
            .filter(|lineup| lineup.usual(kind).is_some());
        targets.extend(lineups.map(|lineup| MoveTarget {
            turbine: lineup.turbine,
            version: None,
            if_live: None,
        }));
    }
    if targets.is_empty() {
        return Err(Error::precondition(format!(
            "no turbine of farm {farm} has {}",
            needed(kind)
        )));
    }
    for target in targets {
        let mut lineup = Lineup::read(records, &farm, &target.turbine)?;
        lineup
            .make_move(records, by, kind, &target, force, &note)
            .map_err(|error| error.at(&target.turbine))?;
        lineup.save(records)?;
    }
    Ok(())
}

fn needed(kind: Move) -> &'static str {
    match kind {
        Move::Promote => "a candidate",
        Move::RollBack => "an earlier live version",
        Move::Pin | Move::Unpin => "a live version",
    }
}

impl Lineup {
    fn log(&self, records: &mut Writer, by: &mut Author, deed: Deed, detail: String) -> Result<()> {
        by.did(
            records,
            deed,
            &self.farm,
            Some(&self.turbine),
            detail.trim_end_matches([' ', ':']).to_owned(),
        )
    }

    fn goes_by_itself(&self, policy: &Policy) -> bool {
        !self.pinned
            && policy.promotion != Promotion::Manual
            && self.candidate.is_some_and(|candidate| !candidate.held)
    }

    fn settle(
        &mut self,
        records: &mut Writer,
        by: &mut Author,
        candidate: Candidate,
        gate: Gate,
        policy: &Policy,
    ) -> Result<()> {
        let Gate {
            outcome,
            reason,
            period,
            ..
        } = gate.clone();
        self.set_gate(records, candidate.version, gate)?;
        let shadow = if policy.promotion == Promotion::Shadow {
            policy.trial()
        } else {
            Span::default()
        };
        let due = (outcome == GateOutcome::Waiting)
            .then(|| (period.until + MORE_ROWS).max(period.from + shadow));
        self.candidate = Some(Candidate { due, ..candidate });
        match outcome {
            GateOutcome::Passed if self.goes_by_itself(policy) => {
                self.make_live(records, by, candidate.version, Deed::Promote, &reason)
            }
            GateOutcome::Failed => {
                self.candidate = None;
                self.set_stage(records, candidate.version, Stage::Refused)?;
                self.log(
                    records,
                    by,
                    Deed::Refuse,
                    format!("version {}: {reason}", candidate.version),
                )
            }
            GateOutcome::Passed | GateOutcome::Waiting => Ok(()),
        }
    }

    fn make_live(
        &mut self,
        records: &mut Writer,
        by: &mut Author,
        version: Version,
        deed: Deed,
        why: &str,
    ) -> Result<()> {
        let trained_until = self.model(records, version)?.record.trained.until;
        let old = self
            .live
            .replace((version, trained_until))
            .map(|(old, _)| old);
        self.earlier.retain(|earlier| *earlier != version);
        if let Some(old) = old {
            self.earlier.extend((deed != Deed::RollBack).then_some(old));
            self.set_stage(
                records,
                old,
                if deed == Deed::RollBack {
                    Stage::RolledBack
                } else {
                    Stage::Retired
                },
            )?;
        }
        self.set_stage(records, version, Stage::Live)?;
        // Any other candidate was judged against the model that has just gone.
        let other = self
            .candidate
            .filter(|candidate| candidate.version != version);
        self.candidate = other.map(|candidate| Candidate {
            due: Some(trained_until),
            ..candidate
        });
        let old = old.map_or_else(|| "none".to_owned(), |old| old.to_string());
        self.log(
            records,
            by,
            deed,
            format!("version {old} → {version}: {why}"),
        )
    }

    /// The version that a move is about if none is named.
    fn usual(&self, kind: Move) -> Option<Version> {
        match kind {
            Move::Promote => self.candidate.map(|candidate| candidate.version),
            Move::RollBack => self.earlier.last().copied(),
            Move::Pin | Move::Unpin => self.live_version(),
        }
    }

    fn make_move(
        &mut self,
        records: &mut Writer,
        by: &mut Author,
        kind: Move,
        target: &MoveTarget,
        force: bool,
        note: &str,
    ) -> Result<()> {
        let live = self.live_version();
        let shown = live.unwrap_or(Version(0));
        if let Some(expected) = target.if_live.filter(|&expected| expected != shown) {
            return Err(Error::new(
                Code::Conflict,
                format!("version {shown} is live, not {expected}; nothing was changed"),
            ));
        }
        let version = target.version.or(self.usual(kind));
        let version = version
            .ok_or_else(|| Error::precondition(format!("it does not have {}", needed(kind))))?;
        if kind != Move::Unpin && live != Some(version) {
            if self.pinned && kind != Move::Pin {
                return Err(Error::precondition(format!(
                    "it is pinned to version {shown}; unpin it first"
                )));
            }
            let ModelVersion { stage, gate, .. } = self.model(records, version)?;
            let passed = gate.as_ref().is_some_and(|gate| {
                gate.outcome == GateOutcome::Passed && Some(gate.against) == live
            });
            let vouched =
                live.is_none() || passed || matches!(stage, Stage::Retired | Stage::RolledBack);
            if !vouched && !force {
                let reason = gate
                    .filter(|gate| Some(gate.against) == live)
                    .map_or_else(String::new, |gate| format!(" {}", gate.reason));
                return Err(Error::precondition(format!(
                    "version {version} has not passed the gate against version {shown}.{reason} Pass --force to make it live anyway"
                )));
            }
            let why = if vouched {
                note.to_owned()
            } else {
                format!("Forced past the gate. {note}")
            };
            self.make_live(
                records,
                by,
                version,
                if kind == Move::RollBack {
                    Deed::RollBack
                } else {
                    Deed::Promote
                },
                &why,
            )?;
        }
        let (pinned, deed) = match kind {
            Move::Pin => (true, Deed::Pin),
            Move::Unpin => (false, Deed::Unpin),
            Move::Promote | Move::RollBack => return Ok(()),
        };
        if std::mem::replace(&mut self.pinned, pinned) != pinned {
            self.log(records, by, deed, format!("version {version}: {note}"))?;
        }
        Ok(())
    }
}
