//! Converts the samples of messages to the farm's units.

use std::collections::BTreeMap;

use rotorwatch_domain::{Signal, SignalName, Statistic, Unit};

use crate::samples::Samples;

/// A signal as the farm has it, and how to interpret the units of its samples.
#[derive(Clone)]
pub(super) struct SignalConversion {
    pub(super) signal: Signal,
    /// The unit that the signal's name or the mapping gives. It applies to a sample that states
    /// none.
    pub(super) usual_unit: Unit,
    /// Whether `usual_unit` applies to every sample, overriding the messages, because the mapping
    /// lists the signal.
    pub(super) is_unit_mapped: bool,
}

pub(super) type Conversions = BTreeMap<SignalName, SignalConversion>;

impl SignalConversion {
    /// The scale and the offset that convert samples in `stated_unit` to the farm's unit. The error
    /// is the reason why the units do not fit.
    fn scale_and_offset(&self, stated_unit: &str) -> Result<(f64, f64), String> {
        let uses_usual_unit = self.is_unit_mapped || stated_unit.is_empty();
        let unit = if uses_usual_unit {
            self.usual_unit.clone()
        } else {
            Unit::new(stated_unit)
        };
        let farm_unit = &self.signal.unit;
        if !unit.is_stated() || !farm_unit.is_stated() {
            return Ok((1.0, 0.0));
        }

        let Some((scale, offset)) = unit.conversion_to(farm_unit) else {
            return Err(format!(
                "it is in {unit}, and the farm keeps it in {farm_unit}; \
                 give its unit in a mapping file"
            ));
        };
        if self.signal.statistic == Statistic::Std {
            // An offset does not change a standard deviation.
            return Ok((scale, 0.0));
        }
        Ok((scale, offset))
    }
}

/// One slot's samples, converted to the farm's units.
#[derive(Default)]
pub(super) struct Converted {
    /// Each signal's values in the farm's unit, by their time in microseconds since 1970.
    pub(super) values: BTreeMap<SignalName, BTreeMap<i64, f32>>,
    /// For each signal of which samples were left out, the reason.
    pub(super) refusals: BTreeMap<SignalName, String>,
}

pub(super) fn convert(samples: Samples, conversions: &Conversions) -> Converted {
    let mut converted = Converted::default();
    for (series, values) in samples {
        let Some(conversion) = conversions.get(&series.signal) else {
            continue;
        };
        match conversion.scale_and_offset(&series.unit) {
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
            Err(reason) => {
                converted.refusals.insert(series.signal, reason);
            }
        }
    }
    converted
}
