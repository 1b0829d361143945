use std::{fs::File, path::PathBuf};

use anyhow::{Context, Result, ensure};
use rotorwatch_detect::Limits;
use rotorwatch_domain::{Condition, Corrections, Frame, RowCounts, Version, counted};
use rotorwatch_rpc::{Description, ModelName};

use super::import::read_for;
use crate::{
    input::{Input, Reading},
    output,
    progress::Bar,
    remote::OnFarm,
    results::PredictionWriter,
};

#[derive(clap::Args)]
pub(super) struct Predict {
    /// SCADA exports (CSV, TSV, Parquet, xlsx; gzipped, zipped or in folders)
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// A .parquet or .csv file for the predictions [default: CSV on standard output]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Use this version of each turbine's model instead of the live one
    #[arg(long, value_name = "N")]
    model_version: Option<u32>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    target: OnFarm,
}

/// The rows, with each of the model's signals under the name that it had when the model was trained.
fn with_trained_names(
    model: &Description,
    rows: &Frame,
    corrections: &Corrections,
) -> Result<Frame> {
    let limits = Limits::from_json(&model.limits)?;
    let mut renamed_rows = rows.clone();
    for signal in model.inputs.iter().chain(&model.targets) {
        let present = limits.present_name(&signal.name, corrections);
        let mut columns = rows.columns().iter().map(|(column, _)| column);
        if let Some(column) = columns.find(|column| corrections.signal(column) == present) {
            renamed_rows.copy_column_from(rows, column, &signal.name);
        }
    }
    Ok(renamed_rows)
}

impl Predict {
    pub(super) async fn run(self) -> Result<()> {
        let (remote, farm) = self.target.open().await?;
        let mut dataset =
            read_for(&Input::of(self.files).read_as(self.reading), &remote, &farm).await?;
        ensure!(
            !dataset.turbines().is_empty(),
            "the files hold no SCADA rows"
        );
        // Every model is looked up first, so that a missing one leaves no half-written file.
        let corrections = remote
            .registry
            .monitoring_plan(&farm, None)
            .await?
            .corrections;
        let mut models = Vec::new();
        for turbine in dataset.turbines() {
            let turbine = corrections.turbine(&turbine);
            let name = ModelName {
                farm: farm.clone(),
                turbine,
                version: self.model_version.map(Version),
            };
            models.push((remote.inference.describe(&name).await?, name));
        }
        let mut writer = match &self.output {
            Some(path) if path.extension().is_some_and(|ending| ending == "parquet") => {
                PredictionWriter::parquet(path)?
            }
            Some(path) => PredictionWriter::csv(Box::new(
                File::create(path).with_context(|| path.display().to_string())?,
            ))?,
            None => PredictionWriter::csv(Box::new(std::io::stdout()))?,
        };
        let bar = self.output.as_ref().map(|_| Bar::new("Predicting"));
        let mut unanswered = RowCounts::new();
        for (done, (model, name)) in models.iter().enumerate() {
            bar.iter()
                .for_each(|bar| bar.set(done as f32 / models.len() as f32));
            let Some((turbine, mut rows)) = dataset.next_frame()? else {
                break;
            };
            if corrections.has_had_renames() {
                rows = with_trained_names(model, &rows, &corrections)?;
            }
            rows.retain(|column| {
                model
                    .inputs
                    .iter()
                    .chain(&model.targets)
                    .any(|signal| signal.name == *column)
            });
            let forecast = remote
                .inference
                .predict(
                    &ModelName {
                        version: Some(model.version),
                        ..name.clone()
                    },
                    &rows,
                    Vec::new(),
                )
                .await?
                .forecast;
            for row in (0..rows.len()).filter(|&row| {
                forecast
                    .signals
                    .iter()
                    .all(|signal| signal.mean[row].is_nan())
            }) {
                *unanswered.entry(forecast.conditions[row]).or_default() += 1;
            }
            writer.write(&turbine, &forecast)?;
        }
        drop(bar);
        output::notes(&dataset.finish()?.notes);
        let reason = |(condition, rows): (Condition, u64)| {
            format!(
                "{} not predicted: {}.",
                counted(rows, "row"),
                condition.describe().to_lowercase()
            )
        };
        output::notes(&unanswered.into_iter().map(reason).collect::<Vec<_>>());
        writer.finish()
    }
}
