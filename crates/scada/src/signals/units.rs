//! Infers the units that nothing states from the size of the values.

use std::ops::Range;

use rotorwatch_domain::{Role, Statistic, Unit};

use super::entry::Entry;
use crate::notes::{Notes, listed};

/// A temperature whose median is in this range is in kelvin.
pub(super) const KELVIN_MEDIANS: Range<f32> = 230.0..480.0;
/// An outdoor temperature whose median is in this range is in °F: no farm's air is above 45 °C half
/// of the time.
const FAHRENHEIT_AIR_MEDIANS: Range<f32> = 45.0..130.0;
/// An air pressure whose median is in this range is in kPa.
const KILOPASCAL_MEDIANS: Range<f32> = 45.0..110.0;
/// An air pressure whose median is above this is in Pa.
const MIN_PASCAL_MEDIAN: f32 = 20_000.0;

/// The prefix of the unit of powers that state none: nothing, `k` or `M`.
fn power_prefix(entries: &[Entry]) -> &'static str {
    /// The quantile that stands for a turbine's best hours.
    const BEST_HOURS: f64 = 0.95;
    /// No turbine makes 30 MW, so a larger number is in W.
    const MAX_KILOWATTS: f32 = 30_000.0;
    /// No turbine stays below 25 kW in its best hours while the wind blows, so a smaller number is
    /// in MW.
    const MIN_KILOWATTS: f32 = 25.0;
    const MIN_MEGAWATTS: f32 = 0.05;
    const MIN_WIND_METRES_PER_SECOND: f32 = 6.0;

    let is_windy = entries.iter().any(|entry| {
        entry.meaning.is(Role::WindSpeed) && entry.quantile(BEST_HOURS) > MIN_WIND_METRES_PER_SECOND
    });
    let high_power = entries
        .iter()
        .find(|entry| entry.meaning.is(Role::Power))
        .filter(|power| !power.meaning.unit.is_stated())
        .map_or(f32::NAN, |power| power.quantile(BEST_HOURS));
    if high_power > MAX_KILOWATTS {
        ""
    } else if high_power > MIN_MEGAWATTS && high_power < MIN_KILOWATTS && is_windy {
        "M"
    } else {
        "k"
    }
}

/// Fills in the units that nothing states: the standard one, unless the values rule it out.
pub(super) fn infer(entries: &mut [Entry], notes: &mut Notes) {
    let is_fahrenheit = entries.iter().any(|entry| {
        !entry.meaning.unit.is_stated()
            && entry.meaning.is(Role::AmbientTemperature)
            && FAHRENHEIT_AIR_MEDIANS.contains(&entry.median())
    });
    let power_prefix = power_prefix(entries);

    let mut inferred = Vec::new();
    for entry in entries
        .iter_mut()
        .filter(|entry| !entry.meaning.unit.is_stated())
    {
        let Some(standard) = entry.meaning.role.and_then(Role::standard_unit) else {
            continue;
        };
        let unit = match standard {
            "kW" | "kvar" => Unit::new(&standard.replacen('k', power_prefix, 1)),
            "°C" if is_fahrenheit => Unit::new("°F"),
            "°C" if entry.meaning.statistic != Statistic::Std
                && KELVIN_MEDIANS.contains(&entry.median()) =>
            {
                Unit::new("K")
            }
            "hPa" if entry.median() > MIN_PASCAL_MEDIAN => Unit::new("Pa"),
            "hPa" if KILOPASCAL_MEDIANS.contains(&entry.median()) => Unit::new("kPa"),
            _ => Unit::new(standard),
        };
        if unit.as_str() != standard {
            inferred.push(format!("{} in {unit}", entry.quoted()));
        }
        entry.meaning.unit = unit;
    }
    if !inferred.is_empty() {
        notes.add_general(format_args!(
            "Units taken from the size of the values: {}. A mapping file can say otherwise.",
            listed(inferred)
        ));
    }
}
