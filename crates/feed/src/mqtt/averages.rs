//! From slots' samples to ten-minute values.

use std::collections::BTreeMap;

use rotorwatch_domain::{Frame, Result, SignalName, Timestamp, feed::SetAside};
use rotorwatch_scada::{
    Stamped,
    live::{JITTER_MICROSECONDS, ten_minute_value},
};
use rotorwatch_store::Reader;

use super::units::{Converted, Destinations, convert};
use crate::{
    samples::{self, Slot, SlotId},
    time::{ROW_MICROSECONDS, microseconds},
};

#[derive(Default)]
pub(super) struct Averages {
    /// A frame for each slot.
    pub(super) rows: Vec<Frame>,
    /// One entry for each slot and signal with samples whose unit does not fit.
    pub(super) set_aside: Vec<SetAside>,
}

pub(super) fn average(
    records: &Reader,
    slots: &[Slot],
    destinations: &Destinations,
    stamped: Stamped,
) -> Result<Averages> {
    let load = |id: &SlotId| Ok(convert(samples::load(records, id)?, destinations));
    let mut averages = Averages::default();
    for Slot { id, .. } in slots {
        let samples = load(id)?;
        averages
            .rows
            .push(rows_of_slot(id, &samples, destinations, stamped, load)?);
        for (signal, reason) in samples.refusals {
            let item = format!("{signal} of turbine {}", id.turbine);
            averages.set_aside.push(SetAside {
                item,
                reason,
                at: Timestamp::now(),
            });
        }
    }
    Ok(averages)
}

/// The slot's row. There is a second one if a ten-minute logger's row was stamped just across the slot's boundary.
fn rows_of_slot(
    id: &SlotId,
    samples: &Converted,
    destinations: &Destinations,
    stamped: Stamped,
    load: impl Fn(&SlotId) -> Result<Converted>,
) -> Result<Frame> {
    let is_end_stamped = stamped == Stamped::End;
    let start = microseconds(id.start);
    let near_boundary = if is_end_stamped {
        start..start + JITTER_MICROSECONDS + 1
    } else {
        start + ROW_MICROSECONDS - JITTER_MICROSECONDS..start + ROW_MICROSECONDS
    };
    let across_boundary = id.moved(if is_end_stamped { -1 } else { 1 }).start;
    let mut earlier_slots = Vec::new();
    let mut rows = BTreeMap::<Timestamp, Vec<(SignalName, Vec<f32>)>>::new();
    for (name, values) in &samples.values {
        let mut values_by_row = BTreeMap::<Timestamp, Vec<f32>>::new();
        for (time, value) in values {
            let mut row = id.start;
            if values.len() <= 2 && near_boundary.contains(time) {
                if earlier_slots.is_empty() {
                    earlier_slots = vec![load(&id.moved(-2))?, load(&id.moved(-1))?];
                }
                if is_from_logger(name, *time, earlier_slots.iter().chain([samples])) {
                    row = across_boundary;
                }
            }
            values_by_row.entry(row).or_default().push(*value);
        }
        for (row, values) in values_by_row {
            let value = ten_minute_value(&destinations[name].signal, values);
            rows.entry(row)
                .or_default()
                .push((name.clone(), vec![value]));
        }
    }
    let frames = rows
        .into_iter()
        .map(|(time, columns)| Frame::new(vec![time], columns));
    Ok(Frame::merge(frames.collect::<Result<_>>()?))
}

/// Whether the two samples before this one came ten minutes apart, and it ten minutes after them. `slots` are in order.
fn is_from_logger<'a>(
    signal: &SignalName,
    time: i64,
    slots: impl Iterator<Item = &'a Converted>,
) -> bool {
    let times = slots
        .filter_map(|samples| samples.values.get(signal))
        .flat_map(BTreeMap::keys)
        .copied();
    let earlier: Vec<i64> = times.take_while(|&earlier| earlier < time).collect();
    let is_one_step = |gap: i64| (gap - ROW_MICROSECONDS).abs() <= JITTER_MICROSECONDS;
    matches!(earlier[..], [.., first, second] if is_one_step(second - first) && is_one_step(time - second))
}
