//! Averages the samples of slots into ten-minute rows.

use std::collections::BTreeMap;

use rotorwatch_domain::{Frame, Result, SignalName, Timestamp, feed::SetAside};
use rotorwatch_scada::{
    Stamped,
    live::{JITTER_MICROSECONDS, ten_minute_value},
};
use rotorwatch_store::Reader;

use super::units::{Conversions, Converted, convert};
use crate::{
    samples::{self, Slot, SlotId},
    time::{ROW_MICROSECONDS, microseconds},
};

/// A ten-minute logger puts at most this many samples into a slot: its row for that slot, and one
/// stamped just across the boundary.
const MAX_LOGGER_SAMPLES: usize = 2;

#[derive(Default)]
pub(super) struct Averages {
    /// One frame for each slot, in the order of the slots.
    pub(super) rows: Vec<Frame>,
    /// One entry for each slot and signal with samples whose unit cannot be converted.
    pub(super) set_aside: Vec<SetAside>,
}

pub(super) fn average(
    records: &Reader,
    slots: &[Slot],
    conversions: &Conversions,
    stamped: Stamped,
) -> Result<Averages> {
    let load = |id: &SlotId| Ok(convert(samples::load(records, id)?, conversions));
    let mut averages = Averages::default();
    for Slot { id, .. } in slots {
        let samples = load(id)?;
        let rows = rows_of_slot(id, &samples, conversions, stamped, load)?;
        averages.rows.push(rows);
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

/// Averages one slot's samples into its row.
///
/// A ten-minute logger's clock may jitter, so that its row for a neighbouring slot is stamped just
/// inside this one. Such a sample goes into a second row, for that neighbour. `load` reads another
/// slot's samples.
fn rows_of_slot(
    id: &SlotId,
    samples: &Converted,
    conversions: &Conversions,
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
    let neighbour_start = id.offset(if is_end_stamped { -1 } else { 1 }).start;

    // The two slots before this one, which are loaded only if they are needed.
    let mut earlier_slots = Vec::new();
    let mut rows = BTreeMap::<Timestamp, Vec<(SignalName, Vec<f32>)>>::new();
    for (name, values) in &samples.values {
        let mut values_by_row = BTreeMap::<Timestamp, Vec<f32>>::new();
        for (time, value) in values {
            let mut row_time = id.start;
            if values.len() <= MAX_LOGGER_SAMPLES && near_boundary.contains(time) {
                if earlier_slots.is_empty() {
                    earlier_slots = vec![load(&id.offset(-2))?, load(&id.offset(-1))?];
                }
                if is_from_logger(name, *time, earlier_slots.iter().chain([samples])) {
                    row_time = neighbour_start;
                }
            }
            values_by_row.entry(row_time).or_default().push(*value);
        }
        for (row_time, values) in values_by_row {
            let value = ten_minute_value(&conversions[name].signal, values);
            rows.entry(row_time)
                .or_default()
                .push((name.clone(), vec![value]));
        }
    }
    let frames = rows
        .into_iter()
        .map(|(time, columns)| Frame::new(vec![time], columns));
    Ok(Frame::merge(frames.collect::<Result<_>>()?))
}

/// Whether the sample at `time` and the signal's two samples before it are ten minutes apart, as a
/// logger's are. `slots` must be in order of time.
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
    match earlier[..] {
        [.., first, second] => is_one_step(second - first) && is_one_step(time - second),
        _ => false,
    }
}
