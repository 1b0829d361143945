//! Sending a dataset to the services: first [`register_farm`], and then [`send_dataset`].

use anyhow::Result;
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Asset, FarmId, Signal, Turbine, TurbineId, counted};
use rotorwatch_rpc::Ingested;
use rotorwatch_scada::{Dataset, Summary};
use rotorwatch_store::blocking;

use crate::Remote;

/// Registers the farm, its signals and its turbines. Returns notes on the names that are new.
#[compiled_once(?Send)]
pub async fn register_farm(
    remote: &Remote,
    farm: &FarmId,
    summary: &Summary,
    turbines_with_rows: Vec<TurbineId>,
    alarm_budget: Option<f64>,
) -> Result<Vec<String>> {
    let columns = summary.columns.iter();
    let signals = columns.map(|column| column.signal.clone()).collect();

    let mut turbines = summary.assets.clone();
    turbines.extend(turbines_with_rows.into_iter().map(|id| Turbine {
        id,
        asset: Asset::default(),
    }));

    let registry = &remote.registry;
    let notes = registry.register_farm(farm, signals, turbines, alarm_budget);
    Ok(notes.await?)
}

/// Sends the events and rows of a registered farm. The events go first, so that monitoring need not
/// go back for them. Returns the dataset's final summary, and the detector's counts of rows.
#[compiled_once(?Send)]
pub async fn send_dataset(
    remote: &Remote,
    farm: &FarmId,
    mut dataset: Dataset,
) -> Result<(Summary, Ingested)> {
    let turbine_count = dataset.turbines().len();
    let events = &dataset.summary().events;
    remote.registry.put_events(farm, events).await?;

    // A blocking thread prepares each turbine's frame while the one before it is being sent.
    let bar = remote.start_step("Importing");
    let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
    let reading = blocking(move || {
        for done in 0..turbine_count {
            bar.set_fraction(done as f32 / turbine_count as f32);
            let Some(frame) = dataset.next_frame()? else {
                break;
            };
            if sender.blocking_send(frame).is_err() {
                break;
            }
        }
        dataset.finish()
    });
    let frames = futures::stream::poll_fn(move |context| receiver.poll_recv(context));
    let sending = remote.detector.ingest(farm, frames);
    let (mut summary, ingested) = tokio::try_join!(reading, sending)?;

    if ingested.stray_rows > 0 {
        summary.notes.push(format!(
            "Left out {} dated far ahead of today and of all others.",
            counted(ingested.stray_rows, "row")
        ));
    }
    Ok((summary, ingested))
}

/// After an import, returns a note for each column that looks like an older signal under a new
/// name: the column is new, and has the meaning of a signal that the files lack.
#[compiled_once(?Send)]
pub async fn notes_on_renamed_columns(
    remote: &Remote,
    farm: &FarmId,
    signals_before: &[Signal],
    summary: &Summary,
) -> Result<Vec<String>> {
    // A former name that the files still use is not among the farm's signals, and needs no note.
    let signals_after = remote.registry.farm(farm).await?.signals;
    let imported_signals: Vec<&Signal> = summary
        .columns
        .iter()
        .filter(|column| column.count > 0 && has_name_of(&signals_after, &column.signal))
        .map(|column| &column.signal)
        .collect();
    let missing_signals: Vec<&Signal> = signals_before
        .iter()
        .filter(|old| imported_signals.iter().all(|new| new.name != old.name))
        .collect();

    let mut notes = Vec::new();
    for new in imported_signals {
        if new.role.is_none() || has_name_of(signals_before, new) {
            continue;
        }
        if let Some(old) = missing_signals.iter().find(|old| same_meaning(old, new)) {
            notes.push(format!(
                "The files have {:?} and lack {:?}. If that is one sensor under two names, \
                 `rotorwatch signals merge` joins them.",
                new.name.as_str(),
                old.name.as_str()
            ));
        }
    }
    Ok(notes)
}

fn has_name_of(signals: &[Signal], wanted: &Signal) -> bool {
    signals.iter().any(|signal| signal.name == wanted.name)
}

fn same_meaning(old: &Signal, new: &Signal) -> bool {
    old.role == new.role && old.statistic == new.statistic && old.component == new.component
}
