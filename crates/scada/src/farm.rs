//! Which turbines a farm's files hold.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rotorwatch_domain::{Period, Result, Span, Timestamp, TurbineId};

use crate::{
    Options,
    notes::{Notes, listed, quoted},
    signals::{Part, SignalFile},
    turbine_names,
};

/// For each turbine, the series in the farm's files that hold its rows.
pub(crate) type PartsByTurbine = BTreeMap<TurbineId, Vec<Part>>;

/// Groups the files' series by turbine. A name that comes from a file's name is replaced by a
/// stated name that differs only in spelling.
pub(crate) fn identify_turbines(
    files: &[SignalFile],
    options: &Options,
    notes: &mut Notes,
) -> Result<PartsByTurbine> {
    let stated_names = files
        .iter()
        .flat_map(|file| &file.turbines)
        .filter(|turbine| !turbine.from_file_name)
        .map(|turbine| turbine.name.as_str());
    let stored_names = options.known_turbines.iter().map(TurbineId::as_str);
    let mut spellings: HashMap<String, String> = stated_names
        .chain(stored_names)
        .map(|name| (turbine_names::key(name), name.to_owned()))
        .collect();

    let mut turbines = PartsByTurbine::new();
    let mut guessed_names = BTreeSet::new();
    for (file_index, file) in files.iter().enumerate() {
        for (series_index, series) in file.series.iter().enumerate() {
            if series.rows == 0 {
                continue;
            }
            let turbine = &file.turbines[series.turbine];
            let mut name = &turbine.name;
            if turbine.from_file_name {
                name = spellings
                    .entry(turbine_names::key(name))
                    .or_insert_with(|| name.clone());
                guessed_names.insert(quoted(name));
            }
            turbines.entry(name.parse()?).or_default().push(Part {
                file: file_index,
                series: series_index,
            });
        }
    }

    if !guessed_names.is_empty() {
        notes.add_general(format_args!(
            "Turbines named after their files: {}. Pass --turbine to give one name to all.",
            listed(guessed_names)
        ));
    }
    Ok(turbines)
}

/// The turbine of each file that holds just one, by the file's stem.
pub(crate) fn turbines_by_stem(
    files: &[SignalFile],
    stems: &[&str],
    turbines: &PartsByTurbine,
) -> HashMap<String, TurbineId> {
    let mut by_stem = HashMap::new();
    for (id, parts) in turbines {
        for part in parts {
            if files[part.file].turbines.len() == 1 {
                by_stem.insert(stems[part.file].to_owned(), id.clone());
            }
        }
    }
    by_stem
}

/// The period from each turbine's first row to its last.
pub(crate) fn recorded_periods(
    files: &[SignalFile],
    turbines: &PartsByTurbine,
) -> Result<BTreeMap<TurbineId, Period>> {
    let mut periods = BTreeMap::<TurbineId, Period>::new();
    for (id, parts) in turbines {
        for part in parts {
            let series = &files[part.file].series[part.series];
            let period = Period::new(
                Timestamp::from_unix(series.earliest)?,
                Timestamp::from_unix(series.latest)? + Span::ROW,
            );
            periods
                .entry(id.clone())
                .and_modify(|so_far| *so_far = so_far.spanning(period))
                .or_insert(period);
        }
    }
    Ok(periods)
}
