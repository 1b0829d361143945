//! The farm's signals, from the columns of all its files.

use std::collections::BTreeSet;

use rotorwatch_domain::{Error, Result, Role, Signal, SignalName, Statistic, Unit, stats};

use super::SignalFile;
use crate::{
    ColumnSummary,
    meaning::Meaning,
    notes::{Notes, listed, quoted},
};

/// A turbine has one of each of these.
const SINGLE: [Role; 11] = [
    Role::Power,
    Role::PowerSetpoint,
    Role::ReactivePower,
    Role::WindSpeed,
    Role::WindDirection,
    Role::Vane,
    Role::NacellePosition,
    Role::AmbientTemperature,
    Role::AirPressure,
    Role::RotorSpeed,
    Role::GeneratorSpeed,
];

/// Where a file's column goes, and the scale and offset that bring it to that signal's unit.
#[derive(Clone, Copy)]
pub(super) struct Destination {
    pub(super) signal: usize,
    pub(super) scale: f64,
    pub(super) offset: f64,
}

pub(crate) struct Catalogue {
    pub(crate) columns: Vec<ColumnSummary>,
    /// For each file, for each of its signals.
    pub(super) destinations: Vec<Vec<Destination>>,
}

/// All the columns of one name.
struct Entry {
    name: SignalName,
    meaning: Meaning,
    /// Whether an earlier import brought it.
    known: bool,
    files: BTreeSet<usize>,
    typical: Vec<f32>,
    /// The entry that it continues under another name.
    merged_into: Option<usize>,
}

impl Catalogue {
    pub(crate) fn new(files: &[SignalFile], known: &[Signal], notes: &mut Notes) -> Result<Self> {
        let mut entries: Vec<Entry> = known.iter().cloned().map(Entry::known).collect();
        let mut indices = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let own = file.layout.signals.iter().zip(&file.contents).map(|(column, contents)| {
                let position =
                    entries.iter().position(|entry| entry.name == column.name).unwrap_or_else(|| {
                        let (name, meaning) = (column.name.clone(), column.meaning.clone());
                        entries.push(Entry::new(name, meaning));
                        entries.len() - 1
                    });
                let entry = &mut entries[position];
                if column.meaning.doubt < entry.meaning.doubt {
                    let kept = Some(entry.meaning.unit.clone()).filter(Unit::is_stated);
                    entry.meaning = Meaning {
                        unit: kept.unwrap_or(column.meaning.unit.clone()),
                        ..column.meaning.clone()
                    };
                }
                entry.files.extend((contents.count > 0).then_some(index));
                entry.typical.extend(contents.typical.iter().step_by(files.len().div_ceil(16)));
                position
            });
            indices.push(own.collect::<Vec<usize>>());
        }
        for role in SINGLE {
            choose(role, &mut entries, notes);
        }
        infer_units(&mut entries, notes);

        let kept: Vec<usize> =
            (0..entries.len()).filter(|&index| entries[index].merged_into.is_none()).collect();
        let mut columns: Vec<ColumnSummary> = kept.iter().map(|&index| entries[index].summary()).collect();
        columns.iter().try_for_each(|column| column.signal.check())?;
        let mut destinations = Vec::new();
        for (file, indices) in files.iter().zip(indices) {
            let own = indices.iter().zip(&file.layout.signals).zip(&file.contents).map(
                |((&index, column), contents)| {
                    let signal =
                        kept.partition_point(|&kept| kept < entries[index].merged_into.unwrap_or(index));
                    let from = Some(&column.meaning.unit)
                        .filter(|unit| unit.is_stated())
                        .unwrap_or(&entries[index].meaning.unit);
                    let summary = &mut columns[signal];
                    let conversion = if summary.signal.unit.is_stated() {
                        from.conversion_to(&summary.signal.unit)
                    } else {
                        Some((1.0, 0.0))
                    };
                    let (scale, offset) = conversion.ok_or_else(|| {
                        Error::invalid(format!(
                            "{} is in {from} here, and in {} in another file",
                            column.name, summary.signal.unit
                        ))
                        .at(&file.label)
                    })?;
                    summary.count += contents.count;
                    summary.sum += contents.sum * scale + contents.count as f64 * offset;
                    Ok(Destination { signal, scale, offset })
                },
            );
            destinations.push(own.collect::<Result<_>>()?);
        }
        Ok(Self { columns, destinations })
    }
}

