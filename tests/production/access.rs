//! Every RPC that the API describes, called with no token, with each role, and at a farm that is not the token's. Each is
//! called through every door that has it.

use prost::Message;
use prost_reflect::{
    DescriptorPool, DynamicMessage, Kind, MessageDescriptor, MethodDescriptor, Value,
};
use rotorwatch_domain::{
    AccessRole, Alarm, FarmId, Grant, JobSpec, Period, Recipe, Secret, Severity, hexadecimal,
    notification::{Destination, Subscription},
};
use rotorwatch_rpc::{JobFilter, ModelFilter};
use tonic::Code;

use super::{cluster::*, doors::Door, outside::free_address, rows};
use crate::{binary::Outcome, farm::*};

const OWN: &str = "north";
const OTHER: &str = "hidden";

/// Written apart from the server's own table. Each RPC is in one of them, or is for any viewer.
const ANYONE: &str = "GetCaller GetFarm ListFarms ListTurbines CatchUp ServerLive ServerReady ServerMetadata ServerReflectionInfo";
const INGEST: &str = "Ingest RecogniseSignals PutFarm PutTurbines PutEvents ReportFeed";
const OPERATOR: &str = "CreateJob CancelJob PutArtifact ApplyPortfolio CheckSchedules MoveModels AcknowledgeAlarm SnoozeAlarm CloseAlarm \
    ReopenAlarm AnnotateAlarm WithdrawRows Replay RenameSignal RenameTurbine SetTurbineRetired EditEvent DeleteEvents UndoCorrection \
    DeleteFeed";
const ADMIN: &str = "PutWebhook ListWebhooks DeleteWebhook DeleteFarm PutChannel ListChannels TestChannel DeleteChannel";
const ADMIN_OF_ALL: &str = "CreateToken ListTokens RevokeToken PruneModels ListShards MoveFarm BackUpRegistry RecordBackup BackUpDetector";
const SERVICES: &str = "CheckToken WatchFarms ClaimJob ReportProgress CompleteJob FailJob PlaceFarm ReceiveFarm \
    RecordWithdrawal RecordReplay RecordExpiry ForgetFarm GetModelArtifact";

/// Whether a viewer, an ingest token, an operator and an admin, each of one farm, may call it.
fn allowed(method: &str) -> [bool; 4] {
    let is_in = |list: &str| list.split(' ').any(|name| name == method);
    match method {
        _ if is_in(ANYONE) => [true; 4],
        _ if is_in(INGEST) => [false, true, true, true],
        _ if is_in(OPERATOR) => [false, false, true, true],
        _ if is_in(ADMIN) => [false, false, false, true],
        _ if is_in(ADMIN_OF_ALL) || is_in(SERVICES) || method == "GetArtifact" => [false; 4],
        _ => [true, false, true, true],
    }
}

/// The names that a request is filled with.
#[derive(Clone, Default)]
struct Aim {
    farm: String,
    job: String,
    alarm: String,
    url: String,
}

impl Aim {
    fn fill(&self, descriptor: &MessageDescriptor) -> DynamicMessage {
        let mut message = DynamicMessage::new(descriptor.clone());
        let text = |text: &str| Value::String(text.to_owned());
        for field in descriptor.fields() {
            let value = match (descriptor.name(), field.name(), field.kind()) {
                (_, "farm", _) | ("FarmPlan", "name", _) => text(&self.farm),
                // Each farm has a channel and a feed of its own name.
                (
                    "PutChannelRequest" | "TestChannelRequest" | "DeleteChannelRequest",
                    "name",
                    _,
                )
                | ("ReportFeedRequest" | "DeleteFeedRequest", "name", _) => text(&self.farm),
                ("Subscription", "farms", _) if !self.farm.is_empty() => text(&self.farm),
                ("Destination", "kind", _) => Value::EnumNumber(2),
                ("ModelReadyRequest" | "ModelMetadataRequest", "name", _)
                | (_, "model_name", _) => text(&format!("{}/WT01", self.farm)),
                ("ListModelVersionsRequest", "job", _) => continue,
                (_, "job", _) => text(&self.job),
                (_, "alarm", _) => text(&self.alarm),
                (_, "url", _) => text(&self.url),
                (_, "turbine" | "secret", _) => text(if field.name() == "secret" {
                    "sixteen-bytes-or-more"
                } else {
                    "WT01"
                }),
                // One to a page, so that each page token is seen too.
                (_, "page_size", _) => Value::I32(1),
                ("DeleteFarmRequest" | "WithdrawRowsRequest", "dry_run", _) => Value::Bool(true),
                ("CloseAlarmRequest", "verdict", _) => Value::EnumNumber(1),
                ("MoveModelsRequest", "kind", _) => Value::EnumNumber(3),
                ("SnoozeAlarmRequest", "until", Kind::Message(inner))
                | (
                    _,
                    "spec" | "names" | "farms" | "requests" | "request" | "rows" | "silent_before"
                    | "destination" | "subscription",
                    Kind::Message(inner),
                ) => Value::Message(self.fill(&inner)),
                _ => continue,
            };
            message.set_field(
                &field,
                if field.is_list() {
                    Value::List(vec![value])
                } else {
                    value
                },
            );
        }
        message
    }
}

