//! Turns messages into samples on disk. Nothing here needs the server, so messages are stored
//! during its outages too.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use rotorwatch_domain::{
    Error, Result, SignalName, Span, Timestamp, TurbineId,
    feed::{SetAside, truncate_to_line},
};
use rotorwatch_scada::{
    Options, Stamped,
    live::{MICROSECONDS_PER_SECOND, MessageReader, MessageRecord, MessageValue},
};
use rotorwatch_store::{Reader, Table, Writer};

use super::{
    connection::{LARGEST_MESSAGE_BYTES, Message},
    names::Names,
    set_aside::BadMessage,
    slots,
    topics::{TopicNames, TopicPattern},
};
use crate::{
    digest::digest,
    samples::{self, Samples, Series, SlotId},
};

/// For each packet id, the digest of the last message without a time that had it. Such a message
/// would get a new time if it were redelivered, so only this table can show that it is a repeat.
const UNTIMED: Table<u64> = Table::new("untimed_message");
/// The earliest time that is accepted: 2 January 2000. A clock that was never set starts in 1970 or
/// at the start of 2000.
const EARLIEST_SECOND: i64 = 946_771_200;
/// How far ahead a sender's clock may be. The detector allows the same.
const FURTHEST_AHEAD: Span = Span::DAY;
/// This limit bounds the memory for averaging. It allows about 1,600 samples a second from one
/// turbine.
const MAX_SAMPLES_PER_SLOT: u64 = 1_000_000;
/// The topic and the reason of a message that is set aside are cut to this length.
const LONGEST_TEXT_BYTES: usize = 300;

const RETAINED_NOTE: &str =
    "Retained messages without a time are passed over, since their age is not known.";
const STAMPED_NOTE: &str = "Messages without a time are stamped as they arrive.";
const TURBINE_FROM_TOPIC_NOTE: &str = "Guess: a level of the topic is taken to name the turbine. \
    {turbine} in --topic settles it.";
const TURBINE_FROM_KEY_NOTE: &str = "Guess: a key like `id` or `name` is taken to name the \
    turbine. `turbine` in a mapping file settles it.";

/// The samples that one batch adds to one slot.
struct PendingSlot {
    samples: Samples,
    /// The number of further samples that the slot can take.
    free_capacity: u64,
    /// The signals whose earlier samples have expired, so that no more can join their average.
    closed_signals: BTreeSet<SignalName>,
}

impl PendingSlot {
    fn add(&mut self, series: Series, microseconds: i64, value: f32) -> Result<()> {
        if self.free_capacity == 0 {
            return Err(Error::invalid(format!(
                "its ten minutes have {MAX_SAMPLES_PER_SLOT} samples already, the limit"
            )));
        }
        self.free_capacity -= 1;
        self.samples
            .entry(series)
            .or_default()
            .insert(microseconds, value);
        Ok(())
    }
}

type Batch = BTreeMap<SlotId, PendingSlot>;

/// Why some of a message's samples were not stored.
enum Failure {
    /// The message is at fault, and is set aside.
    BadMessage(Error),
    /// The feed's database failed, so the whole batch fails.
    Disk(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::BadMessage(error)
    }
}

pub(super) struct Intake {
    options: Options,
    patterns: Vec<TopicPattern>,
    reader: MessageReader,
    names: Names,
    /// The notes that have not been taken yet.
    notes: BTreeSet<&'static str>,
    /// The time, in microseconds, that was given to the last record without one. No two records get
    /// the same time.
    last_arrival: i64,
}

impl Intake {
    pub(super) fn load(
        records: &Reader,
        options: Options,
        patterns: Vec<TopicPattern>,
    ) -> Result<Self> {
        Ok(Self {
            reader: MessageReader::new(options.clone()),
            options,
            patterns,
            names: Names::load(records)?,
            notes: BTreeSet::new(),
            last_arrival: 0,
        })
    }

    /// The notes for the user that have come up since the last call.
    pub(super) fn take_notes(&mut self) -> Vec<String> {
        let mut notes = self.reader.take_notes();
        notes.extend(
            std::mem::take(&mut self.notes)
                .into_iter()
                .map(str::to_owned),
        );
        notes
    }

