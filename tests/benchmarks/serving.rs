//! Sends one row at a time through the Open Inference Protocol, to Rotorwatch and to MLServer with
//! the same networks.
//!
//! Rotorwatch gets raw signals. It screens them, makes the features, pools the ensemble's members
//! and calibrates. MLServer gets finished features, and only runs the networks.

use std::{
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use prost::Message;
use rotorwatch_domain::{Condition, Frame};
use rotorwatch_proto::{inference::*, v1};
use rotorwatch_rpc::{Inference, ModelName, wire::Wire};

use crate::{
    farm::TrainedFarm,
    load::Load,
    process::{Process, peer_script},
};

const INFER: &str = "inference.GRPCInferenceService/ModelInfer";
const CALLERS: [usize; 4] = [1, 8, 32, 128];
/// How long each number of callers is measured.
const SPAN: Duration = Duration::from_secs(4);

/// One input tensor, with its values as little-endian bytes.
struct Input<'a> {
    name: &'a str,
    datatype: &'a str,
    shape: Vec<i64>,
    bytes: Vec<u8>,
}

fn infer_request(model: &str, tensors: Vec<Input>) -> ModelInferRequest {
    let mut inputs = Vec::new();
    let mut raw_input_contents = Vec::new();
    for tensor in tensors {
        inputs.push(InferInputTensor {
            name: tensor.name.into(),
            datatype: tensor.datatype.into(),
            shape: tensor.shape,
            ..Default::default()
        });
        raw_input_contents.push(tensor.bytes);
    }
    let outputs = ["mean", "std"]
        .map(|name| InferRequestedOutputTensor {
            name: name.into(),
            ..Default::default()
        })
        .into();
    ModelInferRequest {
        model_name: model.into(),
        inputs,
        raw_input_contents,
        outputs,
        ..Default::default()
    }
}

/// Prints the rate for each number of callers, and the latency at half the highest rate. Returns
/// the highest rate.
async fn measure_rate(name: &str, load: Load) -> Result<f64> {
    // This warms the server up.
    load.closed_loop(8, SPAN / 4).await?;

    let mut rates = Vec::new();
    for callers in CALLERS {
        rates.push(load.closed_loop(callers, SPAN).await?);
    }
    let best_rate = rates.iter().copied().fold(0.0, f64::max);
    println!("{name}: {rates:.0?} calls a second from {CALLERS:?} callers");

    let half_rate = best_rate / 2.0;
    let latencies = load.open_loop(half_rate, 2 * SPAN).await?;
    latencies.report(&format!("  at {half_rate:.0} a second"));
    Ok(best_rate)
}

/// Serves the artifact's networks with MLServer, and returns its highest rate.
async fn measure_mlserver(python: &str, folder: &Path, artifact: &[u8]) -> Result<f64> {
    std::fs::write(folder.join("model.safetensors"), artifact)?;
    let log = std::fs::File::create(folder.join("peer.log"))?;
    let mut command = Command::new(python);
    command
        .arg(peer_script("onnx_server.py"))
        .current_dir(folder)
        .stderr(Stdio::from(log));
    let (_process, line) = Process::start(&mut command)?;
    let (host, width) = line
        .trim()
        .split_once(' ')
        .context("MLServer did not start")?;

    let width: usize = width.parse()?;
    let features = Input {
        name: "features",
        datatype: "FP32",
        shape: vec![1, width as i64],
        bytes: 0.5_f32.to_le_bytes().repeat(width),
    };
    let request = infer_request("turbine", vec![features]);

    // MLServer gets half a minute to load the model.
    for _ in 0..120 {
        match Load::connect(host, INFER, &request).await {
            Ok(load) if load.call().await.is_ok() => return measure_rate("MLServer", load).await,
            _ => tokio::time::sleep(Duration::from_millis(250)).await,
        }
    }
    let log = std::fs::read_to_string(folder.join("peer.log"))?;
    anyhow::bail!("MLServer does not answer: {log}")
}

/// The last row of normal operation, with only the signals that the model reads.
async fn normal_row(inference: &Inference, name: &ModelName, rows: &Frame) -> Result<Frame> {
    let prediction = inference.predict(name, rows, Vec::new()).await?;
    let index = prediction
        .forecast
        .conditions
        .iter()
        .rposition(|&condition| condition == Condition::Normal)
        .context("no normal row")?;

    let mut row = rows.slice(index..index + 1);
    let inputs = inference.describe(name).await?.inputs;
    row.retain(|column| inputs.iter().any(|input| input.name == *column));
    Ok(row)
}

/// One tensor for each signal of a single row, and one for its time.
fn tensors_of(row: &Frame) -> Vec<Input<'_>> {
    let mut tensors = Vec::new();
    for (signal, values) in row.columns() {
        tensors.push(Input {
            name: signal.as_str(),
            datatype: "FP32",
            shape: vec![1],
            bytes: values[0].to_le_bytes().to_vec(),
        });
    }
    tensors.push(Input {
        name: "time",
        datatype: "INT64",
        shape: vec![1],
        bytes: row.times()[0].unix().to_le_bytes().to_vec(),
    });
    tensors
}

async fn ensure_row_is_predicted(load: &Load) -> Result<()> {
    let response = ModelInferResponse::decode(&load.call().await?[..])?;
    let (means, _) = response.raw_output_contents[0].as_chunks();
    let is_predicted = means
        .iter()
        .all(|&bytes| f32::from_le_bytes(bytes).is_finite());
    ensure!(is_predicted, "the row was not predicted");
    Ok(())
}

pub(crate) async fn measure(python: &str) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let TrainedFarm {
        server,
        id,
        rows,
        models,
        ..
    } = TrainedFarm::new(folder.path(), 3).await?;
    let (turbine, turbine_rows) = &rows[0];
    let name = ModelName {
        farm: id,
        turbine: turbine.clone(),
        version: None,
    };
    let inference = Inference::new(std::slice::from_ref(&server.address), &Default::default())?;
    let row = normal_row(&inference, &name, turbine_rows).await?;
    let url = server.address.to_string();
    let host = url.trim_start_matches("http://");

    let model = format!("{}/{}", name.farm, name.turbine);
    let load = Load::connect(host, INFER, &infer_request(&model, tensors_of(&row))).await?;
    ensure_row_is_predicted(&load).await?;
    let rotorwatch_rate = measure_rate("Rotorwatch", load).await?;

    let native_request = v1::PredictRequest {
        farm: name.farm.to_string(),
        turbine: name.turbine.to_string(),
        rows: Some(row.to_wire()),
        ..Default::default()
    };
    let native_method = "rotorwatch.v1.InferenceService/Predict";
    let native_load = Load::connect(host, native_method, &native_request).await?;
    measure_rate("Rotorwatch, by its own Predict", native_load).await?;
    drop(server);

    let mlserver_rate = measure_mlserver(python, folder.path(), &models[0].artifact).await?;
    println!(
        "Rotorwatch makes {:.1} times the rate of MLServer.",
        rotorwatch_rate / mlserver_rate
    );
    Ok(())
}
