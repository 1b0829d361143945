//! One row at a time through the Open Inference Protocol, to Rotorwatch and to MLServer with the same networks.
//!
//! Rotorwatch gets raw signals, and screens them, makes the features, pools the members and calibrates. MLServer gets
//! finished features, and only runs the networks.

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
    farm::Trained,
    load::Load,
    support::{Process, peer_script},
};

const INFER: &str = "inference.GRPCInferenceService/ModelInfer";
const CALLERS: [usize; 4] = [1, 8, 32, 128];
const SPAN: Duration = Duration::from_secs(4);

fn request(model: &str, inputs: Vec<(&str, &str, Vec<i64>, Vec<u8>)>) -> ModelInferRequest {
    let tensor = |(name, datatype, shape, raw): (&str, &str, _, _)| {
        (
            InferInputTensor {
                name: name.into(),
                datatype: datatype.into(),
                shape,
                ..Default::default()
            },
            raw,
        )
    };
    let (inputs, raw_input_contents) = inputs.into_iter().map(tensor).unzip();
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

/// Gives the highest rate.
async fn rate(name: &str, load: Load) -> Result<f64> {
    load.closed(8, SPAN / 4).await?;
    let mut rates = Vec::new();
    for callers in CALLERS {
        rates.push(load.closed(callers, SPAN).await?);
    }
    let best = rates.iter().copied().fold(0.0, f64::max);
    println!("{name}: {rates:.0?} calls a second from {CALLERS:?} callers");
    load.open(best / 2.0, 2 * SPAN)
        .await?
        .report(&format!("  at {:.0} a second", best / 2.0));
    Ok(best)
}

async fn peer(python: &str, folder: &Path, artifact: &[u8]) -> Result<f64> {
    std::fs::write(folder.join("model.safetensors"), artifact)?;
    let mut command = Command::new(python);
    let log = std::fs::File::create(folder.join("peer.log"))?;
    let (_process, line) = Process::start(
        command
            .arg(peer_script("onnx_server.py"))
            .current_dir(folder)
            .stderr(Stdio::from(log)),
    )?;
    let (host, width) = line
        .trim()
        .split_once(' ')
        .context("MLServer did not start")?;
    let features = vec![0.5_f32; width.parse()?]
        .into_iter()
        .flat_map(f32::to_le_bytes)
        .collect();
    let request = request(
        "turbine",
        vec![("features", "FP32", vec![1, width.parse()?], features)],
    );
    for _ in 0..120 {
        match Load::connect(host, INFER, &request).await {
            Ok(load) if load.call().await.is_ok() => return rate("MLServer", load).await,
            _ => tokio::time::sleep(Duration::from_millis(250)).await,
        }
    }
    anyhow::bail!(
        "MLServer does not answer: {}",
        std::fs::read_to_string(folder.join("peer.log"))?
    )
}

pub(crate) async fn measure(python: &str) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let Trained {
        server,
        id,
        rows,
        models,
        ..
    } = Trained::new(folder.path(), 3).await?;
    let inference = Inference::new(std::slice::from_ref(&server.address), &Default::default())?;
    let name = ModelName {
        farm: id,
        turbine: rows[0].0.clone(),
        version: None,
    };
    let conditions = inference
        .predict(&name, &rows[0].1, Vec::new())
        .await?
        .forecast
        .conditions;
    let normal = conditions
        .iter()
        .rposition(|&condition| condition == Condition::Normal)
        .context("no normal row")?;
    let mut row: Frame = rows[0].1.slice(normal..normal + 1);
    let inputs = inference.describe(&name).await?.inputs;
    row.retain(|column| inputs.iter().any(|input| input.name == *column));

    let signals = row.columns().iter().map(|(signal, values)| {
        (
            signal.as_str(),
            "FP32",
            vec![1],
            values[0].to_le_bytes().to_vec(),
        )
    });
    let time = (
        "time",
        "INT64",
        vec![1],
        row.times()[0].unix().to_le_bytes().to_vec(),
    );
    let open = request(
        &format!("{}/{}", name.farm, name.turbine),
        signals.chain([time]).collect(),
    );
    let url = server.address.to_string();
    let host = url.trim_start_matches("http://");
    let load = Load::connect(host, INFER, &open).await?;
    let means = ModelInferResponse::decode(&load.call().await?[..])?
        .raw_output_contents
        .remove(0);
    ensure!(
        means
            .as_chunks()
            .0
            .iter()
            .all(|&bytes| f32::from_le_bytes(bytes).is_finite()),
        "the row was not predicted"
    );
    let ours = rate("Rotorwatch", load).await?;
    let own = v1::PredictRequest {
        farm: name.farm.to_string(),
        turbine: name.turbine.to_string(),
        rows: Some(row.to_wire()),
        ..Default::default()
    };
    rate(
        "Rotorwatch, by its own Predict",
        Load::connect(host, "rotorwatch.v1.InferenceService/Predict", &own).await?,
    )
    .await?;
    drop(server);
    println!(
        "Rotorwatch makes {:.1} times the rate of MLServer.",
        ours / peer(python, folder.path(), &models[0].1).await?
    );
    Ok(())
}
