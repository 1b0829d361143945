//! Model versions, with their training records, the gate's results and the moves between stages.

use rotorwatch_domain::{
    Accuracy, Contest, Gate, GateOutcome, Judgement, LeftOut, ModelRecord, ModelVersion, Move,
    MoveTarget, Result, Stage, Version,
};
use rotorwatch_proto::v1;

use super::{
    Wire, id, keys_from_wire, keys_to_wire, optional_checksum, or_empty, parse_optional, required,
    wire_enum,
};

wire_enum!(Stage: Candidate, Live, Retired, Refused, RolledBack, Superseded);
wire_enum!(GateOutcome: Passed, Failed, Waiting);
wire_enum!(Move: Promote, RollBack, Pin, Unpin);

impl Wire for Version {
    type Message = u32;

    fn to_wire(self) -> u32 {
        self.0
    }

    fn from_wire(number: u32) -> Result<Self> {
        Ok(Self(number))
    }
}

impl Wire for Accuracy {
    type Message = v1::Accuracy;

    fn to_wire(self) -> v1::Accuracy {
        v1::Accuracy {
            signal: self.signal.to_string(),
            rows: self.rows,
            mae: self.mae,
            rmse: self.rmse,
            r2: self.r2,
            coverage: self.coverage,
        }
    }

    fn from_wire(message: v1::Accuracy) -> Result<Self> {
        Ok(Self {
            signal: message.signal.parse()?,
            rows: message.rows,
            mae: message.mae,
            rmse: message.rmse,
            r2: message.r2,
            coverage: message.coverage,
        })
    }
}

impl Wire for LeftOut {
    type Message = v1::LeftOut;

    fn to_wire(self) -> v1::LeftOut {
        v1::LeftOut {
            component: or_empty(self.component),
            period: Some(self.period.to_wire()),
            reason: self.reason,
        }
    }

    fn from_wire(message: v1::LeftOut) -> Result<Self> {
        Ok(Self {
            component: parse_optional(&message.component)?,
            period: required(message.period, "period")?,
            reason: message.reason,
        })
    }
}

impl Wire for ModelRecord {
    type Message = v1::ModelRecord;

    fn to_wire(self) -> v1::ModelRecord {
        v1::ModelRecord {
            turbine: self.turbine.to_string(),
            artifact: self.artifact.to_string(),
            artifact_bytes: self.artifact_bytes,
            parent: or_empty(self.parent),
            ledger: self.ledger.to_string(),
            data_checksum: self.data_checksum.to_string(),
            recipe_checksum: self.recipe_checksum.to_string(),
            trained: Some(self.trained.to_wire()),
            rows: self.rows.to_wire(),
            left_out: self.left_out.to_wire(),
            values_left_out: keys_to_wire(self.values_left_out),
            accuracy: self.accuracy.to_wire(),
            software: self.software,
        }
    }

    fn from_wire(message: v1::ModelRecord) -> Result<Self> {
        Ok(Self {
            turbine: message.turbine.parse()?,
            artifact: message.artifact.try_into()?,
            artifact_bytes: message.artifact_bytes,
            parent: optional_checksum(message.parent)?,
            ledger: message.ledger.try_into()?,
            data_checksum: message.data_checksum.try_into()?,
            recipe_checksum: message.recipe_checksum.try_into()?,
            trained: required(message.trained, "trained")?,
            rows: Wire::from_wire(message.rows)?,
            left_out: Wire::from_wire(message.left_out)?,
            values_left_out: keys_from_wire(message.values_left_out)?,
            accuracy: Wire::from_wire(message.accuracy)?,
            software: message.software,
        })
    }
}

impl Wire for Contest {
    type Message = v1::Contest;

    fn to_wire(self) -> v1::Contest {
        v1::Contest {
            signal: self.signal.to_string(),
            candidate: self.candidate,
            live: self.live,
        }
    }

    fn from_wire(message: v1::Contest) -> Result<Self> {
        Ok(Self {
            signal: message.signal.parse()?,
            candidate: message.candidate,
            live: message.live,
        })
    }
}

impl Wire for Gate {
    type Message = v1::Gate;

    fn to_wire(self) -> v1::Gate {
        let (candidate_warnings, live_warnings) = self.warnings.unzip();
        v1::Gate {
            outcome: self.outcome.to_wire(),
            reason: self.reason,
            against: self.against.0,
            period: Some(self.period.to_wire()),
            rows: self.rows,
            coverage: self.coverage,
            error_ratio: self.error_ratio,
            signals: self.signals.to_wire(),
            candidate_warnings,
            live_warnings,
        }
    }

    fn from_wire(message: v1::Gate) -> Result<Self> {
        Ok(Self {
            outcome: Wire::from_wire(message.outcome)?,
            reason: message.reason,
            against: Version(message.against),
            period: required(message.period, "period")?,
            rows: message.rows,
            coverage: message.coverage,
            error_ratio: message.error_ratio,
            signals: Wire::from_wire(message.signals)?,
            warnings: message.candidate_warnings.zip(message.live_warnings),
        })
    }
}

impl Wire for Judgement {
    type Message = v1::Judgement;

    fn to_wire(self) -> v1::Judgement {
        v1::Judgement {
            turbine: self.turbine.to_string(),
            version: self.version.to_wire(),
            gate: Some(self.gate.to_wire()),
        }
    }

    fn from_wire(message: v1::Judgement) -> Result<Self> {
        Ok(Self {
            turbine: message.turbine.parse()?,
            version: message.version.map(Version),
            gate: required(message.gate, "gate")?,
        })
    }
}

impl Wire for ModelVersion {
    type Message = v1::ModelVersion;

    fn to_wire(self) -> v1::ModelVersion {
        v1::ModelVersion {
            farm: self.farm.to_string(),
            version: self.version.0,
            stage: self.stage.to_wire(),
            pinned: self.pinned,
            model: self.model,
            detector: self.detector,
            recipe: self.recipe,
            job: self.job.to_string(),
            seed: self.seed,
            created_at: Some(self.created_at.to_wire()),
            record: Some(self.record.to_wire()),
            gate: self.gate.to_wire(),
        }
    }

    fn from_wire(message: v1::ModelVersion) -> Result<Self> {
        Ok(Self {
            farm: message.farm.parse()?,
            version: Version(message.version),
            stage: Wire::from_wire(message.stage)?,
            pinned: message.pinned,
            model: message.model,
            detector: message.detector,
            recipe: message.recipe,
            job: id(&message.job)?,
            seed: message.seed,
            created_at: required(message.created_at, "created_at")?,
            record: required(message.record, "record")?,
            gate: Wire::from_wire(message.gate)?,
        })
    }
}

impl Wire for MoveTarget {
    type Message = v1::MoveTarget;

    fn to_wire(self) -> v1::MoveTarget {
        v1::MoveTarget {
            turbine: self.turbine.to_string(),
            version: self.version.to_wire(),
            if_live: self.if_live.to_wire(),
        }
    }

    fn from_wire(message: v1::MoveTarget) -> Result<Self> {
        Ok(Self {
            turbine: message.turbine.parse()?,
            version: message.version.map(Version),
            if_live: message.if_live.map(Version),
        })
    }
}
