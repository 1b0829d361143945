//! The access rules of every gRPC method. A method that is not listed here cannot be called.

use std::{collections::HashMap, sync::LazyLock};

use rotorwatch_domain::{
    AccessRole::{self, Admin, Ingest, Operator, Service, Viewer},
    Grant, Result,
};

/// What a method requires of its caller. Access to the farms that a request names is checked by the
/// method's handler.
#[derive(Clone, Copy, Debug)]
pub struct Method {
    pub name: &'static str,
    /// The role that the caller needs. `None` if any role is enough.
    pub role: Option<AccessRole>,
    /// Whether the method concerns the whole portfolio, and so needs a token for all farms.
    pub all_farms: bool,
    /// Whether the request or the response is a stream. Only a call that is marked so is ended when
    /// its token is revoked.
    pub streams: bool,
}

const fn any_role(name: &'static str) -> Method {
    Method {
        name,
        role: None,
        all_farms: false,
        streams: false,
    }
}

const fn needs(role: AccessRole, name: &'static str) -> Method {
    Method {
        role: Some(role),
        ..any_role(name)
    }
}

const fn all_farms(method: Method) -> Method {
    Method {
        all_farms: true,
        ..method
    }
}

const fn streaming(method: Method) -> Method {
    Method {
        streams: true,
        ..method
    }
}

/// The full name of each service, with its methods.
const SERVICES: &[(&str, &[Method])] = &[
    (
        "rotorwatch.v1.AccessService",
        &[
            any_role("GetCaller"),
            all_farms(needs(Admin, "CreateToken")),
            all_farms(needs(Admin, "ListTokens")),
            all_farms(needs(Admin, "RevokeToken")),
            needs(Service, "CheckToken"),
        ],
    ),
    (
        "rotorwatch.v1.RegistryService",
        &[
            any_role("GetFarm"),
            any_role("ListFarms"),
            any_role("ListTurbines"),
            needs(Viewer, "ListEvents"),
            needs(Viewer, "GetJob"),
            needs(Viewer, "ListJobs"),
            needs(Viewer, "GetEvaluation"),
            streaming(needs(Viewer, "WatchJob")),
            needs(Viewer, "GetModelVersion"),
            needs(Viewer, "BatchGetModelVersions"),
            needs(Viewer, "ListModelVersions"),
            // A checksum does not say which farm the artifact belongs to.
            all_farms(streaming(needs(Viewer, "GetArtifact"))),
            needs(Ingest, "PutFarm"),
            needs(Ingest, "PutTurbines"),
            needs(Ingest, "PutEvents"),
            needs(Operator, "CreateJob"),
            needs(Operator, "CancelJob"),
            streaming(needs(Operator, "PutArtifact")),
            all_farms(streaming(needs(Admin, "BackUpRegistry"))),
            all_farms(needs(Admin, "RecordBackup")),
            streaming(needs(Service, "WatchFarms")),
            streaming(needs(Service, "GetModelArtifact")),
            needs(Service, "ClaimJob"),
            needs(Service, "ReportProgress"),
            needs(Service, "CompleteJob"),
            needs(Service, "FailJob"),
            needs(Service, "PlaceFarm"),
        ],
    ),
    (
        "rotorwatch.v1.PortfolioService",
        &[
            needs(Viewer, "GetPolicy"),
            needs(Viewer, "ListFarmStatuses"),
            needs(Viewer, "ListAuditEntries"),
            needs(Operator, "ApplyPortfolio"),
            needs(Operator, "CheckSchedules"),
            needs(Operator, "MoveModels"),
            all_farms(needs(Admin, "PruneModels")),
        ],
    ),
    (
        "rotorwatch.v1.CorrectionService",
        &[
            needs(Viewer, "GetMonitoringPlan"),
            needs(Operator, "RenameSignal"),
            needs(Operator, "RenameTurbine"),
            needs(Operator, "SetTurbineRetired"),
            needs(Operator, "EditEvent"),
            needs(Operator, "DeleteEvents"),
            needs(Operator, "UndoCorrection"),
            needs(Service, "RecordWithdrawal"),
            needs(Service, "RecordReplay"),
            needs(Service, "RecordExpiry"),
            needs(Service, "ForgetFarm"),
        ],
    ),
    (
        "rotorwatch.v1.NotificationService",
        &[
            needs(Admin, "PutChannel"),
            needs(Admin, "ListChannels"),
            needs(Admin, "TestChannel"),
            needs(Admin, "DeleteChannel"),
        ],
    ),
    (
        "rotorwatch.v1.FeedService",
        &[
            needs(Viewer, "ListFeeds"),
            needs(Ingest, "ReportFeed"),
            needs(Operator, "DeleteFeed"),
        ],
    ),
    (
        "rotorwatch.v1.DetectorService",
        &[
            streaming(any_role("CatchUp")),
            streaming(needs(Viewer, "ReadRows")),
            streaming(needs(Viewer, "ReadScores")),
            streaming(needs(Viewer, "ReadDailyLevels")),
            needs(Viewer, "ListTurbineStatuses"),
            needs(Viewer, "BatchGetFarmSummaries"),
            needs(Viewer, "GetCoverage"),
            streaming(needs(Viewer, "ReadLosses")),
            needs(Viewer, "GetTrackRecord"),
            needs(Viewer, "GetAlarm"),
            needs(Viewer, "ListAlarms"),
            streaming(needs(Viewer, "WatchAlarms")),
            streaming(needs(Ingest, "Ingest")),
            needs(Ingest, "RecogniseSignals"),
            needs(Operator, "AcknowledgeAlarm"),
            needs(Operator, "SnoozeAlarm"),
            needs(Operator, "CloseAlarm"),
            needs(Operator, "ReopenAlarm"),
            needs(Operator, "AnnotateAlarm"),
            needs(Operator, "WithdrawRows"),
            needs(Operator, "Replay"),
            needs(Admin, "DeleteFarm"),
            needs(Admin, "PutWebhook"),
            needs(Admin, "ListWebhooks"),
            needs(Admin, "DeleteWebhook"),
            all_farms(needs(Admin, "ListShards")),
            all_farms(needs(Admin, "MoveFarm")),
            all_farms(streaming(needs(Admin, "BackUpDetector"))),
            streaming(needs(Service, "ReceiveFarm")),
        ],
    ),
    (
        "rotorwatch.v1.InferenceService",
        &[
            needs(Viewer, "Predict"),
            needs(Viewer, "BatchPredict"),
            streaming(needs(Viewer, "PredictStream")),
            needs(Viewer, "DescribeModel"),
        ],
    ),
    (
        "inference.GRPCInferenceService",
        &[
            any_role("ServerLive"),
            any_role("ServerReady"),
            any_role("ServerMetadata"),
            needs(Viewer, "ModelReady"),
            needs(Viewer, "ModelMetadata"),
            needs(Viewer, "ModelInfer"),
        ],
    ),
    (
        "grpc.reflection.v1.ServerReflection",
        &[streaming(any_role("ServerReflectionInfo"))],
    ),
    (
        "grpc.reflection.v1alpha.ServerReflection",
        &[streaming(any_role("ServerReflectionInfo"))],
    ),
];

