//! Units that nothing states.

use rotorwatch_domain::{Role, Statistic, Unit};

use super::entry::Entry;
use crate::notes::{Notes, listed};

/// Fills in the units that nothing states: the standard one, unless the values rule it out.
pub(super) fn infer(entries: &mut [Entry], notes: &mut Notes) {
    let unstated = |entry: &&Entry| !entry.meaning.unit.is_stated();
    // No farm's air is above 45 °C half of the time.
    let fahrenheit = entries.iter().filter(unstated).any(|e| {
        e.meaning.is(Role::AmbientTemperature) && (45.0..130.0).contains(&e.quantile(0.5))
    });
    // No turbine makes 30 MW, or spends its best hours below 25 kW while the wind blows.
    let windy = entries
        .iter()
        .any(|entry| entry.meaning.is(Role::WindSpeed) && entry.quantile(0.95) > 6.0);
    let top = entries
        .iter()
        .find(|entry| entry.meaning.is(Role::Power))
        .filter(unstated)
        .map_or(f32::NAN, |power| power.quantile(0.95));
    let power_prefix = if top > 30_000.0 {
        ""
    } else if top > 0.05 && top < 25.0 && windy {
        "M"
    } else {
        "k"
    };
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
            "°C" if fahrenheit => Unit::new("°F"),
            "°C" if entry.meaning.statistic != Statistic::Std
                && (230.0..480.0).contains(&entry.quantile(0.5)) =>
            {
                Unit::new("K")
            }
            "hPa" if entry.quantile(0.5) > 20_000.0 => Unit::new("Pa"),
            "hPa" if (45.0..110.0).contains(&entry.quantile(0.5)) => Unit::new("kPa"),
            _ => Unit::new(standard),
        };
        if unit.as_str() != standard {
            inferred.push(format!("{} in {unit}", entry.quoted()));
        }
        entry.meaning.unit = unit;
    }
    if !inferred.is_empty() {
        notes.general(format_args!(
            "Units taken from the size of the values: {}. A mapping file can say otherwise.",
            listed(inferred)
        ));
    }
}
