//! The API as a program that is not ours meets it.

use rotorwatch_proto::v1::{
    self, detector_service_client::DetectorServiceClient,
    inference_service_client::InferenceServiceClient,
    registry_service_client::RegistryServiceClient,
};
use tonic::{Code, transport::Channel};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

use crate::{binary::*, farm::*};

async fn connect(server: &Server) -> Channel {
    Channel::from_shared(server.url.clone())
        .unwrap()
        .connect()
        .await
        .unwrap()
}

#[tokio::test]
async fn each_service_has_health_and_reflection() {
    let folder = folder("health");
    let registry = Server::start(&folder, "registry", "");
    let others = ["trainer", "inference", "detector"].map(|name| {
        Server::start(
            &folder,
            name,
            &format!(
                "--registry-url {0} --inference-url {0} --detector-url {0}",
                registry.url
            ),
        )
    });
    let names = [
        "rotorwatch.v1.AccessService rotorwatch.v1.CorrectionService rotorwatch.v1.FeedService rotorwatch.v1.NotificationService rotorwatch.v1.PortfolioService rotorwatch.v1.RegistryService",
        "",
        "rotorwatch.v1.InferenceService",
        "rotorwatch.v1.DetectorService",
    ];
    for (server, name) in [&registry].into_iter().chain(&others).zip(names) {
        let health = HealthClient::new(connect(server).await)
            .check(HealthCheckRequest {
                service: name.rsplit(' ').next().unwrap().into(),
            })
            .await
            .unwrap();
        assert_eq!(health.into_inner().status(), ServingStatus::Serving);
        let request = ServerReflectionRequest {
            host: String::new(),
            message_request: Some(MessageRequest::ListServices(String::new())),
        };
        let mut answers = ServerReflectionClient::new(connect(server).await)
            .server_reflection_info(futures::stream::iter([request]))
            .await
            .unwrap()
            .into_inner();
        let Some(MessageResponse::ListServicesResponse(list)) =
            answers.message().await.unwrap().unwrap().message_response
        else {
            panic!("no list")
        };
        let mut own: Vec<String> = list
            .service
            .into_iter()
            .map(|service| service.name)
            .filter(|name| name.starts_with("rotorwatch"))
            .collect();
        own.sort();
        assert_eq!(own.join(" "), name);
    }
}

#[tokio::test]
async fn listings_come_in_pages_and_bad_requests_get_their_code() {
    let server = Server::start(&with_state("api", &EARLY), "all", "--data-dir state");
    let channel = connect(&server).await;
    let mut registry = RegistryServiceClient::new(channel.clone());
    let page = |page_token| v1::ListModelVersionsRequest {
        page_size: 2,
        page_token,
        ..Default::default()
    };
    let first = registry
        .list_model_versions(page(String::new()))
        .await
        .unwrap()
        .into_inner();
    let second = registry
        .list_model_versions(page(first.next_page_token))
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        (
            first.models.len(),
            second.models.len(),
            second.next_page_token.as_str()
        ),
        (2, 1, "")
    );
    assert_eq!(
        registry
            .list_model_versions(page("é".into()))
            .await
            .unwrap_err()
            .code(),
        Code::InvalidArgument
    );

    let rows = |times: &[i64], values: &[f32]| {
        let columns = ROWS[0].1.columns().iter().map(|(name, _)| v1::Column {
            signal: name.to_string(),
            values: values.to_vec(),
        });
        Some(v1::Rows {
            times: times.to_vec(),
            columns: columns.collect(),
        })
    };
    let time = day(5).unix();
    let cases = [
        (
            "farm",
            rows(
                &[time, time + 600, time + 1200],
                &[f32::INFINITY, f32::MAX, f32::NAN],
            ),
            Code::Ok,
        ),
        ("farm", rows(&[], &[]), Code::Ok),
        ("farm", None, Code::InvalidArgument),
        (
            "farm",
            rows(&[time, time + 600], &[1.0]),
            Code::InvalidArgument,
        ),
        ("farm", rows(&[time + 1], &[1.0]), Code::InvalidArgument),
        ("farm", rows(&[i64::MIN], &[1.0]), Code::InvalidArgument),
        ("", rows(&[time], &[1.0]), Code::InvalidArgument),
        ("elsewhere", rows(&[time], &[1.0]), Code::NotFound),
    ];
    let mut inference = InferenceServiceClient::new(channel.clone());
    let mut detector = DetectorServiceClient::new(channel);
    for (farm, rows, expected) in cases {
        let predict = v1::PredictRequest {
            farm: farm.into(),
            turbine: "WT01".into(),
            rows: rows.clone(),
            ..Default::default()
        };
        let ingest = v1::IngestRequest {
            farm: farm.into(),
            turbines: vec![v1::TurbineRows {
                turbine: "WT01".into(),
                rows,
            }],
        };
        let answers = [
            inference.predict(predict).await.map(drop),
            detector
                .ingest(futures::stream::iter([ingest]))
                .await
                .map(drop),
        ];
        assert_eq!(
            answers.map(|answer| answer.map_or_else(|status| status.code(), |()| Code::Ok)),
            [expected; 2]
        );
    }
    let mut progress = detector
        .catch_up(v1::CatchUpRequest {
            farm: "farm".into(),
        })
        .await
        .unwrap()
        .into_inner();
    while progress.message().await.unwrap().is_some() {}
}