    /// Adds the messages' samples to one write, and returns the messages that could not be used in
    /// full. If the write fails, this intake must not be used again.
    pub(super) fn store(
        &mut self,
        records: &mut Writer,
        messages: &[Message],
    ) -> Result<Vec<BadMessage>> {
        let mut batch = Batch::new();
        let mut bad_messages = Vec::new();
        for message in messages {
            match self.add_message(records, &mut batch, message) {
                Ok(()) => {}
                Err(Failure::Disk(error)) => return Err(error),
                Err(Failure::BadMessage(error)) => {
                    let entry = SetAside {
                        item: truncate_to_line(&message.topic, LONGEST_TEXT_BYTES),
                        reason: truncate_to_line(&error.message, LONGEST_TEXT_BYTES),
                        at: Timestamp::now(),
                    };
                    bad_messages.push(BadMessage {
                        entry,
                        payload: message.payload.clone().unwrap_or_default(),
                    });
                }
            }
        }

        for (id, pending) in &batch {
            if !pending.samples.is_empty() {
                samples::add(records, id, &pending.samples)?;
                slots::mark_unsent(records, id)?;
            }
        }
        self.names.save(records)?;
        Ok(bad_messages)
    }

    /// Adds a message's samples to `batch`. A bad record does not keep the message's other records
    /// out, and the first fault is returned.
    fn add_message(
        &mut self,
        records: &mut Writer,
        batch: &mut Batch,
        message: &Message,
    ) -> Result<(), Failure> {
        let payload = message.payload.as_ref().ok_or_else(too_large)?;
        // An empty message only clears its topic's retained message.
        if payload.is_empty() {
            return Ok(());
        }

        let mut first_fault = None;
        let mut message_records = Vec::new();
        for parsed in self.reader.read(payload)? {
            match parsed {
                Ok(record) => message_records.push(record),
                Err(error) => first_fault = first_fault.or(Some(error)),
            }
        }

        let has_time = |record: &MessageRecord| record.microseconds.is_some();
        if !message_records.iter().all(has_time) {
            self.notes.insert(if message.is_retained {
                RETAINED_NOTE
            } else {
                STAMPED_NOTE
            });
            if message.is_retained || is_repeat(records, message, payload).map_err(Failure::Disk)? {
                message_records.retain(has_time);
            }
        }

        let topic = self
            .patterns
            .iter()
            .find_map(|pattern| pattern.names(&message.topic))
            .unwrap_or_default();
        for record in &message_records {
            if record.values.is_empty() {
                continue;
            }
            match self.add_record(records, batch, record, &topic, message.is_retained) {
                Ok(()) => {}
                Err(Failure::BadMessage(error)) => first_fault = first_fault.or(Some(error)),
                Err(failure @ Failure::Disk(_)) => return Err(failure),
            }
        }
        fail_if_any(first_fault)
    }

    /// Adds a record's values to `batch`. A bad value does not keep the others out, and the first
    /// fault is returned.
    fn add_record(
        &mut self,
        records: &Reader,
        batch: &mut Batch,
        record: &MessageRecord,
        topic: &TopicNames,
        is_retained: bool,
    ) -> Result<(), Failure> {
        let turbine = self.turbine(record, topic)?;
        let microseconds = record
            .microseconds
            .unwrap_or_else(|| self.next_arrival_time());
        let start = self.slot_start(microseconds)?;
        self.names.admit_turbine(&turbine)?;
        let pending =
            pending_slot(records, batch, SlotId { turbine, start }).map_err(Failure::Disk)?;

        let mapping = self.options.mapping.as_ref();
        let mut add_value = |sample: &MessageValue| {
            let signal = signal_of(sample, topic)?;
            let is_failure_code = mapping.is_some_and(|mapping| {
                mapping
                    .failure_codes(signal.as_str())
                    .contains(&sample.value)
            });
            if is_failure_code {
                return Ok(());
            }
            if pending.closed_signals.contains(&signal) {
                // A retained message comes again with each connection, so being late is no fault.
                return if is_retained {
                    Ok(())
                } else {
                    Err(too_late(start))
                };
            }
            self.names.admit_signal(&signal, &sample.unit, mapping)?;
            let series = Series {
                signal,
                unit: sample.unit.clone(),
            };
            pending.add(series, microseconds, sample.value)
        };

        let mut first_fault = None;
        for sample in &record.values {
            if let Err(error) = add_value(sample) {
                first_fault = first_fault.or(Some(error));
            }
        }
        fail_if_any(first_fault)
    }

