//! Recognises the columns of rows that come through the API rather than in a file.
//!
//! The rows are written out as an export and read back, so that they are understood exactly as a
//! file would be.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
};

use rotorwatch_domain::{Error, Frame, Result, Signal, SignalName, Watchlist};

use crate::{Dataset, Mapping, Options, Summary, limits, notes::quoted};

/// The headers of the export's first two columns.
const TURBINE_HEADER: &str = "sample turbine";
const TIME_HEADER: &str = "sample time";
/// The limit on the sample's rows times its distinct columns. It is twice the number of values in a
/// full message.
const MAX_CELLS: usize = 8 << 20;

/// What the columns of a sample were recognised as.
pub struct Recognised {
    /// A signal for each column that the farm does not have yet, with the column's name unchanged.
    pub signals: Vec<Signal>,
    /// What was guessed, and what cannot be monitored.
    pub notes: Vec<String>,
}

impl Recognised {
    /// Recognises the columns of `sample`, which has one frame for each of a few turbines. The
    /// farm's `stored_signals` keep their meaning.
    pub fn from_sample(sample: &[Frame], stored_signals: &[Signal]) -> Result<Self> {
        let columns = distinct_columns(sample)?;
        let in_sample: HashSet<&SignalName> = columns.iter().copied().collect();
        // The reader is given only the stored signals that the sample has. It would otherwise merge
        // a new column into an absent signal of the same meaning, which `Ingest` does not do.
        let (present, absent): (Vec<Signal>, Vec<Signal>) = stored_signals
            .iter()
            .cloned()
            .partition(|signal| in_sample.contains(&signal.name));
        let stored_names: HashSet<&SignalName> =
            stored_signals.iter().map(|signal| &signal.name).collect();
        let new_columns = columns.iter().filter(|name| !stored_names.contains(**name));

        let (summary, mut notes) = read_as_export(sample, &columns, present)?;
        let mut signals = Vec::new();
        for &name in new_columns {
            let signal = meaning_of(name, &summary);
            let has_same_meaning = |stored: &&Signal| {
                (stored.role, stored.statistic, &stored.component)
                    == (signal.role, signal.statistic, &signal.component)
            };
            if signal.role.is_some()
                && let Some(stored) = absent.iter().find(has_same_meaning)
            {
                notes.push(format!(
                    "The rows have {} and lack {}. If that is one sensor under two names, \
                     `rotorwatch signals merge` joins them.",
                    quoted(name.as_str()),
                    quoted(stored.name.as_str())
                ));
            }
            signals.push(signal);
        }

        notes.extend(summary.watchlist.doubts().map(|doubt| doubt.remark.clone()));
        let all_signals: Vec<&Signal> = stored_signals.iter().chain(&signals).collect();
        notes.extend(
            Watchlist::of(&all_signals)
                .missing
                .iter()
                .map(ToString::to_string),
        );
        Ok(Self { signals, notes })
    }
}

/// The sample's column names, in the order in which they first appear. Refuses a sample that is
/// empty or too large.
fn distinct_columns(sample: &[Frame]) -> Result<Vec<&SignalName>> {
    let mut seen = HashSet::new();
    let names = sample
        .iter()
        .flat_map(|rows| rows.columns())
        .map(|(name, _)| name);
    let columns: Vec<&SignalName> = names.filter(|name| seen.insert(*name)).collect();
    let rows: usize = sample.iter().map(Frame::len).sum();
    if rows == 0 || columns.is_empty() {
        return Err(Error::invalid(
            "the sample has no values; send some rows of each column",
        ));
    }

    if columns.len() + 2 > limits::COLUMNS
        || sample.len() > limits::TURBINES
        || rows * columns.len() > MAX_CELLS
    {
        return Err(Error::invalid(format!(
            "a sample of {} turbines, {rows} rows and {} columns is too large; a month of \
             three turbines is enough",
            sample.len(),
            columns.len()
        )));
    }
    Ok(columns)
}

/// Writes the sample to a temporary CSV file and reads it back. Returns the summary, and the notes
/// that are about the columns rather than that file.
fn read_as_export(
    sample: &[Frame],
    columns: &[&SignalName],
    known_signals: Vec<Signal>,
) -> Result<(Summary, Vec<String>)> {
    let folder = tempfile::tempdir().map_err(Error::internal_from)?;
    let path = folder.path().join("sample.csv");
    write_export(sample, columns, &path).map_err(Error::internal_from)?;
    let label = path.display().to_string();

    let mut mapping = Mapping::default();
    mapping.turbine = Some(TURBINE_HEADER.to_owned());
    mapping.time = Some(TIME_HEADER.to_owned());
    let options = Options {
        mapping: Some(mapping),
        known_signals,
        ..Options::default()
    };
    let summary = Dataset::read(&[path], &options, &|_, _| ()).and_then(Dataset::finish);
    let summary = summary.map_err(|error| Error {
        message: error.message.replace(&label, "the sample"),
        ..error
    })?;
    let mut notes = summary.notes_without_doubts();
    notes.retain(|note| !note.contains(&label));
    Ok((summary, notes))
}