fn holds(bytes: &[u8], text: &str) -> bool {
    let bytes = String::from_utf8_lossy(bytes);
    bytes.contains(text) || bytes.contains(&hexadecimal(text.as_bytes()))
}

/// Every RPC but the health check, with the address that serves it.
fn methods(cluster: &Cluster) -> Vec<(String, MethodDescriptor)> {
    let mut pool = DescriptorPool::decode(rotorwatch_proto::DESCRIPTORS).unwrap();
    pool.decode_file_descriptor_set(tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET)
        .unwrap();
    pool.decode_file_descriptor_set(tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET)
        .unwrap();
    let each = pool.services().flat_map(|service| {
        let processes: &[&str] = match service.name() {
            "DetectorService" => &["detector-0", "detector-1"],
            "InferenceService" | "GRPCInferenceService" => &["inference-0"],
            _ => &["registry"],
        };
        let addresses = processes
            .iter()
            .map(|name| cluster.processes[*name].address.clone());
        Vec::from_iter(addresses.flat_map(|address| {
            service
                .methods()
                .map(move |method| (address.clone(), method))
        }))
    });
    each.collect()
}

/// A farm with models, alarms, a webhook, a notification channel, a feed and a job that waits.
async fn prepare(cluster: &Cluster, name: &str) -> Aim {
    let Cluster {
        registry,
        detectors: [detector, _],
        ..
    } = cluster;
    let farm = &name.parse().unwrap();
    found_farm(registry, detector, farm, "default").await;
    detector.move_farm(farm, 0).await.unwrap();
    detector
        .ingest(farm, rows(Period::new(day(0), day(DAYS))))
        .await
        .unwrap();
    let alarm = alarms(detector, farm).await[0].id.to_string();
    let url = format!("http://{}/{name}", free_address());
    detector
        .put_webhook(
            farm,
            url.clone(),
            &Secret::new("sixteen-bytes-or-more"),
            Severity::Critical,
        )
        .await
        .unwrap();
    let subscription = Subscription {
        farms: vec![farm.clone()],
        ..Subscription::default()
    };
    registry
        .put_channel(
            &name.parse().unwrap(),
            Destination::Slack(Secret::new(&url)),
            subscription,
        )
        .await
        .unwrap();
    registry
        .report_feed(farm, &name.parse().unwrap(), Default::default())
        .await
        .unwrap();
    Aim {
        farm: name.to_owned(),
        job: String::new(),
        alarm,
        url,
    }
}

async fn state_of(cluster: &Cluster, farm: &FarmId) -> (String, Vec<Alarm>) {
    let Cluster {
        registry,
        detectors: [detector, _],
        ..
    } = cluster;
    let records = (
        registry.audit(Some(farm), None, None, 0).await.unwrap(),
        registry
            .jobs(&JobFilter {
                farm: Some(farm.clone()),
                state: None,
            })
            .await
            .unwrap(),
        registry
            .model_versions(&ModelFilter::of(farm))
            .await
            .unwrap(),
        detector.webhooks(Some(farm)).await.unwrap(),
        registry.feeds(Some(farm)).await.unwrap(),
        registry
            .channels()
            .await
            .unwrap()
            .into_iter()
            .find(|channel| channel.name.to_string() == farm.as_str()),
    );
    (format!("{records:?}"), alarms(detector, farm).await)
}

