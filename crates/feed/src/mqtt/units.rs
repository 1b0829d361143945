//! Brings the samples of messages to the farm's units.

use std::collections::BTreeMap;

use rotorwatch_domain::{Signal, SignalName, Statistic, Unit};

use crate::samples::Samples;

/// A signal as the farm has it, and how to understand the units of its samples.
#[derive(Clone)]
pub(super) struct Destination {
    pub(super) signal: Signal,
    /// The unit that the signal's name or the mapping gives. A sample that states none is in this.
    pub(super) usual_unit: Unit,
    /// Whether the mapping gives that unit. It then overrides the messages.
    pub(super) is_unit_mapped: bool,
}

pub(super) type Destinations = BTreeMap<SignalName, Destination>;

impl Destination {
    /// The scale and the offset for samples in `stated_unit`, or why there are none.
    fn conversion(&self, stated_unit: &str) -> Result<(f64, f64), String> {
        let is_overridden = self.is_unit_mapped || stated_unit.is_empty();
        let unit = if is_overridden {
            self.usual_unit.clone()
        } else {
            Unit::new(stated_unit)
        };
        let farm_unit = &self.signal.unit;
        if !unit.is_stated() || !farm_unit.is_stated() {
            return Ok((1.0, 0.0));
        }
        let (scale, offset) = unit.conversion_to(farm_unit).ok_or_else(|| {
            format!("it is in {unit}, and the farm keeps it in {farm_unit}; give its unit in a mapping file")
        })?;
        Ok((
            scale,
            if self.signal.statistic == Statistic::Std {
                0.0
            } else {
                offset
            },
        ))
    }
}

#[derive(Default)]
pub(super) struct Converted {
    /// Each signal's values in the farm's unit, by their time in microseconds since 1970.
    pub(super) values: BTreeMap<SignalName, BTreeMap<i64, f32>>,
    /// For each signal of which samples were left out, the reason.
    pub(super) refusals: BTreeMap<SignalName, String>,
}

pub(super) fn convert(samples: Samples, destinations: &Destinations) -> Converted {
    let mut converted = Converted::default();
    for (series, values) in samples {
        let Some(destination) = destinations.get(&series.signal) else {
            continue;
        };
        match destination.conversion(&series.unit) {
            Ok((scale, offset)) => {
                let scaled = values
                    .into_iter()
                    .map(|(time, value)| (time, (f64::from(value) * scale + offset) as f32));
                converted
                    .values
                    .entry(series.signal)
                    .or_default()
                    .extend(scaled);
            }
            Err(reason) => _ = converted.refusals.insert(series.signal, reason),
        }
    }
    converted
}