impl Entry {
    fn new(name: SignalName, meaning: Meaning) -> Self {
        Self { name, meaning, known: false, files: BTreeSet::new(), typical: Vec::new(), merged_into: None }
    }

    fn known(signal: Signal) -> Self {
        let Signal { name, role, statistic, unit, component } = signal;
        Self {
            known: true,
            ..Self::new(name, Meaning { role, statistic, unit, component, doubt: Meaning::PROFILED })
        }
    }

    fn summary(&self) -> ColumnSummary {
        let Meaning { role, statistic, unit, component, .. } = self.meaning.clone();
        ColumnSummary {
            signal: Signal { name: self.name.clone(), role, statistic, unit, component },
            count: 0,
            sum: 0.0,
        }
    }
}

/// Gives a role to one column. Another that never shares a file with it is the same signal, renamed.
fn choose(role: Role, entries: &mut [Entry], notes: &mut Notes) {
    let mut rivals: Vec<usize> =
        (0..entries.len()).filter(|&index| entries[index].meaning.is(role)).collect();
    rivals.sort_by_key(|&index| {
        (
            !entries[index].meaning.is_mapped(),
            !entries[index].known,
            entries[index].files.is_empty(),
            entries[index].meaning.doubt,
        )
    });
    let Some((&chosen, rivals)) = rivals.split_first() else { return };
    let (name, doubt) = (quoted(entries[chosen].name.as_str()), entries[chosen].meaning.doubt);
    let mut covered = entries[chosen].files.clone();
    let mut close = Vec::new();
    for &rival in rivals {
        let entry = &mut entries[rival];
        if !entry.files.is_empty() && entry.files.is_disjoint(&covered) {
            notes.general(format_args!(
                "{} and {name} are the {role} of different files, and are joined under the second name.",
                quoted(entry.name.as_str())
            ));
            covered.extend(&entry.files);
            entry.merged_into = Some(chosen);
            continue;
        }
        if doubt > Meaning::PROFILED && !entry.files.is_empty() {
            close.push(quoted(entry.name.as_str()));
        }
        entry.meaning.role = (role == Role::WindSpeed).then_some(Role::OtherWindSpeed);
        entry.meaning.component = None;
    }
    if !close.is_empty() {
        notes.general(format_args!(
            "{name} is taken as the {role}, rather than {}; a mapping file can say otherwise.",
            listed(close)
        ));
    }
}

/// Fills in the units that nothing states: the standard one, unless the values rule it out.
fn infer_units(entries: &mut [Entry], notes: &mut Notes) {
    let at = |entry: &Entry, p: f64| stats::quantile(entry.typical.iter().copied(), p);
    let unstated = |entry: &&Entry| !entry.meaning.unit.is_stated();
    // No farm's air is above 45 °C half of the time.
    let fahrenheit = entries
        .iter()
        .filter(unstated)
        .any(|e| e.meaning.is(Role::AmbientTemperature) && (45.0..130.0).contains(&at(e, 0.5)));
    // No turbine makes 30 MW, or spends its best hours below 25 kW while the wind blows.
    let windy = entries.iter().any(|entry| entry.meaning.is(Role::WindSpeed) && at(entry, 0.95) > 6.0);
    let top = entries
        .iter()
        .find(|entry| entry.meaning.is(Role::Power))
        .filter(unstated)
        .map_or(f32::NAN, |power| at(power, 0.95));
    let power_prefix = if top > 30_000.0 {
        ""
    } else if top > 0.05 && top < 25.0 && windy {
        "M"
    } else {
        "k"
    };
    let mut inferred = Vec::new();
    for entry in entries.iter_mut().filter(|entry| !entry.meaning.unit.is_stated()) {
        let Some(standard) = entry.meaning.role.and_then(Role::standard_unit) else { continue };
        let unit = match standard {
            "kW" | "kvar" => Unit::new(&standard.replacen('k', power_prefix, 1)),
            "°C" if fahrenheit => Unit::new("°F"),
            "°C" if entry.meaning.statistic != Statistic::Std && (230.0..480.0).contains(&at(entry, 0.5)) => {
                Unit::new("K")
            }
            "hPa" if at(entry, 0.5) > 20_000.0 => Unit::new("Pa"),
            "hPa" if (45.0..110.0).contains(&at(entry, 0.5)) => Unit::new("kPa"),
            _ => Unit::new(standard),
        };
        if unit.as_str() != standard {
            inferred.push(format!("{} in {unit}", quoted(entry.name.as_str())));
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
