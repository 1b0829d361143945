//! Predicting the rows of files with a farm's models, without storing anything.

use anyhow::{Result, ensure};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_detect::Limits;
use rotorwatch_domain::{Corrections, FarmId, Forecast, Frame, RowCounts, Version, counted};
use rotorwatch_rpc::{Description, ModelName};
use rotorwatch_scada::Dataset;

use crate::{Remote, results::PredictionWriter};

/// A dataset for which every turbine's model has been found.
pub struct Predictor {
    dataset: Dataset,
    corrections: Corrections,
    /// One for each of the dataset's turbines, in the same order.
    models: Vec<TurbineModel>,
}

struct TurbineModel {
    /// It names the version that was described, even if another goes live meanwhile.
    name: ModelName,
    description: Description,
}

impl Predictor {
    /// Looks up every model before anything is written, so that a missing one leaves no
    /// half-written file. Without a `version`, it takes the live models.
    #[compiled_once(?Send)]
    pub async fn new(
        remote: &Remote,
        farm: &FarmId,
        dataset: Dataset,
        version: Option<Version>,
    ) -> Result<Self> {
        let turbines = dataset.turbines();
        ensure!(!turbines.is_empty(), "the files hold no SCADA rows");
        let plan = remote.registry.monitoring_plan(farm, None).await?;
        let corrections = plan.corrections;

        let mut models = Vec::new();
        for turbine in turbines {
            let mut name = ModelName {
                farm: farm.clone(),
                turbine: corrections.current_turbine_name(&turbine),
                version,
            };
            let description = remote.inference.describe(&name).await?;
            name.version = Some(description.version);
            models.push(TurbineModel { name, description });
        }
        Ok(Self {
            dataset,
            corrections,
            models,
        })
    }

    /// Predicts each turbine's rows into `writer`. Returns notes on the files, and on the rows that
    /// got no prediction.
    #[compiled_once(?Send)]
    pub async fn predict_into(
        mut self,
        remote: &Remote,
        writer: &mut PredictionWriter,
    ) -> Result<Vec<String>> {
        let bar = remote.start_step("Predicting");
        let mut unpredicted = RowCounts::new();
        for (done, model) in self.models.iter().enumerate() {
            bar.set_fraction(done as f32 / self.models.len() as f32);
            let Some((turbine, rows)) = self.dataset.next_frame()? else {
                break;
            };

            let rows = model_columns(&model.description, rows, &self.corrections)?;
            let no_carry_over = Vec::new();
            let prediction = remote.inference.predict(&model.name, &rows, no_carry_over);
            let forecast = prediction.await?.forecast;

            count_unpredicted(&forecast, rows.len(), &mut unpredicted);
            writer.write(&turbine, &forecast)?;
        }
        drop(bar);

        let mut notes = self.dataset.finish()?.notes;
        for (condition, row_count) in unpredicted {
            notes.push(format!(
                "{} not predicted: {}.",
                counted(row_count, "row"),
                condition.describe().to_lowercase()
            ));
        }
        Ok(notes)
    }
}

/// Keeps only the model's inputs and targets.
fn model_columns(model: &Description, mut rows: Frame, corrections: &Corrections) -> Result<Frame> {
    if corrections.has_had_renames() {
        rows = with_trained_names(model, &rows, corrections)?;
    }
    rows.retain(|column| {
        let mut signals = model.inputs.iter().chain(&model.targets);
        signals.any(|signal| signal.name == *column)
    });
    Ok(rows)
}

/// Copies each of the model's signals to the name that it had when the model was trained.
fn with_trained_names(
    model: &Description,
    rows: &Frame,
    corrections: &Corrections,
) -> Result<Frame> {
    let limits = Limits::from_json(&model.limits)?;
    let mut renamed_rows = rows.clone();
    for signal in model.inputs.iter().chain(&model.targets) {
        let current_name = limits.present_name(&signal.name, corrections);
        let mut columns = rows.columns().iter().map(|(column, _)| column);
        if let Some(column) =
            columns.find(|column| corrections.current_signal_name(column) == current_name)
        {
            renamed_rows.copy_column_from(rows, column, &signal.name);
        }
    }
    Ok(renamed_rows)
}

/// Counts each row in which no signal was predicted, under the row's condition.
fn count_unpredicted(forecast: &Forecast, row_count: usize, counts: &mut RowCounts) {
    for row in 0..row_count {
        let mut signals = forecast.signals.iter();
        if signals.all(|signal| signal.mean[row].is_nan()) {
            *counts.entry(forecast.conditions[row]).or_default() += 1;
        }
    }
}
