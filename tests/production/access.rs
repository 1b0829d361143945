//! Calls every RPC of the API with no token, with each role, and for a farm that is not the
//! token's. Each RPC is called over every protocol that offers it.

use prost::Message;
use prost_reflect::{
    DescriptorPool, DynamicMessage, Kind, MessageDescriptor, MethodDescriptor, Value,
};
use rotorwatch_domain::{
    AccessRole, Alarm, FarmId, Grant, JobSpec, Period, Recipe, Secret, Severity, hexadecimal,
    notification::{Destination, Subscription},
};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{JobFilter, ModelFilter};
use tonic::Code;

use super::{cluster::*, outside::free_address, protocols::Protocol, row_stream};
use crate::{binary::CommandExt, farm::*};

/// The farm that the test's tokens are for.
const GRANTED_FARM: &str = "north";
/// The farm that they must never reach.
const HIDDEN_FARM: &str = "hidden";
const WEBHOOK_SECRET: &str = "sixteen-bytes-or-more";

// The RPCs, by who may call them. These lists are deliberately independent of the server's table.
// An RPC that is in none of them is for any viewer.
const ANYONE: &str = "GetCaller GetFarm ListFarms ListTurbines CatchUp ServerLive ServerReady \
    ServerMetadata ServerReflectionInfo";
const INGEST: &str = "Ingest RecogniseSignals PutFarm PutTurbines PutEvents ReportFeed";
const OPERATOR: &str = "CreateJob CancelJob PutArtifact ApplyPortfolio CheckSchedules MoveModels \
    AcknowledgeAlarm SnoozeAlarm CloseAlarm ReopenAlarm AnnotateAlarm WithdrawRows Replay \
    RenameSignal RenameTurbine SetTurbineRetired EditEvent DeleteEvents UndoCorrection DeleteFeed";
const ADMIN: &str = "PutWebhook ListWebhooks DeleteWebhook DeleteFarm PutChannel ListChannels \
    TestChannel DeleteChannel";
const ADMIN_OF_ALL: &str = "CreateToken ListTokens RevokeToken PruneModels ListShards MoveFarm \
    BackUpRegistry RecordBackup BackUpDetector";
const SERVICES: &str = "CheckToken WatchFarms ClaimJob ReportProgress CompleteJob FailJob \
    PlaceFarm ReceiveFarm RecordWithdrawal RecordReplay RecordExpiry ForgetFarm GetModelArtifact";

/// RPCs that may answer `NotFound` for the granted farm: the first call deletes its webhook or its
/// feed, and it has no correction and no event.
const MAY_FIND_NOTHING: &str = "DeleteWebhook DeleteFeed UndoCorrection DeleteEvents";
/// RPCs that succeed as a whole, and refuse each of their parts separately.
const REFUSED_PART_BY_PART: &str = "BatchPredict PredictStream";

fn is_listed(list: &str, method: &str) -> bool {
    list.split(' ').any(|name| name == method)
}

/// Whether a viewer, an ingest token, an operator and an admin, each of one farm, may call
/// `method`.
fn allowed_roles(method: &str) -> [bool; 4] {
    let is_in = |list: &str| is_listed(list, method);
    match method {
        _ if is_in(ANYONE) => [true; 4],
        _ if is_in(INGEST) => [false, true, true, true],
        _ if is_in(OPERATOR) => [false, false, true, true],
        _ if is_in(ADMIN) => [false, false, false, true],
        _ if is_in(ADMIN_OF_ALL) || is_in(SERVICES) || method == "GetArtifact" => [false; 4],
        _ => [true, false, true, true],
    }
}

/// A farm, and the job, alarm and webhook URL of that farm, for requests to name.
#[derive(Clone, Default)]
struct Target {
    farm: String,
    job: String,
    alarm: String,
    url: String,
}

impl Target {
    /// A message of this type that names the target wherever it has a field for that.
    fn request(&self, descriptor: &MessageDescriptor) -> DynamicMessage {
        let mut message = DynamicMessage::new(descriptor.clone());
        let text = |text: &str| Value::String(text.to_owned());
        for field in descriptor.fields() {
            let value = match (descriptor.name(), field.name(), field.kind()) {
                (_, "farm", _) | ("FarmPlan", "name", _) => text(&self.farm),
                // Each farm has a channel and a feed that are named after it.
                (
                    "PutChannelRequest" | "TestChannelRequest" | "DeleteChannelRequest",
                    "name",
                    _,
                )
                | ("ReportFeedRequest" | "DeleteFeedRequest", "name", _) => text(&self.farm),
                ("Subscription", "farms", _) if !self.farm.is_empty() => text(&self.farm),
                ("Destination", "kind", _) => Value::EnumNumber(v1::ChannelKind::Slack as i32),
                ("ModelReadyRequest" | "ModelMetadataRequest", "name", _)
                | (_, "model_name", _) => text(&format!("{}/WT01", self.farm)),
                ("ListModelVersionsRequest", "job", _) => continue,
                (_, "job", _) => text(&self.job),
                (_, "alarm", _) => text(&self.alarm),
                (_, "url", _) => text(&self.url),
                (_, "turbine", _) => text("WT01"),
                (_, "secret", _) => text(WEBHOOK_SECRET),
                // With one item to a page, the answers hold page tokens, which are checked too.
                (_, "page_size", _) => Value::I32(1),
                ("DeleteFarmRequest" | "WithdrawRowsRequest", "dry_run", _) => Value::Bool(true),
                ("CloseAlarmRequest", "verdict", _) => {
                    Value::EnumNumber(v1::Verdict::Confirmed as i32)
                }
                ("MoveModelsRequest", "kind", _) => Value::EnumNumber(v1::Move::Pin as i32),
                ("SnoozeAlarmRequest", "until", Kind::Message(inner))
                | (
                    _,
                    "spec" | "names" | "farms" | "requests" | "request" | "rows" | "silent_before"
                    | "destination" | "subscription",
                    Kind::Message(inner),
                ) => Value::Message(self.request(&inner)),
                _ => continue,
            };
            let value = if field.is_list() {
                Value::List(vec![value])
            } else {
                value
            };
            message.set_field(&field, value);
        }
        message
    }
}

