//! The limits of `docs/security.md` give the codes that it names, over gRPC and over HTTP.

use futures::{StreamExt, stream};
use rotorwatch_domain::{Frame, Period, Role, Signal, Timestamp};
use rotorwatch_proto::v1::{
    self, detector_service_client::DetectorServiceClient,
    inference_service_client::InferenceServiceClient,
    registry_service_client::RegistryServiceClient,
};
use rotorwatch_rpc::{MAX_MESSAGE_BYTES, wire::Wire};
use serde_json::json;
use tonic::{Code, codegen::http};

use super::client::*;
use crate::{binary::*, farm::*};

fn predict_request(farm: &str, rows: Frame) -> v1::PredictRequest {
    v1::PredictRequest {
        farm: farm.into(),
        turbine: "WT01".into(),
        rows: Some(rows.to_wire()),
        ..Default::default()
    }
}

fn one_row(column_count: usize) -> Frame {
    let columns =
        (0..column_count).map(|index| (format!("extra {index}").parse().unwrap(), vec![1.0]));
    Frame::new(vec![day(5)], columns.collect()).unwrap()
}

/// Makes a gRPC call with one compressed message, and returns its status code.
async fn grpc_with_gzip(server: &Server, method: &str, message: &[u8]) -> Code {
    let socket = tokio::net::TcpStream::connect(server.url.trim_start_matches("http://"))
        .await
        .unwrap();
    let (mut client, connection) = h2::client::handshake(socket).await.unwrap();
    tokio::spawn(connection);

    let request = http::Request::post(format!("{}/rotorwatch.v1.{method}", server.url))
        .header("content-type", "application/grpc")
        .header("grpc-encoding", "gzip");
    let (response, mut upload) = client
        .send_request(request.body(()).unwrap(), false)
        .unwrap();
    let end_of_stream = true;
    upload
        .send_data(envelope(COMPRESSED, &gzip(message)).into(), end_of_stream)
        .unwrap();

    // The status is in the headers if the call fails at once, and otherwise in the trailers.
    let (head, mut body) = response.await.unwrap().into_parts();
    if let Some(status) = tonic::Status::from_header_map(&head.headers) {
        return status.code();
    }
    while body.data().await.is_some() {}
    let trailers = body.trailers().await.unwrap().unwrap();
    tonic::Status::from_header_map(&trailers).unwrap().code()
}

#[tokio::test]
async fn a_message_beyond_16_mib_is_out_of_range_in_every_kind_of_call() {
    let folder = with_state("http_too_large", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let huge = "x".repeat(MAX_MESSAGE_BYTES);

    let mut detector = DetectorServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let small = v1::IngestRequest {
        farm: "farm".into(),
        turbines: Vec::new(),
    };
    let large = v1::IngestRequest {
        farm: huge.clone(),
        turbines: Vec::new(),
    };
    for messages in [vec![large.clone()], vec![small, large.clone()]] {
        let refusal = detector.ingest(stream::iter(messages)).await.unwrap_err();
        assert_eq!(refusal.code(), Code::OutOfRange);
    }

    let mut inference = InferenceServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let request = v1::PredictStreamRequest {
        request: Some(predict_request(&huge, one_row(1))),
        keep_carry: false,
    };
    let mut answers = inference
        .predict_stream(stream::iter([request]))
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        answers.message().await.unwrap_err().code(),
        Code::OutOfRange
    );

    let mut registry = RegistryServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let piece = v1::PutArtifactRequest {
        chunk: huge.clone().into(),
    };
    let outcome = registry.put_artifact(stream::iter([piece])).await;
    assert_eq!(outcome.unwrap_err().code(), Code::OutOfRange);

    // The limit holds for JSON too, and applies to a message after it is decompressed.
    let in_json = json!({ "farm": huge }).to_string();
    let in_protobuf = prost::Message::encode_to_vec(&large);
    for method in ["RegistryService/GetFarm", "DetectorService/Ingest"] {
        assert_eq!(
            grpc_with_gzip(&server, method, b"\x0a\x04farm").await,
            Code::Ok
        );
        assert_eq!(
            grpc_with_gzip(&server, method, &in_protobuf).await,
            Code::OutOfRange
        );

        let plain = post(&server, method, "application/json").body(in_json.clone());
        let compressed = post(&server, method, "application/json")
            .header("content-encoding", "gzip")
            .body(gzip(in_json.as_bytes()));
        for request in [plain, compressed] {
            let (status, error) = status_and_json(request).await;
            assert_eq!(status, 400, "{method}");
            assert_eq!(error["code"], "out_of_range", "{method}");
        }
    }
}

