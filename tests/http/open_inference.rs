//! The Open Inference Protocol in plain JSON.

use rotorwatch_domain::{Frame, Period};
use serde_json::{Value, json};

use super::client::*;
use crate::{binary::*, farm::*};

fn two_days() -> Frame {
    ROWS[1].1.during(Period::new(day(-2), day(0)))
}

/// A tensor for each of the farm's signals, and none of times.
fn tensors(rows: &Frame) -> Vec<Value> {
    let tensor = |(name, values): &(_, Vec<f32>)| json!({ "name": name, "datatype": "FP32", "shape": [values.len()], "data": values });
    rows.columns().iter().map(tensor).collect()
}

async fn infer(server: &Server, inputs: Vec<Value>) -> (u16, Value) {
    let request = json!({ "id": "7", "parameters": { "priority": 1 }, "inputs": inputs });
    status_and_json(
        web()
            .post(format!("{}/v2/models/farm/WT02/infer", server.url))
            .body(request.to_string()),
    )
    .await
}

fn output<'a>(answer: &'a Value, name: &str) -> &'a Value {
    &answer["outputs"]
        .as_array()
        .unwrap()
        .iter()
        .find(|output| output["name"] == name)
        .unwrap()["data"]
}

#[tokio::test]
async fn the_probes_and_the_metadata_answer_by_their_status() {
    let server = Server::start(
        &with_state("rest_probes", &EARLY),
        "all",
        "--data-dir state",
    );
    let get =
        async |path: &str| status_and_json(web().get(format!("{}/v2{path}", server.url))).await;
    assert_eq!(get("/health/live").await, (200, json!({ "live": true })));
    assert_eq!(get("/health/ready").await, (200, json!({ "ready": true })));
    assert_eq!(get("").await.1["extensions"], json!(["binary_tensor_data"]));
    assert_eq!(
        get("/models/farm/WT02/versions/1/ready").await,
        (200, json!({ "name": "farm/WT02", "ready": true }))
    );
    assert_eq!(get("/models/farm/WT02/versions/9/ready").await.0, 400);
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
    let server = Server::start(&with_state("rest_carry", &EARLY), "all", "--data-dir state");
    let rows = two_days();
    let with_times = |rows: &Frame| {
        let seconds: Vec<i64> = (0..rows.len() as i64)
            .map(|row| day(-2).unix() + 600 * row)
            .collect();
        [
            tensors(rows),
            vec![json!({ "name": "time", "datatype": "INT64", "shape": [rows.len()], "data": seconds })],
        ]
        .concat()
    };
    let (_, whole) = infer(&server, with_times(&rows)).await;
    assert_eq!(
        (&whole["id"], &whole["model_version"]),
        (&json!("7"), &json!("1"))
    );

    // Only the first of three calls may have times.
    let means_in_turn = async |first_inputs| {
        let (_, mut answer) = infer(&server, first_inputs).await;
        let mut means = bits_of_json(output(&answer, "mean"));
        for part in [100..200, 200..rows.len()] {
            let mut inputs = tensors(&rows.slice(part));
            inputs.push(json!({ "name": "carry", "datatype": "BYTES", "shape": [1], "data": output(&answer, "carry") }));
            answer = infer(&server, inputs).await.1;
            assert!(answer["error"].is_null(), "{answer}");
            means.extend(bits_of_json(output(&answer, "mean")));
        }
        means
    };
    let expected = bits_of_json(output(&whole, "mean"));
    assert!(means_in_turn(with_times(&rows.slice(0..100))).await == expected);

    // With no times at all the hour of the day is another, but the same rows are predicted.
    let predicted = |means: Vec<u32>| means.into_iter().map(|bits| bits != 0).collect::<Vec<_>>();
    assert!(expected.iter().filter(|&&bits| bits != 0).count() > 1000);
    assert!(predicted(means_in_turn(tensors(&rows.slice(0..100))).await) == predicted(expected));
}

#[tokio::test]
async fn an_input_that_is_no_signal_of_the_farm_is_refused() {
    let folder = with_state("rest_misspelt", &EARLY);
    let mut others = Server::start(&folder, "all", "--data-dir state");
    let inference = Server::start(
        &folder,
        "inference",
        &format!("--registry-url {}", others.url),
    );
    let rows = two_days();
    let wind = rows
        .columns()
        .iter()
        .position(|(name, _)| name.as_str().starts_with("Wind speed"))
        .unwrap();
    let wind_name = rows.columns()[wind].0.to_string();
    let with_wind_named = |name: &str| {
        let mut inputs = tensors(&rows);
        inputs[wind]["name"] = json!(name);
        inputs
    };
    let with_extra =
        |name: &str| [tensors(&rows), vec![with_wind_named(name).remove(wind)]].concat();
    let refusal = async |inputs| {
        let (status, answer) = infer(&inference, inputs).await;
        assert_eq!(status, 400, "{answer}");
        answer["error"].as_str().unwrap().to_owned()
    };
    let misspelt = wind_name.replace("speed", "sped");
    let advice = format!("did you mean {wind_name:?}?");
    assert!(refusal(with_wind_named(&misspelt)).await.ends_with(&advice));
    assert!(
        refusal(with_wind_named("breeze"))
            .await
            .ends_with(&format!("the call lacks {wind_name}"))
    );
    assert!(
        refusal(with_extra("Humidity"))
            .await
            .ends_with("leave it out")
    );

    // A signal of the farm that the model does not read is no mistake.
    let humidity = rotorwatch_domain::Signal::unknown("Humidity".parse().unwrap());
    others
        .registry()
        .put_farm(&"farm".parse().unwrap(), vec![humidity], None)
        .await
        .unwrap();
    assert_eq!(infer(&inference, with_extra("Humidity")).await.0, 200);

    others.process.kill();
    assert_eq!(infer(&inference, with_extra("Dew point")).await.0, 200);
    assert!(refusal(with_wind_named(&misspelt)).await.ends_with(&advice));
}
