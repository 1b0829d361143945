//! From messages to samples on disk. Nothing here needs the server, so messages are taken during its outages.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use rotorwatch_domain::{
    Error, Result, SignalName, Span, Timestamp, TurbineId,
    feed::{SetAside, one_short_line},
};
use rotorwatch_scada::{
    Options, Stamped,
    live::{MICROSECONDS, MessageReader, MessageRecord},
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

/// The digest of the last message without a time that had each packet id. Such a message is stamped anew if it comes
/// again, so only this shows it to be a repeat.
const UNTIMED: Table<u64> = Table::new("untimed_message");
/// 2 January 2000. A clock that was never set starts in 1970 or at the start of 2000.
const EARLIEST_SECOND: i64 = 946_771_200;
/// As much as the detector allows a sender's clock.
const FURTHEST_AHEAD: Span = Span::DAY;
/// This bounds the memory for averaging. It is 1,600 samples a second from one turbine.
const MOST_SAMPLES_PER_SLOT: u64 = 1_000_000;
const LONGEST_TEXT_BYTES: usize = 300;

/// The samples of one batch for one slot, and what the slot can take.
struct PendingSlot {
    samples: Samples,
    room: u64,
    closed_signals: BTreeSet<SignalName>,
}

type Batch = BTreeMap<SlotId, PendingSlot>;

/// Why a message's samples were not all taken.
enum Failure {
    BadMessage(Error),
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
    notes: BTreeSet<&'static str>,
    /// The time that the last message without one was given. No two get the same.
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

    pub(super) fn take_notes(&mut self) -> Vec<String> {
        let mut notes = self.reader.take_notes();
        notes.extend(
            std::mem::take(&mut self.notes)
                .into_iter()
                .map(str::to_owned),
        );
        notes
    }

    /// Adds the messages' samples to one write, and gives the messages that could not be used in full. If the write fails,
    /// this intake must not be used again.
    pub(super) fn store(
        &mut self,
        records: &mut Writer,
        messages: &[Message],
    ) -> Result<Vec<BadMessage>> {
        let mut batch = Batch::new();
        let mut bad_messages = Vec::new();
        for message in messages {
            match self.take(records, &mut batch, message) {
                Ok(()) => {}
                Err(Failure::Disk(error)) => return Err(error),
                Err(Failure::BadMessage(error)) => {
                    let entry = SetAside {
                        item: one_short_line(&message.topic, LONGEST_TEXT_BYTES),
                        reason: one_short_line(&error.message, LONGEST_TEXT_BYTES),
                        at: Timestamp::now(),
                    };
                    bad_messages.push(BadMessage {
                        entry,
                        payload: message.payload.clone().unwrap_or_default(),
                    });
                }
            }
        }
        for (id, pending) in batch
            .iter()
            .filter(|(_, pending)| !pending.samples.is_empty())
        {
            samples::add(records, id, &pending.samples)?;
            slots::mark_unsent(records, id)?;
        }
        self.names.save(records)?;
        Ok(bad_messages)
    }

    fn take(
        &mut self,
        records: &mut Writer,
        batch: &mut Batch,
        message: &Message,
    ) -> Result<(), Failure> {
        let too_large = || {
            Error::invalid(format!(
                "it is larger than the limit of {} MiB",
                LARGEST_MESSAGE_BYTES >> 20
            ))
        };
        let payload = message.payload.as_ref().ok_or_else(too_large)?;
        // An empty message only clears a topic's retained one.
        if payload.is_empty() {
            return Ok(());
        }
        // One bad record does not cost the others of its message.
        let mut first_fault = Ok(());
        let mut message_records = Vec::new();
        for outcome in self.reader.read(payload)? {
            match outcome {
                Ok(record) => message_records.push(record),
                Err(error) => first_fault = first_fault.and(Err(Failure::BadMessage(error))),
            }
        }
        if message_records
            .iter()
            .any(|record| record.microseconds.is_none())
        {
            if message.is_retained {
                self.notes.insert(
                    "Retained messages without a time are passed over, since their age is not known.",
                );
            } else {
                self.notes
                    .insert("Messages without a time are stamped as they arrive.");
            }
            if message.is_retained || is_repeat(records, message, payload).map_err(Failure::Disk)? {
                message_records.retain(|record| record.microseconds.is_some());
            }
        }
        let topic = self
            .patterns
            .iter()
            .find_map(|pattern| pattern.names(&message.topic))
            .unwrap_or_default();
        for record in message_records
            .iter()
            .filter(|record| !record.values.is_empty())
        {
            match self.take_record(records, batch, record, &topic, message.is_retained) {
                Err(Failure::Disk(error)) => return Err(Failure::Disk(error)),
                outcome => first_fault = first_fault.and(outcome),
            }
        }
        first_fault
    }

    fn take_record(
        &mut self,
        records: &Reader,
        batch: &mut Batch,
        record: &MessageRecord,
        topic: &TopicNames,
        is_retained: bool,
    ) -> Result<(), Failure> {
        let turbine = self.turbine(record, topic)?;
        let (microseconds, start) = self.time_and_slot(record)?;
        self.names.admit_turbine(&turbine)?;
        let pending =
            pending_slot(records, batch, SlotId { turbine, start }).map_err(Failure::Disk)?;
        let mapping = self.options.mapping.as_ref();
        let mut take_value = |signal: Option<&String>, unit: &str, value: f32| {
            let signal: SignalName = signal
                .ok_or_else(|| Error::invalid("nothing names its signal; put {signal} in --topic"))?
                .parse()?;
            if mapping
                .is_some_and(|mapping| mapping.failure_codes(signal.as_str()).contains(&value))
            {
                return Ok(());
            }
            if pending.closed_signals.contains(&signal) {
                // A retained message comes again with each connection.
                return if is_retained {
                    Ok(())
                } else {
                    Err(too_late(start))
                };
            }
            self.names.admit_signal(&signal, unit, mapping)?;
            pending.room = pending.room.checked_sub(1).ok_or_else(|| {
                Error::invalid(format!(
                    "its ten minutes have {MOST_SAMPLES_PER_SLOT} samples already, the limit"
                ))
            })?;
            let series = Series {
                signal,
                unit: unit.to_owned(),
            };
            pending
                .samples
                .entry(series)
                .or_default()
                .insert(microseconds, value);
            Ok(())
        };
        let mut first_fault = Ok(());
        for value in &record.values {
            let outcome = take_value(
                value.signal.as_ref().or(topic.signal.as_ref()),
                &value.unit,
                value.value,
            );
            first_fault = first_fault.and(outcome);
        }
        Ok(first_fault?)
    }

    fn turbine(&mut self, record: &MessageRecord, topic: &TopicNames) -> Result<TurbineId> {
        if let Some(stated) = topic.turbine.as_ref().or(record.turbine.as_ref()) {
            return stated.parse();
        }
        if let Some(given) = &self.options.turbine {
            return Ok(given.clone());
        }
        if let Some(guessed) = &topic.guessed_turbine {
            self.notes.insert(
                "Guess: a level of the topic is taken to name the turbine. {turbine} in --topic settles it.",
            );
            return guessed.parse();
        }
        let name = record.other_name.as_ref().ok_or_else(|| {
            Error::invalid("nothing names its turbine; put {turbine} in --topic, name its key in a mapping file, or pass --turbine")
        })?;
        self.notes.insert("Guess: a key like `id` or `name` is taken to name the turbine. `turbine` in a mapping file settles it.");
        name.parse()
    }

    /// A record's time in microseconds, and the start of its ten minutes.
    fn time_and_slot(&mut self, record: &MessageRecord) -> Result<(i64, Timestamp)> {
        let microseconds = record.microseconds.unwrap_or_else(|| {
            let since_1970 = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
            self.last_arrival = (since_1970.as_micros() as i64).max(self.last_arrival + 1);
            self.last_arrival
        });
        let is_end_stamped = self.options.stamped == Some(Stamped::End);
        let time = Timestamp::from_unix(
            (microseconds - i64::from(is_end_stamped)).div_euclid(MICROSECONDS),
        )?;
        if time.unix() < EARLIEST_SECOND || time > Timestamp::now() + FURTHEST_AHEAD {
            return Err(Error::invalid(format!(
                "its time, {time}, is before 2000 or over a day ahead; check the sender's clock"
            )));
        }
        Ok((microseconds, time.floor(Span::ROW)))
    }
}

fn too_late(start: Timestamp) -> Error {
    Error::invalid(format!(
        "the other samples of {} UTC are no longer kept, so it cannot join their average; see --keep-samples",
        start.minute()
    ))
}

fn pending_slot<'a>(
    records: &Reader,
    batch: &'a mut Batch,
    id: SlotId,
) -> Result<&'a mut PendingSlot> {
    match batch.entry(id) {
        Entry::Occupied(known) => Ok(known.into_mut()),
        Entry::Vacant(vacant) => {
            let stored = samples::slot(records, vacant.key())?.map_or(0, |slot| slot.samples);
            let closed_signals = slots::closed_signals(records, vacant.key())?;
            let room = MOST_SAMPLES_PER_SLOT.saturating_sub(stored);
            Ok(vacant.insert(PendingSlot {
                samples: Samples::new(),
                room,
                closed_signals,
            }))
        }
    }
}

/// Whether a message without a time was stored before its acknowledgement was lost. If not, it is remembered.
fn is_repeat(records: &mut Writer, message: &Message, payload: &[u8]) -> Result<bool> {
    let Some(packet_id) = message.packet_id else {
        return Ok(false);
    };
    let key = UNTIMED.key().number(packet_id.into());
    let content = digest([message.topic.as_bytes(), b"\0", payload].concat());
    if message.is_redelivered && records.get(&key)? == Some(content) {
        return Ok(true);
    }
    records.put(key, &content).map(|()| false)
}