#[tokio::test]
async fn too_many_columns_or_rows_are_an_invalid_argument() {
    let folder = with_state("http_too_many", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state --ingest-rows 100");
    let mut inference = InferenceServiceClient::connect(server.url.clone())
        .await
        .unwrap();

    inference
        .predict(predict_request("farm", one_row(20_000)))
        .await
        .unwrap();
    for (rows, cause) in [
        (one_row(20_001), "20000 columns"),
        (ROWS[0].1.slice(0..10_001), "10000"),
    ] {
        let in_json = json!({ "farm": "farm", "turbine": "WT01", "rows": rows_json(&rows) });
        let refusal = inference
            .predict(predict_request("farm", rows))
            .await
            .unwrap_err();
        assert!(
            refusal.code() == Code::InvalidArgument && refusal.message().contains(cause),
            "{refusal}"
        );
        let expected = json!({ "code": "invalid_argument", "message": refusal.message() });
        assert_eq!(
            call(&server, "InferenceService/Predict", in_json).await,
            (400, expected)
        );
    }

    for rows in [one_row(20_001), ROWS[0].1.slice(0..101)] {
        let turbine = json!({ "turbine": "WT01", "rows": rows_json(&rows) });
        let message = json!({ "farm": "farm", "turbines": [turbine] });
        let (_, error) = call(&server, "DetectorService/Ingest", message).await;
        assert_eq!(error["code"], "invalid_argument");
    }
}

/// The simulated farm's first turbine, with copies of a temperature to make 27 targets.
fn turbine_with_27_targets() -> (Vec<Signal>, Frame) {
    let mut signals = rotorwatch_simulate::signals();
    let (times, mut columns) = ROWS[0].1.clone().into_parts();
    let original = signals
        .iter()
        .find(|signal| signal.is(Role::Temperature))
        .unwrap()
        .clone();
    let values = ROWS[0].1.column(&original.name).unwrap();
    let target_count = signals
        .iter()
        .filter(|signal| signal.component.is_some())
        .count();

    for number in target_count..27 {
        let copy = Signal {
            name: format!("Copy {number}").parse().unwrap(),
            ..original.clone()
        };
        let shifted_values = values.iter().map(|value| value + number as f32).collect();
        columns.push((copy.name.clone(), shifted_values));
        signals.push(copy);
    }
    (signals, Frame::new(times, columns).unwrap())
}

#[tokio::test]
async fn no_answer_of_predictions_exceeds_4_mib_unless_the_caller_takes_more() {
    let folder = folder("answer_limit");
    let server = Server::start(&folder, "all", "");
    let (signals, rows) = turbine_with_27_targets();
    let farm = "farm".parse().unwrap();
    server
        .registry()
        .put_farm(&farm, signals, None)
        .await
        .unwrap();
    let training_rows = rows.during(Period::new(Timestamp::MIN, day(-30)));
    let upload = stream::iter([("WT01".parse().unwrap(), training_rows)]);
    server.detector().ingest(&farm, upload).await.unwrap();
    server.command(&folder, "train").succeeds();

    // By default, this client refuses a message beyond 4 MiB.
    let mut inference = InferenceServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let request = predict_request("farm", rows.slice(0..10_000));
    let refusal = inference.predict(request.clone()).await.unwrap_err();
    assert_eq!(refusal.code(), Code::InvalidArgument, "{refusal}");

    // The number of rows that the error advises fits in one answer.
    let advice = refusal.message().split("send at most ").nth(1).unwrap();
    let advised_rows: usize = advice.split(' ').next().unwrap().parse().unwrap();
    assert!(advised_rows > 8000, "{refusal}");
    let answer = inference
        .predict(predict_request("farm", rows.slice(0..advised_rows)))
        .await
        .unwrap();
    assert_eq!(answer.into_inner().forecast.unwrap().signals.len(), 27);

    // The limit holds for a batch as a whole, and for each answer of a stream.
    let halves = v1::BatchPredictRequest {
        requests: vec![predict_request("farm", rows.slice(0..5000)); 2],
    };
    assert_eq!(
        inference.batch_predict(halves).await.unwrap_err().code(),
        Code::InvalidArgument
    );
    let streamed = v1::PredictStreamRequest {
        request: Some(request.clone()),
        keep_carry: true,
    };
    let mut outcomes = inference
        .predict_stream(stream::iter([streamed]))
        .await
        .unwrap()
        .into_inner();
    let first_answer = outcomes.next().await.unwrap().unwrap();
    assert_eq!(
        first_answer.outcome.unwrap().code,
        Code::InvalidArgument as i32
    );

    // A caller can raise the limit with a header. The first release's client accepts 16 MiB without
    // saying so, and is recognised by its request id.
    let mut inference = inference.max_decoding_message_size(MAX_MESSAGE_BYTES);
    for (header, value) in [
        ("rotorwatch-answer-limit", "16777216"),
        ("x-request-id", "first-release"),
    ] {
        let mut request = tonic::Request::new(request.clone());
        request
            .metadata_mut()
            .insert(header, value.parse().unwrap());
        let answer = inference.predict(request).await.unwrap().into_inner();
        assert_eq!(answer.forecast.unwrap().times.len(), 10_000);
    }
}
