//! The files that `run` leaves.

mod evidence;
mod folder;
mod predictions;

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::Result;
use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Forecast, Period, Recipe, Scores, SignalName, TurbineId, Watchlist,
};
use rotorwatch_evaluate::Errors;
use rotorwatch_report::{Planted, Report, TurbineReport, alarms_csv};
use rotorwatch_rpc::{AlarmFilter, ModelFilter, Selection};

pub(crate) use self::{
    folder::{Folder, claim_state},
    predictions::PredictionWriter,
};
use crate::{progress::Bar, trial::Imported};

/// The pieces of scores that may wait for the writer.
const WAITING_PIECES: usize = 8;

/// Writes all of the farm's predictions, on a thread of its own while more are fetched. Gives each signal's errors.
async fn write_predictions(
    imported: &Imported,
    path: PathBuf,
    bar: &Bar,
) -> Result<BTreeMap<TurbineId, BTreeMap<SignalName, Errors>>> {
    let Imported {
        remote,
        farm,
        monitored,
        ..
    } = imported;
    let (sender, mut receiver) =
        tokio::sync::mpsc::channel::<(TurbineId, Forecast)>(WAITING_PIECES);
    let writing = tokio::task::spawn_blocking(move || {
        let mut predictions = PredictionWriter::parquet(&path)?;
        while let Some((turbine, forecast)) = receiver.blocking_recv() {
            predictions.write(&turbine, &forecast)?;
        }
        predictions.finish()
    });
    let mut errors = BTreeMap::<TurbineId, BTreeMap<SignalName, Errors>>::new();
    let mut scores = remote
        .detector
        .scores(&Selection::of(&farm.id, Period::ALWAYS))
        .await?;
    while let Some((turbine, Scores { forecast, .. })) = scores.try_next().await? {
        if let Some(&time) = forecast.times.first() {
            bar.set((time - monitored.from).per(monitored.length()) as f32);
        }
        let turbine_errors = errors.entry(turbine.clone()).or_default();
        for signal in &forecast.signals {
            turbine_errors
                .entry(signal.signal.clone())
                .or_default()
                .add_normal(signal, &forecast.conditions);
        }
        // If the writer has gone, it has an error to give.
        if sender.send((turbine, forecast)).await.is_err() {
            break;
        }
    }
    drop(sender);
    writing.await??;
    Ok(errors)
}

/// Writes the report, the alarms and the predictions into `folder`. Returns the alarms, and what was in fact
/// monitored. For simulated data, `planted` says what became of the faults.
pub(crate) async fn write(
    imported: &Imported,
    recipe: &Recipe,
    folder: &Folder,
    planted: &dyn Fn(&[Alarm]) -> Option<Vec<Planted>>,
) -> Result<(Vec<Alarm>, Watchlist)> {
    let Imported {
        remote,
        farm,
        summary,
        monitored,
        ..
    } = imported;
    let bar = Bar::new("Writing the results");
    let mut alarms = remote
        .detector
        .alarms(&AlarmFilter {
            farm: Some(farm.id.clone()),
            ..AlarmFilter::default()
        })
        .await?;
    alarms.retain(|alarm| !alarm.withdrawn);
    std::fs::write(folder.staged("alarms.csv"), alarms_csv(&alarms)?)?;

    // Monitoring starts with each turbine's first model, so that is the one that the report tells of.
    let mut models = remote
        .registry
        .model_versions(&ModelFilter::of(&farm.id))
        .await?;
    models.dedup_by_key(|model| model.record.turbine.clone());
    let (errors, evidence, losses) = tokio::try_join!(
        write_predictions(imported, folder.staged("predictions.parquet"), &bar),
        evidence::gather(&remote.detector, farm, &alarms, &summary.events, *monitored),
        async {
            Ok(remote
                .detector
                .losses(&Selection::of(&farm.id, Period::ALWAYS), false)
                .await?)
        },
    )?;

    let mut watchlist = summary.watchlist.clone();
    watchlist.keep_to_predicted(&farm.signals, |name| {
        errors
            .values()
            .any(|by_signal| by_signal.contains_key(name))
    });
    let statuses = remote.detector.statuses(&farm.id).await?;
    let turbines = models.into_iter().map(|model| TurbineReport {
        status: statuses
            .iter()
            .find(|status| status.turbine == model.record.turbine)
            .cloned(),
        accuracy: errors
            .get(&model.record.turbine)
            .into_iter()
            .flatten()
            .filter_map(|(signal, errors)| errors.accuracy(signal))
            .collect(),
        model,
    });
    let report = Report {
        farm: farm.id.clone(),
        signals: farm.signals.clone(),
        watchlist,
        turbines: turbines.collect(),
        monitored: *monitored,
        coverage: remote.detector.coverage(&farm.id).await?,
        filters: recipe.filters.clone(),
        alarms: evidence,
        events: summary.events.clone(),
        reporting: remote
            .registry
            .monitoring_plan(&farm.id, None)
            .await?
            .reporting,
        losses,
        record: remote.detector.track_record(&farm.id).await?,
        notes: summary.other_notes(),
        planted: planted(&alarms),
    };
    std::fs::write(folder.staged("report.html"), report.html())?;
    Ok((alarms, report.watchlist))
}
