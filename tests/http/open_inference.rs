//! The Open Inference Protocol in plain JSON.

use rotorwatch_domain::{Frame, Period};
use serde_json::{Value, json};

use super::client::*;
use crate::{binary::*, farm::*};

fn two_days() -> Frame {
    ROWS[1].1.during(Period::new(day(-2), day(0)))
}

/// One tensor for each column of `rows`. There is no tensor of times.
fn tensors(rows: &Frame) -> Vec<Value> {
    let mut tensors = Vec::new();
    for (name, values) in rows.columns() {
        let shape = [values.len()];
        tensors.push(json!({ "name": name, "datatype": "FP32", "shape": shape, "data": values }));
    }
    tensors
}

async fn infer(server: &Server, inputs: Vec<Value>) -> (u16, Value) {
    let url = format!("{}/v2/models/farm/WT02/infer", server.url);
    let request = json!({ "id": "7", "parameters": { "priority": 1 }, "inputs": inputs });
    status_and_json(http_client().post(url).body(request.to_string())).await
}

/// The data of the output tensor with this name.
fn output<'a>(answer: &'a Value, name: &str) -> &'a Value {
    let outputs = answer["outputs"].as_array().unwrap();
    let tensor = outputs.iter().find(|tensor| tensor["name"] == name);
    &tensor.unwrap()["data"]
}

#[tokio::test]
async fn the_probes_and_the_metadata_answer_by_their_status() {
    let folder = with_state("rest_probes", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let get = async |path: &str| {
        status_and_json(http_client().get(format!("{}/v2{path}", server.url))).await
    };

    assert_eq!(get("/health/live").await, (200, json!({ "live": true })));
    assert_eq!(get("/health/ready").await, (200, json!({ "ready": true })));
    let (_, server_metadata) = get("").await;
    assert_eq!(server_metadata["extensions"], json!(["binary_tensor_data"]));

    assert_eq!(
        get("/models/farm/WT02/versions/1/ready").await,
        (200, json!({ "name": "farm/WT02", "ready": true }))
    );
    let (status, _) = get("/models/farm/WT02/versions/9/ready").await;
    assert_eq!(status, 400);

    let (_, metadata) = get("/models/farm%2FWT02").await;
    assert_eq!(
        metadata["inputs"][0],
        json!({ "name": "time", "datatype": "INT64", "shape": [-1] })
    );
    let (status, refusal) = get("/models/farm/WT09").await;
    assert!(
        status == 404 && refusal["error"].as_str().unwrap().contains("WT09"),
        "{refusal}"
    );
}

#[tokio::test]
async fn rows_without_times_follow_the_carry_over() {
    let folder = with_state("rest_carry", &EARLY_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let rows = two_days();
    let with_times = |rows: &Frame| {
        let seconds: Vec<i64> = (0..rows.len() as i64)
            .map(|row| day(-2).unix() + 600 * row)
            .collect();
        let shape = [rows.len()];
        let mut inputs = tensors(rows);
        inputs
            .push(json!({ "name": "time", "datatype": "INT64", "shape": shape, "data": seconds }));
        inputs
    };
    let (_, single_answer) = infer(&server, with_times(&rows)).await;
    assert_eq!(single_answer["id"], "7");
    assert_eq!(single_answer["model_version"], "1");

    // Predicts the rows in three calls. The second and third have a carry-over and no times.
    let means_of_three_calls = async |first_inputs| {
        let (_, mut answer) = infer(&server, first_inputs).await;
        let mut means = bits_of_json(output(&answer, "mean"));
        for part in [100..200, 200..rows.len()] {
            let carry = output(&answer, "carry");
            let mut inputs = tensors(&rows.slice(part));
            inputs
                .push(json!({ "name": "carry", "datatype": "BYTES", "shape": [1], "data": carry }));
            (_, answer) = infer(&server, inputs).await;
            assert!(answer["error"].is_null(), "{answer}");
            means.extend(bits_of_json(output(&answer, "mean")));
        }
        means
    };
    let first_rows = rows.slice(0..100);
    let expected = bits_of_json(output(&single_answer, "mean"));
    assert!(means_of_three_calls(with_times(&first_rows)).await == expected);

    // Without any times the hour of the day differs, but the same rows get a prediction.
    let predicted_rows = |means: Vec<u32>| Vec::from_iter(means.into_iter().map(|bits| bits != 0));
    assert!(expected.iter().filter(|&&bits| bits != 0).count() > 1000);
    let means_without_times = means_of_three_calls(tensors(&first_rows)).await;
    assert!(predicted_rows(means_without_times) == predicted_rows(expected));
}

#[tokio::test]
async fn an_input_that_is_no_signal_of_the_farm_is_refused() {
    let folder = with_state("rest_misspelt", &EARLY_RUN);
    let mut main_server = Server::start(&folder, "all", "--data-dir state");
    let inference = Server::start(
        &folder,
        "inference",
        &format!("--registry-url {}", main_server.url),
    );
    let rows = two_days();
    let wind_index = rows
        .columns()
        .iter()
        .position(|(name, _)| name.as_str().starts_with("Wind speed"))
        .unwrap();
    let wind_name = rows.columns()[wind_index].0.to_string();
    let with_wind_named = |name: &str| {
        let mut inputs = tensors(&rows);
        inputs[wind_index]["name"] = json!(name);
        inputs
    };
    let with_extra = |name: &str| {
        [
            tensors(&rows),
            vec![with_wind_named(name).remove(wind_index)],
        ]
        .concat()
    };
    let refusal = async |inputs| {
        let (status, answer) = infer(&inference, inputs).await;
        assert_eq!(status, 400, "{answer}");
        answer["error"].as_str().unwrap().to_owned()
    };

    let misspelt = wind_name.replace("speed", "sped");
    let advice = format!("did you mean {wind_name:?}?");
    assert!(refusal(with_wind_named(&misspelt)).await.ends_with(&advice));
    let error = refusal(with_wind_named("breeze")).await;
    assert!(error.ends_with(&format!("the call lacks {wind_name}")));
    let error = refusal(with_extra("Humidity")).await;
    assert!(error.ends_with("leave it out"));

    // A signal of the farm that the model does not read is no mistake.
    let humidity = rotorwatch_domain::Signal::unknown("Humidity".parse().unwrap());
    main_server
        .registry()
        .put_farm(&"farm".parse().unwrap(), vec![humidity], None)
        .await
        .unwrap();
    assert_eq!(infer(&inference, with_extra("Humidity")).await.0, 200);

    // Without the registry, an extra input is accepted, but a misspelt one is still refused.
    main_server.process.kill();
    assert_eq!(infer(&inference, with_extra("Dew point")).await.0, 200);
    assert!(refusal(with_wind_named(&misspelt)).await.ends_with(&advice));
}