/// Whether `bytes` contain `text`, plainly or in hexadecimal.
fn mentions(bytes: &[u8], text: &str) -> bool {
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

    let mut methods = Vec::new();
    for service in pool.services() {
        let processes: &[&str] = match service.name() {
            "DetectorService" => &["detector-0", "detector-1"],
            "InferenceService" | "GRPCInferenceService" => &["inference-0"],
            _ => &["registry"],
        };
        for name in processes {
            let address = &cluster.processes[*name].address;
            methods.extend(service.methods().map(|method| (address.clone(), method)));
        }
    }
    methods
}

/// Makes a farm with models, alarms, a webhook, a notification channel and a feed. The target's job
/// is left empty.
async fn prepare_farm(cluster: &Cluster, name: &str) -> Target {
    let registry = &cluster.registry;
    let detector = &cluster.detectors[0];
    let farm = &name.parse().unwrap();
    create_trained_farm(registry, detector, farm, "default").await;
    detector.move_farm(farm, 0).await.unwrap();
    detector
        .ingest(farm, row_stream(Period::new(day(0), day(DAYS))))
        .await
        .unwrap();
    let alarm = await_alarms(detector, farm).await[0].id.to_string();

    let url = format!("http://{}/{name}", free_address());
    detector
        .put_webhook(
            farm,
            url.clone(),
            &Secret::new(WEBHOOK_SECRET),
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
    Target {
        farm: name.to_owned(),
        job: String::new(),
        alarm,
        url,
    }
}

/// A farm's records, as debug text, and its alarms. Two snapshots differ if the farm has changed.
async fn snapshot(cluster: &Cluster, farm: &FarmId) -> (String, Vec<Alarm>) {
    let registry = &cluster.registry;
    let detector = &cluster.detectors[0];
    let job_filter = JobFilter {
        farm: Some(farm.clone()),
        state: None,
    };

    let audit = registry.audit(Some(farm), None, None, 0).await.unwrap();
    let jobs = registry.jobs(&job_filter).await.unwrap();
    let versions = registry
        .model_versions(&ModelFilter::of(farm))
        .await
        .unwrap();
    let webhooks = detector.webhooks(Some(farm)).await.unwrap();
    let feeds = registry.feeds(Some(farm)).await.unwrap();
    let channels = registry.channels().await.unwrap();
    let channel = channels
        .into_iter()
        .find(|channel| channel.name.to_string() == farm.as_str());

    let records = format!("{audit:?} {jobs:?} {versions:?} {webhooks:?} {feeds:?} {channel:?}");
    (records, await_alarms(detector, farm).await)
}

/// One RPC, at one address, over one protocol.
struct Endpoint<'a> {
    protocol: Protocol,
    address: &'a str,
    method: &'a MethodDescriptor,
}

