//! The files that a run leaves: the report, the alarms, the predictions and the services' state.

mod evidence;
mod folder;
mod predictions;

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::Result;
use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Forecast, ModelVersion, Period, Recipe, Scores, SignalName, TurbineId, TurbineStatus,
    Watchlist,
};
use rotorwatch_evaluate::ErrorAccumulator;
use rotorwatch_report::{Planted, Report, TurbineReport, alarms_csv};
use rotorwatch_rpc::{AlarmFilter, ModelFilter, Selection};

pub use self::{
    folder::{OutputFolder, STATE_FOLDER, mark_as_deployment},
    predictions::PredictionWriter,
};
use crate::{ProgressBar, planted::PlantedFault, trial::TrialFarm};

pub const REPORT_FILE: &str = "report.html";
const ALARMS_FILE: &str = "alarms.csv";
const PREDICTIONS_FILE: &str = "predictions.parquet";

/// The number of batches of predictions that may wait for the writer.
const WRITE_QUEUE_LENGTH: usize = 8;

/// The prediction errors in normal operation, for each turbine and signal.
type FarmErrors = BTreeMap<TurbineId, BTreeMap<SignalName, ErrorAccumulator>>;

/// What a run found.
pub struct RunResults {
    /// All alarms but those that were withdrawn.
    pub alarms: Vec<Alarm>,
    /// What was in fact monitored.
    pub watchlist: Watchlist,
    pub notes: Vec<String>,
    /// What became of each planted fault. Empty for real data.
    pub planted: Vec<Planted>,
}

/// Writes the report, the alarms and the predictions of a monitored farm into `folder`.
pub(crate) async fn write(
    trial_farm: &TrialFarm,
    recipe: &Recipe,
    folder: &OutputFolder,
    planted_faults: Option<&[PlantedFault]>,
) -> Result<RunResults> {
    let TrialFarm {
        remote,
        farm,
        summary,
        monitored,
        ..
    } = trial_farm;
    let registry = &remote.registry;
    let detector = &remote.detector;
    let bar = remote.start_step("Writing the results");

    let alarm_filter = AlarmFilter {
        farm: Some(farm.id.clone()),
        ..AlarmFilter::default()
    };
    let mut alarms = detector.alarms(&alarm_filter).await?;
    alarms.retain(|alarm| !alarm.withdrawn);
    std::fs::write(folder.staged(ALARMS_FILE), alarms_csv(&alarms)?)?;

    // Monitoring starts with each turbine's first model, so the report describes that one.
    let mut first_models = registry.model_versions(&ModelFilter::of(&farm.id)).await?;
    first_models.dedup_by_key(|model| model.record.turbine.clone());

    let read_losses = async {
        let whole_history = Selection::of(&farm.id, Period::ALWAYS);
        let totals_only = false;
        Ok(detector.losses(&whole_history, totals_only).await?)
    };
    let (errors, evidence, losses) = tokio::try_join!(
        write_predictions(trial_farm, folder.staged(PREDICTIONS_FILE), bar.as_ref()),
        evidence::gather(detector, farm, &alarms, &summary.events, *monitored),
        read_losses,
    )?;

    let mut watchlist = summary.watchlist.clone();
    watchlist.restrict_to_predicted(&farm.signals, |signal| {
        let mut turbine_errors = errors.values();
        turbine_errors.any(|by_signal| by_signal.contains_key(signal))
    });
    let statuses = detector.statuses(&farm.id).await?;
    let turbines = first_models
        .into_iter()
        .map(|model| turbine_report(model, &statuses, &errors))
        .collect();
    let planted = planted_faults
        .and_then(|faults| faults.iter().map(|fault| fault.outcome(&alarms)).collect());

    let report = Report {
        farm: farm.id.clone(),
        signals: farm.signals.clone(),
        watchlist,
        turbines,
        monitored: *monitored,
        coverage: detector.coverage(&farm.id).await?,
        filters: recipe.filters.clone(),
        alarms: evidence,
        events: summary.events.clone(),
        reporting: registry.monitoring_plan(&farm.id, None).await?.reporting,
        losses,
        record: detector.track_record(&farm.id).await?,
        notes: summary.notes_without_doubts(),
        planted,
    };
    std::fs::write(folder.staged(REPORT_FILE), report.html())?;

    Ok(RunResults {
        alarms,
        watchlist: report.watchlist,
        notes: report.notes,
        planted: report.planted.unwrap_or_default(),
    })
}

fn turbine_report(
    model: ModelVersion,
    statuses: &[TurbineStatus],
    errors: &FarmErrors,
) -> TurbineReport {
    let turbine = &model.record.turbine;
    let status = statuses.iter().find(|status| status.turbine == *turbine);
    let errors_by_signal = errors.get(turbine).into_iter().flatten();
    TurbineReport {
        status: status.cloned(),
        accuracy: errors_by_signal
            .filter_map(|(signal, errors)| errors.accuracy(signal))
            .collect(),
        model,
    }
}

/// Writes all of the farm's predictions as Parquet, on another thread while more are fetched.
async fn write_predictions(
    trial_farm: &TrialFarm,
    path: PathBuf,
    bar: &dyn ProgressBar,
) -> Result<FarmErrors> {
    let (sender, mut receiver) =
        tokio::sync::mpsc::channel::<(TurbineId, Forecast)>(WRITE_QUEUE_LENGTH);
    let writing = tokio::task::spawn_blocking(move || {
        let mut writer = PredictionWriter::parquet(&path)?;
        while let Some((turbine, forecast)) = receiver.blocking_recv() {
            writer.write(&turbine, &forecast)?;
        }
        writer.finish()
    });

    let monitored = trial_farm.monitored;
    let whole_history = Selection::of(&trial_farm.farm.id, Period::ALWAYS);
    let mut batches = trial_farm.remote.detector.scores(&whole_history).await?;
    let mut errors = FarmErrors::new();
    while let Some((turbine, Scores { forecast, .. })) = batches.try_next().await? {
        if let Some(&time) = forecast.times.first() {
            bar.set_fraction((time - monitored.from).per(monitored.length()) as f32);
        }

        let turbine_errors = errors.entry(turbine.clone()).or_default();
        for predicted in &forecast.signals {
            let signal_errors = turbine_errors.entry(predicted.signal.clone()).or_default();
            signal_errors.add_normal(predicted, &forecast.conditions);
        }

        // The writer stops early only on an error, which is returned below.
        if sender.send((turbine, forecast)).await.is_err() {
            break;
        }
    }

    drop(sender);
    writing.await??;
    Ok(errors)
}
