//! Third-party clients and validators, run against the real server.

use std::process::Command;

use rotorwatch_domain::Period;
use serde_json::Value;

use crate::{binary::*, clients::python, farm::*, production::cluster::SERVICE_TOKEN};

#[test]
#[ignore = "needs TRITON_PYTHON, with tritonclient[grpc,http]"]
fn the_triton_client_gets_the_same_over_rest_and_grpc() {
    let folder = with_state("triton_http", &EARLY_RUN);
    write_rows(&folder.join("rows.csv"), Period::new(day(-3), day(0)));
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state --service-token {SERVICE_TOKEN}"),
    );
    let script = format!("{ROOT}/tests/http/triton_http.py");
    let address = server.url.trim_start_matches("http://");

    let output = python("TRITON_PYTHON", &folder)
        .args([&script, address, SERVICE_TOKEN])
        .succeeds();

    assert_eq!(output, "All agree.\n");
}

#[test]
#[ignore = "needs TRITON_PYTHON, with openapi-spec-validator"]
fn the_openapi_document_is_valid_and_fits_the_answers() {
    let folder = with_state("openapi_answers", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let script = format!("{ROOT}/tests/http/check_openapi.py");
    let checked_methods = python("TRITON_PYTHON", &folder)
        .args([&script, &server.url])
        .succeeds();
    for method in [
        "GetFarm",
        "ListAlarms",
        "ListModelVersions",
        "ListFarmStatuses",
        "ReadScores",
    ] {
        assert!(
            checked_methods.lines().any(|line| line == method),
            "{checked_methods}"
        );
    }
}

#[test]
#[ignore = "needs buf"]
fn bufs_connect_client_makes_calls_and_reads_streams_and_errors() {
    let folder = with_state("buf_curl", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let buf_curl = |method: &str, message: &str| {
        let mut command = Command::new("buf");
        let schema = format!("{ROOT}/proto");
        command
            .args(["curl", "--protocol", "connect"])
            .args(["--schema", &schema])
            .args(["--data", message])
            .arg(format!("{}/rotorwatch.v1.{method}", server.url))
            .env("NO_PROXY", "127.0.0.1");
        command
    };

    let output = buf_curl("RegistryService/ListFarms", "{}").succeeds();
    let farms: Value = serde_json::from_str(&output).unwrap();
    assert_eq!(farms["farms"][0]["name"], "farm");

    let scores = buf_curl("DetectorService/ReadScores", r#"{"farm": "farm"}"#).succeeds();
    let messages = serde_json::Deserializer::from_str(&scores).into_iter::<Value>();
    let turbines: Vec<Value> = messages
        .map(|message| message.unwrap()["turbine"].take())
        .collect();
    assert_eq!(turbines, ["WT01", "WT02", "WT03"]);

    for method in ["RegistryService/GetFarm", "DetectorService/ReadScores"] {
        let refusal = buf_curl(method, r#"{"farm": "south"}"#).output().unwrap();
        let error: Value = serde_json::from_slice(&refusal.stderr).unwrap();
        assert_eq!(error["code"], "not_found", "{method}");
    }
}