impl Endpoint<'_> {
    fn label(&self) -> String {
        format!("{:?} {}", self.protocol, self.method.name())
    }

    async fn call(&self, token: &str, target: &Target) -> (Code, Vec<u8>) {
        let request = target.request(&self.method.input());
        self.protocol
            .call(self.address, self.method, token, &request)
            .await
    }

    async fn assert_needs_token(&self, target: &Target) {
        for token in ["", "rw_0000"] {
            let outcome = self.call(token, target).await;
            assert_eq!(
                outcome,
                (Code::Unauthenticated, Vec::new()),
                "{}",
                self.label()
            );
        }
    }

    /// Asserts that `token` is refused if its request names the hidden farm, and learns nothing of
    /// that farm if its request names no farm.
    async fn assert_hides(&self, token: &str, hidden: &Target) {
        let label = self.label();
        let hidden_names = [&hidden.farm, &hidden.job, &hidden.alarm];
        let mentions_hidden = |bytes: &[u8]| hidden_names.iter().any(|name| mentions(bytes, name));

        let (code, answer) = self.call(token, hidden).await;
        let request = hidden.request(&self.method.input());
        if mentions_hidden(&request.encode_to_vec()) {
            let is_refused =
                matches!(code, Code::PermissionDenied | Code::NotFound) && answer.is_empty();
            let is_part_refused = is_listed(REFUSED_PART_BY_PART, self.method.name())
                && mentions(&answer, "is not for farm");
            assert!(is_refused || is_part_refused, "{label}: {code:?}");
        }

        let (_, answer) = self.call(token, &Target::default()).await;
        assert!(!mentions_hidden(&answer), "{label}");
    }

    /// Asserts that exactly the allowed roles reach the handler for the granted farm. This also
    /// shows that the requests are good enough for the refusals to mean something. `tokens` are in
    /// the order of [`allowed_roles`].
    async fn assert_checks_roles(&self, tokens: &[String], granted: &Target) {
        let label = self.label();
        let name = self.method.name();
        for (token, is_allowed) in tokens.iter().zip(allowed_roles(name)) {
            let (code, answer) = self.call(token, granted).await;
            if is_allowed {
                let reached_handler = match code {
                    Code::Ok
                    | Code::FailedPrecondition
                    | Code::InvalidArgument
                    | Code::Unimplemented => true,
                    Code::NotFound => is_listed(MAY_FIND_NOTHING, name),
                    _ => false,
                };
                assert!(reached_handler, "{label}: {code:?}");
            } else {
                assert_eq!(code, Code::PermissionDenied, "{label}");
            }
            assert!(!mentions(&answer, HIDDEN_FARM), "{label}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_rpc_is_closed_without_a_token_keeps_to_its_role_and_never_reaches_another_farm() {
    let mut cluster = Cluster::start(
        "access",
        Backend::Local,
        "--public-url https://wind.example",
    )
    .await;
    let mut granted = prepare_farm(&cluster, GRANTED_FARM).await;
    let mut hidden = prepare_farm(&cluster, HIDDEN_FARM).await;

    // Without trainers, each farm's job stays in the queue.
    cluster.process("trainer-0").kill();
    cluster.process("trainer-1").kill();
    for target in [&mut granted, &mut hidden] {
        let spec = JobSpec::new(target.farm.parse().unwrap(), Recipe::default());
        let job = cluster.registry.create_job(spec, None).await.unwrap();
        target.job = job.id.to_string();
    }

    // Make a viewer's, an ingest, an operator's and an admin's token.
    let mut tokens = Vec::new();
    for &role in &AccessRole::ALL[..4] {
        let grant = Grant {
            name: role.as_str().parse().unwrap(),
            role,
            farms: vec![GRANTED_FARM.parse().unwrap(), "to come".parse().unwrap()],
        };
        let token = cluster.registry.create_token(grant, None).await.unwrap();
        tokens.push(token.reveal().to_owned());
    }
    let viewer_token = &tokens[0];
    let farm_admin_token = &tokens[3];
    let global_admin_token = cluster.admin_token();

    let methods = methods(&cluster);
    assert!(methods.len() > 80);
    let hidden_farm: FarmId = HIDDEN_FARM.parse().unwrap();
    let snapshot_before = snapshot(&cluster, &hidden_farm).await;

    for protocol in Protocol::ALL {
        for (address, method) in &methods {
            if !protocol.offers(method) {
                continue;
            }
            let endpoint = Endpoint {
                protocol,
                address,
                method,
            };

            endpoint.assert_needs_token(&hidden).await;
            if is_listed(SERVICES, method.name()) {
                let (code, _) = endpoint.call(&global_admin_token, &hidden).await;
                assert_eq!(code, Code::PermissionDenied, "{}", endpoint.label());
            }
            endpoint.assert_hides(farm_admin_token, &hidden).await;
            endpoint.assert_checks_roles(&tokens, &granted).await;
        }
    }
    assert_eq!(snapshot(&cluster, &hidden_farm).await, snapshot_before);
    assert_rows_intact(&cluster.detectors[0], &hidden_farm, day(DAYS)).await;

    // An admin of one farm can neither make nor see a channel for all farms, nor take over another
    // farm's channel.
    let as_farm_admin = |line: &str| {
        let mut command = cluster.client(0, &format!("notifications {line}"));
        command.env("ROTORWATCH_TOKEN", farm_admin_token);
        command
    };
    let add_for_all = format!("add everything --slack {}", granted.url);
    let error = as_farm_admin(&add_for_all).fails();
    assert!(error.contains("a token for all farms"), "{error}");
    cluster
        .client(0, &format!("notifications {add_for_all}"))
        .succeeds();
    assert_eq!(as_farm_admin("list").json(), serde_json::json!([]));
    let url = &granted.url;
    let take_over = format!("add {HIDDEN_FARM} --farm {GRANTED_FARM} --slack {url}");
    let error = as_farm_admin(&take_over).fails();
    assert!(error.contains("is taken"), "{error}");

    // A listing without a filter shows the granted farm, and not the hidden one.
    let as_viewer = |line: &str| {
        cluster
            .client(1, line)
            .env("ROTORWATCH_TOKEN", viewer_token)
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
        assert!(
            listed.contains(GRANTED_FARM) && !listed.contains(HIDDEN_FARM),
            "{line}"
        );
    }
}