    /// A record's turbine. A name stated in the topic or the record comes first, then `--turbine`,
    /// and then a guess from the topic or the record.
    fn turbine(&mut self, record: &MessageRecord, topic: &TopicNames) -> Result<TurbineId> {
        if let Some(stated) = topic.turbine.as_ref().or(record.turbine.as_ref()) {
            return stated.parse();
        }
        if let Some(given) = &self.options.turbine {
            return Ok(given.clone());
        }
        if let Some(guessed) = &topic.guessed_turbine {
            self.notes.insert(TURBINE_FROM_TOPIC_NOTE);
            return guessed.parse();
        }
        let Some(name) = &record.fallback_turbine else {
            return Err(Error::invalid(
                "nothing names its turbine; put {turbine} in --topic, \
                 name its key in a mapping file, or pass --turbine",
            ));
        };
        self.notes.insert(TURBINE_FROM_KEY_NOTE);
        name.parse()
    }

    /// A time for a record that has none: the present in microseconds, or just after the last time
    /// given.
    fn next_arrival_time(&mut self) -> i64 {
        let since_1970 = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.last_arrival = (since_1970.as_micros() as i64).max(self.last_arrival + 1);
        self.last_arrival
    }

    /// The start of the ten minutes that a sample at `microseconds` belongs to. Fails if the time
    /// is implausible.
    fn slot_start(&self, microseconds: i64) -> Result<Timestamp> {
        // If times mark the end of an interval, one on a boundary belongs to the slot before it.
        let is_end_stamped = self.options.stamped == Some(Stamped::End);
        let inside_slot = microseconds - i64::from(is_end_stamped);
        let time = Timestamp::from_unix(inside_slot.div_euclid(MICROSECONDS_PER_SECOND))?;
        if time.unix() < EARLIEST_SECOND || time > Timestamp::now() + FURTHEST_AHEAD {
            return Err(Error::invalid(format!(
                "its time, {time}, is before 2000 or over a day ahead; check the sender's clock"
            )));
        }
        Ok(time.floor(Span::ROW))
    }
}

/// A value's signal: the one that the message names, or else the topic's.
fn signal_of(sample: &MessageValue, topic: &TopicNames) -> Result<SignalName> {
    match sample.signal.as_ref().or(topic.signal.as_ref()) {
        Some(name) => name.parse(),
        None => Err(Error::invalid(
            "nothing names its signal; put {signal} in --topic",
        )),
    }
}

fn fail_if_any(fault: Option<Error>) -> Result<(), Failure> {
    match fault {
        Some(error) => Err(Failure::BadMessage(error)),
        None => Ok(()),
    }
}

fn too_large() -> Error {
    let mebibytes = LARGEST_MESSAGE_BYTES >> 20;
    Error::invalid(format!("it is larger than the limit of {mebibytes} MiB"))
}

fn too_late(start: Timestamp) -> Error {
    Error::invalid(format!(
        "the other samples of {} UTC are no longer kept, so it cannot join their average; \
         see --keep-samples",
        start.format_minute()
    ))
}

/// The batch's entry for a slot. On first use it is set up from what the records hold of that slot.
fn pending_slot<'a>(
    records: &Reader,
    batch: &'a mut Batch,
    id: SlotId,
) -> Result<&'a mut PendingSlot> {
    match batch.entry(id) {
        Entry::Occupied(occupied) => Ok(occupied.into_mut()),
        Entry::Vacant(vacant) => {
            let stored = samples::slot(records, vacant.key())?.map_or(0, |slot| slot.samples);
            let closed_signals = slots::closed_signals(records, vacant.key())?;
            let free_capacity = MAX_SAMPLES_PER_SLOT.saturating_sub(stored);
            Ok(vacant.insert(PendingSlot {
                samples: Samples::new(),
                free_capacity,
                closed_signals,
            }))
        }
    }
}

/// Whether a message without a time is a redelivery of one that is stored already, as happens when
/// an acknowledgement is lost. If not, the message is remembered.
fn is_repeat(records: &mut Writer, message: &Message, payload: &[u8]) -> Result<bool> {
    let Some(packet_id) = message.packet_id else {
        return Ok(false);
    };
    let key = UNTIMED.key().number(packet_id.into());
    let content = digest([message.topic.as_bytes(), b"\0", payload].concat());
    if message.is_redelivered && records.get(&key)? == Some(content) {
        return Ok(true);
    }
    records.put(key, &content)?;
    Ok(false)
}
