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
    slots::{self, Sent},
    units::{Destination, Destinations},
};
use crate::{
    Feed,
    digest::digest,
    health,
    meanings::{LocalCopy, Meanings},
    samples::Slot,
    server::{KnownFarm, is_refusal},
    state::disk_error,
};

/// With the limit on a feed's signals, this bounds the memory of one call.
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

    /// Sends the slots that have settled. With no `settle`, it sends all that have unsent samples.
    pub(super) async fn send_due(&mut self, settle: Option<Duration>) -> Result<()> {
        let records = &self.feed.state.records;
        loop {
            let due = records
                .read(move |records| slots::due(records, settle, SLOTS_PER_CALL))
                .await?;
            let is_last = due.len() < SLOTS_PER_CALL;
            if !due.is_empty() {
                self.send(due).await?;
            }
            if is_last {
                return Ok(());
            }
        }
    }

    async fn send(&mut self, due: Vec<Slot>) -> Result<()> {
        let due = Arc::new(due);
        let units = self.feed.state.records.read(names::first_units).await?;
        let mut farm = self.feed.server.farm().await?;
        let mut destinations = self.destinations(&farm, &units).await?;
        let mut averages = self.average(&due, &destinations).await?;
        if self
            .learn_meanings(&farm, &due, &averages.rows, &destinations)
            .await?
        {
            farm = self.feed.server.farm().await?;
            destinations = self.destinations(&farm, &units).await?;
            averages = self.average(&due, &destinations).await?;
        }
        let Averages { rows, set_aside } = averages;
        let sent: Vec<Sent> = rows.iter().map(summary_of).collect();
        let digests: Vec<u64> = sent.iter().map(|sent| sent.digest).collect();
        let slots = due.clone();
        let comparing = self.feed.state.records.read(move |records| {
            let mut changed = Vec::new();
            for ((slot, row), digest) in slots.iter().zip(rows).zip(digests) {
                if !row.is_empty()
                    && slots::sent(records, &slot.id)?.is_none_or(|sent| sent.digest != digest)
                {
                    changed.push((slot.id.turbine.clone(), row));
                }
            }
            Ok(changed)
        });
        let frames = self
            .admit_turbines(&farm, by_turbine(comparing.await?))
            .await?;
        let totals = health::Totals::of(&frames);
        self.feed.server.ingest(frames).await?;
        tracing::debug!(rows = totals.rows, "sent averages");
        let recording = self.feed.state.records.write(move |records| {
            for (slot, sent) in due.iter().zip(&sent) {
                slots::mark_sent(records, slot, sent)?;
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

    /// What each signal means, and how to convert it. It also registers what the mapping changes of known signals.
    async fn destinations(
        &self,
        farm: &KnownFarm,
        units: &BTreeMap<SignalName, Unit>,
    ) -> Result<Destinations> {
        let mapping = self.options.mapping.as_ref();
        let known_signals: BTreeMap<&SignalName, &Signal> = farm
            .signals
            .iter()
            .map(|known| (&known.name, known))
            .collect();
        let mut destinations = Destinations::new();
        let mut remapped = Vec::new();
        for (name, unit) in units {
            let by_name = signal_by_name(name, unit.as_str(), mapping)?;
            let usual_unit = signal_by_name(name, "", mapping)?.unit;
            let is_mapped = mapping.is_some_and(|mapping| mapping.lists(name.as_str()));
            let signal = match known_signals.get(name) {
                None => by_name,
                Some(known) if is_mapped => {
                    let unit = if known.unit.is_stated() {
                        known.unit.clone()
                    } else {
                        by_name.unit
                    };
                    let signal = Signal { unit, ..by_name };
                    remapped.extend((signal != **known).then(|| signal.clone()));
                    signal
                }
                Some(known) => (*known).clone(),
            };
            let is_unit_mapped = is_mapped && usual_unit.is_stated();
            destinations.insert(
                name.clone(),
                Destination {
                    signal,
                    usual_unit,
                    is_unit_mapped,
                },
            );
        }
        self.feed.server.introduce(remapped, Vec::new()).await?;
        Ok(destinations)
    }

    async fn average(&self, due: &Arc<Vec<Slot>>, destinations: &Destinations) -> Result<Averages> {
        let due = due.clone();
        let destinations = destinations.clone();
        let stamped = self.options.stamped.unwrap_or(Stamped::Start);
        self.feed
            .state
            .records
            .read(move |records| averages::average(records, &due, &destinations, stamped))
            .await
    }

    /// Has the rows judged as a file's would be, if they have new or tentative signals. Gives whether the farm has changed.
    async fn learn_meanings(
        &mut self,
        farm: &KnownFarm,
        due: &[Slot],
        rows: &[Frame],
        destinations: &Destinations,
    ) -> Result<bool> {
        let present: BTreeSet<&SignalName> = rows
            .iter()
            .flat_map(Frame::columns)
            .map(|(name, _)| name)
            .collect();
        let signals: Vec<&Signal> = present
            .iter()
            .filter_map(|name| Some(&destinations.get(*name)?.signal))
            .collect();
        let new_signals = signals
            .iter()
            .filter(|signal| self.meanings.is_new(&signal.name, farm));
        let new: Vec<Signal> = new_signals.map(|signal| (*signal).clone()).collect();
        if new.is_empty() && !Meanings::needs_evidence(self.feed, farm).await? {
            return Ok(false);
        }
        let path = self.feed.state.empty_staging()?.join("averages.csv");
        write_table(&path, due, rows, &signals).map_err(|error| disk_error(&path)(error.into()))?;
        // The averages are in UTC and mark their start, whatever the messages did.
        let options = Options {
            mapping: self.options.mapping.clone(),
            ..Options::default()
        };
        let name = format!("{:?}", Vec::from_iter(due.iter().map(|slot| &slot.id)));
        self.meanings
            .learn(
                self.feed,
                farm,
                &options,
                new,
                vec![LocalCopy { name, path }],
            )
            .await
    }

    /// Registers the new turbines. If the server refuses them, their rows are set aside so that the others' go on.
    async fn admit_turbines(
        &self,
        farm: &KnownFarm,
        mut frames: Vec<(TurbineId, Frame)>,
    ) -> Result<Vec<(TurbineId, Frame)>> {
        let new: Vec<TurbineId> = frames
            .iter()
            .map(|(id, _)| id.clone())
            .filter(|id| !farm.turbines.contains(id))
            .collect();
        let turbines = new
            .iter()
            .map(|id| Turbine {
                id: id.clone(),
                asset: Asset::default(),
            })
            .collect();
        match self.feed.server.introduce(Vec::new(), turbines).await {
            Err(error) if is_refusal(&error) => {
                let entry = |id| SetAside {
                    item: format!("turbine {id}"),
                    reason: error.message.clone(),
                    at: Timestamp::now(),
                };
                let entries: Vec<SetAside> = new.iter().map(entry).collect();
                self.feed
                    .state
                    .records
                    .write(move |records| health::count_messages(records, &entries))
                    .await?;
                frames.retain(|(id, _)| !new.contains(id));
                Ok(frames)
            }
            introduced => introduced.map(|()| frames),
        }
    }
}

fn summary_of(row: &Frame) -> Sent {
    let mut bytes: Vec<u8> = row
        .times()
        .iter()
        .flat_map(|time| time.unix().to_le_bytes())
        .collect();
    for (name, values) in row.columns() {
        bytes.extend(name.as_str().bytes());
        bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
    Sent {
        digest: digest(bytes),
        signals: row.columns().iter().map(|(name, _)| name.clone()).collect(),
    }
}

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

/// Writes averages as an export would have them, with a row of units if any is known.
fn write_table(path: &Path, due: &[Slot], rows: &[Frame], signals: &[&Signal]) -> csv::Result<()> {
    let mut table = csv::Writer::from_path(path)?;
    table.write_record(
        ["Turbine", "Timestamp"]
            .into_iter()
            .chain(signals.iter().map(|signal| signal.name.as_str())),
    )?;
    if signals.iter().any(|signal| signal.unit.is_stated()) {
        table.write_record(
            ["", ""]
                .into_iter()
                .chain(signals.iter().map(|signal| signal.unit.as_str())),
        )?;
    }
    for (slot, frame) in due.iter().zip(rows) {
        let columns: BTreeMap<&SignalName, &Vec<f32>> = frame
            .columns()
            .iter()
            .map(|(name, values)| (name, values))
            .collect();
        for (row, time) in frame.times().iter().enumerate() {
            let cell = |signal: &&Signal| {
                columns
                    .get(&signal.name)
                    .map(|values| values[row].to_string())
                    .unwrap_or_default()
            };
            table.write_record(
                [slot.id.turbine.to_string(), time.to_string()]
                    .into_iter()
                    .chain(signals.iter().map(cell)),
            )?;
        }
    }
    Ok(table.flush()?)
}
