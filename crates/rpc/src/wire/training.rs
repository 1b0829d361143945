//! Recipes, and jobs with their progress and loss curves.

use rotorwatch_domain::{Job, JobKind, JobSpec, JobState, Loss, Progress, Recipe, Result};
use rotorwatch_proto::v1;

use super::{
    Wire, id, non_empty, optional_checksum, optional_enum, or_empty, period, required, wire_enum,
};

wire_enum!(JobKind: Train, Judge, Reproduce, Evaluate);
wire_enum!(JobState: Queued, Running, Succeeded, Failed, Cancelled);

impl Wire for Recipe {
    type Message = v1::Recipe;

    fn to_wire(self) -> v1::Recipe {
        v1::Recipe {
            toml: self.to_string(),
            name: self.name,
        }
    }

    fn from_wire(message: v1::Recipe) -> Result<Self> {
        // A name without any TOML selects a built-in recipe.
        if message.toml.is_empty() && !message.name.is_empty() {
            return Self::named(&message.name);
        }
        Self::parse(&message.toml).map_err(|error| error.at("the recipe"))
    }
}

impl Wire for JobSpec {
    type Message = v1::JobSpec;

    fn to_wire(self) -> v1::JobSpec {
        v1::JobSpec {
            farm: self.farm.to_string(),
            kind: self.kind.to_wire(),
            recipe: Some(self.recipe.to_wire()),
            seed: Some(self.seed),
            period: Some(self.period.to_wire()),
            window_days: self.window_days,
            turbines: self.turbines.to_wire(),
            fine_tune: self.fine_tune,
            force: self.force,
            hold: self.hold,
            ledger: or_empty(self.ledger),
            reason: self.reason,
            evaluation: self.evaluation.to_wire(),
        }
    }

    fn from_wire(message: v1::JobSpec) -> Result<Self> {
        let kind = optional_enum(message.kind)?.unwrap_or(JobKind::Train);
        let evaluation = match message.evaluation {
            None if kind == JobKind::Evaluate => Some(v1::EvaluationSpec::default()),
            evaluation => evaluation,
        };
        Ok(Self {
            farm: message.farm.parse()?,
            kind,
            recipe: Recipe::from_wire(message.recipe.unwrap_or_default())?,
            seed: message.seed.unwrap_or_default(),
            period: period(message.period)?,
            window_days: message.window_days,
            turbines: Wire::from_wire(message.turbines)?,
            fine_tune: message.fine_tune,
            force: message.force,
            hold: message.hold,
            ledger: optional_checksum(message.ledger)?,
            reason: message.reason,
            evaluation: Wire::from_wire(evaluation)?,
        })
    }
}

impl Wire for Loss {
    type Message = v1::Loss;

    fn to_wire(self) -> v1::Loss {
        v1::Loss {
            stage: self.stage,
            fraction: self.fraction,
            mean: self.mean,
        }
    }

    fn from_wire(message: v1::Loss) -> Result<Self> {
        Ok(Self {
            stage: message.stage,
            fraction: message.fraction,
            mean: message.mean,
        })
    }
}

impl Wire for Progress {
    type Message = v1::Progress;

    fn to_wire(self) -> v1::Progress {
        v1::Progress {
            stage: self.stage,
            fraction: self.fraction,
            loss: self.loss,
        }
    }

    fn from_wire(message: v1::Progress) -> Result<Self> {
        Ok(Self {
            stage: message.stage,
            fraction: message.fraction,
            loss: message.loss,
        })
    }
}

impl Wire for Job {
    type Message = v1::Job;

    fn to_wire(self) -> v1::Job {
        v1::Job {
            id: self.id.to_string(),
            spec: Some(self.spec.to_wire()),
            state: self.state.to_wire(),
            attempt: self.attempt,
            progress: Some(self.progress.to_wire()),
            error: self.error.unwrap_or_default(),
            notes: self.notes,
            submitted_by: self.submitted_by,
            created_at: Some(self.created_at.to_wire()),
            finished_at: self.finished_at.to_wire(),
        }
    }

    fn from_wire(message: v1::Job) -> Result<Self> {
        Ok(Self {
            id: id(&message.id)?,
            spec: required(message.spec, "spec")?,
            state: Wire::from_wire(message.state)?,
            attempt: message.attempt,
            progress: required(message.progress, "progress")?,
            error: non_empty(message.error),
            notes: message.notes,
            submitted_by: message.submitted_by,
            created_at: required(message.created_at, "created_at")?,
            finished_at: Wire::from_wire(message.finished_at)?,
        })
    }
}
