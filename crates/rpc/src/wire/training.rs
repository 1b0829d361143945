use rotorwatch_domain::{
    Accuracy, Job, JobSpec, JobState, ModelRecord, ModelVersion, Progress, Recipe, Result, Version,
};
use rotorwatch_proto::v1;

use super::{Wire, id, or_empty, period, required, wire_enum};

wire_enum!(JobState: Queued, Running, Succeeded, Failed);

impl Wire for Recipe {
    type Message = v1::Recipe;

    fn to_wire(self) -> v1::Recipe {
        v1::Recipe { toml: self.to_string(), name: self.name }
    }

    fn from_wire(message: v1::Recipe) -> Result<Self> {
        match message.toml.as_str() {
            "" if !message.name.is_empty() => Self::named(&message.name),
            text => Self::parse(text).map_err(|error| error.at("the recipe")),
        }
    }
}

impl Wire for JobSpec {
    type Message = v1::JobSpec;

    fn to_wire(self) -> v1::JobSpec {
        let Self { farm, recipe, period, seed, hold } = self;
        v1::JobSpec {
            farm: farm.to_string(),
            recipe: Some(recipe.to_wire()),
            period: Some(period.to_wire()),
            seed,
            hold,
        }
    }

    fn from_wire(message: v1::JobSpec) -> Result<Self> {
        Ok(Self {
            farm: message.farm.parse()?,
            recipe: Recipe::from_wire(message.recipe.unwrap_or_default())?,
            period: period(message.period)?,
            seed: message.seed,
            hold: message.hold,
        })
    }
}

impl Wire for Progress {
    type Message = v1::Progress;

    fn to_wire(self) -> v1::Progress {
        v1::Progress { stage: self.stage, fraction: self.fraction, loss: self.loss }
    }

    fn from_wire(message: v1::Progress) -> Result<Self> {
        Ok(Self { stage: message.stage, fraction: message.fraction, loss: message.loss })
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
            error: Some(message.error).filter(|error| !error.is_empty()),
            notes: message.notes,
            created_at: required(message.created_at, "created_at")?,
            finished_at: Wire::from_wire(message.finished_at)?,
        })
    }
}

impl Wire for Accuracy {
    type Message = v1::Accuracy;

    fn to_wire(self) -> v1::Accuracy {
        let Self { signal, rows, mae, rmse, r2, coverage } = self;
        v1::Accuracy { signal: signal.to_string(), rows, mae, rmse, r2, coverage }
    }

    fn from_wire(message: v1::Accuracy) -> Result<Self> {
        let v1::Accuracy { signal, rows, mae, rmse, r2, coverage } = message;
        Ok(Self { signal: signal.parse()?, rows, mae, rmse, r2, coverage })
    }
}

impl Wire for ModelRecord {
    type Message = v1::ModelRecord;

    fn to_wire(self) -> v1::ModelRecord {
        v1::ModelRecord {
            turbine: self.turbine.to_string(),
            artifact: self.artifact.to_string(),
            parent: or_empty(self.parent),
            trained: Some(self.trained.to_wire()),
            rows: self.rows.to_wire(),
            values_left_out: self
                .values_left_out
                .into_iter()
                .map(|(signal, count)| (signal.to_string(), count))
                .collect(),
            accuracy: self.accuracy.to_wire(),
            software: self.software,
            artifact_bytes: self.artifact_bytes,
        }
    }

    fn from_wire(message: v1::ModelRecord) -> Result<Self> {
        let values_left_out =
            message.values_left_out.into_iter().map(|(signal, count)| Ok((signal.parse()?, count)));
        Ok(Self {
            turbine: message.turbine.parse()?,
            artifact: message.artifact.try_into()?,
            parent: Some(message.parent)
                .filter(|parent| !parent.is_empty())
                .map(TryInto::try_into)
                .transpose()?,
            trained: required(message.trained, "trained")?,
            rows: Wire::from_wire(message.rows)?,
            values_left_out: values_left_out.collect::<Result<_>>()?,
            accuracy: Wire::from_wire(message.accuracy)?,
            software: message.software,
            artifact_bytes: message.artifact_bytes,
        })
    }
}

impl Wire for ModelVersion {
    type Message = v1::ModelVersion;

    fn to_wire(self) -> v1::ModelVersion {
        v1::ModelVersion {
            farm: self.farm.to_string(),
            version: self.version.0,
            live: self.live,
            model: self.model,
            detector: self.detector,
            recipe: self.recipe,
            job: self.job.to_string(),
            seed: self.seed,
            created_at: Some(self.created_at.to_wire()),
            record: Some(self.record.to_wire()),
        }
    }

    fn from_wire(message: v1::ModelVersion) -> Result<Self> {
        Ok(Self {
            farm: message.farm.parse()?,
            version: Version(message.version),
            live: message.live,
            model: message.model,
            detector: message.detector,
            recipe: message.recipe,
            job: id(&message.job)?,
            seed: message.seed,
            created_at: required(message.created_at, "created_at")?,
            record: required(message.record, "record")?,
        })
    }
}
