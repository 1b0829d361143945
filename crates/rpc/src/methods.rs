//! Who may call what. A method that is not listed here cannot be called at all.

use std::{collections::HashMap, sync::LazyLock};

use rotorwatch_domain::{
    AccessRole::{self, Admin, Ingest, Operator, Service, Viewer},
    Grant, Result,
};

/// What a method asks of its caller. Its handler sees to the farms that a request names.
#[derive(Clone, Copy, Debug)]
pub struct Method {
    pub name: &'static str,
    /// Absent if any role will do.
    pub role: Option<AccessRole>,
    /// Whether it concerns the whole portfolio, and so takes a token for all farms.
    pub all_farms: bool,
    pub streams: bool,
}

const fn any(name: &'static str) -> Method {
    Method {
        name,
        role: None,
        all_farms: false,
        streams: false,
    }
}

const fn by(role: AccessRole, name: &'static str) -> Method {
    Method {
        role: Some(role),
        ..any(name)
    }
}

const fn whole(method: Method) -> Method {
    Method {
        all_farms: true,
        ..method
    }
}

const fn stream(method: Method) -> Method {
    Method {
        streams: true,
        ..method
    }
}

const SERVICES: &[(&str, &[Method])] = &[
    (
        "rotorwatch.v1.AccessService",
        &[
            any("GetCaller"),
            whole(by(Admin, "CreateToken")),
            whole(by(Admin, "ListTokens")),
            whole(by(Admin, "RevokeToken")),
            by(Service, "CheckToken"),
        ],
    ),
    (
        "rotorwatch.v1.RegistryService",
        &[
            any("GetFarm"),
            any("ListFarms"),
            any("ListTurbines"),
            by(Viewer, "ListEvents"),
            by(Viewer, "GetJob"),
            by(Viewer, "ListJobs"),
            by(Viewer, "GetEvaluation"),
            stream(by(Viewer, "WatchJob")),
            by(Viewer, "GetModelVersion"),
            by(Viewer, "BatchGetModelVersions"),
            by(Viewer, "ListModelVersions"),
            // A checksum does not say whose the artifact is.
            whole(stream(by(Viewer, "GetArtifact"))),
            by(Ingest, "PutFarm"),
            by(Ingest, "PutTurbines"),
            by(Ingest, "PutEvents"),
            by(Operator, "CreateJob"),
            by(Operator, "CancelJob"),
            stream(by(Operator, "PutArtifact")),
            whole(stream(by(Admin, "BackUpRegistry"))),
            whole(by(Admin, "RecordBackup")),
            stream(by(Service, "WatchFarms")),
            stream(by(Service, "GetModelArtifact")),
            by(Service, "ClaimJob"),
            by(Service, "ReportProgress"),
            by(Service, "CompleteJob"),
            by(Service, "FailJob"),
            by(Service, "PlaceFarm"),
        ],
    ),
    (
        "rotorwatch.v1.PortfolioService",
        &[
            by(Viewer, "GetPolicy"),
            by(Viewer, "ListFarmStatuses"),
            by(Viewer, "ListAuditEntries"),
            by(Operator, "ApplyPortfolio"),
            by(Operator, "CheckSchedules"),
            by(Operator, "MoveModels"),
            whole(by(Admin, "PruneModels")),
        ],
    ),
    (
        "rotorwatch.v1.CorrectionService",
        &[
            by(Viewer, "GetMonitoringPlan"),
            by(Operator, "RenameSignal"),
            by(Operator, "RenameTurbine"),
            by(Operator, "SetTurbineRetired"),
            by(Operator, "EditEvent"),
            by(Operator, "DeleteEvents"),
            by(Operator, "UndoCorrection"),
            by(Service, "RecordWithdrawal"),
            by(Service, "RecordReplay"),
            by(Service, "RecordExpiry"),
            by(Service, "ForgetFarm"),
        ],
    ),
    (
        "rotorwatch.v1.NotificationService",
        &[
            by(Admin, "PutChannel"),
            by(Admin, "ListChannels"),
            by(Admin, "TestChannel"),
            by(Admin, "DeleteChannel"),
        ],
    ),
    (
        "rotorwatch.v1.FeedService",
        &[
            by(Viewer, "ListFeeds"),
            by(Ingest, "ReportFeed"),
            by(Operator, "DeleteFeed"),
        ],
    ),
    (
        "rotorwatch.v1.DetectorService",
        &[
            stream(any("CatchUp")),
            stream(by(Viewer, "ReadRows")),
            stream(by(Viewer, "ReadScores")),
            stream(by(Viewer, "ReadDailyLevels")),
            by(Viewer, "ListTurbineStatuses"),
            by(Viewer, "BatchGetFarmSummaries"),
            by(Viewer, "GetCoverage"),
            stream(by(Viewer, "ReadLosses")),
            by(Viewer, "GetTrackRecord"),
            by(Viewer, "GetAlarm"),
            by(Viewer, "ListAlarms"),
            stream(by(Viewer, "WatchAlarms")),
            stream(by(Ingest, "Ingest")),
            by(Ingest, "RecogniseSignals"),
            by(Operator, "AcknowledgeAlarm"),
            by(Operator, "SnoozeAlarm"),
            by(Operator, "CloseAlarm"),
            by(Operator, "ReopenAlarm"),
            by(Operator, "AnnotateAlarm"),
            by(Operator, "WithdrawRows"),
            by(Operator, "Replay"),
            by(Admin, "DeleteFarm"),
            by(Admin, "PutWebhook"),
            by(Admin, "ListWebhooks"),
            by(Admin, "DeleteWebhook"),
            whole(by(Admin, "ListShards")),
            whole(by(Admin, "MoveFarm")),
            whole(stream(by(Admin, "BackUpDetector"))),
            stream(by(Service, "ReceiveFarm")),
        ],
    ),
    (
        "rotorwatch.v1.InferenceService",
        &[
            by(Viewer, "Predict"),
            by(Viewer, "BatchPredict"),
            stream(by(Viewer, "PredictStream")),
            by(Viewer, "DescribeModel"),
        ],
    ),
    (
        "inference.GRPCInferenceService",
        &[
            any("ServerLive"),
            any("ServerReady"),
            any("ServerMetadata"),
            by(Viewer, "ModelReady"),
            by(Viewer, "ModelMetadata"),
            by(Viewer, "ModelInfer"),
        ],
    ),
    (
        "grpc.reflection.v1.ServerReflection",
        &[stream(any("ServerReflectionInfo"))],
    ),
    (
        "grpc.reflection.v1alpha.ServerReflection",
        &[stream(any("ServerReflectionInfo"))],
    ),
];

impl Method {
    /// The one at a path like `/rotorwatch.v1.RegistryService/GetFarm`.
    pub fn at(path: &str) -> Option<Self> {
        static PATHS: LazyLock<HashMap<String, Method>> = LazyLock::new(|| {
            let each = SERVICES.iter().flat_map(|(service, methods)| {
                methods
                    .iter()
                    .map(move |method| (format!("/{service}/{}", method.name), *method))
            });
            each.collect()
        });
        PATHS.get(path).copied()
    }

    pub(crate) fn admit(self, grant: &Grant) -> Result<()> {
        self.role
            .map(|role| grant.require(role, self.name))
            .transpose()?;
        if self.all_farms {
            grant.require_all_farms(self.name)
        } else {
            Ok(())
        }
    }
}
