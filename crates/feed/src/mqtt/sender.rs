//! Averages the slots that are due, and sends them.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    sync::Arc,
    time::Duration,
};

use rotorwatch_domain::{
    Asset, Frame, Result, Signal, SignalName, Timestamp, Turbine, TurbineId, Unit, feed::SetAside,
};
use rotorwatch_scada::{Options, Stamped, live::signal_by_name};

use super::{
    averages::{self, Averages},
    names,
    slots::{self, SentSummary},
    units::{Conversions, SignalConversion},
};
use crate::{
    Feed,
    digest::digest,
    health,
    meanings::{LocalCopy, Meanings},
    samples::Slot,
    server::{RegisteredFarm, is_refusal},
    state::disk_error,
};

/// The most slots that are sent in one call. Together with the limit on a feed's signals, this
/// bounds the call's memory.
const SLOTS_PER_CALL: usize = 1000;

pub(super) struct Sender<'a> {
    feed: &'a Feed,
    options: Options,
    meanings: Meanings,
}

impl<'a> Sender<'a> {
    pub(super) fn new(feed: &'a Feed, options: Options) -> Self {
        Self {
            feed,
            options,
            meanings: Meanings::default(),
        }
    }

    /// Sends the slots that are due. [`slots::due`] says what `settle` means for that.
    pub(super) async fn send_due(&mut self, settle: Option<Duration>) -> Result<()> {
        let records = &self.feed.state.records;
        loop {
            let due = records
                .read(move |records| slots::due(records, settle, SLOTS_PER_CALL))
                .await?;
            let is_last_batch = due.len() < SLOTS_PER_CALL;
            if !due.is_empty() {
                self.send(due).await?;
            }
            if is_last_batch {
                return Ok(());
            }
        }
    }

    /// Averages the slots, sends the rows that have changed, and records the slots as sent.
    async fn send(&mut self, due: Vec<Slot>) -> Result<()> {
        let due = Arc::new(due);
        let units = self.feed.state.records.read(names::first_units).await?;
        let mut farm = self.feed.server.farm().await?;
        let mut conversions = self.conversions(&farm, &units).await?;
        let mut averages = self.average(&due, &conversions).await?;
        if self
            .learn_meanings(&farm, &due, &averages.rows, &conversions)
            .await?
        {
            farm = self.feed.server.farm().await?;
            conversions = self.conversions(&farm, &units).await?;
            averages = self.average(&due, &conversions).await?;
        }
        let Averages { rows, set_aside } = averages;

        let summaries: Vec<SentSummary> = rows.iter().map(summary_of).collect();
        let changed_rows = self.changed_rows(&due, rows, &summaries).await?;
        let frames = self
            .register_turbines(&farm, by_turbine(changed_rows))
            .await?;
        let totals = health::Totals::of(&frames);
        self.feed.server.ingest(frames).await?;
        tracing::debug!(rows = totals.rows, "sent averages");

        let recording = self.feed.state.records.write(move |records| {
            for (slot, summary) in due.iter().zip(&summaries) {
                slots::mark_sent(records, slot, summary)?;
            }
            if !set_aside.is_empty() {
                health::count_messages(records, &set_aside)?;
            }
            health::count_rows(records, totals)
        });
        recording.await?;
        self.feed.health.report_soon();
        Ok(())
    }

    /// Selects the rows that are not empty, and differ from what was last sent of their slot.
    /// `rows` and `summaries` have one entry for each of `due`.
    async fn changed_rows(
        &self,
        due: &Arc<Vec<Slot>>,
        rows: Vec<Frame>,
        summaries: &[SentSummary],
    ) -> Result<Vec<(TurbineId, Frame)>> {
        let due = due.clone();
        let digests: Vec<u64> = summaries.iter().map(|summary| summary.digest).collect();
        let comparing = self.feed.state.records.read(move |records| {
            let mut changed = Vec::new();
            for ((slot, row), digest) in due.iter().zip(rows).zip(digests) {
                if row.is_empty() {
                    continue;
                }
                let last_sent = slots::last_sent(records, &slot.id)?;
                if last_sent.is_none_or(|sent| sent.digest != digest) {
                    changed.push((slot.id.turbine.clone(), row));
                }
            }
            Ok(changed)
        });
        comparing.await
    }

    /// Works out what each signal in `units` means, and how to convert its samples. It also
    /// registers the mapping's changes to signals that the farm has.
    async fn conversions(
        &self,
        farm: &RegisteredFarm,
        units: &BTreeMap<SignalName, Unit>,
    ) -> Result<Conversions> {
        let mapping = self.options.mapping.as_ref();
        let farm_signals: BTreeMap<&SignalName, &Signal> = farm
            .signals
            .iter()
            .map(|registered| (&registered.name, registered))
            .collect();
        let mut conversions = Conversions::new();
        let mut remapped = Vec::new();
        for (name, unit) in units {
            let by_name = signal_by_name(name, unit.as_str(), mapping)?;
            let usual_unit = signal_by_name(name, "", mapping)?.unit;
            let is_mapped = mapping.is_some_and(|mapping| mapping.lists(name.as_str()));
            let signal = match farm_signals.get(name) {
                None => by_name,
                Some(registered) if is_mapped => {
                    let unit = if registered.unit.is_stated() {
                        registered.unit.clone()
                    } else {
                        by_name.unit
                    };
                    let signal = Signal { unit, ..by_name };
                    if signal != **registered {
                        remapped.push(signal.clone());
                    }
                    signal
                }
                Some(registered) => (*registered).clone(),
            };
            let is_unit_mapped = is_mapped && usual_unit.is_stated();
            conversions.insert(
                name.clone(),
                SignalConversion {
                    signal,
                    usual_unit,
                    is_unit_mapped,
                },
            );
        }
        self.feed.server.register(remapped, Vec::new()).await?;
        Ok(conversions)
    }

