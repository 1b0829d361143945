//! Calls in the Connect protocol's form, and in JSON Lines.

use prost::Message;
use rotorwatch_domain::Period;
use rotorwatch_proto::v1::{self, inference_service_client::InferenceServiceClient};
use rotorwatch_rpc::wire::Wire;
use serde_json::{Value, json};

use super::client::*;
use crate::{
    binary::*,
    farm::*,
    production::{cluster::SERVICE_TOKEN, security::write_certificates},
};

const LIST_FARMS: &str = "RegistryService/ListFarms";
const INGEST: &str = "DetectorService/Ingest";

/// An `IngestRequest` in JSON, with the simulated farm's rows of this period.
fn ingest_json(period: Period) -> Value {
    let turbines = ROWS.iter().map(
        |(turbine, rows)| json!({ "turbine": turbine, "rows": rows_json(&rows.during(period)) }),
    );
    json!({ "farm": "farm", "turbines": turbines.collect::<Vec<_>>() })
}

#[tokio::test]
async fn a_prediction_has_the_same_bits_in_json_in_protobuf_and_over_grpc() {
    let folder = with_state("http_predict", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let rows = ROWS[0].1.during(Period::new(day(0), day(1)));
    let request = v1::PredictRequest {
        farm: "farm".into(),
        turbine: "WT01".into(),
        rows: Some(rows.clone().to_wire()),
        ..Default::default()
    };
    let mut grpc = InferenceServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let expected = grpc.predict(request.clone()).await.unwrap().into_inner();

    let in_protobuf = post(&server, "InferenceService/Predict", "application/proto")
        .body(request.encode_to_vec());
    let response = in_protobuf.send().await.unwrap();
    assert_eq!(response.bytes().await.unwrap(), expected.encode_to_vec());

    let message =
        json!({ "farm": "farm", "turbine": "WT01", "rows": rows_json(&rows) }).to_string();
    let compressed = post(
        &server,
        "InferenceService/Predict",
        "application/json; charset=utf-8",
    )
    .header("content-encoding", "gzip")
    .header("accept-encoding", "br, gzip")
    .header("x-request-id", "from-curl")
    .body(gzip(message.as_bytes()));
    let response = compressed.send().await.unwrap();
    assert_eq!(response.headers()["content-encoding"], "gzip");
    assert_eq!(response.headers()["x-request-id"], "from-curl");
    let answer: Value = serde_json::from_slice(&gunzip(&response.bytes().await.unwrap())).unwrap();

    let signals = expected.forecast.unwrap().signals;
    assert!(signals.len() > 5);
    for (index, signal) in signals.iter().enumerate() {
        let in_json = &answer["forecast"]["signals"][index];
        assert_eq!(bits_of_json(&in_json["mean"]), bits(&signal.mean));
        assert_eq!(
            bits_of_json(&in_json["trainedStd"]),
            bits(&signal.trained_std)
        );
    }
}

#[tokio::test]
async fn rows_go_in_and_alarms_come_out_in_each_kind_of_stream() {
    let folder = with_state("http_streams", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let request_for = |from, until| ingest_json(Period::new(day(from), day(until)));
    let answer_for = |from, until| {
        let counts = ROWS
            .iter()
            .map(|(_, rows)| rows.during(Period::new(day(from), day(until))).len());
        json!({ "rows": counts.sum::<usize>().to_string() })
    };
    let mut watching = post(&server, "DetectorService/WatchAlarms", "application/jsonl")
        .body("{}")
        .send()
        .await
        .unwrap();

    // Ingest as one JSON message, as JSON Lines, and as a Connect stream.
    assert_eq!(
        call(&server, INGEST, request_for(1, 4)).await,
        (200, answer_for(1, 4))
    );

    let lines = format!("{}\r\n\n{}", request_for(4, 6), request_for(6, 8));
    let response = post(&server, INGEST, "application/x-ndjson")
        .body(lines)
        .send()
        .await
        .unwrap();
    assert_eq!(
        read_lines(response).await,
        [json!({ "result": answer_for(4, 8) }), json!({})]
    );

    let envelopes = [
        envelope(UNCOMPRESSED, request_for(8, 9).to_string().as_bytes()),
        envelope(COMPRESSED, &gzip(request_for(9, 18).to_string().as_bytes())),
    ];
    let enveloped = post(&server, INGEST, "application/connect+json")
        .header("connect-content-encoding", "gzip");
    let response = enveloped.body(envelopes.concat()).send().await.unwrap();
    assert_eq!(
        read_stream(response).await,
        (vec![answer_for(8, 18)], json!({}))
    );

    // The stream of alarms was opened before the rows were sent, and is still open.
    let mut received = String::new();
    while !received.contains('\n') {
        let chunk = tokio::time::timeout(TIMEOUT, watching.chunk()).await;
        let chunk = chunk.unwrap().unwrap().unwrap();
        received += std::str::from_utf8(&chunk).unwrap();
    }
    let step: Value = serde_json::from_str(received.lines().next().unwrap()).unwrap();
    assert_eq!(step["result"]["alarm"]["turbine"], "WT01");

    // Rows that are read back in a compressed stream have the bits that were sent.
    let period = json!({ "from": day(8), "until": day(9) });
    let selection = json!({ "farm": "farm", "turbines": ["WT02"], "period": period }).to_string();
    let reading = post(
        &server,
        "DetectorService/ReadRows",
        "application/connect+json",
    )
    .header("connect-accept-encoding", "gzip")
    .body(envelope(UNCOMPRESSED, selection.as_bytes()));
    let response = reading.send().await.unwrap();
    assert_eq!(response.headers()["connect-content-encoding"], "gzip");
    let (messages, ending) = read_stream(response).await;
    assert_eq!(messages.len(), 1);
    assert_eq!(ending, json!({}));
    let sent = ROWS[1].1.during(Period::new(day(8), day(9)));
    let stored = messages[0]["rows"]["rows"]["columns"].as_array().unwrap();
    assert_eq!(stored.len(), sent.columns().len());
    for column in stored {
        let signal = column["signal"].as_str().unwrap().parse().unwrap();
        let values = sent.column(&signal).unwrap();
        assert_eq!(bits_of_json(&column["values"]), bits(values));
    }
}

#[tokio::test]
async fn a_stream_that_fails_or_is_late_ends_with_its_error() {
    let folder = with_state("http_stream_errors", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let valid_request = ingest_json(Period::new(day(1), day(2)));

    // The second line is invalid.
    let lines = post(&server, INGEST, "application/jsonl")
        .body(format!("{valid_request}\n{{\"farm\": 7}}\n"));
    let (status, error) = status_and_json(lines).await;
    assert_eq!(status, 400);
    assert_eq!(error["code"], "invalid_argument");
    let message = error["message"].as_str().unwrap();
    assert!(message.starts_with("line 2 of the request: the JSON is not a valid IngestRequest"));

    // The second envelope is cut short.
    let whole = envelope(UNCOMPRESSED, valid_request.to_string().as_bytes());
    let cut_short =
        post(&server, INGEST, "application/connect+json").body([&whole, &whole[..99]].concat());
    let (messages, ending) = read_stream(cut_short.send().await.unwrap()).await;
    assert!(messages.is_empty());
    assert_eq!(ending["error"]["code"], "invalid_argument");

    // Neither call has stored the rows of its valid first message.
    let selection = json!({ "farm": "farm", "period": { "from": day(1) } }).to_string();
    let reading = post(&server, "DetectorService/ReadRows", "application/jsonl").body(selection);
    assert_eq!(read_lines(reading.send().await.unwrap()).await, [json!({})]);

    // A stream that outlasts its deadline ends with an error.
    let watching = post(
        &server,
        "DetectorService/WatchAlarms",
        "application/connect+json",
    )
    .header("connect-timeout-ms", "200")
    .body(envelope(UNCOMPRESSED, b"{}"));
    let (_, ending) = read_stream(watching.send().await.unwrap()).await;
    assert_eq!(ending["error"]["code"], "deadline_exceeded");
}

#[tokio::test]
async fn a_mistake_gets_its_status_its_code_and_its_cause() {
    let folder = folder("http_mistakes");
    let server = Server::start(&folder, "registry", "");
    let post_json =
        |method: &str, body: &'static str| post(&server, method, "application/json").body(body);
    // Each case is a request, its HTTP status, its code, and words of its message.
    let cases = [
        (
            post_json("RegistryService/GetFarm", r#"{"farm": "north"}"#),
            404,
            "not_found",
            "north",
        ),
        (
            post_json(LIST_FARMS, r#"{"pagesize": 1}"#),
            400,
            "invalid_argument",
            "'pagesize' at line 1 column 11",
        ),
        (post_json(LIST_FARMS, "{"), 400, "invalid_argument", "EOF"),
        (
            post_json(LIST_FARMS, ""),
            400,
            "invalid_argument",
            "is empty",
        ),
        (
            post_json(LIST_FARMS, "{}").header("content-encoding", "br"),
            501,
            "unimplemented",
            "gzip",
        ),
        (
            post_json(LIST_FARMS, "{}").header("content-encoding", "gzip"),
            400,
            "invalid_argument",
            "not sound gzip",
        ),
        (
            post_json(LIST_FARMS, "{}").header("connect-timeout-ms", "1s"),
            400,
            "invalid_argument",
            "whole number",
        ),
        (
            post_json("RegistryService/ListFarm", "{}"),
            404,
            "unimplemented",
            "/openapi.json",
        ),
        (
            post_json("DetectorService/ListAlarms", "{}"),
            501,
            "unimplemented",
            "does not run at this address",
        ),
        (
            post_json("RegistryService/WatchJob", "{}"),
            415,
            "unimplemented",
            "application/jsonl",
        ),
        (
            post(&server, LIST_FARMS, "text/plain").body("{}"),
            415,
            "unimplemented",
            "application/json",
        ),
        // gRPC needs HTTP/2.
        (
            post(&server, LIST_FARMS, "application/grpc").body(envelope(UNCOMPRESSED, b"")),
            415,
            "unimplemented",
            "application/json",
        ),
        (
            http_client().get(format!("{}/rotorwatch.v1.{LIST_FARMS}", server.url)),
            405,
            "unimplemented",
            "POST",
        ),
    ];

    for (request, expected_status, code, cause) in cases {
        let (status, error) = status_and_json(request).await;
        assert_eq!(status, expected_status, "{error}");
        assert_eq!(error["code"], code, "{error}");
        let message = error["message"].as_str().unwrap();
        assert!(message.contains(cause), "{error}");
    }
    assert_eq!(
        call(&server, LIST_FARMS, json!({ "page_size": 1 })).await,
        (200, json!({}))
    );
}

#[tokio::test]
async fn columns_that_come_through_the_api_get_the_meanings_that_a_file_gives_them() {
    let folder = with_state("http_recognise", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let (_, imported) = call(
        &server,
        "RegistryService/GetFarm",
        json!({ "farm": "farm" }),
    )
    .await;
    let mut sample = ingest_json(Period::new(day(-14), day(0)));

    // The farm that was imported has no new signal to recognise.
    let (_, recognised) = call(&server, "DetectorService/RecogniseSignals", sample.clone()).await;
    assert_eq!(recognised["signals"], Value::Null);

    sample["farm"] = json!("a new farm");
    let (_, recognised) = call(&server, "DetectorService/RecogniseSignals", sample).await;
    assert_eq!(recognised["signals"], imported["farm"]["signals"]);
    assert_eq!(
        recognised["signals"].as_array().unwrap().len(),
        ROWS[0].1.columns().len()
    );
}

#[tokio::test]
async fn under_mutual_tls_json_needs_the_same_token_and_certificate() {
    let folder = folder("http_tls");
    write_certificates(&folder, "ours");
    let flags = format!(
        "--tls-ca ours-ca.pem --tls-cert ours.pem --tls-key ours.key \
         --service-token {SERVICE_TOKEN}"
    );
    let server = Server::start(&folder, "registry", &flags);
    let url = format!(
        "{}/rotorwatch.v1.{LIST_FARMS}",
        server.url.replace("127.0.0.1", "localhost")
    );
    let read = |name: &str| std::fs::read(folder.join(name)).unwrap();
    // `web` installs the cryptography provider that the clients below need.
    http_client();
    let trusting_client = || {
        let authority = reqwest::Certificate::from_pem(&read("ours-ca.pem")).unwrap();
        reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([authority])
    };
    let identity =
        reqwest::Identity::from_pem(&[read("ours.pem"), read("ours.key")].concat()).unwrap();

    let mut statuses = Vec::new();
    for client in [trusting_client(), trusting_client().identity(identity)] {
        let request = client
            .build()
            .unwrap()
            .post(&url)
            .header("content-type", "application/json");
        let (status, _) = status_and_json(request.bearer_auth(SERVICE_TOKEN).body("{}")).await;
        statuses.push(status);
    }
    assert_eq!(statuses, [401, 200]);
}

#[tokio::test]
async fn the_openapi_document_is_what_the_server_gives() {
    let folder = folder("openapi");
    let server = Server::start(&folder, "registry", "");
    let (status, served) =
        status_and_json(http_client().get(format!("{}/openapi.json", server.url))).await;
    assert_eq!(status, 200);
    assert!(served["paths"][format!("/rotorwatch.v1.{LIST_FARMS}")].is_object());
    assert!(served["paths"]["/rotorwatch.v1.RegistryService/ClaimJob"].is_null());

    let text = format!("{served:#}\n");
    let generated = folder.join("openapi.json");
    std::fs::write(&generated, &text).unwrap();
    let stored = std::fs::read_to_string(format!("{ROOT}/docs/openapi.json")).unwrap_or_default();
    assert!(
        stored == text,
        "the protos have changed: copy {} to docs/openapi.json",
        generated.display()
    );
}
