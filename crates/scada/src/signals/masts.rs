//! Skips met masts, whose files or rows come with the turbines' and must not become turbines.

use std::collections::BTreeSet;

use rotorwatch_domain::{Component, Result, Role, TurbineId};

use super::{SignalFile, layout::Column};
use crate::{
    meaning::{Meaning, Words},
    notes::{Notes, listed, quoted},
    turbine_names::{key, pattern},
};

/// Whether a signal comes from a turbine's machinery, so that a mast would not have it.
pub(super) fn is_machinery(meaning: &Meaning) -> bool {
    match meaning.role {
        Some(Role::Temperature) => meaning
            .component
            .as_ref()
            .is_some_and(|component| *component != Component::other()),
        Some(Role::Power | Role::ReactivePower | Role::RotorSpeed | Role::GeneratorSpeed) => true,
        Some(Role::Pitch | Role::NacellePosition | Role::OilPressure | Role::Torque) => true,
        _ => false,
    }
}

/// Whether a signal is one that a met mast measures.
fn is_weather(meaning: &Meaning) -> bool {
    matches!(
        meaning.role,
        Some(
            Role::WindSpeed
                | Role::OtherWindSpeed
                | Role::WindDirection
                | Role::Vane
                | Role::AmbientTemperature
        )
    )
}

/// Drops the rows of each name that has only weather, and that says `mast` or is not written like
/// the turbines' names.
pub(crate) fn skip_masts(
    files: &mut [SignalFile],
    stored_turbines: &[TurbineId],
    notes: &mut Notes,
) -> Result<()> {
    let with_machinery = files
        .iter()
        .flat_map(|file| &file.turbines)
        .filter(|turbine| turbine.has_machinery);
    let turbines: BTreeSet<&str> = with_machinery
        .map(|turbine| turbine.name.as_str())
        .chain(stored_turbines.iter().map(TurbineId::as_str))
        .collect();
    if turbines.is_empty() {
        return Ok(());
    }
    let keys: BTreeSet<String> = turbines.iter().map(|name| key(name)).collect();
    let patterns: BTreeSet<String> = turbines.iter().map(|name| pattern(name)).collect();

    for file in files.iter_mut() {
        let columns = &file.layout.signals;
        let weather_columns = columns
            .iter()
            .filter(|column| is_weather(&column.meaning))
            .count();
        // Columns that are not understood may be a turbine's power and temperatures.
        let is_not_understood =
            |column: &&Column| Words::of_text(column.name.as_str()).is_only(&["unknown", "number"]);
        let is_mostly_weather = weather_columns > columns.iter().filter(is_not_understood).count();
        let is_mast = |name: &str| {
            let is_unlike_the_turbines = is_mostly_weather && !patterns.contains(&pattern(name));
            weather_columns > 0
                && !keys.contains(&key(name))
                && (Words::of_text(name).has("mast") || is_unlike_the_turbines)
        };
        let masts: BTreeSet<usize> = (0..file.turbines.len())
            .filter(|&turbine| is_mast(&file.turbines[turbine].name))
            .collect();

        if masts.is_empty() {
            continue;
        }
        for series in 0..file.series.len() {
            if masts.contains(&file.series[series].turbine) {
                drop_rows(file, series)?;
            }
        }
        let names = listed(masts.iter().map(|&mast| quoted(&file.turbines[mast].name)));
        let remark = format!(
            "passed over {names}, which has only weather and is taken for a met mast. Each \
             turbine is judged by its own instruments."
        );
        notes.add_for_file(&file.label, remark);
    }
    Ok(())
}

/// Discards a series' rows, and takes their values out of the columns' counts and sums.
fn drop_rows(file: &mut SignalFile, series: usize) -> Result<()> {
    let rows = file.take(series)?;
    let cells = file.cells(series).to_vec();
    for (cell, &value) in cells.iter().cycle().zip(&rows.values) {
        if !value.is_nan() {
            file.contents[cell.signal].count -= 1;
            file.contents[cell.signal].sum -= f64::from(value);
        }
    }
    file.series[series].rows = 0;
    Ok(())
}