    async fn average(&self, due: &Arc<Vec<Slot>>, conversions: &Conversions) -> Result<Averages> {
        let due = due.clone();
        let conversions = conversions.clone();
        let stamped = self.options.stamped.unwrap_or(Stamped::Start);
        self.feed
            .state
            .records
            .read(move |records| averages::average(records, &due, &conversions, stamped))
            .await
    }

    /// If any signal is new or tentative, judges the rows as a file's would be judged. Returns
    /// whether the farm's signals have changed.
    async fn learn_meanings(
        &mut self,
        farm: &RegisteredFarm,
        due: &[Slot],
        rows: &[Frame],
        conversions: &Conversions,
    ) -> Result<bool> {
        let present: BTreeSet<&SignalName> = rows
            .iter()
            .flat_map(Frame::columns)
            .map(|(name, _)| name)
            .collect();
        let signals: Vec<&Signal> = present
            .iter()
            .filter_map(|name| Some(&conversions.get(*name)?.signal))
            .collect();
        let mut new_signals = Vec::new();
        for &signal in &signals {
            if self.meanings.is_new(&signal.name, farm) {
                new_signals.push(signal.clone());
            }
        }
        if new_signals.is_empty() && !Meanings::needs_evidence(self.feed, farm).await? {
            return Ok(false);
        }

        let path = self.feed.state.reset_staging()?.join("averages.csv");
        write_table(&path, due, rows, &signals).map_err(|error| disk_error(&path)(error.into()))?;
        // Only the mapping applies. The averages' times are in UTC and mark the start of their ten
        // minutes, however the messages were stamped.
        let options = Options {
            mapping: self.options.mapping.clone(),
            ..Options::default()
        };
        // The name identifies these slots, so that their next averages replace this evidence.
        let name = format!("{:?}", Vec::from_iter(due.iter().map(|slot| &slot.id)));
        let copies = vec![LocalCopy { name, path }];
        self.meanings
            .learn(self.feed, farm, &options, new_signals, copies)
            .await
    }

    /// Registers the new turbines, and returns the frames to send. If the server refuses the new
    /// turbines, their rows are set aside so that the other turbines' rows are still sent.
    async fn register_turbines(
        &self,
        farm: &RegisteredFarm,
        mut frames: Vec<(TurbineId, Frame)>,
    ) -> Result<Vec<(TurbineId, Frame)>> {
        let new_ids: Vec<TurbineId> = frames
            .iter()
            .map(|(id, _)| id.clone())
            .filter(|id| !farm.turbines.contains(id))
            .collect();
        let turbines = new_ids
            .iter()
            .map(|id| Turbine {
                id: id.clone(),
                asset: Asset::default(),
            })
            .collect();
        match self.feed.server.register(Vec::new(), turbines).await {
            Err(error) if is_refusal(&error) => {
                let entry = |id| SetAside {
                    item: format!("turbine {id}"),
                    reason: error.message.clone(),
                    at: Timestamp::now(),
                };
                let entries: Vec<SetAside> = new_ids.iter().map(entry).collect();
                self.feed
                    .state
                    .records
                    .write(move |records| health::count_messages(records, &entries))
                    .await?;
                frames.retain(|(id, _)| !new_ids.contains(id));
                Ok(frames)
            }
            result => result.map(|()| frames),
        }
    }
}

fn summary_of(row: &Frame) -> SentSummary {
    let mut bytes: Vec<u8> = row
        .times()
        .iter()
        .flat_map(|time| time.unix().to_le_bytes())
        .collect();
    for (name, values) in row.columns() {
        bytes.extend(name.as_str().bytes());
        bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
    SentSummary {
        digest: digest(bytes),
        signals: row.columns().iter().map(|(name, _)| name.clone()).collect(),
    }
}

/// Merges the rows into one frame for each turbine.
fn by_turbine(rows: Vec<(TurbineId, Frame)>) -> Vec<(TurbineId, Frame)> {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<Frame>>::new();
    for (turbine, row) in rows {
        by_turbine.entry(turbine).or_default().push(row);
    }
    by_turbine
        .into_iter()
        .map(|(turbine, rows)| (turbine, Frame::merge(rows)))
        .collect()
}

/// Writes the averages as a CSV export, with a row of units if any signal has one.
fn write_table(path: &Path, due: &[Slot], rows: &[Frame], signals: &[&Signal]) -> csv::Result<()> {
    let mut table = csv::Writer::from_path(path)?;
    let mut header = vec!["Turbine", "Timestamp"];
    header.extend(signals.iter().map(|signal| signal.name.as_str()));
    table.write_record(header)?;
    if signals.iter().any(|signal| signal.unit.is_stated()) {
        let mut units = vec!["", ""];
        units.extend(signals.iter().map(|signal| signal.unit.as_str()));
        table.write_record(units)?;
    }

    for (slot, frame) in due.iter().zip(rows) {
        let columns: BTreeMap<&SignalName, &Vec<f32>> = frame
            .columns()
            .iter()
            .map(|(name, values)| (name, values))
            .collect();
        for (row, time) in frame.times().iter().enumerate() {
            let mut cells = vec![slot.id.turbine.to_string(), time.to_string()];
            for signal in signals {
                let values = columns.get(&signal.name);
                cells.push(values.map_or_else(String::new, |values| values[row].to_string()));
            }
            table.write_record(cells)?;
        }
    }
    Ok(table.flush()?)
}