#[tokio::test(flavor = "multi_thread")]
async fn every_rpc_is_closed_without_a_token_keeps_to_its_role_and_never_reaches_another_farm() {
    let mut cluster = Cluster::start("access", false, "--public-url https://wind.example").await;
    let mut own = prepare(&cluster, OWN).await;
    let mut other = prepare(&cluster, OTHER).await;
    ["trainer-0", "trainer-1"]
        .iter()
        .for_each(|name| cluster.process(name).kill());
    for aim in [&mut own, &mut other] {
        aim.job = cluster
            .registry
            .create_job(
                JobSpec::new(aim.farm.parse().unwrap(), Recipe::default()),
                None,
            )
            .await
            .unwrap()
            .id
            .to_string();
    }
    let mut tokens = Vec::new();
    for &role in &AccessRole::ALL[..4] {
        let grant = Grant {
            name: role.as_str().parse().unwrap(),
            role,
            farms: vec![OWN.parse().unwrap(), "to come".parse().unwrap()],
        };
        tokens.push(
            cluster
                .registry
                .create_token(grant, None)
                .await
                .unwrap()
                .reveal()
                .to_owned(),
        );
    }
    let methods = methods(&cluster);
    let before = state_of(&cluster, &OTHER.parse().unwrap()).await;
    let admin_of_all = std::fs::read_to_string(cluster.folder.join("token")).unwrap();
    assert!(methods.len() > 80);

    let calls = Door::ALL.into_iter().flat_map(|door| {
        methods
            .iter()
            .map(move |(address, method)| (door, address, method))
    });
    for (door, address, method) in calls.filter(|(door, _, method)| door.has(method)) {
        let name = method.name();
        let input = method.input();
        let call = async |token: &str, request: &DynamicMessage| {
            door.call(address, method, token, request).await
        };
        for token in ["", "rw_0000"] {
            assert_eq!(
                call(token, &other.fill(&input)).await,
                (Code::Unauthenticated, Vec::new()),
                "{door:?} {name}"
            );
        }
        if SERVICES.split(' ').any(|own| own == name) {
            assert_eq!(
                call(&admin_of_all, &other.fill(&input)).await.0,
                Code::PermissionDenied,
                "{door:?} {name}"
            );
        }
        // The most that a token of one farm can be, aimed at the other farm, and at no farm in particular.
        let request = other.fill(&input);
        let (code, said) = call(&tokens[3], &request).await;
        if [&other.farm, &other.job, &other.alarm]
            .iter()
            .any(|name| holds(&request.encode_to_vec(), name))
        {
            // A batch or a stream refuses each of its parts by itself.
            let refused_within = ["BatchPredict", "PredictStream"].contains(&name)
                && holds(&said, "is not for farm");
            assert!(
                refused_within
                    || (matches!(code, Code::PermissionDenied | Code::NotFound) && said.is_empty()),
                "{door:?} {name}: {code:?}"
            );
        }
        let (_, said) = call(&tokens[3], &Aim::default().fill(&input)).await;
        assert!(
            ![OTHER, &other.job, &other.alarm]
                .iter()
                .any(|name| holds(&said, name)),
            "{door:?} {name}"
        );

        // The same request for its own farm gets past the guard and finds what it names, so the refusals mean something.
        for (token, allowed) in tokens.iter().zip(allowed(name)) {
            let (code, said) = call(token, &own.fill(&input)).await;
            // The first call deletes the webhook or the feed, and the farm has no correction and no event.
            let used_up = code == Code::NotFound
                && [
                    "DeleteWebhook",
                    "DeleteFeed",
                    "UndoCorrection",
                    "DeleteEvents",
                ]
                .contains(&name);
            let reached = used_up
                || matches!(
                    code,
                    Code::Ok
                        | Code::FailedPrecondition
                        | Code::InvalidArgument
                        | Code::Unimplemented
                );
            assert!(
                if allowed {
                    reached
                } else {
                    code == Code::PermissionDenied
                },
                "{door:?} {name}: {code:?}"
            );
            assert!(!holds(&said, OTHER), "{door:?} {name}");
        }
    }
    assert_eq!(state_of(&cluster, &OTHER.parse().unwrap()).await, before);
    assert_whole(&cluster.detectors[0], &OTHER.parse().unwrap(), day(DAYS)).await;

    // An admin of one farm can neither make nor see a channel for all farms, nor take over another farm's channel.
    let as_admin_of_one = |line: &str| {
        let mut command = cluster.client(0, &format!("notifications {line}"));
        command.env("ROTORWATCH_TOKEN", &tokens[3]);
        command
    };
    let add_for_all = format!("add everything --slack {}", own.url);
    assert!(
        as_admin_of_one(&add_for_all)
            .fails()
            .contains("a token for all farms")
    );
    cluster
        .client(0, &format!("notifications {add_for_all}"))
        .succeeds();
    assert_eq!(as_admin_of_one("list").json(), serde_json::json!([]));
    assert!(
        as_admin_of_one(&format!("add {OTHER} --farm {OWN} --slack {}", own.url))
            .fails()
            .contains("is taken")
    );

    // Whole listings give all of the token's farm.
    let as_viewer = |line: &str| {
        cluster
            .client(1, line)
            .env("ROTORWATCH_TOKEN", &tokens[0])
            .json()
    };
    for line in [
        "farms list",
        "models list",
        "jobs list",
        "alarms list",
        "status",
        "audit",
    ] {
        let listed = as_viewer(line).to_string();
        assert!(listed.contains(OWN) && !listed.contains(OTHER), "{line}");
    }
}