/// Writes the sample as CSV. The turbines are numbered, since the reader takes some names for those
/// of met masts.
fn write_export(sample: &[Frame], columns: &[&SignalName], path: &Path) -> csv::Result<()> {
    let mut file = csv::Writer::from_path(path)?;
    let signal_headers = columns.iter().map(|name| name.as_str());
    file.write_record(
        [TURBINE_HEADER, TIME_HEADER]
            .into_iter()
            .chain(signal_headers),
    )?;

    for (number, rows) in sample.iter().enumerate() {
        if rows.is_empty() {
            continue;
        }
        let values_by_name: HashMap<&SignalName, &[f32]> = rows
            .columns()
            .iter()
            .map(|(name, values)| (name, values.as_slice()))
            .collect();
        let values: Vec<Option<&[f32]>> = columns
            .iter()
            .map(|name| values_by_name.get(name).copied())
            .collect();
        for (row, time) in rows.times().iter().enumerate() {
            let cells = values.iter().map(|column| match column {
                Some(values) if values[row].is_finite() => values[row].to_string(),
                _ => String::new(),
            });
            let keys = [format!("T{number}"), time.to_string()];
            file.write_record(keys.into_iter().chain(cells))?;
        }
    }
    Ok(file.flush()?)
}

/// The signal that the reader made of a column. The reader may have changed the header, by
/// collapsing spaces or dropping a column's number.
fn meaning_of(column: &SignalName, summary: &Summary) -> Signal {
    let tidied = column
        .as_str()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let signals = || summary.columns.iter().map(|column| &column.signal);
    let same = signals().find(|signal| signal.name == *column || signal.name.as_str() == tidied);
    let numbered = || signals().find(|signal| is_numbered_form(&tidied, signal.name.as_str()));
    match same.or_else(numbered) {
        Some(signal) => Signal {
            name: column.clone(),
            ..signal.clone()
        },
        None => Signal::unknown(column.clone()),
    }
}

/// Whether `header` is `name` and a number, as `Power (12)` is.
fn is_numbered_form(header: &str, name: &str) -> bool {
    header
        .strip_prefix(name)
        .is_some_and(|suffix| suffix.starts_with(" (") && !suffix.contains(char::is_alphabetic))
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Role, Span, Timestamp};

    use super::*;

    fn frame(columns: &[(&str, [f32; 3])]) -> Frame {
        let start: Timestamp = "2022-05-02".parse().unwrap();
        let times = (0..3).map(|row| start + Span::ROW * row).collect();
        let columns = columns
            .iter()
            .map(|(name, values)| (name.parse().unwrap(), values.to_vec()));
        Frame::new(times, columns.collect()).unwrap()
    }

    fn meanings(recognised: &Recognised) -> Vec<(&str, Option<Role>, &str)> {
        let signals = recognised.signals.iter();
        signals
            .map(|signal| (signal.name.as_str(), signal.role, signal.unit.as_str()))
            .collect()
    }

    #[test]
    fn each_column_gets_a_meaning_and_keeps_its_name() {
        let rows = frame(&[
            ("active_power", [1.5e6, 0.7e6, f32::NAN]),
            (" Wind  speed", [9.0, 7.0, f32::INFINITY]),
            ("Gearbox oil temp, \"A\" (°F)", [130.0, 128.0, 127.0]),
            ("time", [1.0, 2.0, 3.0]),
        ]);
        let recognised = Recognised::from_sample(&[rows], &[]).unwrap();
        let expected = [
            ("active_power", Some(Role::Power), "W"),
            (" Wind  speed", Some(Role::WindSpeed), "m/s"),
            (
                "Gearbox oil temp, \"A\" (°F)",
                Some(Role::Temperature),
                "°F",
            ),
            ("time", None, ""),
        ];
        assert_eq!(meanings(&recognised), expected);
        let notes = recognised.notes.join("\n");
        assert!(notes.contains("\"active_power\" in W"), "{notes}");
        assert!(notes.contains("No pitch"), "{notes}");
        assert!(!notes.contains("sample"), "{notes}");
    }

    #[test]
    fn stored_signals_are_left_out_and_a_new_name_for_one_is_noted() {
        let wind = ("Wind speed", [9.0, 7.0, 6.0]);
        let stored =
            Recognised::from_sample(&[frame(&[("Power", [1500.0, 700.0, 400.0]), wind])], &[])
                .unwrap();
        let later = frame(&[("Active power", [1500.0, 700.0, 400.0]), wind]);
        let recognised = Recognised::from_sample(&[later], &stored.signals).unwrap();
        assert_eq!(
            meanings(&recognised),
            [("Active power", Some(Role::Power), "kW")]
        );
        assert!(
            recognised.notes[0].starts_with("The rows have \"Active power\" and lack \"Power\"")
        );
    }

    #[test]
    fn a_sample_without_values_is_refused() {
        for sample in [Vec::new(), vec![frame(&[])]] {
            let error = Recognised::from_sample(&sample, &[]).err().unwrap();
            assert!(error.message.contains("no values"));
        }
    }
}
