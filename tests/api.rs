//! The gRPC API, called through generated clients as another program would call it.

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
    let endpoint = Channel::from_shared(server.url.clone()).unwrap();
    endpoint.connect().await.unwrap()
}

/// The sorted names of Rotorwatch's gRPC services that the server lists by reflection.
async fn reflected_services(server: &Server) -> Vec<String> {
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut client = ServerReflectionClient::new(connect(server).await);
    let requests = futures::stream::iter([request]);
    let response = client.server_reflection_info(requests).await.unwrap();
    let mut answers = response.into_inner();
    let answer = answers.message().await.unwrap().unwrap();
    let Some(MessageResponse::ListServicesResponse(list)) = answer.message_response else {
        panic!("no list")
    };

    let mut names: Vec<String> = list
        .service
        .into_iter()
        .map(|service| service.name)
        .filter(|name| name.starts_with("rotorwatch"))
        .collect();
    names.sort();
    names
}

#[tokio::test]
async fn each_service_has_health_and_reflection() {
    let folder = folder("health");
    let registry = Server::start(&folder, "registry", "");
    let peers = format!(
        "--registry-url {0} --inference-url {0} --detector-url {0}",
        registry.url
    );
    let trainer = Server::start(&folder, "trainer", &peers);
    let inference = Server::start(&folder, "inference", &peers);
    let detector = Server::start(&folder, "detector", &peers);
    let registry_services = [
        "rotorwatch.v1.AccessService",
        "rotorwatch.v1.CorrectionService",
        "rotorwatch.v1.FeedService",
        "rotorwatch.v1.NotificationService",
        "rotorwatch.v1.PortfolioService",
        "rotorwatch.v1.RegistryService",
    ];
    let cases: [(&Server, &[&str]); 4] = [
        (&registry, &registry_services),
        (&trainer, &[]),
        (&inference, &["rotorwatch.v1.InferenceService"]),
        (&detector, &["rotorwatch.v1.DetectorService"]),
    ];

    for (server, services) in cases {
        // The empty name asks about the server as a whole.
        let service = services.last().unwrap_or(&"").to_string();
        let mut client = HealthClient::new(connect(server).await);
        let health = client.check(HealthCheckRequest { service }).await.unwrap();

        assert_eq!(health.into_inner().status(), ServingStatus::Serving);
        assert_eq!(reflected_services(server).await, services);
    }
}

#[tokio::test]
async fn listings_come_in_pages_and_bad_requests_get_their_code() {
    let server = Server::start(&with_state("api", &EARLY_RUN), "all", "--data-dir state");
    let channel = connect(&server).await;
    let mut registry = RegistryServiceClient::new(channel.clone());
    let page = |page_token| v1::ListModelVersionsRequest {
        page_size: 2,
        page_token,
        ..Default::default()
    };

    let response = registry.list_model_versions(page(String::new())).await;
    let first_page = response.unwrap().into_inner();
    assert_eq!(first_page.models.len(), 2);

    let response = registry
        .list_model_versions(page(first_page.next_page_token))
        .await;
    let last_page = response.unwrap().into_inner();
    assert_eq!(last_page.models.len(), 1);
    assert_eq!(last_page.next_page_token, "");

    let bad_token = registry.list_model_versions(page("é".into())).await;
    assert_eq!(bad_token.unwrap_err().code(), Code::InvalidArgument);

    // `Predict` and `Ingest` must answer the same rows with the same code.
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
    let extreme_values = rows(
        &[time, time + 600, time + 1200],
        &[f32::INFINITY, f32::MAX, f32::NAN],
    );
    let too_few_values = rows(&[time, time + 600], &[1.0]);
    let off_the_grid = rows(&[time + 1], &[1.0]);
    let cases = [
        ("farm", extreme_values, Code::Ok),
        ("farm", rows(&[], &[]), Code::Ok),
        ("farm", None, Code::InvalidArgument),
        ("farm", too_few_values, Code::InvalidArgument),
        ("farm", off_the_grid, Code::InvalidArgument),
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

        let predict_code = code_of(inference.predict(predict).await);
        let ingest_code = code_of(detector.ingest(futures::stream::iter([ingest])).await);

        assert_eq!(predict_code, expected);
        assert_eq!(ingest_code, expected);
    }

    // Monitoring the accepted rows, with their extreme values, ends without an error.
    let request = v1::CatchUpRequest {
        farm: "farm".into(),
    };
    let mut progress = detector.catch_up(request).await.unwrap().into_inner();
    while progress.message().await.unwrap().is_some() {}
}

fn code_of<T>(answer: Result<T, tonic::Status>) -> Code {
    answer.map_or_else(|status| status.code(), |_| Code::Ok)
}