impl Method {
    /// Looks up the method at a path like `/rotorwatch.v1.RegistryService/GetFarm`.
    pub fn at(path: &str) -> Option<Self> {
        static METHODS_BY_PATH: LazyLock<HashMap<String, Method>> = LazyLock::new(|| {
            let mut methods_by_path = HashMap::new();
            for &(service, methods) in SERVICES {
                for &method in methods {
                    methods_by_path.insert(format!("/{service}/{}", method.name), method);
                }
            }
            methods_by_path
        });
        METHODS_BY_PATH.get(path).copied()
    }

    /// Fails unless `grant` has the role and the farms that the method needs.
    pub(crate) fn authorize(self, grant: &Grant) -> Result<()> {
        if let Some(role) = self.role {
            grant.require(role, self.name)?;
        }
        if self.all_farms {
            grant.require_all_farms(self.name)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use prost_reflect::DescriptorPool;

    use super::*;

    #[test]
    fn only_an_admin_of_all_farms_manages_tokens() {
        for name in ["CreateToken", "ListTokens", "RevokeToken"] {
            let method = Method::at(&format!("/rotorwatch.v1.AccessService/{name}")).unwrap();
            let is_allowed = |role, farms| {
                let name = "ann".parse().unwrap();
                method.authorize(&Grant { name, role, farms }).is_ok()
            };
            assert!(is_allowed(Admin, Vec::new()), "{name}");
            assert!(!is_allowed(Operator, Vec::new()), "{name}");
            assert!(!is_allowed(Admin, vec!["north".parse().unwrap()]), "{name}");
        }
    }

    /// A stream that is not marked as one would go on after its token is revoked.
    #[test]
    fn each_method_of_the_api_is_listed_and_is_marked_if_it_streams() {
        let descriptors = DescriptorPool::decode(rotorwatch_proto::DESCRIPTORS).unwrap();
        for service in descriptors.services() {
            for declared in service.methods() {
                let path = format!("/{}/{}", service.full_name(), declared.name());
                let streams = declared.is_client_streaming() || declared.is_server_streaming();
                let is_marked = Method::at(&path).map(|method| method.streams);
                assert_eq!(is_marked, Some(streams), "{path}");
            }
        }
    }
}
