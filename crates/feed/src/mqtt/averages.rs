//! From a slot's samples to ten-minute values.

use std::collections::BTreeMap;

use rotorwatch_domain::{Frame, Result, Signal, SignalName, Span, Timestamp};
use rotorwatch_scada::{Stamped, live::ten_minute_value};
use rotorwatch_store::Reader;

use crate::samples::{self, MICROSECONDS, Samples, SlotId};

const ROW: i64 = Span::ROW.as_seconds() * MICROSECONDS;
/// A ten-minute logger's clock may be off by this much, as in a file.
const JITTER: i64 = 60 * MICROSECONDS;

/// A signal as the farm has it, and the scale and offset that bring its samples to that unit.
#[derive(Clone)]
pub(super) struct Destination {
    pub(super) signal: Signal,
    pub(super) scale: f64,
    pub(super) offset: f64,
}

pub(super) type Destinations = BTreeMap<SignalName, Destination>;

/// The slot's row. There is a second one if a ten-minute logger's row was stamped just across the slot's boundary.
pub(super) fn average(records: &Reader, id: &SlotId, destinations: &Destinations, stamped: Stamped) -> Result<Frame> {
    let samples = samples::load(records, id)?;
    let is_end_stamped = stamped == Stamped::End;
    let start = id.start.unix() * MICROSECONDS;
    let near_boundary = if is_end_stamped { start..start + JITTER + 1 } else { start + ROW - JITTER..start + ROW };
    let across_boundary = id.moved(if is_end_stamped { -1 } else { 1 }).start;
    let mut earlier_slots = Vec::new();
    let mut rows = BTreeMap::<Timestamp, Vec<(SignalName, Vec<f32>)>>::new();
    for (name, values) in &samples {
        let Some(Destination { signal, scale, offset }) = destinations.get(name) else { continue };
        let mut values_by_row = BTreeMap::<Timestamp, Vec<f32>>::new();
        for (time, value) in values {
            let mut row = id.start;
            if values.len() <= 2 && near_boundary.contains(time) {
                if earlier_slots.is_empty() {
                    earlier_slots = vec![samples::load(records, &id.moved(-2))?, samples::load(records, &id.moved(-1))?];
                }
                if is_from_logger(name, *time, earlier_slots.iter().chain([&samples])) {
                    row = across_boundary;
                }
            }
            values_by_row.entry(row).or_default().push((f64::from(*value) * scale + offset) as f32);
        }
        for (row, values) in values_by_row {
            rows.entry(row).or_default().push((name.clone(), vec![ten_minute_value(signal, values)]));
        }
    }
    let frames = rows.into_iter().map(|(time, columns)| Frame::new(vec![time], columns));
    Ok(Frame::merge(frames.collect::<Result<_>>()?))
}

/// Whether the two samples before this one came ten minutes apart, and it ten minutes after them. `slots` are in order.
fn is_from_logger<'a>(signal: &SignalName, time: i64, slots: impl Iterator<Item = &'a Samples>) -> bool {
    let times = slots.filter_map(|samples| samples.get(signal)).flat_map(BTreeMap::keys).copied();
    let earlier: Vec<i64> = times.take_while(|&earlier| earlier < time).collect();
    let is_one_step = |gap: i64| (gap - ROW).abs() <= JITTER;
    matches!(earlier[..], [.., first, second] if is_one_step(second - first) && is_one_step(time - second))
}
